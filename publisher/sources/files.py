"""Reads any file that `import` takes, recognising its kind by its content."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from publisher.bonds.inputs import Inputs
from publisher.sources.formats import (
    auctions,
    buybacks,
    cpi,
    curves,
    fedinvest,
    securities,
    soma,
    statement,
    tidy,
)
from publisher.sources.tables import content
from publisher.sources.tables.layout import Layout
from publisher.sources.tables.reader import NoRecordsError, read_table
from publisher.sources.tables.table import Table

# Publishers' files come first: several also have the few columns that make a tidy file.
_READERS: tuple[tuple[Layout, Callable[[Table], Inputs]], ...] = (
    (auctions.AUCTIONS, auctions.read_auctions),
    (statement.TABLE_3, statement.read_table_3),
    (statement.TABLE_5, statement.read_table_5),
    (soma.SOMA, soma.read_soma),
    (buybacks.BUYBACKS, buybacks.read_buybacks),
    (fedinvest.FEDINVEST, fedinvest.read_fedinvest),
    (securities.SECURITIES, securities.read_securities),
    (cpi.TIPS_SUMMARY, cpi.read_reference),
    (cpi.REFERENCE, cpi.read_reference),
    (cpi.MONTHLY, cpi.read_monthly),
    (tidy.PRICES, tidy.read_prices),
    (tidy.AMOUNTS, tidy.read_amounts),
    (curves.FRED, curves.read_fred),
    (curves.TREASURY, curves.read_treasury),
)


@dataclass(frozen=True)
class Source:
    """What one file or download was, and what it held."""

    name: str
    kind: str
    inputs: Inputs
    first_date: dt.date
    last_date: dt.date
    rows: int
    """Rows of data taken, not counting those that `notes` says were skipped."""
    notes: list[str]


def read_file(path: Path, date: dt.date | None = None) -> Source:
    """`date` serves a file that carries none. A file with any fault is refused whole."""
    return read_bytes(str(path), content.load(path), date)


def read_bytes(name: str, data: bytes, date: dt.date | None = None) -> Source:
    table = read_table(name, data, [layout for layout, _ in _READERS])
    table.given_date = date
    read = next(read for layout, read in _READERS if layout is table.layout)
    inputs = read(table) if len(table) else Inputs()
    days = _days(inputs)
    if not days:
        why = "".join(f"; {note}" for note in table.notes)
        raise NoRecordsError(
            f"{name} is headed as {table.layout.kind} but has no data{why}. Export it again."
        )
    amounts = [t.amount_usd for t in inputs.tranches] + [f.amount_usd for f in inputs.figures]
    if 0 < max(amounts, default=0) < 1e6:
        table.notes.append("every amount is under $1 million: check that they are in dollars")
    return Source(name, table.layout.kind, inputs, min(days), max(days), len(table), table.notes)


def _days(inputs: Inputs) -> set[dt.date]:
    """The dates that the records are as of. A statement's tranches are as old as its bonds."""
    dated = (inputs.figures, inputs.buybacks, inputs.prices, inputs.curves)
    days = {
        record.date
        for records in (*dated, inputs.reference_cpi, inputs.monthly_cpi)
        for record in records
    }
    return days or {tranche.auction_date or tranche.issue_date for tranche in inputs.tranches}
