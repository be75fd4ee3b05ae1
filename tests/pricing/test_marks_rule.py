"""An evaluated price follows from the last real price and the evidence now, not from the path."""

import random

import numpy as np
import pytest
from pytest import approx

from publisher.bonds.inputs import ParCurve
from publisher.pricing.marks import CARRIED, EVALUATED, QUOTED, UNPRICED
from tests.pricing.market import (
    BENCHMARKS,
    DAYS,
    OLD,
    TENORS,
    Market,
    benchmark,
    benchmarks_at,
    largest_change_bp,
    old,
    par,
)
from tests.support.books import at, give, prices, sale

ALL = {"symbol": "ALL", "price_side": "bid"}
EVE, DAY, NEXT = DAYS[:3]


@pytest.mark.parametrize("seed", range(4))
def test_days_that_end_with_the_same_quotes_give_the_same_prices_to_the_unquoted(books, seed):
    chance, market = random.Random(seed), Market(curves=[par(EVE)])
    opening_pct = market.close(EVE)
    index = books(indices=[ALL]).add(tranches=[*BENCHMARKS, *OLD], curves=[par(EVE)])
    index.backfill(EVE)
    quotable = chance.sample(sorted(opening_pct), 12)

    def some_quotes():
        level_pct = chance.gauss(0, 0.03)
        chosen = chance.sample(quotable, chance.randint(1, 8))
        return {cusip: opening_pct[cusip] + level_pct + chance.gauss(0, 0.01) for cusip in chosen}

    def trade(last_quotes):
        session = index.session(DAY)
        for minute in sorted(chance.sample(range(50), 25)):
            give(session, f"{DAY} 07:{minute:02}", **market.prices(DAY, some_quotes()))
            session.mark(at(f"{DAY} 07:{minute:02}"))
        for second in range(0, 60, 10):  # the book believes a jump once it is repeated
            give(session, f"{DAY} 10:00:{second:02}", **market.prices(DAY, last_quotes))
        return session.mark(at(f"{DAY} 10:01"))

    last_quotes = some_quotes()
    one, other = trade(last_quotes), trade(last_quotes)
    unquoted = one.source != QUOTED
    assert unquoted.sum() >= 9
    assert (one.source[unquoted] == EVALUATED).all()
    assert one.mid[unquoted] == approx(other.mid[unquoted], abs=1e-7)
    assert one.error_bp[unquoted] == approx(other.error_bp[unquoted], abs=0.011)


def test_security_quoted_cheap_keeps_that_spread_once_its_quote_is_stale(books):
    market = Market(curves=[par(EVE)])
    opening_pct = market.close(EVE)
    index = books(indices=[ALL]).add(tranches=[*BENCHMARKS, *OLD], curves=[par(EVE)])
    index.backfill(EVE)
    session = index.session(DAY)
    cheap = benchmarks_at(opening_pct) | {"OLD6": opening_pct["OLD6"] + 0.04}
    for time, quoted in (("09:00", cheap), ("09:10", benchmarks_at(opening_pct))):
        give(session, f"{DAY} {time}", **market.prices(DAY, quoted))
        marks = session.mark(at(f"{DAY} {time}"))
    moves = {c: marks.yield_pct[market.terms.row[c]] - opening_pct[c] for c in opening_pct}
    assert marks.source[market.terms.row["OLD6"]] == EVALUATED
    assert moves["OLD6"] == approx(0.04, abs=0.002)
    assert moves["OLD6"] > moves["OLD6.5"] > moves["OLD28"] == approx(0, abs=0.003)


def test_wrong_closing_price_leaves_no_trace_once_it_is_replaced():
    def third_day(slip_pct):
        market = Market(curves=[par(EVE)])
        quoted = benchmarks_at(market.close(EVE))
        market.close(DAY, quoted | {"10Y": quoted["10Y"] + slip_pct})
        return market.close(NEXT, quoted)

    for slip_pct in (0.06, 0.3):
        assert largest_change_bp(third_day(0), third_day(slip_pct)) < 0.05


@pytest.mark.parametrize("priced_before", [False, True])
def test_benchmark_that_is_rich_to_its_neighbours_does_not_move_them_the_next_day(priced_before):
    market, other = (Market([*BENCHMARKS, *OLD, old(10)], curves=[par(EVE)]) for _ in range(2))
    on_curve = other.close(EVE)
    market.close(EVE, on_curve if priced_before else {})
    cheap = {c: on_curve[c] + 0.16 for c in ("OLD8", "OLD9", "OLD10", "OLD12", "OLD15")}
    before = market.close(DAY, on_curve | cheap)
    assert largest_change_bp(before, market.close(NEXT, benchmarks_at(before))) < 0.3


def test_wrong_benchmark_among_all_the_prices_leaves_no_trace_when_only_benchmarks_follow():
    market = Market(curves=[par(EVE)])
    right = market.close(EVE, Market(curves=[par(EVE)]).close(EVE))
    market.close(DAY, right | {"10Y": right["10Y"] + 0.3})
    for date in DAYS[2:5]:
        assert largest_change_bp(right, market.close(date, benchmarks_at(right))) < 0.3


def test_issue_just_succeeded_fixes_the_curve_until_the_new_benchmark_has_a_price():
    new, odd = benchmark(5, "2023-02-15", "NEW"), old(5)
    market = Market([*BENCHMARKS, *OLD, new, odd])
    real = Market([*BENCHMARKS, *OLD, new, odd], curves=[par(DAY)]).close(DAY)
    real["OLD5"] -= 0.08
    before = market.close(DAY, {c: pct for c, pct in real.items() if c != "NEW"})
    quoted = benchmarks_at(real) | {"NEW": real["NEW"]}
    del quoted["5Y"]
    after = market.close(NEXT, quoted)
    assert after["OLD4"] == approx(before["OLD4"], abs=0.005)


