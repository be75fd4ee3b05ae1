"""The book on a whole market's quotes, and on a payrolls day's unfiltered trades."""

import datetime as dt
from collections import defaultdict
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from feeds.quote import Quotes
from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.sources.files import read_file
from publisher.sources.formats.quotes import read_quotes
from tests.support.needs import real_data
from tests.support.quote_books import QuoteBook, real_market

APRIL_12, DECEMBER_9 = dt.date(2023, 4, 12), dt.date(2024, 12, 9)
TICKS_S = dt.datetime.fromisoformat("2024-12-06T08:00-05:00").timestamp() + 15 * np.arange(2041)
FROM_0805 = 20
LONG_BOND = "912810UE6"
OTHERS = ["912810UF3", "91282CLW9", "91282CLZ2", "91282CMA6", "91282CLX7", "91282CLY5"]


@cache
def recorded(name):
    (batch,) = read_quotes(real_data(f"tidy/{name}")).batches
    return batch.quotes


def trades():
    return recorded("trades-2024-12-06.csv.gz")


def only(quotes, cusip):
    return quotes.take(np.flatnonzero(np.array(quotes.cusip) == cusip))


@cache
def trades_in(cusip):
    return only(trades(), cusip)


@cache
def march_prices():
    prices = read_file(real_data("tidy/prices-2023-month-ends.csv")).inputs.prices
    return {each.cusip: each.bid for each in prices if each.date == dt.date(2023, 3, 31)}


@pytest.mark.parametrize("order", ["as listed", "reversed", "shuffled"])
@pytest.mark.parametrize("size", [1, 880])
@pytest.mark.parametrize("opening", [dict, march_prices])
def test_every_quote_of_a_whole_market_is_accepted_at_once(opening, size, order):
    quotes = recorded("quotes-2023-04-11.csv")
    rank = {
        "as listed": np.arange(880),
        "reversed": -np.arange(880),
        "shuffled": np.random.default_rng(1).permutation(880),
    }
    desk = QuoteBook(real_market(APRIL_12), opening())
    for rows in np.lexsort((rank[order], quotes.time_s)).reshape(-1, size):
        desk.book.accept("main", quotes.take(rows), quotes.time_s[rows].max())
    assert desk.rejections.recent() == []
    assert desk.rejections.accepted == {"main": 880}
    assert [desk.bid(cusip) for cusip in quotes.cusip] == quotes.bid.tolist()


def test_jump_of_a_whole_market_in_one_second_passes_but_not_the_bad_print_in_it():
    market, quotes = real_market(APRIL_12), recorded("quotes-2023-04-11.csv")
    quotes = quotes.take(np.arange(440))
    desk = QuoteBook(market)
    for _ in range(3):
        desk.book.accept("main", quotes, quotes.time_s[0])
    rise_pct = np.interp(market.term_years, [0, 2, 10, 30], [0.02, 0.25, 0.15, 0.08])
    yield_pct = market.analytics(desk.book.bid).yield_pct + rise_pct * ~market.terms.is_frn
    change = (market.price(yield_pct) - desk.book.bid)[[desk.row[each] for each in quotes.cusip]]
    change[quotes.cusip.index("912810TN8")] = 2.0
    jumped = Quotes(quotes.cusip, quotes.time_s + 1, quotes.bid + change, quotes.ask + change)
    desk.book.accept("main", jumped, jumped.time_s[0])
    assert [each.cusip for each in desk.rejections.recent()] == ["912810TN8"]


@pytest.mark.history
@pytest.mark.parametrize(
    ("years", "faulty"), [("2010-2012", [("2010-05-24", "912828EJ5")]), ("2015-2016", [])]
)
def test_no_real_price_is_impossible_after_the_day_before(years, faulty):
    """The faulty one, five months from maturity, is a whole point below the days either side."""
    securities = read_file(real_data("history/securities-2010-2016.csv")).inputs
    reference, days = Reference(securities, Calendar()), defaultdict(dict)
    for price in read_file(real_data(f"history/prices-{years}.csv.gz")).inputs.prices:
        days[price.date][price.cusip] = price.bid
    impossible = []
    for before, day in pairwise(sorted(days)):
        desk = QuoteBook(reference.market(day), days[before], age_days=1)
        bid = np.array(list(days[day].values()))
        desk.book.accept("main", Quotes(list(days[day]), np.zeros(len(bid)), bid, bid), 0)
        rejected = desk.rejections.recent()
        impossible += [(str(day), r.cusip) for r in rejected if r.reason == "impossible_move"]
    assert len(days) > 250
    assert impossible == faulty


