import asyncio

import aiohttp
import pytest

from publisher.web import stream
from publisher.web.live_values import MAX_BACKLOG
from tests.support.brokers import eventually
from tests.web.samples import close, tick


async def next_of(socket, kind):
    while (message := await socket.receive_json())["type"] != kind:
        pass
    return message


async def test_page_gets_a_snapshot_then_ticks_closes_and_health(http, view, live_values):
    live_values.add_ticks([tick()])
    async with http.ws_connect("/stream") as socket:
        snapshot = await socket.receive_json()
        assert [len(snapshot[part]) for part in ("definitions", "ticks", "closes")] == [3, 1, 3]
        live_values.add_ticks([tick(seq=2)])
        live_values.add_closes([close()])
        view.set(outbox_size=7)
        assert (await next_of(socket, "ticks"))["values"][0]["seq"] == 2
        assert (await next_of(socket, "closes"))["values"][0]["level"] == 998.25
        assert (await next_of(socket, "health"))["health"]["outbox_size"] == 7
    await eventually(lambda: live_values.pages == 0)


async def test_page_ticks_on_while_the_ledger_is_down_and_gets_its_closes_after(
    http, view, live_values
):
    view.set(ledger_ok=False)
    async with http.ws_connect("/stream") as socket:
        assert (await socket.receive_json())["closes"] == []
        live_values.add_ticks([tick()])
        assert (await next_of(socket, "ticks"))["values"][0]["seq"] == 1
        view.set(ledger_ok=True)
        assert len((await next_of(socket, "closes"))["values"]) == 3


async def test_page_that_stops_reading_is_cut_off_and_another_misses_nothing(
    url, http, live_values
):
    host, port = url.removeprefix("http://").split(":")
    reader, writer = await asyncio.open_connection(host, port)
    writer.write(
        b"GET /stream HTTP/1.1\r\nHost: here\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
    )
    assert b" 101 " in await reader.readline()
    async with http.ws_connect("/stream") as socket:
        await next_of(socket, "snapshot")
        for revision in range(1, MAX_BACKLOG + 200):
            live_values.add_closes([close(revision=revision, reason="x" * 200_000)])
            assert (await next_of(socket, "closes"))["values"][0]["revision"] == revision
            if live_values.pages_dropped:
                break
        assert (live_values.pages_dropped, live_values.pages) == (1, 1)
    await reader.read()  # Ends only if the server has hung up.
    writer.close()


async def test_another_site_s_page_is_refused(http, url):
    async with http.ws_connect("/stream", origin=url) as socket:
        assert (await socket.receive_json())["type"] == "snapshot"
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        await http.ws_connect("/stream", origin="https://elsewhere.example")


async def test_number_of_pages_is_bounded(http, monkeypatch):
    monkeypatch.setattr(stream, "MAX_PAGES", 1)
    async with http.ws_connect("/stream"):
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await http.ws_connect("/stream")


async def test_plain_request_for_the_stream_gets_a_400(http, live_values):
    async with http.get("/stream") as reply:
        assert (reply.status, live_values.pages) == (400, 0)
