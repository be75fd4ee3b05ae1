"""Treasury's buybacks: Fiscal Data's table of security details."""

import datetime as dt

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


def read_buybacks(table: Table) -> Inputs:
    """An operation settles on the next settlement day, unless the file says when."""
    from publisher.bonds.calendar import Calendar

    table.keep([bool(par) for par in table.amounts("par_accepted")], "with nothing bought")
    calendar, settled = Calendar(), table.dates("settlement_date")
    cusips, starts = table.cusips(), table.texts("start")
    bought = table.required("par_accepted", table.amounts("par_accepted"))
    keyed = (
        (
            row,
            (cusips[row], day, starts[row]),
            Buyback(cusips[row], settled[row] or calendar.next_settlement_day(day), bought[row]),
        )
        for row, day in enumerate(table.days())
    )
    totals: dict[tuple[str, dt.date], float] = {}
    for buyback in table.unique(keyed, "operation"):
        key = buyback.cusip, buyback.date
        totals[key] = totals.get(key, 0.0) + buyback.amount_usd
    return Inputs(buybacks=[Buyback(*key, total) for key, total in totals.items()])
