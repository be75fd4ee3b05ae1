"""Hides real prices from the estimator, and compares what it gives with them."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.bonds.reference import Reference
from publisher.book.benchmarks import benchmarks_on
from publisher.indices.catalog import built_in
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.rebalance import select
from publisher.pricing.belief import BeliefLimits
from publisher.pricing.estimator import Estimator
from publisher.pricing.marks import UNPRICED, Marks
from publisher.sources.files import read_file

NOMINAL_BANDS = ("ICE-SHORT", "ICE-1-3", "ICE-3-7", "ICE-7-10", "ICE-10-20", "ICE-20PLUS")
NOMINAL = (*NOMINAL_BANDS, "ICE-CORE", "AXTWEN")
INDICES = (*NOMINAL, "ICE-TIPS", "ICE-TIPS-0-5", "ICE-FRN")
FREE_FILES = (
    "published/par-curve-fred.csv",
    "history/real-curve-fred.csv",
    "history/ref-cpi-1998-2026.csv",
    "history/fed-nominal-curve.csv.gz",
    "history/fed-tips-curve.csv.gz",
)
SAMPLES = {
    "2010-2012": ("history/securities-2010-2016.csv", "history/prices-2010-2012.csv.gz"),
    "2015-2016": ("history/securities-2010-2016.csv", "history/prices-2015-2016.csv.gz"),
    "2023-2024": (
        "tidy/securities.csv",
        "tidy/prices-2023-month-ends.csv",
        "published/fedinvest-2023-04-11.csv",
        "published/fedinvest-2024-05-31.html",
    ),
}
_UNDATED = {"published/fedinvest-2023-04-11.csv": dt.date(2023, 4, 11)}
_DEFINITIONS = {definition.symbol: definition for definition in built_in()}
_SEVEN = ("2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")

Shown = Callable[[Reference, dt.date, list[ClosingPrice]], list[ClosingPrice]]
"""Chooses which of a day's real prices the estimator may see."""


def no_prices(reference: Reference, day: dt.date, prices: list[ClosingPrice]) -> list[ClosingPrice]:
    return []


def benchmarks(
    reference: Reference, day: dt.date, prices: list[ClosingPrice]
) -> list[ClosingPrice]:
    cusips = set(map(benchmarks_on(reference, day).get, _SEVEN))
    return [price for price in prices if price.cusip in cusips]


def month_ends(
    reference: Reference, day: dt.date, prices: list[ClosingPrice], between: Shown = no_prices
) -> list[ClosingPrice]:
    is_month_end = day == reference.calendar.last_business_day(day)
    return prices if is_month_end else between(reference, day, prices)


def read(folder: Path, names: Iterable[str]) -> Inputs:
    together = Inputs()
    for name in names:
        inputs = read_file(folder / name, _UNDATED.get(name)).inputs
        for field in Inputs.__struct_fields__:
            getattr(together, field).extend(getattr(inputs, field))
    return together


class Day(NamedTuple):
    """Arrays have a row per security, and are NaN where there is no real price."""

    marks: Marks
    years: Floats
    miss_bp: Floats
    """The real yield less the marks'."""
    real_value: Floats
    excess_value: Floats
    """The marks' value per 100 less the real one."""


class IndexDay(NamedTuple):
    miss_bp: float
    """The holdings' value on the marks above that at real prices."""
    error_bp: float
    drift_bp: float
    """What that has added to the index's return since the day before."""


