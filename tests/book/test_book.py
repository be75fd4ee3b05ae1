"""The checks that need only the quote itself, units, priorities and the checkpoint."""

import logging
from math import inf, nan

import msgspec
import numpy as np
import pytest

from feeds.quote import Quotes
from publisher.book.book import BookState
from publisher.book.limits import QuoteLimits
from publisher.book.rejections import KEPT, REASONS, Rejection, Rejections
from tests.support.needs import ROOT
from tests.support.quote_books import NOON_S, QuoteBook, price_at, small_market

RANKS = {"main": 1, "twin": 1, "backup": 2}


def test_quote_is_in_force_until_the_next_and_fresh_for_five_minutes():
    desk = QuoteBook()
    desk.quote(0, "10Y", 99.5, 99.53125, received_s=20)
    assert desk.sides("10Y") == (99.5, 99.53125)
    assert desk.book.fresh(NOON_S + 299.9).nonzero()[0].tolist() == [desk.row["10Y"]]
    assert not desk.book.fresh(NOON_S + 300).any()
    assert desk.book.time_s[desk.row["2Y"]] == -inf


@pytest.mark.parametrize(("bid", "ask"), [(99.5, nan), (nan, 99.5)])
def test_one_side_serves_as_both(bid, ask):
    desk = QuoteBook()
    desk.quote(0, "10Y", bid, ask)
    assert desk.sides("10Y") == (99.5, 99.5)


def test_quote_without_a_time_is_dated_when_received():
    desk = QuoteBook()
    desk.quote(nan, "10Y", 100, received_s=7)
    assert desk.book.time_s[desk.row["10Y"]] == NOON_S + 7


@pytest.mark.parametrize(
    ("at_s", "name", "bid", "ask", "reason"),
    [
        (10, "912828XX0", 100, 100, "unknown_cusip"),
        (10, "10Y", inf, nan, "non_finite"),
        (10, "10Y", 100, inf, "non_finite"),
        (-inf, "10Y", 100, 100, "non_finite"),
        (20.5, "10Y", 100, 100, "future"),
        (10, "10Y", 100.02, 100.01, "crossed"),
        (10, "10Y", 10_000, nan, "implausible"),
        (10, "10Y", 0, 100, "implausible"),
        (10, "30Y", 4.25, nan, "implausible"),
        (10, "BILL-5D", 97, nan, "implausible"),
        (10, "MATURED", 90, nan, "implausible"),
        (10, "NEW", 1000, nan, "implausible"),
        (10, "10Y", 98.9, 101.1, "too_wide"),
        (10, "2Y", 99.4, 100.6, "too_wide"),
        (-0.001, "10Y", 100.01, 100.01, "out_of_order"),
    ],
)
def test_faulty_quote_is_counted_and_changes_nothing(at_s, name, bid, ask, reason):
    desk = QuoteBook()
    desk.quote(0, "10Y", 100)
    before = desk.book.state()
    desk.quote(at_s, name, bid, ask, received_s=10)
    assert desk.book.state() == before
    assert desk.rejections.counts == {("main", reason): 1}
    assert desk.rejections.accepted == {"main": 1}
    (rejection,) = desk.rejections.recent()
    assert (rejection.cusip, rejection.time_s) == (name, NOON_S + 10)


def test_quote_of_the_same_time_as_the_last_is_in_order():
    desk = QuoteBook()
    desk.quote(0, "10Y", 100)
    desk.quote(0, "10Y", 100.01)
    assert (desk.bid("10Y"), desk.reasons()) == (100.01, [])


@pytest.mark.parametrize("name", ["2Y", "10Y", "30Y"])
def test_yields_become_prices_and_the_higher_yield_is_the_bid(name):
    desk = QuoteBook()
    desk.quote(0, name, 4.51, 4.50, unit="yield")
    assert desk.sides(name) == pytest.approx((price_at(name, 4.51), price_at(name, 4.5)), abs=1e-9)
    desk.quote(1, name, 4.50, 4.51, unit="yield")
    assert desk.reasons() == ["crossed"]


def test_discount_rate_becomes_a_bill_price():
    desk = QuoteBook()
    desk.quote(0, "BILL-91D", nan, 3.6, unit="discount")
    assert desk.sides("BILL-91D") == pytest.approx((99.09, 99.09))


@pytest.mark.parametrize(
    ("name", "bid", "unit", "reason"),
    [
        ("10Y", 4.0, "discount", "unpriceable"),
        ("NEW", 4.0, "yield", "unpriceable"),
        ("10Y", -500, "yield", "unpriceable"),
        ("10Y", inf, "yield", "non_finite"),
        ("10Y", 99.5, "yield", "implausible"),
    ],
)
def test_rate_that_gives_no_sound_price_rejects_the_whole_quote(name, bid, unit, reason):
    desk = QuoteBook()
    desk.quote(0, name, bid, 3.99, unit=unit)
    assert desk.reasons() == [reason]


def test_backup_takes_only_the_securities_on_which_the_preferred_feed_is_silent():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(0, "10Y", 100)
    desk.quote(25, "2Y", 100)
    desk.quote(30, "10Y", 100.01, feed="backup")
    assert desk.bid("10Y") == 100
    for name in ("2Y", "10Y", "30Y"):
        desk.quote(31, name, 100.02, feed="backup")
    assert [desk.bid(name) for name in ("2Y", "10Y", "30Y")] == [100, 100.02, 100.02]
    assert (desk.rejections.standby, desk.reasons()) == ({"backup": 2}, [])


