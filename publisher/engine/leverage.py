"""A leveraged index: each day it earns a multiple of another index's return, and interest.

For that it holds the multiple of the other index's securities and cash, and lends what is left of
its own value. The loan is negative, and so borrowed, when the multiple is over 1. Reports can
therefore treat it like any other holder of Treasuries.
"""

import datetime as dt

import msgspec
import numpy as np

from publisher.bonds.curve import par_yields
from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.reference import Reference
from publisher.indices.composition import IndexStopped
from publisher.pricing.model import MAX_CURVE_AGE_DAYS, NOMINAL
from publisher.pricing.published import earlier_curves

_RATE_YEARS = 0.25
_MAX_MOVE = 1.5
"""A rate is taken for a mistake if it has moved by this multiple of the largest move on record."""


class Leverage(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """What a leveraged close takes from its underlying index's close of the same day."""

    multiple: float
    symbol: str
    revision: int
    level: float
    cash_usd: float
    """The underlying's, after its close."""
    value_usd: float
    """Of the underlying's securities and cash, after its close."""
    rate_pct: float
    """The interest rate since the previous close."""

    @property
    def loan_usd(self) -> float:
        """What the leveraged index lends until its next close."""
        return (1 - self.multiple) * self.value_usd

    def interest_usd(self, rate_pct: float, days: int) -> float:
        return self.loan_usd * rate_pct / 100 * days / 365


def leveraged_return(before: Leverage, now: Leverage, days: int) -> float:
    """From one close to the next, `days` calendar days later. No more than everything is lost."""
    underlying_return = now.level / before.level - 1
    interest = now.rate_pct / 100 * days / 365
    return max(before.multiple * underlying_return + (1 - before.multiple) * interest, -1.0)


def loan_rate_pct(reference: Reference, close: dt.date) -> float:
    """The newest 3-month par yield up to the day of `close`.

    One that is impossibly far from both of the two before it is passed over, like a missing one.
    """
    rates = [
        (curve.date, float(par_yields(curve, np.array([_RATE_YEARS]))[0]))
        for curve in earlier_curves(reference, NOMINAL, close + dt.timedelta(1))
        if curve.tenor_years[0] <= _RATE_YEARS + 0.01
    ]
    for place, (date, rate_pct) in enumerate(rates):
        is_near = [
            100 * abs(rate_pct - earlier_pct)
            <= _MAX_MOVE * largest_move_bp(_RATE_YEARS, (date - earlier).days)
            for earlier, earlier_pct in rates[place + 1 : place + 3]
        ]
        if any(is_near) or not is_near:
            return rate_pct
    raise IndexStopped(
        f"it needs the 3-month par yield of {close}, or of the {MAX_CURVE_AGE_DAYS} days up to "
        "then: import a par curve that has it, or run `bondtape fetch`"
    )
