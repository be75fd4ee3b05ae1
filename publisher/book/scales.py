"""What the limits, which are in yield, come to in each security's price on one day."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from feeds.quote import Unit
from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.settlement import Settlement
from publisher.book.limits import QuoteLimits

_TYPICAL_YIELD_PCT = 4.0
_YIELD_STEPS = 24
_DAY_YEARS = 1 / 365
_SHORTEST_YEARS = 0.25
# Close to maturity a sound price can have almost any yield, the more so with inflation to come.
_MARGIN_POINTS, _TIPS_MARGIN_POINTS = 0.5, 3.0
_MOVE_MARGIN_POINTS, _TIPS_MOVE_MARGIN_POINTS = 0.1, 1.0
_PULL_TO_PAR_POINTS_A_DAY = 0.03
# No note of about two years or more has yielded less than 0.09%. A yield of up to 7% does, if it
# is written as a fraction.
_NOTE_YEARS, _LOWEST_NOTE_YIELD_PCT = 1.9, 0.07
_BILL_YEARS = 14 / 365  # a shorter bill may be quoted at almost any yield


class Scales:
    """An opening price whose age is not finite sets no limit to the day's move."""

    def __init__(
        self,
        settlement: Settlement,
        opening_price: Floats,
        opening_age_days: Floats,
        limits: QuoteLimits,
    ) -> None:
        is_tips = settlement.terms.is_tips
        self._yields_pct = np.linspace(limits.max_yield_pct, limits.min_yield_pct, _YIELD_STEPS)
        self._prices = np.column_stack([_prices_at(settlement, y) for y in self._yields_pct])
        margin = np.where(is_tips, _TIPS_MARGIN_POINTS, _MARGIN_POINTS)
        self.lowest: Floats = np.maximum(self._prices[:, 0] - margin, _MARGIN_POINTS)
        self.highest: Floats = self._prices[:, -1] + margin
        """The plausible prices of any day."""
        plausible = (opening_price >= self.lowest) & (opening_price <= self.highest)
        self.opening: Floats = np.where(plausible, opening_price, np.nan)
        floor, ceiling = _reachable(settlement, self.opening, opening_age_days, limits)
        self.floor: Floats = np.fmax(floor, self.lowest)
        self.ceiling: Floats = np.fmin(ceiling, self.highest)
        """The lowest and highest plausible price that the market can reach today."""

        # Measured from prices, so that an FRN has the duration of its spread and not of its reset.
        above, below = (_prices_at(settlement, _TYPICAL_YIELD_PCT + step) for step in (-0.5, 0.5))
        duration = 100 * np.log(above / below)
        self.duration_years: Floats = np.maximum(duration, _SHORTEST_YEARS)
        risk_years = np.maximum(duration, limits.min_duration_years)
        risk_years[is_tips] *= limits.tips_factor
        self.per_bp: Floats = risk_years * 1e-4
        """The share of its price that counts as a basis point."""
        self.weight: Floats = np.maximum(duration, _DAY_YEARS) / risk_years
        """What a true basis point counts as: less than one for short securities and TIPS."""
        self.has_yield = settlement.alive & np.isfinite(settlement.accrued)
        self.jump: Floats = self.per_bp * limits.jump_bp
        self.width: Floats = self.per_bp * limits.max_width_bp
        self.max_drift_bp: Floats = limits.max_move_factor * largest_move_bp(
            settlement.term_years, 1
        )

    def yield_bp(self, row: int, price: float) -> float:
        """Good to a few basis points, which is enough to compare neighbours."""
        return 100 * float(np.interp(price, self._prices[row], self._yields_pct))


def _prices_at(settlement: Settlement, yield_pct: float) -> Floats:
    """Where the coupon is not known yet, those of a bond that stands at par at a typical yield."""
    prices = settlement.price(np.full(len(settlement.terms), yield_pct))
    rate = _TYPICAL_YIELD_PCT / 100
    duration = -np.expm1(-rate * settlement.term_years) / rate
    return np.where(np.isnan(prices), 100 * np.exp(duration * (rate - yield_pct / 100)), prices)


