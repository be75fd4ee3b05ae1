"""What a composition may know on the day it is fixed, and what happens when that turns out wrong.

April 2023 rebalances on Friday the 28th. ICE is fixed on the 25th, and AXTWEN on the 26th.
"""

import pytest
from msgspec.structs import replace
from pytest import approx

from publisher.bonds.inputs import Buyback, Figure, Inputs, SomaReport
from publisher.bonds.reference import Reference
from publisher.errors import InputError
from publisher.indices.basket import announcement_day
from publisher.indices.catalog import built_in
from publisher.indices.composition import IndexStopped
from publisher.indices.rebalance import select
from publisher.pricing.marks import Origin, unpriced
from tests.support.books import BILLION, CALENDAR, day, flat_curve, sale

INDICES = {index.symbol: index for index in built_in()}
BOND = sale("BOND", 4.0, "2020-02-15", "2050-02-15", 30, type="bond")


def billions(symbol, date="2023-04-28", **records):
    reference = Reference(Inputs(**records), CALENDAR)
    at_par = unpriced(reference.terms, Origin(day(date))).mid
    held = select(INDICES[symbol], reference, day(date), at_par)
    return dict(zip(reference.terms.cusips(held.rows), held.par_usd / BILLION, strict=True))


def reopening(auctioned, issued, **more):
    """7 billion offered. The result is 7.5 to the public and 2 more to the Fed."""
    amounts = {"offering_usd": 7 * BILLION, "soma_usd": 2 * BILLION}
    dates = {"dated_date": "2020-02-15", "auction_date": auctioned}
    return sale("BOND", 4.0, issued, "2050-02-15", 9.5, type="bond", **dates, **amounts, **more)


@pytest.mark.parametrize(
    ("announced", "auctioned", "issued", "ice", "axtwen"),
    [
        ("2023-04-25", "2023-05-02", "2023-05-04", 37, 30),
        ("2023-04-26", "2023-05-02", "2023-05-04", 30, 30),
        ("2023-04-26", "2023-04-27", "2023-04-28", 30, 37),
        ("2023-04-27", "2023-04-27", "2023-04-28", 30, 30),
        ("2023-04-20", "2023-04-25", "2023-04-28", 37.5, 37.5),
        ("2023-04-20", "2023-04-26", "2023-04-28", 37, 37.5),
        ("2023-04-20", "2023-04-27", "2023-04-28", 37, 37),
        (None, "2023-04-28", "2023-05-02", 37, 30),
        (None, "2023-05-01", "2023-05-02", 30, 30),
    ],
)
def test_reopening_counts_as_it_was_known(announced, auctioned, issued, ice, axtwen):
    tranches = [BOND, reopening(auctioned, issued, announcement_date=announced)]
    assert billions("ICE-20PLUS", tranches=tranches) == {"BOND": ice}
    assert billions("AXTWEN", tranches=tranches) == {"BOND": axtwen}


def test_rbc_takes_a_reopening_at_its_auction_and_not_at_its_announcement():
    tranches = [BOND, reopening("2023-04-27", "2023-05-01", announcement_date="2023-04-20")]
    assert billions("NQUST20", "2023-04-26", tranches=tranches) == {"BOND": 30}
    assert billions("NQUST20", "2023-04-27", tranches=tranches) == {"BOND": 39.5}


def test_new_issue_must_be_both_announced_in_time_and_issued_by_the_rebalance():
    def new(cusip, announced, issued):
        return sale(cusip, 4.0, issued, "2053-04-15", type="bond", announcement_date=announced)

    tranches = [
        new("IN", "2023-04-25", "2023-04-28"),
        new("UNKNOWN", "2023-04-26", "2023-04-28"),
        new("UNISSUED", "2023-04-20", "2023-05-01"),
    ]
    assert billions("ICE-20PLUS", tranches=tranches) == {"IN": 10}


