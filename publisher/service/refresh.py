"""Keeping the public data current: the download, its daily schedule and the age warning."""

import asyncio
import datetime as dt
import logging
import math
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress

from publisher.bonds.calendar import epoch_s
from publisher.bonds.overdue import Overdue
from publisher.engine.schedule import new_york_date
from publisher.errors import BondtapeError, LedgerError
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.service.clock import Clock
from publisher.service.needs import overdue_data
from publisher.service.plan import Plan
from publisher.sources.download.settings import FetchSettings
from publisher.sources.files import Source

log = logging.getLogger(__name__)

_RETRY_S = 3600


async def download(
    ledger: Ledger,
    settings: FetchSettings,
    today: dt.date,
    since: dt.date | None = None,
    progress: Callable[[str, int, int | None], None] = lambda *_: None,
    warn: Callable[[str], None] = log.warning,
) -> AsyncIterator[tuple[Source, Added]]:
    """Fetch what is new, storing each part as it arrives."""
    from publisher.sources.download.fetch import fetch  # a service may never need it

    have = await asyncio.to_thread(ledger.inputs.latest_dates)
    sources = fetch(settings, since=since, have=have, today=today, progress=progress, warn=warn)
    async for source in sources:
        (added,) = await asyncio.to_thread(ledger.inputs.add, [(source.name, source.inputs)])
        yield source, added


async def keep_current(
    ledger: Ledger, plan: Plan, clock: Clock, leads: Callable[[], bool], *, at_once: bool = False
) -> None:
    """Fetch each day at `daily_at`, and then hourly until that has worked. Warn daily of old data.

    With no feed the day's closes wait for its par curve, so a late curve is asked for again too.
    """
    daily_at, calendar = plan.fetch.daily_at, plan.rulebook.calendar
    scheduled_on = warned_on = dt.date.min
    due_s = -math.inf if at_once else math.inf
    while True:
        now_s = clock.now_s()
        today, minute_s = new_york_date(now_s), now_s - now_s % 60
        if daily_at is not None and scheduled_on != today and epoch_s(today, daily_at) <= now_s:
            scheduled_on, due_s = today, now_s
        if due_s <= now_s and leads():
            due_s = minute_s + _RETRY_S
            if latest := await _refresh(ledger, plan, today):
                awaits_curve = scheduled_on == today and calendar.is_business_day(today)
                if not awaits_curve or latest.get("nominal_curve", dt.date.min) >= today:
                    due_s = math.inf
        if warned_on != today:
            with suppress(LedgerError):  # which the worker reports
                latest = await asyncio.to_thread(ledger.inputs.latest_dates)
                _warn_of(overdue_data(plan, latest, today), is_scheduled=daily_at is not None)
                warned_on = today
        await clock.sleep_until(minute_s + 60, unless_before_s=minute_s)


async def _refresh(ledger: Ledger, plan: Plan, today: dt.date) -> dict[str, dt.date] | None:
    """How far each data set now reaches, or None after a failure."""
    new = 0
    try:
        async for source, added in download(ledger, plan.fetch, today):
            new += added.new
            for note in source.notes if added.new or added.changed else ():
                log.info("%s: %s", source.name, note)
        log.info("Fetched reference data: %d new records.", new)
        return await asyncio.to_thread(ledger.inputs.latest_dates)
    except BondtapeError as error:
        log.error("Reference data was not refreshed: %s", error)
        return None


def _warn_of(overdue: Sequence[Overdue], *, is_scheduled: bool) -> None:
    causes = [
        f"the last auction stored is {each.latest or 'none'}, so new issues and the 30-year roll "
        "may be missing"
        if each.data_set == "auctions"
        else str(each)
        for each in overdue
    ]
    advice = (
        "`bondtape fetch` shows whether a download fails or its publisher has stopped."
        if is_scheduled
        else "Run `bondtape fetch`, or start the service with `--fetch`."
    )
    if causes:
        log.warning("The reference data is old: %s. %s", "; ".join(causes), advice)
