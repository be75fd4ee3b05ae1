"""A close's figures, each against its formula worked by hand."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace
from pytest import approx

from publisher.bonds.inputs import ReferenceCpi
from publisher.engine.close import CloseInputs, strike
from publisher.engine.constituents import describe
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import settlement_date
from publisher.pricing.marks import CARRIED, EVALUATED, QUOTED
from publisher.pricing.released import ReleasedMarks
from tests.engine.market import Index
from tests.support.books import BILLION, CALENDAR, day, flat_curve, sale

SHORT = sale("SHORT", 4.0, "2020-02-15", "2025-02-15", 30)
LONG = sale("LONG", 6.0, "2020-02-15", "2050-02-15", 10, type="bond")


def dirty_price(coupon_pct, yield_pct, periods):
    """On a coupon date."""
    discount = (1 + yield_pct / 200) ** -periods
    return 100 * coupon_pct / yield_pct * (1 - discount) + 100 * discount


def risk(coupon_pct, yield_pct, periods):
    """Modified duration and convexity, from prices a basis point either side."""
    down, price, up = (dirty_price(coupon_pct, yield_pct + n / 100, periods) for n in (-1, 0, 1))
    return (down - up) / price / 2e-4, (down + up - 2 * price) / price / 1e-8


@pytest.mark.parametrize(
    ("symbol", "date"), [("ICE-CORE", "2023-02-14"), ("NQUSTAG", "2023-02-15")]
)
def test_averages_are_by_value_but_for_coupon_and_val01_and_only_ice_counts_cash(symbol, date):
    index = Index(symbol, tranches=[SHORT, LONG])
    index.close("2023-02-13", SHORT=98, LONG=130)
    short, long = dirty_price(4, 5, 4), dirty_price(6, 4, 54)
    close = index.close(date, SHORT=short, LONG=long)

    cash = 30 * 2 + 10 * 3 if symbol == "ICE-CORE" else 0
    value, par = 30 * short + 10 * long + cash, 4000 + cash

    def by_value(of_short, of_long):
        return approx((30 * short * of_short + 10 * long * of_long) / value, rel=1e-5)

    (short_years, short_bend), (long_years, long_bend) = risk(4, 5, 4), risk(6, 4, 54)
    assert close["market_value"] == approx(value * BILLION / 100, abs=0.01)
    assert close["yield_pct"] == by_value(5, 4)
    assert close["modified_duration"] == by_value(short_years, long_years)
    assert close["macaulay_duration"] == by_value(short_years * 1.025, long_years * 1.02)
    assert close["convexity"] == by_value(short_bend, long_bend)
    assert close["average_term_years"] == by_value(731 / 365.25, 9862 / 365.25)
    assert close["average_coupon_pct"] == approx((3000 * 4 + 1000 * 6) / par, abs=1e-12)
    assert close["val01"] * par / value * 100 == by_value(short_years, long_years)


def test_ices_levels_add_returns_on_the_total_level_and_rbcs_price_level_compounds():
    ice, rbc = Index("ICE-CORE", tranches=[SHORT]), Index("NQUSTAG", tranches=[SHORT])
    for date, price in (("2023-02-07", 100), ("2023-02-21", 102), ("2023-02-22", 101)):
        at_ice, at_rbc = ice.close(date, SHORT=price), rbc.close(date, SHORT=price)

    start, before, now = 100 + 2 * 177 / 184, 104 + 2 * 7 / 181, 103 + 2 * 8 / 181
    assert at_ice["level"] == approx(100 * now / start)
    assert at_ice["change_pct"] == approx(100 * (now / before - 1))
    assert at_ice["change"] == approx(100 * now / start - round(100 * before / start, 4), abs=1e-9)
    assert at_ice["price_return_pct"] == approx(-100 / before)
    assert at_ice["coupon_return_pct"] == approx(100 * 2 / 181 / before)
    assert at_ice["price_level"] == approx(100 + 100 * 1 / start)
    assert at_ice["income_level"] == approx(100 + 100 * (now - 1 - start) / start)
    assert "inflation_return_pct" not in at_ice
    assert at_rbc["price_level"] == approx(101)


def test_first_close_is_the_base_level_with_no_change():
    close = Index("AXTWEN", tranches=[LONG]).close("2023-02-14", LONG=130)
    assert (close["level"], close["divisor"]) == (1000, approx(13 * BILLION / 1000))
    changes = "change", "change_pct", "price_return_pct", "coupon_return_pct"
    assert [close[name] for name in changes] == [0, 0, 0, 0]
    assert close["market_value"] == approx(13 * BILLION, abs=0.01)


def test_shares_and_error_are_of_the_value_that_gave_the_level():
    middle = sale("MIDDLE", 4.0, "2020-02-15", "2030-02-15", 20)
    joins = sale("JOINS", 4.0, "2023-02-17", "2028-02-15", 90, auction_date="2023-02-15")
    index = Index("NQUSTAG", tranches=[SHORT, middle, LONG, joins])
    index.close("2023-02-14", SHORT=100, MIDDLE=100, LONG=130)
    close = index.close(
        "2023-02-15", SHORT=100, MIDDLE=(90, EVALUATED, 5), LONG=(120, CARRIED, 40), JOINS=100
    )
    assert [close[name] for name in ("quoted", "evaluated", "carried")] == approx([0.5, 0.3, 0.2])
    assert close["error_bp"] == approx(0.3 * 5 + 0.2 * 40)
    assert close["constituents"] == 4


@pytest.mark.parametrize("name", ["quoted", "evaluated", "carried"])
def test_s30y_counts_365_days_to_the_year_and_has_its_bonds_source_and_error(name):
    source = {"quoted": QUOTED, "evaluated": EVALUATED, "carried": CARRIED}[name]
    index = Index({"like": "S30Y", "decimals": 8}, tranches=[LONG])
    close = index.close("2023-02-15", LONG=(60, source, 25))
    level = 1000 * (6 + 40 / 27.0192) / 80  # 9,862 days
    assert (close["level"], close["yield_pct"]) == approx((level, level / 10), abs=1e-9)
    shares = {"quoted": 0, "evaluated": 0, "carried": 0} | {name: 1}
    assert close | shares | {"error_bp": 25 * (source != QUOTED), "constituents": 1} == close
    account = index.position.account
    assert (index.position.composition.par_usd, account.divisor, account.cash_usd) == ([100], 1, 0)


def test_yield_index_whose_bond_has_matured_holds_nothing():
    index = Index({"like": "S30Y", "term_years": 5}, tranches=[SHORT])
    close = index.close("2025-02-14", SHORT=(100, CARRIED, 9))
    assert (close["constituents"], close["quoted"], close["error_bp"]) == (0, 1, 0)


def test_indices_struck_together_keep_their_own_prices_dates_and_previous_closes():
    tables = [{}, {"price_side": "ask"}, {"settlement": "same-day"}, {}]
    indices = [Index({"price_side": "bid"} | table, tranches=[SHORT]) for table in tables]
    reference = indices[0].reference
    first, second, today = (indices[0].marks(f"2023-02-0{n}", SHORT=90 + n) for n in (6, 7, 8))
    today, orders = dataclasses.replace(today, ask=today.ask + 1), []
    for number, (index, marks) in enumerate(zip(indices, [first] * 3 + [second], strict=True)):
        index.reference, index.marks = reference, lambda _, marks=marks: marks
        index.close(marks.date)
        settle = settlement_date(index.definition.settlement, today.date, CALENDAR)
        definition = replace(index.definition, symbol=f"N{number}")
        orders.append(CloseInputs(definition, settle, today, index.position, None))

    def dirty(price, settles_on):
        return price + 2 * (169 + settles_on) / 184

    def struck(orders):
        return [result for _, result in sorted(strike(reference, orders).items())]

    results = struck(orders)
    assert [result.figures["price_return_pct"] for result in results] == approx(
        [200 / dirty(96, 7), 300 / dirty(96, 7), 200 / dirty(96, 6), 100 / dirty(97, 8)]
    )
    starting = [
        order._replace(previous=None, incoming=order.previous.composition) for order in orders
    ]
    for closes in (results, struck(starting)):
        assert [result.figures["market_value"] / 3e8 for result in closes] == approx(
            [dirty(98, 9), dirty(99, 9), dirty(98, 8), dirty(98, 9)]
        )


def test_ice_solves_its_month_end_yields_for_the_day_that_prices_settle():
    bill = sale("BILL", None, "2023-02-09", "2023-08-10", type="bill")
    index = Index("ICE-SHORT", tranches=[bill])
    price = 100 / (1 + 0.05 * 38 / 366)  # 5% from Monday, July 3
    close = index.close("2023-06-30", BILL=price)
    assert (close["yield_pct"], close["average_term_years"]) == approx((5, 38 / 365.25))

    position = index.position
    (row,) = describe(
        index.reference, position.composition, position.marks, settle=position.settle, side="bid"
    )
    assert (position.settle, row.yield_pct) == (day("2023-07-01"), 5)


def test_ice_short_on_a_flat_5_percent_curve_yields_4_88_at_the_end_of_june_2023(books):
    short = books("ICE-SHORT").add_real("tidy/securities.csv", "tidy/amounts.csv")
    short.add(curves=[flat_curve("2023-05-31", 5), flat_curve("2023-06-30", 5)])
    short.backfill("2023-05-31", "2023-06-30")
    assert short.closes()[-1].yield_pct == approx(4.88, abs=0.01)
    assert short.faults() == []


def test_index_whose_bills_have_all_matured_is_cash_until_it_has_more_to_buy():
    first = sale("FIRST", None, "2022-11-10", "2023-02-09", type="bill")
    second = sale("SECOND", None, "2023-02-23", "2023-05-25", type="bill")
    index = Index({"types": ["bill"], "settlement": "same-day"}, tranches=[first, second])
    index.close("2023-01-31", FIRST=99.9)
    cash = index.close("2023-02-10")
    assert [cash["level"], cash["price_level"]] == approx([100 / 0.999] * 2)
    names = "quoted", "evaluated", "carried", "error_bp", "constituents", "yield_pct"
    assert [cash[name] for name in (*names, "average_coupon_pct")] == [1, 0, 0, 0, 0, 0, 0]
    assert index.open("2023-02-13").tick().status == "normal"

    # Once the reference data has forgotten the bill, the composition is empty.
    nothing = Composition(index.reference.terms, np.array([], np.intp), np.array([]))
    index.position = index.position._replace(composition=nothing)
    assert index.close("2023-02-14")["market_value"] == approx(10 * BILLION, abs=0.01)

    assert index.close("2023-02-28", SECOND=99)["constituents"] == 0
    assert index.close("2023-03-01", SECOND=99.1)["level"] == approx(100 / 0.999 * 99.1 / 99)


def test_daily_index_left_with_nothing_to_reinvest_in_keeps_its_cash():
    bill = sale("BILL", None, "2022-11-10", "2023-02-09", type="bill")
    index = Index({"types": ["bill"], "rebalance": "daily"}, tranches=[bill])
    index.close("2023-02-07", BILL=99.99)
    assert "yield_pct" not in index.close("2023-02-08", BILL=100)
    account = index.position.account
    assert account.cash_usd / account.divisor == approx(account.level) == approx(100 / 0.9999)


@pytest.mark.parametrize(
    ("tranche", "price", "needs"),
    [
        (replace(SHORT, coupon_pct=None), 100, "its coupon"),
        (replace(SHORT, type="frn", coupon_pct=None), 100, "its spread and the 13-week bill rates"),
        (SHORT, 0, "a price that gives a yield"),
    ],
)
def test_close_that_lacks_an_input_says_which(tranche, price, needs):
    index = Index({"types": ["note", "bond", "frn"]}, tranches=[tranche, LONG])
    with pytest.raises(IndexStopped, match=f"SHORT needs {needs}"):
        index.close("2023-02-14", SHORT=price, LONG=100)


TIPS = sale("TIPS", 1.0, "2022-01-15", "2032-01-15", type="tips", base_cpi=250.0)
CPI = {"2023-01-11": 275.0, "2023-01-15": 276.0, "2023-01-18": 277.5}


def test_each_constituents_return_splits_into_price_coupon_and_inflation():
    cpi = [ReferenceCpi(day(date), figure) for date, figure in CPI.items()]
    index = Index({"types": ["tips", "note"]}, tranches=[TIPS, SHORT], reference_cpi=cpi)
    index.close("2023-01-10", TIPS=95, SHORT=99)
    before, close = index.position, index.close("2023-01-17", TIPS=94, SHORT=99.5)
    now = index.position
    note, tips = describe(
        index.reference, now.composition, now.marks, settle=now.settle, side="mid", previous=before
    )

    start = 95 + 0.5 * 180 / 184
    total = ((94 + 0.5 * 3 / 181) * 1.11 + 0.5 * 1.104) / (start * 1.10) - 1
    price, coupon = -1 / start, (0.5 * 3 / 181 - 0.5 * 180 / 184 + 0.5) / start
    returns = tips.price_return_pct, tips.coupon_return_pct, tips.inflation_return_pct
    assert returns == approx((100 * price, 100 * coupon, 100 * (total - price - coupon)))

    note_start = 99 + 2 * 149 / 184
    returns = note.price_return_pct, note.coupon_return_pct, note.inflation_return_pct
    assert returns == approx((50 / note_start, 200 * 7 / 184 / note_start, 0))
    weight = 10 * start * 1.10 / (10 * start * 1.10 + 30 * note_start)
    assert tips.contribution_pct == approx(100 * weight * total)
    assert close["inflation_return_pct"] == approx(weight * tips.inflation_return_pct)


def test_security_that_has_just_joined_has_no_return():
    joins = sale("JOINS", 4.0, "2023-02-17", "2028-02-15", auction_date="2023-02-15")
    index = Index("NQUSTAG", tranches=[SHORT, joins])
    index.close("2023-02-14", SHORT=100, JOINS=99)
    before, _ = index.position, index.close("2023-02-15", SHORT=100, JOINS=100)
    now = index.position
    _, row = describe(
        index.reference, now.composition, now.marks, settle=now.settle, side="mid", previous=before
    )
    returns = row.contribution_pct, row.price_return_pct, row.inflation_return_pct
    assert returns == (None, None, None)


def test_coupon_whose_cpi_is_missing_stops_the_close_and_names_the_security():
    cpi = [ReferenceCpi(day(date), CPI[date]) for date in ("2023-01-11", "2023-01-18")]
    index = Index({"types": ["tips", "note"]}, tranches=[TIPS, SHORT], reference_cpi=cpi)
    index.close("2023-01-10", TIPS=95, SHORT=99)
    with pytest.raises(IndexStopped, match="TIPS needs its base CPI and the reference CPI"):
        index.close("2023-01-17", TIPS=94, SHORT=99)


@pytest.mark.parametrize("symbol", ["NQUSTAG", "S30Y"])
def test_holding_that_never_had_a_price_stops_the_close_however_small(symbol):
    index = Index(symbol, tranches=[SHORT, replace(LONG, amount_usd=1e8)])
    with pytest.raises(IndexStopped, match="it holds LONG, which never had a price"):
        index.close("2023-02-14", SHORT=100)


def test_security_with_no_price_cannot_leave_at_100_either():
    leaves = [sale(f"N{n}", 4.0, "2021-02-15", "2024-02-15") for n in range(4)]
    index = Index("NQUSTAG", tranches=[SHORT, *leaves])
    index.close("2023-02-14", SHORT=100, **{note.cusip: 99 for note in leaves})
    with pytest.raises(IndexStopped, match="it holds N0, N1, N2 and 1 more, which never"):
        index.close("2023-02-15", SHORT=100)


def test_first_releases_marks_may_leave_an_entrant_at_100():
    index = Index("NQUSTAG", tranches=[SHORT, LONG])
    marks = index.marks
    index.marks = lambda *date, **prices: ReleasedMarks(
        **vars(marks(*date, **prices)), is_of_first_release=True
    )
    assert index.close("2023-02-15", SHORT=100)["carried"] == 0.25
