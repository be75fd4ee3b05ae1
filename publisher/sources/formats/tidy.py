"""The tidy files: amounts and closing prices."""

import datetime as dt
import re
from typing import Literal

from publisher.bonds.inputs import ClosingPrice, Figure, Inputs
from publisher.errors import InputError
from publisher.sources.formats import checks
from publisher.sources.tables import dates
from publisher.sources.tables.layout import ASK, BID, CUSIP, DATE, PRICE, Layout
from publisher.sources.tables.table import Table

AMOUNTS = Layout(
    "amounts",
    {
        "date": DATE,
        "cusip": CUSIP,
        "outstanding": "amount outstanding|outstanding amount",
        "soma": "soma amount",
        "stripped": "stripped amount|amount stripped",
    },
    needs=("cusip", "outstanding|soma|stripped"),
    excludes=("amount", "dated date", "security class 2 description", "security class2 desc"),
)
PRICES = Layout(
    "closing prices",
    {
        "date": DATE,
        "cusip": CUSIP,
        "bid": BID,
        "ask": ASK,
        "price": PRICE,
        "time": "close time|timestamp|datetime|received",
    },
    needs=("cusip", "bid|ask|price"),
)

FIGURE_KINDS: tuple[Literal["outstanding", "soma", "stripped"], ...] = (
    *("outstanding", "soma", "stripped"),
)


def days_of(table: Table) -> list[dt.date]:
    """Each row's date: its own, or the one the user gave for a file that carries none."""
    if "date" in table.columns:
        return table.days()
    if table.given_date is None:
        raise InputError(
            f"{table.name} holds {table.layout.kind} but no date. Give it with --date YYYY-MM-DD."
        )
    return [table.given_date] * len(table)


def read_amounts(table: Table) -> Inputs:
    days, cusips = days_of(table), table.cusips()
    amounts = {kind: table.amounts(kind) for kind in FIGURE_KINDS}
    keyed = (
        (row, (kind, cusips[row], day), Figure(kind, cusips[row], day, amount))
        for row, day in enumerate(days)
        for kind in FIGURE_KINDS
        if (amount := amounts[kind][row]) is not None
    )
    return Inputs(figures=table.unique(keyed, "figure"))


def read_prices(table: Table) -> Inputs:
    if (
        "time" in table.columns
        and "date" not in table.columns
        and not any(_is_clock(text) for text in table.texts("time"))
    ):
        raise InputError(
            f"{table.name} holds quotes, with a time and no date column. Play them with "
            "`bondtape replay`; for closing prices, give each row a date."
        )
    sides = zip(table.texts("bid"), table.texts("ask"), table.texts("price"), strict=True)
    table.keep([any(texts) for texts in sides], "without a price")
    days, cusips, times = days_of(table), table.cusips(), table.read("time", _close_time)
    bids, asks, singles = (table.read(side, checks.price) for side in ("bid", "ask", "price"))
    prices = []
    for row, (bid, ask, single) in enumerate(zip(bids, asks, singles, strict=True)):
        if bid and ask and bid > ask:
            table.reject(row, "bid", f"is above the ask, {ask}. Check that they are not swapped")
        if not (bid and ask):
            bid = ask = single or bid or ask or 0.0
        prices.append(ClosingPrice(days[row], cusips[row], bid, ask, times[row] or ""))
    keyed = ((row, (p.cusip, p.date, p.time), p) for row, p in enumerate(prices))
    return Inputs(prices=table.unique(keyed, "price"))


def _is_clock(text: str) -> bool:
    return bool(re.match(r"\d\d?:", text))


def _close_time(text: str) -> str:
    day, clock = dates.split_clock(text)
    if clock is None or day or clock.tzinfo or clock.second or clock.microsecond:
        raise ValueError(
            "is not a close time. Write it as 15:00, New York time; "
            "quotes through a day are for `bondtape replay`"
        )
    return f"{clock:%H:%M}"
