"""How far a yield that was not quoted may be from the real one, 19 times in 20.

The figures are basis points of yield. They are set so that the value-weighted mean of the
securities' errors covers an index's, which `benchmarks/curve_error.py` measures.
"""

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.pricing.curves import Curve, Family
from publisher.pricing.marks import Marks
from publisher.pricing.securities import Securities

DAILY_MOVE_BP = {"nominal": 12.0, "real": 12.0, "floating": 1.0}
"""The market's move in a day. Every error here grows as the square root of time."""
PUBLISHED_BP = 2.0
"""A published curve is rounded, and taken at another time than the close."""
DAILY_TWIST_BP = 4.0
"""A day's change in the slope to a quote at e times, or 1/e of, the maturity."""
TWIST_PER_MOVE = 0.3
"""The further change in that slope, as a share of the move that the quotes show."""
SPREAD_DAYS = 120
"""How long a spread takes to be about as doubtful as one that was never measured."""
_YEARS = (0.1, 0.5, 1.5, 3, 7, 10, 14, 20, 25, 30)
_SPREAD_BP = {
    "fitted": (12, 8, 5, 2.5, 2.5, 3, 4, 4, 3, 2.5),
    "nominal": (12, 8, 8, 5, 5, 7, 22, 18, 10, 7),
    "real": (400, 150, 50, 25, 12, 10, 25, 22, 14, 10),
    "floating": (6,) * 10,
}
"""At `_YEARS`, the doubt in a spread that was never measured."""


def carried_bp(securities: Securities, family: Family, curve: Curve) -> float:
    """The market may have done anything since the family's last evidence."""
    days = securities.today - max(curve.shift.seen)
    return DAILY_MOVE_BP[family] * float(np.sqrt(_trading_days(days)))


def curve_bp(
    securities: Securities, curve: Curve, witness_years: Floats, move_pct: Floats, published: Bools
) -> Floats:
    """The doubt in today's curve, which was `curve` until the evidence moved it by `move_pct`."""
    if not len(witness_years):
        return np.full(len(published), PUBLISHED_BP)
    place, known = np.log(securities.years), np.log(witness_years)
    after = known.searchsorted(place)
    below = place - np.concatenate(([-1e9], known))[after]
    above = np.concatenate((known, [1e9]))[after] - place
    distance = below * above / (below + above)

    shift = curve.shift
    days = np.interp(securities.years, shift.years, securities.today - np.array(shift.seen))
    twist_bp = DAILY_TWIST_BP * np.sqrt(_trading_days(days))
    twist_bp += TWIST_PER_MOVE * 100 * np.abs(move_pct) * any(shift.seen)
    return np.where(published, PUBLISHED_BP * np.minimum(4 * distance, 1), twist_bp * distance)


def spread_bp(securities: Securities, family: Family, opening: Marks, last: Marks) -> Floats:
    fitted = family == "nominal" and opening.curve(family).shape.fit
    unmeasured_bp = np.interp(securities.years, _YEARS, _SPREAD_BP["fitted" if fitted else family])
    days = np.maximum(securities.today - np.maximum(opening.priced_on, last.priced_on), 1)
    doubt: Floats = unmeasured_bp * np.sqrt(days / (days + SPREAD_DAYS))
    return doubt + 100 * np.abs(opening.bridge_pct)


def _trading_days(days: Floats | int) -> Floats:
    """At least one, and with no evidence at all as many as in two years."""
    return np.clip(np.multiply(days, 5 / 7), 1, 500)
