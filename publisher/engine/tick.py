"""A tick for every index at once: one matrix product per settlement date."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from itertools import compress, repeat
from operator import call
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.reference import Reference
from publisher.bonds.yield_table import YieldTable
from publisher.engine.close import MAX_UNPRICED_SHARE
from publisher.engine.lines import Line
from publisher.indices.on_the_run import years_to_maturity, yield_level
from publisher.messages import Inav, Mode, Tick, TickStatus
from publisher.pricing.marks import EVALUATED, QUOTED, UNPRICED, Marks

NORMAL_QUOTED_SHARE = 0.95
STALE_CARRIED_SHARE = 0.5
_SHARES = np.eye(4)[[QUOTED, EVALUATED, UNPRICED]]  # a column for each source
_BLOCK_LINES = 256


class _Block(NamedTuple):
    """Some lines that settle alike, over the stretch of rows in which they hold anything."""

    settlement: int
    places: Ints
    rows: slice
    par_usd: Floats


class TickMatrix:
    """The day's lines as arrays. `lines` has the indices first, then the funds."""

    def __init__(self, reference: Reference, day: dt.date, lines: Sequence[Line]) -> None:
        self.lines = lines
        self._day = day
        terms, market = reference.terms, reference.market(day)
        dates = list(dict.fromkeys([market.date, *(line.settle for line in lines)]))
        settlements = [reference.settlement(date) for date in dates]
        self._table = YieldTable(settlements)
        self.yield_pct = self._table.yield_pct
        """Turns mids into yields on the market's settlement date."""
        # No line holds a security with a missing input, and its NaN must not reach their sums.
        self._accrued = np.nan_to_num([each.accrued for each in settlements])
        self._scale = np.nan_to_num([each.index_ratio * each.alive / 100 for each in settlements])
        self._blocks = [
            block for number, date in enumerate(dates) for block in _blocks(lines, number, date)
        ]

        self._symbols = [line.symbol for line in lines]
        self._types = [Inav if line.kind == "fund" else Tick for line in lines]
        self._cash_usd = np.array([line.cash_usd for line in lines])
        self._divisor = np.array([line.divisor for line in lines])
        self._previous = np.array([line.previous_level for line in lines])
        self._no_previous = np.flatnonzero(np.isnan(self._previous) | (self._previous == 0))
        self._rounding = np.full((10, len(lines)), 1e4)
        self._rounding[[0, 1, 3, 4]] = [10.0**line.decimals for line in lines]
        self._previous_published = np.rint(self._previous * self._rounding[0]) / self._rounding[0]

        years = years_to_maturity(terms.maturity, day)
        self._yields = [
            (place, row := line.composition.rows[0], terms.coupon_pct[row], years[row])
            for place, line in enumerate(lines)
            if line.kind == "yield"
        ]

        self.high = np.full(len(lines), np.nan)
        self.low = np.full(len(lines), np.nan)

    def ticks(self, marks: Marks, mode: Mode, seq: int, time: dt.datetime) -> list[Tick]:
        """A message for each line that has a level worth publishing."""
        sums = self._sums(marks)
        held_usd = sums[0]
        total_usd = held_usd + self._cash_usd
        out = np.empty((10, len(held_usd)))
        level, change, change_pct, high, low, yield_pct, _, quoted, evaluated, carried = out
        with np.errstate(all="ignore"):
            np.divide(total_usd, self._divisor, out=level)
            np.divide(sums[1:3], total_usd, out=out[5:7])
            np.divide(sums[3:6], held_usd, out=out[7:10])
            if np.count_nonzero(held_usd) < len(held_usd):
                out[7:10, held_usd == 0] = [[1], [0], [0]]  # cash alone is priced exactly
            # The last share is still that of unpriced securities.
            level[carried >= MAX_UNPRICED_SHARE] = np.nan
            for place, row, coupon_pct, years in self._yields:
                if math.isfinite(level[place]):
                    level[place] = yield_level(coupon_pct, marks.mid[row], years)
                    yield_pct[place] = level[place] / 10
            np.subtract(1 - quoted, evaluated, out=carried)
            np.divide(100 * (level - self._previous), np.abs(self._previous), out=change_pct)
            # Rounded, this is the difference of the two levels as they are published.
            np.subtract(level, self._previous_published, out=change)
            if len(self._no_previous):
                out[1:3, self._no_previous] = 0
        self.high = np.fmax(self.high, level, out=high)
        self.low = np.fmin(self.low, level, out=low)
        status = map(_status, quoted.tolist(), carried.tolist())
        published = np.rint(out * self._rounding) / self._rounding + 0.0  # turns -0.0 into 0.0
        figures = published.tolist()
        heading = self._symbols, repeat(mode), repeat(self._day), repeat(seq), repeat(time)
        ticks = map(call, self._types, *heading, *figures[:7], status, *figures[7:])
        return list(compress(ticks, np.isfinite(np.add.reduce(out)).tolist()))

    def _sums(self, marks: Marks) -> Floats:
        """Per line: value, then value times yield, duration, and each of the three sources."""
        value = (marks.mid + self._accrued) * self._scale
        columns = np.empty((6, *value.shape))
        columns[0] = value
        np.multiply(self._table.figures(marks.mid), value, out=columns[1:3])
        np.multiply(_SHARES.take(marks.source, axis=1)[:, None], value, out=columns[3:])
        sums = np.empty((6, len(self.lines)))
        for settlement, places, rows, par_usd in self._blocks:
            sums[:, places] = columns[:, settlement, rows] @ par_usd
        return sums


def _status(quoted: float, carried: float) -> TickStatus:
    if quoted >= NORMAL_QUOTED_SHARE:
        return "normal"
    return "stale" if carried >= STALE_CARRIED_SHARE else "indicative"


def _blocks(lines: Sequence[Line], settlement: int, date: dt.date) -> Iterator[_Block]:
    """Rows are in order of maturity, so lines with like maturities leave out the same zeros."""
    held = {place: line.composition for place, line in enumerate(lines) if line.settle == date}
    ordered = sorted(held, key=lambda place: held[place].rows[-1:].tolist())
    for start in range(0, len(ordered), _BLOCK_LINES):
        places = ordered[start : start + _BLOCK_LINES]
        rows = np.concatenate([held[place].rows for place in places])
        first, end = (rows.min(), rows.max() + 1) if len(rows) else (0, 0)
        par_usd = np.zeros((end - first, len(places)))
        for column, place in zip(par_usd.T, places, strict=True):
            column[held[place].rows - first] = held[place].par_usd
        yield _Block(settlement, np.array(places, np.intp), slice(first, end), par_usd)
