"""Stored closes for people and programs to read: levels, constituents and pro-forma."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import replace

from publisher.bonds.calendar import Calendar
from publisher.closing.archive import Archive
from publisher.closing.calculate import inputs_as_stored
from publisher.closing.entry import (
    AnyEntry,
    Entry,
    NavEntry,
    read_close,
    read_entry,
    read_nav,
    read_nav_entry,
)
from publisher.engine.close import Position
from publisher.engine.constituents import describe
from publisher.engine.lines import received_usd
from publisher.engine.strips import reference_of
from publisher.errors import InputError
from publisher.indices.basket import announcement_day
from publisher.indices.composition import Composition, as_sold
from publisher.indices.definition import OnTheRunYield, holds_cash
from publisher.ledger.store import Ledger
from publisher.messages import Basis, Close, Constituent, Constituents, Nav, Proforma
from publisher.pricing.marks import Marks

C = TypeVar("C", bound=Close)

_CLOSES_PER_PART = 2000
_DAYS_PER_BREAKDOWN = 92  # few queries, yet a small universe of securities


def closes(
    ledger: Ledger,
    symbols: Sequence[str] | None,
    first: dt.date | None,
    last: dt.date | None,
    *,
    all_revisions: bool = False,
) -> list[Close]:
    """By date, symbol and revision. A fund gives its NAVs, but only when it is named.

    Withdrawn closes come only with `all_revisions`.
    """
    ledger = ledger.with_withdrawn() if all_revisions else ledger
    stored = ledger.closes.between(first, last, symbols or None, all_revisions=all_revisions)
    found = with_notices(ledger, [read_close(close.message) for close in stored])
    if symbols and (of_funds := navs(ledger, symbols, first, last, all_revisions=all_revisions)):
        return sorted([*found, *of_funds], key=attrgetter("date", "symbol", "revision"))
    return found


def navs(
    ledger: Ledger,
    symbols: Sequence[str] | None,
    first: dt.date | None,
    last: dt.date | None,
    *,
    all_revisions: bool = False,
) -> list[Nav]:
    """By date, fund and revision. Withdrawn NAVs come only with `all_revisions`."""
    ledger = ledger.with_withdrawn() if all_revisions else ledger
    stored = ledger.navs.between(first, last, symbols or None, all_revisions=all_revisions)
    return with_notices(ledger, [read_nav(nav.message) for nav in stored])


def with_notices(ledger: Ledger, closes: Sequence[C]) -> list[C]:
    """The same closes or NAVs, with a `notice` on each that was contradicted or withdrawn."""
    if not (dates := {close.date for close in closes}):
        return []
    contradicted: dict[tuple[dt.date, str, int], str] = {}
    withdrawn: dict[dt.date, str] = {}
    for notice in ledger.notices.between(min(dates), max(dates), ("contradicted", "withdrawn")):
        text = f"{notice.kind}: {notice.reason}"
        if notice.kind == "withdrawn":
            withdrawn[notice.date] = text
        else:
            contradicted |= {(notice.date, *named): text for named in notice.revisions.items()}

    def noted(close: C) -> C:
        key = close.date, close.symbol, close.revision
        text = withdrawn.get(close.date) or contradicted.get(key)
        return replace(close, notice=text) if text else close

    return list(map(noted, closes) if contradicted or withdrawn else closes)


def closes_in_parts(
    ledger: Ledger,
    symbols: Sequence[str] | None,
    first: dt.date | None,
    last: dt.date | None,
    *,
    all_revisions: bool = False,
) -> Iterator[list[Close]]:
    """The same closes some days at a time, so that a long history is never all in memory."""
    ledger = ledger.with_withdrawn() if all_revisions else ledger
    named = symbols or ledger.closes.symbols()
    days = _CLOSES_PER_PART // (len(named) or 1)
    for start, end in spans(ledger, named, first, last, days):
        yield closes(ledger, symbols, start, end, all_revisions=all_revisions)


def spans(
    ledger: Ledger,
    symbols: Sequence[str],
    first: dt.date | None,
    last: dt.date | None,
    days: int = _DAYS_PER_BREAKDOWN,
) -> Iterator[tuple[dt.date, dt.date]]:
    """The part of `first` to `last` in which these symbols have closes, about `days` at a time."""
    ends: list[dt.date] = []
    for store in (ledger.closes, ledger.navs):
        ends += store.first_dates(symbols).values()
        ends += (close.date for close in store.last_before(None, symbols).values())
    if ends:
        start, end = max(min(ends), first or dt.date.min), min(max(ends), last or dt.date.max)
        while start <= end:
            yield start, min(start + dt.timedelta(days), end)
            start += dt.timedelta(days + 1)


def without_closes(ledger: Ledger, symbols: Iterable[str]) -> list[str]:
    return sorted(set(symbols).difference(ledger.closes.symbols(), ledger.navs.symbols()))


def find_close(ledger: Ledger, symbol: str, date: dt.date | None) -> Entry:
    """The close of `date`, or the latest."""
    after = date + dt.timedelta(1) if date and date < dt.date.max else None
    stored = ledger.closes.last_before(after, [symbol]).get(symbol)
    if stored is None and ledger.navs.first_dates([symbol]):
        raise InputError(f"{symbol} is a fund: it has closes and constituents, but not this")
    if stored is None or (date and stored.date != date):
        _check_not_withdrawn(ledger, date)
        hint = f"the one before is of {stored.date}" if stored else "`bondtape backfill` makes them"
        raise InputError(f"{symbol} has no stored close{f' on {date}' if date else ''}: {hint}")
    return read_entry(stored)


def find_close_or_nav(ledger: Ledger, symbol: str, date: dt.date | None) -> AnyEntry:
    """An index's close or a fund's NAV of `date`, or the latest."""
    if (stored := ledger.navs.last_before(None, [symbol]).get(symbol)) is None:
        return find_close(ledger, symbol, date)
    if date and date != stored.date:
        if not (found := ledger.navs.between(date, date, [symbol])):
            _check_not_withdrawn(ledger, date)
            raise InputError(f"{symbol} has no stored NAV on {date}: its last is of {stored.date}")
        stored = found[0]
    return read_nav_entry(stored)


def _check_not_withdrawn(ledger: Ledger, date: dt.date | None) -> None:
    if date and (notices := ledger.notices.between(date, date, ["withdrawn"])):
        raise InputError(f"The closes of {date} were withdrawn: {notices[0].reason}")


def entries_between(
    ledger: Ledger, first: dt.date, last: dt.date, symbols: Sequence[str] | None = None
) -> list[AnyEntry]:
    """The latest revision of each close, and then of each NAV."""
    return [
        *map(read_entry, ledger.closes.between(first, last, symbols)),
        *map(read_nav_entry, ledger.navs.between(first, last, symbols)),
    ]


class Breakdown:
    """Some closes, security by security, on the inputs they were struck with."""

    def __init__(self, ledger: Ledger, calendar: Calendar, entries: Sequence[AnyEntry]) -> None:
        self._ledger, self._calendar = ledger, calendar
        self._entries = entries
        self._archives: dict[int, Archive] = {}

    def constituents(self, entry: AnyEntry, basis: Basis | None = None) -> Constituents:
        """With no `basis`, what the close's figures describe.

        For a monthly index that is what it held during the day; for the others, what it holds
        after the day's changes. A fund, a yield and a first close have only one composition.
        """
        archive = self.archive(entry)
        if isinstance(entry, NavEntry):
            inputs = inputs_as_stored(archive, entry, None)
            assert inputs.previous is not None
            return self._gains_since(entry, inputs.previous, inputs.marks, inputs.settle)
        if basis is None and holds_cash(archive.definition(entry.workings.definition)):
            basis = "closing"
        return self.held(entry) if basis == "closing" else self.in_force(entry)

    def trades(self, entry: Entry) -> bool:
        """Whether what the index holds after the close differs from what it held before."""
        previous = self._previous(entry)
        return previous is not None and previous.workings.composition != entry.workings.composition

    def held(self, entry: Entry) -> Constituents:
        """What gave the close its level: the contributions add up to `change_pct`."""
        archive, previous = self.archive(entry), self._previous(entry)
        if previous is None:
            return self.in_force(entry)
        marks, settle = archive.marks(entry.workings.marks), entry.workings.settle
        before = archive.position(previous)
        interest_usd = before.interest_usd(archive.position(entry))
        return self._gains_since(entry, before, marks, settle, interest_usd)

    def in_force(self, entry: Entry) -> Constituents:
        """What the index holds after the close."""
        composition = self.archive(entry).composition(entry.workings.composition)
        account = entry.workings.account
        rows = self._rows(entry, composition, account.cash_usd, self._previous(entry))
        if self._is_yield(entry):  # its security is chosen for the day, and has no divisor
            return self._message(entry, rows, "closing", 0.0, None)
        return self._message(entry, rows, "opening", account.cash_usd, account.divisor)

    def proforma(self, entry: AnyEntry) -> Proforma | None:
        """A monthly index's next composition, from its announcement to its rebalance."""
        if isinstance(entry, NavEntry):
            return None
        close, archive = entry.close, self.archive(entry)
        if not holds_cash(definition := archive.definition(entry.workings.definition)):
            return None
        rebalance = self._calendar.last_business_day(close.date)
        if close.date == rebalance:
            composition = archive.composition(entry.workings.composition)
        else:
            stored = self._ledger.closes.proformas(rebalance, rebalance)
            digest = next((each.digest for each in stored if each.symbol == close.symbol), "")
            if not digest or close.date < announcement_day(rebalance, self._calendar, definition):
                return None
            composition = as_sold(archive.composition(digest), archive.reference)
        return Proforma(
            symbol=close.symbol,
            mode=close.mode,
            date=close.date,
            revision=close.revision,
            rebalance_date=rebalance,
            values=self._rows(entry, composition, 0.0, None),
        )

    def _gains_since(
        self,
        entry: AnyEntry,
        previous: Position,
        marks: Marks,
        settle: dt.date,
        interest_usd: float = 0.0,
    ) -> Constituents:
        """The holdings of `previous` at `marks`, with the cash that they have paid since."""
        reference, held = reference_of(marks, self.archive(entry).reference), previous.composition
        cash_usd = previous.account.cash_usd + interest_usd
        cash_usd += received_usd(reference, held, previous.settle, settle)
        side = entry.workings.side if isinstance(entry, Entry) else previous.side
        rows = describe(
            reference, held, marks, settle=settle, side=side, cash_usd=cash_usd, previous=previous
        )
        return self._message(entry, rows, "closing", cash_usd, previous.account.divisor)

    def _rows(
        self, entry: Entry, composition: Composition, cash_usd: float, previous: Entry | None
    ) -> list[Constituent]:
        archive, workings = self.archive(entry), entry.workings
        return describe(
            archive.reference,
            composition,
            archive.marks(workings.marks),
            settle=workings.settle,
            side=workings.side,
            cash_usd=cash_usd,
            previous=archive.position(previous) if previous else None,
        )

    def _message(
        self,
        entry: AnyEntry,
        rows: list[Constituent],
        basis: Basis,
        cash_usd: float,
        divisor: float | None,
    ) -> Constituents:
        close = entry.close
        return Constituents(
            symbol=close.symbol,
            mode=close.mode,
            date=close.date,
            values=rows,
            revision=close.revision,
            basis=basis,
            cash_usd=round(cash_usd, 2) + 0.0,
            divisor=divisor,
        )

    def _is_yield(self, entry: Entry) -> bool:
        return isinstance(self.archive(entry).definition(entry.workings.definition), OnTheRunYield)

    def _previous(self, entry: Entry) -> Entry | None:
        """The close it is chained to. A yield is chained to none."""
        close, workings = entry
        if self._is_yield(entry):
            return None
        date, revision = workings.previous_date, workings.previous_revision
        stored = date and revision and self._ledger.closes.get(close.symbol, date, revision)
        return read_entry(stored) if stored else None

    def archive(self, entry: AnyEntry) -> Archive:
        """The reference data and documents of one of the closes."""
        version = entry.workings.reference_version
        if version not in self._archives:
            alike = [each for each in self._entries if each.workings.reference_version == version]
            self._archives[version] = Archive.covering(self._ledger, self._calendar, alike, version)
        return self._archives[version]


