"""Queries of a Fiscal Data table: its fields, filters and pages."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec

from publisher.errors import BondtapeError
from publisher.sources.download.client import BadRequestError
from publisher.sources.download.faulty_rows import Row
from publisher.sources.download.span import Span
from publisher.sources.tables.table import MAX_ROWS

PAGE_ROWS = 5000
_MOST_PAGES = MAX_ROWS // PAGE_ROWS


class Table(NamedTuple):
    path: str
    date: str
    key: str
    """With `date` it tells all rows apart, so that pages sorted by both do not overlap."""
    fields: str = ""
    """Left out, all. The service adds up rows that the fields do not tell apart."""


class _Meta(msgspec.Struct, rename="kebab"):
    total_count: int
    total_pages: int


class _Page(msgspec.Struct):
    data: list[dict[str, Any]]
    meta: _Meta


async def select(span: Span, table: Table, conditions: Sequence[str]) -> list[Row]:
    query = {"filter": ",".join(conditions), "sort": f"{table.date},{table.key}"}
    if table.fields:
        try:
            return await _pages(span, table.path, query | {"fields": table.fields})
        except BadRequestError:
            pass  # One renamed field is enough for HTTP 400, and the reader knows other spellings.
    return await _pages(span, table.path, query)


async def _pages(span: Span, path: str, query: dict[str, str]) -> list[Row]:
    """All pages as one list, since a page can end in the middle of a security or a day."""
    rows: list[Row] = []
    for number in range(1, _MOST_PAGES + 1):
        paging = {"page[number]": str(number), "page[size]": str(PAGE_ROWS)}
        page = await span.client.json(path, _Page, query | paging)
        rows += page.data
        if number >= page.meta.total_pages or not page.data or len(rows) > page.meta.total_count:
            break
    if len(rows) != page.meta.total_count:
        raise BondtapeError(f"{path} sent {len(rows):,} of {page.meta.total_count:,} rows")
    return rows


def in_year(span: Span, table: Table, year: int) -> list[str]:
    conditions = [f"{table.date}:gte:{max(span.first, dt.date(year, 1, 1))}"]
    if span.last or year < span.today.year:  # reference CPI is published weeks ahead
        last = min(span.last or dt.date.max, dt.date(year, 12, 31))
        conditions.append(f"{table.date}:lte:{last}")
    return conditions
