"""How far a spread may be from the real one, in basis points of yield, 19 times in 20."""

from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.curve import par_yields
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import Family, Shape
from publisher.pricing.marks import Marks
from publisher.pricing.model import sells_20_year_bonds
from publisher.pricing.securities import Securities

SPREAD_DAYS = 60
"""The age at which a measured spread has drifted by half the variance that it ever will."""

# The error of a spread that was never measured, by years to maturity.
_YEARS = (0.1, 0.5, 1.5, 3, 5, 10, 14, 20, 25, 30)
_FITTED_BP = (2, 2.4, 1.2, 1.7, 2.8, 2.5, 2, 2, 2.2, 2.2)
_PAR_BP = (3.5, 6.5, 5.5, 4.2, 6.4, 6, 3, 3, 3.4, 3.4)
_REAL_BP = (200, 110, 44, 25, 12, 8, 25, 23, 13, 8)
_REAL_FITTED_BP = (150, 60, 20, 10, 6, 5, 6, 6, 6, 5)
_FLOATING_BP = 6.5
_FRONT_BP_PER_PCT = 1.3
"""Bills and short notes part by more when rates are high. This fades out by three years."""
_OLD_BOND_BP = (10, 14, 20), (0, 4, 7.5)
_OLD_BOND_SLOPES = (7, 10, 14, 20, 25), (0, 0.06, 0.36, 0.2, 0)
"""With no 20-year bond, old ones lie above the par curve: by those basis points, and by these
shares of its rise from 10 years to 20."""

# How far a nominal security's measured spread drifts in the end. Others' drift by all of the above.
_DRIFT_BP = (6.5, 7.5, 4, 3.4, 4, 5.4, 6.6, 5.4, 3.7, 3.7)
_DRIFT_IF_FITTED_DAILY = (1, 3), (0.8, 0.5)


class SpreadErrors(NamedTuple):
    opening_bp: Floats
    fresh_bp: Floats
    """Once it has had a price today."""
    is_local: Bools
    """Whether the error is independent of those at other maturities."""


def spread_errors(securities: Securities, opening: Marks) -> SpreadErrors:
    had_price, days = opening.priced_on > 0, np.maximum(securities.today - opening.priced_on, 1)
    # A benchmark's price fixes the curve, and says nothing of its spread once it is succeeded.
    measured = had_price & ~(days >= securities.days_off_the_run)
    unmeasured_bp, drift_bp = np.zeros((2, len(days)))
    is_local = np.zeros(len(days), bool)
    for family, rows in securities.members.items():
        shape, years = opening.curve(family).shape, securities.years[rows]
        unmeasured_bp[rows] = drift_bp[rows] = _unmeasured_bp(securities, family, shape, years)
        if family == "nominal":
            drift_bp[rows] = _drift_bp(shape, years)
            is_local[rows] = measured[rows] | (shape.fit is not None)
    share = np.where(had_price, np.sqrt(days / (days + SPREAD_DAYS)), 1)
    opening_bp = np.where(measured, drift_bp, unmeasured_bp) * share
    return SpreadErrors(opening_bp, drift_bp * np.sqrt(1 / (1 + SPREAD_DAYS)), is_local)


def _unmeasured_bp(securities: Securities, family: Family, shape: Shape, years: Floats) -> Floats:
    par = shape.par
    if family == "floating":
        return np.full(len(years), _FLOATING_BP)
    if family == "real":
        return np.interp(years, _YEARS, _REAL_FITTED_BP if shape.fit else _REAL_BP)
    error_bp = np.interp(years, _YEARS, _FITTED_BP if shape.fit else _PAR_BP)
    if par is None:
        return error_bp
    error_bp += _front_bp(par, years)
    if sells_20_year_bonds(securities.reference, securities.day):
        return np.maximum(error_bp, 3.5)
    if not shape.fit:
        ten, twenty = par_yields(par, np.array([10.0, 20.0]))
        error_bp += np.interp(years, *_OLD_BOND_BP)
        error_bp += 100 * abs(twenty - ten) * np.interp(years, *_OLD_BOND_SLOPES)
    return error_bp


def _drift_bp(shape: Shape, years: Floats) -> Floats:
    """A fitted curve that comes late moves no price that has a spread, so it is no help."""
    drift_bp, par = np.interp(years, _YEARS, _DRIFT_BP), shape.par
    if par and shape.fit and shape.fit.date == par.date:
        drift_bp *= np.interp(years, *_DRIFT_IF_FITTED_DAILY)
    return drift_bp + _front_bp(par, years) if par else drift_bp


def _front_bp(par: ParCurve, years: Floats) -> Floats:
    one_year_pct = float(np.interp(1, par.tenor_years, par.yield_pct))
    return _FRONT_BP_PER_PCT * abs(one_year_pct) * np.interp(years, (1, 3), (1, 0))
