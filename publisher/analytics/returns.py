"""Returns over the usual periods."""

import datetime as dt
from collections.abc import Sequence

from publisher.analytics.results import Returns, rounded
from publisher.bonds.calendar import Calendar, add_months
from publisher.closing.entry import Entry, read_close
from publisher.closing.reports import closes_on
from publisher.ledger.records import StoredClose
from publisher.ledger.store import Ledger

LONGEST_GAP = dt.timedelta(days=7)
"""A span of years starts from the last close by its first day, unless that is older than this."""

_DAY = dt.timedelta(days=1)
_MONTHS = {"mtd": 1, "qtd": 3, "ytd": 12}
_YEARS = {"y1": 1, "y3": 3, "y5": 5, "y10": 10}


def returns(
    ledger: Ledger, calendar: Calendar, symbols: Sequence[str], date: dt.date | None
) -> list[Returns]:
    """A row for each of `symbols`, or for every index, as of `date` or its latest close."""
    entries = closes_on(ledger, calendar, symbols, date)
    rows: dict[str, Returns] = {}
    for day in {entry.close.date for entry in entries}:
        alike = [entry.close.symbol for entry in entries if entry.close.date == day]
        starts = {
            period: period_starts(ledger, calendar, alike, day, period)
            for period in ("day", *_MONTHS, *_YEARS)
        }
        rows |= {e.close.symbol: _returns(e, starts) for e in entries if e.close.date == day}
    return [rows[entry.close.symbol] for entry in entries]


def period_starts(
    ledger: Ledger, calendar: Calendar, symbols: Sequence[str], end: dt.date, period: str
) -> dict[str, StoredClose]:
    """The close that `period` runs from, for each symbol whose history has one."""
    if period == "day":
        return ledger.closes.last_before(end, symbols)
    if period in _MONTHS:
        opening = add_months(end.replace(day=1), -((end.month - 1) % _MONTHS[period]))
        start = earliest = calendar.add_business_days(opening, -1)
    else:
        start = add_months(end, -12 * _YEARS[period])
        if end == calendar.last_business_day(end):  # a month's end is compared with a month's end
            start = add_months(start.replace(day=1), 1) - _DAY
        earliest = start - LONGEST_GAP
    found = ledger.closes.last_before(start + _DAY, symbols)
    return {symbol: close for symbol, close in found.items() if close.date >= earliest}


def _returns(entry: Entry, starts: dict[str, dict[str, StoredClose]]) -> Returns:
    close = entry.close

    def return_pct(period: str) -> float | None:
        start = starts[period].get(close.symbol)
        # A yield's level can be nothing or less, and then a ratio says nothing.
        if start is None or min(level := read_close(start.message).level, close.level) <= 0:
            return None
        return rounded(100 * ((close.level / level) ** (1 / _YEARS.get(period, 1)) - 1), 6)

    previous = starts["day"].get(close.symbol)
    return Returns(
        symbol=close.symbol,
        date=close.date,
        level=close.level,
        status=close.status,
        previous_date=previous.date if previous else None,
        **{f"{period}_pct": return_pct(period) for period in starts},
    )
