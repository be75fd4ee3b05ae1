"""One trading day: quotes go into its book, and scheduled times bring out ticks."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools
from publisher.bonds.calendar import epoch_s
from publisher.book.benchmarks import benchmarks_on
from publisher.book.book import Book, BookState
from publisher.book.limits import QuoteLimits
from publisher.book.rejections import Rejections
from publisher.documents import Document
from publisher.engine.lines import Line
from publisher.engine.tick import TickMatrix
from publisher.messages import Mode, Tick
from publisher.pricing.evaluation import Evaluator
from publisher.pricing.marks import UNPRICED, Marks, read_marks


class Range(msgspec.Struct, frozen=True, array_like=True):
    """A line's high and low so far, and the divisor they were calculated with."""

    high: float
    low: float
    divisor: float


class SessionState(msgspec.Struct, frozen=True):
    """All that a session has learned since it opened."""

    book: BookState
    opening_digest: str
    marks: Document
    marked_s: float
    ranges: dict[str, Range]


class Session:
    def __init__(
        self,
        evaluator: Evaluator,
        opening: Marks,
        lines: Sequence[Line],
        *,
        mode: Mode,
        limits: QuoteLimits,
        priorities: Mapping[str, int],
        rejections: Rejections,
    ) -> None:
        self.day = evaluator.day
        self.reference = evaluator.reference
        self.opening = self.marks = opening
        self.matrix = TickMatrix(self.reference, self.day, lines)
        last_price = np.where(opening.source == UNPRICED, np.nan, opening.mid)
        self.book = Book(
            evaluator.market,
            last_price,
            limits,
            priorities,
            rejections,
            benchmarks=benchmarks_on(self.reference, self.day),
            opening_age_days=evaluator.evidence_age_days(opening),
        )
        self._evaluator = evaluator
        self._mode: Mode = mode
        self._midnight_s = epoch_s(self.day, dt.time())
        self._marked_s = 0.0
        self._taken_s = np.full(len(last_price), -np.inf)

    def mark(self, now_s: float) -> Marks:
        """Bring every security's mark up to `now_s`."""
        book, last = self.book, self.marks
        fresh = book.fresh(now_s)
        # A quote that was already stale when it arrived is still the last real price.
        late = (book.time_s > self._taken_s) & ~fresh
        late &= (book.time_s >= self._midnight_s) | (last.source == UNPRICED)
        self._taken_s, self._marked_s = book.time_s.copy(), now_s

        def observe(marks: Marks, quoted: Bools) -> Marks:
            return self._evaluator.observe(
                self.opening, marks, quoted, book.bid, book.ask, self.matrix.yield_pct
            )

        marks = observe(observe(last, fresh | late) if late.any() else last, fresh)
        if (dispute_bp := book.disagreement_bp(now_s)).any():
            marks = replace(marks, dispute_bp=dispute_bp.round(2))
        self.marks = marks
        return marks

    def tick(self, seq: int, now_s: float) -> list[Tick]:
        time = dt.datetime.fromtimestamp(now_s, dt.UTC)
        return self.matrix.ticks(self.mark(now_s), self._mode, seq, time)

    def state(self) -> SessionState:
        matrix = self.matrix
        ranges = {
            line.symbol: Range(high, low, line.divisor)
            for line, high, low in zip(
                matrix.lines, matrix.high.tolist(), matrix.low.tolist(), strict=True
            )
            if math.isfinite(high)
        }
        digest = self.opening.document.digest
        return SessionState(self.book.state(), digest, self.marks.document, self._marked_s, ranges)

    def restore(self, state: SessionState) -> None:
        """Go on from where another session of the same day left off."""
        self.book.restore(state.book)
        self.widen(state.ranges)
        # On other opening marks, as after a restatement, the marks are rebuilt from the book.
        if state.opening_digest == self.opening.document.digest:
            self.marks, self._marked_s = read_marks(state.marks, self.opening.terms), state.marked_s
            was_fresh_or_older = self.book.time_s <= state.marked_s
            self._taken_s = np.where(was_fresh_or_older, self.book.time_s, -np.inf)

    def widen(self, ranges: Mapping[str, Range]) -> None:
        """Take in highs and lows seen elsewhere, moved onto this session's chain of closes."""
        matrix = self.matrix
        for place, line in enumerate(matrix.lines):
            if seen := ranges.get(line.symbol):
                scale = 1.0 if line.kind == "fund" else seen.divisor / line.divisor
                matrix.high[place] = np.fmax(matrix.high[place], seen.high * scale)
                matrix.low[place] = np.fmin(matrix.low[place], seen.low * scale)


def ranges_of(ticks: Iterable[Tick], known: Mapping[str, Range]) -> dict[str, Range]:
    """The ranges that `ticks` show, for the lines whose divisor is `known`."""
    return {
        tick.symbol: Range(tick.high, tick.low, known[tick.symbol].divisor)
        for tick in ticks
        if tick.symbol in known
    }
