"""The rule for each security's mark: quoted if it can be, else evaluated, else carried."""

import datetime as dt

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.pricing.belief import Learnt, nearest
from publisher.pricing.evidence import Evidence, SetAside
from publisher.pricing.filter import rounded
from publisher.pricing.marks import (
    CARRIED,
    DEVIATIONS,
    EVALUATED,
    QUOTED,
    UNPRICED,
    UNPRICED_ERROR_BP,
    Marks,
    Risk,
)
from publisher.pricing.model import (
    FAMILIES,
    FLOATING,
    MAX_CURVE_AGE_DAYS,
    NOMINAL,
    REAL,
    Estimate,
    Kind,
)
from publisher.pricing.securities import DAY_S, Securities

_SHORTEST_EVIDENCE_YEARS = 0.2
"""Closer to maturity, a price's last digit is many basis points, and says nothing of the curve."""
_MOST_DOUBT_BP = 45.0
"""A security gets its first evaluated price once its curve's standard deviation is below this."""
_DAILY_MOVE_BP = 12.0
_REDEEMED_BP = 5.0
"""Of value, for a security taken at 100 because it is redeemed before a trade would settle."""


def marks_of(
    securities: Securities,
    opening: Marks,
    evidence: Evidence,
    learnt: Learnt,
    set_aside: list[SetAside],
) -> Marks:
    market, terms, estimate = securities.market, opening.terms, learnt.estimate.rounded()
    # The believed market prices, the list's over the feed's. A fresh one has an age of zero.
    bid, ask, market_bp, age_s, second_bp = table = np.full((5, len(terms)), np.nan)
    for offer, is_believed in learnt.believed:
        prices, given = offer.prices, offer.prices.given
        stale_s = prices.age_s * (prices.age_s >= prices.stale_after_s)
        columns = (
            prices.bid,
            prices.ask,
            offer.yield_bp,
            stale_s,
            nearest(prices.second_bp, offer.other_bp),
        )
        np.copyto(table, columns, where=is_believed)
        estimate = estimate._replace(
            offered_mid=np.where(given, prices.mid, estimate.offered_mid),
            offered_bp=np.where(given, offer.yield_bp.round(4), estimate.offered_bp),
        )
    estimate, waited_s = _with_ages(securities, estimate, age_s)

    is_new, is_redeemed = opening.source == UNPRICED, securities.outstanding & ~market.alive
    can_be_evaluated = np.isfinite(learnt.yield_bp) & _is_within_reach(securities, estimate, is_new)
    can_be_evaluated |= is_redeemed
    # Once all is stale, the quotes that were fresh at the last evidence stay as they were.
    stale_after_s = evidence.quotes.stale_after_s if evidence.quotes else 0
    is_quoted, was_quoted = age_s == 0, (waited_s > 0) & (age_s - waited_s < stale_after_s)
    has_price = is_quoted | was_quoted | ((age_s > 0) & ~can_be_evaluated)
    # A close needs a mark for whatever joins an index. A tick waits for evidence of the rest.
    origin = opening.origin
    may_enter = is_new & bool(origin.basis) & (securities.is_sold_today | (not origin.from_book))
    is_evaluated = can_be_evaluated & ~has_price & ((waited_s >= 0) | may_enter)

    source = opening.source.copy()
    source[has_price | is_evaluated] = CARRIED
    source[is_evaluated & (waited_s == 0)] = EVALUATED
    source[is_quoted] = QUOTED
    bid, ask, yield_pct = np.where(
        has_price, (bid, ask, market_bp / 100), (opening.bid, opening.ask, opening.yield_pct)
    )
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
        own_variance = securities.own_variance(estimate) + securities.noise_variance
        own_bp = DEVIATIONS * np.sqrt(own_variance) * duration
        moved_bp = _DAILY_MOVE_BP * np.sqrt(np.fmax(waited_s, 0) / DAY_S) * ~terms.is_frn
        carried_bp = np.where(is_estimated & ~is_evaluated, 100 * np.abs(change), 0.0)
        carried_bp += moved_bp * duration + _REDEEMED_BP * (is_estimated & is_redeemed)
    carried_bp[securities.outstanding & ~is_quoted & ~is_estimated] = UNPRICED_ERROR_BP

    dispute_bp, unconfirmed = _second_opinions(
        securities, estimate, np.where(is_quoted, second_bp, np.nan), is_quoted
    )
    return Marks(
        terms=terms,
        origin=origin,
        bid=bid,
        ask=ask,
        source=source,
        yield_pct=yield_pct.round(6),
        risk=Risk(*rounded(np.array((duration, securities.aged, own_bp, carried_bp)))),
        dispute_bp=dispute_bp,
        estimate=estimate,
        evidence=evidence,
        set_aside=set_aside,
        unconfirmed=unconfirmed,
    )


