"""The one step between a calculated close and a final one.

Each check is a pure function that returns its objection in words, or nothing. No other code
decides that a close is good enough.
"""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.reference import Reference
from publisher.closing import leveraged
from publisher.closing.archive import Archive
from publisher.closing.calculate import Row
from publisher.closing.review.auctions_due import (
    awaits_auction,
    missing_at_close,
    missing_bill_rate,
)
from publisher.closing.review.moves import Moves
from publisher.closing.review.oversized import oversized
from publisher.closing.rulebook import ReviewLimits
from publisher.engine.funds import Fund, doubt
from publisher.engine.strips import on_rows_of, reference_of
from publisher.engine.tick import STALE_CARRIED_SHARE
from publisher.indices.composition import Composition
from publisher.indices.definition import IndexDefinition, Ladder
from publisher.pricing.marks import Marks
from publisher.pricing.model import FAMILIES

LARGEST_CPI_DAY = 0.0007
"""November 2008's fall of 1.9%, the largest month since 1990, spread over its days."""
_TOLERANCE_BP = 1.0
"""Of an index's value. A fault that moves it by less holds no close."""
_TIMES_THE_CURVES_ERROR = 3
_CURVE_ERROR_BP = 2.0
"""Of yield: even the day's own curve is rounded, and taken at another time than the close."""


class UnderReview(NamedTuple):
    """A calculated close, and what it is judged by."""

    limits: ReviewLimits
    reference: Reference
    row: Row
    marks: Marks
    moves: Moves
    holdings: list[Composition]
    """What it held during the day and, if that differs, what it buys at the same prices."""


def review(limits: ReviewLimits, archive: Archive, table: Sequence[Row]) -> dict[str, str]:
    """Why some of the calculated closes may not become final, by symbol."""
    objections = {}
    moves: dict[tuple[Marks, Marks | None], Moves] = {}
    for row in table:
        if row.due.underlying:
            objections[row.symbol] = leveraged.objection(row.due)
            continue
        marks, series, after = row.inputs.marks, row.due.series, row.result.position
        # A fund's first NAV is judged against the day before, as if it had had one then.
        final = series.last_final
        since = archive.marks(final.workings.marks) if final else row.measured_from
        reference = reference_of(marks, archive.reference)
        if (marks, since) not in moves:
            moves[marks, since] = Moves(
                reference, marks, since and on_rows_of(marks, since), limits
            )
        held = (row.inputs.previous or after).composition
        holdings = [held] if held is after.composition else [held, after.composition]
        close = UnderReview(limits, reference, row, marks, moves[marks, since], holdings)
        if found := [text for check in _CHECKS if (text := check(close))]:
            objections[row.symbol] = "; ".join([*found, *marks.causes(held.rows)])
        elif series.rests_on:
            objections[row.symbol] = (
                f"it follows from the close of {series.rests_on}, which is held"
            )
    return objections


def may_announce(
    limits: ReviewLimits,
    reference: Reference,
    index: IndexDefinition,
    chosen: Composition,
    day: dt.date,
) -> bool:
    """A pro-forma is binding, so a doubtful one waits, if need be until its rebalance."""
    rebalance = reference.calendar.last_business_day(day)
    if limits.hold_for_auctions and awaits_auction(reference, index, day, rebalance):
        return False
    return not oversized(reference, chosen, day, limits.max_amount)


def doubtful_holdings(close: UnderReview) -> str | None:
    subject = close.row.due.subject
    return doubt(subject, close.marks.date) if isinstance(subject, Fund) else None


def too_little_quoted(close: UnderReview) -> str | None:
    figures, least = close.row.result.figures, close.limits.min_quoted
    if figures["carried"] >= STALE_CARRIED_SHARE:
        return f"{figures['carried']:.0%} of its value is carried from earlier prices"
    if figures["quoted"] < least - 1e-12:
        return f"{figures['quoted']:.1%} of its value is quoted, and `min_quoted` is {least:g}"
    return None


def too_uncertain(close: UnderReview) -> str | None:
    figures, held = close.row.result.figures, close.holdings[0]
    if figures["error_bp"] <= _TOLERANCE_BP or figures["carried"] >= STALE_CARRIED_SHARE:
        return None
    weight = held.par_usd / held.par_usd.sum()
    years = float(weight @ close.moves.risk_years[held.rows])
    if (error_bp := figures["error_bp"] / years) <= close.limits.max_error_bp:
        return None
    spreads_bp = float(close.marks.errors_without(curves=True).of(held.rows, weight)) / years
    if error_bp <= _TIMES_THE_CURVES_ERROR * math.hypot(spreads_bp, _CURVE_ERROR_BP):
        return None
    return (
        f"its yields may be {error_bp:.0f} bp out, with neither the day's curve nor market prices "
        "near their maturities"
    )


