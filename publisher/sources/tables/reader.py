"""Finds the table in a file: its format, its header row, and which rows are data."""

import re
from collections.abc import Sequence
from itertools import chain, islice

from publisher.errors import InputError
from publisher.sources.tables import body, content, records, sheets
from publisher.sources.tables.cells import Cell, clean, is_cusip, shown
from publisher.sources.tables.layout import Layout, heading
from publisher.sources.tables.table import MAX_ROWS, Table

HEADER_WITHIN_ROWS = 100

_FEDINVEST_TYPE = re.compile(r"market based \w+|tips", re.IGNORECASE)
_FEDINVEST_HEADER = (
    *("cusip", "security type", "rate", "maturity date", "call date", "buy", "sell", "end of day"),
)


class NoRecordsError(InputError):
    """A JSON answer is an empty list, so that not even its kind can be told."""


def read_table(
    name: str, data: bytes, layouts: Sequence[Layout], *, tolerant: bool = False
) -> Table:
    """The file's table, under the first of `layouts` whose columns it has."""
    if data.startswith(b"PK\x03\x04"):
        return _from_sheets(name, sheets.workbook_sheets(name, data), layouts, tolerant)
    data = content.as_utf8(name, data)
    if records.is_json(data):
        return _from_json(name, data, layouts, tolerant)
    return _from_sheets(name, sheets.text_sheets(name, data, tolerant=tolerant), layouts, tolerant)


def _layout_of(header: Sequence[Cell], layouts: Sequence[Layout]) -> Layout | None:
    return next((layout for layout in layouts if layout.matches(header)), None)


def _unrecognised(name: str, rows: list[Sequence[Cell]], layouts: Sequence[Layout]) -> InputError:
    """Names the kind that the file comes nearest to."""
    near = [
        (len(layout.places(row)) - 2 * len(layout.lacks(row)), layout, row)
        for row in rows
        for layout in layouts
        if 0 < len(layout.lacks(row)) < len(layout.needs)
    ]
    if not near:
        first = next((" ".join(map(clean, row)) for row in rows if any(row)), "")
        return InputError(
            f"{name} has no header row that bondtape knows; it begins {shown(first)}. "
            "Name the columns in its first row, as docs/data.md lists them."
        )
    _, layout, row = max(near, key=lambda candidate: candidate[0])
    lacking = "; ".join(" or ".join(need.split("|")[:4]) for need in layout.lacks(row))
    return InputError(
        f"{name} is not a file that bondtape knows. Its columns are "
        f"{', '.join(shown(cell) for cell in row[:15])}; as {layout.kind} it lacks {lacking}. "
        "Add or rename the columns as docs/data.md lists them."
    )


def _from_json(name: str, data: bytes, layouts: Sequence[Layout], tolerant: bool) -> Table:
    unit, chunks = records.chunks(name, data)
    first = next(chunks)
    if not first[1] and not first[2]:
        raise NoRecordsError(f"{name} holds no records. Download it again for other dates.")
    keys = list(dict.fromkeys(chain.from_iterable(first[1])))[: sheets.MAX_COLUMNS]
    if (layout := _layout_of(keys, layouts)) is None:
        raise _unrecognised(name, [keys], layouts)
    table = Table(name, layout, tolerant=tolerant)
    table.unit = unit
    spellings: dict[str, list[str]] = {}
    for numbers, chunk, bad in chain([first], chunks):
        for number in bad:
            table.reject_line(number, "is not a JSON object. Mend or remove it")
        if (present := sorted(set().union(*chunk))) != keys or not spellings:
            keys, spellings = present, _spellings(table, present)
        table.extend(numbers, {c: records.column(chunk, names) for c, names in spellings.items()})
        if len(table) + len(table.faults) > MAX_ROWS:
            raise table.too_long()
    return table


def _spellings(table: Table, keys: list[str]) -> dict[str, list[str]]:
    """Each column's keys, best first: records need not agree on how one is spelled."""
    spellings = {column: [keys[place]] for column, place in table.name_columns(keys).items()}
    for key in keys:
        for column in table.layout.places([key]):
            if key not in spellings[column]:
                spellings[column].append(key)
    return spellings


def _from_sheets(
    name: str, candidates: list[sheets.Sheet], layouts: Sequence[Layout], tolerant: bool
) -> Table:
    seen: list[Sequence[Cell]] = []
    found: dict[str, Table] = {}
    for sheet in candidates:
        rows = sheet.rows()
        titles: list[list[Cell]] = []
        for line, row in islice(rows, HEADER_WITHIN_ROWS):
            header = row[: sheets.MAX_COLUMNS]
            if _begins_fedinvest(row, titles):
                header, rows = _FEDINVEST_HEADER, chain([(line, row)], rows)
            if layout := _layout_of(header, layouts):
                table = found[sheet.tab] = Table(name, layout, tolerant=tolerant)
                table.delimiter, table.remarks = sheet.delimiter, titles
                body.fill(table, header, rows, open_ended=sheet.open_ended)
                break
            titles.append(list(header))
        seen += titles
        if found and not sheet.tab:
            break
    if len(found) > 1:
        raise InputError(
            f"{name} has tables on several sheets ({', '.join(map(shown, found))}). "
            "Save each sheet as a file of its own."
        )
    if not found:
        raise _unrecognised(name, seen, layouts)
    return next(iter(found.values()))


def _begins_fedinvest(row: Sequence[Cell], above: list[list[Cell]]) -> bool:
    """FedInvest's download has no header, so it is known by the shape of its rows."""
    if len(row) < len(_FEDINVEST_HEADER):
        return False
    cusip, kind, _, maturity, _, *prices = map(clean, row[: len(_FEDINVEST_HEADER)])
    signs = (
        is_cusip(cusip),
        _FEDINVEST_TYPE.fullmatch(kind),
        all(map(body.VALUE.fullmatch, prices)),
    )
    has_header = any(heading(cell)[0] == "cusip" for title in above for cell in title)
    return sum(map(bool, signs)) >= 2 and bool(body.DATA.match(maturity)) and not has_header
