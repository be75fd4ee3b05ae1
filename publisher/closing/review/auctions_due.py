"""Which auctions a close needs, and whether the ledger lacks one that has been held."""

import datetime as dt
from bisect import bisect_left

from msgspec.structs import replace

from publisher.bonds.auction_cycle import unknown_new_issue, unknown_result, unknown_sales
from publisher.bonds.calendar import add_months
from publisher.bonds.inputs import Tranche
from publisher.bonds.reference import Reference
from publisher.indices.composition import Composition
from publisher.indices.definition import Basket, IndexDefinition, OnTheRunYield

_TERM_YEARS = 2, 3, 5, 7, 10, 20, 30
_MONTH_END_YEARS = 2, 5, 7
_BEFORE, _AFTER = dt.timedelta(days=130), dt.timedelta(days=45)
_MONDAY_SLACK = dt.timedelta(days=4)  # before a holiday week, bills can be sold early


def missing_auction(reference: Reference, index: IndexDefinition, day: dt.date) -> str | None:
    """Why what `index` chooses to hold on `day` may lack a security."""
    if isinstance(index, OnTheRunYield):
        term = f"{index.term_years}-Year"
        return unknown_new_issue(_near(reference, day), term, day, reference.calendar)
    stopped, by_term = reference.once(_overdue, day)
    return next((text for years, text in by_term if _takes(index, years)), stopped)


def missing_at_close(reference: Reference, index: IndexDefinition, day: dt.date) -> str | None:
    """The same once the day's own auctions are over, and for a basket's reopenings too."""
    if (missing := missing_auction(reference, index, day)) or not isinstance(index, Basket):
        return missing
    through = day if _joins_at_auction(index) else reference.calendar.add_business_days(day, -1)
    by_term = reference.once(_without_result, through)
    return next((text for years, text in by_term if _takes(index, years)), None)


def awaits_auction(
    reference: Reference, index: IndexDefinition, day: dt.date, rebalance: dt.date
) -> bool:
    """Whether a composition fixed on `day` would lack a note that is sold by `rebalance`."""
    # An announcement is enough here: the rules take it at its offering amount.
    announced = {
        sale.term
        for sale in _near(reference, day)
        if sale.origin == "announcement" and sale.issue_date > day
    }
    _, by_term = reference.once(_overdue, rebalance)
    return bool(missing_at_close(reference, index, day)) or any(
        _takes(index, years) and f"{years}-Year" not in announced for years, _ in by_term
    )


def missing_bill_rate(reference: Reference, held: Composition, day: dt.date) -> str | None:
    """Why the floating rate notes in `held` may be accruing at last week's rate."""
    week = reference.once(_week_without_bill_rate, day)
    if week and reference.terms.is_frn[held.rows].any():
        return f"the rate of the 13-week bill auction in the week of {week} is unknown"
    return None


def takes_at_once(index: IndexDefinition, sale: Tranche) -> bool:
    """Whether that sale of a note or bond joins `index` at the close of its auction day."""
    is_same_day = _joins_at_auction(index) and sale.type in ("note", "bond")
    return is_same_day and _takes(index, _years(sale))


def _joins_at_auction(index: IndexDefinition) -> bool:
    return isinstance(index, Basket) and index.new_issues_join == "auction"


def _years(sale: Tranche) -> int:
    return round((sale.maturity - sale.issue_date).days / 365.25)


def _takes(index: IndexDefinition, years: int) -> bool:
    """Whether a new note or bond of that term, a few weeks old at most, could join."""
    if not isinstance(index, Basket):
        return years in (10, 30)  # only these fill a ladder's Februaries
    months = 12 * years
    # Notes issued at a month's end have their full term at the rebalance, and any sale but the
    # 20-year's has a little more on its auction day.
    is_full = years in _MONTH_END_YEARS or (_joins_at_auction(index) and years != 20)
    fits = index.min_months < months + is_full and months <= (index.max_months or months)
    return fits and ("bond" if years > 10 else "note") in index.types


def _overdue(reference: Reference, day: dt.date) -> tuple[str | None, list[tuple[int, str]]]:
    """Whether the whole record has stopped, and each term whose latest new issue it lacks."""
    near = _near(reference, day)
    by_term = []
    for years in _watched(reference, day):
        term = f"{years}-Year"
        # A list of a few securities never followed a term's auctions, and so has missed none.
        if (
            len(reference.first_auctions(term)) >= 3
            and any(sale.term == term and sale.issue_date < day for sale in near)
            and (text := unknown_new_issue(near, term, day, reference.calendar, needs_date=False))
        ):
            by_term.append((years, text))
    is_recent = any(s.auction_date and 0 <= (day - s.auction_date).days <= 7 for s in near)
    return None if is_recent else unknown_sales(reference.tranches, day), by_term


def _without_result(reference: Reference, through: dt.date) -> list[tuple[int, str]]:
    near = [sale for sale in _near(reference, through) if sale.type in ("note", "bond")]
    return [
        (years, text)
        for years in _watched(reference, through)
        if (text := unknown_result(near, f"{years}-Year", through))
    ]


def _watched(reference: Reference, day: dt.date) -> list[int]:
    """The terms whose gaps are faults.

    A list with one row for each security has a gap wherever an auction reopened an old note. Once
    it has gone on past `day`, that is the likelier cause.
    """
    sales, _ = reference.once(_by_issue_date)
    has_gaps = len(sales) == len(reference.terms) and any(
        sale.auction_date and sale.auction_date > day for sale in reversed(sales)
    )
    return [years for years in _TERM_YEARS if not (has_gaps and years in _MONTH_END_YEARS)]


def _near(reference: Reference, day: dt.date) -> list[Tranche]:
    sales, issued = reference.once(_by_issue_date)
    return sales[bisect_left(issued, day - _BEFORE) : bisect_left(issued, day + _AFTER)]


def _by_issue_date(reference: Reference) -> tuple[list[Tranche], list[dt.date]]:
    sales = sorted(map(_as_auctioned, reference.tranches), key=lambda sale: sale.issue_date)
    return sales, [sale.issue_date for sale in sales]


def _as_auctioned(sale: Tranche) -> Tranche:
    """A note's sale under the term and in the month of the regular auction that it stands for."""
    years = _years(sale)
    if sale.type != "note" or years not in (2, 3, 5, 7):
        return sale
    # A 2-year auction can reopen an old 5-year note, and some lists then keep the old term. And
    # one that the debt limit puts off to the next month, as in October 2015, keeps its maturity.
    regular = add_months(sale.maturity, -12 * years)
    is_put_off = sale.origin == "auction" and sale.auction_date and sale.auction_date > regular
    auction_date = regular if is_put_off else sale.auction_date
    return replace(sale, term=f"{years}-Year", auction_date=auction_date)


def _week_without_bill_rate(reference: Reference, day: dt.date) -> dt.date | bool:
    """The Monday of the latest week whose auction came before `day`, if its rate is unknown."""
    monday = day - dt.timedelta(day.weekday())
    if reference.calendar.on_or_after(monday) >= day:
        monday -= dt.timedelta(7)
    auctions = reference.once(_bill_auctions)
    place = bisect_left(auctions, monday - _MONDAY_SLACK)
    is_known = place < len(auctions) and (auctions[place] - monday).days < 3
    return False if is_known else monday


def _bill_auctions(reference: Reference) -> list[dt.date]:
    return sorted(
        sale.auction_date
        for sale in reference.tranches
        if sale.term == "13-Week" and sale.auction_date and sale.discount_rate_pct is not None
    )
