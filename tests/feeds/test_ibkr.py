"""The real ib_async client against a stand-in for the gateway."""

import asyncio
import sys

import pytest

from feeds.settings import FeedError, check_feeds, parse_feeds
from tests.feeds.conftest import BOND, NOTE
from tests.service.conftest import REAL
from tests.service.stage import CLOSE, closing_quotes
from tests.support.books import Books
from tests.support.brokers import eventually, wait_for
from tests.support.ib_gateway import (
    ASK,
    BID,
    CANCEL,
    DATA_TYPE,
    DELAYED_BID,
    LAST,
    REQUEST,
    START,
    Gateway,
)

BILL = "912797FL6"
QUOTES = {BOND: ("BOND", 100.15625, 100.1875), NOTE: ("BOND", 100.5, 100.515625)}


@pytest.fixture
async def gateway():
    async with Gateway(dict(QUOTES)) as gateway:
        yield gateway


def table(gateway, **more):
    return {"type": "ibkr", "url": gateway.url, "turn_s": 3600} | more


async def test_bids_and_asks_arrive_by_cusip_and_only_market_data_is_asked_for(
    run, gateway, caplog
):
    feed = run(table(gateway))
    assert await feed.until_rows(2) == [
        (BOND, None, 100.15625, 100.1875),
        (NOTE, None, 100.5, 100.515625),
    ]

    gateway.tick(BOND, LAST, 99.0)
    gateway.tick(BOND, BID, 100.25)
    gateway.tick(BOND, ASK, 100.28125)
    assert (await feed.until_rows(3))[2] == (BOND, None, 100.25, 100.28125)
    gateway.tick(BOND, ASK, -1, size=0)
    assert (await feed.until_rows(4))[3] == (BOND, None, 100.25, None)
    gateway.tick(BOND, BID, 100.25, size=0)
    assert (await feed.until_rows(5))[4] == (BOND, None, None, None)
    assert [fields[0] for fields in gateway.received] == [START, DATA_TYPE, REQUEST, REQUEST]
    assert not caplog.records


async def test_delayed_and_frozen_quotes_are_not_taken_for_live(run, gateway, caplog):
    feed = run(table(gateway))
    await feed.until_rows(2)
    gateway.send(58, 1, gateway.followed[BOND], 2)
    gateway.tick(BOND, BID, 99.0)
    gateway.tick(NOTE, DELAYED_BID, 98.0)
    gateway.tick(NOTE, ASK, 100.75)
    assert (await feed.until_rows(3))[2:] == [(NOTE, None, 100.5, 100.75)]
    assert "live market data" in caplog.text


async def test_more_securities_than_lines_take_turns_and_follow_the_day(run, gateway, caplog):
    gateway.quotes |= {BILL: ("BILL", 98.6, 98.61), "912797FM4": ("BOND", 98.5, 98.51)}
    feed = run(table(gateway, lines=2, turn_s=0.05), cusips=[*gateway.quotes, "912828ZZ6"])
    await eventually(lambda: {row[0] for row in feed.rows} == gateway.quotes.keys())
    assert gateway.most_followed <= 2
    assert "200 for 912797FM4" in caplog.text

    feed.cusips = [NOTE]
    await eventually(lambda: [row[0] for row in feed.rows[-3:]] == [NOTE] * 3)
    assert gateway.followed.keys() <= {NOTE}
    assert CANCEL in {fields[0] for fields in gateway.received}


async def test_a_list_of_cusips_replaces_the_days_securities(run, gateway):
    feed = run(table(gateway, cusips="US912810TN81".lower(), turn_s=0.05))
    assert {row[0] for row in await feed.until_rows(3)} == {BOND}


@pytest.mark.parametrize("code", [None, 1100, 1101])
async def test_after_a_lost_connection_it_asks_again(run, gateway, caplog, code):
    feed = run(table(gateway))
    await feed.until_rows(2)
    gateway.error(code, "Connectivity has been lost.") if code else gateway.hang_up()
    assert (await feed.until_rows(4))[2:] == feed.rows[:2]
    assert gateway.connections == 2
    assert f"{code or 'closed connection'}" in caplog.text


async def test_the_gateways_refusals_are_named_with_their_remedy(run, gateway, caplog):
    gateway.taken_ids, gateway.lines = [17], 1
    feed = run(table(gateway))
    assert "another `client_id`" in await feed.until_error()
    gateway.taken_ids = []
    await eventually(lambda: "Lower `lines`" in caplog.text)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"unit": "yield"}, "quotes prices"),
        ({"cusips": ["10Y"]}, "not a CUSIP"),
        ({"symbols": {"US10Y": "10Y"}}, "asked by CUSIP"),
        ({"client_id": 0}, "client_id"),
        ({"url": "tls://127.0.0.1:4001"}, "no TLS"),
        ({}, r"pip install '\.\[ibkr\]'"),
    ],
)
def test_a_wrong_setting_or_a_missing_extra_stops_the_start(setting, cause, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ib_async", None)
    with pytest.raises(FeedError, match=cause):
        check_feeds(parse_feeds([{"type": "ibkr", "url": "tcp://127.0.0.1:1"} | setting], tmp_path))


async def test_the_service_ticks_on_the_gateways_quotes(bondtape):
    def steps():
        books = Books(bondtape.data_dir, "AXTWEN").add_real(*REAL)
        books.backfill("2023-01-31", "2023-03-31")
        books.ledger.close()
        with bondtape.start_at("2023-04-11 15:30", "run") as service:

            def fully_quoted():
                return [
                    tick
                    for tick in service.get("/api/v1/indices/AXTWEN/ticks")
                    if tick["quoted"] == 1
                ]

            tick = wait_for(fully_quoted, "a tick with every bond quoted")[0]
            service.stop()
        return tick

    quotes = {row["cusip"]: ("BOND", row["bid"], row["bid"]) for row in closing_quotes()}
    async with Gateway(quotes, lines=40) as gateway:
        feed = (
            f'type = "ibkr"\nurl = "{gateway.url}"\nlines = 40\nturn_s = 1\ncusips = {list(quotes)}'
        )
        bondtape.configure(f'symbols = ["AXTWEN"]\n[schedule]\ninterval_s = 1\n[[feeds]]\n{feed}')
        assert (await asyncio.to_thread(steps))["level"] == pytest.approx(CLOSE, abs=1e-4)
