"""Judges each feed as a whole, on its last quote of every security, believed or not.

A feed is *wild* while many of its moves are beyond any on record: its other quotes are then
no better, only too short in duration to show it. It is *frozen* while it repeats prices that
another feed has moved away from.
"""

from itertools import islice
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.terms import Terms
from publisher.book.checks import PricedQuotes
from publisher.book.in_force import InForce
from publisher.book.limits import QuoteLimits
from publisher.book.scales import Scales

Fault = Literal["", "wild", "frozen"]

_WILD_SHARE = 1 / 3
"""Of the feed's securities, by duration: when yields are low, only the long ones can show it."""
_ALIKE_S = 60.0
"""Quotes further apart in time than this may differ just because the market has moved."""
_MAX_RIVALS = 16
# When a price changed that has been the same since it was first compared.
_NEVER, _OVERNIGHT = -86_400.0, 0.0


class FeedReport(NamedTuple):
    disagreement_bp: float
    """The median gap in yield to the other feed that is furthest away; 0 if none overlaps."""
    fault: Fault


class SavedQuotes(msgspec.Struct, frozen=True):
    """A feed's last quotes, as columns."""

    feed: str
    first_s: float
    cusip: list[str]
    mid: list[float]
    time_s: list[float]
    changed_s: list[float]


class _LastQuotes:
    """A feed's last quote of each security: NaN, at -inf, until it has one."""

    def __init__(self, count: int, first_s: float) -> None:
        self.first_s = first_s
        self.mid: Floats = np.full(count, np.nan)
        self.time_s: Floats = np.full(count, -np.inf)
        self.changed_s: Floats = np.full(count, np.nan)
        """Kept only while there is another feed to compare with."""
        self.earlier_mid: Floats = np.full(count, np.nan)
        """Its mid in the batch before, if that was recent."""
        self.fault: Fault = ""

    def away_from(self, mid: Floats) -> Floats:
        """As a share of `mid`. The nearer of two quotes counts, so one bad print shows nothing."""
        last, earlier = self.mid / mid - 1, self.earlier_mid / mid - 1
        return np.where(np.abs(earlier) < np.abs(last), earlier, last)


