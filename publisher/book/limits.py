"""The thresholds of the quote checks."""

from typing import Annotated

import msgspec

_Seconds = Annotated[float, msgspec.Meta(ge=0, le=86_400)]
_Size = Annotated[float, msgspec.Meta(gt=0, le=100_000)]
_Yield = Annotated[float, msgspec.Meta(ge=-20, le=100)]


class QuoteLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[quotes]` table; see docs/quote-checks.md. Basis points are of yield."""

    stale_after_s: Annotated[float, msgspec.Meta(gt=0, le=86_400)] = 300.0
    failover_s: _Seconds | None = None
    """Left out, a tenth of `stale_after_s`."""
    feed_lag_s: _Seconds = 2.0
    max_ahead_s: _Seconds = 10.0
    min_yield_pct: _Yield = -3.0
    max_yield_pct: _Yield = 20.0
    max_move_factor: Annotated[float, msgspec.Meta(ge=1, le=1000)] = 2.0
    max_width_bp: _Size = 50.0
    max_width_points: _Size = 2.0
    min_duration_years: Annotated[float, msgspec.Meta(gt=0, le=30)] = 2.0
    tips_factor: Annotated[float, msgspec.Meta(ge=1, le=100)] = 2.0
    jump_bp: _Size = 2.0
    drift_bp: _Size = 4.0
    off_curve_bp: _Size = 40.0
    confirm_quotes: Annotated[int, msgspec.Meta(ge=2, le=1000)] = 3
    confirm_s: _Seconds = 10.0
    overrule_s: _Seconds = 30.0

    # Of checks that are gone. Settings files that give them must still open.
    large_jump_bp: _Size = 25.0
    max_drift_bp: _Size = 60.0
    spread_drift_bp: _Size = 0.75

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
