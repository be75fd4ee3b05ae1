"""AXTWEN and the ICE series. Expected levels are worked out by hand in each test."""

import pytest
from pytest import approx

from publisher.bonds.calendar import Calendar, DayOverride
from publisher.bonds.inputs import Buyback, Figure, MonthlyCpi, ReferenceCpi, SomaReport
from publisher.errors import InputError
from tests.support.books import BILLION, day, flat_curve, prices, sale

OLD = sale("OLD", 4.0, "2020-02-15", "2050-02-15", 30, type="bond")
NEW = sale("NEW", 3.0, "2023-02-15", "2053-02-15", 20, type="bond", soma_usd=5 * BILLION)


def par_billions(holdings):
    return {cusip: row.par / BILLION for cusip, row in holdings.items()}


def test_coupon_waits_as_cash_and_is_reinvested_at_the_rebalance(books):
    axtwen = books("AXTWEN").add(
        tranches=[OLD, NEW],
        prices=[
            *prices("2023-01-31", OLD=100),
            *prices("2023-02-14", OLD=100),
            *prices("2023-02-28", OLD=98, NEW=90),
            *prices("2023-03-01", OLD=99, NEW=90),
        ],
    )
    axtwen.backfill("2023-01-31", "2023-03-01")

    start = 100 + 2 * 170 / 184
    month_end = 1000 * (98 + 2 * 14 / 181 + 2) / start
    before = 30 * (98 + 2 * 14 / 181) + 15 * (90 + 1.5 * 14 / 181)
    after = 30 * (99 + 2 * 15 / 181) + 15 * (90 + 1.5 * 15 / 181)
    expected = [1000, 1000 * 102 / start, month_end, month_end * after / before]
    assert axtwen.levels("AXTWEN") == approx(expected, abs=5e-5)
    for close in axtwen.closes("AXTWEN"):
        assert close.market_value / close.divisor == approx(close.level, abs=5e-5)


def test_proforma_is_fixed_on_the_third_to_last_business_day(books):
    axtwen = books("AXTWEN").add(
        tranches=[OLD, NEW],
        figures=[Figure("soma", "OLD", day("2023-02-22"), 4 * BILLION)],
        curves=[flat_curve(date, 4) for date in ("2023-01-31", "2023-02-23", "2023-02-24")],
    )
    axtwen.backfill("2023-01-31", "2023-02-24")
    with pytest.raises(InputError, match="after the close of 2023-02-24"):
        axtwen.holdings("AXTWEN", "2023-02-23", proforma=True)
    announced = {"OLD": 26, "NEW": 15}
    assert par_billions(axtwen.holdings("AXTWEN", "2023-02-24", proforma=True)) == announced

    axtwen.add(
        figures=[Figure("soma", "OLD", day("2023-02-22"), 9 * BILLION)],
        curves=[flat_curve("2023-02-28", 4), flat_curve("2023-03-01", 4)],
    )
    axtwen.backfill("2023-02-28", "2023-03-01")
    assert par_billions(axtwen.holdings("AXTWEN", "2023-02-28")) == {"OLD": 30}
    assert par_billions(axtwen.holdings("AXTWEN", "2023-03-01")) == announced


@pytest.mark.parametrize(
    ("records", "billions"),
    [
        ({"figures": [Figure("soma", "OLD", day("2023-01-26"), 4e9)]}, 26),
        ({"figures": [Figure("soma", "OLD", day("2023-01-27"), 4e9)]}, 30),
        ({"figures": [Figure("outstanding", "OLD", day("2023-01-23"), 28e9)]}, 28),
        ({"figures": [Figure("outstanding", "OLD", day("2023-01-24"), 28e9)]}, 30),
        ({"buybacks": [Buyback("OLD", day("2023-01-20"), 1e9)]}, 29),
        (
            {
                "buybacks": [Buyback("OLD", day("2022-12-20"), 1e9)],
                "figures": [Figure("outstanding", "OLD", day("2022-12-31"), 29e9)],
            },
            29,
        ),
        (
            {
                "figures": [Figure("soma", "OLD", day("2022-06-01"), 4e9)],
                "soma_reports": [SomaReport(day("2023-01-25"))],
            },
            30,
        ),
    ],
)
def test_par_uses_only_what_was_known_on_the_announcement_day(books, records, billions):
    axtwen = books("AXTWEN").add(tranches=[OLD], prices=prices("2023-01-31", OLD=100), **records)
    axtwen.backfill("2023-01-31")
    assert par_billions(axtwen.holdings("AXTWEN", "2023-01-31")) == {"OLD": billions}


