"""TreasuryDirect's FedInvest prices, as a download or a saved page."""

import datetime as dt
import re

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.formats.tidy import days_of
from publisher.sources.tables import cells
from publisher.sources.tables.layout import DATE, Layout
from publisher.sources.tables.table import Table, count

FEDINVEST = Layout(
    "FedInvest prices",
    {"date": DATE, "cusip": "", "maturity_date": "", "buy": "", "sell": "", "end_of_day": ""},
    needs=("cusip", "buy", "sell", "end_of_day"),
    us_dates=True,
)
_TITLE = re.compile(r"prices for\b", re.IGNORECASE)
_WHOLE_MARKET_ROWS = 100
_LONGEST_WAIT_FOR_A_BILL = dt.timedelta(days=14)


def _price(text: str) -> float | None:
    return checks.price(text) if cells.price(text) else None


def read_fedinvest(table: Table) -> Inputs:
    """The end-of-day price is the close. Until it is posted, sell and buy are bid and ask."""
    table.given_date = table.date_in_remarks(_TITLE) or table.given_date
    sides = ("end_of_day", "sell", "buy")
    priced = zip(*(table.read(side, _price) for side in sides), strict=True)
    table.keep([any(prices) for prices in priced], "without a price")
    days, cusips = days_of(table), table.cusips()
    _check_date(table, days)
    closes, bids, asks = (table.read(side, _price) for side in sides)
    keyed = []
    for row, (close, sell, buy) in enumerate(zip(closes, bids, asks, strict=True)):
        bid, ask = close or sell or buy or 0.0, close or buy or sell or 0.0
        if bid > ask:
            table.reject(row, "sell", f"is above the buy price, {ask}. Download the file again")
        keyed.append(
            (row, (cusips[row], days[row]), ClosingPrice(days[row], cusips[row], bid, ask))
        )
    if early := closes.count(None):
        table.notes.append(f"{count(early, 'row')} with no end-of-day price: sell and buy stand in")
    return Inputs(prices=table.unique(keyed, "price"))


def _check_date(table: Table, days: list[dt.date]) -> None:
    """The download has no date, but a bill matures every week: that catches a wrong `--date`."""
    first = min(filter(None, table.dates("maturity_date", years_ahead=40)), default=None)
    if first is None or "date" in table.columns:
        return
    too_early = len(table) >= _WHOLE_MARKET_ROWS and first - days[0] > _LONGEST_WAIT_FOR_A_BILL
    if too_early or first < days[0]:
        raise InputError(
            f"{table.name} cannot be the prices of {days[0]}: its first security matures on "
            f"{first}. Give its own date with --date."
        )
