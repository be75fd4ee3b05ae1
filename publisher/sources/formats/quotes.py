"""Recorded quotes and trades, for a replay. A bad line is counted and the rest go on."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import sub
from pathlib import Path
from typing import Annotated, get_args

import msgspec
import numpy as np
from numpy.typing import NDArray

from feeds.notation import cusip_of
from feeds.quote import Quotes, Unit
from feeds.settings import FeedSettings
from feeds.symbols import symbol_table
from publisher.errors import InputError
from publisher.sources.tables import cells, content, dates
from publisher.sources.tables.cells import Cell, clean
from publisher.sources.tables.layout import ASK, BID, CUSIP, DATE, PRICE, Layout
from publisher.sources.tables.reader import read_table
from publisher.sources.tables.table import Table

Floats = NDArray[np.float64]

QUOTES = Layout(
    "quotes",
    {
        "time": "timestamp|datetime|quote time|trade time|execution time",
        "date": DATE,
        "cusip": f"{CUSIP}|symbol|ticker|benchmark|tenor",
        "bid": BID,
        "ask": ASK,
        "price": PRICE,
        "unit": "",
        "feed": "",
        "received": "",
        "withdrawn": "",
    },
    needs=("time|received", "cusip", "bid|ask|price|withdrawn"),
)
MAX_STREAMS = 1000

_Zoned = Annotated[dt.datetime, msgspec.Meta(tz=True)]
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_NOT_FINITE = {"nan", "inf", "infinity"}


@dataclass(frozen=True)
class Recorded:
    """One feed's quotes in one unit, in the file's order, and when each was received."""

    feed: str
    quotes: Quotes
    received_s: Floats
    """Its own time, where the file does not say when it was received."""
    is_stamped: NDArray[np.bool_]
    """Whether the file says when it was received."""
    lines: NDArray[np.intp]
    """Its place among all the file's quotes."""


@dataclass(frozen=True)
class Recording:
    batches: list[Recorded]
    malformed: list[str]
    """A message for each line that gave no quote."""


def read_quotes(path: Path, feeds: Sequence[FeedSettings] = ()) -> Recording:
    """Whether a price is plausible is for the book to judge, as it is when quotes come live.

    A name in the `symbols` of one of `feeds` is read as that feed reads it.
    """
    table = read_table(str(path), content.load(path), [QUOTES], tolerant=True)
    _join_dates(table)
    time_s, received_s = (_times_s(table, name) for name in ("time", "received"))
    is_stamped = ~np.isnan(received_s)
    received_s = np.where(is_stamped, received_s, time_s)
    bid, ask, single = (_prices(table, side) for side in ("bid", "ask", "price"))
    no_side = np.isnan(bid) & np.isnan(ask)
    bid, ask = np.where(no_side, single, bid), np.where(no_side, single, ask)
    withdrawn = np.array(table.read("withdrawn", _is_true), dtype=bool)
    bid[withdrawn] = ask[withdrawn] = np.nan
    names, units = _securities(table, feeds)
    cusips, streams = np.array(names, dtype=object), _streams(table, units)

    for column, missing in (
        ("time", np.isnan(received_s)),
        ("cusip", ~cusips.astype(bool)),
        ("price", no_side & np.isnan(single) & ~withdrawn),
    ):
        for row in np.flatnonzero(missing).tolist():
            table.reject(row, column, "has no value")
    malformed = [table.faults[line] for line in sorted(table.faults)]
    good = ~np.isin(np.asarray(table.lines), list(table.faults))
    if not good.any():
        raise InputError(f"{path} holds no readable quote. {''.join(malformed[:1])}".strip())

    batches = []
    for (feed, unit), members in streams.items():
        if (rows := members[good[members]]).size:
            quotes = Quotes(cusips[rows].tolist(), time_s[rows], bid[rows], ask[rows], unit)
            batches.append(Recorded(feed, quotes, received_s[rows], is_stamped[rows], rows))
    return Recording(batches, malformed)


def _join_dates(table: Table) -> None:
    """Where the date has a column of its own, put it before each bare time of day."""
    if "date" in table.columns and "time" in table.columns:
        days = table.dates("date")
        table.columns["time"] = [
            f"{day} {time}" if day and ":" in time[:3] else time
            for day, time in zip(days, table.texts("time"), strict=True)
        ]