@pytest.mark.parametrize(("date", "billions"), [("2015-07-31", 30), ("2015-08-31", 25)])
def test_axtwen_deducts_the_feds_holdings_from_september_2015(books, date, billions):
    bond = sale("B", 3.0, "2015-05-15", "2045-05-15", 30, type="bond", soma_usd=5 * BILLION)
    axtwen = books("AXTWEN").add(tranches=[bond], prices=prices(date, B=100))
    axtwen.backfill(date)
    assert par_billions(axtwen.holdings("AXTWEN", date)) == {"B": billions}


def held_on(books, symbol, date, tranches, **quoted):
    index = books(symbol).add(tranches=tranches, curves=[flat_curve(date, 4)])
    index.add(prices=prices(date, **quoted)).backfill(date)
    return par_billions(index.holdings(symbol, date))


def test_ice_counts_a_reopening_once_auctioned_but_a_new_issue_once_issued(books):
    reopened = {"dated_date": "2020-02-15", "auction_date": "2023-04-26", "type": "bond"}
    tranches = [
        OLD,
        sale("OLD", 4.0, "2023-05-01", "2050-02-15", 7, **reopened),
        sale("WHEN", 4.0, "2023-05-01", "2053-05-15", type="bond", auction_date="2023-04-26"),
    ]
    assert held_on(books, "ICE-20PLUS", "2023-04-28", tranches) == {"OLD": 37}
    assert held_on(books, "AXTWEN", "2023-04-28", tranches) == {"OLD": 30}


def test_cash_management_bill_counts_in_full_after_a_regular_auction(books):
    tranches = [
        sale("BILL", None, "2023-01-05", "2023-07-06", 40, type="bill", term="26-Week"),
        sale("MIXED", None, "2023-01-10", "2023-05-25", 30, type="cmb", term=""),
        sale("MIXED", None, "2023-02-23", "2023-05-25", 50, type="bill", term="13-Week"),
    ]
    assert held_on(books, "ICE-SHORT", "2023-01-31", tranches) == {"BILL": 40}
    assert held_on(books, "ICE-SHORT", "2023-02-28", tranches) == {"BILL": 40, "MIXED": 80}


def test_called_bond_is_left_out_for_the_whole_month_of_its_call(books):
    call = {"call_date": "2004-05-15", "called_date": "2004-05-15", "type": "bond"}
    tranches = [
        sale("CALL", 9.0, "1984-05-15", "2009-05-15", **call),
        sale("NOTE", 4.0, "2002-05-15", "2012-05-15"),
    ]
    assert set(held_on(books, "ICE-CORE", "2004-03-31", tranches, CALL=99.9)) == {"CALL", "NOTE"}
    assert set(held_on(books, "ICE-CORE", "2004-04-30", tranches, CALL=99.9)) == {"NOTE"}


def test_ice_settles_a_months_last_day_on_the_first_of_the_next(books):
    both = books("AXTWEN", "ICE-20PLUS").add(tranches=[OLD], prices=prices("2023-03-31", OLD=100))
    both.backfill("2023-03-31")
    assert both.holdings("ICE-20PLUS", "2023-03-31")["OLD"].accrued == approx(2 * 45 / 181)
    assert both.holdings("AXTWEN", "2023-03-31")["OLD"].accrued == approx(2 * 47 / 181)


def test_ice_splits_its_return_and_weights_its_analytics_with_cash(books):
    ice = books("ICE-20PLUS").add(
        tranches=[OLD], prices=[*prices("2023-01-31", OLD=99), *prices("2023-02-14", OLD=100)]
    )
    ice.backfill("2023-01-31", "2023-02-14")
    close, start = ice.closes()[-1], 99 + 2 * 170 / 184

    assert close.price_level == approx(100 + 100 / start, abs=5e-5)
    assert close.income_level == approx(100 + 100 * (2 - 2 * 170 / 184) / start, abs=5e-5)
    assert close.price_return_pct + close.coupon_return_pct == approx(close.change_pct, abs=6e-5)
    # At par on a coupon date the yield is the coupon, and duration is the annuity factor.
    duration = (1 - 1.02**-54) / 0.04
    assert close.yield_pct == approx(4 * 100 / 102, abs=5e-5)
    assert close.average_coupon_pct == approx(4 * 100 / 102, abs=5e-5)
    assert close.modified_duration == approx(duration * 100 / 102, abs=5e-5)
    assert close.macaulay_duration == approx(duration * 1.02 * 100 / 102, abs=5e-5)
    assert close.val01 == approx(duration / 102, abs=5e-7)
    assert close.average_term_years == approx(27 * 100 / 102, abs=0.03)


def test_principal_repaid_inside_the_month_stays_as_cash(books):
    bills = books(indices=[{"symbol": "BILLS", "types": ["bill"], "settlement": "same-day"}]).add(
        tranches=[
            sale("SOON", None, "2022-11-10", "2023-02-09", type="bill"),
            sale("LATER", None, "2023-01-05", "2023-07-06", type="bill"),
        ],
        prices=[*prices("2023-01-31", SOON=99.9, LATER=98), *prices("2023-02-10", LATER=98.1)],
    )
    bills.backfill("2023-01-31", "2023-02-10")
    close = bills.closes()[-1]
    assert close.level == approx(100 * 198.1 / 197.9, abs=5e-5)
    assert (close.constituents, close.quoted, close.price_level) == (1, 1, close.level)


