"""How far a price that was not quoted may be from the real one, 19 times in 20.

The constants are basis points of yield, set so that an index's error covers its real one, which
`benchmarks/curve_error.py` measures. Errors that build up grow as the square root of time.
"""

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.pricing.curves import FAMILIES, Shape
from publisher.pricing.marks import Marks
from publisher.pricing.securities import Securities
from publisher.pricing.spread_error import spread_errors

DAILY_MOVE_BP = {"nominal": 12.0, "real": 12.0, "floating": 1.0}
PUBLISHED_BP = 0.8
"""A published curve is rounded, and taken at another time than the close."""
QUOTE_BP = 1.0
"""Even the quote next to a security has noise of its own."""
DAILY_SLOPE_BP = 3.5
"""A day's change against a quote whose maturity is e times as long, or as short."""
SLOPE_PER_MOVE = 0.3
"""The further change against it, as a share of the move that the quotes show."""
DAILY_SHAPE_BP, FAR = 1.2, 0.27
"""A day's change in the curve's shape at that distance from the quotes or more, and less nearer."""
REDEEMED_BP = 5.0
"""Of value, for a security taken at 100 because it is redeemed before a trade would settle."""

_STRAIGHT_LINE_BP = (0, 0.13, 0.3), (0, 4, 70)
"""With no published curve, by distance from the quotes: how far the real one bends away."""
_FRONT_PACE = (0.3, 2), (0.4, 1.25)
"""How many times as fast the curve changes under a year, by the level of the 2-year yield."""
_TYPICAL_YIELD_PCT = 4.0
_APART = 1e6  # in the log of maturity, so that no family's quote is near another's securities


class Errors:
    """For a day that began with `opening`. Today's published curves value the `published` rows."""

    def __init__(
        self, securities: Securities, opening: Marks, opening_pct: Floats, published: Bools
    ) -> None:
        self._securities, today, years = securities, securities.today, securities.years
        self._spreads = spread_errors(securities, opening)
        self._transition_bp = 100 * np.abs(opening.transition_pct) * (opening.priced_on == 0)
        self._slope_bp, self._shape_bp = np.zeros((2, len(years)))
        self._has_no_shape = np.zeros(len(years), bool)
        for family, rows in securities.members.items():
            shape, shift = opening.curve(family).shape, opening.curve(family).shift
            pace = _pace(shape, years[rows]) if family == "nominal" else 1.0
            unseen = np.interp(years[rows], shift.years, _root_days(today - np.array(shift.seen)))
            self._slope_bp[rows] = DAILY_SLOPE_BP * unseen * pace
            # A real price renews the shape at its own maturity, as a published curve does.
            published_on = shape.par.date.toordinal() if shape.par else 0
            shaped_on = np.maximum(opening.priced_on[rows], published_on)
            shape_age = _root_days((today - shaped_on) * (shaped_on > 0))
            self._shape_bp[rows] = DAILY_SHAPE_BP / FAR * shape_age * pace
            self._has_no_shape[rows] = (shaped_on == 0) & (family != "floating")
        self._place = np.log(years) + _APART * securities.family
        self._is_unpublished = ~(published | opening.terms.is_frn)
        self._duration_years = _duration_years(securities, opening_pct)

    def of(
        self, marks: Marks, evidence: Ints, evidenced: Bools, move_pct: Floats
    ) -> tuple[Floats, Floats]:
        """Each error and its local part, in bp of value. The `evidence` made the `move_pct`."""
        distance = self._distance(evidence)
        slope_bp = (self._slope_bp + 100 * SLOPE_PER_MOVE * np.fmax(abs(move_pct), 0)) * distance
        shape_bp = QUOTE_BP + self._shape_bp * np.minimum(distance, FAR)
        if np.count_nonzero(unshaped := self._has_no_shape & ~marks.traded):
            shape_bp += unshaped * np.interp(distance, *_STRAIGHT_LINE_BP)
        moved_by_quotes = self._is_unpublished & evidenced
        curve_bp = np.where(moved_by_quotes, np.hypot(slope_bp, shape_bp), PUBLISHED_BP)
        if np.count_nonzero(carried := self._securities.can_be_priced & ~evidenced):
            curve_bp[carried] = self._carried_bp(marks)[carried]

        spreads, duration_years = self._spreads, self._duration_years
        spread_bp = np.where(marks.traded, spreads.fresh_bp, spreads.opening_bp)
        own_bp = spread_bp + self._transition_bp * ~marks.traded
        error_bp = np.hypot(curve_bp, own_bp) * duration_years
        local_bp = np.hypot(shape_bp * moved_by_quotes, spread_bp) * duration_years
        alive = self._securities.market.alive
        return np.where(alive, error_bp, REDEEMED_BP), local_bp * spreads.is_local

    def _carried_bp(self, marks: Marks) -> Floats:
        """The market may have done anything since the family's last evidence."""
        seen = np.array([max(marks.curve(family).shift.seen) for family in FAMILIES])
        move_bp = [DAILY_MOVE_BP[f] for f in FAMILIES] * _root_days(self._securities.today - seen)
        return np.take(move_bp, self._securities.family)

    def _distance(self, evidence: Ints) -> Floats:
        """From the quotes on either side, in the log of maturity. Two are nearer than one."""
        place = self._place
        known = np.concatenate(([-_APART], place[evidence], [len(FAMILIES) * _APART]))
        after = known.searchsorted(place)
        below, above = place - known[after - 1], known[after] - place
        distance: Floats = below * above / (below + above)
        return distance


def _pace(shape: Shape, years: Floats) -> Floats:
    if shape.par is None:
        return np.ones(len(years))
    front = np.interp(np.interp(2, shape.par.tenor_years, shape.par.yield_pct), *_FRONT_PACE)
    return np.interp(years, (1, 3), (front, 1))


def _duration_years(securities: Securities, yield_pct: Floats) -> Floats:
    """Measured from prices, so that an FRN has the duration of its margin."""
    market = securities.market
    yield_pct = np.where(np.isnan(yield_pct) | market.terms.is_frn, _TYPICAL_YIELD_PCT, yield_pct)
    dirty, richer = (market.price(yield_pct - step) + market.accrued for step in (0, 0.01))
    years: Floats = 1e4 * (richer / dirty - 1)
    return years


def _root_days(days: Ints | int) -> Floats:
    """Of trading days: at least one, and with no evidence at all as many as in two years."""
    root: Floats = np.sqrt(np.minimum(np.maximum(days * 5 / 7, 1), 500))
    return root
