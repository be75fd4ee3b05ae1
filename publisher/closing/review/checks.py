"""The one step between a calculated close and a final one.

Each check is a pure function that returns its objection in words, or nothing. No other code
decides that a close is good enough.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.reference import Reference
from publisher.closing.review import price_list
from publisher.closing.review.auctions_due import (
    awaits_auction,
    missing_at_close,
    missing_bill_rate,
)
from publisher.closing.review.oversized import oversized
from publisher.closing.review.survey import Survey
from publisher.engine.close import Order, Result
from publisher.engine.tick import STALE_CARRIED_SHARE
from publisher.indices.composition import Composition
from publisher.indices.definition import IndexDefinition
from publisher.pricing.marks import Marks

Share = Annotated[float, Meta(ge=0, le=1)]
Limit = Annotated[float, Meta(gt=0)]

_TOLERANCE_BP = 1.0
"""Of an index's value. A fault that moves it by less holds no close."""
LARGEST_CPI_DAY = 0.0007
"""November 2008's fall of 1.9%, the largest month since 1990, spread over its days."""
_FROZEN_BP = 1.5
"""A move of the curve that real prices do not sit out to their last digit."""


class ReviewLimits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Gaps are in yield, averaged over an index's holdings by their risk."""

    min_quoted: Share = 0.0
    """The share of market value that must be quoted."""
    max_unsupported: Share = 0.5
    """The share of risk that may lie far from every real price, on a day with no curve."""
    max_move: Limit = 1.5
    """As a multiple of the largest real move since 1990, for each maturity and as many days."""
    max_curve_gap_bp: Limit = 60.0
    """Between the prices and the day's par curve."""
    max_curve_move_gap_bp: Limit = 8.0
    """Between the move of the prices and that of the par curve, in a day."""
    max_feed_gap_bp: Limit = 5.0
    max_amount: Limit = 1.5
    """Of one security, as a multiple of the largest real one of its type."""
    hold_for_auctions: bool = True


class Case(NamedTuple):
    """A calculated close, and what it is judged against."""

    order: Order
    result: Result
    last_final: Marks | None
    """The marks of the index's last final close."""
    rests_on: dt.date | None = None
    """A held close since then, at whose prices the index changed its holdings."""
    selected: bool = False
    """Whether `order.incoming` was chosen by the index's rules from the known securities."""


def objection(limits: ReviewLimits, reference: Reference, case: Case) -> str:
    """Why the close may not become final, or nothing."""
    survey = reference.once(Survey, case.order.marks, case.last_final, limits.max_move)
    holdings = _holdings(case)
    found = [_first(partial(check, limits, survey), holdings) for check in _CHECKS_OF_HOLDINGS]
    found += [check(limits, reference, case) for check in _CHECKS_OF_A_CLOSE]
    return (
        "; ".join(filter(None, found))
        or _among_faulty_prices(reference, survey, holdings)
        or _rests_on_a_held_close(case)
    )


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


def beyond_any_market(limits: ReviewLimits, survey: Survey, held: Composition) -> str | None:
    sums = survey.sums(held)
    if sums.beyond_bp <= _TOLERANCE_BP * sums.par or survey.last_final is None:
        return None
    beyond = survey.beyond_bp[held.rows] * held.par_usd
    worst, others = held.rows[beyond.argmax()], np.count_nonzero(beyond) - 1
    return (
        f"the yield of {held.terms.cusip[worst]} has moved {survey.move_bp[worst]:+.0f} bp since "
        f"the close of {survey.last_final.date}, beyond any real market"
        + (f", as have {others} more" if others else "")
    )


def against_the_curve(limits: ReviewLimits, survey: Survey, held: Composition) -> str | None:
    sums = survey.sums(held)
    tolerance = _TOLERANCE_BP * sums.par
    if abs(sums.curve_gap_bp) > limits.max_curve_gap_bp * sums.on_curve + tolerance:
        gap_bp = sums.curve_gap_bp / sums.on_curve
        return f"its yields are {abs(gap_bp):.0f} bp {_side(gap_bp)} the day's par curve"
    if not (compared := sums.on_both_curves) or survey.last_final is None:
        return None
    # Spreads to the curve wander, but are pulled back: far more slowly than yields do.
    allowed = limits.max_curve_move_gap_bp * survey.days**0.25 * compared + sums.error_bp
    if abs(sums.frozen_move_bp) > _FROZEN_BP * sums.frozen + tolerance:
        return (
            f"prices for {sums.frozen / compared:.0%} of its risk repeat those of "
            f"{survey.last_final.date}, and the par curve has moved "
            f"{sums.frozen_move_bp / sums.frozen:+.1f} bp"
        )
    if abs(sums.own_move_bp - sums.curve_move_bp) <= allowed + tolerance:
        return None
    return (
        f"its yields have moved {sums.own_move_bp / compared:+.1f} bp since the close of "
        f"{survey.last_final.date}, and the par curve {sums.curve_move_bp / compared:+.1f} bp"
    )


