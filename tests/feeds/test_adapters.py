"""What every adapter must do, each against a real server of its kind."""

import asyncio
import gc
import logging
import random
import ssl
from datetime import datetime

import pytest
import trustme
import uvloop
from aiohttp import web

from feeds.supervisor import supervise
from tests.feeds.conftest import BOND, NOW_S, Feed
from tests.support.brokers import eventually
from tests.support.feed_line import Line
from tests.support.venues import KINDS, TcpVenue, real_quotes

NETWORK = [kind for kind in KINDS if kind != "file"]
JSON = [kind for kind in KINDS if kind != "fix"]


def quote(bid):
    return [{"cusip": BOND, "bid": bid}]


async def quote_until_heard(venue, feed, bid):
    async with asyncio.timeout(60):
        while bid not in feed.bids:
            await asyncio.to_thread(venue.send, quote(bid))
            await asyncio.sleep(0.03)


@pytest.mark.parametrize("kind", KINDS)
def test_every_real_quote_arrives_unchanged_and_in_order_on_uvloop(venue, tmp_path):
    rows = real_quotes()
    feed = Feed(venue.table(), tmp_path, cusips=sorted({row["cusip"] for row in rows}))

    async def session():
        task = asyncio.create_task(supervise(feed.settings, feed.context, feed.state))
        await venue.deliver(rows)
        await feed.until_rows(880)
        assert (feed.state.connected, feed.state.last_message_s) == (True, NOW_S)
        task.cancel()
        await asyncio.wait([task])

    uvloop.run(session())
    assert feed.rows == [
        (r["cusip"], datetime.fromisoformat(r["time"]).timestamp(), r.get("bid"), r.get("ask"))
        for r in rows
    ]
    assert (feed.rejected, feed.state.reconnects, feed.state.connected) == ([], 0, False)


@pytest.mark.parametrize("kind", KINDS)
async def test_vendors_symbols_arrive_as_what_they_mean(venue, run):
    symbols = {"us10y=RR": "10y", "Long Bond": "US912810TN81"}
    feed = run(venue.table() | {"symbols": symbols})
    await venue.deliver([{"cusip": symbol, "bid": 99} for symbol in symbols])
    assert [row[0] for row in await feed.until_rows(2)] == ["10Y", BOND]


@pytest.mark.parametrize(
    ("kind", "template", "asked"),
    [
        ("tcp", "sub {symbol}", ["sub ^TNX", "sub us 30"]),
        ("websocket", '{"ids": {symbols}}', ['{"ids": ["^TNX", "us 30"]}']),
    ],
)
async def test_vendors_symbols_are_subscribed_to_as_spelt(venue, run, template, asked):
    run(venue.table() | {"symbols": {"^TNX": "10Y", "us 30": "30Y"}, "subscribe": template})
    await eventually(lambda: venue.received == asked)


@pytest.mark.parametrize("kind", ["http"])
async def test_vendors_symbols_are_escaped_in_a_url(venue, run):
    table = venue.table() | {"symbols": {"T&10": "10Y", "^TYX": "30Y"}}
    run(table | {"url": table["url"] + "?ids={symbols}"})
    await eventually(lambda: venue.requests)
    assert dict(venue.requests[0].query) == {"ids": "T&10,^TYX"}


@pytest.mark.parametrize("fault", ["dropped", "silent", "garbled"])
@pytest.mark.parametrize("kind", NETWORK)
async def test_feed_recovers_from_a_faulty_connection(venue, run, fault):
    with Line(venue) as line:
        feed = run(line.table() | {"silence_s": 60 if fault == "dropped" else 0.5})
        await quote_until_heard(venue, feed, 99.0)
        before = line.connections
        if fault == "garbled":
            line.garble(random.Random(5).randbytes(3000))
        else:
            line.drop() if fault == "dropped" else line.silence()
        await quote_until_heard(venue, feed, 101.0)
        assert set(feed.bids) == {99.0, 101.0}
        assert line.connections > before or (fault == "garbled" and feed.rejected)
        await eventually(lambda: len(line.open_connections) <= 1, "the old connection to close")
    gc.collect()  # what was left unclosed now complains to the event loop


