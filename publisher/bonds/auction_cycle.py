"""Whether a note or bond may have been auctioned that the ledger does not know of.

No schedule is written here, since Treasury changes it. Each term's next sale is expected from its
own last few, and a record that has gone on past that date without one shows that there was none.
"""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from publisher.bonds.calendar import Calendar, add_months
from publisher.bonds.inputs import Tranche
from publisher.bonds.overdue import AUCTION_AGE_DAYS

_DAY = dt.timedelta(days=1)
_FRIDAY = 4
_NOTICE = 4 * _DAY
"""The least time from announcing a regular note or bond to its auction."""
_SPREAD = 5 * _DAY
"""How far a sale falls from the usual day of its month."""
_PUT_OFF = 12 * _DAY
"""How much further one may be moved, as by the debt limit in October 2015."""
_LONGEST_SILENCE = 31 * _DAY
"""In Treasury's table. After a longer one, part of the table is taken to be missing."""
_LIST_DOUBTED_FOR = 35 * _DAY
"""A list that someone keeps may have left a sale out, until it has gone on this long with none."""
_LONGEST_TO_ISSUE, _USUAL_TO_ISSUE = 16 * _DAY, 9 * _DAY
"""From an auction to its issue: at most for a 20-year bond, and for the other terms."""
_RECENT_SALES = 5
_RAREST_MONTHS = 6


class _Expected(NamedTuple):
    """The days on which a term's next sale may fall."""

    first: dt.date
    last: dt.date
    usual: dt.date
    was_held: bool
    """A later sale reopens a security dated then, whatever the record says of those days."""


