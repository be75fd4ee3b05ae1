"""The sums behind a tick, for every line at once: one matrix product per settlement date."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.reference import Reference
from publisher.bonds.yield_table import YieldTable
from publisher.engine.lines import Line
from publisher.indices.definition import price_settlement_date
from publisher.pricing.marks import EVALUATED, QUOTED, UNPRICED, Marks

_BLOCK_LINES = 256


class Held(NamedTuple):
    """Each line's securities at mids: dollars, and figures times the value that weights them."""

    value_usd: Floats
    quoted_usd: Floats
    evaluated_usd: Floats
    unpriced_usd: Floats
    value_x_yield: Floats
    value_x_duration: Floats


class _Block(NamedTuple):
    """Some lines that settle alike, over the stretch of rows in which they hold anything."""

    settlement: int
    places: Ints
    rows: slice
    par_usd: Floats


class TickSums:
    """Arrays here have a row for each of the lines' settlement dates, and a column per security."""

    def __init__(self, reference: Reference, day: dt.date, lines: Sequence[Line]) -> None:
        dates = list(dict.fromkeys([reference.market(day).date, *(line.settle for line in lines)]))
        accrued_to = [reference.settlement(date) for date in dates]
        solved_for = [price_settlement_date(day, date, reference.calendar) for date in dates]
        self.yields = YieldTable([reference.settlement(date) for date in solved_for])
        # No line holds a security with a missing input, and its NaN must not reach their sums.
        self._accrued = np.nan_to_num([each.accrued for each in accrued_to])
        self._usd_per_point = np.nan_to_num([s.index_ratio * s.alive / 100 for s in accrued_to])
        self._line_count = len(lines)
        self._apart = [
            (place, own, TickSums(own.reference, day, [line._replace(universe=None)]))
            for place, line in enumerate(lines)
            if (own := line.universe)
        ]
        self._blocks = [
            block for number, date in enumerate(dates) for block in _blocks(lines, number, date)
        ]

    def at(self, marks: Marks) -> tuple[Held, Floats]:
        """Also each line's value times its error in basis points."""
        # One mark that is not a number must stop only the lines that hold it.
        is_missing = ~np.isfinite(marks.mid)
        mid = np.where(is_missing, 100.0, marks.mid)
        value = (mid + self._accrued) * self._usd_per_point
        yield_pct, modified_duration = self.yields.figures(mid)
        per_par = Held(
            value_usd=value,
            quoted_usd=value * (marks.source == QUOTED),
            evaluated_usd=value * (marks.source == EVALUATED),
            unpriced_usd=value * ((marks.source == UNPRICED) | is_missing),
            value_x_yield=value * yield_pct,
            value_x_duration=value * modified_duration,
        )
        figures, sums = np.array(per_par), np.empty((len(per_par), self._line_count))
        value_x_error = np.empty(self._line_count)
        for settlement, places, rows, par_usd in self._blocks:
            sums[:, places] = figures[:, settlement, rows] @ par_usd
            value_x_error[places] = marks.errors.of(rows, par_usd * value[settlement, rows, None])
        for place, universe, apart in self._apart:
            sums[:, [place]], value_x_error[[place]] = apart.at(universe.marks(marks))
        return Held(*sums), value_x_error


def _blocks(lines: Sequence[Line], settlement: int, date: dt.date) -> Iterator[_Block]:
    """Rows are in order of maturity, so lines with like maturities leave out the same zeros."""
    held = {
        place: line.composition
        for place, line in enumerate(lines)
        if line.settle == date and not line.universe
    }
    ordered = sorted(held, key=lambda place: held[place].rows[-1:].tolist())
    for start in range(0, len(ordered), _BLOCK_LINES):
        places = ordered[start : start + _BLOCK_LINES]
        rows = np.concatenate([held[place].rows for place in places])
        first, end = (rows.min(), rows.max() + 1) if len(rows) else (0, 0)
        par_usd = np.zeros((end - first, len(places)))
        for column, place in zip(par_usd.T, places, strict=True):
            column[held[place].rows - first] = held[place].par_usd
        yield _Block(settlement, np.array(places, np.intp), slice(first, end), par_usd)
