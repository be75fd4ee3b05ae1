"""`import` and `fetch`: facts into the ledger."""

import datetime as dt
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.cli.options import Config, DataDir, First, date_option, ledger_of, plan_of
from publisher.cli.printing import progress_bars, say, warn

if TYPE_CHECKING:
    from publisher.ledger.importing import Added
    from publisher.ledger.store import Ledger
    from publisher.service.plan import Plan
    from publisher.sources.files import Source

FileDate = Annotated[dt.date | None, date_option("--date", "The date of files that carry none.")]


def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    date: FileDate = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Store reference data, closing prices, par curves or a sponsor's official levels.

    Each file is recognised by its content. If one file is refused, none is stored. Importing a
    file again changes nothing.
    """
    from publisher.ledger.sqlite import FILE_NAME
    from publisher.service.importing import read_sources, store_sources
    from publisher.sources.files import read_files

    plan = plan_of(config, data_dir)
    # Files that are refused must not leave a new, empty ledger behind.
    is_new = not (plan.ledger_url or os.path.exists(plan.data_dir / FILE_NAME))  # noqa: PTH110
    sources = read_files(files, date, indices=plan.rulebook.definitions) if is_new else None
    with ledger_of(plan) as ledger:
        sources = sources or read_sources(ledger, files, date, plan.rulebook)
        imported = store_sources(ledger, sources, plan.rulebook)
    for source, added in imported.files:
        _report(source, added)
    for warning in imported.warnings:
        warn(warning)


def fetch(first: First = None, data_dir: DataDir = None, config: Config = None) -> None:
    """Download and store the public reference data and curves, and name any that is overdue.

    Without --from it goes on from what is stored.
    """
    import asyncio

    from publisher.engine.schedule import new_york_date

    plan = plan_of(config, data_dir)
    with ledger_of(plan) as ledger:
        asyncio.run(download_and_report(ledger, plan, new_york_date(time.time()), first))


async def download_and_report(
    ledger: "Ledger", plan: "Plan", today: dt.date, first: dt.date | None = None
) -> None:
    from publisher.bonds.overdue import overdue
    from publisher.service.needs import needed_data_sets
    from publisher.service.refresh import download
    from publisher.sources.download.fetch import FetchError

    def warn_of_overdue(failed: set[str]) -> None:
        latest, calendar = ledger.inputs.latest_dates(), plan.rulebook.calendar
        needed = needed_data_sets(plan) - failed
        for each in overdue(latest, today, calendar, needed, plan.fetch.warn_after_days):
            warn(f"{each}.")

    try:
        with progress_bars() as progress:
            async for source, added in download(ledger, plan, today, first, progress, warn):
                _report(source, added)
    except FetchError as error:
        warn_of_overdue(error.data_sets)
        raise
    warn_of_overdue(set())


def _report(source: "Source", added: "Added") -> None:
    from publisher.service.importing import summary

    say(summary(source, added))
    for note in source.notes:
        say(f"  {note}")
