"""Dates, symbols and numbers as people type them."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any, TypeGuard

from publisher.errors import InputError

Date = dt.date | str
Symbols = str | Iterable[str]


def date_of(given: Date) -> dt.date:
    """Takes a datetime too, and so a pandas Timestamp, and numpy's datetime64."""
    try:
        if type(given).__name__ == "datetime64":  # by name, since a subscriber loads no numpy
            return dt.date.fromisoformat(str(given)[:10])
        if isinstance(given, dt.date):
            return dt.date(given.year, given.month, given.day)
        return dt.date.fromisoformat(given)
    except (TypeError, ValueError):
        raise InputError(f"{given!r} is not a date: write it as '2023-01-31'") from None


def optional_date(given: Date | None) -> dt.date | None:
    return None if given is None else date_of(given)


def span_of(first: Date | None, last: Date | None) -> tuple[dt.date | None, dt.date | None]:
    start, end = optional_date(first), optional_date(last)
    if start and end and start > end:
        raise InputError(f"`first` ({start}) is after `last` ({end})")
    return start, end


def symbols_of(given: Symbols | None) -> list[str]:
    """Capitals, however they were typed. None is no symbols, which stands for all."""
    if given is None:
        return []
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names:
        raise InputError("the list of symbols is empty: leave it out to get them all")
    return list(dict.fromkeys(map(name_of, names)))


def name_of(given: str) -> str:
    if not isinstance(given, str):
        raise InputError(f"{given!r} is not a symbol or CUSIP: give one, as text")
    return given.strip().upper()


def number_of(given: float | str, name: str) -> float:
    try:
        return float(given)
    except (TypeError, ValueError):
        raise InputError(f"`{name}` is {given!r}: give one number") from None


def is_mapping(given: object) -> TypeGuard[Mapping[str, Any]]:
    """A pandas Series of numbers counts as one, and a Series of symbols as a list."""
    kind = getattr(getattr(given, "dtype", None), "kind", "O")
    return isinstance(given, Mapping) or (hasattr(given, "items") and kind in "iuf")


def numbers_by_name(given: object, name: str, example: str) -> list[tuple[str, float]]:
    if given is None:
        return []
    if not is_mapping(given):
        raise InputError(f"`{name}` is {given!r:.60}: give a dict, as {example}")
    return [(name_of(key), number_of(value, f"{name}[{key!r}]")) for key, value in given.items()]
