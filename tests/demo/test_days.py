"""The demo, left running for days of its clock."""

import asyncio
import datetime as dt
from types import SimpleNamespace

from publisher.bonds.calendar import epoch_s
from publisher.bonds.overdue import overdue
from publisher.demo.run import skip_nights
from publisher.engine.schedule import new_york_date
from publisher.ledger.store import open_ledger
from publisher.service.clock import RehearsalClock
from publisher.settings import load_plan
from tests.support.brokers import eventually


class IdleDay:
    """A trading day that follows the clock and never has work left."""

    session, unstored = object(), ()

    def __init__(self, clock):
        self._clock = clock

    @property
    def day(self):
        return new_york_date(self._clock.now_s())

    def is_done(self):
        return True


async def test_each_evenings_curves_are_posted_so_that_they_never_fall_overdue(tmp_path):
    plan, later = load_plan(None, tmp_path), dt.date(2025, 3, 11)
    clock = RehearsalClock(epoch_s(dt.date(2025, 3, 6), dt.time(16)), 300_000)
    with open_ledger(tmp_path) as ledger:
        service = SimpleNamespace(plan=plan, ledger=ledger, trading_day=IdleDay(clock))
        clock.start()
        nights = asyncio.create_task(skip_nights(service, clock))
        await eventually(lambda: ledger.inputs.curves(later, dt.date.max), "the next week's curves")
        nights.cancel()
        await asyncio.wait([nights])
        latest, needed = ledger.inputs.latest_dates(), ("nominal_curve", "real_curve")
    assert overdue(latest, later + dt.timedelta(1), plan.rulebook.calendar, needed) == []
