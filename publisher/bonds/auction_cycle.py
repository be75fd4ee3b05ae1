"""Treasury's regular auction cycle, which tells when a sale has been held that we do not know."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from publisher.bonds.calendar import Calendar, add_months
from publisher.bonds.inputs import Tranche
from publisher.bonds.overdue import AUCTION_AGE_DAYS

_FRIDAY = 4
_NOTICE = dt.timedelta(days=4)  # the least time from announcing a note or bond to its auction
_TO_ISSUE = dt.timedelta(days=3)
_MONTHLY, _QUARTERLY = range(1, 13), (2, 5, 8, 11)


class _Cycle(NamedTuple):
    """When a term's new issues are auctioned. Reopenings come between them."""

    since: dt.date
    months: Sequence[int]
    first_day: int
    last_day: int


# The days of the month are the extremes of 2016 to 2026.
_CYCLES = {
    "2-Year": _Cycle(dt.date(2009, 1, 1), _MONTHLY, 20, 28),
    "3-Year": _Cycle(dt.date(2009, 1, 1), _MONTHLY, 4, 13),
    "5-Year": _Cycle(dt.date(2009, 1, 1), _MONTHLY, 21, 29),
    "7-Year": _Cycle(dt.date(2009, 3, 1), _MONTHLY, 22, 30),
    "10-Year": _Cycle(dt.date(2009, 2, 1), _QUARTERLY, 5, 13),
    "20-Year": _Cycle(dt.date(2020, 5, 1), _QUARTERLY, 15, 23),
    "30-Year": _Cycle(dt.date(2009, 2, 1), _QUARTERLY, 6, 14),
}
_EVERY_MONTH_SINCE = dt.date(2009, 6, 1)
_FOLLOWS = {"5-Year": "2-Year", "7-Year": "5-Year", "10-Year": "3-Year", "30-Year": "10-Year"}
"""Each month's sale comes by the business day after this other term's, 19 times in 20."""


def unknown_new_issue(
    tranches: Sequence[Tranche],
    term: str,
    day: dt.date,
    calendar: Calendar,
    *,
    needs_date: bool = True,
) -> str | None:
    """Why the newest note or bond of `term`, such as `30-Year`, may on `day` be one we lack.

    A statement gives a sale without its auction date. That is enough, unless `needs_date`.
    """
    cycle = _CYCLES[term]
    month = day.replace(day=1)
    while month.month not in cycle.months or month.replace(day=cycle.first_day) >= day:
        month = add_months(month, -1)
    if month < cycle.since:
        return None

    # A reopening names the security as well as its first sale does, once it has been held.
    until = max(add_months(month, 1), day)
    if sales := _sales(tranches, term, month, until):
        sale = min(sales, key=lambda each: (each.issue_date, each.origin == "announcement"))
        if sale.origin == "announcement" and (sale.auction_date or sale.issue_date) < day:
            return f"the result of the {term} auction of {sale.auction_date or month} is unknown"
        if needs_date and sale.auction_date is None and day < sale.issue_date:
            return f"the date of the {term} auction of {month:%B %Y} is unknown"
        return None
    if _is_still_to_come(tranches, term, month, day, calendar):
        return None
    return f"the {term} auction of {month:%B %Y} is due and unknown"


def unknown_result(tranches: Sequence[Tranche], term: str, through: dt.date) -> str | None:
    """Why this month's sale of `term`, new or reopening, may have been held by the end of a day.

    It takes a sign that it was: its announcement, or the auction that it follows.
    """
    months = [add_months(through.replace(day=1), step) for step in (-2, -1, 0, 1)]
    *earlier, sales = (_sales(tranches, term, *span) for span in pairwise(months))
    # An announced reopening counts at its offering amount, but a new issue has no coupon yet.
    reopened = {sale.cusip for month in earlier for sale in month}
    for sale in sales:
        is_new = sale.origin == "announcement" and sale.cusip not in reopened
        if is_new and sale.auction_date and sale.auction_date <= through:
            return f"the result of the {term} auction of {sale.auction_date} is unknown"
    # A list with one row for each security has never had the reopenings.
    if not sales and all(earlier) and through >= _EVERY_MONTH_SINCE:
        for before in _sales(tranches, _FOLLOWS.get(term, ""), months[2], through):
            if before.auction_date:
                return f"the {term} auction of {through:%B %Y} is due and unknown"
    return None


def _sales(
    tranches: Sequence[Tranche], term: str, first: dt.date, before: dt.date
) -> list[Tranche]:
    """A sale known only from a statement was auctioned some days before its issue."""
    return [
        sale
        for sale in tranches
        if sale.term == term
        and sale.type in ("note", "bond")
        and first <= (sale.auction_date or sale.issue_date - _TO_ISSUE) < before
    ]


def _is_still_to_come(
    tranches: Sequence[Tranche], term: str, month: dt.date, day: dt.date, calendar: Calendar
) -> bool:
    """Whether the other auctions show that the month's was not held before `day`."""
    cycle, last_chance = _CYCLES[term], calendar.add_business_days(day, -1)
    if last_chance.weekday() == _FRIDAY:  # on which no note or bond is sold
        last_chance = calendar.add_business_days(last_chance, -1)
    if last_chance < month.replace(day=cycle.first_day):
        return True
    for before in _sales(tranches, _FOLLOWS.get(term, ""), month, add_months(month, 1)):
        if before.auction_date:
            return before.auction_date >= last_chance
    results = [t.auction_date for t in tranches if t.origin == "auction" and t.auction_date]
    announced = [t.announcement_date for t in tranches if t.announcement_date]
    is_up_to_date = (
        max(results, default=dt.date.min) >= last_chance
        or max(announced, default=dt.date.min) >= day - _NOTICE
    )
    return is_up_to_date and (max([day, *results]) - month).days < cycle.last_day


def unknown_sales(tranches: Sequence[Tranche], day: dt.date) -> str | None:
    """Why a composition chosen on `day` may lack new issues: the record of auctions has stopped.

    A list of a few securities never followed the auctions, and so has not stopped.
    """
    results = {t.auction_date for t in tranches if t.origin == "auction" and t.auction_date}
    last = max(results, default=day)
    stated = (sale.issue_date for sale in tranches if sale.origin == "statement")
    if (day - max(last, max(stated, default=last))).days <= AUCTION_AGE_DAYS:
        return None
    followed_them = sum((last - date).days <= 60 for date in results) >= 8
    return f"no auction is known after that of {last}" if followed_them else None
