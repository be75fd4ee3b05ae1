"""Keeping the public data current: the download, its daily schedule and the age warning."""

import asyncio
import datetime as dt
import logging
import math
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress

from publisher.bonds.calendar import epoch_s
from publisher.bonds.overdue import Overdue
from publisher.closing.corrections.implausible import implausible
from publisher.closing.rulebook import Rulebook
from publisher.engine.schedule import new_york_date
from publisher.errors import BondtapeError, LedgerError
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.service.clock import Clock
from publisher.service.importing import with_redated_buybacks
from publisher.service.needs import overdue_data
from publisher.service.plan import Plan
from publisher.sources.files import Source

log = logging.getLogger(__name__)

_RETRY_S = 3600
_AFTER_AUCTIONS = dt.time(14)


async def download(
    ledger: Ledger,
    plan: Plan,
    today: dt.date,
    since: dt.date | None = None,
    progress: Callable[[str, int, int | None], None] = lambda *_: None,
    warn: Callable[[str], None] = log.warning,
) -> AsyncIterator[tuple[Source, Added]]:
    """Fetch what is new, storing each part as it arrives."""
    from publisher.sources.download.fetch import fetch  # a service may never need it

    have = await asyncio.to_thread(ledger.inputs.latest_dates)
    sources = fetch(plan.fetch, since=since, have=have, today=today, progress=progress, warn=warn)
    async for source in sources:
        added = await asyncio.to_thread(_store, ledger, source)
        yield source, added
        for doubt in await asyncio.to_thread(_doubts, ledger, plan.rulebook, source.name, added):
            warn(doubt)


def _store(ledger: Ledger, source: Source) -> Added:
    (added,) = ledger.inputs.add([(source.name, with_redated_buybacks(ledger, source).inputs)])
    return added


def _doubts(ledger: Ledger, rulebook: Rulebook, name: str, added: Added) -> list[str]:
    doubts = [
        f"Check {name}: {finding}. If it is wrong, import the right value over it."
        for finding in implausible(ledger.inputs, added, rulebook.closes.max_move)
    ]
    if late := _auctions_missed(ledger, rulebook, added):
        doubts.append(
            f"Final closes were struck without the results of {len(late):,} auctions, from "
            f"{min(late)} on, and stand as they are. To correct any that they change, run "
            f"`bondtape restate --from {min(late)} --reason TEXT`."
        )
    return doubts


def _auctions_missed(ledger: Ledger, rulebook: Rulebook, added: Added) -> list[dt.date]:
    """A result comes on the evening of its auction, after that day's closes, or else too late."""
    known = {(t.cusip, t.issue_date) for t in added.replaced.tranches if t.origin == "auction"}
    dates = [
        sale.auction_date
        for sale in added.stored.tranches
        if sale.origin == "auction"
        and sale.auction_date
        and (sale.cusip, sale.issue_date) not in known
    ]
    finals = ledger.closes.last_before(None, rulebook.symbols, only_final=True) if dates else {}
    if not finals:
        return []
    first = min(ledger.closes.first_dates(rulebook.symbols).values())
    last = rulebook.calendar.add_business_days(max(close.date for close in finals.values()), -1)
    return [date for date in dates if first <= date < last]


async def keep_current(
    ledger: Ledger, plan: Plan, clock: Clock, leads: Callable[[], bool], *, at_once: bool = False
) -> None:
    """Fetch each day at `daily_at`, and then hourly until that has worked. Warn daily of old data.

    With no feed the day's closes wait for its par curve, so a late curve is asked for again too.
    Some wait for the day's auction of a note or bond, so its result is sought before they are due.
    """
    daily_at, calendar = plan.fetch.daily_at, plan.rulebook.calendar
    scheduled_on = looked_on = warned_on = dt.date.min
    due_s = -math.inf if at_once else math.inf
    while True:
        now_s = clock.now_s()
        today, minute_s = new_york_date(now_s), now_s - now_s % 60
        if daily_at is not None and scheduled_on != today and epoch_s(today, daily_at) <= now_s:
            scheduled_on, due_s = today, now_s
        if daily_at is not None and looked_on != today and epoch_s(today, _AFTER_AUCTIONS) <= now_s:
            looked_on = today
            due_s = now_s if await _awaits_auction(ledger, today) else due_s
        if due_s <= now_s and leads():
            due_s = minute_s + _RETRY_S
            if latest := await _refresh(ledger, plan, today):
                awaits_curve = scheduled_on == today and calendar.is_business_day(today)
                awaits_curve &= latest.get("nominal_curve", dt.date.min) < today
                if not (
                    awaits_curve or (looked_on == today and await _awaits_auction(ledger, today))
                ):
                    due_s = math.inf
        if warned_on != today:
            with suppress(LedgerError):  # which the worker reports
                latest = await asyncio.to_thread(ledger.inputs.latest_dates)
                _warn_of(overdue_data(plan, latest, today), is_scheduled=daily_at is not None)
                warned_on = today
        await clock.sleep_until(minute_s + 60, unless_before_s=minute_s)


async def _awaits_auction(ledger: Ledger, today: dt.date) -> bool:
    """Whether a note or bond is sold today, and its result is not stored."""
    try:
        inputs, _ = await asyncio.to_thread(ledger.inputs.reference, today, today)
    except LedgerError:  # which the worker reports
        return False
    return any(
        (sale.origin, sale.auction_date) == ("announcement", today)
        and sale.type in ("note", "bond")
        for sale in inputs.tranches
    )


async def _refresh(ledger: Ledger, plan: Plan, today: dt.date) -> dict[str, dt.date] | None:
    """How far each data set now reaches, or None after a failure."""
    new = 0
    try:
        async for source, added in download(ledger, plan, today):
            new += added.new
            for note in source.notes if added.new or added.changed else ():
                log.info("%s: %s", source.name, note)
        log.info("Fetched reference data: %d new records.", new)
        return await asyncio.to_thread(ledger.inputs.latest_dates)
    except BondtapeError as error:
        log.error("Reference data was not refreshed: %s", error)
        return None


def _warn_of(overdue: Sequence[Overdue], *, is_scheduled: bool) -> None:
    advice = (
        "`bondtape fetch` shows whether a download fails or its publisher has stopped."
        if is_scheduled
        else "Run `bondtape fetch`, or start the service with `--fetch`."
    )
    for late in overdue:
        if late.data_set == "auctions":
            log.warning(
                "The reference data is old: the last auction stored is %s, so new issues and the "
                "30-year roll may be missing. %s",
                late.latest or "none",
                advice,
            )
    if others := [str(late) for late in overdue if late.data_set != "auctions"]:
        log.warning("Missing or old: %s. %s", "; ".join(others), advice)
