"""The one step between a calculated close and a final one.

Each check is a pure function that returns its objection in words, or nothing. No other code
decides that a close is good enough.
"""

import datetime as dt
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.reference import Reference
from publisher.closing.archive import Archive
from publisher.closing.calculate import Row
from publisher.closing.review import price_list
from publisher.closing.review.auctions_due import (
    awaits_auction,
    missing_at_close,
    missing_bill_rate,
)
from publisher.closing.review.oversized import oversized
from publisher.closing.review.survey import Survey
from publisher.closing.rulebook import ReviewLimits
from publisher.engine.funds import Fund, too_old
from publisher.engine.tick import STALE_CARRIED_SHARE
from publisher.indices.composition import Composition
from publisher.indices.definition import IndexDefinition, Ladder
from publisher.pricing.marks import Marks

_TOLERANCE_BP = 1.0
"""Of an index's value. A fault that moves it by less holds no close."""
LARGEST_CPI_DAY = 0.0007
"""November 2008's fall of 1.9%, the largest month since 1990, spread over its days."""
_FROZEN_BP = 1.5
"""A move of the curve that real prices do not sit out to their last digit."""


def review(limits: ReviewLimits, archive: Archive, table: Sequence[Row]) -> dict[str, str]:
    """Why some of the calculated closes may not become final, by symbol."""
    found = {row.symbol: _objection(limits, archive, row) for row in table}
    return {symbol: objection for symbol, objection in found.items() if objection}


def _objection(limits: ReviewLimits, archive: Archive, row: Row) -> str:
    reference, subject, final = archive.reference, row.due.subject, row.due.series.last_final
    # A fund's first NAV is judged against the day before, as if it had had one then.
    since = archive.marks(final.workings.marks) if final else row.measured_from
    survey = reference.once(Survey, row.inputs.marks, since, limits.max_move)
    holdings = _holdings(row)
    found = [_first(partial(check, limits, survey), holdings) for check in _CHECKS_OF_HOLDINGS]
    found += [check(limits, reference, row, since) for check in _CHECKS_OF_A_CLOSE]
    objection = (
        "; ".join(filter(None, found))
        or _among_faulty_prices(reference, survey, holdings)
        or _rests_on_a_held_close(row)
    )
    doubt = too_old(subject, row.inputs.marks.date) if isinstance(subject, Fund) else ""
    return "; ".join(filter(None, (doubt, objection)))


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


def beyond_any_issue(
    limits: ReviewLimits, reference: Reference, row: Row, since: Marks | None
) -> str | None:
    check = partial(oversized, reference, day=row.inputs.marks.date, multiple=limits.max_amount)
    return _first(check, _holdings(row))


def too_little_quoted(
    limits: ReviewLimits, reference: Reference, row: Row, since: Marks | None
) -> str | None:
    quoted, carried = row.result.figures["quoted"], row.result.figures["carried"]
    if carried >= STALE_CARRIED_SHARE:
        return f"{carried:.0%} of its value is carried from earlier prices"
    if quoted < limits.min_quoted - 1e-12:
        return f"{quoted:.1%} of its value is quoted, and `min_quoted` is {limits.min_quoted:g}"
    return None


def beyond_any_rate(
    limits: ReviewLimits, reference: Reference, row: Row, since: Marks | None
) -> str | None:
    """The CPI and the bill rate move TIPS and floating rate notes without moving their yields."""
    terms, rows, settle = reference.terms, _held(row).rows, row.inputs.settle
    if since is None or not np.count_nonzero(reference.is_of("tips", "frn")[rows]):
        return None
    last, now = since.date, reference.settlement(settle)
    then = reference.market(last)
    rows = rows[now.alive[rows] & (terms.issue_date[rows] <= np.datetime64(then.date))]
    growth = now.index_ratio[rows] / then.index_ratio[rows] - 1
    if (np.abs(growth) > limits.max_move * LARGEST_CPI_DAY * max((settle - last).days, 1)).any():
        change_pct = 100 * growth[np.nanargmax(np.abs(growth))]
        return f"the reference CPI has moved {change_pct:+.2f}% since the close of {last}"
    move_bp = 100 * (now.index_rate_pct - then.index_rate_pct)
    days = len(reference.calendar.business_days(last, settle)) + 5  # each rate lasts a week
    if terms.is_frn[rows].any() and abs(move_bp) > limits.max_move * largest_move_bp(0.25, days):
        return f"the 13-week bill rate has moved {move_bp:+.0f} bp since the close of {last}"
    return None


def overdue_auction(
    limits: ReviewLimits, reference: Reference, row: Row, since: Marks | None
) -> str | None:
    if not limits.hold_for_auctions:
        return None
    index, day = row.inputs.definition, row.inputs.marks.date
    # Any new note or bond may earn a rung, so a ladder chooses every day.
    chooses = row.inputs.incoming is not None or isinstance(index, Ladder)
    return missing_bill_rate(reference, _held(row), day) or (
        missing_at_close(reference, index, day) if chooses else None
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


def _rests_on_a_held_close(row: Row) -> str:
    if row.due.series.rests_on is None:
        return ""
    return f"it follows from the close of {row.due.series.rests_on}, which is held"


def _holdings(row: Row) -> list[Composition]:
    """Those that take over are bought at the same prices, so they count as much as those sold."""
    held, incoming = _held(row), row.result.position.composition
    return [held] if held is incoming else [held, incoming]


def _held(row: Row) -> Composition:
    return (row.inputs.previous or row.result.position).composition


def _side(gap: float) -> str:
    return "above" if gap > 0 else "below"


_CHECKS_OF_HOLDINGS = beyond_any_market, against_the_curve, feeds_disagree, too_little_evidence
_CHECKS_OF_A_CLOSE = beyond_any_issue, too_little_quoted, beyond_any_rate, overdue_auction
