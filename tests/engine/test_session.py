"""Ticks, and the three steps of the marks behind them."""

import datetime as dt

import msgspec
import pytest
from pytest import approx

from publisher.engine.funds import Fund
from publisher.engine.session import SessionState
from tests.support.books import BILLION, day, flat_curve, give, prices, sale, tick

# On 2023-02-14 these settle on a coupon date, where par means a yield of exactly 4%.
TWO, TEN, THIRTY = (
    sale("TWO", 4.0, "2021-02-15", "2025-02-15", 10),
    sale("TEN", 4.0, "2021-02-15", "2033-02-15", 4),
    sale("THIRTY", 4.0, "2021-02-15", "2051-02-15", 86, type="bond"),
)
ALL = {"symbol": "ALL", "price_side": "bid"}
DAY = "2023-02-14"


def price_at(yield_pct, years):
    discount = (1 + yield_pct / 200) ** (-2 * years)
    return 400 / yield_pct * (1 - discount) + 100 * discount


@pytest.fixture
def index(books):
    index = books(indices=[ALL]).add(
        tranches=[TWO, TEN, THIRTY], prices=prices("2023-02-13", TWO=100, TEN=100, THIRTY=100)
    )
    index.backfill("2023-02-13")
    return index


def test_tick_takes_mids_and_counts_the_coupon_that_settlement_has_reached(index):
    session = index.session(DAY)
    give(session, f"{DAY} 09:00", TWO=(100, 100.02), TEN=(100.9, 101.1), THIRTY=(98, 98.2))
    message = tick(session, f"{DAY} 09:00")["ALL"]
    value = 10 * 102.01 + 4 * 103 + 86 * 100.1
    assert message.level == approx(value / (100 + 2 * 183 / 184), abs=5e-5)
    assert message.change == approx(message.level - 100)
    assert (message.status, message.quoted) == ("normal", 1)


def test_unquoted_security_moves_with_the_quoted_ones_on_either_side(index):
    session = index.session(DAY)
    give(session, f"{DAY} 09:00", TWO=price_at(4.13, 2), THIRTY=price_at(4.39, 28))
    message = tick(session, f"{DAY} 09:00")["ALL"]
    assert price_at(4.39, 10) < session.marks.mid[1] < price_at(4.13, 10)
    assert (message.status, message.carried) == ("normal", 0)
    assert message.evaluated == approx(0.041, abs=1e-3)


def test_stale_quote_still_counts_for_its_level(index):
    session = index.session(DAY)
    give(session, f"{DAY} 09:00", TEN=price_at(4.1, 10), THIRTY=price_at(4.3, 28))
    tick(session, f"{DAY} 09:00")
    give(session, f"{DAY} 09:06", TEN=price_at(4.15, 10))
    assert tick(session, f"{DAY} 09:06")["ALL"].status == "indicative"
    assert price_at(4.35, 28) < session.marks.mid[2] < price_at(4.29, 28)


def test_price_far_from_all_the_others_is_set_aside_and_its_tick_is_not_normal(books):
    five, seven = (sale(f"N{n}", 4.0, "2021-02-15", f"{2023 + n}-02-15", 20) for n in (5, 7))
    index = books(indices=[ALL]).add(tranches=[TWO, five, seven, TEN, THIRTY])
    eve = prices("2023-02-13", TWO=100, N5=100, N7=100, TEN=100, THIRTY=100)
    index.add(prices=eve, curves=[flat_curve("2023-02-13", 4)]).backfill("2023-02-13")
    session = index.session(DAY)
    give(session, f"{DAY} 09:00", TWO=100.01, N5=100, N7=price_at(4.2, 7), TEN=100, THIRTY=100)
    assert tick(session, f"{DAY} 09:00")["ALL"].status == "indicative"
    assert session.marks.mid == approx([100] * 5, abs=0.03)
    assert [each.cusips for each in session.marks.set_aside] == [["N7"]]


def test_dead_feed_carries_the_last_marks_and_says_stale(index):
    session = index.session(DAY)
    give(session, f"{DAY} 09:00", THIRTY=99)
    fresh = tick(session, f"{DAY} 09:04:45")["ALL"]
    dead = tick(session, f"{DAY} 09:05:15")["ALL"]
    assert (fresh.status, fresh.carried) == ("indicative", 0)
    assert (dead.status, dead.carried, dead.level) == ("stale", 1, fresh.level)


