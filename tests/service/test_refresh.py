"""The daily refresh, on a clock that the test sets."""

import asyncio
import datetime as dt

import pytest
from msgspec.structs import replace

from publisher.bonds.inputs import Inputs, Tranche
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


@pytest.fixture
async def service(tmp_path, monkeypatch):
    """The publishers, the ledger, and whether the refresh asks for anything at a time."""

    async def fetches_at(now):
        before = len(server.requests)
        await clock.go_to(now)
        return len(server.requests) > before

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    async with Publishers.small().serving() as server:
        settings = server.settings(daily_at=dt.time(18, 30), history_years=0, retries=0)
        plan = Plan(data_dir=tmp_path, rulebook=Rulebook([]), fetch=settings)
        clock = Steps("2023-04-11 09:00")
        with open_ledger(tmp_path) as ledger:
            task = asyncio.create_task(keep_current(ledger, plan, clock, lambda: True))
            yield server, ledger, fetches_at
            task.cancel()


async def test_it_asks_hourly_for_a_late_curve_and_through_the_night_after_a_failure(service):
    server, ledger, fetches_at = service
    late = server.curves[NOMINAL].pop("2023-04-11")
    assert not await fetches_at("2023-04-11 18:29")
    assert await fetches_at("2023-04-11 18:30")
    server.curves[NOMINAL]["2023-04-11"] = late
    assert not await fetches_at("2023-04-11 19:29")
    assert await fetches_at("2023-04-11 19:30")
    assert ledger.inputs.latest_dates()["nominal_curve"] == dt.date(2023, 4, 11)
    assert not await fetches_at("2023-04-11 21:00")

    server.faults[AUCTIONS] = [503]
    server.curves[NOMINAL]["2023-04-12"] = late
    assert await fetches_at("2023-04-12 23:30")
    assert await fetches_at("2023-04-13 00:30")
    assert not await fetches_at("2023-04-13 01:30")


async def test_it_asks_hourly_from_the_afternoon_for_the_result_of_the_days_auction(service):
    _, ledger, fetches_at = service
    announced = Tranche(
        cusip="91282CGV7",
        type="note",
        term="3-Year",
        origin="announcement",
        auction_date=dt.date(2023, 4, 11),
        issue_date=dt.date(2023, 4, 17),
        maturity=dt.date(2026, 4, 15),
        amount_usd=40e9,
    )
    ledger.inputs.add([("announcement", Inputs(tranches=[announced]))])
    assert not await fetches_at("2023-04-11 13:59")
    assert await fetches_at("2023-04-11 14:00")
    ledger.inputs.add([("result", Inputs(tranches=[replace(announced, origin="auction")]))])
    assert not await fetches_at("2023-04-11 15:00")


async def test_it_goes_on_asking_for_a_late_result_past_midnight_and_over_a_weekend(service):
    server, ledger, fetches_at = service
    for day in ("12", "13", "14"):
        server.curves[NOMINAL][f"2023-04-{day}"] = server.curves[NOMINAL]["2023-04-11"]
    for now in ("13 18:30", "13 23:30", "14 00:30", "14 09:30", "15 03:00"):  # sold on the 13th
        assert await fetches_at(f"2023-04-{now}")
    assert not await fetches_at("2023-04-15 03:59")
    server.tables[AUCTIONS][-1] |= {"total_accepted": "9500000000", "int_rate": "3.625"}
    assert await fetches_at("2023-04-15 04:00")
    assert ledger.inputs.latest_dates()["auctions"] == dt.date(2023, 4, 13)
    assert not await fetches_at("2023-04-15 05:00")


async def test_it_goes_on_asking_for_a_late_curve_past_midnight(service):
    server, _, fetches_at = service
    late = server.curves[NOMINAL].pop("2023-04-11")
    assert await fetches_at("2023-04-11 23:30")
    server.curves[NOMINAL]["2023-04-11"] = late
    assert await fetches_at("2023-04-12 00:30")
    assert not await fetches_at("2023-04-12 01:30")