@pytest.mark.parametrize(("announced", "counts"), [("2023-04-25", True), ("2023-04-26", False)])
def test_cash_management_bill_is_not_made_regular_by_an_auction_not_yet_announced(
    announced, counts
):
    dates = {"announcement_date": announced, "auction_date": "2023-04-28"}
    later = {"type": "bill", "term": "4-Week", "announcement_date": "2023-05-23"}
    tranches = [
        sale("NOTE", 4.0, "2021-02-15", "2024-02-15"),
        sale("CMB", None, "2023-03-02", "2023-06-27", 30, type="cmb", term=""),
        sale("CMB", None, "2023-05-02", "2023-06-27", 50, type="bill", term="8-Week", **dates),
        sale("CMB", None, "2023-05-30", "2023-06-27", 60, **later),
    ]
    assert billions("ICE-SHORT", tranches=tranches).get("CMB") == (80 if counts else None)


def test_ice_does_not_yet_know_the_soma_report_that_axtwen_does():
    records = {"tranches": [BOND], "figures": [Figure("soma", "BOND", day("2023-04-25"), 4e9)]}
    assert billions("ICE-20PLUS", **records) == {"BOND": 30}
    assert billions("AXTWEN", **records) == {"BOND": 26}


def test_index_that_starts_inside_a_month_knows_all_of_that_day():
    tranches = [BOND, reopening("2023-04-13", "2023-04-17")]
    assert billions("ICE-20PLUS", "2023-04-13", tranches=tranches) == {"BOND": 37.5}


@pytest.mark.parametrize(
    ("reported", "outstanding", "soma"), [("2023-03-30", 30, 1), ("2023-03-31", 39.5, 3)]
)
def test_tranche_issued_on_a_reports_own_date_is_already_in_it(reported, outstanding, soma):
    figures = [
        Figure("outstanding", "BOND", day(reported), outstanding * BILLION),
        Figure("soma", "BOND", day(reported), soma * BILLION),
    ]
    tranches = [BOND, reopening("2023-03-29", "2023-03-31")]
    assert billions("AXTWEN", tranches=tranches, figures=figures) == {"BOND": 39.5 - 3}


@pytest.mark.parametrize(("settled", "expected"), [("2023-04-26", 29), ("2023-04-27", 30)])
def test_buyback_counts_once_it_has_settled(settled, expected):
    bought = [Buyback("BOND", day(settled), BILLION)]
    assert billions("AXTWEN", tranches=[BOND], buybacks=bought) == {"BOND": expected}


def test_buyback_on_a_statements_date_is_already_in_it():
    records = {
        "buybacks": [Buyback("BOND", day("2023-03-31"), BILLION)],
        "figures": [Figure("outstanding", "BOND", day("2023-03-31"), 29 * BILLION)],
    }
    assert billions("AXTWEN", tranches=[BOND], **records) == {"BOND": 29}


@pytest.mark.parametrize(("reported", "expected"), [("2023-04-25", 39.5), ("2023-04-26", 37.5)])
def test_full_soma_report_outranks_earlier_add_ons_once_it_is_known(reported, expected):
    tranches = [BOND, reopening("2023-03-29", "2023-03-31")]
    reports = [SomaReport(day(reported))]
    assert billions("AXTWEN", tranches=tranches, soma_reports=reports) == {"BOND": expected}


def test_each_security_has_its_own_latest_figure_or_none():
    bonds = [replace(BOND, cusip=cusip) for cusip in "ABCD"]
    dated = (("B", "2023-03-01", 1), ("B", "2023-04-19", 2), ("D", "2023-03-15", 3))
    figures = [Figure("soma", cusip, day(date), n * BILLION) for cusip, date, n in dated]
    assert billions("AXTWEN", tranches=bonds, figures=figures) == {
        "A": 30,
        "B": 28,
        "C": 30,
        "D": 27,
    }


