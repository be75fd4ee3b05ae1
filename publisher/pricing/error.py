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
DAILY_TWIST_BP = 3.5
"""A day's change against a quote whose maturity is e times as long, or as short."""
TWIST_PER_MOVE = 0.3
"""The further change against it, as a share of the move that the quotes show."""
DAILY_BEND_BP = 0.6
"""A day's change in the curve's shape between quotes."""
SPREAD_DAYS = 60
"""The age at which a spread has half the variance of one that was never measured."""
REDEEMED_BP = 5.0
"""Of value, for a security taken at 100 because it is redeemed before a trade would settle."""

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


class Doubts:
    """For the `rows` of one family, on a day that began with `opening`."""

    def __init__(self, securities: Securities, family: Family, opening: Marks, rows: Ints) -> None:
        self._today, self._family, self._curve = securities.today, family, opening.curve(family)
        self._years = securities.years[rows]
        unmeasured_bp = _unmeasured_bp(securities, family, self._curve.shape, self._years)
        days = np.maximum(self._today - opening.priced_on[rows], 1)
        self._spread_bp = unmeasured_bp * np.sqrt(days / (days + SPREAD_DAYS))
        self._spread_bp += 100 * np.abs(opening.bridge_pct[rows]) * (opening.priced_on[rows] == 0)
        self._fresh_spread_bp = unmeasured_bp * np.sqrt(1 / (1 + SPREAD_DAYS))
        self._reach: dict[bytes, tuple[Floats, Floats, Floats]] = {}

    def carried_bp(self, shift: Shift) -> Floats:
        """The market may have done anything since the family's last evidence."""
        move_bp = DAILY_MOVE_BP[self._family] * _root_days(self._today - max(shift.seen))
        doubt_bp: Floats = np.hypot(move_bp, self._spread_bp)
        return doubt_bp

    def evaluated_bp(
        self, witnesses: Ints, move_pct: Floats, published: Bools, traded: Bools
    ) -> Floats:
        """On a curve, `published` for some rows, that `witnesses` have moved by `move_pct`."""
        spread_bp = np.where(traded, self._fresh_spread_bp, self._spread_bp)
        curve_bp: Floats | float = PUBLISHED_BP
        if self._family != "floating" and len(witnesses):
            if (key := witnesses.tobytes()) not in self._reach:
                self._reach = {key: self._between(witnesses)}
            twist_bp, bp_per_pct, bend_bp = self._reach[key]
            moved_bp = np.hypot(twist_bp + bp_per_pct * np.abs(move_pct), bend_bp)
            curve_bp = np.where(published, PUBLISHED_BP, moved_bp)
        doubt_bp: Floats = np.hypot(curve_bp, spread_bp)
        return doubt_bp

    def _between(self, witnesses: Ints) -> tuple[Floats, Floats, Floats]:
        """The doubts that grow with the distance from the witnesses, in the log of maturity."""
        place = np.log(self._years)
        known = np.concatenate(([-1e9], place[witnesses], [1e9]))
        after = known.searchsorted(place)
        below, above = place - known[after - 1], known[after] - place
        distance = below * above / (below + above)

        shift, par = self._curve.shift, self._curve.shape.par
        unseen = np.interp(self._years, shift.years, _root_days(self._today - np.array(shift.seen)))
        shape_age = _root_days(self._today - par.date.toordinal() if par else 0)
        return (
            DAILY_TWIST_BP * unseen * distance,
            100 * TWIST_PER_MOVE * any(shift.seen) * distance,
            QUOTE_BP + DAILY_BEND_BP * shape_age * np.minimum(10 * distance, 1),
        )


def _unmeasured_bp(securities: Securities, family: Family, shape: Shape, years: Floats) -> Floats:
    par = shape.par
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
