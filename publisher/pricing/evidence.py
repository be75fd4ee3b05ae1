"""Moves each family's curve to pass through the evidence, and prices the rest from it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import covers
from publisher.bonds.inputs import ParCurve
from publisher.pricing import error
from publisher.pricing.curves import TENORS, Curve, Family, Shift, nearby, spikes
from publisher.pricing.marks import (
    CARRIED,
    EVALUATED,
    QUOTED,
    UNPRICED,
    UNPRICED_ERROR_BP,
    Marks,
)
from publisher.pricing.securities import Securities

MAX_SPIKE_PCT = 0.10
"""A change this far beyond both its neighbours' is news of one security: it moves no other."""


class Prices(NamedTuple):
    """The real prices at hand. Only the `quoted` rows count."""

    quoted: Bools
    bid: Floats
    ask: Floats
    yield_pct: Floats


class _Reading(NamedTuple):
    """What the evidence says of one family. Only its members' rows count."""

    curve: Curve
    yield_pct: Floats
    """The curve plus each spread; NaN where nothing was ever known of the curve."""
    spread_pct: Floats
    """Those of the quoted rows, measured now."""
    evidenced: Bools
    error_bp: Floats


def evaluate(
    securities: Securities,
    opening: Marks,
    last: Marks,
    prices: Prices,
    published: Sequence[ParCurve] = (),
) -> Marks:
    """The marks that `prices` give, with today's `published` curves, which `opening` is on."""
    quoted, count = prices.quoted, len(prices.quoted)
    spread_pct = np.where(last.traded, last.spread_pct, opening.spread_pct)
    priced_on = np.where(last.traded, last.priced_on, opening.priced_on)
    target_pct, doubt_bp, evidenced = np.full(count, np.nan), np.zeros(count), np.zeros(count, bool)
    curves: dict[Family, Curve] = {}
    by_kind = {curve.kind: curve for curve in published if curve.tenor_years}
    for family, members in securities.members.items():
        # An FRN floats with the nominal curve: while that is known, its margin is taken to hold.
        floats = family == "floating" and (evidenced & ~opening.terms.is_tips).any()
        par = None if family == "floating" else by_kind.get(family)
        reading = _read(securities, family, opening, last, prices, par, floats or False)
        curves[family] = reading.curve
        measured = members & quoted & np.isfinite(reading.spread_pct)
        spread_pct[measured], priced_on[measured] = reading.spread_pct[measured], securities.today
        np.copyto(target_pct, reading.yield_pct, where=members)
        np.copyto(doubt_bp, reading.error_bp, where=members)
        np.copyto(evidenced, reading.evidenced, where=members)

    bid, ask = np.where(quoted, prices.bid, last.bid), np.where(quoted, prices.ask, last.ask)
    yield_pct = np.where(quoted, prices.yield_pct, last.yield_pct)
    source = np.where(quoted, QUOTED, np.maximum(last.source, CARRIED)).astype(np.int8)
    error_bp = np.zeros(count)
    if (waiting := securities.can_be_priced & ~quoted).any():
        market, mid = securities.market, (bid + ask) / 2
        target_pct = np.where(np.isnan(target_pct), yield_pct, target_pct)
        price = market.price(target_pct + securities.index_rate_pct)
        waiting &= np.isfinite(price)
        # With no evidence a mark is carried, but one that is new to the market has none to carry.
        entering = waiting & (source == UNPRICED)
        moved = entering | (waiting & evidenced)
        change = np.where(moved, price - mid, 0.0)
        bid, ask, yield_pct = bid + change, ask + change, np.where(moved, target_pct, yield_pct)
        source[entering] = CARRIED if opening.origin.basis else UNPRICED
        source[waiting & evidenced] = EVALUATED
        doubted = market.price(target_pct + securities.index_rate_pct - doubt_bp / 100)
        points = np.abs(doubted - price) + np.abs(mid + change - price)
        error_bp = np.where(waiting, 1e4 * points / (price + market.accrued), 0.0).round(2)
    unknown = securities.market.alive & ~quoted & (~waiting | (source == UNPRICED))
    error_bp[unknown | ~(error_bp < UNPRICED_ERROR_BP)] = UNPRICED_ERROR_BP
    return Marks(
        opening.terms,
        opening.origin,
        bid,
        ask,
        source,
        traded=last.traded | quoted,
        yield_pct=yield_pct,
        spread_pct=spread_pct,
        curves=curves,
        priced_on=priced_on,
        bridge_pct=np.where(priced_on, 0.0, opening.bridge_pct),
        error_bp=error_bp,
        dispute_bp=opening.dispute_bp,
    )


