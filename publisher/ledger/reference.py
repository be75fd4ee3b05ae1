"""The slice of reference data that calculating a span of days needs."""

import datetime as dt
from typing import Any

import sqlalchemy as sa

from publisher.bonds.inputs import Figure, Inputs, SomaReport, Tranche
from publisher.ledger import schema, versioned
from publisher.ledger.database import Database

_MATURED_DAYS = 10  # a security is held until its principal has settled
_AHEAD_DAYS = 45  # a pro-forma looks to the end of next month
_CPI_AHEAD_DAYS = 50  # a published CPI fixes the reference CPI up to 47 days ahead
_FIGURE_DAYS = 45  # a figure is known only some days after its date
_BILL_DAYS = 130  # an FRN accrues at each 13-week auction since its last coupon
_CPI_MONTHS = 18


def read_reference(
    database: Database,
    connection: sa.Connection,
    first: dt.date,
    last: dt.date,
    version: int,
    assumed: Inputs,
) -> Inputs:
    """`assumed` records are not stored, and count as if they were."""
    horizon, cpi_horizon = _shift(last, _AHEAD_DAYS), _shift(last, _CPI_AHEAD_DAYS)
    figures_from = _shift(first, -_FIGURE_DAYS)
    tranches, cusips = _tranches(database, connection, first, horizon, version, assumed.tranches)
    base_dates, cpi_date = _base_cpi_dates(tranches), schema.reference_cpi.c.date
    cpi_from = _months_before(min([first, *base_dates]), _CPI_MONTHS)
    cpi_span = _shift(first, -_MATURED_DAYS), cpi_horizon
    figures = _figures(database, connection, cusips, figures_from, last, version)
    buybacks = versioned.BUYBACKS.read(
        connection, database.among(schema.buybacks.c.cusip, cusips), version=version
    )
    reference_cpi = versioned.REFERENCE_CPI.read(
        connection, cpi_date.between(*cpi_span) | cpi_date.in_(base_dates), version=version
    )
    monthly_cpi = versioned.MONTHLY_CPI.read(
        connection, schema.monthly_cpi.c.date.between(cpi_from, horizon), version=version
    )
    return Inputs(
        tranches=tranches,
        figures=versioned.FIGURES.overlaid(
            figures, (each for each in assumed.figures if each.cusip in cusips)
        ),
        soma_reports=versioned.SOMA_REPORTS.overlaid(
            _soma_reports(connection, figures_from, last, version), assumed.soma_reports
        ),
        buybacks=versioned.BUYBACKS.overlaid(buybacks, assumed.buybacks),
        reference_cpi=versioned.REFERENCE_CPI.overlaid(
            reference_cpi,
            (
                each
                for each in assumed.reference_cpi
                if cpi_span[0] <= each.date <= cpi_span[1] or each.date in base_dates
            ),
        ),
        monthly_cpi=versioned.MONTHLY_CPI.overlaid(
            monthly_cpi, (each for each in assumed.monthly_cpi if cpi_from <= each.date <= horizon)
        ),
    )


def _base_cpi_dates(tranches: list[Tranche]) -> list[dt.date]:
    """The dated dates of TIPS whose base CPI no record reports, so that it can be looked up."""
    reported = {tranche.cusip for tranche in tranches if tranche.base_cpi}
    unreported = [t for t in tranches if t.type == "tips" and t.cusip not in reported]
    return sorted({t.dated_date or t.issue_date.replace(day=15) for t in unreported})


def _tranches(
    database: Database,
    connection: sa.Connection,
    first: dt.date,
    horizon: dt.date,
    version: int,
    assumed: list[Tranche],
) -> tuple[list[Tranche], set[str]]:
    """The tranches wanted, and the CUSIPs alive in the span."""
    matured_from, bills_from = _shift(first, -_MATURED_DAYS), _shift(first, -_BILL_DAYS)
    years, rows = schema.cusip_years.c, schema.tranches.c

    # The database narrows the choice on every version of a row; the exact test needs the winners.
    listed = sa.select(years.cusip).where(years.year.between(bills_from.year, horizon.year))
    likely = (
        sa.select(rows.cusip)
        .where(database.among(rows.cusip, set(connection.scalars(listed).all())))
        .group_by(rows.cusip)
        .having(sa.func.max(rows.maturity) >= bills_from, sa.func.min(rows.issue_date) <= horizon)
    )
    cusips = {*connection.scalars(likely), *(tranche.cusip for tranche in assumed)}
    found = versioned.TRANCHES.read(connection, database.among(rows.cusip, cusips), version=version)
    found = versioned.TRANCHES.overlaid(found, assumed)

    issued = {tranche.cusip for tranche in found if tranche.issue_date <= horizon}
    alive = issued & {tranche.cusip for tranche in found if tranche.maturity >= matured_from}
    wanted = [
        tranche
        for tranche in found
        if tranche.cusip in alive
        or (tranche.term == "13-Week" and bills_from <= tranche.issue_date <= horizon)
    ]
    return wanted, alive


def _figures(
    database: Database,
    connection: sa.Connection,
    cusips: set[str],
    first: dt.date,
    last: dt.date,
    version: int,
) -> list[Figure]:
    """Those dated in the span, and before it the latest of each kind for each CUSIP."""
    rows = schema.figures.c
    figures = []
    wanted = database.listed([rows.cusip], [(cusip,) for cusip in cusips])
    for kind in versioned.FIGURE_KINDS:
        in_span = versioned.FIGURES.read(
            connection, rows.kind == kind, rows.date.between(first, last), version=version
        )
        figures += [figure for figure in in_span if figure.cusip in cusips]
        latest = (
            sa.select()
            .where(rows.kind == kind, rows.cusip == wanted.c.cusip)
            .where(rows.date < first, rows.version <= version)
            .order_by(rows.date.desc(), rows.version.desc())
            .limit(1)
        )
        fields = (latest.add_columns(c).scalar_subquery() for c in (rows.date, rows.amount_usd))
        earlier: Any = connection.execute(sa.select(wanted.c.cusip, *fields)).all()
        figures += [Figure(kind, cusip, date, usd) for cusip, date, usd in earlier if date]
    return sorted(figures, key=lambda figure: (figure.kind, figure.cusip, figure.date))


def _soma_reports(
    connection: sa.Connection, first: dt.date, last: dt.date, version: int
) -> list[SomaReport]:
    rows = schema.soma_reports.c
    earlier = connection.execute(
        sa.select(sa.func.max(rows.date)).where(rows.date < first, rows.version <= version)
    ).scalar()
    return versioned.SOMA_REPORTS.read(
        connection, rows.date.between(earlier or first, last), version=version
    )


def _shift(day: dt.date, days: int) -> dt.date:
    """Stops at the ends of the calendar, so that `date.min` and `date.max` can mean "all"."""
    return dt.date.fromordinal(min(max(day.toordinal() + days, 1), dt.date.max.toordinal()))


def _months_before(day: dt.date, months: int) -> dt.date:
    year, month = divmod(max(day.year * 12 + day.month - 1 - months, 12), 12)
    return dt.date(year, month + 1, 1)