def test_roll_to_a_benchmark_that_never_had_a_price_moves_nothing():
    new = benchmark(30, "2023-02-21", "NEW")
    market = Market([*BENCHMARKS, *OLD, new], curves=[par(EVE)])
    quoted = benchmarks_at(market.close(EVE), 0.5)
    for date in DAYS[1:4]:  # the new bond is auctioned on the last of these
        before = market.close(date, quoted)
    quoted["NEW"] = quoted.pop("30Y")
    assert largest_change_bp(before, market.close(DAYS[4], quoted)) < 0.3


def test_curve_moved_through_the_benchmarks_values_coupons_as_that_curve_would():
    low_coupons = [sale(f"LOW{y}", 0.5, "2015-02-15", f"{2023 + y}-02-15") for y in (6, 9, 15, 25)]
    tranches = [*BENCHMARKS, *low_coupons]
    later = DAYS[100]
    inverted = ParCurve(
        "nominal", later, TENORS, (5.5, 5.6, 5.7, 5.9, 5.5, 5.0, 4.8, 4.6, 4.9, 4.5)
    )
    expected_pct = Market(tranches, curves=[inverted]).close(later)
    market = Market(tranches, curves=[par(EVE)])
    market.close(EVE)
    assert largest_change_bp(expected_pct, market.close(later, benchmarks_at(expected_pct))) < 5


def test_security_that_never_had_a_price_takes_its_neighbours_spread_but_a_benchmark_none():
    on_curve = Market(curves=[par(DAY)]).close(DAY)
    market = Market(curves=[par(EVE), par(DAY)])
    market.close(EVE, {c: on_curve[c] + 0.05 for c in ("OLD5.5", "OLD6.5", "OLD8")})
    later = market.close(DAY)
    spreads_pct = {c: later[c] - on_curve[c] for c in ("OLD6", "7Y", "OLD23")}
    assert spreads_pct == approx({"OLD6": 0.05, "7Y": 0, "OLD23": 0}, abs=0.01)


def test_one_short_price_does_not_move_the_published_curve_at_the_long_end():
    on_curve = Market(curves=[par(DAY)]).close(DAY)
    priced = Market(curves=[par(DAY)]).close(DAY, {"OLD1.5": on_curve["OLD1.5"] + 0.3})
    assert priced["OLD28"] == approx(on_curve["OLD28"], abs=0.01)


@pytest.mark.parametrize("days_late", [0, 2])
def test_curve_that_comes_after_its_close_counts_for_its_own_day(books, days_late):
    market = Market(curves=[par(EVE)])
    wrong = {
        cusip: pct + 0.01 * (n % 5) for n, (cusip, pct) in enumerate(market.close(EVE).items())
    }
    listed = prices(DAY, **market.prices(DAY, wrong))
    curves = [par(date, 0.12 * (date > EVE)) for date in DAYS[: 3 + days_late]]

    def last_prices(late):
        index = books(indices=[ALL]).add(tranches=[*BENCHMARKS, *OLD], prices=listed)
        index.add(curves=[c for c in curves[:-1] if c.date != DAY or not late])
        index.backfill(EVE, curves[-2].date)
        index.add(curves=curves).catch_up(f"{curves[-1].date} 19:00")
        return {cusip: row.price for cusip, row in index.holdings("ALL", curves[-1].date).items()}

    assert last_prices(late=True) == approx(last_prices(late=False), abs=1e-5)


def test_one_price_with_no_curve_values_nothing_else():
    market = Market()
    market.close(EVE, {"10Y": 4})
    assert {source for c, source in market.column("source").items() if c != "10Y"} == {UNPRICED}


def test_note_redeemed_before_a_trade_would_settle_is_worth_100():
    market = Market([sale("DUE", 4.0, "2021-02-15", "2023-02-15"), *OLD], curves=[par(DAY)])
    market.close(DAY)
    assert [market.column(name)["DUE"] for name in ("bid", "source", "error_bp")] == [
        100,
        EVALUATED,
        5,
    ]


def test_error_is_zero_if_quoted_and_grows_with_distance_age_and_silence():
    def errors_bp(*quoted, days=1):
        market = Market(curves=[par(EVE)])
        opening_pct = market.close(EVE)
        market.close(DAYS[days], {cusip: opening_pct[cusip] for cusip in quoted})
        return market.column("error_bp"), market.column("source")

    (near, _), (far, _) = errors_bp("20Y", "30Y"), errors_bp("2Y")
    (silent, source), (long_silent, _) = errors_bp(), errors_bp(days=20)
    assert near["30Y"] == 0
    assert source["OLD28"] == CARRIED
    assert 0 < near["OLD28"] < far["OLD28"] < silent["OLD28"] < long_silent["OLD28"]

    market = Market(curves=[par(date) for date in DAYS[:60]])
    market.close(EVE, {"OLD6": 3.8})
    ageing = [market.close(date) and market.column("error_bp")["OLD6"] for date in DAYS[1:60:10]]
    assert (np.diff(ageing) > 0).all()


def test_error_allows_for_the_bend_of_a_curve_that_was_never_published():
    market = Market()
    market.close(EVE, {"2Y": 1.08, "10Y": 3.83, "30Y": 4.65})
    # On 2010-01-04, bonds of 15 years lay 38 bp above that straight line. Duration is about 11.
    miss_bp = 100 * abs(market.column("yield_pct")["OLD15"] - (3.83 + 0.82 / 4 + 0.38))
    assert market.column("error_bp")["OLD15"] > miss_bp * 11