def _securities(
    table: Table, feeds: Sequence[FeedSettings]
) -> tuple[list[str | None], list[Unit | None]]:
    """Each row's CUSIP or benchmark name, and its unit if the row or the symbol's feed has one."""
    meanings: dict[str, dict[str, tuple[str, Unit]]] = defaultdict(dict)
    for feed in feeds:
        for symbol, meant in symbol_table(feed.vendor_symbols()).items():
            meanings[symbol][feed.name] = meant, feed.unit

    def identifier(text: str) -> str:
        return name if (name := cusip_of(text)) in meanings else cells.cusip(text)

    names, units = table.read("cusip", identifier), table.read("unit", _unit)
    if meanings:
        for row, (name, source) in enumerate(zip(names, table.texts("feed"), strict=True)):
            if by_feed := meanings.get(name or ""):
                # A row from none of the feeds that know the symbol may take it from any.
                found = [by_feed[source]] if source in by_feed else by_feed.values()
                choices = {(meant, units[row] or unit) for meant, unit in found}
                if len(choices) > 1:
                    table.reject(row, "cusip", "differs from feed to feed. Add a feed column")
                names[row], units[row] = choices.pop()
    return names, units


def _streams(
    table: Table, units: Sequence[Unit | None]
) -> dict[tuple[str, Unit], NDArray[np.intp]]:
    """The rows of each feed and unit."""
    feeds = table.read("feed", str)
    keys = dict.fromkeys(zip(feeds, units, strict=True))
    streams: dict[tuple[str, Unit], int] = {}
    number = {
        (feed, unit): streams.setdefault((feed or "replay", unit or "price"), len(streams))
        for feed, unit in keys
    }
    if len(streams) > MAX_STREAMS:
        raise InputError(f"{table.name} names over {MAX_STREAMS} feeds. Check its feed column.")
    of_row = np.fromiter(map(number.get, zip(feeds, units, strict=True)), np.intp, len(table))
    return {stream: np.flatnonzero(of_row == n) for stream, n in streams.items()}


def _prices(table: Table, column: str) -> Floats:
    if column not in table.columns:
        return np.full(len(table), np.nan)
    written = np.array(table.columns[column], dtype=object)
    given, values = written != "", np.full(len(table), np.nan)
    try:  # plain decimals, all at once
        plain = np.array(msgspec.convert(written[given].tolist(), list[float], strict=False))
    except msgspec.ValidationError:
        return np.array(table.read_cells(column, _value), dtype=np.float64)
    values[given] = np.where(np.isfinite(plain), plain, np.inf)
    return values


def _times_s(table: Table, column: str) -> Floats:
    if column not in table.columns:
        return np.full(len(table), np.nan)
    written = table.columns[column]
    distinct = [cell for cell in table.distinct(column) if cell != ""]
    try:  # RFC 3339 with an offset, all at once
        moments = msgspec.convert(distinct, list[_Zoned])
    except msgspec.ValidationError:
        moments = []
    if not moments or not all(1900 <= moment.year < 2200 for moment in moments):
        return np.array(table.read_cells(column, _instant(table)), dtype=np.float64)
    seconds = map(dt.timedelta.total_seconds, map(sub, moments, repeat(_EPOCH)))
    if len(distinct) < len(written):
        seconds = map(dict(zip(distinct, seconds, strict=True)).get, written, repeat(np.nan))
    return np.fromiter(seconds, np.float64, len(written))


def _unit(text: str) -> Unit:
    units: tuple[Unit, ...] = get_args(Unit)
    for unit in units:
        if text.lower() == unit:
            return unit
    raise ValueError(f"is not one of {', '.join(units)}")


def _is_true(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError("is not true or false")
    return text.lower() in ("true", "1")


def _value(cell: Cell) -> float:
    """NaN if not given. The file's own NaN is a bad quote, not a missing one: it is infinity."""
    if not isinstance(cell, str):
        return cell if math.isfinite(cell) else math.inf
    if cell.isascii() and cell.replace(".", "", 1).isdigit():
        return float(cell)
    if cell.strip().lower().lstrip("+-") in _NOT_FINITE:
        return math.inf
    return cells.price(text.removesuffix("%")) if (text := clean(cell)) else math.nan


def _instant(table: Table) -> Callable[[Cell], float]:
    def parse(cell: Cell) -> float:
        if isinstance(cell, str) and cell[13:14] == ":" and cell.startswith("20"):
            try:
                moment = dt.datetime.fromisoformat(cell)
            except ValueError:
                pass  # the slower parser knows more forms, and words the refusal
            else:
                zoned = moment if moment.tzinfo else moment.replace(tzinfo=dates.NEW_YORK)
                return zoned.timestamp()
        return dates.instant_s(text, table.day_first) if (text := clean(cell)) else math.nan

    return parse
