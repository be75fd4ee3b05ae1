"""End-of-day files: a folder per day, with a manifest that is written last."""

import datetime as dt
import hashlib
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal

import msgspec
from msgspec.structs import asdict, replace

from publisher.bonds.calendar import Calendar
from publisher.closing.entry import AnyEntry, Entry
from publisher.closing.reports import Breakdown, entries_between, with_notices
from publisher.errors import BondtapeError, InputError
from publisher.ledger.store import Ledger
from publisher.messages import Basis, Close, CompositionRow, Constituent, Constituents, Nav
from publisher.output import to_csv

MANIFEST = "manifest.json"
TABLES = ("levels.csv", "constituents.csv", "changes.csv", "proforma.csv")


class Manifest(msgspec.Struct, omit_defaults=True):
    """What one day's end-of-day files hold."""

    date: dt.date
    revisions: dict[str, int]
    """The revision of each index's close and each fund's NAV that the files show."""
    sha256: dict[str, str]
    contradicted: list[str] = []
    """The symbols whose close has a notice against it."""
    withdrawn: str | None = None
    """Why the day's closes were taken back. Its files then have no rows."""
    key_id: str | None = None
    signature: str | None = None


class _Level(Nav, frozen=True, kw_only=True):
    """A close or NAV, with the `cash_usd` and `divisor` that go with its constituents."""

    basis: Basis | None


class _Change(msgspec.Struct):
    symbol: str
    date: dt.date
    action: Literal["add", "drop", "resize"]
    cusip: str
    type: str
    coupon_pct: float | None
    maturity: dt.date
    par_before: float
    par_after: float


class _Day:
    """A day's final closes and NAVs, and their manifest as far as it is known without the files."""

    def __init__(self, ledger: Ledger, day: dt.date) -> None:
        self._ledger = ledger
        self.entries = [entry for entry in entries_between(ledger, day, day) if entry.is_final]
        self.closes = with_notices(ledger, [entry.close for entry in self.entries])
        withdrawals = ledger.notices.between(day, day, ["withdrawn"])
        self.manifest = Manifest(
            date=day,
            revisions={close.symbol: close.revision for close in self.closes},
            sha256={},
            contradicted=[close.symbol for close in self.closes if close.notice],
            withdrawn=withdrawals[0].reason if withdrawals else None,
        )

    def is_written(self, target: Path) -> bool:
        """False too for files from before a table was added, or from before the present key."""
        try:
            written = msgspec.json.decode((target / MANIFEST).read_bytes(), type=Manifest)
        except (OSError, msgspec.MsgspecError):
            return False
        signer = self._ledger.signatures.signer
        return (
            replace(written, sha256={}, key_id=None, signature=None) == self.manifest
            and written.sha256.keys() >= set(TABLES)
            and (signer is None or written.key_id == signer.key_id)
        )

    def files(self, calendar: Calendar) -> dict[str, bytes]:
        """By name, with the manifest last."""
        calendar = calendar.shut_on(self._ledger.closes.hidden_days())
        breakdown = Breakdown(self._ledger, calendar, self.entries)
        held = [breakdown.constituents(entry) for entry in self.entries]
        announced = filter(None, map(breakdown.proforma, self.entries))
        tables = (
            to_csv(list(map(_level, self.closes, held)), _Level),
            _holdings(held, CompositionRow),
            to_csv([c for entry in self.entries for c in _changes(breakdown, entry)], _Change),
            _holdings(announced, Constituent),
        )
        contents = {name: text.encode() for name, text in zip(TABLES, tables, strict=True)}
        sums = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
        manifest = msgspec.to_builtins(replace(self.manifest, sha256=sums))
        if signer := self._ledger.signatures.signer:
            manifest, _ = signer.sign(manifest)
        return contents | {MANIFEST: msgspec.json.format(msgspec.json.encode(manifest))}


def write_day(ledger: Ledger, calendar: Calendar, folder: Path, day: dt.date) -> bool:
    """Write the files of the day's final closes and NAVs, unless current. Says if it did."""
    stored, target = _Day(ledger, day), folder / day.isoformat()
    must_be_emptied = stored.manifest.withdrawn and target.is_dir()
    if not (stored.closes or must_be_emptied) or stored.is_written(target):
        return False
    contents = stored.files(calendar)
    try:
        target.mkdir(parents=True, exist_ok=True)
        _replace_all(target, contents)
    except OSError as error:
        raise BondtapeError(
            f"Cannot write the end-of-day files in {target}: {error.strerror}. "
            "Make room, or change `[closes] folder`."
        ) from error
    return True


def rewrite_days(ledger: Ledger, calendar: Calendar, folder: Path, days: Iterable[dt.date]) -> int:
    """Bring up to date those of `days` that already have files."""
    written = [day for day in sorted(days) if (folder / day.isoformat()).is_dir()]
    return sum(write_day(ledger, calendar, folder, day) for day in written)


def files_of(ledger: Ledger, calendar: Calendar, day: dt.date | None) -> dict[str, bytes]:
    """By name, what `write_day` would write for `day`, or for the last with a final close."""
    if day is None:
        finals = ledger.closes.last_before(None, ledger.closes.symbols(), only_final=True)
        if not finals:
            raise InputError("There are no end-of-day files, since no close is final yet.")
        day = max(close.date for close in finals.values())
    stored = _Day(ledger, day)
    if not (stored.closes or stored.manifest.withdrawn):
        raise InputError(f"There are no end-of-day files of {day}, since it has no final close.")
    return stored.files(calendar)


def _level(close: Close, held: Constituents) -> _Level:
    level = _Level(**asdict(close), basis=held.basis)
    return replace(level, cash_usd=held.cash_usd, divisor=close.divisor or held.divisor)


def _holdings(messages: Iterable[Constituents], row_type: type[Constituent]) -> str:
    header = to_csv([], row_type, leading={"symbol": "", "date": ""})
    return header + "".join(
        to_csv(m.rows(), row_type, leading={"symbol": m.symbol, "date": m.date}, header=False)
        for m in messages
    )


def _changes(breakdown: Breakdown, entry: AnyEntry) -> Iterator[_Change]:
    """What an index trades at this close, to go from what it held to what it holds next."""
    if not (isinstance(entry, Entry) and breakdown.trades(entry)):
        return
    before, after = breakdown.held(entry).values, breakdown.in_force(entry).values
    was, now = _par_by_cusip(before), _par_by_cusip(after)
    for cusip, row in {row.cusip: row for row in (*before, *after)}.items():
        if was.get(cusip) != now.get(cusip):
            yield _Change(
                entry.close.symbol,
                entry.close.date,
                "add" if cusip not in was else "resize" if cusip in now else "drop",
                cusip,
                row.type,
                row.coupon_pct,
                row.maturity,
                was.get(cusip, 0.0),
                now.get(cusip, 0.0),
            )


def _par_by_cusip(rows: Sequence[Constituent]) -> dict[str, float]:
    return {row.cusip: row.par for row in rows}


def _replace_all(target: Path, contents: dict[str, bytes]) -> None:
    """Write every file in full before any takes its place, so a full disk changes nothing."""
    drafts = {name: target / f".{name}.{os.getpid()}" for name in contents}
    try:
        for name, draft in drafts.items():
            with draft.open("wb") as file:
                file.write(contents[name])
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            draft.replace(target / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