def test_quote_from_before_the_first_tick_is_the_price_carried_into_it(index):
    session = index.session(DAY)
    give(session, f"{DAY} 07:00", THIRTY=99)
    assert tick(session, f"{DAY} 08:00")["ALL"].status == "stale"
    assert session.marks.mid[2] == 99


def test_bill_days_from_maturity_moves_nothing_else(index):
    index.add(tranches=[sale("BILL", None, "2022-11-17", "2023-02-16", type="bill")])
    session = index.add(curves=[flat_curve("2023-02-13", 4)]).session(DAY)
    give(session, f"{DAY} 09:00", BILL=99.98)
    assert tick(session, f"{DAY} 09:00")["ALL"].carried == 1


def test_tick_never_uses_its_own_days_closing_prices_or_curve(index):
    before = tick(index.session(DAY), f"{DAY} 09:00")
    index.add(prices=prices(DAY, THIRTY=90), curves=[flat_curve(DAY, 5)])
    assert tick(index.session(DAY), f"{DAY} 09:00") == before


def test_close_on_the_curve_alone_holds_each_spread_and_says_evaluated(index):
    index.add(curves=[flat_curve("2023-02-13", 3.9), flat_curve(DAY, 4.15)]).backfill(DAY)
    close = index.closes()[-1]
    assert (close.status, close.evaluated) == ("final", 1)
    assert [row.yield_pct for row in index.holdings("ALL", DAY).values()] == approx(
        [4.25] * 3, abs=0.02
    )


def test_security_with_no_price_and_no_curve_lies_between_its_neighbours(books):
    real = prices(DAY, TWO=price_at(4.13, 2), THIRTY=price_at(4.39, 28))
    index = books(indices=[ALL]).add(tranches=[TWO, TEN, THIRTY], prices=real)
    assert not index.backfill(DAY).problems
    entrant = index.holdings("ALL", DAY)["TEN"]
    assert entrant.source == "evaluated"
    assert 4.2 < entrant.yield_pct < 4.35


def saved(session):
    return msgspec.json.decode(msgspec.json.encode(session.state()), type=SessionState)


def test_restored_session_goes_on_as_the_first_would_have(index):
    first, second = index.session(DAY), index.session(DAY)
    for minute, price in enumerate((100.2, 99.9, 100.1)):
        give(first, f"{DAY} 09:0{minute}", THIRTY=price)
        tick(first, f"{DAY} 09:0{minute}")
    second.restore(saved(first))
    for session in (first, second):
        give(session, f"{DAY} 09:03", TEN=100)
    expected = tick(first, f"{DAY} 09:03")
    assert tick(second, f"{DAY} 09:03") == expected
    assert expected["ALL"].low < expected["ALL"].level < expected["ALL"].high


def test_restatement_moves_the_days_high_and_low_onto_the_corrected_chain(index):
    def morning(session):
        for minute, price in enumerate((100.2, 99.9)):
            give(session, f"{DAY} 09:0{minute}", TWO=100, TEN=100, THIRTY=price)
            tick(session, f"{DAY} 09:0{minute}")
        return session

    wrong = morning(index.session(DAY))
    index.restate(prices("2023-02-13", THIRTY=100.5))
    moved, clean = index.session(DAY), morning(index.session(DAY))
    moved.restore(saved(wrong))
    assert tick(moved, f"{DAY} 09:02") == tick(clean, f"{DAY} 09:02") != tick(wrong, f"{DAY} 09:02")


def fund(par_usd):
    return Fund("FUND", par_usd, 0.0, 1e6, day("2023-02-13"), "next-day", "bid", dt.time(15))


def test_fund_that_holds_an_indexs_basket_has_the_indexs_return(index):
    basket = {cusip: row.par / 1000 for cusip, row in index.holdings("ALL", "2023-02-13").items()}
    session = index.session(DAY, [fund(basket)])
    give(session, f"{DAY} 09:00", TWO=100.01, TEN=101, THIRTY=98.1)
    ticks = tick(session, f"{DAY} 09:00")
    assert ticks["FUND"].change_pct == ticks["ALL"].change_pct != 0
    assert ticks["FUND"].level == approx(0.1 * 102.01 + 0.04 * 103 + 0.86 * 100.1)
    assert type(ticks["FUND"]).__name__ == "Inav"


def test_fund_with_an_unknown_holding_stops_alone(index):
    session = index.session(DAY, [fund({"TEN": BILLION, "WHAT": BILLION})])
    assert list(tick(session, f"{DAY} 09:00")) == ["ALL"]
    assert "WHAT" in index.opening.problems["FUND"]
