"""Dates and symbols as people type them."""

import datetime as dt
from collections.abc import Iterable

from publisher.errors import InputError

Date = dt.date | str
Symbols = str | Iterable[str]


def date_of(given: Date) -> dt.date:
    """Takes a datetime too, and so a pandas Timestamp."""
    try:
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
    names = [given] if isinstance(given, str) else [] if given is None else list(given)
    if given is not None and not names:
        raise InputError("the list of symbols is empty: leave it out to get them all")
    return list(dict.fromkeys(str(name).strip().upper() for name in names))
