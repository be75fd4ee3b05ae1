"""Closing prices: the tidy file, and brokers', terminals' and newspapers' lists."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from publisher.bonds.inputs import ClosingPrice, Inputs
from publisher.errors import InputError
from publisher.sources.formats import bill_rates, checks, clues, pointed, price_columns
from publisher.sources.formats.stated_yields import StatedYields
from publisher.sources.formats.tidy import days_of
from publisher.sources.matching.known import Known
from publisher.sources.tables import dates
from publisher.sources.tables.cells import clean, shown
from publisher.sources.tables.layout import Layout, heading
from publisher.sources.tables.table import Table, count

T = TypeVar("T")
_Sides = list[list[float | None]]
"""The columns of bids, asks and single prices."""
_Key = tuple[str, dt.date, str]
_Row = tuple[int, tuple[_Key, tuple[float | None, ...]]]

_SIDES = price_columns.SIDES
PRICES = replace(price_columns.BY_HEADINGS, recognise=price_columns.recognise)
_FIELDS = Layout("fields", _SIDES, needs=())
_WITH_SIZE = re.compile("quantity|size")
_PRICE_AND_SIZE = re.compile(r"(?:[\d.]+|--) ?/ ?(?:(?:[\d,]+|--) ?\([-\d,]+\)|\d,?\d{3}[\d,]*)")
_YIELD_MISS_PCT = 0.1
_CROSSED_POINTS, _CROSSED_SHARE = 0.1, 0.02
"""A broker's list has the best of several dealers' quotes, and a few of those cross."""
_ZERO = re.compile(r"0+(?:[-.,]0*)?")


def read_prices(table: Table, known: Known) -> Inputs:
    _refuse_other_kinds(table)
    if recognised := table.layout.recognised:
        read_as = (f"{shown(table.headings[column])} as {column}" for column in recognised)
        table.note(f"going by their cells, read {', '.join(read_as)}")
    _keep_price_fields(table)
    written = zip(*(_written(table, side) for side in _SIDES), strict=True)
    table.keep(list(map(any, written)), "without a price")
    if not len(table):
        return Inputs()
    bill_rates.turn_into_prices(table, {side: _written(table, side) for side in _SIDES}, known)
    stated = StatedYields(table, known)
    is_pointed = pointed.are_pointed(
        table, {side: _written(table, side) for side in _SIDES}, stated, known
    )
    parse = pointed.price if is_pointed else checks.price
    sides = [_read(table, side, parse) for side in _SIDES]
    _compare_with_yields(table, stated, sides)
    if not clues.has_cusips(table):
        any_price = [bid or ask or one for bid, ask, one in zip(*sides, strict=True)]
        clues.identify(table, days_of(table), known, any_price)
        sides = [_read(table, side, parse) for side in _SIDES]
    return Inputs(prices=_closing_prices(table, sides))


def _closing_prices(table: Table, sides: _Sides) -> list[ClosingPrice]:
    times = (time or "" for time in table.read("time", _close_time))
    keys = zip(table.cusips(), days_of(table), times, strict=True)
    rows: Iterable[_Row] = enumerate(zip(keys, zip(*sides, strict=True), strict=True))
    if "side" in table.columns or "field" in table.columns:
        rows = _joined_sides(table, rows)
    keyed, crossed = [], []
    for row, ((cusip, day, time), (bid, ask, one)) in rows:
        if not (bid and ask):
            bid = ask = one or bid or ask or 0.0
        elif bid > ask:
            crossed.append(line := table.lines[row])
            if bid - ask > _CROSSED_POINTS or len(crossed) > len(table) * _CROSSED_SHARE:
                table.reject_line(
                    line,
                    f"bid {shown(bid)} is above the ask, {ask}. Check that they are not swapped",
                )
            continue
        keyed.append((row, (cusip, day, time), ClosingPrice(day, cusip, bid, ask, time)))
    if crossed:
        table.note(
            f"skipped {count(len(crossed), 'row')} with a bid just above the ask, "
            f"first on {table.unit} {crossed[0]}"
        )
    return table.unique(keyed, "price")


def _joined_sides(table: Table, rows: Iterable[_Row]) -> Iterator[_Row]:
    """One row for each security, where a column says which side a row's `price` is."""
    labels = table.read("field" if "field" in table.columns else "side", _side_of)
    joined: dict[_Key, tuple[int, dict[str, float]]] = {}
    for row, (key, prices) in rows:
        first_row, quote = joined.setdefault(key, (row, {}))
        for side, price in zip(("bid", "ask", labels[row] or "price"), prices, strict=True):
            if price and quote.setdefault(side, price) != price:
                table.reject_repeat(row, first_row, "price", key)
    return ((row, (key, tuple(map(quote.get, _SIDES)))) for key, (row, quote) in joined.items())


def _side_of(label: str) -> str | None:
    """`Buy` and `Sell` are no sides: they depend on who is speaking."""
    return next(iter(_FIELDS.places([label])), None)


def _written(table: Table, side: str) -> list[str]:
    return [text or "" for text in _read(table, side, str)]


def _read(table: Table, side: str, parse: Callable[[str], T]) -> list[T | None]:
    """None for a side that is not quoted, which some write as zero."""
    has_size = _WITH_SIZE.search(heading(table.headings.get(side, ""))[0])

    def read(text: str) -> T | None:
        if has_size or _PRICE_AND_SIZE.fullmatch(text):
            text = clean(text.partition("/")[0])
        return parse(text) if text and not _ZERO.fullmatch(text) else None

    return table.read(side, read)


def _keep_price_fields(table: Table) -> None:
    """A terminal gives yields and volumes the same way. Of `PX_MID` and `PX_LAST`, the better."""
    if "field" not in table.columns:
        return
    rows = list(zip(table.texts("cusip"), table.texts("field"), strict=True))
    fields: defaultdict[str, list[str]] = defaultdict(list)
    for security, field in dict.fromkeys(rows):
        fields[security].append(field)
    wanted = {
        (security, names[place])
        for security, names in fields.items()
        for place in _FIELDS.places(names).values()
    }
    kept = [row in wanted or not row[1] for row in rows]
    other = next((row[1] for row, keep in zip(rows, kept, strict=True) if not keep), "")
    table.keep(kept, f"of other fields, such as {shown(other)}")


def _compare_with_yields(table: Table, stated: StatedYields, sides: _Sides) -> None:
    """Only a note, since a column called yield may be a current or a taxable one."""
    off = stated.misses(sides) > stated.tolerance_pct + _YIELD_MISS_PCT
    if lines := [table.lines[row] for row, is_off in zip(stated.rows, off, strict=True) if is_off]:
        table.note(
            f"{count(len(lines), 'price')} of {len(stated.rows):,} checked would not give the "
            f"file's own yield, first on {table.unit} {lines[0]}: check that prices are clean, and "
            "not adjusted for inflation"
        )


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