def _read(
    securities: Securities,
    family: Family,
    opening: Marks,
    last: Marks,
    prices: Prices,
    par: ParCurve | None,
    floats: bool,
) -> _Reading:
    years, today, curve = securities.years, securities.today, opening.curve(family)
    members, model_pct = securities.members[family], securities.model_pct(family, curve.shape)
    above_pct = prices.yield_pct - model_pct
    opening_pct = curve.shift.at(years)

    quoted = members & prices.quoted & securities.can_testify & np.isfinite(above_pct)
    (witnesses,) = quoted.nonzero()
    if any(curve.shift.seen):
        change_pct = (above_pct - opening_pct - opening.spread_pct)[witnesses]
        witnesses = witnesses[~spikes(change_pct, MAX_SPIKE_PCT)]

    published = covers(par, TENORS) if par else np.zeros(len(TENORS), bool)
    if family == "floating":
        published[:] = True  # a margin has no level to shift
    anchors = securities.anchors(witnesses)
    is_benchmark = securities.is_benchmark[anchors]
    anchors = anchors[kept := is_benchmark | ~published[securities.sector[anchors]]]
    anchors_pct = above_pct[anchors] - opening.spread_pct[anchors] * ~is_benchmark[kept]
    points = securities.sector[anchors], years[anchors], anchors_pct
    now = curve.shift.through(*points, published, today)
    kept_shift = _with_stale_points(
        curve.shift, last.curve(family).shift, now, points, published, today
    )

    covered = covers(par, years) if par else np.full(len(years), floats)
    evidenced = covered | bool(len(witnesses))
    if family == "floating" and evidenced.any():
        kept_shift = Shift(seen=(today,) * len(TENORS))
    if not any(kept_shift.seen):
        nothing = np.full(len(years), np.nan)
        doubt_bp = np.full(len(years), error.carried_bp(securities, family, curve))
        return _Reading(curve, nothing, nothing, evidenced, doubt_bp)

    now_pct = now.at(years)
    kept_pct = now_pct if kept_shift is now else kept_shift.at(years)
    yield_pct = model_pct + now_pct + opening.spread_pct
    if len(witnesses) > len(anchors):
        # What the curve leaves unexplained in a quote also moves the maturities around it.
        rest_pct = prices.yield_pct[witnesses] - yield_pct[witnesses]
        rest_pct[witnesses.searchsorted(anchors)] = 0
        share = np.where(opening.priced_on, 1.0, securities.settled)
        yield_pct += share * nearby(years, years[witnesses], rest_pct)
    yield_pct = np.where(last.traded, model_pct + kept_pct + last.spread_pct, yield_pct)
    if family != "floating" and (new := members & (opening.source == UNPRICED) & ~covered).any():
        prices_known = np.count_nonzero(members & (prices.quoted | (last.priced_on > 0)))
        yield_pct[new & ~_in_reach(years, curve, kept_shift, prices_known)] = np.nan

    kept = Curve(curve.shape, kept_shift)
    if family == "floating":
        curve_bp = np.zeros(len(years))
    else:
        curve_bp = error.curve_bp(securities, curve, witnesses, now_pct - opening_pct, covered)
    curve_bp = np.where(evidenced, curve_bp, error.carried_bp(securities, family, kept))
    priced_on = np.maximum(opening.priced_on, last.priced_on)
    spread_bp = error.spread_bp(securities, family, curve.shape, priced_on)
    error_bp = np.hypot(curve_bp, spread_bp + 100 * np.abs(opening.bridge_pct))
    return _Reading(kept, yield_pct, above_pct - kept_pct, evidenced, error_bp)


def _in_reach(years: Floats, curve: Curve, shift: Shift, prices_known: int) -> Bools:
    """The maturities that a first price can be guessed for. One price alone is not a curve."""
    if curve.shape.par and prices_known == 0:
        return covers(curve.shape.par, years)
    seen_years = np.array(shift.years)[np.array(shift.seen) > 0]
    near = (np.maximum(years, 0.5) >= seen_years[0] / 2) & (years <= 2 * seen_years[-1])
    if curve.shape.par:
        return near | covers(curve.shape.par, years)
    return near & (prices_known > 1)


def _with_stale_points(
    opening: Shift,
    last: Shift,
    now: Shift,
    points: tuple[Ints, Floats, Floats],
    published: Bools,
    today: int,
) -> Shift:
    """`now`, but also through the points of quotes that have gone stale today, moved along since.

    It is the curve for the securities that were quoted, so that none falls back to where it opened.
    """
    stale = (np.array(last.seen) == today) & ~published
    stale[points[0]] = False
    if not stale.any():
        return now
    moved = last.through(*points, published, today)
    stale[points[0]] = True
    (sectors,) = stale.nonzero()
    years, pct = np.array(moved.years), np.array(moved.pct)
    return opening.through(sectors, years[sectors], pct[sectors], published, today)
