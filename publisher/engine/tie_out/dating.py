"""What a holdings file's own prices say of its date."""

import math
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.engine.tie_out.lots import Lots

# How far a whole file's prices may lie from ours of the same day. Points are per 100. This is much
# less than one row is allowed, since the file's median row is judged.
_VENDOR_POINTS = 0.05
_HOUR_YIELD_PCT = 0.05
_OUR_ERRORS = 2

_ROUNDING_POINTS = 0.01
_CLEARLY = 4


class PriceGap(NamedTuple):
    """How a file's prices compare with ours of one day, in points, for its median dollar."""

    points: float
    our_error: float
    allowed: float
    """What another vendor, another hour and our own error can explain."""

    @property
    def contradicts_the_day(self) -> bool:
        return self.points > self.allowed

    def is_clearly_under(self, other: "PriceGap") -> bool:
        """Whether the file's prices are this day's, and not those of the day of `other`."""
        at_most = _CLEARLY * (self.points + _ROUNDING_POINTS) + self.our_error
        return at_most < other.points - other.our_error


def price_gap(lots: Lots, original: Floats) -> PriceGap | None:
    """None if the file has no price or value for any security that we can price."""
    settlement, ours = lots.settlement, lots.our_price
    with np.errstate(all="ignore"):
        by_value = lots.value_usd / lots.usd(original, np.ones(len(original)))
    has_own = np.isfinite(lots.own_price)
    as_written = np.where(has_own, lots.own_price, by_value)
    # A price may include inflation, and a value accrued interest. The nearer reading counts.
    as_adjusted = np.where(
        has_own, lots.own_price / settlement.index_ratio, by_value - settlement.accrued
    )
    weight = np.abs(np.where(np.isfinite(original), original, lots.value_usd))
    known = np.isfinite(as_written - ours) & (weight > 0)
    if not known.any():
        return None

    def median(points: Floats) -> float:
        order = np.argsort(points[known])
        cumulative = np.cumsum(weight[known][order])
        return float(points[known][order][np.searchsorted(cumulative, cumulative[-1] / 2)])

    our_error = ours * lots.error_bp / 1e4
    hour = ours * settlement.analytics(ours).modified_duration * _HOUR_YIELD_PCT / 100
    unsettled = np.where(has_own, 0.0, lots.most_accrued - settlement.accrued)
    allowed = median(_VENDOR_POINTS + hour + unsettled + _OUR_ERRORS * our_error)
    points = min(median(np.abs(theirs - ours)) for theirs in (as_written, as_adjusted))
    return PriceGap(points, median(our_error), allowed) if math.isfinite(allowed) else None
