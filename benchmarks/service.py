"""The live service on a clock that other processes can read, and that skips the nights.

It imports nothing of the benchmarks or tests, so that its memory is the service's own.
"""

import asyncio
import datetime as dt
import logging
import sys
import time
from pathlib import Path

import numpy as np

from feeds.tasks import together
from publisher.bonds.calendar import epoch_s
from publisher.cli.foreground import until_stopped
from publisher.engine.schedule import new_york_date
from publisher.ledger.store import open_ledger
from publisher.service.clock import Clock
from publisher.service.run import Service, open_service
from publisher.settings import load_plan

_DAWN, _NIGHT = dt.time(7, 30), dt.time(23)


class SharedClock(Clock):
    """Its file holds the time it was last set to, and the monotonic time since which it has run.

    It never runs past the night of that day, so that a slow machine cannot miss the next one.
    """

    def __init__(self, file: Path, speed: float) -> None:
        self.speed = speed
        self._shared = np.memmap(file, np.float64, "r+").data

    @classmethod
    def create(cls, file: Path, start_s: float, speed: float) -> "SharedClock":
        np.zeros(3).tofile(file)
        clock = cls(file, speed)
        clock.stand_at(start_s)
        return clock

    @property
    def is_running(self) -> bool:
        return bool(self._shared[1])

    def now_s(self) -> float:
        set_s, started_s, night_s = self._shared
        run_s = (time.monotonic() - started_s) * self.speed if started_s else 0.0
        return min(set_s + run_s, night_s)

    def monotonic_at(self, time_s: float) -> float:
        return self._shared[1] + (time_s - self._shared[0]) / self.speed

    def start(self) -> None:
        self._shared[1] = time.monotonic()

    def stand_at(self, time_s: float) -> None:
        self._shared[1] = 0.0
        self._shared[0], self._shared[2] = time_s, epoch_s(new_york_date(time_s), _NIGHT)


async def skip_nights(service: Service, clock: SharedClock) -> None:
    trading_day, calendar = service.trading_day, service.plan.rulebook.calendar
    while True:
        while not trading_day.is_done() or trading_day.unstored:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        day = calendar.add_business_days(trading_day.day, 1)
        clock.stand_at(epoch_s(day, _DAWN))
        while trading_day.day < day or trading_day.session is None:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        clock.start()


async def serve(folder: Path, speed: float) -> None:
    plan = load_plan(folder / "bondtape.toml", folder / "data")
    clock = SharedClock(folder / "clock", speed)
    with open_ledger(plan.data_dir) as ledger:
        async with open_service(plan, clock, ledger) as service:
            print(service.page_url, flush=True)
            await together(service.run(), skip_nights(service, clock))


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    until_stopped(serve(Path(sys.argv[1]), float(sys.argv[2])))
