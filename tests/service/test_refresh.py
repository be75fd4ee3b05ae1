"""The daily refresh, on a clock that the test sets."""

import asyncio
import datetime as dt

from publisher.closing.rulebook import Rulebook
from publisher.ledger.store import open_ledger
from publisher.service.clock import Clock
from publisher.service.plan import Plan
from publisher.service.refresh import keep_current
from tests.support.books import at
from tests.support.publishers import AUCTIONS, NOMINAL, Publishers


class Steps(Clock):
    """Each sleep ends at the next of the times given to `go_to`."""

    def __init__(self, now):
        self._now_s, self._times = at(now), asyncio.Queue()
        self._asleep = asyncio.Event()

    def now_s(self):
        return self._now_s

    async def sleep_until(self, time_s, *, unless_before_s):
        self._asleep.set()
        self._now_s = await self._times.get()

    async def go_to(self, now):
        await self._asleep.wait()
        self._asleep.clear()
        self._times.put_nowait(at(now))
        await self._asleep.wait()


async def test_it_asks_hourly_for_a_late_curve_and_through_the_night_after_a_failure(
    tmp_path, monkeypatch
):
    async def fetches_at(now):
        before = len(server.requests)
        await clock.go_to(now)
        return len(server.requests) > before

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    async with Publishers.small().serving() as server:
        late = server.curves[NOMINAL].pop("2023-04-11")
        settings = server.settings(daily_at=dt.time(18, 30), history_years=0, retries=0)
        plan = Plan(data_dir=tmp_path, rulebook=Rulebook([]), fetch=settings)
        clock = Steps("2023-04-11 18:00")
        with open_ledger(tmp_path) as ledger:
            task = asyncio.create_task(keep_current(ledger, plan, clock, lambda: True))
            assert not await fetches_at("2023-04-11 18:29")
            assert await fetches_at("2023-04-11 18:30")
            server.curves[NOMINAL]["2023-04-11"] = late
            assert not await fetches_at("2023-04-11 19:29")
            assert await fetches_at("2023-04-11 19:30")
            assert ledger.inputs.latest_dates()["nominal_curve"] == dt.date(2023, 4, 11)
            assert not await fetches_at("2023-04-11 21:00")

            server.faults[AUCTIONS] = [503]
            assert await fetches_at("2023-04-12 23:30")
            assert await fetches_at("2023-04-13 00:30")
            assert not await fetches_at("2023-04-13 01:30")
            task.cancel()
