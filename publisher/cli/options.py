"""Options that several commands share, and what they open.

Commands import the engine only when they run, so that `--help` and a mistyped option are quick.
"""

import datetime as dt
import re
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.errors import InputError

if TYPE_CHECKING:
    from publisher.ledger.store import Ledger
    from publisher.service.plan import Plan

DATA_DIR_VARIABLE = "BONDTAPE_DATA_DIR"
CONFIG_VARIABLE = "BONDTAPE_CONFIG"
YEARS = range(1981, 2099)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _date(text: str) -> dt.date:
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date: write it as 2023-01-31") from None
    if date.year not in YEARS:
        raise typer.BadParameter(f"{text} is not between {YEARS[0]} and {YEARS[-1]}")
    return date


def date_option(name: str, about: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, parser=_date, metavar="DATE", help=about)
    return option


DataDir = Annotated[
    Path | None,
    typer.Option(
        envvar=DATA_DIR_VARIABLE, metavar="FOLDER", help="Where state lives. [default: user data]"
    ),
]
Config = Annotated[
    Path | None, typer.Option(envvar=CONFIG_VARIABLE, metavar="FILE", help="A settings file.")
]
First = Annotated[dt.date | None, date_option("--from", "The first day.")]
Last = Annotated[dt.date | None, date_option("--to", "The last day.")]
Indices = Annotated[
    list[str] | None, typer.Option("--index", metavar="SYM", help="Only this index. Repeatable.")
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]


def plan_of(config: Path | None, data_dir: Path | None) -> "Plan":
    from publisher.settings import load_plan

    if data_dir is None:
        from platformdirs import user_data_path

        data_dir = user_data_path("bondtape")
    return load_plan(config, data_dir.expanduser().absolute())


def ledger_of(plan: "Plan", *, read_only: bool = False, signs: bool = False) -> "Ledger":
    """One that is only read goes without the signing key, unless it `signs` files."""
    from publisher.ledger.store import open_ledger

    signer = None
    if plan.key_file and (signs or not read_only):
        from publisher.signing import Signer

        signer = Signer(plan.key_file)
    return open_ledger(plan.ledger_url or plan.data_dir, read_only=read_only, signer=signer)


def check_range(first: dt.date | None, last: dt.date | None) -> None:
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")


def upper(symbols: list[str] | None) -> list[str]:
    """Symbols are capitals, however they were typed."""
    return [symbol.strip().upper() for symbol in symbols or ()]


def speed_of(text: str) -> float:
    if not re.fullmatch(r"\d{1,7}(\.\d+)?", text) or not float(text):
        raise InputError(f"--speed {text!r} is not a number above 0, such as 60")
    return float(text)
