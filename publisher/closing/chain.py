"""Every index's chain of closes, extended or reworked one close time after another.

Live closes, replay, backfill and restatement all go through `Chain.close`. Nothing reaches the
ledger until its caller commits `Chain.batch`.
"""

import datetime as dt
import itertools
import weakref
from collections.abc import Callable, Iterable, Sequence

from publisher.bonds.calendar import epoch_s
from publisher.closing.archive import Archive
from publisher.closing.compositions import Compositions, MissedRebalance
from publisher.closing.entry import Entry, read_entry
from publisher.closing.funds.navs import Navs
from publisher.closing.review.checks import Case, objection
from publisher.closing.review.precedent import Precedents
from publisher.closing.review.survey import COMPARABLE_DAYS
from publisher.closing.revision import Occasion, next_revision, stands, steps
from publisher.closing.rulebook import Rulebook
from publisher.engine.close import Order, Result, strike
from publisher.engine.funds import Fund
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import IndexDefinition, Ladder
from publisher.indices.rebalance import next_rebalance
from publisher.ledger.records import Batch, OutboxEntry, StoredMarks
from publisher.ledger.spool import Spool
from publisher.ledger.store import Ledger
from publisher.messages import Mode
from publisher.pricing.evaluation import Evaluator
from publisher.pricing.marks import Marks

_SPAN = dt.timedelta(days=92)  # reference data loaded at once: few queries, yet a small universe


