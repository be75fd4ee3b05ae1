"""Treasury's buybacks: Fiscal Data's table of security details."""

import datetime as dt

from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import Buyback, Inputs
from publisher.sources.tables.layout import Layout
from publisher.sources.tables.table import Table

BUYBACKS = Layout(
    "Treasury buybacks",
    {
        "date": "operation date",
        "start": "operation start time est|operation start time",
        "settlement_date": "",
        "cusip": "cusip nbr|cusip number",
        "par_accepted": "par amt accepted|par amount accepted",
    },
    needs=("date", "cusip", "par_accepted"),
    us_dates=True,
)


def _usual_settlement(operation: dt.date, calendar: Calendar) -> dt.date:
    """The operations of 2000 to 2002 settled in two days, and all since in one."""
    next_day = calendar.next_settlement_day(operation)
    return calendar.next_settlement_day(next_day) if operation.year <= 2002 else next_day


def read_buybacks(table: Table) -> Inputs:
    """Without a column of settlement dates, an operation settles as was usual in its time."""
    table.keep([bool(par) for par in table.amounts("par_accepted")], "with nothing bought")
    calendar, settled = Calendar(), table.dates("settlement_date")
    cusips, starts = table.cusips(), table.texts("start")
    bought = table.required("par_accepted", table.amounts("par_accepted"))
    keyed = (
        (
            row,
            (cusips[row], day, starts[row]),
            Buyback(cusips[row], settled[row] or _usual_settlement(day, calendar), bought[row]),
        )
        for row, day in enumerate(table.days())
    )
    totals: dict[tuple[str, dt.date], float] = {}
    for buyback in table.unique(keyed, "operation"):
        key = buyback.cusip, buyback.date
        totals[key] = totals.get(key, 0.0) + buyback.amount_usd
    return Inputs(buybacks=[Buyback(*key, total) for key, total in totals.items()])
