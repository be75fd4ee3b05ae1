"""Faults of a whole feed: a move that no market makes, and prices that have stopped."""

import datetime as dt

import msgspec
import numpy as np
import pytest

from publisher.book.book import BookState
from tests.support.quote_books import CURVE, NOON_S, QuoteBook, price_at, real_market

RANKS = {"main": 0, "backup": 1}
FLAT = dict.fromkeys(CURVE, 4.0)
AUGUST_2020 = dict(zip(CURVE, [0.11, 0.13, 0.22, 0.39, 0.55, 1.01, 1.23], strict=True))


def opened_at(market, age_days=1):
    opening = {name: price_at(name, each) for name, each in market.items()}
    return QuoteBook(opening=opening, priorities=RANKS, age_days=age_days)


def moved(market, bp):
    return {name: each + bp / 100 for name, each in market.items()}


def quoted(desk, at_s):
    """The prices of the fresh quotes."""
    fresh = desk.book.fresh(NOON_S + at_s)
    return {name: desk.bid(name) for name, row in desk.row.items() if fresh[row]}


def prices(market):
    return {name: price_at(name, each) for name, each in market.items()}


def faults(desk, at_s):
    return {feed: report.fault for feed, report in desk.book.feed_reports(NOON_S + at_s).items()}


@pytest.mark.parametrize("good_until_s", [0, 60], ids=["first quotes", "at midday"])
@pytest.mark.parametrize("factor", [0.01, 0, 2], ids=["fractions", "zeros", "doubled"])
@pytest.mark.parametrize("market", [FLAT, AUGUST_2020, {"30Y": 4.0}])
def test_impossible_market_is_rejected_however_long_it_lasts(market, factor, good_until_s):
    desk = opened_at(market)
    for at_s in range(0, good_until_s, 15):
        desk.snapshot(at_s, market)
    for at_s in (times_s := range(good_until_s, 900, 15)):
        desk.snapshot(at_s, {name: each * factor for name, each in market.items()})
        assert quoted(desk, at_s).items() <= prices(market).items()
    assert desk.rejections.counts == {("main", "impossible_move"): len(times_s) * len(market)}
    desk.snapshot(900, market)
    assert quoted(desk, 900) == prices(market)


@pytest.mark.parametrize("age_days", [None, 1, 5000])
@pytest.mark.parametrize("opening", [{}, FLAT])
def test_fractions_need_no_recent_close_to_be_seen(opening, age_days):
    desk = opened_at(opening, age_days)
    for name in CURVE:
        desk.quote(0, name, 0.04, unit="yield")
    desk.quote(0, "BILL-91D", 0.04, unit="yield")
    assert (quoted(desk, 0), faults(desk, 0)) == ({}, {"main": "wild"})


def test_wild_feed_loses_the_short_quotes_that_got_in_and_the_backup_takes_over():
    desk = opened_at(FLAT)
    desk.quote(0, "BILL-5D", 0.04, unit="discount")
    assert list(quoted(desk, 0)) == ["BILL-5D"]
    desk.snapshot(1, dict.fromkeys(CURVE, 0.04))
    desk.snapshot(2, FLAT, feed="backup")
    assert quoted(desk, 2) == prices(FLAT)


@pytest.mark.parametrize(
    ("before", "after", "age_days"),
    [
        ([0.49, 0.53, 0.58, 0.69, 0.74, 1.09, 1.25], [0.25, 0.27, 0.3, 0.33, 0.32, 0.6, 0.7], 1),
        ([4.6, 4.31, 3.96, 3.86, 3.7, 3.9, 3.7], [4.03, 3.88, 3.68, 3.65, 3.55, 3.85, 3.7], 1),
        (
            [0.73, 0.97, 1.26, 1.44, 1.52, 1.94, 1.9],
            [4.41, 4.22, 3.99, 3.96, 3.88, 4.14, 3.97],
            250,
        ),
    ],
    ids=["like the lows of 2020-03-09", "like 2023-03-13", "like all of 2022"],
)
def test_largest_real_moves_pass_at_once(before, after, age_days):
    desk = opened_at(dict(zip(CURVE, before, strict=True)), age_days)
    desk.snapshot(0, market := dict(zip(CURVE, after, strict=True)))
    assert (quoted(desk, 0), desk.reasons()) == (prices(market), [])


def test_market_that_has_come_down_to_zero_may_go_below():
    desk = opened_at(dict.fromkeys(CURVE, 0.05))
    desk.snapshot(0, market := dict.fromkeys(CURVE, -0.1))
    assert quoted(desk, 0) == prices(market)


@pytest.mark.parametrize("name", ["2Y", "7Y", "30Y"])
def test_one_wrong_close_does_not_lock_its_security_out(name):
    desk = opened_at(FLAT | {name: 7.0})
    desk.snapshot(0, FLAT)
    assert quoted(desk, 0) == prices(FLAT)