@pytest.mark.parametrize("kind", NETWORK)
async def test_server_that_accepts_and_never_speaks_is_given_up_and_hung_up_on(venue, run):
    with TcpVenue() as mute:
        table = venue.table() | {"silence_s": 0.1, "connect_timeout_s": 0.1}
        feed = run(table | {"url": table["url"].replace(f"1:{venue.port}", f"1:{mute.port}")})
        await eventually(lambda: mute.connections >= 2)
        assert feed.state.error
        feed.task.cancel()
        await eventually(lambda: not mute.writers, "every connection to close")


@pytest.mark.parametrize("kind", JSON)
async def test_bad_and_oversized_messages_are_counted_and_the_connection_stays(venue, run):
    feed = run(venue.table() | {"max_message_bytes": 1000})
    await venue.deliver(quote(99.0))
    for message in (b'{"cusip": "9128', b'\xff\xfe"', b'{"pad": "%b"}' % (b"x" * 5000)):
        await asyncio.to_thread(venue.send_raw, message)
    await venue.deliver([*quote("99-33"), *quote("100-16")])
    await feed.until_rows(2)
    assert feed.bids == [99.0, 100.5]
    assert sorted(feed.reasons) == ["malformed"] * 3 + ["oversized"]
    assert feed.state.reconnects == 0


@pytest.mark.parametrize("kind", KINDS)
async def test_trade_is_both_bid_and_ask_in_the_unit_of_its_feed(venue, run):
    feed = run(venue.table() | {"name": "desk", "unit": "yield"})
    await venue.deliver([{"cusip": BOND, "price": 3.625}])
    assert await feed.until_rows(1) == [(BOND, None, 3.625, 3.625)]
    assert feed.batches == [("desk", "yield", 1)]


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


def server_tls(authority, host="127.0.0.1"):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(host).configure_cert(context)
    return context


@pytest.mark.parametrize("kind", NETWORK)
async def test_tls_works_with_a_private_authority_and_a_client_certificate(
    venue, run, authority, tmp_path
):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    client = authority.issue_cert("desk.example")
    client.cert_chain_pems[0].write_to_path(tmp_path / "desk.pem")
    client.private_key_pem.write_to_path(tmp_path / "desk.key")
    tls = server_tls(authority)
    authority.configure_trust(tls)
    tls.verify_mode = ssl.CERT_REQUIRED
    with Line(venue, tls) as line:
        files = {"ca_file": "ca.pem", "cert_file": "desk.pem", "key_file": "desk.key"}
        feed = run(line.table() | files)
        await venue.deliver(quote(99.0))
        assert await feed.until_rows(1) == [(BOND, None, 99.0, None)]


@pytest.mark.parametrize("flaw", ["unknown authority", "other host"])
@pytest.mark.parametrize("kind", NETWORK)
async def test_tls_refuses_a_certificate_it_cannot_trust(venue, run, authority, tmp_path, flaw):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    known = flaw == "other host"
    with Line(venue, server_tls(authority, "other.example" if known else "127.0.0.1")) as line:
        feed = run(line.table() | ({"ca_file": "ca.pem"} if known else {}))
        assert "certificate was refused" in await feed.until_error()
        assert line.connections == 0


@pytest.mark.parametrize("kind", NETWORK)
async def test_refused_login_is_explained_without_the_secret(venue, run, kind, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("TOKEN", "s3cr3t/+key")
    venue.answer = lambda request: web.Response(status=401, text=str(request.headers))
    web_login = {"url": venue.table()["url"] + "?key=${TOKEN}", "headers": {"Key": "${TOKEN}"}}
    login, explanation = {
        "tcp": ({"subscribe": ["LOGIN ${TOKEN}"]}, "no quote"),
        "websocket": (web_login, "401 Unauthorized; check the credentials"),
        "http": (web_login, "401 Unauthorized; check the credentials"),
        "mqtt": ({"password": "${TOKEN}"}, "Not authorized"),
        "fix": ({"password": "${TOKEN}"}, "wrong password ***"),
    }[kind]
    feed = run(venue.table() | login | {"silence_s": 0.3})
    if kind == "tcp":
        await eventually(lambda: venue.received)
        while not feed.rejected:
            await asyncio.to_thread(venue.send_raw, f"unknown: {venue.received[0]}".encode())
        assert feed.rejected[0] == ("malformed", "unknown: LOGIN ***")
    assert explanation in await feed.until_error()
    assert explanation in caplog.text
    assert "s3cr3t" not in f"{caplog.text} {feed.state} {feed.settings} {feed.rejected}"
