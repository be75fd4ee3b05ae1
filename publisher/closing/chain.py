"""Every index's chain of closes, extended or reworked one close time after another.

Live closes, replay, backfill and restatement all go through `Chain.close`. Nothing reaches the
ledger until its caller commits `Chain.batch`.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence

from publisher.bonds.calendar import epoch_s
from publisher.closing.archive import Archive
from publisher.closing.entry import Entry, read_entry
from publisher.closing.revision import Occasion, next_revision
from publisher.closing.rulebook import Rulebook
from publisher.engine.close import Order, Result, strike
from publisher.indices.basket import announcement_day
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    IndexDefinition,
    OnTheRunYield,
    holds_cash,
    settlement_date,
)
from publisher.indices.rebalance import check_no_rebalance_missed, incoming, next_rebalance, select
from publisher.ledger.records import Batch, OutboxEntry, StoredMarks, StoredProforma
from publisher.ledger.store import Ledger
from publisher.messages import Mode
from publisher.pricing.evaluation import Evaluator
from publisher.pricing.marks import UNPRICED, Marks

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
    ) -> None:
        self.rulebook = rulebook
        self.generation = ledger.generation()
        stored = ledger.closes.last_before(first, symbols or rulebook.symbols)
        self.previous = {symbol: read_entry(close) for symbol, close in stored.items()}
        self.today: dict[str, Entry] = {}
        self.marks: dict[dt.time, str] = {}
        """The digests of today's best marks, by close time."""
        self.previous_marks: dict[dt.time, str] = {}
        self.revised: list[Entry] = []
        """New closes and revisions since the last batch."""
        self.problems: dict[str, str] = {}
        self.failed: set[str] = set()
        """Those of the `problems` that arose in reworking a stored close."""
        self.unpriced: set[str] = set()
        """Securities that joined an index with no price of their own."""
        self._ledger, self._last = ledger, last
        self._reach_back_to = reach_back_to or first
        self._marks_date = first
        if latest := ledger.closes.marks_before(first):
            self._marks_date = latest.date
            self.previous_marks = _by_time(ledger.closes.marks_between(latest.date, latest.date))
        self._proformas = {
            (stored.symbol, stored.rebalance_date): stored.digest
            for stored in ledger.closes.proformas(first, last + dt.timedelta(days=10))
        }
        self._batch = Batch()
        self._unsaved: dict[str, str] = {}
        self._covered = dt.date.min

    def open(
        self, day: dt.date, stored: Iterable[Entry] = (), marks: Iterable[StoredMarks] = ()
    ) -> None:
        """Move on to `day`, for which the ledger already has the `stored` closes and `marks`."""
        self.previous |= self.today
        if self.marks:
            self._marks_date, self.previous_marks = self.day, self.marks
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
            key = self.day, time.isoformat("minutes")
            others = [other for other in self._batch.marks if (other.date, other.time) != key]
            self._batch.marks = [*others, StoredMarks(*key, digest)]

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
            try:
                orders.append(self._order(definition, marks))
            except IndexStopped as problem:
                self._stop(definition.symbol, problem)
        results = strike(self.archive.reference, orders)
        at = dt.datetime.fromtimestamp(epoch_s(self.day, time), dt.UTC)
        min_quoted = self.rulebook.closes.min_quoted
        occasion = Occasion(self.day, at, mode, may_be_final, min_quoted, reason)
        for order in orders:
            symbol = order.definition.symbol
            result = results[symbol]
            if isinstance(result, IndexStopped):
                self._stop(symbol, result)
            elif symbol in self.today or worth_creating(result):
                last, stored = self.previous.get(symbol), self.today.get(symbol)
                if entry := next_revision(occasion, self.archive, order, result, last, stored):
                    self.today[symbol] = entry
                    self.revised.append(entry)
                self._announce(order)
                if order.incoming:
                    rows = order.incoming.rows
                    for row in rows[order.marks.source[rows] == UNPRICED].tolist():
                        self.unpriced.add(order.marks.terms.cusip[row])

    def batch(self, *, publish: bool) -> Batch:
        """Everything since the last batch. With `publish`, its closes are queued for the tape."""
        batch, self._batch = self._batch, Batch()
        batch.documents = dict(self._unsaved)
        batch.closes = [entry.stored() for entry in self.revised]
        if publish:
            batch.outbox = [
                OutboxEntry("close", stored.symbol, entry.close.mode, stored.message)
                for entry, stored in zip(self.revised, batch.closes, strict=True)
            ]
        self.revised = []
        return batch

    def commit(self, batch: Batch) -> None:
        self.generation = self._ledger.commit(batch, generation=self.generation)
        self._unsaved.clear()

    def _stop(self, symbol: str, problem: IndexStopped) -> None:
        self.problems.setdefault(symbol, f"no close on {self.day}: {problem}")
        if symbol in self.today:
            self.failed.add(symbol)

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
        first = min(day, self._marks_date, *(entry.close.date for entry in entries))
        if self._covered == dt.date.min:
            first = min(first, self._reach_back_to)
        self._covered = max(day, min(self._last, day + _SPAN))
        self.archive = Archive(self._ledger, calendar, first, self._covered, unsaved=self._unsaved)
        self.archive.preload(entries)

    def _order(self, definition: IndexDefinition, marks: Marks) -> Order:
        archive, day, symbol = self.archive, self.day, definition.symbol
        last, stored = self.previous.get(symbol), self.today.get(symbol)
        if last and not stored:
            check_no_rebalance_missed(definition, last.close.date, day, self.rulebook.calendar)
            was_yield = isinstance(archive.definition(last.workings.definition), OnTheRunYield)
            if was_yield != isinstance(definition, OnTheRunYield):
                raise IndexStopped("its stored closes are of another `kind`: give it a new symbol")
        previous = archive.position(last) if last else None
        if stored:
            # What a close holds and how it settles were fixed by its first revision.
            workings = stored.workings
            new = archive.composition(workings.composition) if workings.rebalanced else None
            return Order(definition, workings.settle, marks, previous, new)
        settle = settlement_date(definition.settlement, day, self.rulebook.calendar)
        return Order(definition, settle, marks, previous, self._incoming(definition, marks, last))

    def _incoming(
        self, definition: IndexDefinition, marks: Marks, last: Entry | None
    ) -> Composition | None:
        if announced := self._proformas.get((definition.symbol, self.day)):
            return self.archive.composition(announced)
        reference, clean = self.archive.reference, marks.price(definition.price_side)
        if last is None:
            return select(definition, reference, self.day, clean)
        return incoming(
            definition, reference, self.day, clean, last.close.date, last.workings.rebalanced
        )

    def _announce(self, order: Order) -> None:
        """Fix next month's composition, once the close of its announcement day is struck."""
        definition, calendar = order.definition, self.rulebook.calendar
        if not holds_cash(definition):
            return
        rebalance = calendar.last_business_day(self.day)
        key = definition.symbol, rebalance
        if (
            key in self._proformas
            or not announcement_day(rebalance, calendar) <= self.day < rebalance
        ):
            return
        clean = order.marks.price(definition.price_side)
        try:
            composition = select(definition, self.archive.reference, rebalance, clean)
        except IndexStopped:
            return  # reported at the rebalance, if nothing has been imported by then
        self._proformas[key] = digest = self.archive.keep(composition)
        self._batch.proformas.append(StoredProforma(*key, digest))


def _by_time(marks: Iterable[StoredMarks]) -> dict[dt.time, str]:
    return {dt.time.fromisoformat(stored.time): stored.digest for stored in marks}
