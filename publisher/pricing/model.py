"""The yield that the free data alone gives each security."""

import datetime as dt

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.curve import covers, curve_yields, par_yields
from publisher.bonds.inputs import CurveKind, FittedCurve, ParCurve
from publisher.bonds.reference import Reference
from publisher.pricing.curves import TENORS, Family, Fit, Shape
from publisher.pricing.inflation import Outlook, cpi_known_through, season_pct

AGEING_YEARS = (0.35, 2.0, 1.0)
"""How long notes of up to 7 years, 10-year notes and bonds take to lose a new issue's premium."""
FRN_TAPER = 0.7
"""An FRN's margin is that of a new one times the share of two years left, to this power."""
_GRID = np.concatenate((np.array([1, 1.5, 2, 3, 4]) / 12, np.arange(1, 62) / 2))
_BREAKEVEN_YEARS = np.array([1.0, 2.0, 5.0, 10.0])


def model_yields(reference: Reference, day: dt.date, family: Family, shape: Shape) -> Floats:
    """Yields, or for FRNs margins, that hold for the rows of `family`. Zero with no curve."""
    market = reference.market(day)
    years = np.maximum(market.term_years, 1 / 365.25)
    if family == "floating":
        return shape.margin_pct * (years / 2) ** FRN_TAPER
    par, fit = shape.par, shape.fit
    if par is None:
        return np.zeros(len(years))
    if fit is None:
        yield_pct = curve_yields(market, [par])
    else:
        fitted_pct = par_yields(par, _GRID) + np.interp(_GRID, fit.tenor_years, fit.above_pct)
        fitted = ParCurve(par.kind, par.date, tuple(_GRID.tolist()), tuple(fitted_pct.tolist()))
        yield_pct = curve_yields(market, [fitted]) - _premium_pct(reference, day, fit, years)
    if family == "real":
        outlook = Outlook(reference, market.date, shape.cpi_through)
        yield_pct += outlook.above_par_pct(par, shape.nominal, years, reference.once(_seasons))
    return yield_pct


def published(reference: Reference, kind: CurveKind, date: dt.date) -> ParCurve | None:
    curves = reference.curves.get(date, ())
    return next((curve for curve in curves if curve.kind == kind and curve.tenor_years), None)


def nominal_for_breakevens(reference: Reference, date: dt.date) -> ParCurve | None:
    nominal = published(reference, "nominal", date)
    return nominal if nominal and covers(nominal, _BREAKEVEN_YEARS).all() else None


def fit_of(reference: Reference, fitted: FittedCurve) -> Fit | None:
    """None unless its day has a par curve to measure it against, and both reach 10 years."""
    par, years = published(reference, fitted.kind, fitted.date), np.array(fitted.tenor_years)
    if par is None or years[0] > 2 or years[-1] < 10 or np.diff(years).max() > 2:
        return None
    if not covers(par, years).all():
        return None
    above_pct = _par_yields(fitted) - par_yields(par, years)
    shape_only = False
    if fitted.kind == "real":
        settle = reference.calendar.next_settlement_day(par.date)
        outlook = Outlook(reference, settle, cpi_known_through(reference, par.date))
        nominal = nominal_for_breakevens(reference, par.date)
        above_pct -= outlook.above_par_pct(par, nominal, years, np.zeros(len(years)))
        if par.tenor_years[-1] > years[-1]:
            years, above_pct = np.append(years, par.tenor_years[-1]), np.append(above_pct, 0.0)
    else:
        if shape_only := sells_20_year_bonds(reference, par.date):
            # The fitted curve is too stiff for the hump that these bonds make, and misses both
            # sides of it. It is then good only for the way from 10 years to 20.
            at_10, at_20 = np.interp((10, 20), years, above_pct)
            above_pct -= np.interp(years, (7, 10, 20), (0, at_10, at_20))
            above_pct[years > 20] = 0
        years, above_pct = np.append(0.0, years), np.append(0.0, above_pct)
    return Fit(par.date, tuple(years.tolist()), tuple(above_pct.round(5).tolist()), shape_only)


def _par_yields(fitted: FittedCurve) -> Floats:
    years = np.arange(1, 2 * fitted.tenor_years[-1] + 1) / 2
    discount = np.exp(-years * np.interp(years, fitted.tenor_years, fitted.zero_pct) / 100)
    par_pct: Floats = np.interp(fitted.tenor_years, years, 200 * (1 - discount) / discount.cumsum())
    return par_pct


def _premium_pct(reference: Reference, day: dt.date, fit: Fit, years: Floats) -> Floats:
    """How far under the fitted curve each security lies: a new one is on the par curve."""
    tenors = np.append(0.0, TENORS)
    when_new_pct = np.interp(years, tenors, np.interp(tenors, fit.tenor_years, fit.above_pct))
    age_days = (np.datetime64(day) - reference.terms.auction_date).astype(np.float64)
    left = np.exp(-np.maximum(age_days, 0) / reference.once(_ageing_days))
    premium_pct: Floats = when_new_pct * left
    return premium_pct


def _ageing_days(reference: Reference) -> Floats:
    """Bills stay on the par curve."""
    terms = reference.terms
    life_years = (terms.maturity - terms.auction_date).astype(np.float64) / 365.25
    years = np.take(AGEING_YEARS, np.searchsorted((8, 12), life_years))
    return np.where(terms.is_bill, np.inf, 365.25 * years)


def _seasons(reference: Reference) -> Floats:
    return season_pct(reference.terms.maturity)


def sells_20_year_bonds(reference: Reference, day: dt.date) -> bool:
    sold = reference.first_auctions("20-Year").values()
    return any(0 <= (day - date).days < 366 for date in sold)
