"""From what a user names, to the subject that answers for it."""

import datetime as dt
from collections.abc import Sequence

from publisher.analytics.portfolio import Portfolio, ValuedPortfolio
from publisher.analytics.results import Level
from publisher.analytics.stored import IndexCloses, StoredFund, StoredIndex
from publisher.analytics.subject import Subject, business_day
from publisher.analytics.trial import Trial, TriedIndex
from publisher.bonds.calendar import Calendar
from publisher.ledger.store import Ledger

Holder = str | Portfolio | Trial
"""Anything that holds Treasuries. Text is the symbol of an index or a fund."""


def subjects(ledger: Ledger, calendar: Calendar, holders: Sequence[Holder]) -> list[Subject]:
    symbols = [holder for holder in holders if isinstance(holder, str)]
    closes = IndexCloses(ledger, calendar, symbols)
    funds = set(ledger.navs.symbols()).difference(ledger.closes.symbols())

    def subject(holder: Holder) -> Subject:
        if isinstance(holder, Portfolio):
            return ValuedPortfolio(ledger, calendar, holder)
        if isinstance(holder, Trial):
            return TriedIndex(ledger, holder)
        if holder in funds:
            return StoredFund(ledger, calendar, holder)
        return StoredIndex(holder, closes)

    return list(map(subject, holders))


def closes_of(
    ledger: Ledger, calendar: Calendar, holders: Sequence[Holder], date: dt.date | None
) -> list[tuple[Subject, Level]]:
    """The close of each of `holders`, or of every index that has one, on `date` or the latest."""
    day = business_day(calendar, date)
    if not holders:
        stored = ledger.closes.between(day, day) if day else None
        holders = sorted(ledger.closes.symbols() if stored is None else (c.symbol for c in stored))
    once = {holder if isinstance(holder, str) else id(holder): holder for holder in holders}
    found = subjects(ledger, calendar, list(once.values()))
    return [(subject, subject.level_on(day)) for subject in found]


def levels(
    ledger: Ledger, calendar: Calendar, holder: Holder, first: dt.date | None, last: dt.date | None
) -> list[Level]:
    ((subject, _),) = closes_of(ledger, calendar, [holder], None)
    return subject.levels(first, last)
