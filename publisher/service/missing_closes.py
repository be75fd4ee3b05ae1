"""Business days that an index has chained across without a close."""

import datetime as dt
from functools import cache

from publisher.closing.rulebook import Rulebook
from publisher.ledger.store import Ledger


def missing_closes(
    ledger: Ledger, rulebook: Rulebook, since: dt.date = dt.date.min
) -> dict[str, list[dt.date]]:
    """By symbol, the business days from `since`'s month on that lie between closes and have none.

    A month whose only close is its last day's is a history of month-ends, and lacks nothing.
    """
    calendar, since = rulebook.calendar.shut_on(ledger.closes.hidden_days()), since.replace(day=1)
    business_days = cache(calendar.business_days)
    began = ledger.closes.first_dates(rulebook.symbols)
    missing = {}
    for symbol, (count, last) in ledger.closes.count_days(rulebook.symbols, since).items():
        due = business_days(max(began.get(symbol, last), since), last)
        if count == len(due):
            continue
        closed = ledger.closes.dates_of(symbol, since)
        first_in_month = {day.replace(day=1): day for day in sorted(closed, reverse=True)}
        if absent := [
            day
            for day in due
            if day not in closed
            and first_in_month.get(day.replace(day=1)) != calendar.last_business_day(day)
        ]:
            missing[symbol] = absent
    return missing
