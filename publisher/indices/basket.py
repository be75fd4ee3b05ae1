"""The market-value baskets: AXTWEN, the ICE series and RBC TRUST differ only in their settings."""

import datetime as dt
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.calendar import Calendar, add_months
from publisher.bonds.coupons import day_number
from publisher.bonds.reference import Reference
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import Basket, IndexDefinition


class _Candidates(NamedTuple):
    """The securities that pass every test but that of maturity. Dates are day numbers."""

    rows: Ints
    par_usd: Floats
    maturity: Ints
    call_or_maturity: Ints | None
    """None if none of them is callable."""


def month_end_after(day: dt.date, calendar: Calendar) -> dt.date:
    """The first monthly rebalance date later than `day`."""
    return calendar.last_business_day(calendar.add_business_days(day, 1))


def announcement_day(
    rebalance: dt.date, calendar: Calendar, index: IndexDefinition | None = None
) -> dt.date:
    """The day after whose close `index` fixes its next composition: by default, AXTWEN's."""
    days_before = index.fixed_days_before if isinstance(index, Basket) else 2
    return calendar.add_business_days(rebalance, -days_before)


def select_basket(basket: Basket, reference: Reference, day: dt.date, clean: Floats) -> Composition:
    """The composition that takes over after the close of `day`."""
    rows, par_usd, maturity, call = reference.once(_candidates, _without_band(basket), day)
    if call is not None:
        maturity = np.where(clean[rows] > 100, call, maturity)
    inside = _in_band(basket, _term_start(basket, day, reference.calendar), maturity)
    if not len(chosen := rows[inside]):
        raise IndexStopped(
            f"no security qualifies on {day}: import the securities or run `bondtape fetch`, and "
            "check that the definition's band cannot be empty"
        )
    return Composition(reference.terms, chosen, par_usd[inside])


@cache
def _without_band(basket: Basket) -> Basket:
    """The rules that a family's baskets share, so that the securities are screened once for all."""
    return replace(basket, symbol="ALL", name="", min_months=0, max_months=None, term_from=UNSET)


def _candidates(reference: Reference, basket: Basket, day: dt.date) -> _Candidates:
    calendar, terms = reference.calendar, reference.terms
    known_on = day
    if basket.rebalance == "monthly" and day == calendar.last_business_day(day):
        known_on = announcement_day(day, calendar, basket)
    amounts = reference.amounts(
        day,
        known_on,
        basket.statement_lag_days,
        from_auction=basket.reopenings_join != "issue",
        from_announcement=basket.reopenings_join == "announcement",
    )
    par_usd = amounts.outstanding
    if basket.deduct_soma and day >= (basket.deduct_soma_from or day):
        par_usd = par_usd - amounts.soma
    large_enough = par_usd >= basket.min_par_usd
    if basket.deduct_stripped:
        par_usd = par_usd - amounts.stripped

    eligible = _eligible(basket, reference, day, known_on)
    (rows,) = (eligible & large_enough & (par_usd > 0)).nonzero()
    maturity = terms.maturity[rows].view(np.int64)
    call = np.fmin(terms.maturity, terms.call_date)[rows].view(np.int64)
    return _Candidates(rows, par_usd[rows], maturity, call if (call < maturity).any() else None)


def _eligible(basket: Basket, reference: Reference, day: dt.date, known_on: dt.date) -> Bools:
    """Of the right type, already sold, and not about to be called."""
    terms, today = reference.terms, np.datetime64(day)
    eligible = reference.is_of(*basket.types)
    if ("bill" in basket.types) != ("cmb" in basket.types):
        announced_later = reference.regular_bill_announced > np.datetime64(known_on)
        is_regular = (reference.regular_bill_from <= today) & ~announced_later
        wanted = is_regular if "bill" in basket.types else ~is_regular
        eligible = np.where(reference.is_of("bill", "cmb"), wanted, eligible)
    joins = terms.auction_date if basket.new_issues_join == "auction" else terms.issue_date
    eligible = eligible & (joins <= today) & (terms.redemption > today)
    if basket.rebalance == "daily":
        # Until its auction's result is imported a note has no coupon, so it joins a day later.
        return eligible & ~np.isnan(terms.coupon_pct)
    month_served = np.datetime64(month_end_after(day, reference.calendar), "M")
    return eligible & ~(terms.called_date < month_served + 1)


def _term_start(basket: Basket, day: dt.date, calendar: Calendar) -> dt.date:
    """The day from which terms are measured, for the composition chosen at the close of `day`."""
    if basket.term_from != "next-month":
        return day
    if basket.rebalance == "monthly":
        # A rebalance that a closure pushed to a month's first business day is the last month's.
        day = calendar.add_business_days(day, -1)
    return add_months(day.replace(day=1), 1)


def _in_band(basket: Basket, start: dt.date, maturity: Ints) -> Bools:
    # Leaving the lower edge out and the upper one in is the same band, a day later.
    shift = basket.band_includes == "upper"
    inside = maturity >= day_number(add_months(start, basket.min_months)) + shift
    if basket.max_months is not None:
        inside &= maturity < day_number(add_months(start, basket.max_months)) + shift
    return inside
