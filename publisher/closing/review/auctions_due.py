"""Which auctions a close needs, and whether the ledger lacks one that has been held."""

import datetime as dt
from bisect import bisect_left

from publisher.bonds.auction_cycle import AuctionRecord, term_years, unknown_sales
from publisher.bonds.inputs import Tranche
from publisher.bonds.reference import Reference
from publisher.indices.composition import Composition
from publisher.indices.definition import Basket, IndexDefinition, OnTheRunYield

_DAY = dt.timedelta(days=1)
_MONTH_END_YEARS = 2, 5, 7
_MONDAY_SLACK = 4 * _DAY  # before a holiday week, bills can be sold early


def missing_auction(reference: Reference, index: IndexDefinition, day: dt.date) -> str | None:
    """Why what `index` chooses to hold on `day` may lack a sale of an earlier day."""
    if isinstance(index, OnTheRunYield):
        return reference.once(_record).newest_unknown(index.term_years, day)
    unknown = reference.once(_unknown, day - _DAY, True)
    return _first_taken(index, unknown) or reference.once(_record_has_stopped, day) or None


def missing_at_close(reference: Reference, index: IndexDefinition, day: dt.date) -> str | None:
    """Why what `index` chooses at the close of `day` may lack a sale, that day's included."""
    if (missing := missing_auction(reference, index, day)) or not _joins_at_auction(index):
        return missing
    return _first_taken(index, reference.once(_unknown, day, False))


def awaits_auction(
    reference: Reference, index: IndexDefinition, day: dt.date, rebalance: dt.date
) -> bool:
    """Whether a composition fixed on `day` would lack a note that is sold by `rebalance`."""
    # An announcement is enough here: the rules take it at its offering amount.
    record = reference.once(_record)
    return bool(missing_at_close(reference, index, day)) or any(
        _takes(index, years) and record.unlisted(years, rebalance - _DAY)
        for years in record.terms()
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
    return is_same_day and _takes(index, term_years(sale))


def _joins_at_auction(index: IndexDefinition) -> bool:
    return isinstance(index, Basket) and index.new_issues_join == "auction"


def _takes(index: IndexDefinition, years: int) -> bool:
    """Whether a new note or bond of that term, a few weeks old at most, could join."""
    if not isinstance(index, Basket):
        return years in (10, 30)  # only these fill a ladder's Februaries
    months = 12 * years
    # Notes issued at a month's end have their full term at the rebalance, and any sale but the
    # 20-year's has a little more on its auction day.
    is_full = years in _MONTH_END_YEARS or (_joins_at_auction(index) and years != 20)
    is_full &= index.term_from != "next-month"  # by then every new issue has less
    fits = index.min_months < months + is_full and months <= (index.max_months or months)
    return fits and ("bond" if years > 10 else "note") in index.types


def _first_taken(index: IndexDefinition, unknown: dict[int, str]) -> str | None:
    return next((text for years, text in unknown.items() if _takes(index, years)), None)


def _record(reference: Reference) -> AuctionRecord:
    return AuctionRecord(reference.tranches, reference.calendar)


def _unknown(reference: Reference, through: dt.date, ask_last_day: bool) -> dict[int, str]:
    """By term, what is unknown of the sales up to `through`."""
    record = reference.once(_record)
    found = {
        years: record.unknown(years, through, ask_last_day=ask_last_day) for years in record.terms()
    }
    return {years: text for years, text in found.items() if text}


def _record_has_stopped(reference: Reference, day: dt.date) -> str:
    if _any_between(reference.once(_auction_dates), day - 7 * _DAY, day):
        return ""
    return unknown_sales(reference.tranches, day) or ""


def _auction_dates(reference: Reference) -> list[dt.date]:
    return sorted(sale.auction_date for sale in reference.tranches if sale.auction_date)


def _week_without_bill_rate(reference: Reference, day: dt.date) -> dt.date | bool:
    """The Monday of the latest week whose auction came before `day`, if its rate is unknown."""
    monday = day - day.weekday() * _DAY
    if reference.calendar.on_or_after(monday) >= day:
        monday -= 7 * _DAY
    rates, announced, other_bills = reference.once(_bill_auctions)
    if _any_between(rates, monday - _MONDAY_SLACK, monday + 2 * _DAY):
        return False
    # Treasury's table shows a week to have had no such sale, if it lists that week's other bills.
    yesterday = min(reference.calendar.add_business_days(day, -1), monday + 3 * _DAY)
    is_listed = _any_between(other_bills, yesterday, monday + 6 * _DAY)
    is_awaited = _any_between(announced, monday - _MONDAY_SLACK, day - _DAY)
    return monday if is_awaited or not is_listed else False


def _bill_auctions(reference: Reference) -> tuple[list[dt.date], list[dt.date], list[dt.date]]:
    """The dates of 13-week sales with a rate and without, and of other bills Treasury lists."""
    rates: list[dt.date] = []
    announced: list[dt.date] = []
    others: list[dt.date] = []
    for sale in reference.tranches:
        if sale.type != "bill" or sale.auction_date is None:
            continue
        if sale.term == "13-Week":
            (announced if sale.discount_rate_pct is None else rates).append(sale.auction_date)
        elif sale.origin == "auction" and sale.offering_usd:
            others.append(sale.auction_date)
    return sorted(rates), sorted(announced), sorted(others)


def _any_between(dates: list[dt.date], first: dt.date, last: dt.date) -> bool:
    place = bisect_left(dates, first)
    return place < len(dates) and dates[place] <= last
