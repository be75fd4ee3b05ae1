"""Quotes and closing prices as readings: which of them to believe, and what they teach."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import covers
from publisher.pricing.evidence import Evidence, Prices, SetAside, SourceName
from publisher.pricing.filter import SURPRISE_LIMIT, Gaussian, Readings, Update, sift, update
from publisher.pricing.marks import Marks
from publisher.pricing.model import FLOATING, NOMINAL, REAL, Estimate, Family, real_following
from publisher.pricing.published import AGREEING, WILDEST_STEP, par_curve
from publisher.pricing.securities import Securities

Limit = Annotated[float, msgspec.Meta(gt=0)]

_OLDEST_QUOTE_S = 3600.0
_ENOUGH, _MANY = 5, 20
"""So many prices can show a fault of their whole source, and so many the shape of a curve."""
_REPEATED_SHARE, _MAX_MOVE, _DAILY_MOVE_BP = 0.9, 1.5, 5.0
_REPEATS_FROM_YEARS = 1, 7, 15
"""Short prices can honestly stand still. From these maturities on, they never all do."""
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
    noise_variance: Floats
    repeats: Floats
    """1 if the price or its yield is just what an earlier day had, else 0. NaN if it had none."""
    doubted_bp: Floats
    """How far from all the others its price was on that day, if it was set aside by itself."""


class Verdict(NamedTuple):
    """What became of some prices. Arrays have a row for each of `rows`."""

    rows: Ints
    readings: Readings
    own_noise: Floats
    """The part of each reading's variance that is not the security's own spread."""
    found: Update
    believed: Bools
    """It includes prices that are news of one security alone, which `found` leaves out."""


class Learnt(NamedTuple):
    """The estimate after all the evidence. Arrays have a row per security."""

    estimate: Estimate
    yield_bp: Floats
    believed: list[tuple[Offer, Bools]]
    set_aside: list[SetAside]


def offers_of(
    securities: Securities,
    opening: Marks,
    evidence: Evidence,
    yield_at: Callable[[Floats], Floats] | None,
) -> list[Offer]:
    """The feed's and then the list's, each of which is a second opinion for the other."""

    def offer(name: SourceName, prices: Prices, solve: Callable[[Floats], Floats] | None) -> Offer:
        given, mid = prices.given, prices.mid
        yield_bp = securities.yields_bp(np.where(given, mid, opening.mid), solve)
        yield_bp[~given] = np.nan
        half_width_bp = 50 * (prices.ask - prices.bid) / securities.risk_years
        repeats = np.full(len(mid), np.nan)
        for last in opening.eve:
            is_same = (mid == last.offered_mid) | (np.abs(yield_bp - last.offered_bp) < 2e-4)
            repeats = np.fmax(repeats, np.where(np.isnan(last.offered_mid), np.nan, is_same))
        doubted_bp = opening.eve[-1].doubted_bp if opening.eve else np.zeros(len(mid))
        noise = securities.noise_variance + half_width_bp**2 / 3
        other_bp = prices.second_bp if name == "feed" else np.full(len(mid), np.nan)
        return Offer(name, prices, yield_bp, other_bp, noise, repeats, doubted_bp)

    feed = evidence.quotes and offer("feed", evidence.quotes, yield_at)
    listed = evidence.listed and offer("list", evidence.listed, None)
    if not (feed and listed):
        return [each for each in (feed, listed) if each]
    is_fresh = feed.prices.age_s < feed.prices.stale_after_s
    gap_bp = np.where(is_fresh, feed.yield_bp - listed.yield_bp, np.nan)
    return [
        feed._replace(other_bp=nearest(feed.other_bp, -gap_bp)),
        listed._replace(other_bp=nearest(gap_bp, gap_bp + feed.other_bp)),
    ]


def with_prices(
    securities: Securities,
    opening: Estimate,
    published: Estimate,
    offers: Sequence[Offer],
    limits: BeliefLimits,
    *,
    valued_on: Estimate,
) -> Learnt:
    """Add the prices that are believed to `published`, which is `opening` with the day's curves.

    Yields are valued on the curves of `valued_on`, and follow any further move linearly.
    """
    families, own_variance = dict(published.families), securities.own_variance(published)
    own_bp, own_doubt, doubted_bp = np.array(
        [published.own_bp, published.own_doubt, published.doubted_bp]
    )
    base_bp, tips_on_nominal = securities.valued_on(valued_on)
    yield_bp, set_aside = base_bp.copy(), list[SetAside]()
    # The filter cannot judge the price of a security whose coupon is still to be auctioned.
    believed = [(offer, offer.prices.given & ~securities.can_be_valued) for offer in offers]

    for family, (rows, loadings) in securities.members.items():
        before, has_curve = families[family.kind], published.has_curve(family, securities.day)
        if family is REAL:
            since = (published if has_curve else opening).families["nominal"]
            before = real_following(before, since, families["nominal"], has_curve=has_curve)
            yield_bp[rows] += tips_on_nominal @ families["nominal"].mean[NOMINAL.curve]
        expected_bp = (yield_bp + own_bp)[rows] + loadings @ before.mean[family.priced]

        judge = _Judge(securities, family, published, before, own_variance, has_curve, limits)
        verdicts, after = [], before
        for offer, is_believed in believed:
            if verdict := judge.verdict(offer, expected_bp, set_aside, is_alone=len(offers) == 1):
                verdicts.append(verdict)
                is_believed[verdict.rows] = verdict.believed
                doubted_bp[verdict.rows] = verdict.found.away * ~verdict.believed
        if verdicts:
            given, _, noise, found, taken = reduce(judge.together, verdicts)
            # What the curve and the sectors leave unexplained goes to each one's own spread.
            gain = np.where(found.used, own_variance[given] / (own_variance[given] + noise), taken)
            own_bp[given] += gain * found.rest
            own_doubt[given] *= 1 - gain
            after, doubted = found.after, given[securities.is_benchmark[given] & ~taken]
            if len(doubted) and not has_curve:
                after = family.doubting(after, securities.years[doubted], doubted_bp[doubted])
        families[family.kind] = after
        yield_bp[rows] += loadings @ after.mean[family.priced]

    estimate = published._replace(
        families=families, own_bp=own_bp, own_doubt=own_doubt, doubted_bp=doubted_bp
    )
    return Learnt(estimate, yield_bp + own_bp, believed, set_aside)


@dataclass
class _Judge:
    """Holds prices against `before`, which is one family's estimate with the published data."""

    securities: Securities
    family: Family
    published: Estimate
    before: Gaussian
    own_variance: Floats
    has_curve: bool
    limits: BeliefLimits

    def verdict(
        self, offer: Offer, expected_bp: Floats, set_aside: list[SetAside], *, is_alone: bool
    ) -> Verdict | None:
        """None if none of the family's prices can be used. What is refused joins `set_aside`."""
        securities, kind, prices = self.securities, self.family.kind, offer.prices
        rows, loadings = securities.members[self.family]
        miss_bp, age_s = offer.yield_bp[rows] - expected_bp, prices.age_s[rows]
        if is_alone and not self.has_curve:  # a feed that has died is read as of its last quote
            age_s -= np.fmin.reduce(age_s)
        stale_s = age_s * (age_s >= prices.stale_after_s)
        if not len(priced := (np.isfinite(miss_bp) & (stale_s <= _OLDEST_QUOTE_S)).nonzero()[0]):
            return None

        # The market has moved since a stale quote, and in much the same way for all of them.
        rows = rows[priced]
        moved = securities.variance_a_second[rows] * stale_s[priced]
        own_noise = offer.noise_variance[rows] + moved
        variance = self.own_variance[rows] + own_noise + moved * (np.count_nonzero(moved) - 1)
        readings = Readings(loadings[priced], miss_bp[priced], variance)

        second_bp = np.fmin(np.abs(prices.second_bp[rows]), np.abs(offer.other_bp[rows]))
        is_benchmark, harmless = securities.is_benchmark[rows], securities.harmless_bp[rows]
        if not self.has_curve:  # a confirmed benchmark moves the curve, however odd its shape
            harmless[is_benchmark & (second_bp <= AGREEING * harmless)] = np.inf
        found = sift(self.before, readings, harmless)
        verdict = Verdict(rows, readings, own_noise, found, found.used | prices.is_forced)
        if prices.is_forced:
            return verdict
        if cause := self._fault_of_whole(offer, verdict, set_aside):
            set_aside.append(SetAside(offer.name, kind, cause))
            return None
        if found.used.all():
            return verdict

        near_bp = AGREEING * np.abs(found.away)
        has_held = np.abs(found.away - offer.doubted_bp[rows]) <= near_bp
        # A benchmark cannot confirm itself, unless it is one of many and no curve is to come.
        has_held &= ~securities.pinned(self.published)[rows] & ~(is_benchmark & (len(rows) < _MANY))
        if not (believed := found.used | has_held | (second_bp <= near_bp)).all():
            worst, terms = np.abs(found.surprise * ~believed).argmax(), securities.reference.terms
            cause = (
                f"{_NAMES[offer.name]} puts the yield of {terms.cusip[rows[worst]]} "
                f"{found.away[worst]:+.0f} bp from what all other evidence implies"
            )
            cusips = terms.cusips(rows[~believed])
            set_aside.append(SetAside(offer.name, kind, cause, is_whole=False, cusips=cusips))
        return verdict._replace(believed=believed)

    def together(self, feed: Verdict, listed: Verdict) -> Verdict:
        """The prices of the feed and of the list as one, the list's in place of the feed's."""
        kept = ~np.isin(feed.rows, listed.rows[listed.believed])

        def joined(*pair: np.ndarray) -> np.ndarray:
            return np.concatenate((pair[0][kept], pair[1][listed.believed]))

        readings = Readings(*map(joined, feed.readings, listed.readings))
        found = update(self.before, readings, joined(feed.found.used, listed.found.used))
        rows, own_noise = joined(feed.rows, listed.rows), joined(feed.own_noise, listed.own_noise)
        return Verdict(rows, readings, own_noise, found, joined(feed.believed, listed.believed))

    def _fault_of_whole(self, offer: Offer, verdict: Verdict, earlier: Sequence[SetAside]) -> str:
        """Why none of the source's prices of this family can be believed, if that is so."""
        for aside in earlier:  # what is wrong for the nominal securities is not trusted with others
            if (aside.source, aside.kind, aside.is_whole) == (offer.name, "nominal", True):
                return aside.cause
        fits_badly = verdict.found.roughness >= 1 or not verdict.found.used.all()
        of_bad_fits = (self._wrong_unit, self._scattered) if fits_badly else ()
        for test in (*of_bad_fits, self._repeats, self._off_the_curve, self._wild):
            if fault := test(offer, verdict):
                return f"{_NAMES[offer.name]} {fault}"
        return ""

    def _wrong_unit(self, offer: Offer, verdict: Verdict) -> str:
        """Names the convention in which the prices fit much better than as clean decimals."""
        rows, readings, _, found, _ = verdict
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
        for unit, clean in units.items() if len(rows) >= _ENOUGH else ():
            miss_bp = readings.miss + (self.securities.yields_bp(clean) - offer.yield_bp)[rows]
            if misfit(update(self.before, readings._replace(miss=miss_bp))) < limit:
                return f"fits far better as {unit}"
        return ""

    def _scattered(self, offer: Offer, verdict: Verdict) -> str:
        found, limit = verdict.found, _ROUGHEST * self.limits.max_move / _MAX_MOVE
        is_rough = found.roughness > _ROUGHEST and len(verdict.rows) >= _MANY
        if (
            is_rough
            and self.family.is_known(self.before)
            and np.median(np.abs(found.surprise)) > limit
        ):
            return "has prices that lie on no curve, as they would beside the wrong CUSIPs"
        return ""

    def _repeats(self, offer: Offer, verdict: Verdict) -> str:
        """If its long prices were not refreshed, nothing says which of the others were."""
        repeats, years = offer.repeats[verdict.rows], self.securities.years[verdict.rows]
        if self.family is FLOATING or np.count_nonzero(repeats == 1) < _ENOUGH:
            return ""
        for shortest in _REPEATS_FROM_YEARS:
            compared = repeats[(years > shortest) & (repeats >= 0)]
            if compared.sum() >= max(_ENOUGH, _REPEATED_SHARE * len(compared)):
                return "repeats an earlier day's prices" + f" beyond {shortest} years" * (
                    shortest > 1
                )
        return ""

    def _wild(self, offer: Offer, verdict: Verdict) -> str:
        wildest, readings = WILDEST_STEP * self.limits.max_move / _MAX_MOVE, verdict.readings
        miss_bp = readings.miss[self.securities.years[verdict.rows] > 0.5]
        if np.count_nonzero(np.abs(miss_bp) > wildest * _DAILY_MOVE_BP) > len(miss_bp) / 2:
            level_variance = self.before.variances(readings.loadings.mean(axis=0)[None])[0]
            if abs(np.median(miss_bp)) > wildest * level_variance**0.5:
                return "has made a move beyond any on record"
        return ""

    def _off_the_curve(self, offer: Offer, verdict: Verdict) -> str:
        """The mean gap in some band of maturities, if neither the hour nor spreads explain it."""
        securities, family, limits = self.securities, self.family, self.limits
        if not (
            self.has_curve and (curve := par_curve(securities.reference, family, securities.day))
        ):
            return ""
        rows, readings, _, found, _ = verdict
        band = np.searchsorted(_BAND_EDGES_YEARS, years := securities.years[rows])
        # The long benchmarks are a group of their own too, since no spread can excuse them.
        groups = np.array(
            [band == 1, band == 2, band == 3, securities.is_benchmark[rows] & (band >= 2)]
        )
        groups &= found.used & covers(curve, years)
        weights = groups / np.maximum(groups.sum(axis=1, keepdims=True), 1)
        gaps_bp, spreads = weights @ readings.miss, weights @ readings.loadings
        hour_bp = _HOUR_BP_OF_VALUE / np.maximum(weights @ securities.risk_years[rows], 1)
        hour_bp = family.slack * np.maximum(limits.max_curve_move_gap_bp, hour_bp)
        if (np.abs(gaps_bp) <= np.minimum(hour_bp, limits.max_curve_gap_bp)).all():
            return ""
        # The hour has a limit of its own, so only the spreads' doubt counts, if that is less.
        variance = self.before.variances(spreads)
        spreads[:, family.curve] = 0
        variance = np.minimum(variance, self.before.variances(spreads))
        # A spread that no price has measured can be twice as far from what is usual.
        variance *= (1 + weights @ self.published.own_doubt[rows]) ** 2
        variance += weights**2 @ readings.variance
        allowed_bp = np.hypot(hour_bp, SURPRISE_LIMIT / 2 * np.sqrt(variance))
        gaps_bp *= np.abs(gaps_bp) > np.minimum(allowed_bp, limits.max_curve_gap_bp)
        gap_bp = gaps_bp[np.abs(gaps_bp).argmax()]
        # Two sources that agree outrank the curve.
        other_bp = np.abs(offer.other_bp[rows[band > 0]])
        agreeing = np.count_nonzero(other_bp <= AGREEING * abs(gap_bp))
        if not gap_bp or agreeing > 0.9 * np.count_nonzero(np.isfinite(other_bp)):
            return ""
        side = "above" if gap_bp > 0 else "below"
        return f"puts yields {abs(gap_bp):.0f} bp {side} the day's par curve"


def nearest(one_bp: Floats, other_bp: Floats) -> Floats:
    """Of two second opinions, the one that agrees best. NaN if there is neither."""
    return np.where(np.isnan(one_bp) | (np.abs(other_bp) < np.abs(one_bp)), other_bp, one_bp)
