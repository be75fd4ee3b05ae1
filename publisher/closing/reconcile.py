"""A pass over a range of days that brings their closes into line with the stored prices."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby
from operator import attrgetter

from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import ClosingPrice
from publisher.closing.chain import Chain
from publisher.closing.day_marks import Pricer
from publisher.closing.entry import Entry, read_entry
from publisher.closing.outcome import MAX_LISTED, Objection, Outcome
from publisher.closing.review.suspect_prices import out_of_line
from publisher.closing.rulebook import Rulebook
from publisher.closing.transaction import Transaction
from publisher.engine.close import Result
from publisher.engine.funds import Fund
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition, OnTheRunYield
from publisher.ledger.store import Ledger
from publisher.messages import Close, Mode
from publisher.pricing.marks import Marks

_PER_BATCH = dt.timedelta(days=42)
_DAY = dt.timedelta(days=1)


class Reconciliation:
    """Creates the missing closes from `first` to `last`, and finalises the preliminary ones.

    A final close keeps its marks. If the close before it changes, it is corrected, in the same
    transaction and however far past `last` that leads. No new series begins before `starts_from`.
    What is stored is added to `outcome` at each commit, so an interrupted caller knows of it.
    """

    lists_new_closes = False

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
        funds: Sequence[Fund] = (),
        outcome: Outcome | None = None,
    ) -> None:
        self.ledger, self.rulebook, self.outcome = ledger, rulebook, outcome or Outcome()
        self.reason = ""
        self._first, self._last, self._now_s = first, last, now_s
        self._mode: Mode = mode
        self._final_after_s, self._starts_from = final_after_s, starts_from
        self._symbols = symbols or rulebook.symbols
        generation = ledger.generation()
        newest = ledger.closes.last_before(None, self._symbols)
        self._newest = {symbol: read_entry(stored) for symbol, stored in newest.items()}
        ends = [*newest.values(), *ledger.navs.last_before(None, ledger.navs.symbols()).values()]
        self._stored_until = max((stored.date for stored in ends), default=dt.date.min)
        self._end = max(last, self._stored_until)
        self.chain = Chain(ledger, rulebook, first, self._end, symbols=self._symbols, funds=funds)
        self.chain.generation = generation
        finals = ledger.closes.last_before(None, self._symbols, only_final=True)
        self.chain.final_until = {symbol: stored.date for symbol, stored in finals.items()}
        self.transaction = Transaction(self.chain, self.outcome, now_s=now_s, publish=publish)
        self._changed: set[str] = set()
        """The indices whose latest close so far is new or revised, with stored ones after it."""

    def run(self, progress: Callable[[int, int], None] = lambda *_: None) -> Outcome:
        start = self._first
        try:
            while start <= self._last or (start <= self._end and self.has_more_to_rework()):
                stop = min(start + _PER_BATCH, self._end)
                self._visit_days(start, stop)
                if stop < self._end:
                    self.store(is_last=False, is_whole=self._stored_until <= stop)
                start = stop + _DAY
                progress((stop - self._first).days, (self._end - self._first).days)
            self.store(is_last=True, is_whole=True)
        finally:
            self.chain.spool.clear()
        self.outcome.problems = self.chain.problems | self.chain.navs.problems
        self.outcome.revisions += self.chain.navs.revisions[
            : MAX_LISTED - len(self.outcome.revisions)
        ]
        self.outcome.generation = self.chain.generation
        return self.outcome

    def store(self, *, is_last: bool, is_whole: bool) -> None:
        """`is_whole`: no stored close still waits to be corrected for what has been worked out."""
        if is_whole:
            self.transaction.commit(is_last=is_last)
        else:
            self.transaction.set_aside()

    def has_more_to_rework(self) -> bool:
        return bool(self._changed)

    def renews_marks(self, time: dt.time) -> bool:
        """Whether the stored marks of that close time may come out differently."""
        return True

    def restates_marks(self) -> bool:
        """Whether those of the day's final closes may too."""
        return False

    def check_nothing_failed(self, verb: str) -> None:
        """For a pass that must redo every stored close that it reaches, or none."""
        chain = self.chain
        if chain.failed:
            symbol = min(chain.failed)
            problem = (chain.problems | chain.navs.problems)[symbol]
            raise InputError(f"Nothing was {verb}, as {symbol} cannot be recalculated: {problem}")

    def pricer(self, prices: list[ClosingPrice]) -> Pricer:
        return Pricer(self.chain, prices)

    def marks_of_final(self, pricer: Pricer, entry: Entry, usual: dt.time) -> Marks | None:
        """What to strike a final close on again, or None if it cannot come out differently."""
        if entry.close.symbol in self._changed:
            return self.chain.archive.marks(entry.workings.marks)
        return None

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
        if chain.day <= chain.final_until.get(symbol, dt.date.min):
            if has_prices and chain.day >= self._starts_from:
                self.outcome.holes.add(chain.day)
            return False
        return True

    def worth_creating(self, result: Result) -> bool:
        """Prices that say nothing of what an index holds are no reason to close it."""
        return result.figures["carried"] < 1

    def replaces(self, before: Close, close: Close) -> None:
        """Hear of a revision, in time to stop the whole transaction."""

    def _visit_days(self, first: dt.date, last: dt.date) -> None:
        chain, closes = self.chain, self.ledger.closes
        stored: dict[dt.date, list[Entry]] = defaultdict(list)
        for close in closes.between(first, last, self._symbols):
            stored[close.date].append(read_entry(close))
        marks, prices = closes.marks_between(first, last), self.ledger.inputs.prices(first, last)
        marks_on = {day: list(some) for day, some in groupby(marks, attrgetter("date"))}
        prices_on = {day: list(some) for day, some in groupby(prices, attrgetter("date"))}
        preloaded = None
        # A day that has closes stays in the chain, whatever the calendar has since come to say.
        for day in sorted({*self.rulebook.calendar.business_days(first, last), *stored}):
            chain.open(day, stored[day], marks_on.get(day, ()))
            if chain.archive is not preloaded and self.has_more_to_rework():
                preloaded = chain.archive
                preloaded.preload(e for date in stored if date >= day for e in stored[date])
            pricer, scheduled = self.pricer(prices_on.get(day, [])), self.rulebook.close_times(day)
            existing = defaultdict(list)
            for entry in chain.today.values():
                existing[entry.close_time].append(entry)
            for time in sorted({*scheduled, *existing, *chain.marks}):
                if existing[time] or epoch_s(day, time) <= self._now_s:
                    self._visit(time, scheduled.get(time, []), existing[time], pricer)
            chain.navs.reconcile(
                pricer,
                mode=self._mode,
                now_s=self._now_s,
                final_after_s=self._final_after_s,
                starts_from=self._starts_from,
                reason=self.reason,
                restating=self.restates_marks(),
            )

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
            index = archive.definition(entry.workings.definition)
            if not entry.is_final:
                unfinished.append(index)
            elif marks := self.marks_of_final(pricer, entry, index.close_time):
                work.append((index, marks))

        # Stored marks are renewed even under final closes, since later days start from them.
        usual_times = {index.close_time for index in unfinished}
        if stored and self.renews_marks(time):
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
        if is_due:
            self._note_objections(index.symbol for index, _ in work)

    def _note(
        self,
        revised: Sequence[Entry],
        existing: Sequence[Entry],
        missing: Sequence[IndexDefinition],
    ) -> None:
        chain, outcome = self.chain, self.outcome
        before = {entry.close.symbol: entry.close for entry in existing}
        self._changed -= before.keys()
        for close, _ in revised:
            symbol, newest = close.symbol, self._newest.get(close.symbol)
            if symbol in before:
                self.replaces(before[symbol], close)
            is_followed = newest and close.date <= newest.close.date
            if (is_followed or self.lists_new_closes) and len(outcome.revisions) < MAX_LISTED:
                outcome.revisions.append((before.get(symbol), close))
            if is_followed:
                self._changed.add(symbol)
            elif symbol not in chain.previous and chain.problems.pop(symbol, ""):
                outcome.late_starts[symbol] = close.date
        if revised and not self.reason:
            self.reason = f"Follows from the prices of {chain.day} or other input that arrived late"
        if len(outcome.suspect) < MAX_LISTED:
            for digest in {entry.workings.marks for entry in revised}:
                suspects = out_of_line(chain.archive.reference, chain.archive.marks(digest))
                outcome.suspect.update(f"{cusip} on {chain.day}" for cusip in suspects)
        for index in missing:
            symbol = index.symbol
            if not (symbol in chain.today or symbol in chain.problems or symbol in chain.refused):
                outcome.no_prices[chain.day].add(symbol)

    def _note_objections(self, symbols: Iterable[str]) -> None:
        chain, outcome = self.chain, self.outcome
        for symbol in symbols:
            if text := chain.refused.get(symbol):
                outcome.refused.setdefault(symbol, Objection(chain.day, text))
            if text := chain.objections.get(symbol):
                noted = outcome.overruled if chain.today[symbol].is_final else outcome.held
                noted.setdefault(symbol, Objection(chain.day, text))