def test_tips_return_is_split_into_price_coupon_and_inflation(books):
    tips = sale("TIPS", 1.0, "2022-01-15", "2032-01-15", type="tips", base_cpi=250.0)
    ice = books("ICE-TIPS").add(
        tranches=[tips],
        reference_cpi=[
            ReferenceCpi(day("2023-02-01"), 275),
            ReferenceCpi(day("2023-03-01"), 277.5),
        ],
        prices=[*prices("2023-01-31", TIPS=95), *prices("2023-02-28", TIPS=94)],
    )
    ice.backfill("2023-01-31", "2023-02-28")
    close, before, after = ice.closes()[-1], 95 + 0.5 * 17 / 181, 94 + 0.5 * 45 / 181

    assert close.level == approx(100 * after * 1.11 / (before * 1.10), abs=5e-5)
    assert close.price_return_pct == approx(-100 / before, abs=1e-6)
    assert close.coupon_return_pct == approx(100 * 0.5 * 28 / 181 / before, abs=1e-6)
    assert close.inflation_return_pct == approx(100 * after / before * (1.11 / 1.1 - 1), abs=1e-6)


def test_missing_cpi_stops_the_tips_index_alone_and_says_what_to_import(books):
    tips = sale("TIPS", 1.0, "2022-01-15", "2032-01-15", type="tips", base_cpi=250.0)
    ice = books("ICE-TIPS", "ICE-CORE").add(
        tranches=[tips, OLD], prices=prices("2023-01-31", TIPS=95, OLD=100)
    )
    problems = ice.backfill("2023-01-31").problems
    assert list(problems) == ["ICE-TIPS"]
    assert "import the reference CPI" in problems["ICE-TIPS"]
    assert [close.symbol for close in ice.closes()] == ["ICE-CORE"]


@pytest.mark.parametrize(
    "base",
    [
        {"reference_cpi": [ReferenceCpi(day("2012-01-15"), 220)]},
        {"monthly_cpi": [MonthlyCpi(day(month), 220) for month in ("2011-10-01", "2011-11-01")]},
    ],
)
def test_tips_with_no_reported_base_takes_the_cpi_of_its_dated_date(books, base):
    ice = books("ICE-TIPS").add(
        tranches=[sale("TIPS", 1.0, "2012-01-15", "2032-01-15", type="tips")],
        reference_cpi=[ReferenceCpi(day("2023-02-01"), 275)],
        prices=prices("2023-01-31", TIPS=95),
    )
    ice.add(**base).backfill("2023-01-31")
    assert ice.holdings("ICE-TIPS", "2023-01-31")["TIPS"].index_ratio == 1.25


def test_announced_note_that_became_a_reopening_counts_under_the_old_cusip(books):
    tranches = [
        sale("FIVE", 4.0, "2020-01-31", "2025-01-31", 40),
        sale("NEVER", None, "2023-01-31", "2025-01-31", 42, origin="announcement"),
        sale("FIVE", 4.0, "2023-01-31", "2025-01-31", 42),
    ]
    assert held_on(books, "ICE-1-3", "2023-01-31", tranches) == {"FIVE": 82}


def test_missed_rebalance_stops_a_monthly_index_but_not_a_daily_one(books):
    both = books("AXTWEN", "NQUST20").add(
        tranches=[OLD], prices=[*prices("2023-01-31", OLD=100), *prices("2023-03-01", OLD=99)]
    )
    both.backfill("2023-01-31")
    outcome = both.backfill("2023-01-31", "2023-03-01")
    assert "rebalances on 2023-02-28, which has no close" in outcome.problems["AXTWEN"]
    assert (len(both.closes("AXTWEN")), len(both.closes("NQUST20"))) == (1, 2)


def test_month_cut_short_after_its_last_close_rebalances_at_the_next(books):
    dates = ("2023-01-31", "2023-02-27", "2023-03-01", "2023-03-02")
    axtwen = books("AXTWEN").add(tranches=[OLD, NEW], curves=[flat_curve(d, 4) for d in dates])
    axtwen.backfill("2023-01-31", "2023-02-27")
    storm = Calendar([DayOverride(date=day("2023-02-28"), bonds="closed")])
    axtwen.rulebook = type(axtwen.rulebook)(axtwen.rulebook.definitions, storm)
    assert not axtwen.backfill("2023-02-28", "2023-03-02").problems
    assert set(axtwen.holdings("AXTWEN", "2023-03-02")) == {"OLD", "NEW"}
