"""A sponsor's official index levels: a row for each, or a column for each symbol."""

import datetime as dt
import difflib
from collections.abc import Iterator, Sequence
from functools import partial

from publisher.bonds.inputs import Inputs, OfficialLevel
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition, OnTheRunYield
from publisher.sources.formats.tidy import days_of
from publisher.sources.tables.body import VALUE
from publisher.sources.tables.cells import Cell, clean, shown
from publisher.sources.tables.dates import is_date
from publisher.sources.tables.layout import DATE, Layout, Sample, heading
from publisher.sources.tables.table import Table

_DATES = f"{DATE}|dates"
_MISTYPED = "a symbol"
"""The first column whose heading is nearly a symbol. It makes the file one of official levels."""


class Symbols:
    """Finds the index that a cell or a heading names."""

    def __init__(self, indices: Sequence[IndexDefinition]) -> None:
        self.indices = {index.symbol: index for index in indices}

    def of(self, text: str) -> str:
        """Case does not count, nor a terminal's `Index`. Raises `ValueError` for any other name."""
        symbol = _as_symbol(text)
        if isinstance(self.indices.get(symbol), OnTheRunYield):
            raise ValueError("is a yield, which has no return to carry a level forward. Remove it")
        if symbol not in self.indices:
            fix = f"Write {near} if you mean that" if (near := self.near(text)) else "Remove it"
            raise ValueError(f"is not among the indices that the settings calculate. {fix}")
        return symbol

    def near(self, text: str) -> str:
        return next(iter(difflib.get_close_matches(_as_symbol(text), self.indices, 1, 0.8)), "")


def _as_symbol(text: str) -> str:
    return text.upper().removesuffix(" INDEX")


def by_row(symbols: Symbols) -> Layout:
    return Layout(
        "official levels",
        {"date": DATE, "symbol": "ticker|index", "official_level": ""},
        needs=("symbol", "official_level|level"),
        recognise=partial(_plain_level, symbols),
    )


def _plain_level(
    symbols: Symbols, name: str, header: Sequence[Cell], sample: Sample
) -> dict[str, int]:
    """A column `level` beside an index's symbol, as in our own reports. It is refused by name."""
    names = [heading(cell)[0] for cell in header]
    if "level" in names and any(clean(c) in symbols.indices for row in sample() for c in row):
        return {"level": names.index("level")}
    return {}


def by_column(symbols: Symbols) -> Layout:
    """Only headings that are symbols tell such a file from any other with dates and figures."""
    return Layout(
        "official levels",
        {"date": _DATES} | {symbol: f"{symbol} index" for symbol in symbols.indices},
        needs=("date", "|".join([_MISTYPED, *symbols.indices])),
        excludes=("cusip", "symbol"),
        recognise=partial(_other_figures, symbols),
    )


def _other_figures(
    symbols: Symbols, name: str, header: Sequence[Cell], sample: Sample
) -> dict[str, int]:
    """The columns of figures that no symbol heads, so that none is dropped without a word."""
    texts, dates = list(map(clean, header)), {heading(d)[0] for d in f"date|{_DATES}".split("|")}
    if dates.isdisjoint(heading(text)[0] for text in texts) or not any(map(symbols.near, texts)):
        return {}
    filled = {
        place
        for row in sample()
        for place, text in enumerate(map(clean, row[: len(texts)]))
        if VALUE.fullmatch(text) and not is_date(text)
    }
    return {
        _MISTYPED if symbols.near(text) else f"column {place + 1}": place
        for place, text in enumerate(texts)
        if place in filled and heading(text)[0] not in {"", *dates}
        if _as_symbol(text) not in symbols.indices
    }


def read_by_row(table: Table, symbols: Symbols) -> Inputs:
    if "official_level" not in table.columns:
        raise InputError(
            f"{table.name} has a column `level`, as bondtape's own reports do. If these are the "
            "sponsor's levels, head the column `official_level`."
        )
    table.keep([bool(text) for text in table.texts("official_level")], "without a level")
    named = table.required("symbol", table.read("symbol", symbols.of))
    return _inputs(table, _records(table, "official_level", named, days_of(table)))


def read_by_column(table: Table, symbols: Symbols) -> Inputs:
    columns = {}
    for column in (column for column in table.columns if column != "date"):
        try:
            columns[column] = symbols.of(clean(table.headings[column]))
        except ValueError as error:
            raise InputError(
                f"{table.name} has a column of official levels for each index, but "
                f"{shown(table.headings[column])} {error}."
            ) from None
    days = table.days()
    each = (_records(table, name, [symbol] * len(days), days) for name, symbol in columns.items())
    return _inputs(table, (record for records in each for record in records))


def _records(
    table: Table, column: str, symbols: Sequence[str], days: Sequence[dt.date]
) -> Iterator[tuple[int, OfficialLevel]]:
    """Each level in a column, with its row. A blank cell is a day with no level."""

    def parse(cell: Cell) -> float | None:
        try:
            level = table.amount(cell)
        except ValueError:
            raise ValueError("is not a level. Write it as 1234.5678") from None
        if level is not None and not 0 < level < 1e9:
            raise ValueError("is not above 0 and under a billion. Give the level, not its change")
        return level

    for row, level in enumerate(table.read_cells(column, parse)):
        if level is not None:
            yield row, OfficialLevel(symbols[row], days[row], level)


def _inputs(table: Table, records: Iterator[tuple[int, OfficialLevel]]) -> Inputs:
    keyed = ((row, (level.symbol, level.date), level) for row, level in records)
    return Inputs(official_levels=table.unique(keyed, "symbol and date"))
