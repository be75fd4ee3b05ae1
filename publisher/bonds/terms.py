"""The terms of each security, gathered from its tranches into arrays."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from publisher.bonds.arrays import Bools, Dates, Floats, Ints
from publisher.bonds.coupons import Cycle, cycle_of, day_number
from publisher.bonds.floaters import Floater, interest_dates
from publisher.bonds.inputs import Tranche

_ORIGIN_RANK = {"auction": 0, "statement": 1, "announcement": 2}
_NAT = np.iinfo(np.int64).min


class Milestones(NamedTuple):
    """The dates in each security's life, as coupon periods left to its maturity."""

    dated: Floats
    issue: Floats
    first_coupon: Floats
    call: Floats
    """NaN if it has no call date."""
    redemption: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """One row per CUSIP. `terms_of` sorts them by maturity, then CUSIP."""

    cusip: list[str]
    type: NDArray[np.str_]
    """`cmb` only if it has had no regular bill auction."""
    coupon_pct: Floats
    """0 for bills and FRNs; NaN for a coupon that no auction has set yet."""
    dated_date: Dates
    first_coupon: Dates
    """For a bill, its maturity."""
    issue_date: Dates
    auction_date: Dates
    """Of the first tranche; its issue date if unknown."""
    maturity: Dates
    call_date: Dates
    called_date: Dates
    redemption: Dates
    """The called date, else maturity."""
    base_cpi: Floats
    spread_pct: Floats

    # Derived from the above once, since every valuation needs them.
    is_bill: Bools
    """Cash management bills too."""
    is_tips: Bools
    is_frn: Bools
    cycle: Cycle
    milestones: Milestones
    floater: NDArray[np.object_]
    """A `Floater` for each FRN, else None."""

    def __len__(self) -> int:
        return len(self.cusip)

    @cached_property
    def row(self) -> dict[str, int]:
        return {cusip: row for row, cusip in enumerate(self.cusip)}

    def cusips(self, rows: Ints) -> list[str]:
        return list(map(self.cusip.__getitem__, rows.tolist()))

    def take(self, rows: Ints) -> "Terms":
        return Terms(
            cusip=self.cusips(rows),
            cycle=Cycle(*(column[rows] for column in self.cycle)),
            milestones=Milestones(*(column[rows] for column in self.milestones)),
            **{name: getattr(self, name)[rows] for name in _ARRAYS},
        )


_ARRAYS = [each.name for each in fields(Terms) if each.name not in ("cusip", "cycle", "milestones")]


def terms_of(tranches: Sequence[Tranche]) -> Terms:
    """Takes each term from the tranche of best origin that reports it, and infers the rest."""
    by_cusip: dict[str, list[Tranche]] = {}
    for tranche in sorted(tranches, key=lambda each: (_ORIGIN_RANK[each.origin], each.issue_date)):
        by_cusip.setdefault(tranche.cusip, []).append(tranche)
    securities = sorted(by_cusip.values(), key=lambda sales: (sales[0].maturity, sales[0].cusip))

    def numbers(term: str) -> Floats:
        return np.array([_reported(sales, term) for sales in securities], dtype=np.float64)

    def dates(term: str) -> Dates:
        return _dates([_reported(sales, term) for sales in securities])

    kind = np.array([_type(sales) for sales in securities], dtype="U6")
    is_bill, is_frn = (kind == "bill") | (kind == "cmb"), kind == "frn"
    maturity, call, called = dates("maturity"), dates("call_date"), dates("called_date")
    redemption = np.fmin(called, maturity)
    issue = _dates([min(sale.issue_date for sale in sales) for sales in securities])
    auction = np.fmin(_dates([_first_auction(sales) for sales in securities]), issue)

    cycle = cycle_of(maturity)
    dated, first_coupon = _first_period(cycle, issue, dates("dated_date"), dates("first_coupon"))
    dated[is_bill], first_coupon[is_bill] = issue[is_bill], maturity[is_bill]
    floater = np.full(len(securities), None)
    for row in np.flatnonzero(is_frn):
        floater[row] = note = _floater(securities[row])
        dated[row], first_coupon[row] = note.dates[:2]

    return Terms(
        cusip=[sales[0].cusip for sales in securities],
        type=kind,
        coupon_pct=np.where(is_bill | is_frn, 0.0, numbers("coupon_pct")),
        dated_date=dated,
        first_coupon=first_coupon,
        issue_date=issue,
        auction_date=auction,
        maturity=maturity,
        call_date=call,
        called_date=called,
        redemption=redemption,
        base_cpi=numbers("base_cpi"),
        spread_pct=numbers("spread_pct"),
        is_bill=is_bill,
        is_tips=kind == "tips",
        is_frn=is_frn,
        cycle=cycle,
        milestones=Milestones(
            dated=cycle.periods_left_at(dated),
            issue=cycle.periods_left_at(issue),
            first_coupon=np.rint(cycle.periods_left_at(first_coupon)),
            call=np.where(call < maturity, cycle.periods_left_at(np.fmin(call, maturity)), np.nan),
            redemption=cycle.periods_left_at(redemption),
        ),
        floater=floater,
    )


def _reported(sales: list[Tranche], term: str) -> Any:
    for sale in sales:
        if (value := getattr(sale, term)) is not None:
            return value
    return None


def _type(sales: list[Tranche]) -> str:
    """A statement calls every bill a bill, so it counts only where no auction tells better."""
    if sales[0].type != "cmb":
        return sales[0].type
    irregular = {sale.issue_date for sale in sales if sale.type == "cmb"}
    return "cmb" if all(sale.issue_date in irregular for sale in sales) else "bill"


def _first_auction(sales: list[Tranche]) -> dt.date | None:
    return min((sale.auction_date for sale in sales if sale.auction_date), default=None)


def _first_period(cycle: Cycle, issue: Dates, dated: Dates, first: Dates) -> tuple[Dates, Dates]:
    """The dated date and first coupon date, where they are not reported.

    Treasury dates its securities on a coupon date even when it issues them later, so the first
    period is taken as regular unless one of the two reported dates shows that it is not.
    """
    known = dated <= issue
    start = cycle.periods_left_at(np.where(known, dated, issue))
    next_coupon = np.ceil(start) - 1
    reported = np.rint(cycle.periods_left_at(np.where(np.isnat(first), issue, first)))
    # A first period is under a year long. A later date is the first payment on some reopening.
    believed = ~np.isnat(first) & (start - reported < 2) & ((reported < start) | ~known)
    first_left = np.where(believed, reported, next_coupon).astype(np.intp)
    inferred = np.minimum(cycle.coupon_date(first_left + 1), issue)
    return np.where(known, dated, inferred), cycle.coupon_date(first_left)


def _floater(sales: list[Tranche]) -> Floater:
    issues = sorted({sale.issue_date for sale in sales})
    dates = interest_dates(issues[0], sales[0].maturity)
    if (dated := _reported(sales, "dated_date")) and dated <= issues[0]:
        dates = [dated, *interest_dates(dated, sales[0].maturity)[1:]]
    return Floater(tuple(dates), tuple(issues), _reported(sales, "spread_pct"))


def _dates(days: list[dt.date | None]) -> Dates:
    # Several times faster than numpy's own conversion of date objects.
    numbers = [_NAT if day is None else day_number(day) for day in days]
    return np.array(numbers, dtype=np.int64).view("datetime64[D]")