def test_preferred_feed_returns_at_once_though_it_runs_a_little_behind():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(100, "10Y", 100.02, feed="backup")
    desk.quote(99, "10Y", 100.03, received_s=100)
    desk.quote(101, "10Y", 100.04, feed="backup")
    assert desk.bid("10Y") == 100.03


def test_old_snapshot_from_the_preferred_feed_does_not_displace_a_newer_quote():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(0, "10Y", 100)
    desk.quote(20, "10Y", 100.01, feed="backup")
    desk.quote(0, "10Y", 100, received_s=39)
    desk.quote(40, "10Y", 100.02, feed="backup")
    desk.quote(0, "10Y", 100, received_s=41)
    assert (desk.bid("10Y"), desk.reasons()) == (100.02, ["out_of_order"])


def test_feed_that_sends_only_faults_counts_as_silent():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(0, "10Y", 100)
    desk.quote(30, "10Y", 10_000)
    desk.quote(31, "10Y", 100.01, feed="backup")
    assert desk.bid("10Y") == 100.01


def test_newest_quote_wins_between_feeds_of_equal_priority():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(0, "10Y", 100)
    desk.quote(2, "10Y", 100.02, feed="twin")
    desk.quote(1, "10Y", 100.01, received_s=2)
    assert desk.bid("10Y") == 100.02


def test_feed_that_is_not_listed_has_priority_zero():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(0, "10Y", 100, feed="replay")
    desk.quote(1, "10Y", 100.01)
    assert desk.rejections.standby == {"main": 1}


def test_withdrawn_quote_is_not_fresh_and_the_backup_takes_over_at_once():
    desk = QuoteBook(priorities=RANKS)
    desk.quote(0, "10Y", 100)
    desk.quote(1, "10Y", nan, feed="twin")
    assert desk.book.fresh(NOON_S + 1).any(), "only the feed that gave it can withdraw it"
    desk.quote(2, "10Y", nan)
    assert (desk.book.fresh(NOON_S + 2).any(), desk.book.state().cusip) == (False, [])
    desk.quote(3, "10Y", 100.01, feed="backup")
    assert (desk.bid("10Y"), desk.book.fresh(NOON_S + 3).sum(), desk.reasons()) == (100.01, 1, [])


def test_bad_print_after_a_withdrawal_is_still_an_outlier():
    desk = QuoteBook()
    prices = np.array([100, nan, 97])
    desk.book.accept("main", Quotes(["10Y"] * 3, np.full(3, NOON_S), prices, prices), NOON_S)
    assert (desk.book.fresh(NOON_S).any(), desk.reasons()) == (False, ["outlier"])


def test_released_checkpoint_and_limits_are_still_read():
    msgspec.convert({"large_jump_bp": 9, "max_drift_bp": 9, "spread_drift_bp": 9}, QuoteLimits)
    saved = {"bid": [99], "ask": [99], "time_s": [NOON_S], "priority": [0], "accepted": [5]}
    desk = QuoteBook()
    desk.book.restore(msgspec.convert(saved | {"cusip": ["10Y"]}, BookState))
    assert (desk.bid("10Y"), desk.book.fresh(NOON_S).sum()) == (99, 1)


def test_restored_book_goes_on_checking_though_its_rows_differ():
    old = QuoteBook(priorities=RANKS)
    for at_s in range(5):
        old.quote(at_s, "2Y", 99.9)
        old.quote(at_s, "30Y", 98, 98.05)
    state = msgspec.json.decode(msgspec.json.encode(old.book.state()), type=BookState)

    new = QuoteBook(
        small_market().take(np.array([old.row["10Y"], old.row["30Y"]])), priorities=RANKS
    )
    new.book.restore(state)
    new.quote(3, "30Y", 98.01, received_s=5)
    new.quote(5, "30Y", 98.01, feed="backup")
    new.quote(6, "30Y", 96)
    new.quote(6, "30Y", 96)
    assert new.sides("30Y") == (98, 98.05)
    assert new.book.fresh(NOON_S + 6).tolist() == [False, True]
    assert new.reasons() == ["out_of_order", "outlier", "outlier"]


@pytest.mark.parametrize(
    ("table", "key"),
    [
        ({"failover_s": 300}, "failover_s"),
        ({"min_yield_pct": 25}, "min_yield_pct"),
        ({"jump_bp": 0}, "jump_bp"),
        ({"stale_after_s": nan}, "stale_after_s"),
        ({"jump": 3}, "jump"),
    ],
)
def test_bad_limit_is_refused_by_name(table, key):
    with pytest.raises(msgspec.ValidationError, match=key):
        msgspec.convert(table, QuoteLimits)


def test_every_limit_and_reason_is_documented():
    page = (ROOT / "docs" / "quote-checks.md").read_text()
    assert [n for n in (*QuoteLimits.__struct_fields__, *REASONS) if f"`{n}`" not in page] == []


def test_only_the_latest_rejections_are_kept_and_few_are_logged(caplog):
    rejections = Rejections()
    with caplog.at_level(logging.WARNING):
        for number in range(1000):
            rejections.add("main", "malformed", f"line {number}", number / 40)
    assert rejections.counts == {("main", "malformed"): 1000}
    assert len(rejections.recent()) == KEPT
    assert rejections.recent()[0] == Rejection(24.975, "main", "malformed", "", "line 999")
    assert len(caplog.records) == 3


def test_a_feeds_text_is_kept_short_and_printable():
    rejections = Rejections()
    rejections.add("main", "unknown_cusip", "x" * 10_000, 0, "\x1b[2J\n\ud800")
    (rejection,) = msgspec.json.decode(msgspec.json.encode(rejections.recent()))
    assert (len(rejection["detail"]), rejection["cusip"]) == (200, r"\x1b[2J\n\ud800")
