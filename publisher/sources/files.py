"""Reads any file that `import` takes, recognising its kind by its content."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from publisher.bonds.inputs import Inputs
from publisher.indices.definition import IndexDefinition
from publisher.sources.formats import (
    auctions,
    buybacks,
    cpi,
    curve_series,
    curves,
    fedinvest,
    fitted_curves,
    official_levels,
    prices,
    securities,
    soma,
    statement,
    tidy,
)
from publisher.sources.matching.known import Known, Stored
from publisher.sources.tables import content
from publisher.sources.tables.layout import Layout
from publisher.sources.tables.reader import NoRecordsError, read_table
from publisher.sources.tables.table import Table, count

_Reader = Callable[[Table], Inputs]


def _readers(known: Known, indices: Sequence[IndexDefinition]) -> list[tuple[Layout, _Reader]]:
    """Publishers' files come first: several also have the few columns that make a tidy file.

    A column for each symbol comes last, since a user's index may be named like any other column.
    """
    symbols = official_levels.Symbols(indices)
    return [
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
        (official_levels.by_row(symbols), partial(official_levels.read_by_row, symbols=symbols)),
        (prices.PRICES, partial(prices.read_prices, known=known)),
        (tidy.AMOUNTS, partial(tidy.read_amounts, known=known)),
        (curves.FRED, curves.read_fred),
        (curves.H15, curves.read_h15),
        (curves.FEED, curves.read_feed),
        (curves.TREASURY, curves.read_treasury),
        (fitted_curves.FITTED, fitted_curves.read_fitted),
        (curves.AVERAGES, curves.refuse_averages),
        (auctions.DEFAULT_COLUMNS, auctions.refuse_default_columns),
        (
            official_levels.by_column(symbols),
            partial(official_levels.read_by_column, symbols=symbols),
        ),
    ]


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
    return _read_together([(name, data)], date, Known(), ())[0]


def read_files(
    paths: Sequence[Path],
    date: dt.date | None = None,
    stored: Stored | None = None,
    indices: Sequence[IndexDefinition] = (),
) -> list[Source]:
    """Files that may lean on each other, and on what is `stored`.

    A row with no CUSIP is matched to the securities in either. Files of one tenor each are joined
    by date, into one source in the place of the first. Official levels must be of `indices`.
    """
    files = ((str(path), content.load(path)) for path in paths)
    return _read_together(files, date, Known(stored), indices)


def _read_together(
    files: Iterable[tuple[str, bytes]],
    date: dt.date | None,
    known: Known,
    indices: Sequence[IndexDefinition],
) -> list[Source]:
    readers = _readers(known, indices)

    def read(table: Table) -> Source:
        table.given_date = date
        reader = next(reader for layout, reader in readers if layout == table.layout)
        return _source(table, reader(table) if len(table) else Inputs())

    sources: dict[int, Source] = {}
    series: dict[int, Source] = {}
    needing_securities: dict[int, Table] = {}
    for place, (name, data) in enumerate(files):
        table = read_table(name, data, [layout for layout, _ in readers])
        if table.layout in (prices.PRICES, tidy.AMOUNTS):
            needing_securities[place] = table
        elif curve_series.lone_tenors((source := read(table)).inputs.curves):
            series[place] = source
        else:
            sources[place] = source
            known.add(source.inputs)
    if series:
        sources[min(series)] = _joined(list(series.values()), known)
        known.add(sources[min(series)].inputs)
    sources |= {place: read(table) for place, table in needing_securities.items()}
    return [_with_curve_kinds(sources[place]) for place in sorted(sources)]


def _source(table: Table, inputs: Inputs) -> Source:
    days = _days(inputs)
    if not days:
        why = "".join(f"; {note}" for note in table.notes)
        raise NoRecordsError(
            f"{table.name} is headed as {table.layout.kind} but has no data{why}. Export it again."
        )
    amounts = [t.amount_usd for t in inputs.tranches] + [f.amount_usd for f in inputs.figures]
    if 0 < max(amounts, default=0) < 1e6:
        table.notes.append("every amount is under $1 million: check that they are in dollars")
    kind = table.layout.kind
    return Source(table.name, kind, inputs, min(days), max(days), len(table), table.notes)


def _joined(series: list[Source], known: Known) -> Source:
    name = ", ".join(source.name for source in series)
    every = curve_series.joined([(source.name, source.inputs.curves) for source in series])
    kept = curve_series.without_lone_points(name, every, known)
    notes = list(dict.fromkeys(note for source in series for note in source.notes))
    if len(series) > 1:
        notes.append(f"{len(series)} files joined by date")
    if len(kept) < len(every):
        notes.append(f"skipped {count(len(every) - len(kept), 'day')} with no curve to add to")
    days = sorted({curve.date for curve in kept})
    return Source(name, series[0].kind, Inputs(curves=kept), days[0], days[-1], len(days), notes)


def _with_curve_kinds(source: Source) -> Source:
    """Real yields taken for nominal ones would be a costly mistake, so the summary says which."""
    kinds = {curve.kind for curve in source.inputs.curves}
    kinds |= {curve.kind for curve in source.inputs.fitted_curves}
    named = f"{source.kind} ({' and '.join(sorted(kinds))})"
    return replace(source, kind=named) if kinds else source


def _days(inputs: Inputs) -> set[dt.date]:
    """The dates that the records are as of. A statement's tranches are as old as its bonds."""
    dated = (inputs.figures, inputs.buybacks, inputs.prices, inputs.curves, inputs.fitted_curves)
    days = {
        record.date
        for records in (*dated, inputs.reference_cpi, inputs.monthly_cpi, inputs.official_levels)
        for record in records
    }
    return days or {tranche.auction_date or tranche.issue_date for tranche in inputs.tranches}
