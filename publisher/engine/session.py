"""One trading day: quotes go into its book, and scheduled times bring out ticks."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping, Sequence

import msgspec
import numpy as np

from publisher.bonds.calendar import epoch_s
from publisher.book.benchmarks import benchmarks_on
from publisher.book.book import Book, BookState
from publisher.book.limits import QuoteLimits
from publisher.book.rejections import Rejections
from publisher.engine.lines import Line
from publisher.engine.tick import TickMatrix
from publisher.messages import Mode, Tick
from publisher.pricing.estimator import Estimator
from publisher.pricing.evidence import Evidence, Prices
from publisher.pricing.marks import UNPRICED, Marks


class Range(msgspec.Struct, frozen=True, array_like=True):
    """A line's high and low so far, and the divisor they were calculated with."""

    high: float
    low: float
    divisor: float


class SessionState(msgspec.Struct, frozen=True):
    """All that a session has learned since it opened."""

    book: BookState
    ranges: dict[str, Range]


class Session:
    def __init__(
        self,
        estimator: Estimator,
        opening: Marks,
        lines: Sequence[Line],
        *,
        mode: Mode,
        limits: QuoteLimits,
        priorities: Mapping[str, int],
        rejections: Rejections,
    ) -> None:
        self.day = estimator.day
        self.reference = estimator.reference
        self._start = opening
        self.opening = self.marks = estimator.marks(opening, Evidence())
        self.matrix = TickMatrix(self.reference, self.day, lines)
        last_price = np.where(self.opening.source == UNPRICED, np.nan, self.opening.mid)
        self.book = Book(
            estimator.market,
            last_price,
            limits,
            priorities,
            rejections,
            benchmarks=benchmarks_on(self.reference, self.day),
            opening_age_days=estimator.evidence_age_days(opening),
        )
        self._estimator = estimator
        self._mode: Mode = mode
        self._stale_after_s = limits.stale_after_s
        # A quote of an earlier day counts only for a security that has never had a price.
        self._earliest_s = np.where(np.isnan(last_price), 0.0, epoch_s(self.day, dt.time()))

    def mark(self, now_s: float) -> Marks:
        """Bring every security's mark up to `now_s`."""
        book, quotes = self.book, None
        if (given := book.time_s >= self._earliest_s).any():
            age_s = np.maximum(now_s - book.time_s, 0).round(3)
            # A withdrawn quote is still the last word on its price, and is stale at once.
            age_s = np.where(book.fresh(now_s), age_s, np.maximum(age_s, self._stale_after_s))
            columns = book.bid, book.ask, book.second_opinion_bp(now_s).round(2), age_s
            bid, ask, second_bp, age_s = np.where(given, columns, np.nan)
            quotes = Prices(bid, ask, second_bp, age_s, self._stale_after_s)
        self.marks = self._estimator.marks(self._start, Evidence(quotes), self.matrix.yield_pct)
        return self.marks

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
        return SessionState(self.book.state(), ranges)

    def restore(self, state: SessionState) -> None:
        """Go on from where another session of the same day left off."""
        self.book.restore(state.book)
        self.widen(state.ranges)
        if state.book.time_s:
            self.mark(max(state.book.time_s))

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
