"""The FIX session against QuickFIX, which rejects any message that breaks its dictionary."""

import asyncio

import pytest

from tests.feeds.conftest import BOND, NOTE
from tests.support.brokers import eventually
from tests.support.quickfix import FixVenue


@pytest.fixture
def venue(tmp_path):
    with FixVenue(tmp_path) as venue:
        yield venue
        assert venue.rejects == []


def quote(bid):
    return [{"cusip": BOND, "bid": bid}]


async def test_acceptor_really_validates(venue, run, monkeypatch, caplog):
    monkeypatch.setattr("feeds.adapters.fix.market_data._SUBSCRIBE", 7)
    run(venue.table())
    await eventually(lambda: len(venue.rejects) == 2 and caplog.messages)
    assert "refused a request: 35=3 371=263" in caplog.text
    venue.sent.clear()


async def test_requests_follow_the_days_securities_and_stopping_logs_out(venue, run):
    table = venue.table() | {"id_source": "isin", "username": "me", "sender_sub_id": "RATES"}
    feed = run(table, cusips=[BOND])
    await eventually(lambda: list(venue.requests) == ["US912810TN81"])
    feed.cusips = ["037833100"]
    await eventually(lambda: list(venue.requests) == ["US0378331005"])
    first, cancel, _ = venue.of_type("V")
    assert (first[22], first[264], cancel[262], cancel[263]) == ("4", "1", first[262], "2")
    feed.task.cancel()
    await eventually(lambda: venue.of_type("5"))


async def test_idle_session_is_kept_alive_and_test_requests_are_answered(venue, run):
    feed = run(venue.table() | {"heartbeat_s": 1})
    await eventually(lambda: any(112 not in beat for beat in venue.of_type("0")))
    await asyncio.to_thread(venue.test_request)
    assert feed.state.connected


async def test_gap_is_filled_and_followed_by_fresh_requests(venue, run):
    feed = run(venue.table())
    await venue.deliver(quote(99))
    first = venue.requests[BOND]
    venue.command("skip", 5)
    venue.send(quote(100))
    await eventually(lambda: venue.requests.get(BOND, first) != first)
    await venue.deliver(quote(101))
    await feed.until_rows(2)
    assert feed.bids == [99, 101]
    assert (len(venue.of_type("2")), feed.state.reconnects) == (1, 0)


async def test_lost_increment_is_resent_and_applied_in_order(venue, run):
    feed = run(venue.table())
    await venue.deliver(quote(99))
    venue.send_raw(f"35=X|268=1|279=0|269=1|48={BOND}|270=102", lost=True)
    venue.send_raw(f"35=X|268=1|279=0|269=0|48={BOND}|270=101")
    rows = await feed.until_rows(3)
    assert [row[2:] for row in rows] == [(99, None), (99, 102), (101, 102)]
    assert rows[1][1] is not None, "a resent quote keeps the time it was first sent"
    assert len(venue.of_type("V")) == 2


async def test_venues_resend_request_is_answered_with_a_gap_fill(venue, run):
    feed = run(venue.table())
    await venue.deliver(quote(99))
    first = venue.requests[BOND]
    venue.command("forget", 2)
    venue.send_raw("35=1|112=provoke")
    await eventually(lambda: venue.of_type("4") and venue.requests.get(BOND, first) != first)
    await venue.deliver(quote(100))
    await feed.until_rows(2)
    assert (venue.of_type("4")[0][123], feed.state.reconnects) == ("Y", 0)


async def test_sequence_running_backwards_ends_in_a_new_logon(venue, run):
    feed = run(venue.table())
    await venue.deliver(quote(99))
    venue.command("skip", -2)
    venue.send(quote(50))
    await eventually(lambda: len(venue.of_type("A")) == 2)
    assert "MsgSeqNum too low" in feed.state.error
    await venue.deliver(quote(100))
    await feed.until_rows(2)
    assert feed.bids == [99, 100]


async def test_refused_security_is_logged_and_the_rest_go_on(venue, run, caplog):
    feed = run(venue.table())
    await venue.deliver([])
    venue.send_raw(f"35=Y|262={venue.requests[NOTE]}|281=0|58=not entitled")
    venue.send(quote(99))
    await feed.until_rows(1)
    assert f"262={NOTE}-2 281=0 58=not entitled" in caplog.text


async def test_book_is_kept_by_entry_and_level_and_its_end_is_passed_on(venue, run):
    feed = run(venue.table())
    await venue.deliver([])
    for entry in (
        f"279=0|269=0|278=a|48={BOND}|270=99|290=1",
        f"279=0|269=0|278=b|48={BOND}|270=98|290=2",
        "279=1|278=c|280=a|271=5",
        "279=2|278=c",
        "279=2|278=b",
        f"279=0|269=0|48={BOND}|270=4.2|423=9",
    ):
        venue.send_raw(f"35=X|268=1|{entry}")
    await feed.until_rows(4)
    assert (feed.bids, feed.batches[-1][1]) == ([99, 98, None, 4.2], "yield")


async def test_vendors_symbols_alone_can_be_requested(venue, run):
    run(venue.table() | {"id_source": "symbol", "symbols": {"Ust10y": "10Y"}})
    await venue.deliver([])
    assert [(request[55], 48 in request) for request in venue.of_type("V")] == [("Ust10y", False)]


async def test_unknown_comp_id_is_explained(venue, run):
    feed = run(venue.table() | {"sender_comp_id": "STRANGER"})
    assert "check sender_comp_id" in await feed.until_error()
