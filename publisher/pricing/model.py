"""The yield that the free data alone gives each security."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.curve import covers, curve_yields, par_yields
from publisher.bonds.inputs import CurveKind, FittedCurve, ParCurve
from publisher.bonds.reference import Reference
from publisher.pricing.curves import TENORS, Family, Fit, Shape
from publisher.pricing.inflation import Outlook, cpi_known_through, season_pct
from publisher.pricing.securities import Securities

AGEING_YEARS = (0.3, 2.0, 0.8)
"""How long notes of up to 7 years, 10-year notes and bonds take to lose a benchmark's premium."""
FRN_TAPER = 0.7
"""An FRN's margin is that of a new one times the share of two years left, to this power."""
_GRID = np.concatenate((np.array([1, 1.5, 2, 3, 4]) / 12, np.arange(1, 62) / 2))
_BREAKEVEN_YEARS = np.array([1.0, 2.0, 5.0, 10.0])


def model_yields(securities: Securities, shapes: Mapping[Family, Shape]) -> Floats:
    """Yields, or for FRNs margins, for the families that have `shapes`. Zero with no curve."""
    reference, market = securities.reference, securities.market
    years = np.maximum(market.term_years, 1 / 365.25)
    curves = [_with_fit(shape.par, shape.fit) for shape in shapes.values() if shape.par]
    on_curves_pct = curve_yields(market, curves) if curves else np.zeros(len(years))
    model_pct = np.zeros(len(years))
    for family, shape in shapes.items():
        rows = securities.members[family]
        if family == "floating":
            model_pct[rows] = shape.margin_pct * (years[rows] / 2) ** FRN_TAPER
        elif shape.par:
            model_pct[rows] = on_curves_pct[rows]
            if shape.fit:
                model_pct[rows] -= _premium_pct(securities, shape.fit, years)[rows]
            if family == "real":
                outlook = Outlook(reference, market.date, shape.cpi_through)
                season = reference.once(_seasons)[rows]
                model_pct[rows] += outlook.above_par_pct(
                    shape.par, shape.nominal, years[rows], season
                )
    return model_pct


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


def _with_fit(par: ParCurve, fit: Fit | None) -> ParCurve:
    if fit is None:
        return par
    fitted_pct = par_yields(par, _GRID) + np.interp(_GRID, fit.tenor_years, fit.above_pct)
    return ParCurve(par.kind, par.date, tuple(_GRID.tolist()), tuple(fitted_pct.tolist()))


def _par_yields(fitted: FittedCurve) -> Floats:
    years = np.arange(1, 2 * fitted.tenor_years[-1] + 1) / 2
    discount = np.exp(-years * np.interp(years, fitted.tenor_years, fitted.zero_pct) / 100)
    par_pct: Floats = np.interp(fitted.tenor_years, years, 200 * (1 - discount) / discount.cumsum())
    return par_pct


def _premium_pct(securities: Securities, fit: Fit, years: Floats) -> Floats:
    """How far under the fitted curve each security lies: a benchmark is on the par curve."""
    reference, tenors = securities.reference, np.append(0.0, TENORS)
    when_new_pct = np.interp(years, tenors, np.interp(tenors, fit.tenor_years, fit.above_pct))
    age_days = np.fmin(securities.days_off_the_run, np.maximum(securities.days_since_sold, 0))
    premium_pct: Floats = when_new_pct * np.exp(-age_days / reference.once(_ageing_days))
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
