"""A small market, and QuantLib's view of its curve and bonds."""

import datetime as dt

import numpy as np
import QuantLib as ql

from publisher.bonds.inputs import ParCurve
from tests.support.books import day, sale

TENORS = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0, 30.0)
INVERTED_PCT = (4.88, 5.17, 5.02, 4.81, 4.51, 4.18, 4.07, 3.92, 4.10, 3.93)
STEEP_PCT = (0.15, 0.17, 0.26, 0.58, 0.98, 1.95, 2.71, 3.42, 4.33, 4.58)

NOTES = [
    sale("N25", 1.5, "2020-08-17", "2025-08-15", 40, dated_date="2020-08-15"),
    sale("N29", 2.625, "2019-02-15", "2029-02-15", 30),
    sale("B39", 4.5, "2009-08-17", "2039-08-15", 20, type="bond", dated_date="2009-08-15"),
    sale("B52", 2.25, "2022-02-15", "2052-02-15", 25, type="bond"),
]


def par_curve(date, yields_pct, kind="nominal"):
    return ParCurve(kind, day(date), TENORS, tuple(yields_pct))


def ql_date(date):
    return ql.Date(date.day, date.month, date.year)


def _schedule(start, end):
    half_year, rule = ql.Period(ql.Semiannual), ql.DateGeneration.Backward
    plain = ql.Unadjusted
    return ql.Schedule(start, end, half_year, ql.NullCalendar(), plain, plain, rule, False)


class QuantLibMarket:
    """Bootstraps a par bond for each half-year, on yields that are straight between the tenors."""

    basis = ql.Thirty360(ql.Thirty360.BondBasis)

    def __init__(self, settle: dt.date, tenors, yields_pct):
        self.today = ql.Settings.instance().evaluationDate = ql_date(settle)
        helpers = [
            ql.FixedRateBondHelper(
                ql.QuoteHandle(ql.SimpleQuote(100)),
                0,
                100,
                _schedule(self.today, self.today + ql.Period(6 * n, ql.Months)),
                [float(np.interp(n / 2, tenors, yields_pct)) / 100],
                self.basis,
                ql.Unadjusted,
            )
            for n in range(1, 62)
        ]
        self.curve = ql.PiecewiseLinearZero(
            self.today, helpers, ql.ActualActual(ql.ActualActual.ISDA)
        )

    def bond(self, tranche):
        schedule = _schedule(ql_date(tranche.dated_date), ql_date(tranche.maturity))
        accrual = ql.ActualActual(ql.ActualActual.Bond, schedule)
        coupons = [tranche.coupon_pct / 100]
        return ql.FixedRateBond(0, 100, schedule, coupons, accrual, ql.Unadjusted)

    def dirty(self, tranche, spread, bumps=None):
        """At a half-yearly spread, and with continuous zero rates bumped at these tenors."""
        quote = ql.QuoteHandle(ql.SimpleQuote(spread))
        base = ql.YieldTermStructureHandle(self.curve)
        curve = ql.ZeroSpreadedTermStructure(base, quote, ql.Compounded, ql.Semiannual)
        if bumps:
            curve = ql.SpreadedLinearZeroInterpolatedTermStructure(
                ql.YieldTermStructureHandle(curve),
                [ql.QuoteHandle(ql.SimpleQuote(bump)) for bump in bumps.values()],
                [self.today + ql.Period(round(12 * years), ql.Months) for years in bumps],
            )
        bond = self.bond(tranche)
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
        return bond.dirtyPrice()

    def clean(self, tranche, spread=0.0):
        return self.dirty(tranche, spread) - self.bond(tranche).accruedAmount()

    def spread(self, tranche, clean):
        def gap(spread):
            return self.clean(tranche, spread) - clean

        return ql.Brent().solve(gap, 1e-12, 0.0, 0.001)

    def key_rate_durations(self, tranche, spread, keys):
        def bumped(key, size):
            return self.dirty(tranche, spread, {years: size * (years == key) for years in keys})

        value = self.dirty(tranche, spread)
        return np.array([(bumped(key, -1e-4) - bumped(key, 1e-4)) / 2e-4 / value for key in keys])
