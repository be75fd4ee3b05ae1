"""The public data sets: who serves each, how early it must begin, and the simpler downloads."""

import datetime as dt
import re
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import Any

import msgspec

from publisher.bonds.inputs import Inputs
from publisher.bonds.overdue import LABELS
from publisher.sources.download import fiscal_data
from publisher.sources.download.faulty_rows import Row, read_lines, read_rows
from publisher.sources.download.settings import FetchSettings
from publisher.sources.download.span import Span
from publisher.sources.files import Source

_DATED_LINE = re.compile(rb"\d{4}-\d\d-\d\d,")
_WEEKS = dt.timedelta(weeks=1)


class _SomaDates(msgspec.Struct, rename="camel"):
    as_of_dates: list[dt.date]


class _SomaDateList(msgspec.Struct):
    soma: _SomaDates


class _SomaHoldings(msgspec.Struct):
    holdings: list[dict[str, Any]]


class _SomaReport(msgspec.Struct):
    soma: _SomaHoldings


async def _soma(span: Span) -> AsyncIterator[Source]:
    listed = await span.get("soma/asofdates/list.json", _SomaDateList)
    days = sorted({day for day in listed.soma.as_of_dates if day >= span.first})
    span.progress(span.label, 0, len(days))
    for year, reports in groupby(enumerate(days, 1), key=lambda step: step[1].year):
        rows: list[Row] = []
        for done, day in reports:
            report = await span.get(f"soma/tsy/get/all/asof/{day}.json", _SomaReport)
            rows += ({**row, "report": day.isoformat()} for row in report.soma.holdings)
            span.progress(span.label, done, len(days))
        reading = await read_rows(f"{span.label} {year}", rows, date="report", cusip="cusip")
        # A full report says that what it does not list is not held. These are no longer full.
        partial_days = {row["report"] for row, _ in reading.left_out}
        for source in span.sources(reading):
            full = [
                each for each in source.inputs.soma_reports if str(each.date) not in partial_days
            ]
            source.inputs.soma_reports = full
            yield source


async def _par_curves(span: Span, *, series: str, earliest: int) -> AsyncIterator[Source]:
    for year in span.years(earliest):
        url = f"{span.base_url}/daily-treasury-rates.csv/{year}/all"
        query = {"type": series, "field_tdr_date_value": str(year), "page": "", "_format": "csv"}
        lines = (await span.client.get(url, query)).splitlines(keepends=True)
        for source in span.sources(await read_lines(f"{span.label} {year}", lines)):
            # A year comes whole. A backfill would begin with it, months before the amounts do.
            curves = [curve for curve in source.inputs.curves if curve.date >= span.first]
            if span.resumes or len(curves) == len(source.inputs.curves):
                yield source
            elif curves:
                first = min(curve.date for curve in curves)
                yield replace(
                    source, inputs=Inputs(curves=curves), rows=len(curves), first_date=first
                )


async def _fitted_curves(span: Span, *, file: str) -> AsyncIterator[Source]:
    """One file of 15 MB has every day since 1961. It is not worth waiting for."""
    data = await span.client.get(f"{span.base_url}/{file}", retry=False)
    first = span.first.isoformat().encode()
    lines = [
        line
        for line in data.splitlines(keepends=True)
        if line >= first or not _DATED_LINE.match(line)
    ]
    for source in span.sources(await read_lines(span.label, lines)):
        yield source
    span.progress(span.label, 1, 1)


@dataclass(frozen=True)
class DataSet:
    key: str
    """Its name among the ledger's latest dates."""
    base_url: Callable[[FetchSettings], str]
    download: Callable[[Span], AsyncIterator[Source]]
    lead: dt.timedelta
    """How long before an index's first day it must begin."""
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
    DataSet("auctions", _FISCAL_DATA, fiscal_data.auctions, 53 * _WEEKS),
    DataSet(
        "outstanding",
        _FISCAL_DATA,
        partial(fiscal_data.statements, table=fiscal_data.OUTSTANDING),
        11 * _WEEKS,
    ),
    DataSet(
        "stripped",
        _FISCAL_DATA,
        partial(fiscal_data.statements, table=fiscal_data.STRIPPED),
        11 * _WEEKS,
    ),
    DataSet("buybacks", _FISCAL_DATA, fiscal_data.buybacks, 11 * _WEEKS),
    DataSet("reference_cpi", _FISCAL_DATA, fiscal_data.reference_cpi, 6 * _WEEKS),
    DataSet("soma", attrgetter("new_york_fed_url"), _soma, 6 * _WEEKS),
    DataSet(
        "nominal_curve",
        _TREASURY,
        partial(_par_curves, series="daily_treasury_yield_curve", earliest=1990),
        2 * _WEEKS,
    ),
    DataSet(
        "real_curve",
        _TREASURY,
        partial(_par_curves, series="daily_treasury_real_yield_curve", earliest=2003),
        2 * _WEEKS,
    ),
    _fitted("nominal_fitted_curve", "feds200628.csv"),
    _fitted("real_fitted_curve", "feds200805.csv"),
)
