"""Bad prints stay out and real jumps get in, on a market whose every price is known."""

import pytest

from tests.support.quote_books import CURVE, QuoteBook, price_at

FLAT = dict.fromkeys(CURVE, 4.0)
LONE = {"30Y": 4.0}
PAYROLLS = dict(zip(CURVE, [4.22, 4.21, 4.18, 4.15, 4.12, 4.08, 4.06], strict=True))


def settled(market, **options):
    """A desk that has seen `market` unchanged every second for the minute before noon."""
    desk = QuoteBook(**options)
    for at_s in range(-60, 0):
        desk.snapshot(at_s, market)
    return desk


def stands_at(desk, market):
    return all(desk.bid(name) == price_at(name, each) for name, each in market.items())


def seconds_to_follow(desk, market, limit_s=400):
    for at_s in range(limit_s):
        desk.snapshot(at_s, market)
        if stands_at(desk, market):
            return at_s
    return None


@pytest.mark.parametrize("market", [FLAT, LONE])
@pytest.mark.parametrize("bad_pct", [4.04, 3.9, 5.0, 1.0])
def test_burst_of_bad_prints_is_rejected(market, bad_pct):
    desk = settled(market)
    for _ in range(50):
        desk.snapshot(0, {"30Y": bad_pct})
    assert stands_at(desk, market)
    assert desk.rejections.counts == {("main", "outlier"): 50}


@pytest.mark.parametrize("market", [FLAT, LONE])
def test_bad_prints_that_outnumber_the_good_ones_never_get_in(market):
    desk = settled(market)
    for at_s in range(200):
        desk.snapshot(at_s, market if at_s % 5 == 0 else market | {"30Y": 4.1 + at_s / 1e5})
        assert stands_at(desk, market)


def test_market_wide_jump_passes_within_its_batch_and_rejects_nothing():
    desk = settled(FLAT)
    desk.snapshot(0, PAYROLLS)
    assert stands_at(desk, PAYROLLS)
    assert desk.reasons() == []


@pytest.mark.parametrize("order", [CURVE, CURVE[::-1], CURVE[::2] + CURVE[1::2]])
def test_held_quotes_go_in_force_once_their_neighbours_have_jumped_too(order):
    desk = settled(FLAT)
    for place, name in enumerate(order):
        desk.snapshot(place / 10, {name: PAYROLLS[name]})
        assert place or stands_at(desk, FLAT)
    assert stands_at(desk, PAYROLLS)


def test_busy_security_is_confirmed_by_neighbours_that_jump_after_it():
    desk = settled(FLAT)
    for _ in range(50):
        desk.snapshot(0, {"10Y": PAYROLLS["10Y"]})
    desk.snapshot(0, {name: each for name, each in PAYROLLS.items() if name != "10Y"})
    assert stands_at(desk, PAYROLLS)


def test_late_report_of_a_trade_before_the_jump_is_rejected():
    desk = settled(FLAT)
    desk.snapshot(0, PAYROLLS)
    desk.snapshot(3, {"5Y": 4.0})
    assert stands_at(desk, PAYROLLS)


def test_seldom_quoted_security_catches_up_with_neighbours_that_moved_in_small_steps():
    desk = settled(FLAT)
    for at_s in range(40):
        desk.snapshot(at_s, {name: 4 + at_s / 200 for name in CURVE if name != "7Y"})
    desk.snapshot(40, {"7Y": 3.8})
    desk.snapshot(40, {"7Y": 4.2})
    assert stands_at(desk, {"7Y": 4.2})
    assert desk.reasons() == ["outlier"]


def test_bad_prints_in_a_minority_of_securities_do_not_confirm_each_other():
    desk = settled(FLAT)
    desk.snapshot(0, dict.fromkeys(["5Y", "7Y", "10Y"], 4.12))
    assert stands_at(desk, FLAT)


def test_stale_prices_that_have_proved_wrong_do_not_confirm_each_other():
    desk = settled(FLAT)
    for at_s, name in enumerate(CURVE):
        desk.snapshot(at_s, {name: 4.1})
        desk.snapshot(at_s, FLAT)
    desk.snapshot(20, dict.fromkeys(CURVE, 4.1))
    assert stands_at(desk, FLAT)


def test_real_jump_passes_though_it_lands_on_a_price_that_once_proved_wrong():
    desk = settled(FLAT)
    desk.snapshot(0, {"10Y": PAYROLLS["10Y"]})
    desk.snapshot(1, FLAT)
    desk.snapshot(2, PAYROLLS)
    assert stands_at(desk, PAYROLLS)


@pytest.mark.parametrize(
    ("market", "new_pct", "wait_s"), [(LONE, 4.1, 10), (FLAT, 4.1, 30), (LONE, 4.52, 10)]
)
def test_move_of_one_security_is_followed_once_it_has_lasted(market, new_pct, wait_s):
    assert seconds_to_follow(settled(market), market | {"30Y": new_pct}) == wait_s