def _reachable(
    settlement: Settlement, opening: Floats, age_days: Floats, limits: QuoteLimits
) -> tuple[Floats, Floats]:
    """The lowest and highest price that a real move can lead to. NaN where nothing limits it."""
    terms, years = settlement.terms, settlement.term_years
    own_pct = np.where(settlement.alive, settlement.analytics(opening).yield_pct, np.nan)
    own_pct = np.clip(own_pct, limits.min_yield_pct, limits.max_yield_pct)
    # One wrong mark must not lock its security out, so its neighbours' yield may serve instead.
    median_pct = _running_median(settlement, own_pct)
    low_pct, high_pct = np.minimum(own_pct, median_pct), np.maximum(own_pct, median_pct)

    record_bp = np.full(len(terms), np.nan)
    for days in np.unique(age_days[np.isfinite(age_days)]).tolist():
        rows = age_days == days
        record_bp[rows] = largest_move_bp(years[rows], int(days), terms.is_tips[rows])
    widest_pct = limits.max_yield_pct - limits.min_yield_pct
    move_pct = np.minimum(limits.max_move_factor * record_bp / 100, widest_pct)
    margin = np.where(terms.is_tips, _TIPS_MOVE_MARGIN_POINTS, _MOVE_MARGIN_POINTS)
    margin += _PULL_TO_PAR_POINTS_A_DAY * age_days
    known = np.isfinite(own_pct + move_pct)
    floor = np.where(known, settlement.price(high_pct + move_pct) - margin, np.nan)
    ceiling = np.where(known, settlement.price(low_pct - move_pct) + margin, np.nan)

    # This needs no opening price, and holds when yields are so low that zero is a possible move.
    # It gives way as the market itself nears zero.
    is_note = np.isin(terms.type, ("note", "bond")) & np.isnat(terms.call_date)
    applies = is_note & (years >= _NOTE_YEARS) & ~(low_pct < _LOWEST_NOTE_YIELD_PCT)
    # A placeholder 0 moves a short bill's price by less than the margin.
    is_bill = np.isin(terms.type, ("bill", "cmb")) & (years >= _BILL_YEARS)
    applies |= is_bill & (low_pct - move_pct > _LOWEST_NOTE_YIELD_PCT)
    near_zero = settlement.price(np.fmin(low_pct / 5, _LOWEST_NOTE_YIELD_PCT))
    return floor, np.where(applies, np.fmin(ceiling, near_zero), ceiling)


def _running_median(settlement: Settlement, yield_pct: Floats) -> Floats:
    """Of each known yield and two on either side of it in maturity, within its kind."""
    terms, median_pct = settlement.terms, yield_pct.copy()
    for kind in (terms.is_tips, terms.is_frn, ~(terms.is_tips | terms.is_frn)):
        if (rows := np.flatnonzero(kind & np.isfinite(yield_pct))).size:
            windows = sliding_window_view(np.pad(yield_pct[rows], 2, "reflect"), 5)
            median_pct[rows] = np.sort(windows)[:, 2]
    return median_pct


def both_sides(bid: Floats, ask: Floats) -> tuple[Floats, Floats]:
    """A side that was not given takes the other's value."""
    return np.where(np.isnan(bid), ask, bid), np.where(np.isnan(ask), bid, ask)


def to_prices(
    settlement: Settlement, unit: Unit, rows: Ints, bid: Floats, ask: Floats
) -> tuple[Floats, Floats]:
    """Bids and asks for yields or discount rates; both NaN if either side has no price."""
    sides = np.concatenate((bid, ask))
    rows = np.concatenate((rows, rows))
    with np.errstate(all="ignore"):
        if unit == "discount":
            prices = settlement.price_from_discount(sides, rows)
        else:
            prices = settlement.kernel.take(rows).price(sides)
    bid, ask = np.where(np.isinf(sides), math.inf, prices).reshape(2, -1)
    failed = np.isnan(bid) | np.isnan(ask)
    bid[failed] = ask[failed] = np.nan
    return bid, ask