def feeds_disagree(limits: ReviewLimits, survey: Survey, held: Composition) -> str | None:
    sums = survey.sums(held)
    if abs(sums.dispute_bp) <= limits.max_feed_gap_bp * sums.risk + _TOLERANCE_BP * sums.par:
        return None
    gap_bp = sums.dispute_bp / sums.risk
    return f"the feeds disagree: another puts its yields {abs(gap_bp):.0f} bp {_side(gap_bp)} these"


def too_little_evidence(limits: ReviewLimits, survey: Survey, held: Composition) -> str | None:
    sums = survey.sums(held)
    if sums.unsupported <= (limits.max_unsupported + 1e-9) * sums.risk:
        return None
    share = sums.unsupported / sums.risk
    return f"{share:.0%} of its risk has neither a real price near its maturity nor the day's curve"


def beyond_any_issue(limits: ReviewLimits, reference: Reference, case: Case) -> str | None:
    check = partial(oversized, reference, day=case.order.marks.date, multiple=limits.max_amount)
    return _first(check, _holdings(case))


def too_little_quoted(limits: ReviewLimits, reference: Reference, case: Case) -> str | None:
    quoted, carried = case.result.figures["quoted"], case.result.figures["carried"]
    if carried >= STALE_CARRIED_SHARE:
        return f"{carried:.0%} of its value is carried from earlier prices"
    if quoted < limits.min_quoted - 1e-12:
        return f"{quoted:.1%} of its value is quoted, and `min_quoted` is {limits.min_quoted:g}"
    return None


def beyond_any_rate(limits: ReviewLimits, reference: Reference, case: Case) -> str | None:
    """The CPI and the bill rate move TIPS and floating rate notes without moving their yields."""
    terms, rows, settle = reference.terms, _held(case).rows, case.order.settle
    if case.last_final is None or not np.count_nonzero(reference.is_of("tips", "frn")[rows]):
        return None
    since, now = case.last_final.date, reference.settlement(settle)
    then = reference.market(since)
    rows = rows[now.alive[rows] & (terms.issue_date[rows] <= np.datetime64(then.date))]
    growth = now.index_ratio[rows] / then.index_ratio[rows] - 1
    if (np.abs(growth) > limits.max_move * LARGEST_CPI_DAY * max((settle - since).days, 1)).any():
        change_pct = 100 * growth[np.nanargmax(np.abs(growth))]
        return f"the reference CPI has moved {change_pct:+.2f}% since the close of {since}"
    move_bp = 100 * (now.index_rate_pct - then.index_rate_pct)
    days = len(reference.calendar.business_days(since, settle)) + 5  # each rate lasts a week
    if terms.is_frn[rows].any() and abs(move_bp) > limits.max_move * largest_move_bp(0.25, days):
        return f"the 13-week bill rate has moved {move_bp:+.0f} bp since the close of {since}"
    return None


def overdue_auction(limits: ReviewLimits, reference: Reference, case: Case) -> str | None:
    if not limits.hold_for_auctions:
        return None
    order, day = case.order, case.order.marks.date
    return missing_bill_rate(reference, _held(case), day) or (
        missing_at_close(reference, order.definition, day) if case.selected else None
    )


def _first(check: Callable[[Composition], str | None], holdings: list[Composition]) -> str | None:
    return next(filter(None, map(check, holdings)), None)


def _among_faulty_prices(
    reference: Reference, survey: Survey, holdings: Sequence[Composition]
) -> str:
    for doubted, text in reference.once(price_list.faults, survey):
        if any(doubted[held.rows].any() for held in holdings):
            return text
    return ""


def _rests_on_a_held_close(case: Case) -> str:
    if case.rests_on is None:
        return ""
    return f"it follows from the close of {case.rests_on}, which is held"


def _holdings(case: Case) -> list[Composition]:
    """Those that take over are bought at the same prices, so they count as much as those sold."""
    held, incoming = _held(case), case.result.position.composition
    return [held] if held is incoming else [held, incoming]


def _held(case: Case) -> Composition:
    return (case.order.previous or case.result.position).composition


def _side(gap: float) -> str:
    return "above" if gap > 0 else "below"


_CHECKS_OF_HOLDINGS = beyond_any_market, against_the_curve, feeds_disagree, too_little_evidence
_CHECKS_OF_A_CLOSE = beyond_any_issue, too_little_quoted, beyond_any_rate, overdue_auction
