"""The indices and funds whose closes are in the ledger, as subjects of the analytics."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby

from msgspec.structs import replace

from publisher.analytics.results import Level
from publisher.analytics.subject import ListedLevels, Snapshot, Step, Subject, holdings_of, level_of
from publisher.bonds.calendar import Calendar
from publisher.closing import reports
from publisher.closing.archive import Archive
from publisher.closing.calculate import inputs_as_stored
from publisher.closing.entry import AnyEntry, Entry, read_close, read_entry
from publisher.closing.reports import Breakdown
from publisher.engine.close import strike
from publisher.engine.strips import reference_of
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import IndexDefinition
from publisher.ledger.records import StoredClose
from publisher.ledger.store import Ledger
from publisher.messages import Proforma

_DAY = dt.timedelta(days=1)


class IndexCloses:
    """Reads a day's closes once for all of `symbols`, of which there may be thousands."""

    def __init__(self, ledger: Ledger, calendar: Calendar, symbols: Sequence[str]) -> None:
        self.ledger, self.calendar, self._symbols = ledger, calendar, symbols
        self.by, self.on = cache(self._by), cache(self._on)

    def _by(self, day: dt.date | None) -> dict[str, StoredClose]:
        after = day + _DAY if day and day < dt.date.max else None
        return self.ledger.closes.last_before(after, self._symbols)

    def _on(self, day: dt.date) -> tuple[dict[str, Entry], Breakdown]:
        entries = {
            s: read_entry(stored) for s, stored in self.by(day).items() if stored.date == day
        }
        return entries, Breakdown(self.ledger, self.calendar, list(entries.values()))


class StoredIndex(Subject):
    def __init__(self, symbol: str, closes: IndexCloses) -> None:
        self.symbol, self._closes = symbol, closes

    def levels(self, first: dt.date | None, last: dt.date | None) -> list[Level]:
        stored = self._closes.ledger.closes.between(first, last, [self.symbol])
        return [level_of(read_close(close.message)) for close in stored]

    def level_by(self, day: dt.date | None) -> Level | None:
        stored = self._closes.by(day).get(self.symbol)
        return level_of(read_close(stored.message)) if stored else None

    def level_on(self, day: dt.date | None) -> Level:
        found = self.level_by(day)
        if found and day in (None, found.date):
            return found
        return level_of(reports.find_close(self._closes.ledger, self.symbol, day).close)

    def snapshot(self, day: dt.date) -> Snapshot:
        entry, breakdown = self._entry(day)
        archive, holdings = breakdown.archive(entry), breakdown.constituents(entry).values
        duration = entry.close.modified_duration
        return Snapshot(archive.reference, archive.position(entry), holdings, duration)

    def steps(self, first: dt.date, last: dt.date) -> Iterator[Step]:
        ledger, calendar = self._closes.ledger, self._closes.calendar
        previous, _ = self._entry(first)
        for entry, archive in _with_archives(ledger, calendar, self.symbol, first + _DAY, last):
            assert isinstance(entry, Entry)
            yield Step(archive.reference, archive.position(previous), archive.position(entry))
            previous = entry

    def definition(self, day: dt.date) -> IndexDefinition:
        entry, breakdown = self._entry(day)
        return breakdown.archive(entry).definition(entry.workings.definition)

    def proforma(self, day: dt.date) -> Proforma | None:
        entry, breakdown = self._entry(day)
        return breakdown.proforma(entry)

    def _entry(self, day: dt.date) -> tuple[Entry, Breakdown]:
        entries, breakdown = self._closes.on(day)
        return entries[self.symbol], breakdown


class StoredFund(ListedLevels, Subject):
    """A NAV's `change` is that of the same holdings since the previous close. Linking those changes
    leaves out what a new holdings file brings, such as a distribution or a fee.
    """

    def __init__(self, ledger: Ledger, calendar: Calendar, symbol: str) -> None:
        levels: list[Level] = []
        for nav in reports.closes(ledger, [symbol], None, None):
            reinvested = nav.level
            if levels:
                # A NAV shows no change if one of its holdings had no price the day before.
                opening = nav.level - nav.change if nav.change_pct else levels[-1].level
                reinvested = levels[-1].reinvested_level * nav.level / opening
            levels.append(level_of(nav, reinvested))
        super().__init__(symbol, levels)
        self._ledger, self._calendar = ledger, calendar

    def snapshot(self, day: dt.date) -> Snapshot:
        ((reference, _, position),) = self._valued(day, day)
        return Snapshot(reference, position, holdings_of(reference, position))

    def steps(self, first: dt.date, last: dt.date) -> Iterator[Step]:
        valued, openings = self._valued(first + _DAY, last), self.levels(first, last)[:-1]
        for (reference, before, after), opening in zip(valued, openings, strict=False):
            account, level = before.account, opening.reinvested_level
            account = replace(account, level=level, divisor=account.level * account.divisor / level)
            yield Step(reference, before._replace(account=account), after)

    def _valued(self, first: dt.date, last: dt.date) -> Iterator[Step]:
        """The holdings behind each NAV, at the previous close's prices and at its own."""
        for entry, archive in _with_archives(
            self._ledger, self._calendar, self.symbol, first, last
        ):
            inputs = inputs_as_stored(archive, entry, None)
            if isinstance(result := strike(archive.reference, [inputs])[self.symbol], IndexStopped):
                raise result
            reference = reference_of(inputs.marks, archive.reference)
            yield Step(reference, inputs.previous or result.position, result.position)


def _with_archives(
    ledger: Ledger, calendar: Calendar, symbol: str, first: dt.date, last: dt.date
) -> Iterator[tuple[AnyEntry, Archive]]:
    """Each close or NAV of the span, with the reference data that it was struck on."""
    for span in reports.spans(ledger, [symbol], first, last):
        entries = reports.entries_between(ledger, *span, [symbol])
        # A live ledger has new inputs every day, and only one version need be in memory.
        for version, run in groupby(entries, lambda entry: entry.workings.reference_version):
            alike = list(run)
            archive = Archive.covering(ledger, calendar, alike, version)
            yield from ((entry, archive) for entry in alike)
