"""A file seen as rows of cells, and the rows of delimited text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat

from publisher.errors import InputError
from publisher.sources.tables.cells import Cell

Rows = Iterator[tuple[int, Sequence[Cell]]]
"""Each row with its line number."""

HEADER_WITHIN_ROWS = 100
MAX_COLUMNS = 1000
MAX_LINE_BYTES = 2**20
_LINE_END = re.compile(rb"[\r\n]")
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Sheet:
    """One way to see a file as rows. The right one is that in which a known header appears."""

    rows: Callable[[], Rows]
    delimiter: str = ","
    tab: str = ""
    """Its name, in a workbook."""
    open_ended: bool = False
    """Text whose last line has no line end."""
    unit: str = "line"
    """What the rows' numbers count."""
    titles: Sequence[list[Cell]] = ()
    """Labels and values that the file gives outside its rows."""


def text_sheets(name: str, data: bytes, *, tolerant: bool) -> list[Sheet]:
    for start in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        if not _LINE_END.search(data, start, start + MAX_LINE_BYTES):
            raise InputError(f"{name} has a line of over a megabyte. Save it as CSV, a row a line.")
    head, open_ended = data[:65536], not data.endswith((b"\n", b"\r"))
    by_use = sorted(_DELIMITERS, key=lambda delimiter: -head.count(delimiter.encode()))
    return [
        Sheet(
            partial(_delimited_rows, name, data, delimiter, tolerant),
            delimiter,
            open_ended=open_ended,
        )
        for delimiter in by_use
        if delimiter == by_use[0] or delimiter.encode() in head
    ]


def _delimited_rows(name: str, data: bytes, delimiter: str, tolerant: bool) -> Rows:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=None)
    if b'"' in data:
        return _quoted_rows(name, lines, delimiter, tolerant)
    return enumerate(map(str.split, map(str.rstrip, lines, repeat("\n")), repeat(delimiter)), 1)


def _quoted_rows(name: str, lines: Iterator[str], delimiter: str, tolerant: bool) -> Rows:
    if tolerant:
        # A line at a time, so that a stray quotation mark spoils its own line and no other.
        for number, line in enumerate(lines, 1):
            text = line.rstrip("\n")
            if '"' in text and len(text) < csv.field_size_limit():
                yield number, next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            else:
                yield number, text.split(delimiter)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and _swallows_rows(row, delimiter):
                raise csv.Error
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {number}: a quotation mark is not closed, or a cell is over "
            f"{csv.field_size_limit():,} characters long. Mend that line."
        ) from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows of data behind an unclosed quotation mark."""
    data_row = re.compile(rf"\n[^\n ]*\d[^\n ]*{re.escape(delimiter)}\S")
    return any(data_row.search(cell, 0, 4096) for cell in row)
