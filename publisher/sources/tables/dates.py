"""Dates and times as people and spreadsheets write them."""

import datetime as dt
import re
from collections.abc import Callable
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")

DayFirst = Callable[[], bool]
"""Asked only about a date such as 04/11/2023, which reads both ways."""

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d|(?<=\D)\d(?=\D))\2(\d\d|(?<=\D)\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DAY_MONTH = re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d+)")
_MONTH_DAY = re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<y>\d+)")
_YEAR_MONTH = re.compile(r"(?P<y>\d{4})[-/. ]+(?P<m>[a-z]{3,9})[-/. ]+(?P<d>\d\d?)")
_SERIAL = re.compile(r"\d{5}(?:\.\d+)?", re.ASCII)
_NEEDLESS_DECIMALS = re.compile(r"(?<=^\d{8})[.,]0+$", re.ASCII)
_EPOCH = re.compile(r"(\d{10})(?:\.(\d+)|((?:\d{3}){0,3}))", re.ASCII)
_CLOCK = re.compile(
    r"(?:^|[T ])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([AP])\.?M\.?)? ?"
    r"(Z|UTC|GMT|E[SD]?T|[+-]\d\d(?::?\d\d)?)?$",
    re.ASCII | re.IGNORECASE,
)
_ZONE_OFFSETS = {"Z": "+00", "UTC": "+00", "GMT": "+00"}
_SERIAL_ZERO = dt.datetime(1899, 12, 30, tzinfo=NEW_YORK)
_NOT_A_DATE = "is not a date. Write it as 2023-04-11"
_NOT_A_TIME = "is not a date and time. Write it as 2023-04-11T15:00:00-04:00"


def split_clock(text: str) -> tuple[str, dt.time | None]:
    """The date part of `text`, and its time of day if it has one."""
    match = _CLOCK.search(text)
    if match is None:
        return text, None
    hour, minute, second, fraction, half, zone = match.groups("")
    if half and 1 <= int(hour) <= 12:
        hour = str(int(hour) % 12 + (12 if half in "Pp" else 0))
    offset = "" if zone.upper().startswith("E") else _ZONE_OFFSETS.get(zone.upper(), zone)
    try:
        clock = dt.time.fromisoformat(f"{hour:0>2}:{minute}:{second:0>2}.{fraction or 0}{offset}")
    except ValueError:
        raise ValueError("has no such time of day. Write it as 15:00") from None
    return text[: match.start()].rstrip(", "), clock


def date(text: str, day_first: DayFirst, years_ahead: int = 2) -> dt.date:
    """A two-digit year is the latest that is at most `years_ahead` from now."""
    text = split_clock(text)[0]
    if _SERIAL.fullmatch(text):
        return (_SERIAL_ZERO + dt.timedelta(days=int(text[:5]))).date()
    # A program that took 20230411 for a number writes it back as 20230411.0.
    year, month, day = _parts(_NEEDLESS_DECIMALS.sub("", text), day_first)
    latest = dt.datetime.now(dt.UTC).year + years_ahead if len(year) == 2 else 0
    try:
        found = dt.date(latest - (latest - int(year)) % 100 if latest else int(year), month, day)
    except (ValueError, OverflowError):
        raise ValueError(_NOT_A_DATE) from None
    if not 1900 <= found.year < 2200:
        raise ValueError("is not between 1900 and 2199. Check the year")
    return found


def _parts(text: str, day_first: DayFirst) -> tuple[str, int, int]:
    if match := _YEAR_FIRST.fullmatch(text):
        return match[1], int(match[3]), int(match[4])
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        swap = first > 12 or match[2] == "." or (first != second <= 12 and day_first())
        return (match[4], second, first) if swap else (match[4], first, second)
    text = _WEEKDAY.sub("", text.lower())
    if (
        match := _DAY_MONTH.fullmatch(text)
        or _MONTH_DAY.fullmatch(text)
        or _YEAR_MONTH.fullmatch(text)
    ):
        for month, name in enumerate(_MONTHS, 1):
            if name.startswith(match["m"]):
                return match["y"], month, int(match["d"])
    raise ValueError(_NOT_A_DATE)


def is_date(text: str) -> bool:
    try:
        date(text, lambda: False)
    except ValueError:
        return False
    return True


def proves_day_first(text: str) -> bool | None:
    """True for 31/01/2023, False for 01/31/2023, None for anything that proves neither."""
    match = _YEAR_LAST.match(text)
    if match is None or (int(match[1]) > 12) == (int(match[3]) > 12):
        return None
    return int(match[1]) > 12


def reads_both_ways(text: str) -> bool:
    match = _YEAR_LAST.match(text)
    if match is None or match[2] == ".":
        return False
    first, second = int(match[1]), int(match[3])
    return first != second and 1 <= first <= 12 and 1 <= second <= 12


def instant_s(text: str, day_first: DayFirst) -> float:
    """Seconds since the epoch. A time with no offset is New York's."""
    if match := _EPOCH.fullmatch(text):
        return float(f"{match[1]}.{match[2] or match[3] or 0}")
    if _SERIAL.fullmatch(text) and "." in text:
        return (_SERIAL_ZERO + dt.timedelta(seconds=round(float(text) * 86400, 2))).timestamp()
    day, clock = split_clock(text)
    if clock is None or not day:
        raise ValueError(_NOT_A_TIME)
    return dt.datetime.combine(date(day, day_first), clock, clock.tzinfo or NEW_YORK).timestamp()
