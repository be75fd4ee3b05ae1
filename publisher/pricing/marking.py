"""The rule for each security's mark: quoted if it can be, else evaluated, else carried."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from publisher.bonds.arrays import Bools, Floats
from publisher.pricing.belief import DAY_S, Offer, nearest
from publisher.pricing.evidence import Evidence
from publisher.pricing.learning import Learnt
from publisher.pricing.marks import (
    CARRIED,
    DEVIATIONS,
    EVALUATED,
    QUOTED,
    UNPRICED,
    UNPRICED_ERROR_BP,
    Marks,
    Risk,
    rounded,
)
from publisher.pricing.model import FAMILIES, FLOATING, Kind
from publisher.pricing.published import MAX_CURVE_AGE_DAYS

_SHORTEST_EVIDENCE_YEARS = 0.2
"""Closer to maturity, a price's last digit is many basis points, and says nothing of the curve."""
_MOST_DOUBT_BP = 45.0
"""A security gets its first evaluated price once its curve's standard deviation is below this."""
_DAILY_MOVE_BP = 12.0
_REDEEMED_BP = 5.0
"""Of value, for a security taken at 100 because it is redeemed before a trade would settle."""


def marks_of(opening: Marks, evidence: Evidence, offers: Sequence[Offer], learnt: Learnt) -> Marks:
    securities, estimate = learnt.securities, learnt.estimate
    market, terms, day = securities.market, opening.terms, securities.day
    # The believed market prices, the list's over the feed's. A fresh one has an age of zero.
    table = np.full((5, len(terms)), np.nan)
    for name, prices, their_bp, other_bp in offers:
        stale_s = prices.age_s * (prices.age_s >= prices.stale_after_s)
        columns = prices.bid, prices.ask, their_bp, stale_s, nearest(prices.second_bp, other_bp)
        np.copyto(table, columns, where=learnt.believed[name])
        estimate = estimate._replace(
            offered_mid=np.where(prices.given, prices.mid, estimate.offered_mid),
            offered_bp=np.where(prices.given, their_bp.round(4), estimate.offered_bp),
        )
    bid, ask, market_bp, age_s, second_bp = table

    own_evidence_s, waited_s = _ages_of_evidence_s(learnt, age_s)
    dates = {
        kind: structs.replace(each, evidence=day) if own_evidence_s[kind] >= 0 else each
        for kind, each in estimate.dates.items()
    }
    is_new, is_redeemed = opening.source == UNPRICED, securities.outstanding & ~market.alive
    can_be_evaluated = (
        np.isfinite(learnt.yield_bp) & _is_within_reach(learnt, is_new)
    ) | is_redeemed
    # Once all is stale, the quotes that were fresh at the last evidence stay as they were.
    was_quoted = (waited_s > 0) & (
        age_s - waited_s < (evidence.quotes.stale_after_s if evidence.quotes else 0)
    )
    is_quoted = age_s == 0
    has_price = is_quoted | was_quoted | (~np.isnan(bid) & ~can_be_evaluated)
    # A close needs a mark for whatever joins an index. A tick waits for evidence of the rest.
    origin = opening.origin
    may_enter = bool(origin.basis) & (securities.is_sold_today | (not origin.from_book))
    is_evaluated = can_be_evaluated & ~has_price & ((waited_s >= 0) | (is_new & may_enter))

    source = opening.source.copy()
    source[has_price | is_evaluated] = CARRIED
    source[is_evaluated & (waited_s == 0)] = EVALUATED
    source[is_quoted] = QUOTED
    bid, ask = np.where(has_price, bid, opening.bid), np.where(has_price, ask, opening.ask)
    yield_pct = np.where(has_price, market_bp / 100, opening.yield_pct)
    duration, own_bp, carried_bp = np.zeros((3, len(terms)))
    if (is_estimated := can_be_evaluated & ~is_quoted & (source != UNPRICED)).any():
        evaluated_pct = learnt.yield_bp / 100 + securities.index_rate_pct
        clean = market.price(evaluated_pct)
        change = clean - (bid + ask) / 2  # each keeps its width
        bid, ask = np.where(is_evaluated, (np.array((bid, ask)) + change).round(8), (bid, ask))
        yield_pct = np.where(is_evaluated, learnt.yield_bp / 100, yield_pct)
        # Measured from prices, so that an FRN has the duration of its margin.
        duration = 1e4 * (market.price(evaluated_pct - 0.01) - clean) / (clean + market.accrued)
        duration = np.where(is_estimated & market.alive, duration, 0.0)
        own_variance = securities.own_variance(dates["nominal"].curve) * estimate.own_doubt
        own_bp = DEVIATIONS * np.sqrt(own_variance + securities.noise_variance) * duration
        moved_bp = _DAILY_MOVE_BP * np.sqrt(np.fmax(waited_s, 0) / DAY_S) * ~terms.is_frn
        carried_bp = np.where(is_estimated & ~is_evaluated, 100 * np.abs(change), 0.0)
        carried_bp += moved_bp * duration + _REDEEMED_BP * (is_estimated & is_redeemed)
    carried_bp[securities.outstanding & ~is_quoted & ~is_estimated] = UNPRICED_ERROR_BP

    duration, own_bp, carried_bp = rounded(np.array((duration, own_bp, carried_bp)))
    risk = Risk(duration, securities.aged, own_bp, carried_bp)
    dispute_bp, unconfirmed = _second_opinions(learnt, is_quoted, second_bp)
    prices_and_errors = bid, ask, source, yield_pct.round(6), risk, dispute_bp
    behind = estimate._replace(dates=dates), evidence, learnt.set_aside, unconfirmed
    return Marks(terms, origin, *prices_and_errors, *behind)


