"""The thresholds of the quote checks, and what they come to for each security on one day."""

import math
from typing import Annotated

import msgspec
import numpy as np

from feeds.quote import Quotes
from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.settlement import Settlement

_Seconds = Annotated[float, msgspec.Meta(ge=0, le=86_400)]
_Size = Annotated[float, msgspec.Meta(gt=0, le=100_000)]
_Yield = Annotated[float, msgspec.Meta(ge=-20, le=100)]

_TYPICAL_YIELD_PCT = 4.0
_YIELD_STEPS = 24
_DAY_YEARS = 1 / 365
# Close to maturity a sound price can have almost any yield, the more so with inflation to come.
_MARGIN_POINTS, _TIPS_MARGIN_POINTS = 0.5, 3.0


class QuoteLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[quotes]` table; see docs/quote-checks.md. Basis points are of yield."""

    stale_after_s: Annotated[float, msgspec.Meta(gt=0, le=86_400)] = 300.0
    failover_s: _Seconds | None = None
    """Left out, a tenth of `stale_after_s`."""
    feed_lag_s: _Seconds = 2.0
    max_ahead_s: _Seconds = 10.0
    min_yield_pct: _Yield = -3.0
    max_yield_pct: _Yield = 20.0
    max_width_bp: _Size = 50.0
    max_width_points: _Size = 2.0
    min_duration_years: Annotated[float, msgspec.Meta(gt=0, le=30)] = 2.0
    tips_factor: Annotated[float, msgspec.Meta(ge=1, le=100)] = 2.0
    jump_bp: _Size = 2.0
    large_jump_bp: _Size = 25.0
    drift_bp: _Size = 4.0
    max_drift_bp: _Size = 60.0
    spread_drift_bp: _Size = 0.75
    off_curve_bp: _Size = 40.0
    confirm_quotes: Annotated[int, msgspec.Meta(ge=2, le=1000)] = 3
    confirm_s: _Seconds = 10.0
    overrule_s: _Seconds = 30.0

    def __post_init__(self) -> None:
        if self.failover_after_s >= self.stale_after_s:
            raise ValueError(
                "failover_s must be less than stale_after_s, or quotes go stale before another"
                " feed may take over"
            )
        if self.min_yield_pct >= self.max_yield_pct:
            raise ValueError("min_yield_pct must be less than max_yield_pct")

    @property
    def failover_after_s(self) -> float:
        return self.stale_after_s / 10 if self.failover_s is None else self.failover_s


class Scales:
    """Puts the limits, which are in yield, in terms of each security's price."""

    def __init__(self, settlement: Settlement, opening_price: Floats, limits: QuoteLimits) -> None:
        is_tips = settlement.terms.is_tips
        self._yields_pct = np.linspace(limits.max_yield_pct, limits.min_yield_pct, _YIELD_STEPS)
        self._prices = np.column_stack([_prices_at(settlement, y) for y in self._yields_pct])
        margin = np.where(is_tips, _TIPS_MARGIN_POINTS, _MARGIN_POINTS)
        self.lowest: Floats = np.maximum(self._prices[:, 0] - margin, _MARGIN_POINTS)
        self.highest: Floats = self._prices[:, -1] + margin
        plausible = (opening_price >= self.lowest) & (opening_price <= self.highest)
        self.opening: Floats = np.where(plausible, opening_price, np.nan)

        # Measured from prices, so that an FRN has the duration of its spread and not of its reset.
        above, below = (_prices_at(settlement, _TYPICAL_YIELD_PCT + step) for step in (-0.5, 0.5))
        duration = 100 * np.log(above / below)
        risk_years = np.maximum(duration, limits.min_duration_years)
        risk_years[is_tips] *= limits.tips_factor
        self.per_bp: Floats = risk_years * 1e-4
        """The share of its price that counts as a basis point."""
        self.weight: Floats = np.maximum(duration, _DAY_YEARS) / risk_years
        """What a true basis point counts as: less than one for short securities and TIPS."""
        self.has_yield = settlement.alive & np.isfinite(settlement.accrued)
        self.jump: Floats = self.per_bp * limits.jump_bp
        self.width: Floats = self.per_bp * limits.max_width_bp

    def yield_bp(self, row: int, price: float) -> float:
        """Good to a few basis points, which is enough to compare neighbours."""
        return 100 * float(np.interp(price, self._prices[row], self._yields_pct))


def _prices_at(settlement: Settlement, yield_pct: float) -> Floats:
    """Where the coupon is not known yet, those of a bond that stands at par at a typical yield."""
    prices = settlement.price(np.full(len(settlement.terms), yield_pct))
    rate = _TYPICAL_YIELD_PCT / 100
    duration = -np.expm1(-rate * settlement.term_years) / rate
    return np.where(np.isnan(prices), 100 * np.exp(duration * (rate - yield_pct / 100)), prices)


def both_sides(bid: Floats, ask: Floats) -> tuple[Floats, Floats]:
    """A side that was not given takes the other's value."""
    return np.where(np.isnan(bid), ask, bid), np.where(np.isnan(ask), bid, ask)


def to_prices(settlement: Settlement, quotes: Quotes, rows: Ints) -> tuple[Floats, Floats]:
    """Bids and asks for yields or discount rates; both NaN if a given side has no price."""
    sides = np.concatenate(both_sides(quotes.bid, quotes.ask))
    rows = np.concatenate((rows, rows))
    with np.errstate(all="ignore"):
        if quotes.unit == "discount":
            prices = settlement.price_from_discount(sides, rows)
        else:
            prices = settlement.kernel.take(rows).price(sides)
    bid, ask = np.where(np.isinf(sides), math.inf, prices).reshape(2, -1)
    failed = np.isnan(bid) | np.isnan(ask)
    bid[failed] = ask[failed] = np.nan
    return bid, ask
