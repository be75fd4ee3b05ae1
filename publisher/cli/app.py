"""The `bondtape` command: its subcommands, its log, and how an error reaches the user."""

import io
import logging
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from publisher.cli import (
    analytics,
    corrections,
    doctor,
    history,
    inputs,
    ledger_commands,
    reports,
    tape_commands,
)
from publisher.cli.options import CONFIG_VARIABLE, DATA_DIR_VARIABLE, Config, DataDir
from publisher.errors import BondtapeError
from publisher.output import printable_lines

app = typer.Typer(
    help="Real-time U.S. Treasury indices and their closes on an MQTT consolidated tape.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(tape_commands.demo)
app.command("import")(inputs.import_files)
app.command()(inputs.fetch)
app.command()(history.backfill)
app.command()(tape_commands.run)
app.command()(tape_commands.replay)
app.command()(reports.closes)
app.command()(reports.constituents)
app.command()(analytics.explain)
app.command()(analytics.returns)
app.command()(analytics.risk)
app.command()(analytics.compare)
app.command()(analytics.scenario)
app.command()(analytics.rebalance)
app.command()(analytics.curve)
app.command()(analytics.prices)
app.command()(history.export)
app.command()(corrections.release)
app.command()(corrections.restate)
app.command()(corrections.withdraw)
app.command()(corrections.verify)
app.command()(ledger_commands.keygen)
app.command()(ledger_commands.migrate)
app.command()(ledger_commands.copy_ledger)
app.command()(doctor.doctor)
app.command()(reports.indices)
app.command()(tape_commands.watch)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bondtape {version('bondtape')}")
        raise typer.Exit


@app.callback()
def _before_command(
    data_dir: DataDir = None,
    config: Config = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    # Given before the command, these two reach it as its defaults.
    for variable, path in ((DATA_DIR_VARIABLE, data_dir), (CONFIG_VARIABLE, config)):
        if path:
            os.environ[variable] = str(path)


class _Lines(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable_lines(super().formatMessage(record))


class _ToStandardError(logging.Handler):
    """Looks the stream up each time, so that a live display can keep the log above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a full disk or a closed pipe must not stop the tape
            print(self.format(record), file=sys.stderr, flush=True)


def run() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    handler = _ToStandardError()
    handler.setFormatter(_Lines("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in ("publisher", "feeds"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        app(prog_name="bondtape")
    except BondtapeError as error:
        sys.exit(f"Error: {printable_lines(str(error))}")