def _ages_of_evidence_s(learnt: Learnt, age_s: Floats) -> tuple[dict[Kind, float], Floats]:
    """How old each family's own newest evidence of today is, and each security's. NaN with none."""
    securities = learnt.securities
    age_s = np.where(securities.years >= _SHORTEST_EVIDENCE_YEARS, age_s, np.nan)
    priced_s = {family.kind: np.nan for family in FAMILIES}
    priced_s |= {f.kind: np.fmin.reduce(age_s[rows]) for f, (rows, _) in securities.members.items()}
    own_s = priced_s | dict.fromkeys(learnt.curves, 0.0)
    # TIPS follow nominal prices, but not the nominal curve: the real one is published with it.
    real_s = np.fmin(own_s["real"], priced_s["nominal"])
    floating_s = np.fmin(own_s["floating"], own_s["nominal"])
    terms = securities.reference.terms
    return own_s, np.where(
        terms.is_tips, real_s, np.where(terms.is_frn, floating_s, own_s["nominal"])
    )


def _is_within_reach(learnt: Learnt, is_new: Bools) -> Bools:
    """The securities that have had a price, or whose curve is known well enough for a first."""
    estimate, reached = learnt.estimate, ~is_new
    for family, (rows, loadings) in learnt.securities.members.items():
        if is_new[rows].any():
            variances = estimate.families[family.kind].variances(loadings[:, family.curve])
            # One price alone is not a curve.
            has_curve = family is FLOATING or estimate.dates[family.kind].curve > dt.date.min
            if has_curve or np.count_nonzero(estimate.own_doubt[rows] < 1) > 1:
                reached[rows] |= variances < _MOST_DOUBT_BP**2
    return reached


def _second_opinions(
    learnt: Learnt, is_quoted: Bools, second_bp: Floats
) -> tuple[Floats, list[Kind]]:
    """Each mark's dispute, and the families that wait for the curve to be their second source.

    A believed curve settles any dispute. Otherwise an evaluated price shares its neighbours'.
    """
    securities, dispute_bp, unconfirmed = learnt.securities, np.zeros(len(second_bp)), []
    for family, (rows, _) in securities.members.items():
        if family.kind in learnt.curves:
            continue
        if np.isfinite(second_bp[quoted := rows[is_quoted[rows]]]).any():
            quoted, years = quoted[securities.years[quoted].argsort()], securities.years
            theirs_bp = np.nan_to_num(second_bp[quoted])
            dispute_bp[rows] = np.interp(years[rows], years[quoted], theirs_bp)
            dispute_bp[quoted] = theirs_bp
        elif (securities.day - learnt.estimate.dates[family.kind].curve).days <= MAX_CURVE_AGE_DAYS:
            unconfirmed.append(family.kind)
    return rounded(dispute_bp), unconfirmed