@pytest.mark.parametrize("market", [LONE, FLAT])
def test_price_that_has_proved_wrong_must_last_longer_but_is_not_locked_out(market):
    desk = settled(market)
    desk.snapshot(-1, {"30Y": 4.1})
    desk.snapshot(-1, market)
    assert seconds_to_follow(desk, market | {"30Y": 4.1}) == 300


@pytest.mark.parametrize("names", [["10Y", "30Y"], ["2Y", "10Y", "30Y"]])
def test_jump_of_a_few_benchmarks_passes_at_once(names):
    desk = settled({name: FLAT[name] for name in names})
    desk.snapshot(0, jumped := {name: PAYROLLS[name] for name in names})
    assert stands_at(desk, jumped)


def test_price_stuck_far_off_the_curve_never_gets_in():
    assert seconds_to_follow(settled(FLAT), FLAT | {"5Y": 8.0}) is None


@pytest.mark.parametrize("opening", [None, {"30Y": 100.0}, {"30Y": 10_000.0}])
@pytest.mark.parametrize("market", [LONE, FLAT])
@pytest.mark.parametrize("yield_pct", [0.5, 7.0])
def test_first_quotes_are_accepted_however_far_the_market_has_moved(opening, market, yield_pct):
    desk = QuoteBook(opening=opening)
    desk.snapshot(0, moved := dict.fromkeys(market, yield_pct))
    assert stands_at(desk, moved)


def test_first_quote_far_from_its_neighbours_is_rejected():
    desk = QuoteBook()
    desk.snapshot(0, {name: 4.0 for name in CURVE if name != "5Y"} | {"5Y": 8.0})
    assert desk.book.fresh(0).sum() == 6
    assert desk.reasons() == ["outlier"]


def test_bad_first_prints_of_the_neighbours_do_not_lock_out_the_rest():
    desk = QuoteBook()
    desk.snapshot(0, dict.fromkeys(["3Y", "5Y", "7Y"], 9.0))
    assert seconds_to_follow(desk, FLAT) <= 1


@pytest.mark.parametrize("opening", [{"30Y": 99.9}, None])
@pytest.mark.parametrize("bad_pct", [4.08, 6.0])
def test_bad_first_print_gives_way_to_the_good_ones(opening, bad_pct):
    desk = QuoteBook(opening=opening)
    desk.snapshot(0, {"30Y": bad_pct})
    for _ in range(2):
        desk.snapshot(0, LONE)
    assert stands_at(desk, LONE)


def test_good_first_print_near_the_last_mark_is_not_outvoted_by_wild_ones():
    desk = QuoteBook(opening={"30Y": 99.9})
    for yield_pct in (4.0, 6.0, 6.0, 6.0):
        desk.snapshot(0, {"30Y": yield_pct})
    assert stands_at(desk, LONE)


@pytest.mark.parametrize("market", [LONE, FLAT])
def test_market_quoted_once_an_hour_is_followed_at_once(market):
    desk = QuoteBook()
    for hour, yield_pct in enumerate([4.0, 4.15, 3.9, 3.91, 4.4]):
        desk.snapshot(3600 * hour, moved := dict.fromkeys(market, yield_pct))
        assert stands_at(desk, moved)


@pytest.mark.parametrize(("market", "bad_pct"), [(LONE, 5.5), (FLAT, 4.3)])
def test_bad_print_is_rejected_in_a_market_quoted_once_an_hour(market, bad_pct):
    desk = QuoteBook(opening={"30Y": 100.0})
    desk.snapshot(0, market)
    desk.snapshot(3600, market | {"30Y": bad_pct})
    assert stands_at(desk, market)


def test_yield_of_a_bill_days_from_maturity_may_swing():
    desk = settled(FLAT)
    for at_s, rate_pct in enumerate([4.0, 6.0, 3.5, 5.5]):
        desk.quote(at_s, "BILL-5D", rate_pct, unit="discount")
    assert desk.reasons() == []


@pytest.mark.parametrize(
    ("name", "price", "step"), [("TIPS", 105.0, 0.25), ("FRN", 100.0, 0.03), ("NEW", 99.8, 0.06)]
)
def test_tips_floaters_and_unauctioned_notes_are_checked_too(name, price, step):
    desk = settled(FLAT)
    for each in (price, price, price + step, price - 2):
        desk.quote(0, name, each)
    assert (desk.bid(name), desk.reasons()) == (price + step, ["outlier"])


def test_wide_quote_may_lose_a_side():
    desk = settled(FLAT)
    desk.quote(0, "2Y", 99.85, 100.15)
    desk.quote(0, "2Y", 99.85)
    assert desk.sides("2Y") == (99.85, 99.85)
