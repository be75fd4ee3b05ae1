"""What the analytics ask of anything that holds Treasuries: its levels, and its positions.

An index, a fund, a trial definition and a portfolio each answer these few questions, and so each
report is written once for all of them.
"""

import datetime as dt
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from publisher.analytics.results import Level
from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.engine.constituents import describe
from publisher.engine.valuation import paid_per_par
from publisher.errors import InputError
from publisher.indices.definition import IndexDefinition, OnTheRunYield
from publisher.messages import Close, Constituent, Proforma

LONGEST_GAP = dt.timedelta(days=7)
"""A day with no close is stood for by the last close before it, unless that is older than this."""

_date = attrgetter("date")


class Step(NamedTuple):
    """From one close to the next. Over it, the composition of `before` is held."""

    reference: Reference
    before: Position
    after: Position

    @property
    def cash_usd(self) -> float:
        """At the later close, before any of it is reinvested."""
        held = self.before.composition
        paid = paid_per_par(self.reference, self.before.settle, self.after.settle)
        cash_usd = self.before.account.cash_usd + self.before.interest_usd(self.after)
        return cash_usd + float(paid[held.rows] @ held.par_usd)


class Snapshot(NamedTuple):
    """One close. `holdings` are those that the close's own yield and duration describe."""

    reference: Reference
    position: Position
    holdings: list[Constituent]
    modified_duration: float | None = None
    """As published, if it was."""


class Levels(ABC):
    """A series of closes, which is all that a return or a tracking error needs."""

    symbol: str

    @abstractmethod
    def levels(self, first: dt.date | None, last: dt.date | None) -> list[Level]:
        """Oldest first, with both ends included."""

    @abstractmethod
    def level_by(self, day: dt.date | None) -> Level | None:
        """The last close on or before `day`, or the latest."""

    def level_on(self, day: dt.date | None) -> Level:
        """The close of `day`, or the latest."""
        found = self.level_by(day)
        if found is None or (day and found.date != day):
            hint = f"the one before is of {found.date}" if found else "its series starts later"
            raise InputError(f"{self.symbol} has no close on {day}: {hint}")
        return found


class ListedLevels(Levels):
    """Levels that are all in memory, oldest first, such as a sponsor's official ones."""

    def __init__(self, symbol: str, levels: Sequence[Level]) -> None:
        self.symbol, self._levels = symbol, list(levels)

    def levels(self, first: dt.date | None, last: dt.date | None) -> list[Level]:
        start = bisect_left(self._levels, first or dt.date.min, key=_date)
        return self._levels[start : bisect_right(self._levels, last or dt.date.max, key=_date)]

    def level_by(self, day: dt.date | None) -> Level | None:
        count = bisect_right(self._levels, day or dt.date.max, key=_date)
        return self._levels[count - 1] if count else None


class Subject(Levels):
    """Levels, and the holdings behind them. Every date given to it is that of one of its closes."""

    @abstractmethod
    def snapshot(self, day: dt.date) -> Snapshot: ...

    @abstractmethod
    def steps(self, first: dt.date, last: dt.date) -> Iterator[Step]:
        """Each step from the close of `first` to that of `last`.

        In a position, value over divisor is the close's `reinvested_level`.
        """

    def definition(self, day: dt.date) -> IndexDefinition | None:
        """The rules that choose its holdings. A fund or a portfolio has none."""
        return None

    def proforma(self, day: dt.date) -> Proforma | None:
        """Its next composition, if that had been fixed by the close of `day`."""
        return None

    def is_yield(self, day: dt.date) -> bool:
        return isinstance(self.definition(day), OnTheRunYield)

    def step_to(self, day: dt.date) -> Step | None:
        """None for its first close."""
        previous = self.level_by(day - dt.timedelta(1))
        return next(self.steps(previous.date, day)) if previous else None

    def contributions(self, day: dt.date) -> list[Constituent]:
        """What it held during `day`, with each security's part of that day's return."""
        if self.is_yield(day) or (step := self.step_to(day)) is None:
            return self.snapshot(day).holdings
        reference, before, after = step
        return describe(
            reference,
            before.composition,
            after.marks,
            settle=after.settle,
            side=after.side,
            cash_usd=step.cash_usd,
            previous=before,
        )


def level_of(close: Close, reinvested_level: float | None = None) -> Level:
    return Level(
        symbol=close.symbol,
        date=close.date,
        level=close.level,
        reinvested_level=close.level if reinvested_level is None else reinvested_level,
        status=close.status,
        quoted=close.quoted,
    )


def holdings_of(reference: Reference, position: Position) -> list[Constituent]:
    """What is held after a close, at that close's prices."""
    _, settle, side, marks, composition, account, _ = position
    return describe(
        reference, composition, marks, settle=settle, side=side, cash_usd=account.cash_usd
    )


def business_day(calendar: Calendar, date: dt.date | None) -> dt.date | None:
    """A day on which the market is shut stands for the business day before it."""
    if date and dt.MINYEAR < date.year < dt.MAXYEAR and not calendar.is_business_day(date):
        return calendar.add_business_days(date, -1)
    return date