class Chain:
    """Starts from the closes before `first`, and can be opened on each day up to `last`."""

    day: dt.date
    archive: Archive
    evaluator: Evaluator

    def __init__(
        self,
        ledger: Ledger,
        rulebook: Rulebook,
        first: dt.date,
        last: dt.date,
        *,
        symbols: Sequence[str] | None = None,
        reach_back_to: dt.date | None = None,
        funds: Sequence[Fund] = (),
    ) -> None:
        self.ledger, self.rulebook = ledger, rulebook
        self.generation = ledger.generation()
        stored = ledger.closes.last_before(first, symbols or rulebook.symbols)
        self.previous = {symbol: read_entry(close) for symbol, close in stored.items()}
        self.today: dict[str, Entry] = {}
        self.marks: dict[dt.time, str] = {}
        """The digests of today's best marks, by close time."""
        self.previous_marks: dict[dt.time, str] = {}
        self.marks_date = first
        """The day of `previous_marks`."""
        self.marks_changed_on = dt.date.min
        self.revised: list[Entry] = []
        """New closes and revisions since the last batch."""
        self.problems: dict[str, str] = {}
        self.failed: set[str] = set()
        """Those of the `problems` that arose in reworking a stored close."""
        self.awaiting_rebalance: set[str] = set()
        """Those that arose from passing over a day on which the index rebalances."""
        self.objections: dict[str, str] = {}
        """What the review has against today's closes, final and corrected ones too."""
        self.refused: dict[str, str] = {}
        """The same for today's new prices that were not taken, as later closes are final."""
        self.releases: dict[tuple[str, dt.date], str] = {}
        """Set by the caller: the held closes to make final, each with the reason."""
        self.final_until: dict[str, dt.date] = {}
        """Set by the caller: the date of each index's last final close."""
        self.reviews_corrections = False
        """Set by the caller, for a day whose inputs are restated."""
        self.compositions = Compositions(ledger, rulebook, first, last)
        self.spool = Spool()
        """Earlier batches, which the next commit stores too."""
        self._last = last
        self._precedents = Precedents(ledger, self.previous)
        self._reach_back_to = reach_back_to or first
        if latest := ledger.closes.marks_before(first):
            self.marks_date = latest.date
            self.previous_marks = _by_time(ledger.closes.marks_between(latest.date, latest.date))
        self._new_marks: dict[tuple[dt.date, str], str] = {}
        self._unsaved: dict[str, str] = {}
        self._covered = dt.date.min
        # Weakly, or a finished chain and all its marks would wait for the cycle collector.
        self.navs = Navs(weakref.proxy(self), ledger, funds, first, last)

    def open(
        self, day: dt.date, stored: Iterable[Entry] = (), marks: Iterable[StoredMarks] = ()
    ) -> None:
        """Move on to `day`, for which the ledger already has the `stored` closes and `marks`."""
        self._precedents.follow(self.previous, self.today)
        self.previous |= self.today
        self.objections, self.refused = {}, {}
        if self.marks:
            self.marks_date, self.previous_marks = self.day, self.marks
        self.day = day
        self.today = {entry.close.symbol: entry for entry in stored}
        self.marks = _by_time(marks)
        if day > self._covered:
            self._load(day)
        self.evaluator = Evaluator(self.archive.reference, day)

    def marks_before(self, time: dt.time) -> Marks | None:
        """The marks of the latest close time before `time` today, or else of an earlier day."""
        earlier = {at: digest for at, digest in self.marks.items() if at < time}
        marks = earlier or self.previous_marks
        return self.archive.marks(marks[max(marks)]) if marks else None

    def set_marks(self, time: dt.time, marks: Marks) -> None:
        digest = self.archive.keep(marks)
        if self.marks.get(time) != digest:
            self.marks[time] = digest
            self._new_marks[self.day, time.isoformat("minutes")] = digest
            self.marks_changed_on = self.day

    def close(
        self,
        time: dt.time,
        work: Iterable[tuple[IndexDefinition, Marks]],
        *,
        mode: Mode,
        may_be_final: bool,
        reason: str = "",
        worth_creating: Callable[[Result], bool] = lambda _: True,
    ) -> None:
        """Strike each index on its marks. A close that comes out as it stands is left alone."""
        orders = []
        for definition, marks in work:
            symbol = definition.symbol
            last, stored = self.previous.get(symbol), self.today.get(symbol)
            try:
                orders.append(
                    self.compositions.order(self.archive, definition, marks, last, stored)
                )
            except IndexStopped as problem:
                self._stop(symbol, problem)
        results = strike(self.archive.reference, orders)
        at = dt.datetime.fromtimestamp(epoch_s(self.day, time), dt.UTC)
        occasion = Occasion(self.day, at, mode, may_be_final, reason)
        refused = []
        for order in orders:
            symbol = order.definition.symbol
            result = results[symbol]
            if isinstance(result, IndexStopped):
                self._stop(symbol, result)
            elif symbol in self.today or worth_creating(result):
                if self._revise(occasion, order, result):
                    self.compositions.announce(self.archive, order)
                else:
                    refused.append(order.definition)
        if as_before := [
            (definition, self.archive.marks(entry.workings.marks))
            for definition in refused
            if (entry := self.today.get(definition.symbol))
        ]:
            self.close(time, as_before, mode=mode, may_be_final=False, reason=reason)

    def batch(self, *, publish: bool) -> Batch:
        """Everything since the last batch. With `publish`, its closes are queued for the tape."""
        batch = Batch(
            documents=dict(self._unsaved),
            marks=[StoredMarks(*key, digest) for key, digest in self._new_marks.items()],
            proformas=self.compositions.take_announced(),
            closes=[entry.stored() for entry in self.revised],
        )
        if publish:
            batch.outbox = [
                OutboxEntry("close", stored.symbol, entry.close.mode, stored.message)
                for entry, stored in zip(self.revised, batch.closes, strict=True)
            ]
        self.navs.add_to(batch, publish=publish)
        self.revised, self._new_marks = [], {}
        return batch

    def set_aside(self, batch: Batch) -> None:
        """Keep `batch` for the next commit, out of memory."""
        self.spool.add(batch)
        self._unsaved.clear()

    def commit(self, batch: Batch, *, ahead: Batch | None = None) -> None:
        """Store `ahead`, all that was set aside and `batch`, in that order and one transaction."""
        rest = itertools.chain(self.spool, [batch])
        self.generation = self.ledger.commit(ahead or Batch(), rest, generation=self.generation)
        self.spool.clear()
        self._unsaved.clear()

    def _revise(self, occasion: Occasion, order: Order, result: Result) -> bool:
        """Review a calculated close and add the revisions that it calls for, or refuse it."""
        symbol = order.definition.symbol
        last, stored = self.previous.get(symbol), self.today.get(symbol)
        is_unchanged = stored is not None and stands(stored, order, result, last)
        hold, release = "", self.releases.get((symbol, self.day))
        if not (stored and stored.is_final):
            hold = self._review(order, result)
        elif self.reviews_corrections and not is_unchanged:
            self._review(order, result)  # for the report: a correction is never held

        has_new_marks = not stored or order.marks.document.digest != stored.workings.marks
        is_followed_by_finals = self.day < self.final_until.get(symbol, dt.date.min)
        if hold and release:
            del self.objections[symbol]
        elif hold and has_new_marks and is_followed_by_finals:
            self.refused[symbol] = self.objections.pop(symbol)
            return False
        before = stored.close if stored else None
        for step in steps(occasion, before, is_unchanged=is_unchanged, hold=hold, release=release):
            stored = next_revision(occasion, step, self.archive, order, result, last, stored)
            self.today[symbol] = stored
            self.revised.append(stored)
        return True

    def _review(self, order: Order, result: Result) -> str:
        symbol, archive = order.definition.symbol, self.archive
        last_final, rests_on = self._precedents.of(symbol, self.previous.get(symbol))
        marks = archive.marks(last_final.workings.marks) if last_final else None
        # Any new note or bond may earn a rung, so a ladder chooses every day.
        selected = order.incoming is not None or isinstance(order.definition, Ladder)
        case = Case(order, result, marks, rests_on, selected)
        if found := objection(self.rulebook.closes, archive.reference, case):
            self.objections[symbol] = found
        return found

    def _stop(self, symbol: str, problem: IndexStopped) -> None:
        self.problems.setdefault(symbol, f"no close on {self.day}: {problem}")
        if symbol in self.today:
            self.failed.add(symbol)
        if isinstance(problem, MissedRebalance):
            self.awaiting_rebalance.add(symbol)

    def _load(self, day: dt.date) -> None:
        """Load reference data that reaches back to each close that can still be chained from."""
        calendar = self.rulebook.calendar
        stuck = {
            definition.symbol
            for definition in self.rulebook.definitions
            if (last := self.previous.get(definition.symbol))
            and (next_rebalance(definition, last.close.date, calendar) or day) < day
        }
        entries = [entry for symbol, entry in self.previous.items() if symbol not in stuck]
        first = min(day, self.marks_date, *(entry.close.date for entry in entries))
        if not all(entry.is_final for entry in entries):
            first = min(first, day - dt.timedelta(COMPARABLE_DAYS))
        if self._covered == dt.date.min:
            first = min(first, self._reach_back_to)
        self._covered = max(day, min(self._last, day + _SPAN))
        self.archive = Archive(
            self.ledger, calendar, first, self._covered, unsaved=self._unsaved, spool=self.spool
        )
        self.archive.preload(entries)


def _by_time(marks: Iterable[StoredMarks]) -> dict[dt.time, str]:
    return {dt.time.fromisoformat(stored.time): stored.digest for stored in marks}
