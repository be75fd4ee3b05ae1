"""Closing prices: the tidy file, and brokers', terminals' and newspapers' lists."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.errors import InputError
from publisher.sources.formats import checks, clues, pointed
from publisher.sources.formats.tidy import days_of
from publisher.sources.known import Known
from publisher.sources.matching import Clues
from publisher.sources.tables import dates
from publisher.sources.tables.cells import clean, shown
from publisher.sources.tables.layout import ASK, BID, DATE, PRICE, Layout, heading
from publisher.sources.tables.table import Table

T = TypeVar("T")
Quote = dict[str, float]
"""Prices by `bid`, `ask` and `price`."""
_Key = tuple[str, dt.date, str]
_Row = tuple[int, tuple[_Key, Quote]]

_SIDES = {
    "bid": f"{BID}|bid price quantity min|bid price quantity|bid price size|tdbid|tmbid",
    "ask": f"{ASK}|ask price quantity min|ask price quantity|ask price size|asked price"
    "|tdask|tmask",
    "price": f"{PRICE}|tdnomprc|tmnomprc",
}
PRICES = Layout(
    "closing prices",
    {
        "date": f"{DATE}|quote date|dates|caldt|mcaldt",
        **clues.COLUMNS,
        **_SIDES,
        "time": "close time|timestamp|datetime|received",
        "side": "quote|quote type|bid ask",
        "field": "",
        "market_value": "",
        "yield": "asked yield|ask yield|ask yield to maturity|bid yield|yield bid|ytm"
        "|yield to maturity|yld ytm mid|yld ytm ask|yld ytm bid",
    },
    needs=("cusip|description|maturity", "bid|ask|price"),
    hints=(*clues.HINTS, "side", "market_value", "yield"),
    may_be_wide=True,
)
_FIELDS = Layout("fields", _SIDES, needs=())
_WITH_SIZE = re.compile("quantity|size")
_ZERO = re.compile(r"0+(?:[-.,]0*)?")


def read_prices(table: Table, known: Known) -> Inputs:
    _refuse_other_kinds(table)
    _keep_price_fields(table)
    table.keep([any(row) for row in zip(*_written(table).values(), strict=True)], "without a price")
    if not len(table):
        return Inputs()
    is_pointed = pointed.are_pointed(table, _written(table), partial(_terms, table, known))
    parse = pointed.price if is_pointed else checks.price
    any_price = [next(iter(quote.values())) for quote in _quotes(table, parse)]
    clues.identify(table, days_of(table), known, any_price)

    times = (time or "" for time in table.read("time", _close_time))
    keys = zip(table.cusips(), days_of(table), times, strict=True)
    rows: Iterable[_Row] = enumerate(zip(keys, _quotes(table, parse), strict=True))
    if "side" in table.columns or "field" in table.columns:
        rows = _joined_sides(table, rows)
    keyed = []
    for row, (key, quote) in rows:
        price = _closing_price(*key, quote)
        if price.bid > price.ask:
            table.reject_line(
                table.lines[row],
                f"bid {shown(price.bid)} is above the ask, {price.ask}. "
                "Check that they are not swapped",
            )
        keyed.append((row, key, price))
    return Inputs(prices=table.unique(keyed, "price"))


def _closing_price(cusip: str, day: dt.date, time: str, quote: Quote) -> ClosingPrice:
    if "bid" in quote and "ask" in quote:
        return ClosingPrice(day, cusip, quote["bid"], quote["ask"], time)
    price = quote.get("price") or quote.get("bid") or quote["ask"]
    return ClosingPrice(day, cusip, price, price, time)


def _quotes(table: Table, parse: Callable[[str], float]) -> list[Quote]:
    """Each row's prices by side. A `side` or `field` column says which side its `price` is."""
    labels = table.read("field" if "field" in table.columns else "side", _side_of)
    columns = (_read(table, side, parse) for side in _SIDES)
    return [
        {
            side: price
            for side, price in ((label or "price", one), ("bid", bid), ("ask", ask))
            if price
        }
        for label, bid, ask, one in zip(labels, *columns, strict=True)
    ]


def _side_of(label: str) -> str | None:
    """`Buy` and `Sell` are no sides: they depend on who is speaking."""
    return next(iter(_FIELDS.places([label])), None)


def _joined_sides(table: Table, rows: Iterable[_Row]) -> Iterator[_Row]:
    joined: dict[_Key, tuple[int, Quote]] = {}
    for row, (key, sides) in rows:
        first_row, quote = joined.setdefault(key, (row, {}))
        if any(quote.setdefault(side, price) != price for side, price in sides.items()):
            table.reject_repeat(row, first_row, "price", key)
    return ((row, (key, quote)) for key, (row, quote) in joined.items())


def _written(table: Table) -> dict[str, list[str]]:
    return {side: [text or "" for text in _read(table, side, str)] for side in _SIDES}


def _read(table: Table, side: str, parse: Callable[[str], T]) -> list[T | None]:
    """None for a side that is not quoted, which some write as zero."""
    has_size = _WITH_SIZE.search(heading(table.headings.get(side, ""))[0])

    def read(text: str) -> T | None:
        text = clean(text.partition("/")[0]) if has_size else text
        return parse(text) if text and not _ZERO.fullmatch(text) else None

    return table.read(side, read)


def _keep_price_fields(table: Table) -> None:
    """A terminal gives yields and volumes the same way. Of `PX_MID` and `PX_LAST`, the better."""
    if "field" not in table.columns:
        return
    names = [heading(field)[0] for field in table.columns["field"]]
    distinct = list(dict.fromkeys(names))
    wanted = {"", *(distinct[place] for place in _FIELDS.places(distinct).values())}
    others = ", ".join(map(shown, [name for name in distinct if name not in wanted][:3]))
    table.keep([name in wanted for name in names], f"of other fields, such as {others}")


def _terms(table: Table, known: Known) -> list[Clues]:
    """Each row's clues, with the terms of its CUSIP where the file gives none."""
    days = days_of(table)
    try:
        rows = clues.clues_of(table, days, [None] * len(table))
    except InputError:  # maturities that read both ways
        rows = list(map(Clues, days, table.texts("cusip")))
    if all(None not in row.terms for row in rows):
        return rows
    securities = known.securities(days)
    found = (securities.by_cusip.get(match.cusip or "") for match in securities.match(rows))
    return [
        row._replace(maturity=security.maturity, coupon_pct=security.coupon_pct)
        if security
        else row
        for row, security in zip(rows, found, strict=True)
    ]


def _refuse_other_kinds(table: Table) -> None:
    if "market_value" in table.columns and "date" not in table.columns and not table.given_date:
        raise InputError(
            f"{table.name} holds a fund's holdings, which are not imported: name the file under "
            "[[funds]] in the settings. To take its prices as closing prices, give --date."
        )
    if (
        "time" in table.columns
        and "date" not in table.columns
        and not any(re.match(r"\d\d?:", text) for text in table.texts("time"))
    ):
        raise InputError(
            f"{table.name} holds quotes, with a time and no date column. Play them with "
            "`bondtape replay`; for closing prices, give each row a date."
        )


def _close_time(text: str) -> str:
    day, clock = dates.split_clock(text)
    if clock is None or day or clock.tzinfo or clock.second or clock.microsecond:
        raise ValueError(
            "is not a close time. Write it as 15:00, New York time; "
            "quotes through a day are for `bondtape replay`"
        )
    return f"{clock:%H:%M}"
