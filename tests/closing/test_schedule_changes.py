"""Treasury changes its schedule: no close is held for it, and a missing result still holds one.

The sales are the real ones of Treasury's table, rewritten from March 2026.
"""

import datetime as dt
import functools

import pytest
from msgspec.structs import replace

from publisher.bonds.auction_cycle import term_years
from publisher.bonds.inputs import Figure, Inputs
from publisher.bonds.reference import Reference
from publisher.closing.review.auctions_due import missing_at_close, missing_bill_rate
from publisher.indices.catalog import catalog
from publisher.indices.rebalance import select
from publisher.pricing.marks import Origin, unpriced
from publisher.sources.files import read_file
from publisher.sources.formats.securities import series_of
from tests.support.books import CALENDAR, day, flat_curve
from tests.support.needs import real_data

CHANGE = day("2026-03-01")
DAYS = CALENDAR.business_days(day("2026-03-02"), day("2026-05-15"))
INDICES = {index.symbol: index for index in catalog()}


@functools.cache
def table():
    sales = read_file(real_data("published/auctions-page-0.json.gz")).inputs.tranches
    return [sale for sale in sales if sale.maturity >= day("2025-11-01")]


def is_changed(sale, *years):
    is_nominal = sale.type in ("note", "bond")
    return is_nominal and term_years(sale) in years and sale.auction_date >= CHANGE


def quarterly_with_reopenings(sales):
    new, *later = (sale for sale in sales if is_changed(sale, 7))
    terms = {name: getattr(new, name) for name in ("cusip", "maturity", "coupon_pct", "dated_date")}
    return [replace(s, **terms, first_coupon=None) if s in later[:2] else s for s in sales]


def quarterly(sales):
    return [s for s in sales if not is_changed(s, 7) or s.auction_date.month % 3 == 0]


def dropped(years):
    return lambda sales: [sale for sale in sales if not is_changed(sale, years)]


def a_week_later(sales):
    def moved(sale):
        dates = ("announcement_date", "auction_date", "issue_date")
        return replace(sale, **{name: getattr(sale, name) + dt.timedelta(7) for name in dates})

    return [moved(sale) if is_changed(sale, 30) else sale for sale in sales]


CHANGES = {
    "7-year quarterly, with reopenings": quarterly_with_reopenings,
    "7-year quarterly, without": quarterly,
    "3-year dropped": dropped(3),
    "20-year dropped": dropped(20),
    "30-year dropped": dropped(30),
    "30-year a week later": a_week_later,
}
each_change = pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)


def as_a_users_list(sales):
    return [replace(sale, offering_usd=None, announcement_date=None) for sale in sales]


def as_fetched_on(sales, date):
    """The table on the afternoon of `date`."""
    return [
        sale if sale.auction_date <= date else announced(sale)
        for sale in sales
        if sale.announcement_date <= date
    ]


def announced(sale):
    return replace(sale, origin="announcement", coupon_pct=None, discount_rate_pct=None)


def held(sales, days, **records):
    reference = Reference(Inputs(tranches=sales, **records), CALENDAR)
    return {
        (symbol, str(date)): text
        for date in days
        for symbol, index in INDICES.items()
        if (text := missing_at_close(reference, index, date))
    }


@each_change
def test_a_change_holds_nothing_in_treasurys_table(change):
    assert held(change(table()), DAYS) == {}


@each_change
def test_nor_on_the_day_itself(change):
    sales = [s for s in change(table()) if s.auction_date >= day("2024-09-01")]
    for date in DAYS[::3]:
        assert held(as_fetched_on(sales, date), [date]) == {}


@each_change
def test_nor_in_a_users_list_once_that_has_gone_on_for_five_weeks(change):
    assert held(as_a_users_list(change(table())), DAYS) == {}


def test_a_users_list_that_leaves_out_one_sale_holds_the_closes_that_need_it():
    sales = [s for s in table() if not (is_changed(s, 5) and s.auction_date.month == 3)]
    found = held(as_a_users_list(sales), [day("2026-03-24"), day("2026-03-31")])
    assert found["ICE-3-7", "2026-03-31"] == "the 5-Year auction of March 2026 is due and unknown"
    assert not {("ICE-3-7", "2026-03-24"), ("AXTWEN", "2026-03-31")} & found.keys()


