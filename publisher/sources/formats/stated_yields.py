"""A price list's own yields, against which its prices can be checked."""

import contextlib
import datetime as dt
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.errors import InputError
from publisher.sources.formats.clues import clues_of
from publisher.sources.formats.tidy import days_of
from publisher.sources.matching.known import Known
from publisher.sources.matching.matcher import Clues
from publisher.sources.matching.street_yields import StreetYields
from publisher.sources.tables import cells
from publisher.sources.tables.table import Table

_MOST_DAYS = 5
_SHORTEST = dt.timedelta(days=20)
_LONG = dt.timedelta(days=3 * 365)
"""No note so long has yielded under 0.1%."""
_SETTLEMENT_DOUBT_DAYS = 4
_OFF_CURVE_PCT = 0.1
_LAST_PERIOD_DAYS = 185
_LAST_PERIOD_DOUBT_PCT = 0.06
"""Some compound the yield in a bond's last coupon period, and some do not."""


class StatedYields:
    """Those of the table's notes, bonds and TIPS, on its first few days.

    With `from_curve`, the yields of that day's par curve stand in for the file's.
    """

    def __init__(self, table: Table, known: Known, *, from_curve: bool = False) -> None:
        stated = _curve_yields(table, known) if from_curve else table.read("yield", _percent)
        by_day: defaultdict[dt.date, list[tuple[int, dt.date, float]]] = defaultdict(list)
        for row, clue in enumerate(_with_terms(table, known) if any(stated) else ()):
            (maturity, coupon_pct), day = clue.terms, clue.day
            if stated[row] is None or clue.family in ("bill", "frn") or not coupon_pct:
                continue
            if day and maturity and maturity > day + _SHORTEST:
                by_day[day].append((row, maturity, coupon_pct))
        days = list(by_day.items())[:_MOST_DAYS]
        is_long = any(bond[1] > day + _LONG for day, bonds in days for bond in bonds)
        if is_long and all(abs(value or 0) < 0.1 for value in stated):  # research files' fractions
            stated = [value and 100 * value for value in stated]
        self._days = [
            ([bond[0] for bond in bonds], StreetYields([bond[1:] for bond in bonds], day))
            for day, bonds in days
        ]
        self.rows = [row for rows, _ in self._days for row in rows]
        self._yield_pct = np.array([stated[row] for row in self.rows], dtype=np.float64)
        self.tolerance_pct = np.array(
            [
                _tolerance_pct(stated[row] or 0, coupon_pct, (maturity - day).days)
                + _OFF_CURVE_PCT * from_curve
                for day, bonds in days
                for row, maturity, coupon_pct in bonds
            ]
        )

    def misses(self, sides: Sequence[Sequence[float | None]]) -> Floats:
        """For each of `rows`, how far the yield of its nearest side is from the stated one."""
        nearest = np.full(len(self.rows), np.nan)
        for side in sides if self.rows else ():
            found = [yields.of([side[row] for row in rows]) for rows, yields in self._days]
            nearest = np.fmin(nearest, abs(np.concatenate(found) - self._yield_pct))
        return nearest


def _tolerance_pct(yield_pct: float, coupon_pct: float, days_left: int) -> float:
    """What rounding, and not knowing the day of settlement, can account for."""
    rounding = 0.006 if yield_pct == round(yield_pct, 2) else 0.0015
    settlement = abs(yield_pct - coupon_pct) * _SETTLEMENT_DOUBT_DAYS / days_left
    return rounding + settlement + _LAST_PERIOD_DOUBT_PCT * (days_left < _LAST_PERIOD_DAYS)


def _curve_yields(table: Table, known: Known) -> list[float | None]:
    days = days_of(table)
    curves = {c.date: c for c in known.curves(min(days), max(days)) if c.kind == "nominal"}

    def yield_pct(clue: Clues, day: dt.date) -> float | None:
        if not ((maturity := clue.terms[0]) and day in curves) or clue.family == "tips":
            return None
        years = (maturity - day).days / 365.25
        return float(np.interp(years, curves[day].tenor_years, curves[day].yield_pct))

    return list(map(yield_pct, _with_terms(table, known), days))


def _percent(text: str) -> float | None:
    with contextlib.suppress(ValueError):
        return cells.percent(text)
    return None


def _with_terms(table: Table, known: Known) -> list[Clues]:
    """Each row's clues, with the terms of its CUSIP where the file gives none."""
    days = days_of(table)
    try:
        rows = clues_of(table, days, [None] * len(table))
    except InputError:  # maturities that read both ways
        rows = list(map(Clues, days, table.texts("cusip")))
    if all(None not in row.terms for row in rows):
        return rows
    securities = known.securities(days)
    found = (securities.by_cusip.get(match.cusip or "") for match in securities.match(rows))
    return [
        row._replace(maturity=terms.maturity, coupon_pct=terms.coupon_pct) if terms else row
        for row, terms in zip(rows, found, strict=True)
    ]
