"""A pass over a range of days that brings their closes into line with the stored prices."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Protocol, TypeVar

from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import ClosingPrice
from publisher.closing.chain import Chain
from publisher.closing.day_marks import Pricer
from publisher.closing.entry import Entry, read_entry
from publisher.closing.outcome import Outcome
from publisher.closing.rulebook import Rulebook
from publisher.documents import to_json
from publisher.engine.close import Result
from publisher.indices.definition import IndexDefinition, OnTheRunYield
from publisher.ledger.records import Batch, OutboxEntry
from publisher.ledger.store import Ledger
from publisher.messages import Mode, Restatement
from publisher.pricing.marks import Marks

_PER_COMMIT = dt.timedelta(days=42)
_DAY = dt.timedelta(days=1)


class Reconciliation:
    """Creates the missing closes from `first` to `last`, and finalises the preliminary ones.

    A final close keeps its marks. If the close before it changes, it is corrected, in the same
    transaction and however far past `last` that leads. No new series begins before `starts_from`.
    """

    def __init__(
        self,
        ledger: Ledger,
        rulebook: Rulebook,
        first: dt.date,
        last: dt.date,
        *,
        mode: Mode,
        now_s: float,
        publish: bool,
        final_after_s: float = 0.0,
        starts_from: dt.date = dt.date.min,
        symbols: Sequence[str] | None = None,
    ) -> None:
        self.ledger, self.rulebook, self.outcome = ledger, rulebook, Outcome()
        self.reason = ""
        self._first, self._last, self._now_s, self._publish = first, last, now_s, publish
        self._mode: Mode = mode
        self._final_after_s, self._starts_from = final_after_s, starts_from
        self._symbols = symbols or rulebook.symbols
        generation = ledger.generation()
        newest = ledger.closes.last_before(None, self._symbols)
        self._newest = {symbol: read_entry(stored) for symbol, stored in newest.items()}
        self._stored_until = max((stored.date for stored in newest.values()), default=dt.date.min)
        self._end = max(last, self._stored_until)
        self.chain = Chain(ledger, rulebook, first, self._end, symbols=self._symbols)
        self.chain.generation = generation
        self._changed: set[str] = set()

    def run(self, progress: Callable[[int, int], None] = lambda *_: None) -> Outcome:
        start = self._first
        while start <= self._last or (start <= self._end and any(map(self.reworks, self._symbols))):
            stop = min(start + _PER_COMMIT, self._end)
            self._visit_days(start, stop)
            if self._stored_until <= stop < self._end:
                self.store(is_last=False)
            start = stop + _DAY
            progress((stop - self._first).days, (self._end - self._first).days)
        self.store(is_last=True)
        self.outcome.problems, self.outcome.unpriced = self.chain.problems, self.chain.unpriced
        self.outcome.generation = self.chain.generation
        return self.outcome

    def store(self, *, is_last: bool) -> None:
        batch = self.batch()
        if batch.closes or batch.marks or batch.proformas:
            self.chain.commit(batch)

    def batch(self) -> Batch:
        """What has been worked out so far, with a notice ahead of any corrections."""
        closes = [entry.close for entry in self.chain.revised]
        self.outcome.stored.update(close.status for close in closes)
        self.outcome.dates.update(close.date for close in closes)
        self.outcome.evaluated += sum(close.evaluated >= 0.5 for close in closes)
        batch = self.chain.batch(publish=self._publish)
        corrected = [close for close in closes if close.status == "corrected"]
        if corrected and self._publish:
            notice = Restatement(
                mode=corrected[-1].mode,
                time=dt.datetime.fromtimestamp(int(self._now_s), dt.UTC),
                reason=corrected[0].reason,
                first_date=corrected[0].date,
                last_date=corrected[-1].date,
                closes=len(corrected),
                symbols=sorted({close.symbol for close in corrected}),
            )
            batch.outbox.insert(0, OutboxEntry("restatement", "", notice.mode, to_json(notice)))
        return batch

    def pricer(self, prices: list[ClosingPrice]) -> Pricer:
        return Pricer(self.chain, prices)

    def marks_of_final(self, pricer: Pricer, entry: Entry, usual: dt.time) -> Marks:
        return self.chain.archive.marks(entry.workings.marks)

    def reworks(self, symbol: str) -> bool:
        """Whether this index's final closes may come out differently."""
        return symbol in self._changed

    def creates(self, definition: IndexDefinition, has_prices: bool) -> bool:
        """Whether this index, which has no close on the day, should be given one."""
        chain, symbol = self.chain, definition.symbol
        if chain.day > self._last:
            return False
        if symbol not in chain.previous:
            if symbol in self._newest and chain.day >= self._starts_from:
                self.outcome.too_early.add(symbol)
            return symbol not in self._newest and chain.day >= self._starts_from
        # Going on without a missing input would leave a gap that only `restate` could fill.
        if symbol in chain.problems and not isinstance(definition, OnTheRunYield):
            return False
        if newest := self._newest.get(symbol):
            settled_until = newest.close.date if newest.is_final else newest.workings.previous_date
            if settled_until and chain.day <= settled_until:
                if has_prices and chain.day >= self._starts_from:
                    self.outcome.holes.add(chain.day)
                return False
        return True

    def worth_creating(self, result: Result) -> bool:
        """Prices that say nothing of what an index holds are no reason to close it."""
        return result.figures["carried"] < 1

    def _visit_days(self, first: dt.date, last: dt.date) -> None:
        chain, closes = self.chain, self.ledger.closes
        stored = _by_date(closes.between(first, last, self._symbols))
        marks = _by_date(closes.marks_between(first, last))
        prices = _by_date(self.ledger.inputs.prices(first, last))
        # A day that has closes stays in the chain, whatever the calendar has since come to say.
        for day in sorted({*self.rulebook.calendar.business_days(first, last), *stored}):
            chain.open(day, map(read_entry, stored[day]), marks[day])
            pricer, scheduled = self.pricer(prices[day]), self.rulebook.close_times(day)
            existing = defaultdict(list)
            for entry in chain.today.values():
                existing[entry.close_time].append(entry)
            for time in sorted({*scheduled, *existing, *chain.marks}):
                if existing[time] or epoch_s(day, time) <= self._now_s:
                    self._visit(time, scheduled.get(time, []), existing[time], pricer)

    def _visit(
        self,
        time: dt.time,
        scheduled: Sequence[IndexDefinition],
        existing: Sequence[Entry],
        pricer: Pricer,
    ) -> None:
        chain, archive = self.chain, self.chain.archive
        is_due = epoch_s(chain.day, time) + self._final_after_s <= self._now_s
        stored = archive.marks(chain.marks[time]) if time in chain.marks else None
        missing = [
            index
            for index in scheduled
            if index.symbol not in chain.today
            and (is_due or stored)
            and self.creates(index, pricer.has_prices(time, index.close_time))
        ]
        work, unfinished = [], list(missing)
        for entry in existing:
            if not entry.is_final:
                unfinished.append(archive.definition(entry.workings.definition))
            elif self.reworks(entry.close.symbol):
                index = archive.definition(entry.workings.definition)
                work.append((index, self.marks_of_final(pricer, entry, index.close_time)))

        # Stored marks are renewed even under final closes, since later days start from them.
        usual_times = {index.close_time for index in unfinished}
        if stored:
            usual_times |= {index.close_time for index in scheduled} or {time}
        best = {usual: pricer.best(time, usual) if is_due else stored for usual in usual_times}
        for _, marks in sorted(best.items()):
            if marks:
                chain.set_marks(time, marks)
        work += [(index, marks) for index in unfinished if (marks := best[index.close_time])]

        already = len(chain.revised)
        if work:
            from_book = stored is not None and stored.origin.from_book
            chain.close(
                time,
                work,
                mode="backfill" if self._mode == "live" and not from_book else self._mode,
                may_be_final=is_due,
                reason=self.reason,
                worth_creating=self.worth_creating,
            )
        self._note(chain.revised[already:], existing, missing)

    def _note(
        self,
        revised: Sequence[Entry],
        existing: Sequence[Entry],
        missing: Sequence[IndexDefinition],
    ) -> None:
        chain, outcome = self.chain, self.outcome
        before = {entry.close.symbol: entry.close for entry in existing}
        for close, _ in revised:
            if close.symbol in before or self.reworks(close.symbol):
                outcome.revisions.append((before.get(close.symbol), close))
            if close.symbol in self._newest and close.date <= self._newest[close.symbol].close.date:
                self._changed.add(close.symbol)
        if revised and not self.reason:
            self.reason = f"Follows from the prices of {chain.day}, which arrived late"
        for digest in {entry.workings.marks for entry in revised}:
            suspects = chain.evaluator.out_of_line(chain.archive.marks(digest))
            outcome.suspect.update(f"{cusip} on {chain.day}" for cusip in suspects)
        for index in missing:
            if index.symbol not in chain.today and index.symbol not in chain.problems:
                outcome.no_prices[chain.day].add(index.symbol)


def backfill(
    ledger: Ledger,
    rulebook: Rulebook,
    first: dt.date,
    last: dt.date,
    now_s: float,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Outcome:
    """Close the days from `first` to `last`. A series that ends earlier goes on from its end."""
    ends = [close.date for close in ledger.closes.last_before(None, rulebook.symbols).values()]
    reconciliation = Reconciliation(
        ledger,
        rulebook,
        min([first, *ends]),
        last,
        mode="backfill",
        now_s=now_s,
        publish=ledger.state.has_run_live(),
        starts_from=first,
    )
    return reconciliation.run(progress)


class _Dated(Protocol):
    @property
    def date(self) -> dt.date: ...


D = TypeVar("D", bound=_Dated)


def _by_date(records: Iterable[D]) -> dict[dt.date, list[D]]:
    by_date: dict[dt.date, list[D]] = defaultdict(list)
    for date, run in groupby(records, attrgetter("date")):
        by_date[date] += run
    return by_date