def play(quotes, longest=10**9, opening=None):
    """The price of every security at every tick, with batches of at most `longest` between."""
    desk = QuoteBook(real_market(DECEMBER_9), opening)
    prices, start = [], 0
    for tick_s, end in zip(TICKS_S, quotes.time_s.searchsorted(TICKS_S, "right"), strict=True):
        while start < end:
            part = slice(start, start := min(start + longest, end))
            columns = quotes.cusip, quotes.time_s, quotes.bid, quotes.ask
            desk.book.accept("main", Quotes(*(column[part] for column in columns)), tick_s)
        prices.append(desk.book.bid[[desk.row[each] for each in (LONG_BOND, *OTHERS)]])
    return dict(zip((LONG_BOND, *OTHERS), np.transpose(prices), strict=True))


@cache
def played():
    return play(trades())


def errors_bp(cusip, prices, half_window_s=30, fewest=10):
    """S30Y's closed form at each tick from 08:05, against that of the median trade around it."""
    terms, own = real_market(DECEMBER_9).terms, trades_in(cusip)
    row = terms.row[cusip]
    years = round((terms.maturity[row].item() - dt.date(2024, 12, 6)).days / 365, 4)

    def yield_bp(price):
        return 1e4 * (terms.coupon_pct[row] + (100 - price) / years) / ((100 + price) / 2)

    starts = own.time_s.searchsorted(TICKS_S - half_window_s)
    ends = own.time_s.searchsorted(TICKS_S + half_window_s, "right")
    ticks = [tick for tick in range(FROM_0805, len(TICKS_S)) if ends[tick] - starts[tick] >= fewest]
    medians = np.array([np.median(own.bid[starts[tick] : ends[tick]]) for tick in ticks])
    return np.abs(yield_bp(prices[ticks]) - yield_bp(medians))


def assert_tracks_the_long_bond(prices):
    errors = errors_bp(LONG_BOND, prices[LONG_BOND])
    assert (errors <= 2).mean() >= 0.998
    assert errors.max() <= 5


def test_last_trade_alone_is_not_good_enough():
    own = trades_in(LONG_BOND)
    errors = errors_bp(LONG_BOND, own.bid[own.time_s.searchsorted(TICKS_S, "right") - 1])
    assert (round(100 * (errors <= 2).mean(), 1), round(errors.max(), 1)) == (97.9, 13.5)


def test_long_bond_tracks_the_median_trade():
    assert_tracks_the_long_bond(played())


@pytest.mark.parametrize("opening", [None, {LONG_BOND: 101.75}, {LONG_BOND: 95.0}])
def test_long_bond_tracks_the_median_trade_with_no_neighbours(opening):
    prices = play(trades_in(LONG_BOND), opening=opening)
    assert_tracks_the_long_bond(prices)
    assert prices[LONG_BOND][4] > 102.5, "the first prints, at 101.75, must be gone by 08:01"


@pytest.mark.parametrize("cusip", [LONG_BOND, *OTHERS])
def test_every_security_tracks_the_median_trade_of_five_minutes(cusip):
    # Bad prints are the majority in some of the 2-year's minutes, so the median takes in five.
    errors = errors_bp(cusip, played()[cusip], half_window_s=150, fewest=100)
    assert (errors <= 2).mean() >= 0.99
    assert errors.max() <= 7


@pytest.mark.parametrize("cusip", OTHERS[1:4])
def test_payrolls_show_at_the_next_tick(cusip):
    own, tick = trades_in(cusip), 121  # 08:30:15
    before, after = played()[cusip][[tick - 2, tick]]
    jump = np.median(own.bid[np.abs(own.time_s - TICKS_S[tick]) <= 5]) - before
    assert jump > 0.15
    assert after - before == pytest.approx(jump, rel=0.25)


def test_long_bond_tracks_the_median_trade_through_added_faults():
    quotes, random = trades(), np.random.default_rng(5)
    price, cusips = quotes.bid.copy(), np.array(quotes.cusip)
    for cusip in (LONG_BOND, *OTHERS):
        own = np.flatnonzero(cusips == cusip)
        price[own[0]] -= 9
        for start in random.integers(len(own), size=40):
            run = own[start : start + 30]
            run = run[quotes.time_s[run] <= quotes.time_s[run[0]] + 8]
            price[run] += random.choice([-17, -3, 3, 10])
    scaled = random.random(len(price)) < 0.01
    price[scaled] *= random.choice([0, 0.01, 10, 100], scaled.sum())
    assert_tracks_the_long_bond(play(Quotes(quotes.cusip, quotes.time_s, price, price)))


@pytest.mark.parametrize("longest", [20, 150])
def test_prices_do_not_depend_on_how_the_trades_are_batched(longest):
    np.testing.assert_equal(play(trades(), longest), played())