class FeedChecks:
    def __init__(self, terms: Terms, scales: Scales, limits: QuoteLimits) -> None:
        self._terms, self._scales, self._limits = terms, scales, limits
        self._feeds: dict[str, _LastQuotes] = {}

    def check(self, batch: PricedQuotes) -> Fault:
        """Take note of a batch, and say what is now wrong with its feed."""
        if batch.feed not in self._feeds:
            self._feeds[batch.feed] = _LastQuotes(len(self._terms), batch.received_s)
        quotes = self._feeds[batch.feed]
        self._note(quotes, batch)
        quotes.fault = self._fault_of(quotes)
        return quotes.fault

    def withdraw(self, feed: str, row: int) -> None:
        if quotes := self._feeds.get(feed):
            quotes.mid[row], quotes.time_s[row], quotes.changed_s[row] = np.nan, -np.inf, np.nan

    def second_opinion_bp(self, in_force: InForce, fresh: Bools) -> Floats:
        """The least gap between each fresh quote in force and another sound feed's quote."""
        least_bp = np.full(len(fresh), np.nan)
        if len(self._feeds) > 1:
            for feed, quotes in self._feeds.items():
                if not quotes.fault:
                    gap_bp = self._gap_bp(quotes, in_force.mids())
                    counts = fresh & ~in_force.given_by(feed)
                    counts &= quotes.time_s >= in_force.time_s - _ALIKE_S
                    nearer = counts & np.isfinite(gap_bp) & ~(np.abs(gap_bp) >= np.abs(least_bp))
                    least_bp[nearer] = gap_bp[nearer]
        return least_bp

    def reports(self, now_s: float) -> dict[str, FeedReport]:
        """By feed, for those that have quoted today."""
        reports, since_s = {}, now_s - self._limits.stale_after_s
        for feed, quotes in self._feeds.items():
            gaps_bp = [0.0]
            for rival in self._rivals(quotes):
                (rows,) = (np.minimum(quotes.time_s, rival.time_s) > since_s).nonzero()
                rows = rows[np.abs(quotes.time_s[rows] - rival.time_s[rows]) <= _ALIKE_S]
                if rows.size:
                    gaps_bp.append(float(np.median(np.abs(self._gap_bp(rival, quotes.mid)[rows]))))
            reports[feed] = FeedReport(max(gaps_bp), quotes.fault)
        return reports

    def state(self) -> list[SavedQuotes]:
        """A lone feed is compared with no other, so its next quotes tell all that matters."""
        saved = []
        for feed, quotes in self._feeds.items() if len(self._feeds) > 1 else ():
            rows = np.flatnonzero(np.isfinite(quotes.mid + quotes.changed_s))
            columns = (
                each[rows].tolist() for each in (quotes.mid, quotes.time_s, quotes.changed_s)
            )
            saved.append(SavedQuotes(feed, quotes.first_s, self._terms.cusips(rows), *columns))
        return saved

    def restore(self, state: list[SavedQuotes]) -> None:
        for saved in state:
            quotes = self._feeds[saved.feed] = _LastQuotes(len(self._terms), saved.first_s)
            rows, known = rows_of(self._terms, saved.cusip)
            quotes.mid[rows] = np.array(saved.mid)[known]
            quotes.time_s[rows] = np.array(saved.time_s)[known]
            quotes.changed_s[rows] = np.array(saved.changed_s)[known]
        for quotes in self._feeds.values():
            quotes.fault = self._fault_of(quotes)

    def _fault_of(self, quotes: _LastQuotes) -> Fault:
        if self._is_wild(quotes):
            return "wild"
        rivals = self._rivals(quotes)
        return "frozen" if any(self._is_left_behind(quotes, rival) for rival in rivals) else ""

    def _note(self, quotes: _LastQuotes, batch: PricedQuotes) -> None:
        scales, rows, time_s = self._scales, batch.rows, batch.time_s
        mid = (batch.bid + batch.ask) / 2
        is_price = (scales.lowest[rows] <= mid) & (mid <= scales.highest[rows])
        is_price &= (time_s >= 0) & (time_s <= batch.received_s + self._limits.max_ahead_s)
        if np.count_nonzero(is_price) < len(rows):
            rows, time_s, mid = rows[is_price], time_s[is_price], mid[is_price]
        if len(self._feeds) > 1:
            self._note_changes(quotes, rows, time_s, mid)
        quotes.mid[rows], quotes.time_s[rows] = mid, time_s

    def _note_changes(self, quotes: _LastQuotes, rows: Ints, time_s: Floats, mid: Floats) -> None:
        scales, last = self._scales, quotes.mid[rows]
        changed = (mid != last) & ~np.isnan(last)
        quotes.changed_s[rows[changed]] = time_s[changed]
        if (first := np.isnan(quotes.changed_s[rows])).any():
            new = rows[first]
            has_moved = np.abs(mid[first] / scales.opening[new] - 1) > scales.jump[new]
            quotes.changed_s[new] = np.where(has_moved, _OVERNIGHT, _NEVER)
        is_recent = time_s - quotes.time_s[rows] <= self._limits.failover_after_s
        quotes.earlier_mid[rows] = np.where(is_recent, last, np.nan)

    def _is_wild(self, quotes: _LastQuotes) -> bool:
        scales = self._scales
        impossible = (quotes.mid < scales.floor) | (quotes.mid > scales.ceiling)
        if np.count_nonzero(impossible) < 2:
            return False
        lately = quotes.time_s > quotes.time_s.max() - self._limits.stale_after_s
        years, wild_years = (
            scales.duration_years[lately],
            scales.duration_years[impossible & lately],
        )
        return len(wild_years) >= 2 and bool(wild_years.sum() > _WILD_SHARE * years.sum())

    def _is_left_behind(self, quotes: _LastQuotes, rival: _LastQuotes) -> bool:
        """Whether, for most securities that both quote, it repeats a price that `rival` has left.

        The rival's quote counts however old it is, so a frozen feed stays out if the rival dies.
        """
        limits = self._limits
        lately = quotes.time_s > quotes.time_s.max() - limits.stale_after_s
        shared = lately & np.isfinite(rival.mid)
        repeated_s = quotes.time_s - np.maximum(quotes.changed_s, quotes.first_s)
        left = shared & (repeated_s > limits.failover_after_s)
        if not left.any() or self._is_wild(rival):
            return False
        left &= rival.changed_s > quotes.changed_s + limits.confirm_s
        left &= np.abs(rival.away_from(quotes.mid)) > self._scales.jump
        return bool(2 * np.count_nonzero(left) > np.count_nonzero(shared))

    def _rivals(self, quotes: _LastQuotes) -> list[_LastQuotes]:
        return [other for other in islice(self._feeds.values(), _MAX_RIVALS) if other is not quotes]

    def _gap_bp(self, quotes: _LastQuotes, mid: Floats) -> Floats:
        """The feed's yield less that at `mid`."""
        return -1e4 * quotes.away_from(mid) / self._scales.duration_years


def rows_of(terms: Terms, cusips: list[str]) -> tuple[Ints, Bools]:
    """The rows of those that `terms` has, and which they are."""
    rows = np.array([terms.row.get(cusip, -1) for cusip in cusips], np.intp)
    return rows[rows >= 0], rows >= 0
