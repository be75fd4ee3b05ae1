"""Keeping the public data current: the download, its daily schedule and the age warning."""

import asyncio
import datetime as dt
import logging
import math
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import aclosing, suppress

from publisher.bonds.calendar import epoch_s
from publisher.bonds.inputs import Tranche
from publisher.bonds.overdue import Overdue
from publisher.bonds.reference import Reference
from publisher.closing.corrections.implausible import implausible
from publisher.closing.live import CATCH_UP_DAYS
from publisher.closing.review.auctions_due import missing_at_close
from publisher.closing.rulebook import Rulebook
from publisher.engine.schedule import new_york_date
from publisher.errors import BondtapeError, LedgerError
from publisher.ledger.importing import Added
from publisher.ledger.store import Ledger
from publisher.service.clock import Clock
from publisher.service.importing import with_redated_buybacks
from publisher.service.needs import needed_data_sets, overdue_data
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
    if "auctions" in have:  # however late a result is, its auction is asked for again
        announced = _announced(await asyncio.to_thread(_reference, ledger, plan, today))
        have["auctions"] = min([have["auctions"], *map(_auction_day, announced)])
    sources = fetch(
        plan.fetch,
        since=since,
        have=have,
        stored_days=await asyncio.to_thread(ledger.inputs.stored_days),
        today=today,
        progress=progress,
        warn=warn,
    )
    async with aclosing(sources):
        async for source in sources:
            added = await asyncio.to_thread(_store, ledger, source)
            yield source, added
            doubts = await asyncio.to_thread(_doubts, ledger, plan.rulebook, source.name, added)
            for doubt in doubts:
                warn(doubt)


def _reference(ledger: Ledger, plan: Plan, today: dt.date) -> Reference:
    return Reference(ledger.inputs.reference(today, today)[0], plan.rulebook.calendar)


def _announced(reference: Reference) -> list[Tranche]:
    """The sales that are announced and have no result yet."""
    return [sale for sale in reference.tranches if sale.origin == "announcement"]


def _auction_day(sale: Tranche) -> dt.date:
    return sale.auction_date or sale.issue_date


def _store(ledger: Ledger, source: Source) -> Added:
    (added,) = ledger.inputs.add([(source.name, with_redated_buybacks(ledger, source).inputs)])
    return added


def _doubts(ledger: Ledger, rulebook: Rulebook, name: str, added: Added) -> list[str]:
    doubts = [
        f"Check {name}: {finding}. If it is wrong, import the right value over it."
        for finding in implausible(ledger, rulebook, added)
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
    """Fetch each day at `daily_at`, and hourly after a failure or while a close waits for data.

    Also warns once a day of data that is old.
    """
    daily_at = plan.fetch.daily_at
    scheduled_on = looked_on = warned_on = dt.date.min
    is_owed = at_once
    fetched_s: float | None = -math.inf  # None once nothing more is awaited
    while True:
        now_s = clock.now_s()
        today, minute_s = new_york_date(now_s), now_s - now_s % 60
        is_evening = daily_at is not None and epoch_s(today, daily_at) <= now_s
        is_afternoon = epoch_s(today, _AFTER_AUCTIONS) <= now_s
        is_due = is_evening and scheduled_on != today
        may_be_awaited = (is_afternoon and looked_on != today) or (
            fetched_s is not None and abs(now_s - fetched_s) >= _RETRY_S  # or the clock went back
        )
        if (is_due or may_be_awaited) and leads():
            scheduled_on = today if is_evening else scheduled_on
            looked_on = today if is_afternoon else looked_on
            fetched_s = None
            if is_due or is_owed or await asyncio.to_thread(_is_awaited, ledger, plan, now_s):
                is_owed, fetched_s = not await _refresh(ledger, plan, today), minute_s
        if warned_on != today:
            with suppress(LedgerError):  # which the worker reports
                latest = await asyncio.to_thread(ledger.inputs.latest_dates)
                _warn_of(overdue_data(plan, latest, today), is_scheduled=daily_at is not None)
                warned_on = today
        await clock.sleep_until(minute_s + 60, unless_before_s=minute_s)


def _is_awaited(ledger: Ledger, plan: Plan, now_s: float) -> bool:
    """Whether data that closes wait for should have been published by now, and is not stored."""
    if (daily_at := plan.fetch.daily_at) is None:
        return False
    calendar, today = plan.rulebook.calendar, new_york_date(now_s)

    def last_day_past(time: dt.time) -> dt.date:
        is_past = calendar.is_business_day(today) and epoch_s(today, time) <= now_s
        return today if is_past else calendar.add_business_days(today, -1)

    evening, afternoon = last_day_past(daily_at), last_day_past(_AFTER_AUCTIONS)
    try:
        latest, waiting = ledger.inputs.latest_dates(), ledger.closes.preliminary()
        reference = _reference(ledger, plan, today)
    except LedgerError:  # which the worker reports
        return True
    curves = {"nominal_curve"} | ({"real_curve"} & needed_data_sets(plan))
    symbols, oldest = set(plan.rulebook.symbols), today - dt.timedelta(CATCH_UP_DAYS)
    return (
        any(latest.get(curve, evening) < evening for curve in curves)
        or any(close.symbol in symbols and oldest <= close.date <= evening for close in waiting)
        or any(
            sale.type in ("note", "bond") and oldest <= _auction_day(sale) <= afternoon
            for sale in _announced(reference)
        )
        or any(missing_at_close(reference, index, afternoon) for index in plan.rulebook.definitions)
    )


async def _refresh(ledger: Ledger, plan: Plan, today: dt.date) -> bool:
    """Whether every data set was fetched."""
    new = 0
    try:
        async for source, added in download(ledger, plan, today):
            new += added.new
            for note in source.notes if added.new or added.changed else ():
                log.info("%s: %s", source.name, note)
        log.info("Fetched reference data: %d new records.", new)
        return True
    except BondtapeError as error:
        log.error("Reference data was not refreshed: %s", error)
        return False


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
