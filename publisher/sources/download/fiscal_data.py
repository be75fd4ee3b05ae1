"""Treasury's Fiscal Data service: auctions, the monthly statement, buybacks and reference CPI."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Sequence

from publisher.errors import BondtapeError
from publisher.sources.download.client import RetiredError
from publisher.sources.download.faulty_rows import Row, read_rows
from publisher.sources.download.fiscal_tables import Table, in_year, select
from publisher.sources.download.span import Span
from publisher.sources.files import Source

_DAY = dt.timedelta(days=1)


_AUCTION_FIELDS = (
    "cusip,security_type,announcemt_date,issue_date,maturity_date,dated_date,original_dated_date,"
    "called_date,int_rate,spread,offering_amt,floating_rate"
)
_OLD_AUCTIONS = Table(
    "v1/accounting/od/auctions_query",
    "auction_date",
    "cusip",
    f"{_AUCTION_FIELDS},auction_date,first_int_payment_date,call_date,high_discnt_rate,"
    "total_accepted,soma_accepted,ref_cpi_on_dated_date,inflation_index_security,"
    "cash_management_bill_cmb",
)
_NEW_AUCTIONS = Table(
    "v1/accounting/od/treasury_securities_auctions_v2",
    "comp_auction_close_date",
    "cusip",
    f"{_AUCTION_FIELDS},comp_auction_close_date,eligible_call_date,high_rate,"
    "grand_total_par_awarded,soma_noncomp_par_awarded,ref_cpi_on_orig_dated_date,"
    "inflation_protected,cash_management_bill",
)
OUTSTANDING = Table("v1/debt/mspd/mspd_table_3_market", "record_date", "src_line_nbr")
STRIPPED = Table("v1/debt/mspd/mspd_table_5", "record_date", "src_line_nbr")
_BUYBACKS = Table("v1/accounting/od/buybacks_security_details", "operation_date", "cusip_nbr")
_OPERATIONS = Table(
    "v1/accounting/od/buybacks_operations", "operation_date", "operation_start_time_est"
)
# Of each pair the newer comes first.
_DAILY_CPI = [
    Table(f"v1/accounting/od/{name}", "index_date", "cusip", "cusip,index_date,ref_cpi")
    for name in ("tips_cpi_data_detail_v2", "tips_cpi_data_detail")
]
_BASE_CPI = [
    Table(f"v1/accounting/od/{name}", "dated_date", "cusip")
    for name in ("tips_cpi_data_summary_v2", "tips_cpi_data_summary")
]


def _date(text: object) -> dt.date | None:
    try:
        return dt.date.fromisoformat(str(text))
    except ValueError:
        return None


async def auctions(span: Span) -> AsyncIterator[Source]:
    """The new table, and the old one for the auctions before the new one's first."""

    def wanted(table: Table, first: dt.date, last: dt.date | None) -> list[str]:
        # By maturity, a first fetch has every sale of every security alive since, however old.
        by_maturity = not span.resumes and span.first == span.history_from
        since = f"{'maturity_date' if by_maturity else table.date}:gte:{first}"
        return [since, f"{table.date}:lte:{last}"] if last else [since]

    new: list[Row] = []
    old: list[Row] = []
    no_new_table = None
    try:
        # Bills are sold each week, so one week more shows whether the table begins early enough.
        week_before = span.first - 8 * _DAY
        new = await select(span, _NEW_AUCTIONS, wanted(_NEW_AUCTIONS, week_before, span.last))
    except RetiredError as error:
        no_new_table = error
    new_from = min(filter(None, (_date(row.get(_NEW_AUCTIONS.date)) for row in new)), default=None)

    if not (span.resumes and new_from and new_from <= span.first):
        last = new_from - _DAY if new_from else span.last
        try:
            old = await select(span, _OLD_AUCTIONS, wanted(_OLD_AUCTIONS, span.first, last))
            retired = "it has no rows" if new and not old else ""
        except RetiredError as error:
            if no_new_table:
                raise BondtapeError(f"{no_new_table}, and {error}") from None
            retired = str(error)
        if retired:
            span.warn(
                f"The old table of auctions seems to be retired: {retired}. Sales before "
                f"{new_from or span.today} are taken from the monthly statement, which gives "
                "issue dates and amounts but no auction dates."
            )
    if no_new_table:
        span.warn(
            f"Only the old table of auctions was read, which may have stopped: {no_new_table}."
        )

    for name, table, rows in (
        ("earlier auctions" if new else span.label, _OLD_AUCTIONS, old),
        (span.label, _NEW_AUCTIONS, new),
    ):
        for source in await span.read(read_rows, name, rows, date=table.date, cusip="cusip"):
            yield source
    span.progress(span.label, 1, 1)


