"""A replay of a capture gives the ticks and closes that the live trading day gave."""

import asyncio
import datetime as dt
import json
import random
from contextlib import suppress
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from feeds.quote import Quotes
from feeds.settings import parse_feeds
from publisher.closing import live
from publisher.engine.schedule import ScheduleSettings
from publisher.service.clock import SteppedClock
from publisher.service.plan import Plan
from publisher.service.replay import Replay
from publisher.service.trading_day import TradingDay
from publisher.sources.formats.quotes import read_quotes
from publisher.tape.file import FileTape
from publisher.tape.outbox import MemoryOutbox
from tests.support.books import at, day, flat_curve, prices, sale

CUSIPS = ["912810SL3", "912810SN9", "912810SP4", "912810SS8", "912810SU3", "912810SX7"]
BONDS = [
    sale(cusip, 4.0, "2020-02-18", f"{year}-02-15", type="bond")
    for year, cusip in enumerate(CUSIPS, 2044)
]
EVE, DAY = "2023-03-06", "2023-03-07"
FEEDS = {"preferred": 1, "backup": 2, "peer": 1}


def started(books):
    desk = books("AXTWEN", "NQUST20")
    schedule = ScheduleSettings(interval_s=60, first_tick=dt.time(14, 50), last_tick=dt.time(16, 2))
    desk.rulebook = replace(desk.rulebook, schedule=schedule)
    desk.add(tranches=BONDS, prices=prices(EVE, **dict.fromkeys(CUSIPS, 100)))
    desk.add(curves=[flat_curve(EVE, 4)]).backfill(EVE)
    tables = [{"name": n, "priority": p, "type": "file", "path": "-"} for n, p in FEEDS.items()]
    feeds = parse_feeds(tables, desk.folder)
    return desk, Plan(data_dir=desk.folder, rulebook=desk.rulebook, feeds=feeds)


def batch(received_s, feed, mids, late_s=0.0):
    mid = np.array(list(mids.values()))
    time_s = np.full(len(mid), received_s - late_s)
    return received_s, feed, Quotes(list(mids), time_s, mid - 1 / 64, mid + 1 / 64)


def interleaved(seed):
    """Three feeds that differ a little, with late, future and wild quotes among the sound ones."""
    chance, received_s, level = random.Random(seed), at(f"{DAY} 14:49"), 100.0
    while received_s < at(f"{DAY} 16:02"):
        received_s += chance.choice([0.25, 1, 5, 20, 45])
        level += chance.choice([-1, 0, 1]) / 32
        feed = chance.choice(list(FEEDS))
        mid = level + len(feed) / 32 + chance.choice([0] * 12 + [1.5, -40])
        named = chance.sample(CUSIPS, chance.randint(1, 6))
        yield batch(received_s, feed, dict.fromkeys(named, mid), chance.choice([0] * 6 + [9, -14]))


class DeliveringClock(SteppedClock):
    """While the trading day sleeps, the batches that are due reach it as they would from feeds."""

    def __init__(self, batches):
        super().__init__(at(f"{DAY} 14:00"))
        self.waiting = list(batches)

    async def sleep_until(self, time_s, *, unless_before_s=0):
        if self.trading_day.is_done():
            raise asyncio.CancelledError
        while self.waiting and self.waiting[0][0] <= time_s:
            received_s, feed, quotes = self.waiting.pop(0)
            self.set(received_s)
            self.trading_day.accept(feed, quotes)
        self.set(time_s)


async def run_live(desk, plan, batches):
    ticks, clock = [], DeliveringClock(batches)
    plan = replace(plan, capture_dir=desk.folder / "capture")
    trading_day = TradingDay(plan, clock, lambda each, *_: ticks.extend(each), lambda: None)
    clock.trading_day = trading_day
    trading_day.open(live.open_day(desk.ledger, desk.rulebook, day(DAY)))
    with suppress(asyncio.CancelledError):
        await trading_day.run()
    trading_day.close()
    for close in trading_day.unstored:
        live.store_preliminary(
            desk.ledger, desk.rulebook, day(DAY), close.time, close.marks, "live"
        )
        desk.catch_up(f"{DAY} {close.time:%H}:15")
    return msgspec.to_builtins(ticks), trading_day.rejections.counts


async def run_replay(desk, plan, capture):
    replay = Replay(replace(plan, mode="replay"), desk.ledger, [read_quotes(capture)])
    file, outbox = desk.folder / "tape", MemoryOutbox()
    tape = FileTape(file, "tape/v1", outbox=outbox, status=replay.trading_day.status)
    running = asyncio.create_task(tape.run())
    await replay.run([(tape, outbox)], None, lambda *_: None)
    await tape.flush(10)
    running.cancel()
    await asyncio.wait([running])
    lines = map(json.loads, file.read_text().splitlines())
    ticks = [line["payload"] | {"mode": "live"} for line in lines if "/tick/" in line["topic"]]
    return ticks, replay.trading_day.rejections.counts


async def both_ways(books, batches):
    (served, plan), (replayed, replay_plan) = started(books), started(books)
    ticks, rejected = await run_live(served, plan, batches)
    capture = served.folder / "capture" / f"quotes-{DAY}.jsonl"
    assert await run_replay(replayed, replay_plan, capture) == (ticks, rejected)
    ours, theirs = (
        [msgspec.structs.replace(close, mode="live") for close in desk.closes(all_revisions=True)]
        for desk in (served, replayed)
    )
    assert ours == theirs
    assert len(ticks) == 2 * 73
    return replayed, rejected


@pytest.fixture(autouse=True)
def no_wait_for_snapshots(monkeypatch):
    monkeypatch.setattr("publisher.service.trading_day.SNAPSHOT_WAIT_S", 0)


@pytest.mark.parametrize("seed", range(8))
async def test_any_interleaving_of_feeds_replays_as_it_ran(books, seed):
    _, rejected = await both_ways(books, interleaved(seed))
    assert {"future", "outlier"} <= {reason for _, reason in rejected}


async def test_close_is_on_the_preferred_feed_though_the_backup_is_first_in_the_capture(books):
    def everything(time, feed, mid):
        return batch(at(f"{DAY} {time}"), feed, dict.fromkeys(CUSIPS, mid))

    batches = [
        everything("15:58:30", "backup", 100.25),
        everything("15:59:10", "preferred", 100.0),
        everything("15:59:15", "backup", 100.25),
        everything("15:59:55", "backup", 100.25),  # the preferred feed has been silent for 45 s
        everything("15:59:58", "preferred", 100.125),
    ]
    replayed, _ = await both_ways(books, batches)
    assert {row.price for row in replayed.holdings("AXTWEN", DAY).values()} == {100.125 - 1 / 64}


async def test_quote_from_the_future_is_refused_though_a_later_one_is_received_after_it(books):
    early = batch(at(f"{DAY} 15:59:05"), "preferred", {CUSIPS[0]: 100.25}, late_s=-30)
    later = batch(at(f"{DAY} 15:59:50"), "preferred", {CUSIPS[1]: 100.0})
    _, rejected = await both_ways(books, [early, later])
    assert rejected == {("preferred", "future"): 1}