def constituents(
    ledger: Ledger,
    calendar: Calendar,
    symbol: str,
    date: dt.date | None,
    *,
    revision: int | None = None,
    basis: Basis | None = None,
) -> Constituents:
    """Behind the latest revision, or behind any `revision`, even one that was withdrawn."""
    entry = find_close_or_nav(
        ledger.with_withdrawn() if revision and date else ledger, symbol, date
    )
    if revision is not None:
        day, latest = entry.close.date, entry.close.revision
        store = ledger.closes if isinstance(entry, Entry) else ledger.navs
        if not (1 <= revision <= latest and (stored := store.get(symbol, day, revision))):
            raise InputError(f"{symbol} has no revision {revision} on {day}: its last is {latest}")
        entry = read_entry(stored) if isinstance(entry, Entry) else read_nav_entry(stored)
    return Breakdown(ledger, calendar, [entry]).constituents(entry, basis)


def constituents_between(
    ledger: Ledger,
    calendar: Calendar,
    symbol: str,
    first: dt.date | None,
    last: dt.date | None,
    basis: Basis | None = None,
) -> Iterator[Constituents]:
    """At each close in the span."""
    if without_closes(ledger, [symbol]):
        raise InputError(f"{symbol} has no stored close: `bondtape backfill` makes them")
    for start, end in spans(ledger, [symbol], first, last):
        entries = entries_between(ledger, start, end, [symbol])
        breakdown = Breakdown(ledger, calendar, entries)
        yield from (breakdown.constituents(entry, basis) for entry in entries)


def proforma(ledger: Ledger, calendar: Calendar, symbol: str, date: dt.date | None) -> Proforma:
    entry = find_close(ledger, symbol, date)
    breakdown = Breakdown(ledger, calendar, [entry])
    if found := breakdown.proforma(entry):
        return found
    definition = breakdown.archive(entry).definition(entry.workings.definition)
    if not holds_cash(definition):
        raise InputError(f"{symbol} has no pro-forma, since it does not rebalance monthly")
    rebalance = calendar.last_business_day(entry.close.date)
    announced = announcement_day(rebalance, calendar, definition)
    when = f"is fixed after the close of {announced}"
    if announced <= entry.close.date:
        when = "is waiting for an auction's result, or for an implausible amount to be corrected"
    raise InputError(
        f"{symbol} has no pro-forma yet on {entry.close.date}: "
        f"the one for its rebalance of {rebalance} {when}"
    )