@pytest.mark.parametrize(("yield_pct", "is_taken"), [(0, False), (0.043, False), (3.3, True)])
def test_four_week_bill_cannot_fall_to_zero_though_its_price_hardly_moves(yield_pct, is_taken):
    bill = "912796CW7"
    market = real_market(dt.date(2023, 4, 12))
    days = (market.terms.maturity[market.terms.row[bill]] - np.datetime64("2023-04-12")).item().days
    assert 14 < days < 28
    book = QuoteBook(market, {bill: 100 / (1 + 0.043 * days / 365)}, age_days=1)
    book.quote(0, bill, yield_pct, unit="yield")
    assert book.reasons() == ([] if is_taken else ["impossible_move"])


def test_one_impossible_print_costs_only_itself():
    desk = opened_at(FLAT)
    desk.snapshot(0, FLAT | {"30Y": 0.04})
    assert (len(quoted(desk, 0)), desk.reasons()) == (6, ["impossible_move"])


def play(desk, times_s, main, backup):
    for at_s in times_s:
        for feed, market in (("main", main), ("backup", backup)):
            if market:
                desk.snapshot(at_s, market, feed)


@pytest.mark.parametrize("names", [CURVE, ["2Y", "10Y", "30Y"], ["30Y"]])
@pytest.mark.parametrize("alike_until_s", [0, 600], ids=["from the open", "from midday"])
def test_frozen_feed_loses_all_its_securities_until_it_moves(names, alike_until_s):
    desk, backup = opened_at(FLAT), dict.fromkeys(names, 4.0)
    play(desk, range(0, alike_until_s, 5), FLAT, backup)
    play(desk, range(alike_until_s, alike_until_s + 60, 5), FLAT, moved(backup, 15))
    at_s = alike_until_s + 60
    assert quoted(desk, at_s) == prices(moved(backup, 15))
    assert faults(desk, at_s) == {"main": "frozen", "backup": ""}
    assert np.isnan(desk.book.second_opinion_bp(NOON_S + at_s)).all()
    assert desk.book.feed_reports(NOON_S + at_s)["main"].disagreement_bp == pytest.approx(15, 0.03)
    play(desk, [at_s], moved(FLAT, 15.5), moved(backup, 15))
    assert quoted(desk, at_s) == prices(moved(FLAT, 15.5))


def test_one_live_price_does_not_hide_a_frozen_feed():
    desk = opened_at(FLAT)
    for at_s in range(0, 60, 5):
        play(desk, [at_s], FLAT | {"2Y": 4 + at_s / 1e4}, moved(FLAT, 15))
    assert quoted(desk, 60) == prices(moved(FLAT, 15))


def test_frozen_feed_stays_out_through_a_restart_and_when_its_backup_dies():
    old, desk = opened_at(FLAT), opened_at(FLAT)
    play(old, [0], moved(FLAT, 1), moved(FLAT, 1))
    play(old, range(5, 100, 5), moved(FLAT, 5), moved(FLAT, 5))
    play(old, range(100, 200, 5), moved(FLAT, 5), moved(FLAT, 15))
    desk.book.restore(msgspec.json.decode(msgspec.json.encode(old.book.state()), type=BookState))
    play(desk, range(200, 600, 5), moved(FLAT, 5), None)
    assert (quoted(desk, 600), set(desk.reasons())) == ({}, {"frozen"})


@pytest.mark.parametrize("market", [FLAT, {"30Y": 4.0}])
def test_quiet_feed_is_not_frozen_by_a_backups_noise_or_bad_prints(market):
    desk = opened_at(FLAT)
    for step in range(100):
        noise_bp = 20 if step % 10 == 9 else step % 2
        play(desk, [5 * step], market, moved(market, noise_bp))
        assert quoted(desk, 5 * step) == prices(market)
        assert np.nanmax(np.abs(desk.book.second_opinion_bp(NOON_S + 5 * step))) < 1.1


def test_slow_feed_is_not_frozen_between_its_snapshots():
    desk = opened_at(FLAT)
    for at_s in range(0, 600, 5):
        market = moved(FLAT, at_s / 20)
        play(desk, [at_s], market if at_s % 120 == 0 else None, market)
    assert "frozen" not in desk.reasons()


def test_live_feeds_that_differ_disagree_until_one_falls_silent():
    desk = opened_at(FLAT)
    for step in range(20):
        play(desk, [5 * step], moved(FLAT, step / 10), moved(FLAT, step / 10 + 8))
    gap_bp = desk.book.second_opinion_bp(NOON_S + 100)
    assert gap_bp[[desk.row[name] for name in CURVE]] == pytest.approx(8, abs=0.3)
    assert np.isfinite(gap_bp).sum() == len(CURVE)
    assert faults(desk, 100) == {"main": "", "backup": ""}
    play(desk, [160], moved(FLAT, 2.5), None)
    assert np.isnan(desk.book.second_opinion_bp(NOON_S + 160)).all()
    assert desk.book.feed_reports(NOON_S + 160)["main"].disagreement_bp == 0
