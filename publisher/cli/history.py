"""`backfill` and `export`: closes for past days, and their files."""

import datetime as dt
import signal
import time
from collections.abc import Collection
from functools import cache, partial
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.cli.options import (
    Config,
    DataDir,
    Indices,
    check_range,
    date_option,
    ledger_of,
    plan_of,
    upper,
)
from publisher.cli.printing import progress_bars, say, warn
from publisher.errors import BondtapeError, InputError, LedgerError

if TYPE_CHECKING:
    from publisher.closing.outcome import Outcome
    from publisher.engine.funds import Fund
    from publisher.ledger.store import Ledger
    from publisher.service.plan import Plan

FirstDay = Annotated[dt.date, date_option("--from", "The first day.")]
LastDay = Annotated[dt.date, date_option("--to", "The last day.")]


def backfill(
    first: Annotated[
        dt.date | None,
        date_option("--from", "The first day. [default: each series' end, or the first month-end]"),
    ] = None,
    last: Annotated[
        dt.date | None, date_option("--to", "The last day. [default: the latest with data]")
    ] = None,
    index: Indices = None,
    base_level: Annotated[
        list[str] | None,
        typer.Option(metavar="SYM=LEVEL", help="Start a new series at this level. Repeatable."),
    ] = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Calculate closes from stored prices and par curves. Final closes are kept."""
    from publisher.analytics.official import closing_doubts
    from publisher.closing import history
    from publisher.closing.outcome import Outcome, grouped
    from publisher.service.funds import check_funds, stopped, tied

    check_range(first, last)
    plan, outcome, warn_once = plan_of(config, data_dir), Outcome(), cache(warn)

    def funds(first: dt.date, last: dt.date) -> "list[Fund]":
        if index or not plan.funds:
            return []
        checks = check_funds(ledger, plan.rulebook.calendar, plan.funds, first, last)
        for line in grouped(stopped(checks)):
            warn_once(line)
        return tied(checks)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ledger_of(plan) as ledger, progress_bars() as progress:
            done = history.backfill(
                ledger,
                plan.rulebook,
                first,
                last,
                now_s=time.time(),
                symbols=upper(index),
                base_levels=_base_levels(base_level or []),
                funds=funds,
                end_of_day_dir=plan.end_of_day_dir,
                progress=partial(progress, "Backfilling"),
                outcome=outcome,
            )
            last_auction = ledger.inputs.latest_dates().get("auctions")
            doubts = list(closing_doubts(ledger, outcome.dates))
    except (KeyboardInterrupt, LedgerError):
        say(f"Stopped early. {_stored(outcome)} Run it again to go on.")
        raise

    for warning in (*done.warnings, *doubts):
        warn(warning)
    until = max(outcome.dates, default=dt.date.min)
    if last_auction and (until - last_auction).days > plan.fetch.warn_after_days:
        warn(
            f"The last auction stored is of {last_auction}, so the closes up to {until} lack any "
            "securities issued since. Run `bondtape fetch` before you backfill further."
        )
    say(_stored(outcome))
    if outcome.evaluated:
        say(f"{outcome.evaluated:,} of them rest mostly on evaluated prices, not on quoted ones.")
    _say_rewritten(done.rewritten_days, plan)
    if done.failure:
        raise BondtapeError(done.failure)


def export(first: FirstDay, last: LastDay, data_dir: DataDir = None, config: Config = None) -> None:
    """Write the end-of-day files of stored closes. A running service writes each day's itself."""
    from publisher.closing.end_of_day import write_day

    check_range(first, last)
    plan = plan_of(config, data_dir)
    calendar, folder = plan.rulebook.calendar, plan.end_of_day_dir
    with ledger_of(plan, read_only=True, signs=True) as ledger:
        days = calendar.business_days(first, last)
        written = sum(write_day(ledger, calendar, folder, day) for day in days)
    say(f"Wrote the files of {written} days to {folder}.")


def rewrite_files(ledger: "Ledger", plan: "Plan", days: Collection[dt.date]) -> None:
    from publisher.closing.end_of_day import rewrite_days

    _say_rewritten(rewrite_days(ledger, plan.rulebook.calendar, plan.end_of_day_dir, days), plan)


def _say_rewritten(days: int, plan: "Plan") -> None:
    if days:
        say(f"Rewrote the end-of-day files of {days} days in {plan.end_of_day_dir}.")


def _stored(outcome: "Outcome") -> str:
    if not outcome.dates:
        return "No new closes."
    counts = ", ".join(f"{count:,} {status}" for status, count in outcome.stored.items())
    days, last = len(outcome.dates), max(outcome.dates)
    return f"Stored closes on {days:,} day{'s' * (days != 1)}: {counts}. The last is of {last}."


def _base_levels(options: list[str]) -> dict[str, float]:
    levels = {}
    for option in options:
        symbol, _, level = option.partition("=")
        try:
            levels[symbol.strip().upper()] = float(level)
        except ValueError:
            raise InputError(f"--base-level {option!r} is not like AXTWEN=1234.5") from None
    return levels
