"""`backfill` and `export`: closes for past days, and their files."""

import datetime as dt
import time
from collections.abc import Collection
from dataclasses import replace
from functools import partial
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
from publisher.errors import BondtapeError, InputError

if TYPE_CHECKING:
    from publisher.closing.rulebook import Rulebook
    from publisher.ledger.store import Ledger
    from publisher.service.plan import Plan

FirstDay = Annotated[dt.date, date_option("--from", "The first day.")]
LastDay = Annotated[dt.date, date_option("--to", "The last day.")]


def backfill(
    first: FirstDay,
    last: LastDay,
    index: Indices = None,
    base_level: Annotated[
        list[str] | None,
        typer.Option(metavar="SYM=LEVEL", help="Start a new series at this level. Repeatable."),
    ] = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Calculate official closes from stored prices and par curves. Final closes are kept."""
    from publisher.closing import reconcile
    from publisher.closing.live import retrying
    from publisher.closing.outcome import listed, notes
    from publisher.engine.schedule import new_york_date

    check_range(first, last)
    plan, now_s, named = plan_of(config, data_dir), time.time(), upper(index)
    rulebook, last = plan.rulebook.only(named), min(last, new_york_date(now_s))
    if not rulebook.calendar.business_days(first, last):
        raise InputError(f"The bond market has not been open on any day from {first} to --to.")
    with ledger_of(plan) as ledger, progress_bars() as progress:
        rulebook = _with_base_levels(rulebook, base_level or [], ledger)
        shown = partial(progress, "Backfilling")
        outcome = retrying(partial(reconcile.backfill, ledger, rulebook, first, last, now_s, shown))
        rewrite_files(ledger, plan, outcome.dates)
        last_auction = ledger.inputs.latest_dates().get("auctions")
        newest = ledger.closes.last_before(last + dt.timedelta(1), rulebook.symbols)

    for note in notes(outcome):
        warn(note)
    until = max(outcome.dates, default=dt.date.min)
    if last_auction and (until - last_auction).days > plan.fetch.warn_after_days:
        warn(
            f"The last auction stored is of {last_auction}, so the closes up to {until} lack any "
            "securities issued since. Run `bondtape fetch` before you backfill further."
        )
    counts = ", ".join(f"{count:,} {status}" for status, count in outcome.stored.items())
    say(f"Stored closes on {len(outcome.dates):,} days: {counts}." if counts else "No new closes.")
    if outcome.evaluated:
        say(f"{outcome.evaluated:,} of them rest mostly on evaluated prices, not on quoted ones.")
    closed = {symbol for symbol, close in newest.items() if close.date >= first}
    if failed := [symbol for symbol in named if symbol in outcome.problems or symbol not in closed]:
        cause = outcome.problems.get(failed[0], "see the warnings above")
        raise BondtapeError(f"Cannot calculate {listed(failed)} from {first} to {last}: {cause}.")
    if not closed and not outcome.too_early:
        raise BondtapeError(
            f"No index has a close from {first} to {last}: import securities and either prices "
            "or par curves for those days, or run `bondtape fetch`."
        )


def export(first: FirstDay, last: LastDay, data_dir: DataDir = None, config: Config = None) -> None:
    """Write the end-of-day files of stored closes. A running service writes each day's itself."""
    from publisher.closing.end_of_day import write_day

    check_range(first, last)
    plan = plan_of(config, data_dir)
    calendar, folder = plan.rulebook.calendar, plan.end_of_day_dir
    with ledger_of(plan) as ledger:
        days = calendar.business_days(first, last)
        written = sum(write_day(ledger, calendar, folder, day) for day in days)
    say(f"Wrote the files of {written} days to {folder}.")


def rewrite_files(ledger: "Ledger", plan: "Plan", days: Collection[dt.date]) -> None:
    from publisher.closing.end_of_day import rewrite_days

    if count := rewrite_days(ledger, plan.rulebook.calendar, plan.end_of_day_dir, days):
        say(f"Rewrote the end-of-day files of {count} days in {plan.end_of_day_dir}.")


def _with_base_levels(rulebook: "Rulebook", options: list[str], ledger: "Ledger") -> "Rulebook":
    from publisher.indices.catalog import rebased

    levels = {}
    for option in options:
        symbol, _, level = option.partition("=")
        try:
            levels[symbol.strip().upper()] = float(level)
        except ValueError:
            raise InputError(f"--base-level {option!r} is not like AXTWEN=1234.5") from None
    for symbol, since in ledger.closes.first_dates(list(levels)).items():
        warn(f"--base-level is ignored for {symbol}, whose series began on {since}.")
    return replace(rulebook, definitions=rebased(rulebook.definitions, levels))
