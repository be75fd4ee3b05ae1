"""How far a yield that was not quoted may be from the real one, 19 times in 20.

The figures are basis points of yield. They are set so that the value-weighted mean of the
securities' errors covers an index's, which `benchmarks/curve_error.py` measures. Errors that build
up grow as the square root of time.
"""

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import par_yields
from publisher.pricing.curves import Family, Shape, Shift
from publisher.pricing.marks import Marks
from publisher.pricing.model import sells_20_year_bonds
from publisher.pricing.securities import Securities

DAILY_MOVE_BP = {"nominal": 12.0, "real": 12.0, "floating": 1.0}
PUBLISHED_BP = 1.5
"""A published curve is rounded, and taken at another time than the close."""
QUOTE_BP = 1.0
"""Even the quote next to a security has noise of its own."""
DAILY_SLOPE_BP = 3.5
"""A day's change against a quote whose maturity is e times as long, or as short."""
SLOPE_PER_MOVE = 0.3
"""The further change against it, as a share of the move that the quotes show."""
DAILY_SHAPE_BP, FAR = 1.1, 0.22
"""A day's change in the curve's shape at that distance from the quotes or more, and less nearer."""
SPREAD_DAYS = 60
"""The age at which a spread has half the variance of one that was never measured."""
REDEEMED_BP = 5.0
"""Of value, for a security taken at 100 because it is redeemed before a trade would settle."""

# The error of a spread that was never measured, by years to maturity.
_YEARS = (0.1, 0.5, 1.5, 3, 5, 10, 14, 20, 25, 30)
_FITTED_BP = (1, 1.5, 0.7, 1.5, 2.8, 2.2, 1.5, 1.5, 1.8, 1.8)
_PAR_BP = (3, 6, 5.5, 4, 6.2, 6, 3, 3, 3, 3)
_REAL_BP = (200, 110, 44, 25, 12, 8, 25, 23, 13, 8)
_REAL_FITTED_BP = (150, 60, 20, 10, 6, 5, 6, 6, 6, 5)
_FLOATING_BP = 6.5
_FRONT_BP_PER_PCT = 1.3
"""Bills and short notes part by more when rates are high. This fades out by three years."""
_OLD_BOND_BP = (10, 14, 20), (0, 4, 7.5)
_OLD_BOND_SLOPES = (7, 10, 14, 20, 25), (0, 0.06, 0.36, 0.2, 0)
"""With no 20-year bond, old ones lie above the par curve: by those basis points, and by these
shares of its rise from 10 years to 20."""
_FRONT_PACE = (0.3, 2), (0.4, 1.25)
"""How many times as fast the curve changes under a year, by the level of the 2-year yield."""


class YieldErrors:
    """For the `rows` of one family, on a day that began with `opening`.

    `published` are those of them that today's published curve values.
    """

    def __init__(
        self, securities: Securities, family: Family, opening: Marks, rows: Ints, published: Bools
    ) -> None:
        self._today, self._family, self._published = securities.today, family, published
        years, curve = securities.years[rows], opening.curve(family)
        priced_on, par, shift = opening.priced_on[rows], curve.shape.par, curve.shift
        unmeasured_bp = _unmeasured_bp(securities, family, curve.shape, years)
        days = np.maximum(self._today - priced_on, 1)
        self._spread_bp = unmeasured_bp * np.sqrt(days / (days + SPREAD_DAYS))
        self._spread_bp += 100 * np.abs(opening.transition_pct[rows]) * (priced_on == 0)
        self._fresh_spread_bp = unmeasured_bp * np.sqrt(1 / (1 + SPREAD_DAYS))

        pace: Floats | float = 1.0
        if par and family == "nominal":
            front = np.interp(np.interp(2, par.tenor_years, par.yield_pct), *_FRONT_PACE)
            pace = np.interp(years, (1, 3), (front, 1))
        unseen = np.interp(years, shift.years, _root_days(self._today - np.array(shift.seen)))
        self._log_years = np.log(years)
        self._slope_bp = DAILY_SLOPE_BP * unseen * pace
        self._slope_bp_per_pct = 100 * SLOPE_PER_MOVE * any(shift.seen)
        shape_age = _root_days(self._today - par.date.toordinal() if par else 0)
        self._shape_bp = DAILY_SHAPE_BP / FAR * shape_age * pace

    def carried_bp(self, shift: Shift) -> Floats:
        """The market may have done anything since the family's last evidence."""
        move_bp = DAILY_MOVE_BP[self._family] * _root_days(self._today - max(shift.seen))
        error_bp: Floats = np.hypot(move_bp, self._spread_bp)
        return error_bp

    def evaluated_bp(self, evidence: Ints, move_pct: Floats, traded: Bools) -> Floats:
        """On a curve that the quoted rows of `evidence` have moved by `move_pct`."""
        variance: Floats | float = PUBLISHED_BP**2
        if self._family != "floating" and len(evidence):
            distance = self._distance(evidence)
            slope_bp = (self._slope_bp + self._slope_bp_per_pct * np.abs(move_pct)) * distance
            shape_bp = QUOTE_BP + self._shape_bp * np.minimum(distance, FAR)
            variance = np.where(self._published, variance, slope_bp**2 + shape_bp**2)
        spread_bp = np.where(traded, self._fresh_spread_bp, self._spread_bp)
        error_bp: Floats = np.sqrt(variance + spread_bp**2)
        return error_bp

    def _distance(self, evidence: Ints) -> Floats:
        """From the quotes on either side, in the log of maturity. Two are nearer than one."""
        place = self._log_years
        known = np.concatenate(([-1e9], place[evidence], [1e9]))
        after = known.searchsorted(place)
        below, above = place - known[after - 1], known[after] - place
        distance: Floats = below * above / (below + above)
        return distance


def _unmeasured_bp(securities: Securities, family: Family, shape: Shape, years: Floats) -> Floats:
    par = shape.par
    if family == "floating":
        return np.full(len(years), _FLOATING_BP)
    if family == "real":
        return np.interp(years, _YEARS, _REAL_FITTED_BP if shape.fit else _REAL_BP)
    if par is None:
        return 3 * np.interp(years, _YEARS, _PAR_BP)
    one, ten, twenty = par_yields(par, np.array([1.0, 10.0, 20.0]))
    error_bp = np.interp(years, _YEARS, _FITTED_BP if shape.fit else _PAR_BP)
    error_bp += _FRONT_BP_PER_PCT * abs(one) * np.interp(years, (1, 3), (1, 0))
    if sells_20_year_bonds(securities.reference, securities.day):
        return np.maximum(error_bp, 3.5)
    if not shape.fit:
        error_bp += np.interp(years, *_OLD_BOND_BP)
        error_bp += 100 * abs(twenty - ten) * np.interp(years, *_OLD_BOND_SLOPES)
    return error_bp


def _root_days(days: Ints | int) -> Floats:
    """Of trading days: at least one, and with no evidence at all as many as in two years."""
    root: Floats = np.sqrt(np.minimum(np.maximum(days * 5 / 7, 1), 500))
    return root
