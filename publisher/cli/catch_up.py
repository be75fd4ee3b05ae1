"""What `run --fetch` does before it serves: download the public data and fill in the history."""

import asyncio
import datetime as dt
import threading
from dataclasses import replace
from typing import NamedTuple

from publisher.cli.inputs import download_and_report
from publisher.cli.options import ledger_of
from publisher.cli.printing import progress_bars, say, warn
from publisher.closing.history import Backfill, backfill
from publisher.closing.outcome import listed
from publisher.engine.schedule import new_york_date
from publisher.errors import BondtapeError
from publisher.ledger.store import Ledger
from publisher.service.leadership import idle_timeout_s
from publisher.service.needs import data_sets_of, overdue_data
from publisher.service.plan import Plan
from publisher.sources.download.fetch import FetchError


class CaughtUp(NamedTuple):
    plan: Plan
    """Without any new index whose data could not be fetched."""
    has_fetched: bool


class _StoppedError(Exception):
    pass


async def catch_up(plan: Plan, ledger: Ledger, now_s: float) -> CaughtUp:
    """A service that was only just running has ticks to send, so it waits for a download only if
    an index that is behind would otherwise be filled in without its data.
    """
    _refuse_second_service(plan)
    rulebook, today = plan.rulebook, new_york_date(now_s)
    yesterday = rulebook.calendar.add_business_days(today, -1)
    newest = ledger.closes.last_before(None, rulebook.symbols)
    behind = [s for s in rulebook.symbols if s not in newest or newest[s].date < yesterday]
    has_fetched = False
    late = {each.data_set for each in overdue_data(plan, ledger.inputs.latest_dates(), today)}
    if len(behind) == len(rulebook.symbols) or _needing(plan, late).intersection(behind):
        try:
            await download_and_report(ledger, plan, today)
            has_fetched = True
        except FetchError as error:
            # A final close on half its data would be wrong for good.
            lacking = _needing(plan, error.data_sets)
            behind = [symbol for symbol in behind if symbol not in lacking]
            plan = _without(plan, lacking - newest.keys(), error)
    try:
        if behind:
            await _fill_in(plan, ledger, behind, yesterday, now_s)
    except BondtapeError as error:
        if not newest:
            raise
        warn(f"The history was not filled in: {error}")
    return CaughtUp(plan, has_fetched)


def _needing(plan: Plan, data_sets: set[str]) -> set[str]:
    return {index.symbol for index in plan.rulebook.definitions if data_sets_of(index) & data_sets}


def _refuse_second_service(plan: Plan) -> None:
    """Now, and not after the download. A ledger that has had a lease writes only while it leads."""
    with ledger_of(plan) as ledger:
        ledger.lease(idle_timeout_s(plan.rulebook.schedule.interval_s)).release()


def _without(plan: Plan, unstarted: set[str], error: FetchError) -> Plan:
    """A series that began today could never be given its history."""
    others = [symbol for symbol in plan.rulebook.symbols if symbol not in unstarted]
    if not others:
        raise error
    warn(str(error))
    if unstarted:
        warn(f"Leaving out {listed(unstarted)} for want of that data, until the next start.")
    return replace(plan, rulebook=plan.rulebook.only(others))


async def _fill_in(
    plan: Plan, ledger: Ledger, symbols: list[str], last: dt.date, now_s: float
) -> None:
    """Today's closes are the service's, which may have quotes for them in its checkpoint."""
    stopping = threading.Event()

    def work() -> Backfill | None:
        with progress_bars(in_logs=True) as show:

            def progress(done: int, total: int) -> None:
                if stopping.is_set():
                    raise _StoppedError
                show("Backfilling", done, total)

            try:
                return backfill(
                    ledger,
                    plan.rulebook.only(symbols),
                    last=last,
                    now_s=now_s,
                    end_of_day_dir=plan.end_of_day_dir,
                    progress=progress,
                )
            except _StoppedError:
                warn("Stopped. The closes stored so far are kept, and the next start goes on.")
                return None

    try:
        done = await asyncio.to_thread(work)
    finally:
        stopping.set()
    if done:
        for warning in filter(None, [*done.warnings, done.failure]):
            warn(warning)
        if days := done.outcome.dates:
            say(f"Stored {done.outcome.stored.total():,} closes from {min(days)} to {max(days)}.")
