"""Whatever arrives, the book holds only sound, real quotes, in bounded memory."""

import tracemalloc

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feeds.quote import Quotes
from publisher.book.book import BookState
from publisher.book.rejections import REASONS
from tests.support.quote_books import NOON_S, QuoteBook, small_market

RANKS = {"main": 1, "backup": 2}
NAMES = [*small_market().terms.cusip, "UNKNOWN"]
VALUES = st.floats() | st.floats(-5, 25) | st.floats(90, 110) | st.just(np.nan)
TIMES = st.floats() | st.floats(NOON_S - 900, NOON_S + 20)
BATCHES = st.tuples(
    st.sampled_from(list(RANKS)),
    st.sampled_from(["price", "yield", "discount"]),
    st.lists(st.tuples(st.sampled_from(NAMES), TIMES, VALUES, VALUES), max_size=12),
    st.sampled_from([1, 100]),
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.lists(BATCHES, max_size=6), st.dictionaries(st.sampled_from(NAMES), VALUES))
def test_nothing_non_finite_or_absurd_gets_into_the_book(batches, opening):
    desk = QuoteBook(opening=opening, priorities=RANKS)
    for feed, unit, rows, copies in batches:
        columns = np.array([row[1:] for row in rows] * copies).reshape(-1, 3).T
        desk.book.accept(feed, Quotes([row[0] for row in rows] * copies, *columns, unit), NOON_S)
        state = msgspec.json.decode(msgspec.json.encode(desk.book.state()), type=BookState)
        assert all(
            15 < b <= a < min(b + 2.01, 450) for b, a in zip(state.bid, state.ask, strict=True)
        )
        assert all(0 <= time_s <= NOON_S + 10 for time_s in state.time_s)
    assert {reason for _, reason in desk.rejections.counts} <= set(REASONS)


def stream(seed, count, fault_rate, start_s=NOON_S):
    """A drifting market with jumps, and faults of every kind."""
    random = np.random.default_rng(seed)
    market = small_market()
    rows = random.integers(len(market.terms), size=count)
    time_s = start_s + np.floor(random.exponential(0.05, count).cumsum())
    jumps = (random.random(count) < 0.001) * random.normal(0, 15, count)
    move_bp = (random.normal(0, 0.02, count) + jumps).cumsum() + random.normal(0, 0.2, count)
    bid = 100 - move_bp * np.minimum(market.term_years[rows], 15) / 100
    ask, cusip = bid + 0.02, np.array(market.terms.cusip)[rows]

    def struck():
        return random.random(count) < fault_rate

    shift = struck() * random.choice([-17, -1, 0.3, 9000], count)
    bid, ask = bid + shift, ask + shift + struck() * random.choice([-0.1, 0.2, 3], count)
    time_s += struck() * random.choice([-40, -1, 1e5], count)
    bid[struck()], ask[struck()], cusip[struck()] = np.nan, np.inf, "UNKNOWN"
    return Quotes(cusip.tolist(), time_s, bid, ask)


@pytest.mark.parametrize("fault_rate", [0, 0.002, 0.01, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_long_and_short_batches_leave_the_same_real_quotes_in_force(seed, fault_rate):
    quotes, random = stream(seed, 6000, fault_rate), np.random.default_rng(seed)
    whole, cut = QuoteBook(priorities=RANKS), QuoteBook(priorities=RANKS)
    sent = {
        (c, p) for side in (quotes.bid, quotes.ask) for c, p in zip(quotes.cusip, side, strict=True)
    }
    for rows in np.arange(6000).reshape(-1, 500):
        feed = random.choice(list(RANKS))
        whole.book.accept(feed, quotes.take(rows), NOON_S + 1000)
        for part in rows.reshape(-1, 5):
            cut.book.accept(feed, quotes.take(part), NOON_S + 1000)
        state = whole.book.state().until(np.inf)
        assert state == cut.book.state().until(np.inf)
        assert set(zip(state.cusip, state.bid, strict=True)) <= sent
    assert whole.rejections.accepted == cut.rejections.accepted
    assert whole.rejections.accepted.total() > 1000


def test_flood_does_not_grow_memory(caplog):
    caplog.set_level("ERROR")  # or pytest would keep every line
    desk = QuoteBook()

    def flood(rounds):
        for number in rounds:
            quotes = stream(number, 30, 0.03, NOON_S + 20 * number)
            quotes.cusip[0] = f"unknown {number}"
            desk.book.accept("main", quotes, NOON_S + 20 * number + 15)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        warm = flood(range(150))
        assert flood(range(150, 350)) - warm < 40_000
    finally:
        tracemalloc.stop()
