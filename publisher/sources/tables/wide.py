"""Turns a table with a column per security, or per day, into one with a row per price."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from publisher.errors import InputError
from publisher.sources.tables.body import VALUE
from publisher.sources.tables.cells import clean
from publisher.sources.tables.dates import is_date
from publisher.sources.tables.identifiers import cusip_in
from publisher.sources.tables.layout import CUSIP, DATE, heading
from publisher.sources.tables.sheets import HEADER_WITHIN_ROWS, MAX_COLUMNS, Rows, Sheet

HEADER = ("date", "cusip", "field", "price")

_DATE_HEADINGS = {heading(name)[0] for name in ("date", "dates", *DATE.split("|"))}
_CUSIP_HEADINGS = {heading(name)[0] for name in ("cusip", "security", *CUSIP.split("|"))}
_TICKER = re.compile(r"(?:T|TII|TF|B) .* \d\d?/\d\d?/\d\d(?:\d\d)?(?: Govt)?", re.IGNORECASE)
_WITH_FIELD = re.compile(r"(\w+(?: Govt)?)[ :.-]+((?!Govt)[a-z][a-z_ ]*)", re.IGNORECASE)


class _Series(NamedTuple):
    """One column of values, and the column of its dates."""

    place: int
    date_place: int
    security: str
    field: str


def as_rows(name: str, sheet: Sheet) -> Sheet:
    """The sheet under `HEADER`, or with no rows if it is not wide."""
    return replace(sheet, rows=partial(_rows, name, sheet), open_ended=False)


def _rows(name: str, sheet: Sheet) -> Rows:
    rows = sheet.rows()
    above: list[list[str]] = []
    for line, row in islice(rows, HEADER_WITHIN_ROWS):
        texts = [clean(cell) for cell in row[:MAX_COLUMNS]]
        first = next(filter(None, texts), "")
        if heading(first)[0] in _CUSIP_HEADINGS and any(map(is_date, texts)):
            yield line, HEADER
            yield from _by_day(texts, _aligned(name, sheet, rows, len(texts)))
            return
        if is_date(first) and (series := list(_series(above, texts))):
            yield line, HEADER
            width = max(len(title) for title in above)
            yield from _by_security(
                series, _aligned(name, sheet, chain([(line, row)], rows), width)
            )
            return
        if first:
            above.append(texts)


def _aligned(name: str, sheet: Sheet, rows: Rows, width: int) -> Rows:
    """Rows of `width` cells. In text, a cell too many or too few may have moved the others."""
    for line, row in rows:
        is_data = len(row) != width and any(is_date(t) or cusip_in(t) for t in map(clean, row[:2]))
        if is_data and not sheet.tab and (len(row) < width or any(map(clean, row[width:]))):
            raise InputError(
                f"{name}, line {line}: has {len(row)} cells where the headings have {width}. "
                "Give each column one cell."
            )
        yield line, [*row, *[""] * (width - len(row))]


def _by_day(header: list[str], rows: Rows) -> Rows:
    security = header.index(next(filter(None, header)))
    days = [(place, text) for place, text in enumerate(header) if is_date(text)]
    for line, row in rows:
        for place, day in days:
            if clean(row[place]) or cusip_in(clean(row[security])):
                yield line, (day, row[security], "", row[place])


def _by_security(series: list[_Series], rows: Rows) -> Rows:
    for line, row in rows:
        for place, date_place, security, field in series:
            if clean(row[place]) or is_date(clean(row[date_place])):
                yield line, (row[date_place], security, field, row[place])


def _series(above: list[list[str]], first_row: list[str]) -> Iterator[_Series]:
    """A row names the securities, each over its first column. A row under it may name fields."""
    named = [at for at, row in enumerate(above) if _names_securities(row)]
    if not named:
        return
    fields = above[-1] if named[-1] < len(above) - 1 else []
    date_place, security = -1, ""
    columns = zip_longest(above[named[-1]], fields, first_row, fillvalue="")
    for place, (title, field, value) in enumerate(islice(columns, max(map(len, above)))):
        if not (field or title or date_place == place - 1):
            security = ""
        if heading(field or title)[0] in _DATE_HEADINGS or (is_date(value) and not field):
            date_place = place
            security = title if _is_security(title) else ""
            continue
        if match := _WITH_FIELD.fullmatch(title):
            title, field = (match[1], match[2]) if cusip_in(match[1]) else (title, field)
        if (security := title or security) and date_place >= 0:
            yield _Series(place, date_place, security, field)


def _names_securities(row: list[str]) -> bool:
    """A row that has figures too is a row of data, under headings that are not known."""
    others = [text for text in row if not _is_security(text)]
    return len(others) < len(row) and not any(is_date(t) or VALUE.fullmatch(t) for t in others)


def _is_security(text: str) -> bool:
    return bool(cusip_in(text) or _TICKER.fullmatch(text))
