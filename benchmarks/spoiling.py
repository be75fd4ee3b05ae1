"""One real day's input, and the ways in which it is known to go wrong."""

import datetime as dt
import random
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from publisher.bonds.arrays import Floats
from publisher.bonds.inputs import ParCurve
from publisher.bonds.reference import Reference
from publisher.book.benchmarks import benchmarks_on

Mids = dict[str, float]
README_YIELDS_PCT = {2: 4.10, 5: 4.03, 10: 4.15, 30: 4.34}


class DayInput(NamedTuple):
    """What reaches a close. `has_curve` is false while the day's curve is still to come."""

    quotes: Mids
    listed: Mids
    curve: ParCurve
    has_curve: bool


class RealDay:
    """`prices` has the real closing prices of the day, and of the days before and after it."""

    def __init__(self, reference: Reference, day: dt.date, prices: Mapping[dt.date, Mids]) -> None:
        self.reference, self.day, self._prices = reference, day, prices
        self.market, self.terms = reference.market(day), reference.terms
        self.mids = {cusip: mid for cusip, mid in prices[day].items() if cusip in self.terms.row}
        (self.curve,) = (curve for curve in reference.curves[day] if curve.kind == "nominal")
        named = benchmarks_on(reference, day)
        self.benchmarks = {
            years: cusip
            for years in (2, 3, 5, 7, 10, 20, 30)
            if (cusip := named.get(f"{years}Y")) in self.mids and self.years(cusip) > years - 1
        }

    def years(self, cusip: str) -> float:
        return float(self.market.term_years[self.terms.row[cusip]])

    def yields_pct(self, mids: Mids, day: dt.date | None = None) -> Floats:
        clean = np.array([mids.get(cusip, np.nan) for cusip in self.terms.cusip])
        return self.reference.market(day or self.day).analytics(clean).yield_pct

    def feed(self, yields_pct: Mapping[int, float] | None = None) -> DayInput:
        """The benchmarks, at their real prices but for those whose yields are given."""
        quotes = {cusip: self.mids[cusip] for cusip in self.benchmarks.values()}
        for years, pct in (yields_pct or {}).items():
            row = self.terms.row[cusip := self.benchmarks[years]]
            quotes[cusip] = float(self.market.price(np.full(len(self.terms), pct))[row])
        return DayInput(quotes, {}, self.curve, has_curve=False)

    def benchmark_yields_pct(self, days_on: int = 0) -> dict[int, float]:
        day = self.reference.calendar.add_business_days(self.day, days_on)
        yield_pct = self.yields_pct(self._prices[day], day)
        found = {n: float(yield_pct[self.terms.row[c]]) for n, c in self.benchmarks.items()}
        return {years: pct for years, pct in found.items() if np.isfinite(pct)}

    def listing(self, mids: Mids | None = None, *, has_curve: bool = False) -> DayInput:
        return DayInput({}, self.mids if mids is None else mids, self.curve, has_curve)

    def mids_of(self, days_on: int) -> Mids:
        return self._prices[self.reference.calendar.add_business_days(self.day, days_on)]

    def curve_alone(self, yield_pct: tuple[float, ...] | None = None) -> DayInput:
        yield_pct = yield_pct or self.curve.yield_pct
        tenors = self.curve.tenor_years[: len(yield_pct)]
        return DayInput({}, {}, replace(self.curve, tenor_years=tenors, yield_pct=yield_pct), True)


def _size_pct(chance: random.Random) -> float:
    return chance.choice((-1, 1)) * chance.uniform(0.02, 0.6)


def one_benchmark(day: RealDay, years: int, off_pct: float) -> DayInput:
    return day.feed({years: day.benchmark_yields_pct()[years] + off_pct})


def swapped(day: RealDay, one: int, other: int) -> DayInput:
    true_pct = day.benchmark_yields_pct()
    return day.feed({one: true_pct[other], other: true_pct[one]})


def stuck(day: RealDay, years: int) -> DayInput:
    return day.feed({n: pct for n, pct in day.benchmark_yields_pct(-1).items() if n == years})


def all_off(day: RealDay, off_pct: float) -> DayInput:
    return day.feed({years: pct + off_pct for years, pct in day.benchmark_yields_pct().items()})


def readme_yields(day: RealDay) -> DayInput:
    tenors, yields_pct = zip(*README_YIELDS_PCT.items(), strict=True)
    return day.feed({n: float(np.interp(n, tenors, yields_pct)) for n in day.benchmarks})


