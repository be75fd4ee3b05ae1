"""Consumer prices: Treasury's daily reference CPI, and the monthly CPI-U that it follows."""

import datetime as dt

from publisher.bonds.inputs import Inputs, MonthlyCpi, ReferenceCpi
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.tables.layout import DATE, Layout
from publisher.sources.tables.table import Table

REFERENCE = Layout(
    "reference CPI",
    {"date": f"index date|{DATE}", "ref_cpi": "reference cpi|daily reference cpi"},
    needs=("date", "ref_cpi"),
    fits=lambda day: True,
)
TIPS_SUMMARY = Layout(
    # A base CPI is the reference CPI of the dated date, which is where the engine looks for it.
    "TIPS base CPI",
    {"dated_date": "", "ref_cpi": "ref cpi on dated date|reference cpi on dated date"},
    needs=("dated_date", "ref_cpi"),
    excludes=("issue date",),
    us_dates=True,
)
MONTHLY = Layout(
    "monthly CPI-U",
    {"date": f"{DATE}|month", "CPIAUCNS": "CUUR0000SA0", "CPIAUCSL": "CUSR0000SA0"},
    needs=("date", "CPIAUCNS|CPIAUCSL"),
    fits=lambda day: day.day == 1,
)


def _levels(table: Table, date: str, level: str) -> list[tuple[dt.date, float]]:
    table.keep([bool(text) for text in table.texts(level)], "without a value")
    days, levels = table.days(date), table.required(level, table.read(level, checks.cpi))
    return table.unique(((row, day, (day, levels[row])) for row, day in enumerate(days)), "date")


def read_reference(table: Table) -> Inputs:
    """Treasury's own files repeat each day's figure for every TIPS."""
    levels = _levels(table, table.layout.needs[0], "ref_cpi")
    return Inputs(reference_cpi=[ReferenceCpi(day, cpi) for day, cpi in levels])


def read_monthly(table: Table) -> Inputs:
    if "CPIAUCNS" not in table.columns:
        raise InputError(
            f"{table.name} holds the seasonally adjusted CPI, and TIPS follow the unadjusted one. "
            "Download FRED's series CPIAUCNS."
        )
    for row, day in enumerate(table.dates("date")):
        if day and day.day != 1:
            table.reject(row, "date", "is not the first of a month. Download the monthly series")
    return Inputs(monthly_cpi=[MonthlyCpi(*level) for level in _levels(table, "date", "CPIAUCNS")])