def test_a_reopening_shows_that_even_treasurys_table_has_lost_the_first_sale():
    sales = [s for s in table() if not (is_changed(s, 30) and s.auction_date.month == 5)]
    found = held(sales, [day("2026-05-13"), day("2026-05-14")])
    assert found["S30Y", "2026-05-14"] == "the 30-Year auction of May 2026 is due and unknown"
    assert ("S30Y", "2026-05-13") not in found


def test_a_table_that_stops_or_lacks_two_months_proves_nothing():
    stopped = as_fetched_on(table(), day("2026-03-13"))
    with_gap = [s for s in table() if not day("2026-03-14") < s.auction_date < day("2026-05-14")]
    for sales in (stopped, with_gap):
        assert "March 2026 is due" in held(sales, [day("2026-03-31")])["ICE-3-7", "2026-03-31"]


def test_an_announced_note_holds_closes_for_as_long_as_it_has_no_result():
    note = next(sale for sale in table() if is_changed(sale, 5))
    sales = [announced(sale) if sale is note else sale for sale in table()]
    found = held(sales, [day("2026-03-24"), day("2026-03-25"), day("2026-05-15")])
    assert {date for symbol, date in found if symbol == "NQUST35"} == {"2026-03-25", "2026-05-15"}
    assert set(found.values()) == {"the result of the 5-Year auction of 2026-03-25 is unknown"}

    # The month's statement does not list it, so it was called off.
    statement = [Figure("outstanding", "912810UR7", day("2026-03-31"), 5e10)]
    assert held(sales, DAYS, figures=statement) == {}


@pytest.mark.parametrize(("term_from", "takes"), [("rebalance", True), ("next-month", False)])
def test_a_band_from_7_years_waits_for_a_7_year_note_only_if_it_would_take_it(term_from, takes):
    index, date = replace(INDICES["ICE-7-10"], term_from=term_from), day("2026-03-31")
    note = next(sale for sale in table() if is_changed(sale, 7))
    sold = Reference(Inputs(tranches=table()), CALENDAR)
    chosen = select(index, sold, date, unpriced(sold.terms, Origin(date)).mid)
    assert (note.cusip in sold.terms.cusips(chosen.rows)) == takes
    sales = [announced(sale) if sale is note else sale for sale in table()]
    assert bool(missing_at_close(Reference(Inputs(tranches=sales), CALENDAR), index, date)) == takes


def test_a_sale_that_is_put_off_counts_once():
    note = next(sale for sale in table() if is_changed(sale, 2))
    late = replace(note, auction_date=day("2026-04-01"), issue_date=day("2026-04-02"))
    sales = [*(late if sale is note else sale for sale in table()), announced(note)]
    assert held(sales, DAYS) == {}
    standing = Reference(Inputs(tranches=sales), CALENDAR).tranches
    assert [sale for sale in standing if sale.cusip == note.cusip] == [late]


@pytest.mark.parametrize(("is_announced", "is_held"), [(False, False), (True, True)])
def test_a_week_with_no_13_week_bill_holds_floaters_only_if_one_was_announced(
    is_announced, is_held
):
    date = day("2026-03-11")
    (bill,) = (s for s in table() if (s.term, s.auction_date) == ("13-Week", day("2026-03-09")))
    sales = [sale for sale in table() if sale is not bill] + [announced(bill)] * is_announced
    reference = Reference(Inputs(tranches=sales), CALENDAR)
    at_par = unpriced(reference.terms, Origin(date)).mid
    floaters = select(INDICES["ICE-FRN"], reference, date, at_par)
    assert bool(missing_bill_rate(reference, floaters, date)) == is_held


@pytest.mark.parametrize(
    ("kind", "maturity", "series"),
    [("bond", "2076-05-15", "50-Year"), ("note", "2030-05-15", "4-Year")],
)
def test_a_new_term_is_a_series_of_its_own(kind, maturity, series):
    assert series_of(kind, day("2026-05-15"), day(maturity)) == series


def test_every_close_is_final_through_a_quarterly_7_year_note(books):
    days = CALENDAR.business_days(day("2026-04-27"), day("2026-06-02"))
    sales = [sale for sale in quarterly_with_reopenings(table()) if sale.type == "note"]
    index = books("NQUST57", "ICE-3-7").add(tranches=sales, curves=[flat_curve(d, 4) for d in days])
    assert index.backfill(days[0], days[-1]).stored == {"final": 2 * len(days)}
    reopened = [sale for sale in sales if is_changed(sale, 7)][:3]
    par = index.holdings("NQUST57", "2026-06-02")[reopened[0].cusip].par
    assert par == pytest.approx(sum(sale.amount_usd for sale in reopened))
