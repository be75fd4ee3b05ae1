"""Rows of cells from delimited text, xlsx workbooks and saved web pages."""

import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from html.parser import HTMLParser
from itertools import repeat
from typing import Any

from publisher.errors import InputError
from publisher.sources.tables import content
from publisher.sources.tables.cells import Cell

Rows = Iterator[tuple[int, Sequence[Cell]]]
"""Each row with its line number."""

MAX_COLUMNS = 1000
MAX_LINE_BYTES = 2**20
_LINE_END = re.compile(rb"[\r\n]")
_MARKUP = re.compile(rb"\s*<(?:!|\?xml|html|head|body|table|meta|div)", re.IGNORECASE)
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


def text_sheets(name: str, data: bytes, *, tolerant: bool) -> list[Sheet]:
    if _MARKUP.match(data):
        return [Sheet(partial(iter, _page_rows(data)))]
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


class _Page(HTMLParser):
    """Table rows, and any other text as rows of one cell."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[tuple[int, list[str]]] = [(1, [""])]
        self.hidden = False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.hidden = tag in ("script", "style")
        if tag in ("tr", "row"):
            self.rows.append((self.getpos()[0], []))
        elif tag in ("td", "th", "cell"):
            self.rows[-1][1].append("")

    def handle_endtag(self, tag: str) -> None:
        self.hidden = False
        if tag in ("tr", "row", "table", "h1", "h2", "h3", "title"):
            self.rows.append((self.getpos()[0], [""]))

    def handle_data(self, data: str) -> None:
        if (row := self.rows[-1][1]) and not self.hidden and len(row[-1]) < 1000:
            row[-1] += data


def _page_rows(data: bytes) -> list[tuple[int, list[str]]]:
    page = _Page()
    page.feed(data.decode().replace("<![", "<!-"))  # html.parser asserts on odd marked sections
    rows = ((line, [" ".join(cell.split()) for cell in row]) for line, row in page.rows)
    return [(line, row) for line, row in rows if any(row)]


def workbook_sheets(name: str, data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        # zipfile reads no more of a member than its declared size, so this bounds the real one.
        if sum(member.file_size for member in members) > content.MAX_BYTES:
            raise content.too_large(name, content.MAX_BYTES)
        if not any(member.filename.startswith("xl/") for member in members):
            raise InputError(f"{name} is a zip archive, not an xlsx workbook. Unpack it first.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [
            Sheet(partial(_worksheet_rows, name, sheet), tab=sheet.title)
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise _damaged(name) from error


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is a damaged xlsx workbook. Save it again, or as CSV.")


def _worksheet_rows(name: str, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs declare a smaller range than they fill
    try:
        for line, row in enumerate(sheet.iter_rows(), 1):
            if line > 2**20:
                raise ValueError("more rows than a worksheet can have")
            yield line, [_worksheet_cell(cell) for cell in row[:MAX_COLUMNS]]
    except Exception as error:
        raise _damaged(name) from error


def _worksheet_cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value * 100:.12g}%" if cell.number_format.endswith("%") else float(value)
