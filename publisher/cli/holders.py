"""What a report's arguments name: a symbol, or the file of a portfolio or a trial definition."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from publisher.cli.options import date_option, ledger_of, plan_of
from publisher.cli.printing import warn
from publisher.errors import InputError

if TYPE_CHECKING:
    from publisher.analytics.holders import Holder
    from publisher.bonds.calendar import Calendar
    from publisher.closing.rulebook import Rulebook
    from publisher.ledger.store import Ledger

_ABOUT = "The symbol of an index or a fund, or a holdings file, or a .toml file of a definition."

Name = Annotated[str, typer.Argument(metavar="SYM", help=_ABOUT)]
Other = Annotated[
    str,
    typer.Argument(
        metavar="OTHER", help="Another of those, or `official` for SYM's imported levels."
    ),
]
Names = Annotated[list[str] | None, typer.Argument(metavar="[SYM]...", help=_ABOUT)]
HeldOn = Annotated[
    dt.date | None,
    date_option("--held-on", "The date of a holdings file. [default: its own, or the latest]"),
]


@contextmanager
def opened(
    config: Path | None, data_dir: Path | None, names: Sequence[str] | None, held_on: dt.date | None
) -> Iterator[tuple["Ledger", "Calendar", list["Holder"]]]:
    """The ledger, read-only, with its calendar and what `names` stand for."""
    plan = plan_of(config, data_dir)
    calendar = plan.rulebook.calendar
    symbols = {*plan.rulebook.symbols, *(fund.symbol for fund in plan.funds)}

    def holder(name: str) -> "Holder":
        symbol, path = name.strip().upper(), Path(name)
        if symbol in symbols or not _is_file(path):
            return symbol
        if path.suffix.lower() == ".toml":
            return _trial(path, plan.rulebook)
        from publisher.service.portfolios import read_portfolio

        portfolio, notes = read_portfolio(ledger, calendar, path, _symbol_of(path), date=held_on)
        for note in notes:
            warn(note)
        return portfolio

    with ledger_of(plan, read_only=True) as ledger:
        yield ledger, calendar, list(map(holder, names or ()))


def _trial(path: Path, rulebook: "Rulebook") -> "Holder":
    """The file has the keys of one `[[indices]]` table, with or without that heading."""
    from publisher.analytics.trial import trial_of
    from publisher.settings import read_toml

    try:
        match read_toml(path):
            case {"indices": [dict(table)]}:
                return trial_of(table, rulebook)
            case {"indices": _}:
                raise InputError("it must define one index")
            case table:
                return trial_of(table, rulebook)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_file(path: Path) -> bool:
    """A symbol may have a dot in it too, but users write a file's ending in small letters."""
    return len(path.parts) > 1 or path.suffix.islower() or (bool(path.suffix) and path.is_file())


def _symbol_of(path: Path) -> str:
    return re.sub(r"[^A-Z0-9]+", "-", path.stem.upper()).strip("-")[:32] or "PORTFOLIO"