def statements(span: Span, *, table: Table) -> AsyncIterator[Source]:
    async def of_year(year: int) -> list[Source]:
        rows = await select(span, table, in_year(span, table, year))
        name = f"{span.label} {year}"
        return await span.read(read_rows, name, rows, date=table.date, cusip="security_class2_desc")

    return span.by_year(2001, of_year)


def buybacks(span: Span) -> AsyncIterator[Source]:
    """One table has what was bought, and another when each operation settled."""

    def operation(row: Row) -> tuple[str, str]:
        return str(row.get(_OPERATIONS.date)), str(row.get(_OPERATIONS.key))

    async def of_year(year: int) -> list[Source]:
        if not (bought := await select(span, _BUYBACKS, in_year(span, _BUYBACKS, year))):
            return []
        try:
            operations = await select(span, _OPERATIONS, in_year(span, _OPERATIONS, year))
        except RetiredError as error:
            span.warn(f"The buybacks of {year} are taken to settle as usual: {error}.")
            operations = []
        settled = {operation(row): row.get("settlement_date") for row in operations}
        on_day = {day: date for (day, _), date in settled.items()}
        rows = [
            {**row, "settlement_date": settled.get(key) or on_day.get(key[0])}
            for row, key in zip(bought, map(operation, bought), strict=True)
        ]
        # An operation is listed before it is held, so there may be rows and nothing bought.
        name = f"{span.label} {year}"
        return await span.read(
            read_rows, name, rows, date=_BUYBACKS.date, cusip="cusip_nbr", may_be_empty=True
        )

    return span.by_year(2000, of_year)


async def reference_cpi(span: Span) -> AsyncIterator[Source]:
    """Each day's figure from the newer of the two tables that has it. Either may be gone."""

    async def of_year(year: int) -> list[Source]:
        first = max(span.first, dt.date(year, 1, 1))
        by_day: dict[str, Row] = {}
        retired = []
        for table in _DAILY_CPI:
            if year < span.today.year and len(by_day) > (dt.date(year, 12, 31) - first).days:
                break
            try:
                rows = await select(span, table, in_year(span, table, year))
            except RetiredError as error:
                retired.append(error)
            else:
                by_day = _daily_figures(span, rows) | by_day
        if len(retired) == len(_DAILY_CPI):
            raise retired[-1]
        rows = [row for _, row in sorted(by_day.items())]
        return await span.read(read_rows, f"{span.label} {year}", rows, date="index_date")

    async for source in span.by_year(1997, of_year):
        yield source
    # Every time, since the ledger's dates do not show whether an earlier fetch got this far.
    for source in [] if span.last else await _base_cpi(span):
        yield source


def _daily_figures(span: Span, rows: Sequence[Row]) -> dict[str, Row]:
    """The tables repeat a day's figure for every TIPS, so a faulty row is outvoted."""
    votes: dict[str, Counter[str]] = defaultdict(Counter)
    for row in rows:
        if "ref_cpi" not in row or "index_date" not in row:
            raise BondtapeError("its rows have no `index_date` and `ref_cpi`")
        if (figure := str(row["ref_cpi"])) not in ("null", "None", ""):
            votes[str(row["index_date"])][figure.rstrip("0") if "." in figure else figure] += 1
    figures: dict[str, Row] = {}
    for day, counts in votes.items():
        (figure, most), *others = counts.most_common()
        if not others or most > others[0][1]:
            figures[day] = {"index_date": day, "ref_cpi": figure}
        if others:
            outcome = f"took {figure}, as most do" if day in figures else "left the day out"
            span.warn(f"{span.label}: the rows of {day} disagree; {outcome}.")
    return figures


async def _base_cpi(span: Span) -> list[Source]:
    """A statement does not give the base CPI of a TIPS whose auction is not to be had."""
    fields = ("dated_date", "ref_cpi_on_dated_date")
    for table in _BASE_CPI:
        try:
            listed = await select(span, table, [f"maturity_date:gte:{span.history_from}"])
        except RetiredError:
            continue
        rows = [{field: row.get(field) for field in fields} for row in listed]
        return await span.read(read_rows, "base CPI", rows, date=fields[0], may_be_empty=True)
    return []
