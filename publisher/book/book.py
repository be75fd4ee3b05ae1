"""The quote in force for every security on one day. It is always a real quote, never a blend."""

from collections.abc import Mapping
from itertools import compress, repeat

import msgspec
import numpy as np

from feeds.quote import Quotes
from feeds.symbols import BENCHMARKS
from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.settlement import Settlement
from publisher.book.bulk import admit
from publisher.book.checks import PricedQuotes, QuoteChecks
from publisher.book.feed_checks import FeedChecks, FeedReport, SavedQuotes, rows_of
from publisher.book.in_force import InForce
from publisher.book.limits import QuoteLimits
from publisher.book.rejections import Rejections
from publisher.book.scales import Scales, both_sides, to_prices


class BookState(msgspec.Struct, frozen=True):
    """The quotes in force, as columns. Securities that have none are left out."""

    cusip: list[str] = []
    bid: list[float] = []
    ask: list[float] = []
    time_s: list[float] = []
    priority: list[float] = []
    accepted: list[float] = []
    feed: list[str] = []
    """Empty in a checkpoint of the first release."""
    last_quotes: list[SavedQuotes] = msgspec.field(default_factory=list, name="words")
    """Each feed's, for comparing the feeds. Released checkpoints have them under `words`."""

    def until(self, time_s: float) -> "BookState":
        """Without what is dated later."""
        kept = [quoted_s <= time_s for quoted_s in self.time_s]
        *columns, _ = msgspec.structs.astuple(self)
        return BookState(*(list(compress(column, kept)) for column in columns))


class Book:
    """A row per row of `settlement.terms`. `bid`, `ask` and `time_s` change in place.

    `opening_price` is each security's last mark, or NaN, and `opening_age_days` the business days
    since the evidence behind it, or NaN. In `priorities` the lower number is preferred,
    and a feed that is not named has 0. `benchmarks` gives the CUSIP of each name such as `10Y`.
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
        opening_age_days: Floats | float | None = None,
    ) -> None:
        terms = settlement.terms
        self._row_of = {name: terms.row[c] for name, c in (benchmarks or {}).items()} | terms.row
        self._settlement, self._limits = settlement, limits
        self._priorities, self._rejections = priorities, rejections
        self._in_force = in_force = InForce(len(terms))
        age_days = np.full(len(terms), opening_age_days, np.float64)
        scales = Scales(settlement, opening_price, age_days, limits)
        self._feed_checks = FeedChecks(terms, scales, limits)
        self._checks = QuoteChecks(settlement, scales, limits, in_force, rejections)
        self.bid, self.ask = in_force.bid, in_force.ask
        """NaN if never quoted. A one-sided quote fills both."""
        self.time_s = in_force.time_s
        """The quote's own time, else when it was received; -inf if never quoted."""

    def accept(self, feed: str, quotes: Quotes, received_s: float) -> None:
        """Check a batch in order. A quote with neither side withdraws the feed's last."""
        quotes, rows = self._of_known_securities(feed, quotes, received_s)
        time_s = np.where(np.isnan(quotes.time_s), received_s, quotes.time_s)
        bid, ask = both_sides(quotes.bid, quotes.ask)
        withdrawals = np.isnan(bid).nonzero()[0].tolist()
        if quotes.unit != "price":
            bid, ask = to_prices(self._settlement, quotes.unit, rows, bid, ask)
        priority, start = float(self._priorities.get(feed, 0)), 0
        for end in (*withdrawals, len(rows)):
            if start < end:
                part = slice(start, end)
                columns = rows[part], time_s[part], bid[part], ask[part]
                self._check(PricedQuotes(feed, priority, received_s, *columns))
            if end < len(rows):
                self._withdraw(feed, rows.item(end), time_s.item(end))
            start = end + 1

    def fresh(self, now_s: float) -> Bools:
        """Which quotes are younger than the staleness limit, and not withdrawn."""
        return (self.time_s > now_s - self._limits.stale_after_s) & self._in_force.standing()

    def second_opinion_bp(self, now_s: float) -> Floats:
        """For each security, another feed's yield less that of the quote in force; else NaN.

        Of several feeds the nearest counts. One that is silent, frozen or wild has no say.
        """
        return self._feed_checks.second_opinion_bp(self._in_force, self.fresh(now_s))

    def feed_reports(self, now_s: float) -> dict[str, FeedReport]:
        return self._feed_checks.reports(now_s)

    def state(self) -> BookState:
        in_force = self._in_force
        (rows,) = in_force.standing().nonzero()
        bid, ask, time_s, priority, accepted = (each[rows].tolist() for each in in_force.columns)
        cusips, feeds = self._settlement.terms.cusips(rows), in_force.feeds_of(rows)
        last_quotes = self._feed_checks.state()
        return BookState(cusips, bid, ask, time_s, priority, accepted, feeds, last_quotes)

    def restore(self, state: BookState) -> None:
        """Start a new book from another's state. Securities it does not have are dropped."""
        in_force = self._in_force
        rows, known = rows_of(self._settlement.terms, state.cusip)
        saved = state.bid, state.ask, state.time_s, state.priority, state.accepted
        for column, values in zip(in_force.columns, saved, strict=True):
            column[rows] = np.array(values)[known]
        if state.feed:
            in_force.feed[rows] = np.array(list(map(in_force.number_of, state.feed)))[known]
        self._feed_checks.restore(state.last_quotes)

    def _of_known_securities(
        self, feed: str, quotes: Quotes, received_s: float
    ) -> tuple[Quotes, Ints]:
        try:
            rows = np.fromiter(map(self._row_of.__getitem__, quotes.cusip), np.intp, len(quotes))
            return quotes, rows
        except KeyError:
            rows = np.fromiter(map(self._row_of.get, quotes.cusip, repeat(-1)), np.intp)
        for place in (rows < 0).nonzero()[0].tolist():
            name = quotes.cusip[place]
            self._rejections.add(feed, "unknown_cusip", _why_unknown(name), received_s, name)
        (known,) = (rows >= 0).nonzero()
        return quotes.take(known), rows[known]

    @np.errstate(all="ignore")  # a feed may send any number
    def _check(self, batch: PricedQuotes) -> None:
        fault, in_force = self._feed_checks.check(batch), self._in_force
        if fault == "wild":
            in_force.forget(batch.feed)
            detail = (
                "its feed has moved the whole market further than any move on record; check `unit`"
            )
            self._checks.reject_all(batch, "impossible_move", detail)
        elif fault == "frozen":
            in_force.withdraw(batch.feed, np.flatnonzero(in_force.given_by(batch.feed)))
            detail = "its feed repeats prices that another feed has moved away from"
            self._checks.reject_all(batch, "frozen", detail)
        else:
            admit(self._checks, batch)

    def _withdraw(self, feed: str, row: int, time_s: float) -> None:
        self._feed_checks.withdraw(feed, row)
        # A venue may stamp a Delete with its own clock, and its quotes with none.
        if time_s >= self.time_s[row] - self._limits.max_ahead_s:
            self._in_force.withdraw(feed, np.array([row]))


def _why_unknown(name: str) -> str:
    if name in BENCHMARKS:
        return f"the reference data has no current {BENCHMARKS[name]} auction: run `bondtape fetch`"
    return "not in the reference data, a benchmark name or the feed's `symbols`"
