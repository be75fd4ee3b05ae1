"""A made-up market with a security at every maturity, and the estimator driven by hand."""

import numpy as np

from publisher.bonds.calendar import add_months
from publisher.bonds.inputs import ClosingPrice, FittedCurve, Inputs, ParCurve
from publisher.bonds.reference import Reference
from publisher.pricing.belief import BeliefLimits
from publisher.pricing.estimator import Estimator
from publisher.pricing.released import read_marks
from tests.support.books import CALENDAR, day, sale

DAYS = CALENDAR.business_days(day("2023-02-13"), day("2024-03-29"))
TENORS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30)
SLOPED = (3.0, 3.1, 3.2, 3.4, 3.5, 3.7, 3.85, 4.0, 4.5, 4.4)
SEVEN = (2, 3, 5, 7, 10, 20, 30)


def benchmark(years, issued="2023-01-31", name=None):
    maturity = add_months(day(issued), 12 * years)
    kind = "bond" if years > 10 else "note"
    return sale(name or f"{years}Y", 4.0, issued, maturity, type=kind, term=f"{years}-Year")


def old(years):
    maturity = add_months(day("2023-02-15"), round(12 * years))
    return sale(f"OLD{years}", 4.0, "2015-02-15", maturity, type="bond", term="40-Year")


BENCHMARKS = [benchmark(years) for years in SEVEN]
OLD = [old(years) for years in (1.5, 2.5, 4, 5.5, 6, 6.5, 8, 9, 12, 15, 18, 23, 26, 28)]
NO_20_YEAR = [each for each in (*BENCHMARKS, *OLD) if each.cusip != "20Y"]


def par(date, shift_pct=0.0, without=(), kind="nominal"):
    shift_pct += date.toordinal() % 5 * 1e-7  # or it would be a copy of the day before's
    points = [(t, y + shift_pct) for t, y in zip(TENORS, SLOPED, strict=True) if t not in without]
    return ParCurve(kind, date, *zip(*points, strict=True))


def fitted(date, zero_pct=4.3):
    years = tuple(map(float, range(1, 31)))
    return FittedCurve("nominal", date, years, (zero_pct,) * len(years))


class Market:
    """Marks pass from close to close as documents, as they do through a ledger."""

    def __init__(self, tranches=(*BENCHMARKS, *OLD), **inputs):
        self.reference = Reference(Inputs(tranches=list(tranches), **inputs), CALENDAR)
        self.terms = self.reference.terms
        self.last = None

    def prices(self, date, yields_pct):
        yield_pct = np.array([yields_pct.get(cusip, np.nan) for cusip in self.terms.cusip])
        clean = self.reference.market(date).price(yield_pct)
        return {cusip: float(clean[self.terms.row[cusip]]) for cusip in yields_pct}

    def close(self, date, yields_pct=None):
        """Each security's yield at a close where those given are priced."""
        estimator = Estimator(self.reference, date, BeliefLimits())
        real = self.prices(date, yields_pct or {})
        prices = [ClosingPrice(date, cusip, price, price) for cusip, price in real.items()]
        marks = estimator.close(estimator.open(self.last), prices)
        self.last = read_marks(marks.document, self.terms)
        return self.column("yield_pct")

    def column(self, name):
        return dict(zip(self.terms.cusip, getattr(self.last, name).tolist(), strict=True))


def benchmarks_at(yields_pct, shift_pct=0.0):
    return {f"{years}Y": yields_pct[f"{years}Y"] + shift_pct for years in SEVEN}


def largest_change_bp(before, after):
    return 100 * np.nanmax([abs(after[cusip] - before[cusip]) for cusip in before])
