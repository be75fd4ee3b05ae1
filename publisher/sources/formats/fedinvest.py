"""TreasuryDirect's FedInvest prices, as a download or a saved page."""

import datetime as dt
import re

from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.formats.tidy import days_of
from publisher.sources.tables import cells
from publisher.sources.tables.layout import DATE, Layout
from publisher.sources.tables.table import Table, count

FEDINVEST = Layout(
    "FedInvest prices",
    {
        "date": DATE,
        "cusip": "",
        "security_type": "type",
        "maturity_date": "maturity",
        "buy": "",
        "sell": "",
        "end_of_day": "",
    },
    needs=("cusip", "buy", "sell", "end_of_day"),
    us_dates=True,
)
_TITLE = re.compile(r"prices for\b", re.IGNORECASE)
_BILL_CUSIP = "91279"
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
    maturities = table.dates("maturity_date", years_ahead=40)
    _check_date(table, days, maturities)
    kinds, calendar = table.texts("security_type"), Calendar()
    closes, bids, asks = (table.read(side, _price) for side in sides)
    keyed = []
    for row, (close, sell, buy) in enumerate(zip(closes, bids, asks, strict=True)):
        bid, ask = close or sell or buy or 0.0, close or buy or sell or 0.0
        if bid > ask:
            table.reject(row, "sell", f"is above the buy price, {ask}. Download the file again")
        day, cusip, maturity = days[row], cusips[row], maturities[row]
        is_bill = cusip.startswith(_BILL_CUSIP) or "bill" in kinds[row].lower()
        if is_bill and close is None:
            if maturity is None:
                table.reject(row, "maturity_date", "is needed for a bill with no end-of-day price")
                continue
            settle = calendar.next_settlement_day(day)
            bid, ask = (_settled_later(price, day, settle, maturity) for price in (bid, ask))
        keyed.append((row, (cusip, day), ClosingPrice(day, cusip, bid, ask)))
    if early := closes.count(None):
        table.notes.append(f"{count(early, 'row')} with no end-of-day price: sell and buy stand in")
    return Inputs(prices=table.unique(keyed, "price"))


def _settled_later(price: float, day: dt.date, settle: dt.date, maturity: dt.date) -> float:
    """A bill's price for `day`, moved to `settle` at the same discount rate.

    Sell and buy settle on their own day. End of day, like every other closing price, on the next.
    """
    if maturity <= settle:
        return 100.0
    return round(100 - (100 - price) * ((maturity - settle) / (maturity - day)), 6)


def _check_date(table: Table, days: list[dt.date], maturities: list[dt.date | None]) -> None:
    """The download has no date, but a bill matures every week: that catches a wrong `--date`."""
    first = min(filter(None, maturities), default=None)
    if first is None or "date" in table.columns:
        return
    too_early = len(table) >= _WHOLE_MARKET_ROWS and first - days[0] > _LONGEST_WAIT_FOR_A_BILL
    if too_early or first < days[0]:
        raise InputError(
            f"{table.name} cannot be the prices of {days[0]}: its first security matures on "
            f"{first}. Give its own date with --date."
        )
