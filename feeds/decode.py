"""JSON to quotes: bondtape's own lines in bulk, and any vendor's shape through a field mapping."""

import math
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from feeds.notation import cusip_of, parse_price, parse_rate
from feeds.quote import Quotes, Unit
from feeds.symbols import LONGEST_NAME
from feeds.times import parse_time, parse_times

BAD_INPUT = (ValueError, msgspec.DecodeError, RecursionError)
"""What decoding raises when the message is at fault."""

_KEY = "@key"
_ABSENT = object()
_LONGEST_TEXT = LONGEST_NAME  # of a name or a price; keeps the caches small whatever arrives
_NOT_FINITE = {"nan", "inf", "infinity"}


class Quote(NamedTuple):
    """One row of `Quotes`."""

    cusip: str
    time_s: float = math.nan
    bid: float = math.nan
    ask: float = math.nan


class Fields(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a vendor's JSON keeps each value, as dotted paths such as `book.bids.0.px`."""

    quotes: str = ""
    where: dict[str, str | int | bool] = {}
    cusip: str = "cusip"
    time: str = "time"
    bid: str = "bid"
    ask: str = "ask"
    price: str = "price"

    def items(self, message: Any) -> Iterator[tuple[str | None, Any]]:
        """Each would-be quote in a message with its key, if they are keyed by security."""
        found = _find(message, self.quotes) if self.quotes else message
        if found is _ABSENT or (self.quotes and found is None):
            return
        if self.cusip == _KEY and isinstance(found, dict):
            yield from found.items()
        else:
            yield from ((None, item) for item in (found if self._is_batch(found) else [found]))

    def _is_batch(self, found: Any) -> bool:
        """A list is one quote, not many, when it is read by position and holds that security."""
        if not isinstance(found, list):
            return False
        return not (self.cusip[:1].isdecimal() and isinstance(_find(found, self.cusip), str))

    def quote(self, key: str | None, item: Any, message: Any, unit: Unit = "price") -> Quote | None:
        """The quote in `item`, or None if `where` excludes it. `message` fills in what it lacks."""

        def value(path: str) -> Any:
            found = _find(item, path)
            if found is _ABSENT and self.quotes and isinstance(message, dict):
                found = _find(message, path)
            return None if found is _ABSENT else found

        if self.where and any(value(path) != wanted for path, wanted in self.where.items()):
            return None
        name = key if self.cusip == _KEY else value(self.cusip)
        if not isinstance(name, str):
            raise ValueError(f"no security named at {self.cusip!r}")
        bid, ask = _number(value(self.bid), unit), _number(value(self.ask), unit)
        if math.isnan(bid) and math.isnan(ask):
            bid = ask = _number(value(self.price), unit)
            if math.isnan(bid):
                raise ValueError(f"no value at {self.bid!r}, {self.ask!r} or {self.price!r}")
        return Quote(_cusip(name), parse_time(value(self.time)), bid, ask)


def _find(value: Any, path: str) -> Any:
    if isinstance(value, dict) and path in value:  # also finds a key that has a dot in it
        return value[path]
    for step in path.split("."):
        if isinstance(value, dict) and step in value:
            value = value[step]
        elif isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return _ABSENT
    return value


def _number(value: object, unit: Unit) -> float:
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT:
        return _number_in_text(value, unit) if value else math.nan
    if isinstance(value, float):
        return value
    if value is None:
        return math.nan
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value) if value.bit_length() < 1000 else math.inf
    raise ValueError("a price must be a number or short text")


@lru_cache(maxsize=8192)
def _number_in_text(text: str, unit: Unit) -> float:
    if text.rstrip().endswith("%"):
        if unit == "price":
            raise ValueError(f'{text!r} is a rate: give this feed `unit = "yield"` or "discount"')
        return parse_rate(text)
    return math.inf if text.strip(" +-").lower() in _NOT_FINITE else parse_price(text)


@lru_cache(maxsize=8192)
def _cusip(name: str) -> str:
    if len(name) > _LONGEST_TEXT or not name.strip():
        raise ValueError("the security's name is blank or too long")
    return cusip_of(name)


class _Line(msgspec.Struct, gc=False):
    cusip: str
    time: str | int | float | None = None
    bid: float | str | None = math.nan
    ask: float | str | None = math.nan
    price: float | str | None = math.nan


_LINES = msgspec.json.Decoder(_Line)
_ARRAY = msgspec.json.Decoder(list[_Line])


def decode_plain(block: bytes, unit: Unit) -> Quotes:
    """Lines, or an array, of quotes with the default field names: all of them, or BAD_INPUT."""
    lines = _ARRAY.decode(block) if block.startswith(b"[") else _LINES.decode_lines(block)
    if not lines:
        raise ValueError("no quotes")
    bid = _column([line.bid for line in lines], unit)
    ask = _column([line.ask for line in lines], unit)
    sideless = np.isnan(bid) & np.isnan(ask)
    if sideless.any():
        price = _column([line.price for line in lines], unit)[sideless]
        if np.isnan(price).any():
            raise ValueError("a quote has no price")
        bid[sideless] = ask[sideless] = price
    cusip = _cusips([line.cusip for line in lines])
    return Quotes(cusip, parse_times([line.time for line in lines]), bid, ask, unit)


def _column(values: list[Any], unit: Unit) -> NDArray[np.float64]:
    column = np.empty(len(values))
    try:
        struct.pack_into(f"{len(values)}d", column.data, 0, *values)  # faster than np.array
        return column
    except struct.error:  # text or null among them
        return np.array([_number(value, unit) for value in values])


def _cusips(names: list[str]) -> list[str]:
    """One look at the joined names spares a call for each when all are bare CUSIPs already."""
    joined = " ".join(names).encode() + b" "
    bare = (
        len(joined) == 10 * len(names)
        and joined[9::10] == b" " * len(names)
        and len(joined.translate(None, b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ")) == len(names)
    )
    return names if bare else [_cusip(name) for name in names]
