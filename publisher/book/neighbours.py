"""What securities of the same kind and a similar maturity say about a doubtful price."""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.settlement import Settlement
from publisher.book.in_force import InForce, Suspect
from publisher.book.scales import Scales

_ASKED = 6
# The distance between two securities is the log of the ratio of their terms, each padded so that
# bills a few days apart are near.
_PADDING_YEARS = 0.25
_FURTHEST = math.log(5)
_STEEPEST_BP = 100.0  # of the curve, per unit of distance
_ALIKE_RATIO = 1.5  # of two moves at one maturity; distance adds to it
_SNAPSHOT_EVERY_S = 15.0
_SNAPSHOTS = 128


class Vote(NamedTuple):
    agree: list[int]
    dissent: int

    @property
    def supports(self) -> bool:
        return len(self.agree) > self.dissent

    @property
    def contradicts(self) -> bool:
        return self.dissent >= 2 and self.dissent > len(self.agree)

    @property
    def condemns(self) -> bool:
        return self.dissent >= 3 and self.dissent > 2 * len(self.agree)


class History:
    """The mids in force at the start of each 15 seconds of quote time, thinned as they age."""

    def __init__(self, in_force: InForce) -> None:
        self._in_force = in_force
        self._times_s = [-math.inf]
        self._mids = [in_force.mids()]
        self.due_s = -math.inf
        """Call `record` before taking a quote of this time or later."""

    def record(self, time_s: float) -> None:
        start_s = time_s - time_s % _SNAPSHOT_EVERY_S
        self.due_s = start_s + _SNAPSHOT_EVERY_S
        self._times_s.append(start_s)
        self._mids.append(self._in_force.mids())
        if len(self._mids) > _SNAPSHOTS:
            del self._times_s[1 : _SNAPSHOTS // 2 : 2], self._mids[1 : _SNAPSHOTS // 2 : 2]

    def begin(self, row: int) -> None:
        """Let a security's first price stand for the part of this interval before it."""
        self._mids[-1][row] = self._in_force.mid(row)

    def before(self, time_s: float) -> Floats:
        return self._mids[bisect_right(self._times_s, time_s) - 1]

    def after(self, time_s: float) -> Floats:
        place = bisect_right(self._times_s, time_s)
        return self._mids[place] if place < len(self._mids) else self._in_force.mids()


class Neighbours:
    """Each has a say through its latest quote, so held quotes can bear each other out."""

    RECENT_S = 10.0
    """An older quote may predate a jump, so it can support one but not deny it."""

    def __init__(self, settlement: Settlement, scales: Scales, in_force: InForce) -> None:
        self._scales, self._in_force = scales, in_force
        self._weight: list[float] = scales.weight.tolist()
        terms = settlement.terms
        # One line holds all three kinds, each out of the others' reach.
        kind = terms.is_tips + 2.0 * terms.is_frn
        place = np.log(settlement.term_years + _PADDING_YEARS) + 100 * kind
        self._place: Floats = np.where(settlement.alive, place, np.nan)

    def heard(self, row: int, since_s: float) -> list[tuple[int, float]]:
        """The nearest that have been quoted since then, with their distances."""
        in_force = self._in_force
        lately = (in_force.time_s >= since_s) & in_force.standing() | (in_force.held_s >= since_s)
        lately[row] = False
        (rows,) = lately.nonzero()
        distance = np.abs(self._place[rows] - self._place[row])
        nearest = distance.argsort(kind="stable")[:_ASKED]
        found = zip(rows[nearest].tolist(), distance[nearest].tolist(), strict=True)
        return [(other, apart) for other, apart in found if apart <= _FURTHEST]

    def move_bp(self, row: int, start: float, end: float) -> float:
        """Positive for a rise in price."""
        return (end / start - 1) / self._scales.per_bp.item(row)

    def on_move(
        self,
        suspect: Suspect,
        asked: list[tuple[int, float]],
        start: Floats,
        within_bp: float,
        now_s: float,
    ) -> Vote:
        """Have they moved as this price has, since the mids were `start`?"""
        in_force, row = self._in_force, suspect.row
        mine = self.move_bp(row, start.item(row), suspect.mid)
        agree, dissent = [], 0
        for other, apart in asked:
            theirs = self.move_bp(other, start.item(other), in_force.latest_mid(other))
            weights = self._weight[row], self._weight[other]
            ratio = (_ALIKE_RATIO + apart) * max(weights) / min(weights)
            if abs(mine - theirs) <= within_bp or (theirs and 1 / ratio <= mine / theirs <= ratio):
                agree.append(other)
            elif not math.isnan(mine + theirs):
                heard_s = max(in_force.time_s.item(other), in_force.held_s.item(other))
                dissent += heard_s >= now_s - self.RECENT_S
        return Vote(agree, dissent)

    def on_level(
        self, row: int, mid: float, asked: list[tuple[int, float]], within_bp: float
    ) -> Vote:
        """Could one yield curve pass through this price and theirs?"""
        scales = self._scales
        mine = scales.yield_bp(row, mid)
        agree, dissent = [], 0
        for other, apart in asked:
            if scales.has_yield[row] and scales.has_yield[other]:
                gap_bp = abs(mine - scales.yield_bp(other, self._in_force.latest_mid(other)))
                weight = min(self._weight[row], self._weight[other])
                if gap_bp * weight <= within_bp + _STEEPEST_BP * apart:
                    agree.append(other)
                else:
                    dissent += 1
        return Vote(agree, dissent)
