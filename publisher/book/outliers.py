"""Tells a real jump from a bad print.

A first quote, or one far from the quote in force, is held until something bears it out: its
neighbours, the time that has passed, or the quotes that follow it. Most are borne out at once.
"""

import math
from typing import NamedTuple

from publisher.bonds.settlement import Settlement
from publisher.book.in_force import InForce, Suspect
from publisher.book.limits import QuoteLimits, Scales
from publisher.book.neighbours import History, Neighbours, Vote

_RECENT_S = 10.0
"""A neighbour's older quote may predate a jump, so it can support one but not deny it."""
_FIRST_FEW = 10
"""A price that more quotes than this have agreed on yields to time, never to mere numbers."""
_HEARINGS_A_SECOND = 5
"""Per security, in quote time. It bounds the work that a flood of bad prints can cause."""


class Verdict(NamedTuple):
    believed: bool
    allies: list[int]
    """Neighbours that tell the same story."""


class OutlierCheck:
    """Decides on suspects, and puts in force those it believes."""

    def __init__(
        self, settlement: Settlement, scales: Scales, limits: QuoteLimits, in_force: InForce
    ) -> None:
        self._opening, self._limits, self._in_force = scales.opening, limits, in_force
        self._neighbours = Neighbours(settlement, scales, in_force)
        self.history = History(in_force)
        self._overruled: dict[int, tuple[float, float]] = {}
        """By row, the mid that a contested run displaced, and when."""
        self._hearings: dict[int, tuple[float, int]] = {}
        """By row, the latest second with a suspect, and how many it had."""

    def hear(self, suspect: Suspect) -> list[Suspect]:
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
        second, hearings = self._hearings.get(suspect.row, (math.nan, 0))
        hearings = hearings + 1 if second == suspect.time_s // 1 else 1
        self._hearings[suspect.row] = suspect.time_s // 1, hearings
        return self._decide(suspect) if hearings <= _HEARINGS_A_SECOND else []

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

    def explain(self, suspect: Suspect) -> str:
        """Why a quote that has just been heard is not in force."""
        in_force = self._in_force.mid(suspect.row)
        if math.isnan(in_force):
            return f"{suspect.mid:.9g} is far from its neighbours' yields"
        jump_bp = abs(self._jump_bp(suspect))
        return f"{suspect.mid:.9g} is {jump_bp:.1f} bp from {in_force:.9g}, and unconfirmed"

    def _on_first(self, suspect: Suspect, now_s: float) -> Verdict:
        """Believed however far the market has moved, unless the market says otherwise."""
        if self._is_near(suspect, self._opening.item(suspect.row)):
            return Verdict(True, [])
        level = self._level(suspect.row, suspect.mid, now_s)
        lasted = self._has_lasted(suspect, self._limits.stale_after_s)
        return Verdict(lasted or not level.condemns, level.agree)

    def _on_jump(self, suspect: Suspect, now_s: float) -> Verdict:
        limits, row = self._limits, suspect.row
        vote = self._poll(suspect, now_s)
        if vote.supports or self._undoes_an_overruling(suspect):
            return Verdict(True, vote.agree)

        jump_bp = abs(self._jump_bp(suspect))
        if jump_bp > limits.off_curve_bp:
            level = self._level(row, suspect.mid, now_s)
            was_off_curve = self._level(row, self._in_force.mid(row), now_s).condemns
            if level.condemns and not was_off_curve:
                return Verdict(False, vote.agree)
            if level.supports and was_off_curve:
                return Verdict(True, vote.agree)

        suspect.contradicted |= vote.contradicts
        contested = suspect.contradicted or suspect.disproved
        if not contested:
            last_s = self._in_force.time_s.item(row)
            is_back = self._is_near(suspect, self.history.before(last_s).item(row))
            if is_back or jump_bp <= self._drift_bp(suspect.time_s - last_s):
                return Verdict(True, vote.agree)

        lasted = self._has_lasted(suspect, self._wait_s(suspect, jump_bp))
        if lasted and contested:
            self._overruled[row] = self._in_force.mid(row), suspect.time_s
        return Verdict(lasted or self._outvotes(suspect), vote.agree)

    def _undoes_an_overruling(self, suspect: Suspect) -> bool:
        """A run that got in against the evidence gives way as soon as the old price is back."""
        mid, time_s = self._overruled.get(suspect.row, (math.nan, -math.inf))
        if suspect.time_s - time_s < self._limits.stale_after_s and self._is_near(suspect, mid):
            del self._overruled[suspect.row]
            return True
        return False

    def _poll(self, suspect: Suspect, now_s: float) -> Vote:
        """Whether the neighbours have moved likewise since the quote in force.

        Moves are measured from just after that quote and from just before it. The second shows
        a jump that came hard on its heels, and also when that quote was itself the bad one.
        """
        row, last_s = suspect.row, self._in_force.time_s.item(suspect.row)
        minutes = max(suspect.time_s - last_s, 0) / 60
        within_bp = self._limits.jump_bp + self._limits.spread_drift_bp * math.sqrt(minutes)
        starts = self.history.after(last_s), self.history.before(last_s)

        def ask(since_s: float) -> Vote:
            asked = self._neighbours.heard(row, since_s)
            vote = self._neighbours.on_move(row, suspect.mid, asked, starts[0], within_bp)
            if vote.supports:
                return vote
            second = self._neighbours.on_move(row, suspect.mid, asked, starts[1], within_bp)
            return second if second.supports else vote

        recent = ask(now_s - _RECENT_S)
        if recent.supports or recent.contradicts or last_s >= now_s - _RECENT_S:
            return recent
        older = ask(last_s)
        return older if older.supports else recent

    def _wait_s(self, suspect: Suspect, jump_bp: float) -> float:
        """The more there is against a run, and the larger its jump, the longer it must last."""
        limits = self._limits
        waits_s = limits.confirm_s, limits.overrule_s, limits.stale_after_s
        wait_s = waits_s[suspect.contradicted + suspect.disproved]
        return min(wait_s * max(jump_bp / limits.large_jump_bp, 1), limits.stale_after_s)

    def _has_lasted(self, suspect: Suspect, wait_s: float) -> bool:
        """Two quotes are enough where they come too seldom to keep a security fresh."""
        lasted_s = suspect.time_s - suspect.since_s
        enough = suspect.run >= self._limits.confirm_quotes
        return lasted_s >= (wait_s if enough else self._limits.stale_after_s)

    def _outvotes(self, suspect: Suspect) -> bool:
        """Whether the day's first few quotes were the bad ones. The last mark breaks a tie."""
        limits, row = self._limits, suspect.row
        accepted = self._in_force.accepted.item(row)
        mine_bp = self._from_opening_bp(row, suspect.mid)
        theirs_bp = self._from_opening_bp(row, self._in_force.mid(row))
        if suspect.run > accepted and accepted <= _FIRST_FEW:
            return not mine_bp > theirs_bp + limits.large_jump_bp
        if accepted > 1:
            return False
        if math.isnan(mine_bp):
            return suspect.time_s - self._in_force.time_s.item(row) >= limits.stale_after_s
        return mine_bp < theirs_bp / 2

    def _continues(self, earlier: Suspect, later: Suspect) -> bool:
        """Whether two suspects tell one story. After a real jump, prices take a while to settle."""
        step_bp = abs(self._neighbours.move_bp(later.row, earlier.mid, later.mid))
        if step_bp <= self._drift_bp(later.time_s - earlier.time_s):
            return True
        same_way = self._jump_bp(earlier) * self._jump_bp(later) > 0
        return same_way and step_bp <= self._limits.large_jump_bp

    def _level(self, row: int, mid: float, now_s: float) -> Vote:
        asked = self._neighbours.heard(row, now_s - self._limits.stale_after_s)
        return self._neighbours.on_level(row, mid, asked, self._limits.off_curve_bp)

    def _drift_bp(self, elapsed_s: float) -> float:
        """Strict where quotes are frequent, since waiting for the next one then costs little."""
        limits = self._limits
        return limits.jump_bp + min(limits.drift_bp * max(elapsed_s, 0) / 60, limits.max_drift_bp)

    def _is_near(self, suspect: Suspect, mid: float) -> bool:
        return abs(self._neighbours.move_bp(suspect.row, mid, suspect.mid)) <= self._limits.jump_bp

    def _jump_bp(self, suspect: Suspect) -> float:
        return self._neighbours.move_bp(suspect.row, self._in_force.mid(suspect.row), suspect.mid)

    def _from_opening_bp(self, row: int, mid: float) -> float:
        """NaN without a last mark."""
        return abs(self._neighbours.move_bp(row, self._opening.item(row), mid))
