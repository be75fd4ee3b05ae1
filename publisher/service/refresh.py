"""Keeping the reference data current: the download, its daily schedule and the age warning."""

import asyncio
import datetime as dt
import logging
import math
from collections.abc import AsyncIterator, Callable
from contextlib import suppress

from publisher.bonds.calendar import epoch_s
from publisher.engine.schedule import new_york_date
from publisher.errors import BondtapeError, LedgerError
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.service.clock import Clock
from publisher.sources.download.fetch import FetchSettings, fetch
from publisher.sources.files import Source

log = logging.getLogger(__name__)

_RETRY_S = 3600


async def download(
    ledger: Ledger,
    settings: FetchSettings,
    today: dt.date,
    since: dt.date | None = None,
    progress: Callable[[str, int, int | None], None] = lambda *_: None,
) -> AsyncIterator[tuple[Source, Added]]:
    """Fetch what is new, storing each part as it arrives."""
    have = await asyncio.to_thread(ledger.inputs.latest_dates)
    async for source in fetch(settings, since=since, have=have, today=today, progress=progress):
        (added,) = await asyncio.to_thread(ledger.inputs.add, [(source.name, source.inputs)])
        yield source, added


async def keep_current(
    ledger: Ledger, settings: FetchSettings, clock: Clock, leads: Callable[[], bool]
) -> None:
    """Fetch each day at `daily_at`, and hourly after a failure. Warn daily of old data."""
    fetched_on = warned_on = dt.date.min
    tried_s = -math.inf
    while True:
        now_s = clock.now_s()
        today = new_york_date(now_s)
        is_due = settings.daily_at is not None and epoch_s(today, settings.daily_at) <= now_s
        if is_due and fetched_on != today and abs(now_s - tried_s) >= _RETRY_S and leads():
            try:
                news = [added async for _, added in download(ledger, settings, today)]
            except BondtapeError as error:
                log.error("Reference data was not refreshed: %s", error)
                tried_s = now_s
            else:
                log.info("Fetched reference data: %d new records.", sum(a.new for a in news))
                fetched_on = today
        if warned_on != today:
            with suppress(LedgerError):  # which the worker reports
                _warn_if_old(await asyncio.to_thread(ledger.inputs.latest_dates), today, settings)
                warned_on = today
        minute_s = now_s - now_s % 60
        await clock.sleep_until(minute_s + 60, unless_before_s=minute_s)


def _warn_if_old(latest: dict[str, dt.date], today: dt.date, settings: FetchSettings) -> None:
    last_auction = latest.get("auctions")
    if last_auction is None or (today - last_auction).days > settings.warn_after_days:
        log.warning(
            "The reference data is old: the last auction stored is %s, so new issues and the "
            "30-year roll may be missing. Run `bondtape fetch`, or set `[fetch] daily_at`.",
            last_auction or "none",
        )