class AuctionRecord:
    """The known sales of notes and bonds by term, and how far that knowledge is complete.

    A term is a sale's whole years to maturity, so a reopening counts as a sale like any other.
    """

    def __init__(self, tranches: Sequence[Tranche], calendar: Calendar) -> None:
        self._calendar = calendar
        self._sales: dict[int, list[Tranche]] = defaultdict(list)
        self._first_issued: dict[str, dt.date] = {}
        for sale in sorted((t for t in tranches if t.type in ("note", "bond")), key=_sold_on):
            self._sales[term_years(sale)].append(sale)
            self._first_issued.setdefault(sale.cusip, sale.issue_date)
        self._dates = {years: [*map(_sold_on, sales)] for years, sales in self._sales.items()}
        self._new_issue_dates = {
            years: sorted({sale.cusip: _sold_on(sale) for sale in reversed(sales)}.values())
            for years, sales in self._sales.items()
        }
        self._without_result = {
            years: [s for s in sales if s.origin == "announcement" and self._is_first(s)]
            for years, sales in self._sales.items()
        }
        results = [sale for sale in tranches if sale.origin != "announcement"]
        self._listed_until = max(map(_sold_on, results), default=dt.date.min)
        announced = (t.announcement_date + _NOTICE - _DAY for t in tranches if t.announcement_date)
        self._up_to_date_on = max([self._listed_until, *announced])
        self._table_complete_to = sorted({_complete_to(t) for t in tranches if _is_treasurys(t)})
        self._list_ends = max((_sold_on(t) for t in results if not _is_treasurys(t)), default=None)
        self._lists_reopenings = len(self._first_issued) < sum(map(len, self._sales.values()))
        self._expected: dict[tuple[int, bool, int], _Expected | None] = {}

    def terms(self) -> list[int]:
        return sorted(self._sales)

    def newest_unknown(self, years: int, day: dt.date, *, needs_date: bool = True) -> str | None:
        """Why the term's newest issue may, on `day`, be one that is not known to have been sold.

        A statement gives a sale without its auction date. That is enough, unless `needs_date`.
        """
        to_issue = _LONGEST_TO_ISSUE if years == 20 else _USUAL_TO_ISSUE
        sales, dates = self._sales.get(years, []), self._dates.get(years, [])
        for sale in sales[bisect_left(dates, day - _SPREAD) :][:2] if needs_date else ():
            is_near = sale.issue_date - to_issue < day < sale.issue_date
            if is_near and sale.auction_date is None and self._is_first(sale):
                return f"the date of the {years}-Year auction of {_sold_on(sale):%B %Y} is unknown"
        return self.unknown(years, day - _DAY, new_issues=True)

    def unknown(
        self, years: int, through: dt.date, *, new_issues: bool = False, ask_last_day: bool = True
    ) -> str | None:
        """Names a sale up to `through` that has no result, or else one that is `unlisted`."""
        # An announced reopening counts at its offering amount, but a new issue has no coupon yet.
        for sale in self._without_result.get(years, ()):
            if _sold_on(sale) <= through:
                return f"the result of the {years}-Year auction of {_sold_on(sale)} is unknown"
        return self.unlisted(years, through, new_issues=new_issues, ask_last_day=ask_last_day)

    def unlisted(
        self, years: int, through: dt.date, *, new_issues: bool = False, ask_last_day: bool = True
    ) -> str | None:
        """Names a sale that was to be expected by `through`, and is neither listed nor ruled out.

        `new_issues` expects no reopenings. Without `ask_last_day`, a record that is complete to
        the day before is enough, unless there is a sign of a sale on the day itself.
        """
        dates = (self._new_issue_dates if new_issues else self._dates).get(years, [])
        count = bisect_right(dates, through)
        if (key := (years, new_issues, count)) not in self._expected:
            self._expected[key] = self._next_sale(years, dates[:count], new_issues)
        if (expected := self._expected[key]) is None:
            return None
        first, last, usual, was_held = expected
        if first < last and self._listed_until < last:
            # Nothing says that it was held, so it may well come after all that is listed.
            first = max(first, self._up_to_date_on + _DAY)
            through = through if ask_last_day else through - _DAY
        for day in self._calendar.business_days(first, min(last, through)):
            if day.weekday() != _FRIDAY and (was_held or not self._rules_out(years, day)):
                return f"the {years}-Year auction of {usual:%B %Y} is due and unknown"
        return None

    def _next_sale(self, years: int, dates: list[dt.date], new_issues: bool) -> _Expected | None:
        """When the sale after `dates` is due. None if it is listed, or they show no rhythm."""
        recent = dates[-_RECENT_SALES:]
        gaps = [round((later - earlier).days / 30.4) for earlier, later in pairwise(recent)]
        is_regular = len(gaps) >= 2 and len(set(gaps)) == 1 and 1 <= gaps[0] <= _RAREST_MONTHS
        # A list of a few securities never followed a term's auctions, and so has missed none.
        # But an index of the newest issue rests on nothing else, so it takes the term as quarterly.
        if not (is_regular or (new_issues and recent)):
            return None
        months, recent = (gaps[0], recent) if is_regular else (3, recent[-1:])
        steps = enumerate(reversed(recent), 1)
        usual = median_low(add_months(date, step * months) for step, date in steps)
        first, last = usual - _SPREAD, usual + _SPREAD
        if usual - _SPREAD <= recent[-1] or self._sold_between(
            years, first - _PUT_OFF, last + _PUT_OFF
        ):
            return None
        later = self._sales[years][bisect_right(self._dates[years], last) :][:1]
        was_held = any(s.dated_date and first < s.dated_date <= last + _PUT_OFF for s in later)
        # Terms are sold on successive days, so the one that came the day before names the day.
        day_before = self._calendar.add_business_days(recent[-1], -1)
        for other in self._dates:
            if self._sold_between(other, day_before, day_before) and (
                lead := self._sold_between(other, first - _DAY, last)
            ):
                day = self._calendar.add_business_days(lead, 1)
                if day.weekday() != _FRIDAY:
                    return _Expected(day, day, usual, was_held)
        return _Expected(first, last, usual, was_held)

    def _sold_between(self, years: int, first: dt.date, last: dt.date) -> dt.date | None:
        dates = self._dates[years]
        place = bisect_left(dates, first)
        return dates[place] if place < len(dates) and dates[place] <= last else None

    def _rules_out(self, years: int, day: dt.date) -> bool:
        """Whether the record would show a sale of that term on `day`, had there been one."""
        complete_to = self._table_complete_to
        place = bisect_left(complete_to, day)
        if place < len(complete_to) and complete_to[place] - day <= _LONGEST_SILENCE:
            return True
        if self._list_ends is None:
            return False
        if years < 10 and not self._lists_reopenings:
            return self._list_ends > day  # it has a gap wherever a sale reopened an older note
        # If the term's sales go on a month later, the likelier cause is a row left out.
        goes_on = self._sold_between(years, day, day + _LIST_DOUBTED_FOR + 2 * _SPREAD)
        return self._list_ends - day >= _LIST_DOUBTED_FOR and not goes_on

    def _is_first(self, sale: Tranche) -> bool:
        return self._first_issued[sale.cusip] == sale.issue_date


def term_years(sale: Tranche) -> int:
    return round((sale.maturity - sale.issue_date).days / 365.25)


def _sold_on(sale: Tranche) -> dt.date:
    """A sale known only from a statement was auctioned some days before its issue."""
    return sale.auction_date or sale.issue_date - 3 * _DAY


def _is_treasurys(row: Tranche) -> bool:
    """Whether it comes from the statement or from Treasury's table, which alone has offerings."""
    return row.origin == "statement" or row.offering_usd is not None


def _complete_to(row: Tranche) -> dt.date:
    """The last day for which a table that has this row must list every note and bond auction."""
    if row.origin == "statement":
        return row.issue_date - _LONGEST_TO_ISSUE
    if row.origin == "auction":
        return _sold_on(row) - _DAY  # bills are sold in the morning, and notes after noon
    return row.announcement_date + _NOTICE if row.announcement_date else dt.date.min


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
    years = int(term.removesuffix("-Year"))
    return AuctionRecord(tranches, calendar).newest_unknown(years, day, needs_date=needs_date)


def unknown_result(tranches: Sequence[Tranche], term: str, through: dt.date) -> str | None:
    """Why a sale of `term`, new or reopening, may have been held by the end of a day, unknown."""
    years = int(term.removesuffix("-Year"))
    return AuctionRecord(tranches, Calendar()).unknown(years, through, ask_last_day=False)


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
