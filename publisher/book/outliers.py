"""Tells a real jump from a bad print.

A quote far from the one in force is held until one of three things bears it out: its neighbours,
the time since that quote, or the quotes that follow it.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.settlement import Settlement
from publisher.book.in_force import InForce, Suspect
from publisher.book.limits import QuoteLimits
from publisher.book.scales import Scales

_FIRST_FEW = 10
"""A price that more quotes than this have agreed on yields to time, never to mere numbers."""
_DECISIONS_A_SECOND = 5
"""Per security, in quote time. It bounds the work that a flood of bad prints can cause."""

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

    def quoted_since(self, row: int, since_s: float) -> list[tuple[int, float]]:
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
                quoted_s = max(in_force.time_s.item(other), in_force.held_s.item(other))
                dissent += quoted_s >= now_s - self.RECENT_S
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


class Verdict(NamedTuple):
    believed: bool
    allies: list[int]
    """Neighbours that tell the same story."""


class OutlierCheck:
    """Decides on suspects, and puts in force those it believes."""

    def __init__(
        self, settlement: Settlement, scales: Scales, limits: QuoteLimits, in_force: InForce
    ) -> None:
        self._scales, self._limits, self._in_force = scales, limits, in_force
        self._neighbours = Neighbours(settlement, scales, in_force)
        self.history = History(in_force)
        self._decisions: dict[int, tuple[float, int]] = {}
        """By row, the latest second with a suspect, and how many it had."""

    def check(self, suspect: Suspect) -> list[Suspect]:
        """The quotes that go in force: perhaps this one, and held ones that it bears out."""
        in_force = self._in_force
        earlier = in_force.held.get(suspect.row)
        suspect.since_s = suspect.time_s
        if earlier and suspect.time_s < earlier.time_s:
            return []
        if earlier and self._continues(earlier, suspect):
            suspect.run, suspect.since_s = earlier.run + 1, earlier.since_s
            suspect.contradicted = earlier.contradicted
        in_force.hold(suspect)
        second, decisions = self._decisions.get(suspect.row, (math.nan, 0))
        decisions = decisions + 1 if second == suspect.time_s // 1 else 1
        self._decisions[suspect.row] = suspect.time_s // 1, decisions
        return self._decide(suspect) if decisions <= _DECISIONS_A_SECOND else []

    def explain(self, suspect: Suspect) -> str:
        """Why a quote that has just been checked is not in force."""
        in_force = self._in_force.mid(suspect.row)
        if math.isnan(in_force):
            return f"{suspect.mid:.9g} is far from its neighbours' yields"
        jump_bp = self._apart_bp(suspect.row, in_force, suspect.mid)
        return f"{suspect.mid:.9g} is {jump_bp:.1f} bp from {in_force:.9g}, and unconfirmed"

    def _decide(self, suspect: Suspect) -> list[Suspect]:
        in_force = self._in_force
        confirmed, waiting = [], [suspect.row]
        while waiting:
            if held := in_force.held.get(row := waiting.pop()):
                is_first = not in_force.accepted[row]
                verdict = (self._on_first if is_first else self._on_jump)(held, suspect.time_s)
                if verdict.believed:
                    in_force.confirm(row)
                    confirmed.append(held)
                    if is_first:
                        self.history.begin(row)
                if verdict.believed or held is suspect:
                    waiting += verdict.allies
        return confirmed

    def _on_first(self, suspect: Suspect, now_s: float) -> Verdict:
        """The day's first quote is believed unless the market says otherwise."""
        row = suspect.row
        if self._apart_bp(row, self._scales.opening.item(row), suspect.mid) <= self._limits.jump_bp:
            return Verdict(True, [])
        level = self._level(row, suspect.mid, now_s)
        lasted = self._has_lasted(suspect, self._limits.stale_after_s)
        return Verdict(lasted or not level.condemns, level.agree)

    def _on_jump(self, suspect: Suspect, now_s: float) -> Verdict:
        limits, row = self._limits, suspect.row
        last, last_s = self._in_force.mid(row), self._in_force.time_s.item(row)
        vote = self._poll(suspect, last_s, now_s)
        if vote.supports:
            return Verdict(True, vote.agree)

        jump_bp = self._apart_bp(row, last, suspect.mid)
        if (
            jump_bp > limits.off_curve_bp
            and self._level(row, suspect.mid, now_s).condemns
            and not self._level(row, last, now_s).condemns
        ):
            return Verdict(False, vote.agree)

        suspect.contradicted |= vote.contradicts
        wait_s = limits.overrule_s if suspect.contradicted else limits.confirm_s
        wait_s = limits.stale_after_s if suspect.disproved else wait_s
        contested = suspect.contradicted or suspect.disproved
        could_drift = not contested and jump_bp <= self._drift_bp(row, suspect.time_s - last_s)
        believed = could_drift or self._has_lasted(suspect, wait_s) or self._outnumbers(suspect)
        return Verdict(believed, vote.agree)

    def _poll(self, suspect: Suspect, last_s: float, now_s: float) -> Vote:
        """Whether the neighbours have moved likewise since the quote in force.

        Moves are measured from just after that quote and from just before it. The second shows
        a jump that came hard on its heels, and also when that quote was itself the bad one.
        """
        neighbours, jump_bp = self._neighbours, self._limits.jump_bp
        asked = neighbours.quoted_since(suspect.row, min(last_s, now_s - neighbours.RECENT_S))
        vote = neighbours.on_move(suspect, asked, self.history.after(last_s), jump_bp, now_s)
        if vote.supports:
            return vote
        second = neighbours.on_move(suspect, asked, self.history.before(last_s), jump_bp, now_s)
        return second if second.supports else vote

    def _has_lasted(self, suspect: Suspect, wait_s: float) -> bool:
        """Two quotes are enough where they come too seldom to keep a security fresh."""
        lasted_s = suspect.time_s - suspect.since_s
        enough = suspect.run >= self._limits.confirm_quotes
        return lasted_s >= (wait_s if enough else self._limits.stale_after_s)

    def _outnumbers(self, suspect: Suspect) -> bool:
        """Whether the day's first few quotes were the bad ones, unless the last mark says not."""
        row, opening = suspect.row, self._scales.opening.item(suspect.row)
        accepted = self._in_force.accepted.item(row)
        if suspect.run <= accepted or accepted > _FIRST_FEW:
            return False
        mine_bp = self._apart_bp(row, opening, suspect.mid)
        theirs_bp = self._apart_bp(row, opening, self._in_force.mid(row))
        return not mine_bp > theirs_bp + self._limits.off_curve_bp

    def _continues(self, earlier: Suspect, later: Suspect) -> bool:
        """Whether two suspects tell one story."""
        step_bp = self._apart_bp(later.row, earlier.mid, later.mid)
        return step_bp <= self._drift_bp(later.row, later.time_s - earlier.time_s)

    def _level(self, row: int, mid: float, now_s: float) -> Vote:
        asked = self._neighbours.quoted_since(row, now_s - self._limits.stale_after_s)
        return self._neighbours.on_level(row, mid, asked, self._limits.off_curve_bp)

    def _drift_bp(self, row: int, elapsed_s: float) -> float:
        """Strict where quotes are frequent, since waiting for the next one then costs little."""
        drift_bp = self._limits.drift_bp * max(elapsed_s, 0) / 60
        return self._limits.jump_bp + min(drift_bp, self._scales.max_drift_bp.item(row))

    def _apart_bp(self, row: int, start: float, end: float) -> float:
        """NaN if either price is."""
        return abs(self._neighbours.move_bp(row, start, end))