def late_roll(day: RealDay) -> DayInput:
    """The 30-year's price is that of the bond before it."""
    newest = day.benchmarks[30]
    bonds = (c for c in day.mids if day.terms.type[day.terms.row[c]] == "bond" and c != newest)
    true = day.feed()
    return true._replace(quotes=true.quotes | {newest: day.mids[max(bonds, key=day.years)]})


def dirty(day: RealDay) -> DayInput:
    accrued, row = np.nan_to_num(day.market.accrued), day.terms.row
    return day.listing({cusip: mid + accrued[row[cusip]] for cusip, mid in day.mids.items()})


def thirty_seconds(day: RealDay) -> DayInput:
    return day.listing({c: mid // 1 + mid % 1 * 32 // 1 / 100 for c, mid in day.mids.items()})


def on_neighbours(day: RealDay) -> DayInput:
    cusips = sorted(day.mids, key=day.terms.row.__getitem__)
    return day.listing(dict(zip(cusips[1:], map(day.mids.__getitem__, cusips), strict=False)))


def adjusted(day: RealDay) -> DayInput:
    ratio, row = np.nan_to_num(day.market.index_ratio, nan=1), day.terms.row
    return day.listing({cusip: mid * ratio[row[cusip]] for cusip, mid in day.mids.items()})


def only_notes(day: RealDay) -> DayInput:
    return day.listing({cusip: mid for cusip, mid in day.mids.items() if day.years(cusip) <= 10})


def one_price(day: RealDay, cusip: str, off_pct: float) -> DayInput:
    price = day.market.price(day.yields_pct(day.mids) + off_pct)[day.terms.row[cusip]]
    return day.listing(day.mids | {cusip: float(price)})


def one_point(day: RealDay, years: float, off_pct: float) -> DayInput:
    points = zip(day.curve.tenor_years, day.curve.yield_pct, strict=True)
    return day.curve_alone(tuple(pct + off_pct * (tenor == years) for tenor, pct in points))


def shifted_columns(day: RealDay) -> DayInput:
    return day.curve_alone(day.curve.yield_pct[1:])


class Kind(NamedTuple):
    draw: Callable[[RealDay, random.Random], DayInput]
    changes_shape: bool = True
    """False for a fault that moves all yields much alike, or that only leaves prices out."""


def _any_benchmark(day: RealDay, chance: random.Random) -> int:
    return chance.choice(sorted(day.benchmarks))


def _any_old_issue(day: RealDay, chance: random.Random) -> str:
    is_coupon = day.reference.is_of("note", "bond")
    return chance.choice([c for c in day.mids if is_coupon[day.terms.row[c]] and day.years(c) > 2])


KINDS = {
    "Feed: one benchmark is off": Kind(
        lambda d, c: one_benchmark(d, _any_benchmark(d, c), _size_pct(c))
    ),
    "Feed: two are swapped": Kind(lambda d, c: swapped(d, *c.sample(sorted(d.benchmarks), 2))),
    "Feed: one is stuck at yesterday's": Kind(lambda d, c: stuck(d, _any_benchmark(d, c))),
    "Feed: the 30-year has the old bond's price": Kind(lambda d, _: late_roll(d)),
    "Feed: all are off alike": Kind(lambda d, c: all_off(d, _size_pct(c)), False),
    "Feed: all are yesterday's": Kind(lambda d, _: d.feed(d.benchmark_yields_pct(-1)), False),
    "Feed: all are made up": Kind(lambda d, _: readme_yields(d)),
    "List: dirty prices": Kind(lambda d, _: dirty(d)),
    "List: 32nds read as decimals": Kind(lambda d, _: thirty_seconds(d)),
    "List: yesterday's, before the curve": Kind(lambda d, _: d.listing(d.mids_of(-1)), False),
    "List: the next day's, with the curve": Kind(
        lambda d, _: d.listing(d.mids_of(1), has_curve=True), False
    ),
    "List: each on its neighbour's CUSIP": Kind(lambda d, _: on_neighbours(d)),
    "List: TIPS adjusted for inflation": Kind(lambda d, _: adjusted(d)),
    "List: only up to 10 years": Kind(lambda d, _: only_notes(d), False),
    "List: one price is off": Kind(lambda d, c: one_price(d, _any_old_issue(d, c), _size_pct(c))),
    "Curve: one point is off": Kind(
        lambda d, c: one_point(d, c.choice((2, 3, 5, 7, 10, 20, 30)), _size_pct(c))
    ),
    "Curve: columns shifted by one": Kind(lambda d, _: shifted_columns(d)),
}
