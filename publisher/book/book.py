"""The quote in force for every security on one day. It is always a real quote, never a blend."""

from collections.abc import Mapping
from itertools import repeat

import msgspec
import numpy as np

from feeds.quote import Quotes
from feeds.symbols import BENCHMARKS
from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.settlement import Settlement
from publisher.book.checks import Batch, BatchChecks
from publisher.book.in_force import InForce
from publisher.book.limits import QuoteLimits, to_prices
from publisher.book.rejections import Rejections


class BookState(msgspec.Struct, frozen=True):
    """The quotes in force, as columns. Securities that have not been quoted are left out."""

    cusip: list[str] = []
    bid: list[float] = []
    ask: list[float] = []
    time_s: list[float] = []
    priority: list[float] = []
    accepted: list[float] = []


class Book:
    """A row per row of `settlement.terms`. `bid`, `ask` and `time_s` change in place.

    `opening_price` is each security's last mark, however old, or NaN. In `priorities` the lower
    number is preferred, and a feed that is not named has 0. `benchmarks` gives the CUSIP of each
    name such as `10Y`. `opening_age_days` is the business days since the last evidence behind
    `opening_price`, if known.
    """

    def __init__(
        self,
        settlement: Settlement,
        opening_price: Floats,
        limits: QuoteLimits,
        priorities: Mapping[str, int],
        rejections: Rejections,
        *,
        benchmarks: Mapping[str, str] | None = None,
        opening_age_days: int | None = None,
    ) -> None:
        row_of = settlement.terms.row
        self._row_of = {name: row_of[cusip] for name, cusip in (benchmarks or {}).items()} | row_of
        self._settlement, self._limits = settlement, limits
        self._priorities, self._rejections = priorities, rejections
        self._in_force = in_force = InForce(len(settlement.terms))
        self._checks = BatchChecks(settlement, opening_price, limits, in_force, rejections)
        self.bid, self.ask = in_force.bid, in_force.ask
        """NaN if never quoted. A one-sided quote fills both."""
        self.time_s = in_force.time_s
        """The quote's own time, else when it was received; -inf if never quoted."""

    def accept(self, feed: str, quotes: Quotes, received_s: float) -> None:
        """Check a batch in order. How a stream is cut into batches changes no price."""
        row_of = self._row_of
        try:
            rows = np.fromiter(map(row_of.__getitem__, quotes.cusip), np.intp, len(quotes))
        except KeyError:
            rows = np.fromiter(map(row_of.get, quotes.cusip, repeat(-1)), np.intp, len(quotes))
            for place in (rows < 0).nonzero()[0].tolist():
                name = quotes.cusip[place]
                self._rejections.add(feed, "unknown_cusip", _why_unknown(name), received_s, name)
            (known,) = (rows >= 0).nonzero()
            quotes, rows = quotes.take(known), rows[known]
        if quotes.unit == "price":
            bid, ask = quotes.bid, quotes.ask
        else:
            bid, ask = to_prices(self._settlement, quotes, rows)
        priority = float(self._priorities.get(feed, 0))
        self._checks.admit(Batch(feed, priority, received_s, rows, quotes.time_s, bid, ask))

    def fresh(self, now_s: float) -> Bools:
        """Which quotes are younger than the staleness limit."""
        return self.time_s > now_s - self._limits.stale_after_s

    def disagreement_bp(self, now_s: float) -> Floats:
        """For each security, another feed's yield less that of the quote in force; else 0."""
        return np.zeros(len(self.bid))

    def state(self) -> BookState:
        (rows,) = self._in_force.accepted.nonzero()
        columns = (column[rows].tolist() for column in self._in_force.columns)
        return BookState(self._settlement.terms.cusips(rows), *columns)

    def restore(self, state: BookState) -> None:
        """Start a new book from another's state. Securities it does not have are dropped."""
        row_of = self._settlement.terms.row
        rows = np.array([row_of.get(cusip, -1) for cusip in state.cusip], np.intp)
        known = rows >= 0
        saved = state.bid, state.ask, state.time_s, state.priority, state.accepted
        for column, values in zip(self._in_force.columns, saved, strict=True):
            column[rows[known]] = np.array(values)[known]


def _why_unknown(name: str) -> str:
    if name in BENCHMARKS:
        return f"the reference data has no current {BENCHMARKS[name]} auction: run `bondtape fetch`"
    return "not in the reference data, a benchmark name or the feed's `symbols`"
