"""Business days, settlement days and early closes of the bond market (SIFMA) and the NYSE."""

import copy
import datetime as dt
import functools
import re
from calendar import monthrange
from collections.abc import Sequence
from typing import Literal
from zoneinfo import ZoneInfo

import msgspec

from publisher.errors import InputError

NEW_YORK = ZoneInfo("America/New_York")
FIRST_YEAR, LAST_YEAR = 1980, 2100

_DAY = dt.timedelta(days=1)
_NIXON_FUNERAL = dt.date(1994, 4, 27)  # both markets shut, before SIFMA's record starts
_SESSION = re.compile(r"open|closed|([01][0-9]|2[0-3]):[0-5][0-9]")
_CLOSE_IN_LABEL = re.compile(r"(\d{1,2}):(\d\d) ?([ap])m")

_remembered = functools.lru_cache(1024)  # every index asks the same few questions of each day

# A full day, a holiday, or the time of an early close.
_Session = Literal["open", "closed"] | dt.time


class DayOverride(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The user's correction to one date. What it leaves out stays as the calendar has it."""

    date: dt.date
    bonds: str | None = None
    """`open`, `closed`, or an early close as `HH:MM` in New York."""
    nyse: str | None = None
    settles: bool | None = None
    """Left out, a day settles if the bond market is open and it is not Good Friday."""

    def __post_init__(self) -> None:
        for key, session in (("bonds", self.bonds), ("nyse", self.nyse)):
            if session is not None and not _SESSION.fullmatch(session):
                raise ValueError(
                    f'`{key}` must be "open", "closed" or a closing time such as "14:00",'
                    f" not {session!r}"
                )


class Calendar:
    """The published calendars with the user's overrides. Of two for a date, the later one wins."""

    def __init__(self, overrides: Sequence[DayOverride] = ()) -> None:
        self._bonds = {each.date: _session(each.bonds) for each in overrides if each.bonds}
        self._nyse = {each.date: _session(each.nyse) for each in overrides if each.nyse}
        self._settles = {each.date: each.settles for each in overrides if each.settles is not None}

    def shut_on(self, days: Sequence[dt.date]) -> "Calendar":
        """The same calendar, with the bond market shut on these days too.

        They still settle, as the closes struck before anyone knew of the closure have assumed.
        """
        if not any(map(self.is_business_day, days)):
            return self
        other = copy.copy(self)
        other._bonds = self._bonds | dict.fromkeys(days, "closed")
        other._settles = self._settles | {day: self.is_settlement_day(day) for day in days}
        return other

    def is_business_day(self, day: dt.date) -> bool:
        return self._bond_session(day) != "closed"

    def is_settlement_day(self, day: dt.date) -> bool:
        if day in self._settles:
            return self._settles[day]
        return self.is_business_day(day) and day != good_friday(day.year)

    def bond_close(self, day: dt.date) -> dt.time | None:
        """SIFMA's early close; None on a full day or a holiday."""
        session = self._bond_session(day)
        return session if isinstance(session, dt.time) else None

    def nyse_close(self, day: dt.date) -> dt.time | None:
        """The NYSE's early close; None on a full day or when it is shut."""
        session = self._nyse.get(day) or _published("XNYS", day.year).get(day)
        return session if isinstance(session, dt.time) else None

    @_remembered
    def add_business_days(self, day: dt.date, n: int) -> dt.date:
        """The `n`th business day after `day`, or before it if `n` is negative."""
        step = _DAY if n > 0 else -_DAY
        for _ in range(abs(n)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def on_or_after(self, day: dt.date) -> dt.date:
        return day if self.is_business_day(day) else self.add_business_days(day, 1)

    @_remembered
    def next_settlement_day(self, day: dt.date) -> dt.date:
        day += _DAY
        while not self.is_settlement_day(day):
            day += _DAY
        return day

    @_remembered
    def last_business_day(self, day: dt.date) -> dt.date:
        """The last business day of `day`'s month."""
        return self.add_business_days(add_months(day.replace(day=1), 1), -1)

    def business_days(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """From `first` to `last`, both included."""
        days = map(dt.date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
        return [day for day in days if self.is_business_day(day)]

    def _bond_session(self, day: dt.date) -> _Session:
        return (
            self._bonds.get(day)
            or _published("XSIF", day.year).get(day)
            or ("open" if day.weekday() < 5 else "closed")
        )


@_remembered
def add_months(day: dt.date, months: int) -> dt.date:
    """Keeps the day of the month, clamped to the month's length. There is no month-end rule."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return dt.date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def epoch_s(day: dt.date, time: dt.time) -> float:
    """New York wall time as seconds since the epoch."""
    return dt.datetime.combine(day, time, NEW_YORK).timestamp()


@functools.cache
def good_friday(year: int) -> dt.date:
    from dateutil.easter import easter  # type: ignore[import-untyped,unused-ignore]

    sunday: dt.date = easter(year)
    return sunday - 2 * _DAY


def _session(text: str) -> _Session:
    if text == "open":
        return "open"
    return "closed" if text == "closed" else dt.time.fromisoformat(text)


@functools.cache
def _published(market: Literal["XSIF", "XNYS"], year: int) -> dict[dt.date, _Session]:
    """A market's holidays and early closes in one year."""
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(
            f"there is no market calendar for {year}: use a date from {FIRST_YEAR} to {LAST_YEAR}"
        )
    # Imported here because commands that need no calendar should not pay for it.
    from holidays.financial.ny_stock_exchange import XNYS
    from holidays.financial.sifma import XSIF

    class Bonds(XSIF):
        start_year = FIRST_YEAR  # SIFMA's record starts in 1996; its rules serve before that

    source = Bonds if market == "XSIF" else XNYS
    half_days = source(years=year, language="en_US", categories="half_day")
    sessions: dict[dt.date, _Session] = {
        day: close for day, label in half_days.items() if (close := _close_in(label))
    }
    sessions.update(dict.fromkeys(source(years=year, language="en_US"), "closed"))
    if year == _NIXON_FUNERAL.year:
        sessions[_NIXON_FUNERAL] = "closed"
    return {day: session for day, session in sessions.items() if day.weekday() < 5}


def _close_in(label: str) -> dt.time | None:
    """The time in a label such as `Good Friday (markets close at 12:00pm)`."""
    if not (found := _CLOSE_IN_LABEL.search(label)):
        return None
    return dt.time(int(found[1]) % 12 + 12 * (found[3] == "p"), int(found[2]))