def test_figure_in_the_full_soma_report_stands():
    records = {
        "figures": [Figure("soma", "BOND", day("2023-04-19"), 4 * BILLION)],
        "soma_reports": [SomaReport(day("2023-04-19"))],
    }
    assert billions("AXTWEN", tranches=[BOND], **records) == {"BOND": 26}


def test_unreported_offering_is_taken_as_what_the_public_bought():
    tranches = [BOND, replace(reopening("2023-04-27", "2023-04-28"), offering_usd=None)]
    assert billions("AXTWEN", tranches=tranches) == {"BOND": 37.5}


def test_announcement_day_is_the_third_to_last_business_day_unless_an_index_says_otherwise():
    rebalance = day("2023-04-28")
    assert announcement_day(rebalance, CALENDAR) == day("2023-04-26")
    assert announcement_day(rebalance, CALENDAR, INDICES["ICE-CORE"]) == day("2023-04-25")


def test_bond_that_the_fed_holds_whole_is_not_held():
    with pytest.raises(IndexStopped, match="no security qualifies on 2023-04-28"):
        billions("AXTWEN", tranches=[replace(BOND, soma_usd=BOND.amount_usd)])


def flat_days(first, last):
    return [flat_curve(date, 4) for date in CALENDAR.business_days(day(first), day(last))]


def test_ice_publishes_its_proforma_a_day_before_axtwen(books):
    both = books("AXTWEN", "ICE-20PLUS").add(
        tranches=[BOND], curves=flat_days("2023-04-24", "2023-04-26")
    )
    both.backfill("2023-04-24", "2023-04-26")
    for symbol, too_early, first in (
        ("ICE-20PLUS", "2023-04-24", "2023-04-25"),
        ("AXTWEN", "2023-04-25", "2023-04-26"),
    ):
        assert list(both.holdings(symbol, first, proforma=True)) == ["BOND"]
        with pytest.raises(InputError, match=first):
            both.holdings(symbol, too_early, proforma=True)


SEVEN = sale("91282CGQ8", 4.0, "2023-02-28", "2030-02-28", 35, term="7-Year")
FIVE = {"term": "5-Year", "auction_date": "2025-02-25", "announcement_date": "2025-02-20"}
ANNOUNCED = sale("91282CMQ1", None, "2025-02-28", "2030-02-28", 70, origin="announcement", **FIVE)
SOLD = sale("91282CGQ8", 4.0, "2025-02-28", "2030-02-28", 70, dated_date="2023-02-28", **FIVE)


@pytest.fixture
def february_2025(books):
    ice = books("ICE-3-7").add(
        tranches=[SEVEN, ANNOUNCED], curves=flat_days("2025-02-24", "2025-03-03")
    )
    ice.backfill("2025-02-24", "2025-02-25")
    return ice


def test_when_issued_note_stands_at_100_in_the_proforma_with_a_value_and_a_weight(february_2025):
    rows = february_2025.holdings("ICE-3-7", "2025-02-25", proforma=True)
    new, old = rows["91282CMQ1"], rows["91282CGQ8"]
    assert (new.price, new.accrued, new.market_value) == (100, 0, 70 * BILLION)
    assert (new.coupon_pct, new.yield_pct) == (None, None)
    assert new.weight == approx(70 / (70 + 35 * (old.price + 2 * 179 / 181) / 100))
    assert new.weight + old.weight == approx(1)


@pytest.mark.parametrize(
    "result", [SOLD, replace(SOLD, term="7-Year"), replace(SOLD, term="", origin="statement")]
)
def test_announced_cusip_sold_as_a_reopening_passes_its_place_on(february_2025, result):
    ice = february_2025.add(tranches=[result])
    assert not ice.backfill("2025-02-26", "2025-03-03").problems
    for rows in (
        ice.holdings("ICE-3-7", "2025-02-26", proforma=True),
        ice.holdings("ICE-3-7", "2025-03-03"),
    ):
        assert {cusip: row.par for cusip, row in rows.items()} == {"91282CGQ8": 105 * BILLION}
    assert ice.faults() == []
