"""Judges each feed as a whole, on its last word about every security, believed or not.

A feed is *wild* while much of what it says is beyond any real move: its other quotes are then
no better, only too short in duration to show it. It is *frozen* while it repeats prices that
another feed has moved away from.
"""

from itertools import islice
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.terms import Terms
from publisher.book.checks import Batch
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


class SavedWords(msgspec.Struct, frozen=True):
    """A feed's last words, as columns."""

    feed: str
    first_s: float
    cusip: list[str]
    mid: list[float]
    time_s: list[float]
    changed_s: list[float]


class _Words:
    """A feed's last word on each security: NaN, at -inf, until it has one."""

    def __init__(self, count: int, first_s: float) -> None:
        self.first_s = first_s
        self.mid: Floats = np.full(count, np.nan)
        self.time_s: Floats = np.full(count, -np.inf)
        self.changed_s: Floats = np.full(count, np.nan)
        """Kept only while there is another feed to compare with."""
        self.earlier_mid: Floats = np.full(count, np.nan)
        """Its word in the batch before, if that was recent."""
        self.fault: Fault = ""

    def away_from(self, mid: Floats) -> Floats:
        """As a share of `mid`. The nearer of two words counts, so one bad print shows nothing."""
        last, earlier = self.mid / mid - 1, self.earlier_mid / mid - 1
        return np.where(np.abs(earlier) < np.abs(last), earlier, last)


