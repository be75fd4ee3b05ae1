"""The public data sets: who serves each, how early it must begin, and the simpler downloads."""

import datetime as dt
import re
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import msgspec

from publisher.bonds.inputs import Inputs
from publisher.bonds.overdue import LABELS
from publisher.sources.download import fiscal_data
from publisher.sources.download.client import EmptyAnswerError
from publisher.sources.download.faulty_rows import Reading, Row, read_lines, read_rows
from publisher.sources.download.settings import FetchSettings
from publisher.sources.download.span import Span
from publisher.sources.files import Source

_DATED_LINE = re.compile(rb"\d{4}-\d\d-\d\d,")
_DAYS, _WEEKS = dt.timedelta(days=1), dt.timedelta(weeks=1)
_LATEST_FIRST_CURVE = 4
"""The day of January by which a year has its first par curve. Until then its file is empty."""


class _SomaDates(msgspec.Struct, rename="camel"):
    as_of_dates: list[dt.date]


class _SomaDateList(msgspec.Struct):
    soma: _SomaDates


class _SomaHoldings(msgspec.Struct):
    holdings: list[dict[str, Any]]


class _SomaReport(msgspec.Struct):
    soma: _SomaHoldings


async def _soma(span: Span) -> AsyncIterator[Source]:
    async def report_of(day: dt.date) -> tuple[dt.date, list[Row]]:
        report = await span.client.json(f"soma/tsy/get/all/asof/{day}.json", _SomaReport)
        return day, [{**row, "report": day.isoformat()} for row in report.soma.holdings]

    listed = await span.client.json("soma/asofdates/list.json", _SomaDateList)
    last = span.last or dt.date.max
    days = sorted({day for day in listed.soma.as_of_dates if span.first <= day <= last})
    last_of_year = {day.year: day for day in days}
    rows: list[Row] = []
    async for day, holdings in span.in_order(days, report_of):
        rows += holdings
        if day == last_of_year[day.year]:
            for source in await span.read(_read_soma, f"{span.label} {day.year}", rows):
                yield source
            rows = []
    span.progress(span.label, len(days), len(days))


def _read_soma(name: str, rows: list[Row]) -> Reading:
    """A full report says that what it does not list is not held. One with a faulty row cannot."""
    reading = read_rows(name, rows, date="report", cusip="cusip")
    if reading.source:
        inputs, partial_days = reading.source.inputs, {row["report"] for row, _ in reading.left_out}
        inputs.soma_reports = [r for r in inputs.soma_reports if str(r.date) not in partial_days]
    return reading


def _par_curves(span: Span, *, series: str, earliest: int) -> AsyncIterator[Source]:
    async def of_year(year: int) -> list[Source]:
        path = f"daily-treasury-rates.csv/{year}/all"
        query = {"type": series, "field_tdr_date_value": str(year), "page": "", "_format": "csv"}
        is_just_begun = span.today <= dt.date(year, 1, _LATEST_FIRST_CURVE)
        try:
            lines = await span.client.get(path, _lines, query, retry=not is_just_begun)
        except EmptyAnswerError:
            if is_just_begun:
                return []
            raise
        # A year comes whole. A backfill would begin with it, months before the amounts do.
        first = dt.date.min if span.resumes else span.first
        sources = await span.read(read_lines, f"{span.label} {year}", lines)
        return [part for source in sources if (part := _curves_from(first, source))]

    return span.by_year(earliest, of_year)


def _curves_from(first: dt.date, source: Source) -> Source | None:
    curves = [curve for curve in source.inputs.curves if curve.date >= first]
    if not curves:
        return None
    first = min(curve.date for curve in curves)
    return replace(source, inputs=Inputs(curves=curves), rows=len(curves), first_date=first)


async def _fitted_curves(span: Span, *, file: str) -> AsyncIterator[Source]:
    """One file of 15 MB has every day since 1961. It is not worth waiting for."""
    first = span.first.isoformat().encode()
    lines = await span.client.get(file, _lines, retry=False)
    lines = [line for line in lines if line >= first or not _DATED_LINE.match(line)]
    for source in await span.read(read_lines, span.label, lines):
        yield source
    span.progress(span.label, 1, 1)


def _lines(body: bytes) -> list[bytes]:
    return body.splitlines(keepends=True)


@dataclass(frozen=True)
class DataSet:
    key: str
    """Its name among the ledger's latest dates."""
    base_url: Callable[[FetchSettings], str]
    download: Callable[[Span], AsyncIterator[Source]]
    lead: dt.timedelta
    """How long before an index's first day it must begin."""
    longest_pause: dt.timedelta | None = None
    """Between two of its dates. A longer one is a gap, which is asked for again."""
    overlap: dt.timedelta = 2 * _WEEKS
    """How far before the ledger's latest date it resumes, to pick up results and revisions."""
    current_for: dt.timedelta | None = None
    """How long after its latest date there is no use in asking."""
    is_extra: bool = False
    """Failing to get it is only a warning."""

    @property
    def label(self) -> str:
        return LABELS[self.key]


_FISCAL_DATA = attrgetter("fiscal_data_url")
_TREASURY = attrgetter("treasury_url")


def _fitted(key: str, file: str) -> DataSet:
    download = partial(_fitted_curves, file=file)
    federal_reserve = attrgetter("federal_reserve_url")
    return DataSet(key, federal_reserve, download, 2 * _WEEKS, current_for=_WEEKS, is_extra=True)


DATA_SETS = (
    # Floating rate notes accrue at the rates of bills that may have matured by the first day.
    DataSet("auctions", _FISCAL_DATA, fiscal_data.auctions, 53 * _WEEKS, 2 * _WEEKS),
    DataSet(
        "outstanding",
        _FISCAL_DATA,
        partial(fiscal_data.statements, table=fiscal_data.OUTSTANDING),
        11 * _WEEKS,
        31 * _DAYS,
    ),
    DataSet(
        "stripped",
        _FISCAL_DATA,
        partial(fiscal_data.statements, table=fiscal_data.STRIPPED),
        11 * _WEEKS,
        31 * _DAYS,
    ),
    DataSet("buybacks", _FISCAL_DATA, fiscal_data.buybacks, 11 * _WEEKS),
    DataSet("reference_cpi", _FISCAL_DATA, fiscal_data.reference_cpi, 6 * _WEEKS, 1 * _DAYS),
    DataSet("soma", attrgetter("new_york_fed_url"), _soma, 6 * _WEEKS, 10 * _DAYS),
    DataSet(
        "nominal_curve",
        _TREASURY,
        partial(_par_curves, series="daily_treasury_yield_curve", earliest=1990),
        2 * _WEEKS,
        4 * _DAYS,
    ),
    DataSet(
        "real_curve",
        _TREASURY,
        partial(_par_curves, series="daily_treasury_real_yield_curve", earliest=2003),
        2 * _WEEKS,
        4 * _DAYS,
    ),
    _fitted("nominal_fitted_curve", "feds200628.csv"),
    _fitted("real_fitted_curve", "feds200805.csv"),
)
