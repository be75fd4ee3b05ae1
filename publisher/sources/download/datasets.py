"""The public data sets: where each is served, and how it is filtered and paged."""

import asyncio
import datetime as dt
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import TypeVar

import msgspec

from publisher.errors import BondtapeError
from publisher.sources.download.client import Client, without_login
from publisher.sources.download.fetch import FetchSettings, Progress
from publisher.sources.files import Source, read_bytes
from publisher.sources.tables.reader import NoRecordsError
from publisher.sources.tables.table import MAX_ROWS

T = TypeVar("T")

PAGE_ROWS = 5000
_MOST_PAGES = MAX_ROWS // PAGE_ROWS

# Fiscal Data adds up rows that the chosen fields do not tell apart, so each list has the row's key.
_AUCTION_FIELDS = (
    "cusip,security_type,auction_date,issue_date,maturity_date,dated_date,original_dated_date,"
    "first_int_payment_date,call_date,called_date,int_rate,spread,high_discnt_rate,offering_amt,"
    "total_accepted,soma_accepted,ref_cpi_on_dated_date,inflation_index_security,floating_rate,"
    "cash_management_bill_cmb"
)
_CPI_FIELDS = "cusip,index_date,ref_cpi"


@dataclass(frozen=True)
class Span:
    """What is wanted of one data set: everything from `first` on."""

    client: Client
    base_url: str
    label: str
    first: dt.date
    today: dt.date
    resumes: bool
    progress: Progress

    def years(self, earliest: int) -> Iterator[int]:
        """Each year wanted, reporting progress as the caller finishes with it."""
        years = range(max(self.first.year, earliest), self.today.year + 1)
        for done, year in enumerate(years, 1):
            yield year
            self.progress(self.label, done, len(years))

    async def get(self, path: str, shape: type[T], query: dict[str, str] | None = None) -> T:
        body = await self.client.get(f"{self.base_url}/{path}", query)
        try:
            return msgspec.json.decode(body, type=shape, strict=False)
        except (msgspec.DecodeError, UnicodeError) as error:
            name = without_login(f"{self.base_url}/{path}")
            raise BondtapeError(f"{name} did not answer as documented: {error}") from None


class _Meta(msgspec.Struct, rename="kebab"):
    total_count: int
    total_pages: int


class _FiscalPage(msgspec.Struct):
    data: list[msgspec.Raw]
    meta: _Meta


class _SomaDates(msgspec.Struct, rename="camel"):
    as_of_dates: list[dt.date]


class _SomaDateList(msgspec.Struct):
    soma: _SomaDates


class _SomaHoldings(msgspec.Struct):
    holdings: list[msgspec.Raw]


class _SomaReport(msgspec.Struct):
    soma: _SomaHoldings


async def _read(name: str, data: bytes, *, may_be_empty: bool = False) -> list[Source]:
    """No source if there is nothing new. In a thread, as the service's loop has ticks to send."""
    if data.strip() in (b"", b"[]"):
        return []
    try:
        return [await asyncio.to_thread(read_bytes, name, data)]
    except NoRecordsError:
        if may_be_empty:
            return []
        raise


async def _fiscal_data(span: Span, path: str, query: dict[str, str]) -> bytes:
    """All pages as one list, since a page can end in the middle of a security or a day."""
    rows: list[msgspec.Raw] = []
    for number in range(1, _MOST_PAGES + 1):
        paging = {"page[number]": str(number), "page[size]": str(PAGE_ROWS)}
        page = await span.get(path, _FiscalPage, query | paging)
        rows += page.data
        if number >= page.meta.total_pages or not page.data or len(rows) > page.meta.total_count:
            break
    if len(rows) != page.meta.total_count:
        raise BondtapeError(f"{path} sent {len(rows):,} of {page.meta.total_count:,} rows")
    return msgspec.json.encode(rows)


async def _auctions(span: Span) -> AsyncIterator[Source]:
    # By maturity, a first fetch has every sale of every security alive since, however old.
    column = "auction_date" if span.resumes else "maturity_date"
    query = {
        "fields": _AUCTION_FIELDS,
        "filter": f"{column}:gte:{span.first}",
        "sort": "auction_date,cusip",
    }
    data = await _fiscal_data(span, "v1/accounting/od/auctions_query", query)
    for source in await _read(span.label, data):
        yield source
    span.progress(span.label, 1, 1)


