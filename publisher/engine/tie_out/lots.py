"""A holdings file's rows beside the prices of its date: which of them tie, given their par."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.reference import Reference
from publisher.engine.strips import TYPE
from publisher.pricing.marks import UNPRICED, Marks

# How far a sponsor's price may lie from the one it is compared with. Points are per 100.
_OWN_PRICE_POINTS = 0.1  # its own is rounded, and its index ratio may be the next day's
_OUR_PRICE_POINTS = 0.25
_OUR_YIELD_PCT = 0.15  # its prices are of another hour and another vendor
_OUR_ERRORS = 3  # times an evaluated or carried price's own error
_SETTLING_DAYS = 4  # it may accrue to the next settlement day
_WEIGHT_SHARE = 0.01  # weights may count accrued interest or not
# With no price at all, a value must still give a yield that some market has had.
_ANY_NOMINAL_PCT = -1.0, 17.0
_ANY_REAL_PCT = -4.0, 6.0
_ANY_PRICE_POINTS = 2.0


class Lot(NamedTuple):
    """One row of a holdings file. `None` is a figure that the file does not give."""

    place: str
    cusip: str
    par_usd: float
    """NaN in a file that gives values alone."""
    value_usd: float | None = None
    price: float | None = None
    weight_pct: float | None = None


class Lots:
    """An array for each figure, with a row per lot. NaN is a figure that nobody has.

    Methods take `original`, the lots' original par under some reading of the file.
    """

    def __init__(
        self,
        lots: Sequence[Lot],
        reference: Reference,
        as_of: dt.date,
        marks: Marks,
        weight_step_pct: float,
    ) -> None:
        self.rows = rows = np.array([reference.terms.row[lot.cusip] for lot in lots], np.intp)
        figures = np.array([lot[2:] for lot in lots], np.float64).reshape(-1, 4)
        self.par_usd, self.value_usd, price, self.weight_pct = figures.T
        # A price per dollar, beside a value, is that value over par: accrued interest and all.
        self._is_per_dollar = (price < 3) & np.isfinite(self.value_usd)
        self.own_price = np.select([self._is_per_dollar, price < 3], [np.nan, 100 * price], price)
        self.is_tips = reference.terms.is_tips[rows]
        self.is_strips = reference.is_of(TYPE)[rows]
        self.settlement = settlement = reference.settlement(as_of).take(rows)
        self.our_source = marks.source[rows]
        self.our_price = np.where(self.our_source == UNPRICED, np.nan, marks.mid[rows])
        self.most_accrued = settlement.accrued + settlement.rate_pct * _SETTLING_DAYS / 360
        self.error_bp = marks.error_bp[rows]
        self.lowest, self.highest = self._market_range(self.error_bp)
        self._weight_step_pct = weight_step_pct

    def usd(self, original: Floats, price: Floats) -> Floats:
        return original * self.settlement.index_ratio * price / 100

    def stated_usd(self, original: Floats) -> Floats:
        """The file's market values. With weights alone, those weights of what we make the whole."""
        if np.isfinite(self.value_usd).any():
            return self.value_usd
        price = np.where(np.isnan(self.own_price), self.our_price, self.own_price)
        ours = self.usd(original, price + self.settlement.accrued / 2)
        known = (self.weight_pct > 0) & (ours > 0)
        if not known.any():
            return self.value_usd
        return self.weight_pct * np.median(ours[known] / self.weight_pct[known])

    def implied_price(self, original: Floats) -> Floats:
        """What each stated value comes to per 100, with accrued interest if the file counts it."""
        with np.errstate(all="ignore"):
            return self.stated_usd(original) / self.usd(original, np.ones(len(original)))

    def price_strips_by_value(self, original: Floats) -> None:
        """A STRIPS accrues no interest, so its value over its par is the file's own price."""
        by_value = self.is_strips & np.isnan(self.own_price) & np.isfinite(self.value_usd)
        self.own_price = np.where(by_value, self.implied_price(original), self.own_price)

    def untied(self, original: Floats) -> Bools:
        """The rows whose value is not their par at the file's own price, or else at ours."""
        off_market = self.off_market(original)
        # A few files multiply a TIPS's price by its index ratio, in place of its par.
        off_deflated = self.off_price(original, self.own_price / self.settlement.index_ratio)
        off_own = self.off_price(original, self.own_price) & (off_deflated | off_market)
        return np.where(np.isnan(self.own_price), off_market, off_own)

    def off_price(self, original: Floats, price: Floats) -> Bools:
        return self._outside(original, price - _OWN_PRICE_POINTS, price + _OWN_PRICE_POINTS)

    def off_market(self, original: Floats) -> Bools:
        return self._outside(original, self.lowest, self.highest)

    def accrued_share(self, original: Floats) -> float:
        """How much of the accrued interest the stated values count: about 0 or 1, or NaN."""
        is_sure = _OUR_ERRORS * self.error_bp / 100 <= self.settlement.accrued / 2
        ours = np.where(is_sure, self.our_price, np.nan)
        price = np.where(np.isnan(self.own_price), ours, self.own_price)
        above_clean = self.value_usd - self.usd(original, price)
        known = np.isfinite(above_clean)
        accrued_usd = self.usd(original, self.settlement.accrued)[known].sum()
        if accrued_usd > 0:
            return float(above_clean[known].sum() / accrued_usd)
        return 1.0 if self._is_per_dollar.all() else np.nan

    def _outside(self, original: Floats, lowest: Floats, highest: Floats) -> Bools:
        """False where a value or a price is missing."""
        stated = self.stated_usd(original)
        rounding_usd: Floats | float = 1.0
        if stated is not self.value_usd:
            usd_per_pct = np.nansum(stated) / np.nansum(self.weight_pct)
            rounding_usd = self._weight_step_pct * usd_per_pct + _WEIGHT_SHARE * np.abs(stated)
        ends = self.usd(original, lowest), self.usd(original, highest + self.most_accrued)
        below, above = np.minimum(*ends) - stated, stated - np.maximum(*ends)
        return np.maximum(below, above) > rounding_usd

    def _market_range(self, error_bp: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest clean price that a sponsor could have had that day."""
        settlement, ours = self.settlement, self.our_price
        duration = settlement.analytics(ours).modified_duration
        reach = ours * (duration * _OUR_YIELD_PCT / 100 + _OUR_ERRORS * error_bp / 1e4)
        reach += _OUR_PRICE_POINTS
        low_pct, high_pct = np.where(self.is_tips[:, None], _ANY_REAL_PCT, _ANY_NOMINAL_PCT).T
        lowest = np.fmax(ours - reach, 0.0), settlement.price(high_pct) - _ANY_PRICE_POINTS
        highest = ours + reach, settlement.price(low_pct) + _ANY_PRICE_POINTS
        priced = np.isfinite(reach)
        return np.where(priced, *lowest), np.where(priced, *highest)
