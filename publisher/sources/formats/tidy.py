"""The tidy amounts file, and the dates of any file's rows."""

import datetime as dt
import re
from typing import Literal

from publisher.bonds.inputs import Figure, Inputs
from publisher.errors import InputError
from publisher.sources.formats import clues
from publisher.sources.matching.known import Known
from publisher.sources.tables.layout import CUSIP, DATE, Layout
from publisher.sources.tables.table import Table

AMOUNTS = Layout(
    "amounts",
    {
        "date": DATE,
        "cusip": CUSIP,
        "outstanding": "amount outstanding|outstanding amount",
        "soma": "soma amount",
        "stripped": "stripped amount|amount stripped",
    },
    needs=("cusip", "outstanding|soma|stripped"),
    excludes=("amount", "dated date", "security class 2 description", "security class2 desc"),
)

FIGURE_KINDS: tuple[Literal["outstanding", "soma", "stripped"], ...] = (
    *("outstanding", "soma", "stripped"),
)
_TITLE = re.compile(
    r"\b(?:as of|prices for)\b(?: date)?|^(?:(?:price|pricing|trade|quote) )?date\b", re.IGNORECASE
)


def days_of(table: Table) -> list[dt.date]:
    """Each row's date: its own, else the one that the user gave, else the one in a title."""
    if "date" in table.columns:
        return table.days()
    titled = _title_date(table)
    if titled and table.given_date is None:
        table.given_date = titled
        table.note(f"dated {titled}, as its title says")
    elif titled and titled != table.given_date:
        table.note(f"dated {table.given_date} by --date, but its title says {titled}: check which")
    if table.given_date is None:
        raise InputError(
            f"{table.name} holds {table.layout.kind} but no date. Give it with --date YYYY-MM-DD."
        )
    return [table.given_date] * len(table)


def _title_date(table: Table) -> dt.date | None:
    try:
        return table.date_in_remarks(_TITLE, footers=False)
    except InputError:  # it reads both ways
        return None


def read_amounts(table: Table, known: Known) -> Inputs:
    if not clues.has_cusips(table):
        clues.identify(table, days_of(table), known, [None] * len(table))
    days, cusips = days_of(table), table.cusips()
    amounts = {kind: table.amounts(kind) for kind in FIGURE_KINDS}
    keyed = (
        (row, (kind, cusips[row], day), Figure(kind, cusips[row], day, amount))
        for row, day in enumerate(days)
        for kind in FIGURE_KINDS
        if (amount := amounts[kind][row]) is not None
    )
    return Inputs(figures=table.unique(keyed, "figure"))