async def _yearly(
    span: Span,
    *,
    path: str,
    sort: Sequence[str],
    earliest: int,
    fields: str = "",
    may_be_empty: bool = False,
) -> AsyncIterator[Source]:
    """`sort` begins with the date and tells all rows apart, so that pages do not overlap."""
    for year in span.years(earliest):
        dates = f"{sort[0]}:gte:{max(span.first, dt.date(year, 1, 1))}"
        if year < span.today.year:  # reference CPI is published weeks ahead
            dates += f",{sort[0]}:lte:{year}-12-31"
        query = {"filter": dates, "sort": ",".join(sort)} | ({"fields": fields} if fields else {})
        data = await _fiscal_data(span, path, query)
        for source in await _read(f"{span.label} {year}", data, may_be_empty=may_be_empty):
            yield source


async def _soma(span: Span) -> AsyncIterator[Source]:
    listed = await span.get("soma/asofdates/list.json", _SomaDateList)
    days = sorted({day for day in listed.soma.as_of_dates if day >= span.first})
    span.progress(span.label, 0, len(days))
    for year, reports in groupby(enumerate(days, 1), key=lambda step: step[1].year):
        rows: list[msgspec.Raw] = []
        for done, day in reports:
            report = await span.get(f"soma/tsy/get/all/asof/{day}.json", _SomaReport)
            rows += report.soma.holdings
            span.progress(span.label, done, len(days))
        for source in await _read(f"{span.label} {year}", msgspec.json.encode(rows)):
            yield source


async def _curves(span: Span, *, series: str, earliest: int) -> AsyncIterator[Source]:
    for year in span.years(earliest):
        url = f"{span.base_url}/daily-treasury-rates.csv/{year}/all"
        query = {"type": series, "field_tdr_date_value": str(year), "page": "", "_format": "csv"}
        data = await span.client.get(url, query)
        for source in await _read(f"{span.label} {year}", data, may_be_empty=True):
            yield source


@dataclass(frozen=True)
class DataSet:
    key: str
    """Its name among the ledger's latest dates."""
    label: str
    base_url: Callable[[FetchSettings], str]
    download: Callable[[Span], AsyncIterator[Source]]
    lead: dt.timedelta
    """How long before an index's first day it must begin."""
    overlap: dt.timedelta = dt.timedelta(days=14)
    """How far before the ledger's latest date it resumes, to pick up results and revisions."""


_FISCAL_DATA = attrgetter("fiscal_data_url")
_TREASURY = attrgetter("treasury_url")
_WEEKS = dt.timedelta(weeks=1)
_statement = partial(_yearly, sort=("record_date", "src_line_nbr"), earliest=2001)
_buybacks = partial(
    _yearly,
    path="v1/accounting/od/buybacks_security_details",
    sort=("operation_date", "cusip_nbr"),
    earliest=2000,
    may_be_empty=True,  # an operation is listed before it is held
)
_reference_cpi = partial(
    _yearly,
    path="v1/accounting/od/tips_cpi_data_detail",
    sort=("index_date", "cusip"),
    earliest=1997,
    fields=_CPI_FIELDS,
)

DATA_SETS = (
    # Floating rate notes accrue at the rates of bills that may have matured by the first day.
    DataSet("auctions", "auctions", _FISCAL_DATA, _auctions, 53 * _WEEKS),
    DataSet(
        "outstanding",
        "amounts outstanding",
        _FISCAL_DATA,
        partial(_statement, path="v1/debt/mspd/mspd_table_3_market"),
        11 * _WEEKS,
    ),
    DataSet(
        "stripped",
        "stripped amounts",
        _FISCAL_DATA,
        partial(_statement, path="v1/debt/mspd/mspd_table_5"),
        11 * _WEEKS,
    ),
    DataSet("buybacks", "buybacks", _FISCAL_DATA, _buybacks, 11 * _WEEKS),
    DataSet("reference_cpi", "reference CPI", _FISCAL_DATA, _reference_cpi, 6 * _WEEKS),
    DataSet("soma", "SOMA holdings", attrgetter("new_york_fed_url"), _soma, 6 * _WEEKS),
    DataSet(
        "nominal_curve",
        "nominal par curves",
        _TREASURY,
        partial(_curves, series="daily_treasury_yield_curve", earliest=1990),
        2 * _WEEKS,
    ),
    DataSet(
        "real_curve",
        "real par curves",
        _TREASURY,
        partial(_curves, series="daily_treasury_real_yield_curve", earliest=2003),
        2 * _WEEKS,
    ),
)
