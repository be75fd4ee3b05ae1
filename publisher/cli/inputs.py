"""`import` and `fetch`: facts into the ledger."""

import datetime as dt
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.cli.options import Config, DataDir, First, date_option, ledger_of, plan_of
from publisher.cli.printing import progress_bars, say, warn

if TYPE_CHECKING:
    from publisher.ledger.importing import Added
    from publisher.ledger.store import Ledger
    from publisher.sources.files import Source

FileDate = Annotated[dt.date | None, date_option("--date", "The date of files that carry none.")]


def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...")],
    date: FileDate = None,
    data_dir: DataDir = None,
    config: Config = None,
) -> None:
    """Store reference data, closing prices or par curves. Each file is recognised by its content.

    If one file is refused, none is stored. Importing a file again changes nothing.
    """
    from publisher.service import importing

    with ledger_of(plan_of(config, data_dir)) as ledger:
        imported = importing.import_files(ledger, files, date)
    for source, added in imported.files:
        _report(source, added)
    for warning in imported.warnings:
        warn(warning)


def fetch(first: First = None, data_dir: DataDir = None, config: Config = None) -> None:
    """Download and store Treasury's and the New York Fed's reference data and par curves.

    Without --from it goes on from what is stored.
    """
    import asyncio

    from publisher.engine.schedule import new_york_date
    from publisher.service.refresh import download

    plan, today = plan_of(config, data_dir), new_york_date(time.time())

    async def download_all(ledger: "Ledger") -> None:
        with progress_bars() as progress:
            async for source, added in download(ledger, plan.fetch, today, first, progress):
                _report(source, added)

    with ledger_of(plan) as ledger:
        asyncio.run(download_all(ledger))


def warn_of_unknown_cusips(ledger: "Ledger", source: "Source") -> None:
    from publisher.service.importing import unknown_cusips

    for warning in unknown_cusips(ledger, [source]):
        warn(warning)


def _report(source: "Source", added: "Added") -> None:
    from publisher.service.importing import summary

    say(summary(source, added))
    for note in source.notes:
        say(f"  {note}")