def large_move_on_one_source(close: UnderReview) -> str | None:
    moves, terms, rows = close.moves, close.reference.terms, close.holdings[0].rows
    for kind, move_bp in moves.unconfirmed_bp.items():
        # TIPS with no prices of their own follow nominal ones, so they share the doubt.
        for family in FAMILIES:
            is_reached = family.kind in close.marks.unconfirmed and kind in ("nominal", family.kind)
            if is_reached and family.members(terms)[rows].any():
                return (
                    f"{kind} yields have moved {move_bp:+.0f} bp since the close of {moves.since}, "
                    "and neither another feed nor the day's par curve has confirmed that yet"
                )
    return None


def beyond_any_market(close: UnderReview) -> str | None:
    moves = close.moves
    for held in close.holdings if moves.beyond_bp is not None else ():
        assert moves.beyond_bp is not None
        beyond = moves.beyond_bp[held.rows] * held.par_usd
        if beyond.sum() > _TOLERANCE_BP * held.par_usd.sum():
            worst, others = held.rows[beyond.argmax()], np.count_nonzero(beyond) - 1
            return (
                f"the yield of {held.terms.cusip[worst]} has moved {moves.move_bp[worst]:+.0f} bp "
                f"since the close of {moves.since}, a move beyond any on record"
                + (f", as have {others} more" if others else "")
            )
    return None


def sources_disagree(close: UnderReview) -> str | None:
    for held in close.holdings if close.moves.has_disputes else ():
        risk = held.par_usd * close.moves.risk_years[held.rows]
        gap = float(risk @ close.marks.dispute_bp[held.rows])
        if (
            abs(gap)
            > close.limits.max_feed_gap_bp * risk.sum() + _TOLERANCE_BP * held.par_usd.sum()
        ):
            side = "above" if gap > 0 else "below"
            who = (
                "the feed and the price list disagree: the feed"
                if close.marks.evidence.listed
                else "the feeds disagree: another"
            )
            return f"{who} puts its yields {abs(gap) / risk.sum():.0f} bp {side} these"
    return None


def beyond_any_issue(close: UnderReview) -> str | None:
    for held in close.holdings:
        if found := oversized(close.reference, held, close.marks.date, close.limits.max_amount):
            return found
    return None


def beyond_any_rate(close: UnderReview) -> str | None:
    """The CPI and the bill rate move TIPS and floating rate notes without moving their yields."""
    reference, since, limit = close.reference, close.moves.since, close.limits.max_move
    terms, rows, settle = reference.terms, close.holdings[0].rows, close.row.inputs.settle
    if since is None or not np.count_nonzero(reference.is_of("tips", "frn")[rows]):
        return None
    now, then = reference.settlement(settle), reference.market(since)
    rows = rows[now.alive[rows] & (terms.issue_date[rows] <= np.datetime64(then.date))]
    growth = now.index_ratio[rows] / then.index_ratio[rows] - 1
    if (np.abs(growth) > limit * LARGEST_CPI_DAY * max((settle - since).days, 1)).any():
        change_pct = 100 * growth[np.nanargmax(np.abs(growth))]
        return f"the reference CPI has moved {change_pct:+.2f}% since the close of {since}"
    move_bp = 100 * (now.index_rate_pct - then.index_rate_pct)
    days = close.moves.days + 6  # each rate lasts a week
    if terms.is_frn[rows].any() and abs(move_bp) > limit * largest_move_bp(0.25, days):
        return f"the 13-week bill rate has moved {move_bp:+.0f} bp since the close of {since}"
    return None


def overdue_auction(close: UnderReview) -> str | None:
    if not close.limits.hold_for_auctions:
        return None
    index, day = close.row.inputs.definition, close.marks.date
    # Any new note or bond may earn a rung, so a ladder chooses every day.
    chooses = close.row.inputs.incoming is not None or isinstance(index, Ladder)
    return missing_bill_rate(close.reference, close.holdings[0], day) or (
        missing_at_close(close.reference, index, day) if chooses else None
    )


_CHECKS = (
    doubtful_holdings,
    too_little_quoted,
    too_uncertain,
    large_move_on_one_source,
    beyond_any_market,
    sources_disagree,
    beyond_any_issue,
    beyond_any_rate,
    overdue_auction,
)
