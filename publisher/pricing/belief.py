"""Which quotes and closing prices to believe, for one family of securities."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import covers
from publisher.pricing.evidence import Prices, SetAside, SourceName
from publisher.pricing.filter import SURPRISE_LIMIT, Gaussian, Readings, Update, sift, update
from publisher.pricing.marks import Estimate
from publisher.pricing.model import FLOATING, REAL, Family
from publisher.pricing.published import AGREEING, WILDEST_STEP, harmless_bp, par_curve
from publisher.pricing.securities import Securities

Limit = Annotated[float, msgspec.Meta(gt=0)]

DAY_S = 8 * 3600.0
"""A day's variance builds up in about this much trading time."""
_OLDEST_QUOTE_S = 3600.0
_ENOUGH = 5
"""So many prices can show a fault of their whole source."""
_MANY = 20
"""So many prices show the shape of a curve."""
_REPEATED_SHARE, _MAX_MOVE, _DAILY_MOVE_BP = 0.9, 1.5, 5.0
_ROUGHEST = 4.0
"""The median surprise of a list that lies on no curve. That of an honest list is under 1."""
_MUCH_LIKELIER = 12.0
"""The log of the odds at which prices are taken to be in another convention."""
_BAND_EDGES_YEARS = 2, 7, 15, 100
_HOUR_BP_OF_VALUE = 30.0
"""Short yields can move by more than long ones in the hour between a close and the curve."""
_NAMES = {"feed": "the feed", "list": "the price list"}


class BeliefLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[closes]` settings that decide which input is believed. Gaps are in yield."""

    max_move: Limit = _MAX_MOVE
    """As a multiple of the market's largest move since 1990, for each maturity and as many days."""
    max_curve_gap_bp: Limit = 60.0
    """Between prices and the day's par curve, however little is known of their spreads."""
    max_curve_move_gap_bp: Limit = 4.5
    """Between prices and the day's par curve, beyond the spreads that they are known to have."""


class Offer(NamedTuple):
    """One source's prices, with what else is known of them. Arrays have a row per security."""

    name: SourceName
    prices: Prices
    yield_bp: Floats
    other_bp: Floats
    """The yield of the nearest other source, less this one's. NaN where no other has a price."""


class Verdict(NamedTuple):
    """What became of some prices. Arrays have a row for each of `rows`."""

    rows: Ints
    readings: Readings
    own_noise: Floats
    """The part of each reading's variance that is not the security's own spread."""
    found: Update
    believed: Bools
    """It includes prices that are news of one security alone, which `found` leaves out."""
    set_aside: SetAside | None = None


@dataclass
class Judge:
    """Holds prices against a family's estimate, which has the day's published data."""

    securities: Securities
    family: Family
    before: Gaussian
    expected_bp: Floats
    """The yield of each of the family's members on that estimate, its own spread included."""
    own_variance: Floats
    opening: Estimate
    has_curve: bool
    limits: BeliefLimits

    def verdict(self, offer: Offer, *, is_alone: bool, known_fault: str) -> Verdict | None:
        """None if it has no price in the family. `known_fault` is what another family showed."""
        securities, family, prices = self.securities, self.family, offer.prices
        rows, loadings = securities.members[family]
        miss_bp, waited_s = offer.yield_bp[rows] - self.expected_bp, prices.age_s[rows]
        if is_alone and not self.has_curve:  # a feed that has died is read as of its last quote
            waited_s = waited_s - np.fmin.reduce(waited_s)
        waited_s = waited_s * (waited_s >= prices.stale_after_s)
        if not (priced := np.isfinite(miss_bp) & (waited_s <= _OLDEST_QUOTE_S)).any():
            return None
        rows, waited_s, years = rows[priced], waited_s[priced], securities.years[rows[priced]]

        # The market has moved since a stale quote, and in much the same way for all of them.
        moved = np.interp(years, family.tenors, family.daily.diagonal()) * waited_s / DAY_S
        half_width_bp = 50 * (prices.ask - prices.bid)[rows] / securities.risk_years[rows]
        own_noise = securities.noise_variance[rows] + half_width_bp**2 / 3 + moved
        shared_noise = moved * max(int(np.count_nonzero(waited_s)) - 1, 0)
        variance = self.own_variance[rows] + own_noise + shared_noise
        readings = Readings(loadings[priced], miss_bp[priced], variance)

        second_bp = np.fmin(np.abs(prices.second_bp), np.abs(offer.other_bp))[rows]
        is_benchmark = securities.is_benchmark[rows]
        harmless = harmless_bp(years) * family.slack * np.where(is_benchmark, 1, 2)
        if not self.has_curve:  # a confirmed benchmark moves the curve, however odd its shape
            harmless[is_benchmark & (second_bp <= AGREEING * harmless)] = np.inf
        found = sift(self.before, readings, harmless)
        verdict = Verdict(rows, readings, own_noise, found, np.ones(len(rows), bool))
        if prices.is_forced:
            return verdict
        if fault := known_fault or self._wrong_unit(offer, verdict) or self._fault(offer, verdict):
            cause = known_fault or f"{_NAMES[offer.name]} {fault}"
            aside = SetAside(offer.name, family.kind, cause)
            return verdict._replace(believed=~verdict.believed, set_aside=aside)

        near_bp = AGREEING * np.abs(found.away)
        has_held = np.abs(found.away - self.opening.doubted_bp[rows]) <= near_bp
        # A benchmark cannot confirm itself, unless it is one of many and no curve is to come.
        pinned = securities.pinned(self.opening.dates["nominal"].curve)[rows] | self.has_curve
        has_held &= ~(is_benchmark & (pinned | (len(rows) < _MANY)))
        if (believed := found.used | has_held | (second_bp <= near_bp)).all():
            return verdict
        worst, terms = np.abs(found.surprise * ~believed).argmax(), securities.reference.terms
        cause = (
            f"{_NAMES[offer.name]} puts the yield of {terms.cusip[rows[worst]]} "
            f"{found.away[worst]:+.0f} bp from what all other evidence implies"
        )
        aside = SetAside(offer.name, family.kind, cause, False, terms.cusips(rows[~believed]))
        return verdict._replace(believed=believed, set_aside=aside)

    def together(self, verdicts: Sequence[Verdict]) -> Verdict:
        """The prices of the feed and of the list as one, the list's in place of the feed's."""
        feed, listed = verdicts
        kept = ~np.isin(feed.rows, listed.rows[listed.believed])

        def joined(*pair: np.ndarray) -> np.ndarray:
            return np.concatenate((pair[0][kept], pair[1][listed.believed]))

        readings = Readings(*map(joined, feed.readings, listed.readings))
        found = update(self.before, readings, joined(feed.found.used, listed.found.used))
        rows, own_noise = joined(feed.rows, listed.rows), joined(feed.own_noise, listed.own_noise)
        return Verdict(rows, readings, own_noise, found, joined(feed.believed, listed.believed))

    def _wrong_unit(self, offer: Offer, verdict: Verdict) -> str:
        """Names the convention in which the prices fit much better than as clean decimals."""
        rows, readings, _, found, _, _ = verdict
        if len(rows) < _ENOUGH or (found.roughness < 1 and found.used.all()):
            return ""
        market, (bid, ask), mid = self.securities.market, offer.prices[:2], offer.prices.mid
        units = {"dirty prices, with accrued interest": mid - market.accrued}
        if (np.maximum(bid[rows] % 1, ask[rows] % 1) < 0.32).all():
            units["32nds that were read as decimals"] = mid // 1 + mid % 1 / 0.32
        if self.family is REAL:
            units["prices adjusted for inflation"] = mid / market.index_ratio

        def misfit(fit: Update) -> float:
            """Minus the log of the likelihood, with tails so long that no one price decides it."""
            surprises = np.concatenate((fit.rest / np.sqrt(readings.variance), fit.step))
            return float(2.5 * np.log1p(surprises**2 / 4).sum())

        limit = misfit(found) - _MUCH_LIKELIER - 0.1 * len(rows)
        for unit, clean in units.items():
            change_bp = (self.securities.yields_bp(clean) - offer.yield_bp)[rows]
            if (
                misfit(update(self.before, readings._replace(miss=readings.miss + change_bp)))
                < limit
            ):
                return f"fits far better as {unit}"
        return ""

    def _fault(self, offer: Offer, verdict: Verdict) -> str:
        """What else is wrong with the source as a whole, if anything."""
        rows, readings, _, found, _, _ = verdict
        opening, years = self.opening, self.securities.years[rows]
        # The prices of bills and floating rate notes can honestly stand still.
        compared = np.isfinite(opening.offered_mid[rows]) & (years > 1)
        repeats = offer.prices.mid[rows] == opening.offered_mid[rows]
        repeats |= np.abs(offer.yield_bp[rows] - opening.offered_bp[rows]) < 2e-4
        enough = max(_ENOUGH, _REPEATED_SHARE * np.count_nonzero(compared))
        if self.family is not FLOATING and np.count_nonzero(repeats & compared) >= enough:
            return "repeats an earlier day's prices"

        scale = self.limits.max_move / _MAX_MOVE
        has_precedent = self.has_curve or opening.dates[self.family.kind].evidence > dt.date.min
        is_rough = has_precedent and found.roughness > _ROUGHEST and len(rows) >= _MANY
        if is_rough and np.median(np.abs(found.surprise)) > _ROUGHEST * scale:
            return "has prices that lie on no curve, as they would beside the wrong CUSIPs"

        if self.has_curve and (gap_bp := self._gap_to_the_curve_bp(verdict)):
            # Two sources that agree outrank the curve.
            other_bp = np.abs(offer.other_bp[rows][years > _BAND_EDGES_YEARS[0]])
            agreeing = np.count_nonzero(other_bp <= AGREEING * abs(gap_bp))
            if agreeing <= 0.9 * np.count_nonzero(np.isfinite(other_bp)):
                side = "above" if gap_bp > 0 else "below"
                return f"puts yields {abs(gap_bp):.0f} bp {side} the day's par curve"

        wildest, miss_bp = WILDEST_STEP * scale, readings.miss[years > 0.5]
        if np.count_nonzero(np.abs(miss_bp) > wildest * _DAILY_MOVE_BP) > len(miss_bp) / 2:
            level_variance = self.before.variances(readings.loadings.mean(axis=0)[None])[0]
            if abs(np.median(miss_bp)) > wildest * level_variance**0.5:
                return "has moved beyond any real market"
        return ""

    def _gap_to_the_curve_bp(self, verdict: Verdict) -> float:
        """The mean gap in some band of maturities, if neither the hour nor spreads explain it."""
        rows, readings, _, found, _, _ = verdict
        securities, limits = self.securities, self.limits
        band = np.searchsorted(_BAND_EDGES_YEARS, securities.years[rows])
        groups = band == np.arange(1, len(_BAND_EDGES_YEARS))[:, None]
        # The long benchmarks are a group of their own too, since no spread can excuse them.
        long_benchmarks = securities.is_benchmark[rows] & (band >= 2)
        curve = par_curve(securities.reference, self.family, securities.day)
        assert curve
        is_covered = covers(curve, securities.years[rows])
        groups = np.concatenate((groups, [long_benchmarks])) & found.used & is_covered
        weights = groups / np.maximum(groups.sum(axis=1, keepdims=True), 1)
        gap_bp, spreads = weights @ readings.miss, weights @ readings.loadings
        # The hour has a limit of its own, so only the spreads' doubt counts, if that is less.
        variance = self.before.variances(spreads)
        spreads[:, self.family.curve] = 0
        variance = np.minimum(variance, self.before.variances(spreads))
        hour_bp = _HOUR_BP_OF_VALUE / np.maximum(weights @ securities.risk_years[rows], 1)
        # A spread that no price has measured can be twice as far from what is usual.
        deviations = SURPRISE_LIMIT / 2 * (1 + weights @ self.opening.own_doubt[rows])
        allowed_bp = np.sqrt(
            (self.family.slack * np.maximum(limits.max_curve_move_gap_bp, hour_bp)) ** 2
            + deviations**2 * variance
            + (SURPRISE_LIMIT / 2) ** 2 * weights**2 @ readings.variance
        )
        gap_bp *= np.abs(gap_bp) > np.minimum(allowed_bp, limits.max_curve_gap_bp)
        return float(gap_bp[np.abs(gap_bp).argmax()])


def nearest(one_bp: Floats, other_bp: Floats) -> Floats:
    """Of two second opinions, the one that agrees best. NaN if there is neither."""
    return np.where(np.isnan(one_bp) | (np.abs(other_bp) < np.abs(one_bp)), other_bp, one_bp)
