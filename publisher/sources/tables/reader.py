"""Finds the table in a file: its format, its header row, and which rows are data."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import chain, islice, pairwise

from publisher.errors import InputError
from publisher.sources.tables import body, content, dates, pages, records, sheets, wide, xlsx
from publisher.sources.tables.cells import Cell, clean, is_cusip, shown
from publisher.sources.tables.layout import DATE, Layout, Sample, heading
from publisher.sources.tables.table import MAX_ROWS, Table
from publisher.sources.tables.xml_sheets import xml_sheets

_PAGE = re.compile(
    rb"\s*+(?:<\?xml[^>]*+>\s*+)?(?:<!--.*?-->\s*+)*+"
    rb"<(?:!doctype html|html|head|body|table|meta|div)",
    re.IGNORECASE | re.DOTALL,
)
_XML = re.compile(rb"\s*+<(?:\?xml|!doctype|[\w:]++[\s>][^\0]{0,300}xmlns)", re.IGNORECASE)
_DATE_LABELS = {heading(label)[0] for label in ("date", *DATE.split("|"))}
_FEDINVEST_TYPE = re.compile(r"market based \w+|tips", re.IGNORECASE)
_FEDINVEST_HEADER = (
    *("cusip", "security type", "rate", "maturity date", "call date", "buy", "sell", "end of day"),
)
_SAMPLE_ROWS = 200


class NoRecordsError(InputError):
    """A JSON answer is an empty list, so that not even its kind can be told."""


def read_table(
    name: str, data: bytes, layouts: Sequence[Layout], *, tolerant: bool = False
) -> Table:
    """The file's table, under the first of `layouts` whose columns it has."""
    if data.startswith(b"PK\x03\x04"):
        return _from_sheets(name, xlsx.workbook_sheets(name, data), layouts, tolerant)
    data = content.as_utf8(name, data)
    if _XML.match(data) and not _PAGE.match(data):
        candidates = xml_sheets(name, data)
    elif _PAGE.match(data) or data[:1024].lstrip().startswith(b"<!"):
        candidates = [sheets.Sheet(partial(iter, pages.page_rows(name, data)))]
    elif records.is_json(data):
        return _from_json(name, data, layouts, tolerant)
    else:
        candidates = sheets.text_sheets(name, data, tolerant=tolerant)
    return _from_sheets(name, candidates, layouts, tolerant)


def _layout_of(
    name: str, header: Sequence[Cell], sample: Sample, layouts: Sequence[Layout]
) -> Layout | None:
    for_file = (layout.for_file(name, header, sample) for layout in layouts)
    return next((layout for layout in for_file if layout.matches(header)), None)


def _unrecognised(name: str, rows: list[Sequence[Cell]], layouts: Sequence[Layout]) -> InputError:
    """Names a kind only if it is the one asked for, or if the file is much like it."""
    near = [
        (len(layout.places(row)) - 2 * len(layout.lacks(row)), layout, row)
        for row in rows
        for layout in layouts
        if 0 < len(layout.lacks(row)) < len(layout.needs)
        and (len(layouts) == 1 or _is_much_like(layout, row))
    ]
    if not near:
        first = next((" ".join(map(clean, row)) for row in rows if any(row)), "")
        return InputError(
            f"{name} has no header row that bondtape knows; it begins {shown(first)}. "
            "docs/data.md lists the kinds of file that it reads, and the columns of each."
        )
    _, layout, row = max(near, key=lambda candidate: candidate[0])
    lacking = "; ".join(" or ".join(need.split("|")[:4]) for need in layout.lacks(row))
    return InputError(
        f"{name} is not a file that bondtape knows. Its columns are "
        f"{', '.join(shown(cell) for cell in row[:15])}; as {layout.kind} it lacks {lacking}. "
        f"{layout.remedy}."
    )


def _is_much_like(layout: Layout, header: Sequence[Cell]) -> bool:
    """Whether `header` has half of what the kind needs, and the kind knows half of its columns.

    Nearly every file has a date, so a date counts for nothing.
    """
    lacking = layout.lacks(header)
    has = [need for need in layout.needs if need not in lacking and need != "date"]
    headed = [cell for cell in header if clean(cell)]
    return len(has) >= len(lacking) and 2 * len(layout.places(header)) >= len(headed)


def _from_json(name: str, data: bytes, layouts: Sequence[Layout], tolerant: bool) -> Table:
    unit, chunks = records.chunks(name, data)
    first = next(chunks)
    if not first[1] and not first[2]:
        raise NoRecordsError(f"{name} holds no records. Download it again for other dates.")
    keys = list(dict.fromkeys(chain.from_iterable(first[1])))[: sheets.MAX_COLUMNS]

    def sample() -> list[tuple[Cell, ...]]:
        columns = (records.column(first[1][:_SAMPLE_ROWS], [key]) for key in keys)
        return list(zip(*columns, strict=True))

    if (layout := _layout_of(name, keys, sample, layouts)) is None:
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
    wide_views = [wide.as_rows(name, sheet) for sheet in candidates]
    wide_layouts = [layout for layout in layouts if layout.may_be_wide]
    # A wide table is looked for only in a file that has no ordinary one.
    for views, kinds in ((candidates, layouts), (wide_views, wide_layouts)):
        for sheet in views if kinds else ():
            if (table := _from_sheet(name, sheet, kinds, tolerant, seen)) is not None:
                found[sheet.tab] = table
                if not sheet.tab:
                    break
        if found:
            break
    if len(found) > 1:
        raise InputError(
            f"{name} has tables on several sheets ({', '.join(map(shown, found))}). "
            "Save each sheet as a file of its own."
        )
    if not found:
        raise _unrecognised(name, seen, layouts)
    return next(iter(found.values()))


def _from_sheet(
    name: str,
    sheet: sheets.Sheet,
    layouts: Sequence[Layout],
    tolerant: bool,
    seen: list[Sequence[Cell]],
) -> Table | None:
    """The table under the sheet's first known header. With none, its rows are added to `seen`."""
    rows = sheet.rows()
    titles: list[list[Cell]] = []
    for line, row in islice(rows, sheets.HEADER_WITHIN_ROWS):
        header, beside = _without_date_note(row[: sheets.MAX_COLUMNS])
        if _begins_fedinvest(row, titles):
            header, rows = list(_FEDINVEST_HEADER), chain([(line, row)], rows)
        sample = partial(_rows_from, sheet, len(titles) + 1)
        if layout := _layout_of(name, header, sample, layouts):
            table = Table(name, layout, tolerant=tolerant)
            table.delimiter, table.unit, table.remarks = (
                sheet.delimiter,
                sheet.unit,
                [*sheet.titles, *titles, *beside],
            )
            body.fill(table, header, rows, sheet)
            return table
        titles.append(list(row[: sheets.MAX_COLUMNS]))
    seen += titles
    return None


def _rows_from(sheet: sheets.Sheet, first: int) -> list[Sequence[Cell]]:
    return [row for _, row in islice(sheet.rows(), first, first + _SAMPLE_ROWS)]


def _without_date_note(row: Sequence[Cell]) -> tuple[list[Cell], list[list[Cell]]]:
    """`Date, 04/11/23` beside the headings is a title, and heads no column of dates."""
    for place, (label, value) in enumerate(pairwise(row)):
        if heading(label)[0] in _DATE_LABELS and dates.is_date(clean(value)):
            return [*row[:place], "", "", *row[place + 2 :]], [["Date", value]]
    return list(row), []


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