def _with_ages(
    securities: Securities, estimate: Estimate, age_s: Floats
) -> tuple[Estimate, Floats]:
    """Notes the families that have evidence of today. Also gives the age of each security's."""
    age_s, day = (
        np.where(securities.years >= _SHORTEST_EVIDENCE_YEARS, age_s, np.nan),
        securities.day,
    )
    priced_s, own_s, dates = dict.fromkeys(FAMILIES, np.nan), {}, dict(estimate.dates)
    priced_s |= {f: np.fmin.reduce(age_s[rows]) for f, (rows, _) in securities.members.items()}
    for family in FAMILIES:
        own_s[family] = 0.0 if estimate.has_curve(family, day) else priced_s[family]
        if own_s[family] >= 0:
            dates[family.kind] = dates[family.kind]._replace(evidence=day)
    # TIPS follow nominal prices, but not the nominal curve: the real one is published with it.
    terms, waited_s = securities.reference.terms, np.full(len(age_s), own_s[NOMINAL])
    waited_s[terms.is_tips] = np.fmin(own_s[REAL], priced_s[NOMINAL])
    waited_s[terms.is_frn] = np.fmin(own_s[FLOATING], own_s[NOMINAL])
    return estimate._replace(dates=dates), waited_s


def _is_within_reach(securities: Securities, estimate: Estimate, is_new: Bools) -> Bools:
    """The securities that have had a price, or whose curve is known well enough for a first."""
    reached = ~is_new
    for family, (rows, loadings) in (
        securities.members.items() if (is_new & securities.can_be_valued).any() else ()
    ):
        # One price alone is not a curve.
        has_curve = family is FLOATING or estimate.dates[family.kind].curve > dt.date.min
        if has_curve or np.count_nonzero(estimate.own_doubt[rows] < 1) > 1:
            variances = estimate.families[family.kind].variances(loadings[:, family.curve])
            reached[rows] |= variances < _MOST_DOUBT_BP**2
    return reached


def _second_opinions(
    securities: Securities, estimate: Estimate, second_bp: Floats, is_quoted: Bools
) -> tuple[Floats, list[Kind]]:
    """Each mark's dispute, and the families that wait for the curve to be their second source.

    A believed curve settles any dispute. Otherwise an evaluated price shares its neighbours'.
    """
    dispute_bp, unconfirmed, years = np.zeros(len(second_bp)), [], securities.years
    has_second = np.isfinite(second_bp)
    for family, (rows, _) in securities.members.items():
        if not (age_days := (securities.day - estimate.dates[family.kind].curve).days):
            continue
        if has_second[rows].any():
            quoted = (quoted := rows[is_quoted[rows]])[years[quoted].argsort()]
            theirs_bp = rounded(np.nan_to_num(second_bp[quoted]))
            dispute_bp[rows] = rounded(np.interp(years[rows], years[quoted], theirs_bp))
            dispute_bp[quoted] = theirs_bp
        elif age_days <= MAX_CURVE_AGE_DAYS:
            unconfirmed.append(family.kind)
    return dispute_bp, unconfirmed
