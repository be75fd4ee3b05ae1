"""How far a yield that was not quoted may be from the real one, 19 times in 20.

The figures are basis points of yield. They are set so that the value-weighted mean of the
securities' errors covers an index's, which `benchmarks/curve_error.py` measures. Errors that build
up grow as the square root of time.
"""

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import par_yields
from publisher.pricing.curves import Curve, Family, Shape
from publisher.pricing.model import sells_20_year_bonds
from publisher.pricing.securities import Securities

DAILY_MOVE_BP = {"nominal": 12.0, "real": 12.0, "floating": 1.0}
PUBLISHED_BP = 1.5
"""A published curve is rounded, and taken at another time than the close."""
DAILY_TWIST_BP = 3.0
"""A day's change against a quote whose maturity is e times as long, or as short."""
TWIST_PER_MOVE = 0.3
"""The further change against it, as a share of the move that the quotes show."""
DAILY_BEND_BP = 0.6
"""A day's change in the curve's shape between quotes."""
SPREAD_DAYS = 60
"""The age at which a spread has half the variance of one that was never measured."""

# The doubt in a spread that was never measured, by years to maturity.
_YEARS = (0.1, 0.5, 1.5, 3, 5, 10, 14, 20, 25, 30)
_FITTED_BP = (1, 1.5, 0.7, 1.5, 2.8, 2.2, 1.5, 1.5, 1.8, 1.8)
_PAR_BP = (1.5, 4.5, 5.5, 4, 6.2, 6, 3, 3, 3, 3)
_REAL_BP = (200, 110, 44, 25, 12, 8, 25, 23, 13, 8)
_REAL_FITTED_BP = (150, 60, 20, 10, 6, 5, 6, 6, 6, 5)
_FLOATING_BP = 6.0
_FRONT_BP_PER_PCT = 1.3
"""Bills and short notes part by more when rates are high. This fades out by three years."""
_UNSEEN_BOW = ((7, 10, 14, 20, 30), (0, 0.06, 0.36, 0.28, 0.08))
"""With no 20-year bond, old bonds lie above the par curve by this share of its 10 to 20 slope."""


def carried_bp(securities: Securities, family: Family, curve: Curve) -> float:
    """The market may have done anything since the family's last evidence."""
    return DAILY_MOVE_BP[family] * float(_root_days(securities.today - max(curve.shift.seen)))


def curve_bp(
    securities: Securities, curve: Curve, witnesses: Ints, move_pct: Floats, published: Bools
) -> Floats:
    """The doubt in today's curve, which was `curve` until the evidence moved it by `move_pct`."""
    if published.all() or not len(witnesses):
        return np.full(len(published), PUBLISHED_BP)
    place, known = securities.log_years, securities.log_years[witnesses]
    after = known.searchsorted(place)
    below = place - np.concatenate(([-1e9], known))[after]
    above = np.concatenate((known, [1e9]))[after] - place
    distance = below * above / (below + above)

    shift, par = curve.shift, curve.shape.par
    unseen = _root_days(securities.today - np.array(shift.seen))
    twist_bp = DAILY_TWIST_BP * np.interp(securities.years, shift.years, unseen)
    twist_bp += TWIST_PER_MOVE * 100 * np.abs(move_pct) * any(shift.seen)
    shape_age_days = securities.today - par.date.toordinal() if par else 0
    bend_bp = DAILY_BEND_BP * _root_days(shape_age_days) * np.minimum(10 * distance, 1)
    return np.where(published, PUBLISHED_BP, np.hypot(twist_bp * distance, bend_bp + 1))


def spread_bp(securities: Securities, family: Family, shape: Shape, priced_on: Ints) -> Floats:
    days = np.maximum(securities.today - priced_on, 1)
    doubt_bp: Floats = securities.once(_unmeasured_bp, family, shape)
    return doubt_bp * np.sqrt(days / (days + SPREAD_DAYS))


def _unmeasured_bp(securities: Securities, family: Family, shape: Shape) -> Floats:
    years, par = securities.years, shape.par
    if family == "floating":
        return np.full(len(years), _FLOATING_BP)
    if family == "real":
        return np.interp(years, _YEARS, _REAL_FITTED_BP if shape.fit else _REAL_BP)
    if par is None:
        return 3 * np.interp(years, _YEARS, _PAR_BP)
    one, ten, twenty = par_yields(par, np.array([1.0, 10.0, 20.0]))
    doubt_bp = np.interp(years, _YEARS, _FITTED_BP if shape.fit else _PAR_BP)
    doubt_bp += _FRONT_BP_PER_PCT * abs(one) * np.interp(years, (1, 3), (1, 0))
    if sells_20_year_bonds(securities.reference, securities.day):
        return np.maximum(doubt_bp, 3.5)
    if not shape.fit:
        doubt_bp += 100 * abs(twenty - ten) * np.interp(years, *_UNSEEN_BOW)
    return doubt_bp


def _root_days(days: Ints | int) -> Floats:
    """Of trading days: at least one, and with no evidence at all as many as in two years."""
    root: Floats = np.sqrt(np.minimum(np.maximum(days * 5 / 7, 1), 500))
    return root
