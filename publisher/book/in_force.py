"""The quote in force for each security, and the doubtful quote that waits beside it, if any."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints

_DISPROVED_KEPT = 16


@dataclass(slots=True)
class Suspect:
    """A sound quote that is too far from the one in force to be taken on its own word."""

    row: int
    feed: str
    priority: float
    time_s: float
    bid: float
    ask: float
    run: int = 1
    """How many quotes in a row, this one included, have told the same story."""
    since_s: float = math.nan
    """When the first of them did."""
    contradicted: bool = False
    """Whether the neighbours have been against any of them."""
    disproved: bool = False
    """Whether this very price has already proved wrong today, as stale prices do all day long."""
    accepted: bool = False

    @property
    def mid(self) -> float:
        return (self.bid + self.ask) / 2


class InForce:
    """A row per security. Prices are NaN, and times -inf, until it is quoted."""

    def __init__(self, count: int) -> None:
        self.bid: Floats = np.full(count, np.nan)
        self.ask: Floats = np.full(count, np.nan)
        self.time_s: Floats = np.full(count, -np.inf)
        self.priority: Floats = np.full(count, np.inf)
        """Of the feed that gave the quote; infinite if there is none, or it was withdrawn."""
        self.accepted: Floats = np.zeros(count)
        """How many quotes it has had today."""
        self.columns = self.bid, self.ask, self.time_s, self.priority, self.accepted
        self.feed: Floats = np.zeros(count)
        """The `number_of` the feed that gave it."""
        self._numbers = {"": 0.0}
        self.held: dict[int, Suspect] = {}
        self.held_s: Floats = np.full(count, -np.inf)
        """The times of `held`, for searching; -inf for those that deserve no say."""
        self._disproved: defaultdict[int, dict[float, None]] = defaultdict(dict)

    def number_of(self, feed: str) -> float:
        return self._numbers.setdefault(feed, float(len(self._numbers)))

    def feeds_of(self, rows: Ints) -> list[str]:
        names = list(self._numbers)
        return [names[int(number)] for number in self.feed[rows].tolist()]

    def given_by(self, feed: str) -> Bools:
        given: Bools = self.feed == self.number_of(feed)
        return given

    def standing(self) -> Bools:
        return np.isfinite(self.priority)

    def mid(self, row: int) -> float:
        return (self.bid.item(row) + self.ask.item(row)) / 2

    def mids(self) -> Floats:
        return (self.bid + self.ask) / 2

    def latest_mid(self, row: int) -> float:
        """The latest mid of a security, believed or not."""
        suspect = self.held.get(row)
        return suspect.mid if suspect and not suspect.disproved else self.mid(row)

    def hold(self, suspect: Suspect) -> None:
        self.held[suspect.row] = suspect
        suspect.disproved = suspect.mid in self._disproved[suspect.row]
        self.held_s[suspect.row] = -np.inf if suspect.disproved else suspect.time_s

    def dismiss(self, row: int) -> None:
        """Drop the held quote, since a later one has agreed with the quote in force."""
        prices, mid = self._disproved[row], self._release(row).mid
        prices[mid] = prices.pop(mid, None)  # moves it to the end
        if len(prices) > _DISPROVED_KEPT:
            del prices[next(iter(prices))]

    def confirm(self, row: int) -> None:
        """Put the held quote in force."""
        suspect = self._release(row)
        self._disproved[row].pop(suspect.mid, None)
        self.bid[row], self.ask[row], self.time_s[row] = suspect.bid, suspect.ask, suspect.time_s
        self.priority[row] = suspect.priority
        self.feed[row] = self.number_of(suspect.feed)
        self.accepted[row] += 1
        suspect.accepted = True

    def withdraw(self, feed: str, rows: Ints) -> None:
        """End the feed's quotes in `rows`. Their prices stay, to check the next ones against."""
        self.priority[rows[self.given_by(feed)[rows]]] = np.inf
        for row in self.held.keys() & rows.tolist():
            if self.held[row].feed == feed:
                self._release(row)

    def forget(self, feed: str) -> None:
        """Drop all that the feed has said, as if its securities had not been quoted today."""
        self.withdraw(feed, np.arange(len(self.feed)))
        rows = self.given_by(feed)
        self.bid[rows] = self.ask[rows] = np.nan
        self.time_s[rows], self.accepted[rows], self.feed[rows] = -np.inf, 0, 0

    def _release(self, row: int) -> Suspect:
        self.held_s[row] = -np.inf
        return self.held.pop(row)
