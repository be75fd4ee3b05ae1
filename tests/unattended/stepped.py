"""`bondtape run --fetch` with the README's settings, stepped through the hours of many days.

This runs inside the command's process. Only the clock and the addresses are replaced. Each step
waits until the service has nothing left to do, and then saves what `/metrics` answers.
"""

import asyncio
import datetime as dt
import json
import os
import re
import signal
import sys
import traceback
from contextlib import AsyncExitStack

import aiohttp

from publisher.bonds.calendar import NEW_YORK, epoch_s
from publisher.engine.schedule import ScheduleSettings, tick_times_s
from publisher.service.clock import Clock
from publisher.service.ledger_worker import LedgerWorker
from publisher.service.run import Service
from tests.support.cli import ANY_PORTS
from tests.support.needs import ROOT
from tests.support.venues import TcpVenue, Threaded
from tests.unattended.world import CALENDAR, DAY, Market, Publications

SCHEDULE = ScheduleSettings(interval_s=3600)
OTHER_STEPS = [dt.time(0), dt.time(17), dt.time(18), dt.time(18, 30), dt.time(19, 30)]
PATIENCE_S = 300


class Publishing(Threaded):
    def __init__(self, server):
        self._server, self._stack = server, AsyncExitStack()

    async def open(self):
        await self._stack.enter_async_context(self._server.serving())


class Stepper:
    def __init__(self, folder, sales, first, last):
        self._folder, self._first, self._last = folder, first, last
        self._publications, self._market = Publications(sales), Market(sales)
        self._now_s = epoch_s(first, dt.time(7))
        self._publications.advance_to(self._now_s)
        self._sleepers, self._rounds = {}, 0

    def install(self):
        self._publishing = Publishing(self._publications.server).start()
        self._feed = TcpVenue().start()
        readme = (ROOT / "examples/benchmark_feed.toml").read_text()
        readme = re.sub(r"tcp://[\d.:]+", self._feed.table()["url"], readme)
        fetch = self._publications.server.toml("history_years = 0\n")
        schedule = f"[schedule]\ninterval_s = {SCHEDULE.interval_s}\n"
        (self._folder / "bondtape.toml").write_text(f"{readme}\n{fetch}{schedule}{ANY_PORTS}")

        run, one_round = Service.run, LedgerWorker.round

        async def run_and_step(service, **options):
            self._service, self._task = service, asyncio.create_task(self._step_and_stop())
            await run(service, **options)

        async def counted_round(worker):
            await one_round(worker)
            self._rounds += 1

        Clock.now_s = lambda _: self._now_s
        Clock.sleep_until = lambda _, time_s, **__: self._sleep_until(time_s)
        Service.run, LedgerWorker.round = run_and_step, counted_round

    async def _sleep_until(self, time_s):
        await asyncio.sleep(0)
        if time_s > self._now_s:
            alarm = asyncio.get_running_loop().create_future()
            self._sleepers[asyncio.current_task()] = time_s, alarm
            await alarm

    async def _step_and_stop(self):
        try:
            await self._until(self._feed.subscribed)
            async with aiohttp.ClientSession() as self._http:
                for days in range((self._last - self._first).days + 1):
                    await self._live_through(self._first + days * DAY)
        except Exception:
            traceback.print_exc()
        os.kill(os.getpid(), signal.SIGTERM)

    async def _live_through(self, day):
        ticks_s = tick_times_s(day, SCHEDULE, CALENDAR)
        for time_s in sorted({*ticks_s, *(epoch_s(day, time) for time in OTHER_STEPS)}):
            if time_s <= self._now_s:
                continue
            for seconds_before in (10, 5) if time_s in ticks_s else ():
                await self._go_to(time_s - seconds_before)
                await self._quote(self._market.yields(day, self._now_s))
            await self._go_to(time_s)
            await self._finish_ledger_work()
            await self._scrape()

    async def _go_to(self, time_s):
        """Returns when every task that goes by the clock is waiting for a later time."""
        self._publications.advance_to(time_s)
        self._now_s = time_s
        for until_s, alarm in self._sleepers.values():
            if until_s <= time_s and not alarm.done():
                alarm.set_result(None)
        await self._until(
            lambda: all(
                task.done() or not alarm.done() for task, (_, alarm) in self._sleepers.items()
            )
        )

    async def _quote(self, yields):
        def dealt_with():
            rejections = self._service.view.rejections
            return sum(rejections.accepted.values()) + sum(rejections.counts.values())

        before = dealt_with()
        self._feed.send([{"cusip": name, "price": pct} for name, pct in yields.items()])
        await self._until(lambda: dealt_with() >= before + len(yields))

    async def _finish_ledger_work(self):
        """Returns once a whole round of the worker has changed nothing, and all is delivered."""
        ledger, generation = self._service.ledger, None
        while generation != (generation := ledger.generation()):
            await self._until(lambda: not ledger.outbox.backlog()[0])
            for _ in ("the round that may be under way", "a whole one"):
                rounds = self._rounds
                self._service.worker.wake()
                await self._until(lambda rounds=rounds: self._rounds > rounds)

    async def _scrape(self):
        async with self._http.get(f"{self._service.page_url}/metrics") as answer:
            lines = (await answer.text()).splitlines()
        time = f"{dt.datetime.fromtimestamp(self._now_s, NEW_YORK):%Y-%m-%d %H:%M}"
        samples = dict(line.rsplit(" ", 1) for line in lines if line.startswith("bondtape_"))
        with (self._folder / "scrapes.jsonl").open("a") as file:
            print(json.dumps([time, samples]), file=file)
        if time.endswith("00:00"):
            print(time, file=sys.stderr)  # the log's own times are real ones

    async def _until(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            await asyncio.sleep(0)
            while not condition():  # noqa: ASYNC110
                await asyncio.sleep(0.002)


def install(folder, sales, first, last):
    Stepper(folder, sales, first, last).install()
