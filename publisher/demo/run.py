"""The demo: the real service, on a simulated market and a clock that skips the nights."""

import asyncio
import datetime as dt
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace as replace_fields

from feeds.decode import Quote
from feeds.link import Link
from feeds.settings import FeedSettings
from publisher.bonds.calendar import Calendar, epoch_s
from publisher.bonds.inputs import Inputs
from publisher.closing import reports
from publisher.closing.job import Job
from publisher.closing.run import run
from publisher.demo.issuance import published_curves, simulated_inputs
from publisher.demo.market import SimulatedMarket
from publisher.engine.schedule import new_york_date
from publisher.ledger.store import Ledger
from publisher.service.clock import RehearsalClock
from publisher.service.funds import FundSettings
from publisher.service.plan import Plan
from publisher.sources.download.settings import FetchSettings

if TYPE_CHECKING:
    from publisher.service.run import Service

HEADLINES = ("AXTWEN", "S30Y", "ICE-CORE", "ICE-TIPS", "NQUSTAG", "RYAN-1-30")
FUND = "SIM-LONG"

_START = dt.time(14, 45, 1)  # just after a tick, so that quotes come before the next
_SOURCE = "the simulated market"
_HISTORY = dt.timedelta(days=60)
_QUOTES_A_TICK = 2
_QUOTED_SHARE = 0.25


class SimulatedFeed(FeedSettings, frozen=True, kw_only=True):
    """The simulated market as a feed, so that its quotes pass the same checks as real ones."""

    market: Any
    every_s: float

    async def run(self, link: Link) -> None:
        link.connected()
        while True:
            if link.context.cusips():
                quotes = self.market.quotes(link.context.now_s())
                for quote in map(Quote, quotes.cusip, quotes.time_s, quotes.bid, quotes.ask):
                    link.add(quote)
            await asyncio.sleep(self.every_s)


def prepare(
    plan: Plan, folder: Path, ledger: Ledger, start_s: float | None, speed: float
) -> tuple[Plan, RehearsalClock]:
    """Fill an empty ledger with a market and its past closes, and plan a run on it."""
    rulebook = plan.rulebook
    rulebook = replace(rulebook, closes=replace_fields(rulebook.closes, folder=None))
    calendar = rulebook.calendar
    start_s = start_s or epoch_s(_full_day(new_york_date(time.time()), calendar), _START)
    day = new_york_date(start_s)
    first, last = calendar.on_or_after(day - _HISTORY), calendar.add_business_days(day, -1)

    inputs = simulated_inputs(first, last, calendar)
    ledger.inputs.add([(_SOURCE, inputs)])
    run(ledger, rulebook, Job(first=first, last=last, mode="demo", now_s=start_s))
    feed = SimulatedFeed(
        type="simulated",
        name="simulated",
        priority=0,
        market=SimulatedMarket(inputs, calendar, quoted_share=_QUOTED_SHARE),
        every_s=max(rulebook.schedule.interval_s / speed / _QUOTES_A_TICK, 0.005),
    )
    funds = [_long_bond_fund(ledger, calendar, folder)] if "AXTWEN" in rulebook.symbols else []
    demo = replace(
        plan,
        mode="demo",
        data_dir=folder,
        ledger_url=None,
        rulebook=rulebook,
        feeds=[feed],
        funds=funds,
        fetch=FetchSettings(),
        capture_dir=None,
    )
    return demo, RehearsalClock(start_s, speed)


async def skip_nights(service: "Service", clock: RehearsalClock) -> None:
    """Once a day's ticks and finals are out, post its curves and move on to the next open."""
    trading_day, rulebook = service.trading_day, service.plan.rulebook
    while True:
        if events := rulebook.events(trading_day.day):
            await clock.sleep_until(events[-1].time_s)
        while not trading_day.is_done() or trading_day.unstored:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        if events:
            evening = Inputs(curves=published_curves(trading_day.day, rulebook.calendar))
            await asyncio.to_thread(service.ledger.inputs.add, [(_SOURCE, evening)])
        day = rulebook.calendar.add_business_days(trading_day.day, 1)
        clock.jump_to(max(clock.now_s(), epoch_s(day, dt.time())))
        while trading_day.day < day or trading_day.session is None:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        open_s = epoch_s(trading_day.day, rulebook.schedule.first_tick)
        clock.jump_to(max(clock.now_s(), open_s - clock.speed / 2))


def _full_day(day: dt.date, calendar: Calendar) -> dt.date:
    """The latest business day, up to `day`, on which no market closes early."""
    while not calendar.is_business_day(day) or calendar.bond_close(day) or calendar.nyse_close(day):
        day -= dt.timedelta(1)
    return day


def _long_bond_fund(ledger: Ledger, calendar: Calendar, folder: Path) -> FundSettings:
    """A fund that holds a thousandth of AXTWEN's basket, at about $100 a share."""
    basket = reports.constituents(ledger, calendar, "AXTWEN", None)
    file = folder / "holdings.csv"
    file.write_text(
        "cusip,par\n" + "".join(f"{row.cusip},{row.par / 1000:.0f}\n" for row in basket.values)
    )
    value_usd = sum(row.market_value or 0 for row in basket.values) / 1000
    return FundSettings(
        symbol=FUND,
        holdings=str(file),
        shares_outstanding=value_usd // 100,
        as_of=basket.date,
        max_age_days=3660,
    )
