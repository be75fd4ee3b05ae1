"""End-of-day files: a folder per day, with a manifest that is written last."""

import datetime as dt
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

import msgspec

from publisher.bonds.calendar import Calendar
from publisher.closing.reports import Breakdown, entries_between
from publisher.errors import BondtapeError
from publisher.ledger.store import Ledger
from publisher.messages import Close, Constituent, Constituents
from publisher.output import to_csv

MANIFEST = "manifest.json"


class Manifest(msgspec.Struct, omit_defaults=True):
    date: dt.date
    revisions: dict[str, int]
    """The revision of each index's close and each fund's NAV that the files show."""
    sha256: dict[str, str]
    withdrawn: str | None = None
    """Why the day's closes were taken back. Its files then have no rows."""
    key_id: str | None = None
    signature: str | None = None


def write_day(ledger: Ledger, calendar: Calendar, folder: Path, day: dt.date) -> bool:
    """Write the files of the day's final closes and NAVs, unless current. Says if it did."""
    entries = [entry for entry in entries_between(ledger, day, day) if entry.is_final]
    closes = [entry.close for entry in entries]
    revisions = {close.symbol: close.revision for close in closes}
    target = folder / day.isoformat()
    withdrawn = next((n.reason for n in ledger.notices.between(day, day, ["withdrawn"])), None)
    if not (closes or (withdrawn and target.is_dir())) or _revisions_written(target) == revisions:
        return False
    breakdown = Breakdown(ledger, calendar, entries)
    files = {
        "levels.csv": to_csv(closes, Close),
        "constituents.csv": _holdings(map(breakdown.constituents, entries)),
        "proforma.csv": _holdings(filter(None, map(breakdown.proforma, entries))),
    }
    contents = {name: text.encode() for name, text in files.items()}
    sums = {name: hashlib.sha256(data).hexdigest() for name, data in contents.items()}
    manifest = Manifest(day, revisions, sums, withdrawn)
    if signer := ledger.signatures.signer:
        manifest = msgspec.convert(signer.sign(msgspec.to_builtins(manifest))[0], Manifest)
    contents[MANIFEST] = msgspec.json.format(msgspec.json.encode(manifest))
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


def _holdings(messages: Iterable[Constituents]) -> str:
    header = to_csv([], Constituent, leading={"symbol": "", "date": ""})
    return header + "".join(
        to_csv(m.values, Constituent, leading={"symbol": m.symbol, "date": m.date}, header=False)
        for m in messages
    )


def _revisions_written(target: Path) -> dict[str, int] | None:
    try:
        return msgspec.json.decode((target / MANIFEST).read_bytes(), type=Manifest).revisions
    except (OSError, msgspec.MsgspecError):
        return None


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