class FeedChecks:
    def __init__(self, terms: Terms, scales: Scales, limits: QuoteLimits) -> None:
        self._terms, self._scales, self._limits = terms, scales, limits
        self._feeds: dict[str, _Words] = {}

    def hear(self, batch: Batch) -> Fault:
        """Take note of a batch, and say what is now wrong with its feed."""
        if batch.feed not in self._feeds:
            self._feeds[batch.feed] = _Words(len(self._terms), batch.received_s)
        words = self._feeds[batch.feed]
        self._note(words, batch)
        words.fault = self._fault_of(words)
        return words.fault

    def withdraw(self, feed: str, row: int) -> None:
        if words := self._feeds.get(feed):
            words.mid[row], words.time_s[row], words.changed_s[row] = np.nan, -np.inf, np.nan

    def disagreement_bp(self, in_force: InForce, fresh: Bools) -> Floats:
        """The largest gap between each fresh quote in force and another sound feed's word."""
        largest_bp = np.zeros(len(fresh))
        if len(self._feeds) > 1:
            for feed, words in self._feeds.items():
                if not words.fault:
                    gap_bp = self._gap_bp(words, in_force.mids())
                    counts = fresh & ~in_force.given_by(feed)
                    counts &= words.time_s >= in_force.time_s - _ALIKE_S
                    wider = counts & (np.abs(gap_bp) > np.abs(largest_bp))
                    largest_bp[wider] = gap_bp[wider]
        return largest_bp

    def reports(self, now_s: float) -> dict[str, FeedReport]:
        """By feed, for those that have quoted today."""
        reports, since_s = {}, now_s - self._limits.stale_after_s
        for feed, words in self._feeds.items():
            gaps_bp = [0.0]
            for rival in self._rivals(words):
                (rows,) = (np.minimum(words.time_s, rival.time_s) > since_s).nonzero()
                rows = rows[np.abs(words.time_s[rows] - rival.time_s[rows]) <= _ALIKE_S]
                if rows.size:
                    gaps_bp.append(float(np.median(np.abs(self._gap_bp(rival, words.mid)[rows]))))
            reports[feed] = FeedReport(max(gaps_bp), words.fault)
        return reports

    def state(self) -> list[SavedWords]:
        """A lone feed is compared with no other, so its next quotes tell all that matters."""
        saved = []
        for feed, words in self._feeds.items() if len(self._feeds) > 1 else ():
            rows = np.flatnonzero(np.isfinite(words.mid + words.changed_s))
            columns = (each[rows].tolist() for each in (words.mid, words.time_s, words.changed_s))
            saved.append(SavedWords(feed, words.first_s, self._terms.cusips(rows), *columns))
        return saved

    def restore(self, state: list[SavedWords]) -> None:
        for saved in state:
            words = self._feeds[saved.feed] = _Words(len(self._terms), saved.first_s)
            rows, known = rows_of(self._terms, saved.cusip)
            words.mid[rows] = np.array(saved.mid)[known]
            words.time_s[rows] = np.array(saved.time_s)[known]
            words.changed_s[rows] = np.array(saved.changed_s)[known]
        for words in self._feeds.values():
            words.fault = self._fault_of(words)

    def _fault_of(self, words: _Words) -> Fault:
        if self._is_wild(words):
            return "wild"
        rivals = self._rivals(words)
        return "frozen" if any(self._is_left_behind(words, rival) for rival in rivals) else ""

    def _note(self, words: _Words, batch: Batch) -> None:
        scales, rows, time_s = self._scales, batch.rows, batch.time_s
        mid = (batch.bid + batch.ask) / 2
        is_price = (scales.lowest[rows] <= mid) & (mid <= scales.highest[rows])
        is_price &= (time_s >= 0) & (time_s <= batch.received_s + self._limits.max_ahead_s)
        if np.count_nonzero(is_price) < len(rows):
            rows, time_s, mid = rows[is_price], time_s[is_price], mid[is_price]
        if len(self._feeds) > 1:
            self._note_changes(words, rows, time_s, mid)
        words.mid[rows], words.time_s[rows] = mid, time_s

    def _note_changes(self, words: _Words, rows: Ints, time_s: Floats, mid: Floats) -> None:
        scales, last = self._scales, words.mid[rows]
        changed = (mid != last) & ~np.isnan(last)
        words.changed_s[rows[changed]] = time_s[changed]
        if (first := np.isnan(words.changed_s[rows])).any():
            new = rows[first]
            has_moved = np.abs(mid[first] / scales.opening[new] - 1) > scales.jump[new]
            words.changed_s[new] = np.where(has_moved, _OVERNIGHT, _NEVER)
        is_recent = time_s - words.time_s[rows] <= self._limits.failover_after_s
        words.earlier_mid[rows] = np.where(is_recent, last, np.nan)

    def _is_wild(self, words: _Words) -> bool:
        scales = self._scales
        impossible = (words.mid < scales.floor) | (words.mid > scales.ceiling)
        if np.count_nonzero(impossible) < 2:
            return False
        lately = words.time_s > words.time_s.max() - self._limits.stale_after_s
        years, wild_years = (
            scales.duration_years[lately],
            scales.duration_years[impossible & lately],
        )
        return len(wild_years) >= 2 and bool(wild_years.sum() > _WILD_SHARE * years.sum())

    def _is_left_behind(self, words: _Words, rival: _Words) -> bool:
        """Whether, for most securities that both quote, it repeats a price that `rival` has left.

        The rival's word counts however old it is, so a frozen feed stays out if the rival dies.
        """
        limits = self._limits
        lately = words.time_s > words.time_s.max() - limits.stale_after_s
        shared = lately & np.isfinite(rival.mid)
        repeated_s = words.time_s - np.maximum(words.changed_s, words.first_s)
        left = shared & (repeated_s > limits.failover_after_s)
        if not left.any() or self._is_wild(rival):
            return False
        left &= rival.changed_s > words.changed_s + limits.confirm_s
        left &= np.abs(rival.away_from(words.mid)) > self._scales.jump
        return bool(2 * np.count_nonzero(left) > np.count_nonzero(shared))

    def _rivals(self, words: _Words) -> list[_Words]:
        return [other for other in islice(self._feeds.values(), _MAX_RIVALS) if other is not words]

    def _gap_bp(self, words: _Words, mid: Floats) -> Floats:
        """The feed's yield less that at `mid`."""
        return -1e4 * words.away_from(mid) / self._scales.duration_years


def rows_of(terms: Terms, cusips: list[str]) -> tuple[Ints, Bools]:
    """The rows of those that `terms` has, and which they are."""
    rows = np.array([terms.row.get(cusip, -1) for cusip in cusips], np.intp)
    return rows[rows >= 0], rows >= 0
