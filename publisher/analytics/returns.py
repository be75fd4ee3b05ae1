"""Returns over the usual periods."""

import datetime as dt
from collections.abc import Sequence

from publisher.analytics.holders import Holder, closes_of
from publisher.analytics.results import Level, Returns, rounded
from publisher.analytics.subject import LONGEST_GAP, Levels
from publisher.bonds.calendar import Calendar, add_months
from publisher.ledger.store import Ledger

_DAY = dt.timedelta(days=1)
_MONTHS = {"mtd": 1, "qtd": 3, "ytd": 12}
_YEARS = {"y1": 1, "y3": 3, "y5": 5, "y10": 10}


def returns(
    ledger: Ledger, calendar: Calendar, holders: Sequence[Holder], date: dt.date | None
) -> list[Returns]:
    """A row for each of `holders`, or for every index, as of `date` or its latest close."""
    calendar = calendar.shut_on(ledger.closes.hidden_days())
    return [_returns(calendar, *close) for close in closes_of(ledger, calendar, holders, date)]


def period_start(calendar: Calendar, series: Levels, end: dt.date, period: str) -> Level | None:
    """The close that `period` runs from, if the history has one."""
    if period == "day":
        return series.level_by(end - _DAY)
    if period in _MONTHS:
        opening = add_months(end.replace(day=1), -((end.month - 1) % _MONTHS[period]))
        start = earliest = calendar.add_business_days(opening, -1)
    else:
        start = add_months(end, -12 * _YEARS[period])
        if end == calendar.last_business_day(end):  # a month's end is compared with a month's end
            start = add_months(start.replace(day=1), 1) - _DAY
        earliest = start - LONGEST_GAP
    found = series.level_by(start)
    return found if found and found.date >= earliest else None


def _returns(calendar: Calendar, series: Levels, end: Level) -> Returns:
    periods = ("day", *_MONTHS, *_YEARS)
    starts = {period: period_start(calendar, series, end.date, period) for period in periods}

    def return_pct(period: str) -> float | None:
        # A yield's level can be nothing or less, and then a ratio says nothing.
        if (start := starts[period]) is None or min(start.level, end.level) <= 0:
            return None
        growth = end.reinvested_level / start.reinvested_level
        return rounded(100 * (growth ** (1 / _YEARS.get(period, 1)) - 1), 6)

    previous = starts["day"]
    return Returns(
        symbol=end.symbol,
        date=end.date,
        level=end.level,
        status=end.status,
        previous_date=previous.date if previous else None,
        **{f"{period}_pct": return_pct(period) for period in periods},
    )