class Trial:
    """One sample of real prices, evaluated again day by day with only some of them shown.

    `every` passes over days, for speed: their curves are left out too. Month-ends always stay.
    With `weekly_fits`, each week's fitted curves arrive on the next Tuesday, as they really do.
    """

    def __init__(
        self,
        free: Inputs,
        sample: Inputs,
        shown: Shown = no_prices,
        *,
        fitted: bool = True,
        weekly_fits: bool = False,
        first: dt.date = dt.date.min,
        last: dt.date = dt.date.max,
        curves_until: dt.date = dt.date.max,
        every: int = 1,
    ) -> None:
        calendar, prices = Calendar(), defaultdict(list)
        for price in sample.prices:
            if first <= price.date <= last and calendar.is_business_day(price.date):
                prices[price.date].append(price)
        first, last = min(prices), max(prices)
        days = calendar.business_days(first, last)
        days = sorted(
            {*days[::every], *(d for d in days if d == calendar.last_business_day(d)), last}
        )
        published = {day for day in days if day <= curves_until}
        recent, ahead = first - dt.timedelta(140), last + dt.timedelta(45)
        cusips = {
            t.cusip for t in sample.tranches if t.maturity >= recent and t.issue_date <= ahead
        }
        inputs = Inputs(
            tranches=[tranche for tranche in sample.tranches if tranche.cusip in cusips],
            reference_cpi=free.reference_cpi,
            curves=[c for c in free.curves if c.date in published],
            fitted_curves=[c for c in free.fitted_curves if fitted and c.date in published],
        )
        self.reference = reference = Reference(inputs, calendar)
        self.days: list[Day] = []
        marks, all_fits = None, reference.fitted_curves
        for day in days:
            if weekly_fits:
                friday = max(day - dt.timedelta((day.weekday() - 1) % 7 + 4), first)
                reference.fitted_curves = {d: fits for d, fits in all_fits.items() if d <= friday}
            estimator = Estimator(reference, day, BeliefLimits())
            marks = estimator.close(estimator.open(marks), shown(reference, day, prices[day]))
            if prices[day]:
                self.days.append(self._compare(marks, prices[day]))

    def misses_bp(self, types: Sequence[str], low_years: float, high_years: float = 40) -> Floats:
        member: Bools = np.isin(self.reference.terms.type, types)
        misses = np.concatenate(
            [d.miss_bp[member & (d.years > low_years) & (d.years <= high_years)] for d in self.days]
        )
        known: Floats = misses[np.isfinite(misses)]
        return known

    def index_days(self, symbol: str) -> list[IndexDay]:
        """The index on the composition that its rules give at each month's last day."""
        definition = _DEFINITIONS[symbol]
        found, held, before_bp = [], None, 0.0
        for day in self.days:
            date = day.marks.date
            if held is not None and (figures := _valued(day, held)):
                found.append(IndexDay(*figures, figures[0] - before_bp))
                before_bp = figures[0]
            if held is None or date == self.reference.calendar.last_business_day(date):
                try:
                    held = select(definition, self.reference, date, day.marks.mid)
                except IndexStopped:
                    continue
                before_bp = (_valued(day, held) or (0.0,))[0]
        return found

    def drift_bp(self, symbol: str) -> float:
        """What evaluation has added to the index's return, from the first day to the last."""
        return sum(day.drift_bp for day in self.index_days(symbol))

    @property
    def years(self) -> float:
        return (self.days[-1].marks.date - self.days[0].marks.date).days / 365.25

    def _compare(self, marks: Marks, prices: list[ClosingPrice]) -> Day:
        market = self.reference.market(marks.date)
        mids = {price.cusip: (price.bid + price.ask) / 2 for price in prices}
        real = np.array([mids.get(cusip, np.nan) for cusip in market.terms.cusip])
        real[~market.alive] = np.nan
        yield_pct = marks.yield_pct + np.where(market.terms.is_frn, market.index_rate_pct, 0)
        return Day(
            marks,
            market.term_years,
            100 * (market.analytics(real).yield_pct - yield_pct),
            (real + market.accrued) * market.index_ratio,
            (marks.mid - real) * market.index_ratio,
        )


def _valued(day: Day, held: Composition) -> tuple[float, float] | None:
    """None where the index would have no close, as it holds something that never had a mark."""
    priced = np.isfinite(day.real_value[held.rows])
    if not priced.any() or (day.marks.source[held.rows[priced]] == UNPRICED).any():
        return None
    rows, par_usd = held.rows[priced], held.par_usd[priced]
    value_usd = par_usd * day.real_value[rows]
    miss_bp = 1e4 * (par_usd @ day.excess_value[rows]) / value_usd.sum()
    return float(miss_bp), float(day.marks.errors.of(rows, value_usd) / value_usd.sum())


class Coverage(NamedTuple):
    share: float
    """Of the index-days on which `error_bp` was at least the real error."""
    ratio: float
    """The mean `error_bp` over the mean real error."""


def coverage(days: Sequence[IndexDay], scale: float = 1.0) -> Coverage:
    """Days that were priced in full do not count."""
    miss_bp, error_bp, _ = np.abs([day for day in days if day.error_bp]).T
    return Coverage(
        float(np.mean(miss_bp <= scale * error_bp)), float(scale * error_bp.sum() / miss_bp.sum())
    )
