"""Quotes from a TCP socket into the book, beside a bare decode of the same bytes."""

import asyncio
import datetime as dt
import socket
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np
import uvloop

from benchmarks.universe import OPEN_S, Universe
from benchmarks.work import Rounds
from feeds.link import BATCH_BYTES
from feeds.settings import parse_feeds
from feeds.supervisor import Context, FeedState, supervise
from publisher.closing.live import Opening
from publisher.service.clock import RehearsalClock
from publisher.service.plan import Plan
from publisher.service.trading_day import TradingDay

_LINE_BYTES = 90


class _Line(msgspec.Struct, gc=False):
    time: dt.datetime
    cusip: str
    bid: float
    ask: float


def lines(universe: Universe, count: int) -> list[bytes]:
    """The whole market once a second, each quote with an ISO 8601 time of its own."""
    made: list[bytes] = []
    time_s = OPEN_S
    while len(made) < count:
        quotes, time_s = universe.quotes(time_s), time_s + 1
        sides = zip(quotes.cusip, quotes.bid.tolist(), quotes.ask.tolist(), strict=True)
        for place, quote in enumerate(sides):
            moment = dt.datetime.fromtimestamp(time_s + place / len(quotes), dt.UTC)
            made.append(msgspec.json.encode(_Line(moment, *quote)) + b"\n")
    return made[:count]


def bare_decodes(sent: Sequence[bytes], row_of: dict[str, int]) -> Rounds:
    """Per quote, from memory, in blocks of the size that the feed reads."""
    size, decode = BATCH_BYTES // _LINE_BYTES, msgspec.json.Decoder(_Line).decode_lines
    blocks = [b"".join(sent[start : start + size]) for start in range(0, len(sent), size)]
    bid, ask = np.zeros((2, len(row_of)))
    while True:
        began_s = time.perf_counter()
        for block in blocks:
            for line in decode(block):
                row = row_of[line.cusip]
                bid[row], ask[row] = line.bid, line.ask
        yield (time.perf_counter() - began_s) / len(sent)


def intakes(sent: Sequence[bytes], plan: Plan, opening: Opening) -> Rounds:
    """Per quote, from the first byte sent to the last quote in the service's book."""
    data = b"".join(sent)
    while True:
        yield uvloop.run(_take_in(data, len(sent), plan, opening)) / len(sent)


async def _take_in(data: bytes, count: int, plan: Plan, opening: Opening) -> float:
    began_s = []

    def send(server: socket.socket) -> None:
        with server.accept()[0] as connection, suppress(OSError):
            began_s.append(time.perf_counter())
            connection.sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=send, args=[server], daemon=True).start()
        table = {"type": "tcp", "url": f"tcp://127.0.0.1:{server.getsockname()[1]}"}
        (feed,) = parse_feeds([table], plan.data_dir)
        clock = RehearsalClock(OPEN_S + 3600)
        trading_day = TradingDay(replace(plan, feeds=[feed]), clock, lambda *_: None, lambda: None)
        trading_day.open(opening)
        context = Context(trading_day, clock.now_s, trading_day.cusips, trading_day.is_open)
        reading = asyncio.create_task(supervise(feed, context, FeedState(feed.name, feed.type)))
        async with asyncio.timeout(60):
            while trading_day.rejections.accepted[feed.name] < count:
                assert not trading_day.rejections.counts, trading_day.rejections.counts
                await asyncio.sleep(0.001)
        spent_s = time.perf_counter() - began_s[0]
        reading.cancel()
        await asyncio.wait([reading])
    return spent_s
