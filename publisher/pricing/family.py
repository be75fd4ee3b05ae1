"""Moves one family's curve to pass through the evidence, and reads its members' yields off it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import covers
from publisher.bonds.inputs import ParCurve
from publisher.pricing.bend import Bend
from publisher.pricing.curves import TENORS, Curve, Family, Points, Shift, nearby, spikes
from publisher.pricing.error import Doubts
from publisher.pricing.marks import UNPRICED, Marks
from publisher.pricing.securities import Securities

MAX_SPIKE_PCT = 0.10
"""A change this far beyond both its neighbours' is news of one security: it moves no other."""


class Reading(NamedTuple):
    """What the evidence says of a family. Arrays have a row per member."""

    curve: Curve
    yield_pct: Floats
    """The curve plus each spread; NaN where nothing is known of the curve."""
    spread_pct: Floats
    """For a quoted member, as measured now; NaN if it cannot be."""
    evidenced: Bools
    doubt_bp: Floats


class FamilyCurve:
    """The curve of `opening`, which is today's own if that is `published`."""

    def __init__(
        self, securities: Securities, family: Family, opening: Marks, published: ParCurve | None
    ) -> None:
        self.family = family
        self.rows = rows = (securities.members[family] & securities.can_be_priced).nonzero()[0]
        self._securities, self._curve = securities, opening.curve(family)
        self._years, self._can_testify = securities.years[rows], securities.can_testify[rows]
        self._model_pct = securities.model_pct(family, self._curve.shape)[rows]
        par, coupon_pct = self._curve.shape.par, opening.terms.coupon_pct[rows]
        self._bend = Bend(par, self._years, coupon_pct) if par and family == "nominal" else None
        self._opening_bend_pct = self._bend.pct(self._curve.shift) if self._bend else 0.0
        self._spread_pct, self._priced = opening.spread_pct[rows], opening.priced_on[rows] > 0
        self.opening_pct = self._model_pct + self._opening_bend_pct + self._spread_pct
        self.opening_pct += self._curve.shift.at(self._years)
        self._covered = covers(published, self._years) if published else np.zeros(len(rows), bool)
        # An FRN's margin has no level to shift, so its curve always counts as published.
        self._published = (
            covers(published, TENORS) if published else np.full(len(TENORS), family == "floating")
        )
        self._entrants = (opening.source[rows] == UNPRICED) & ~self._covered
        self._doubts = Doubts(securities, family, opening, rows)
        self._unquoted: dict[bool, Reading] = {}

    def read(self, last: Marks, quoted: Bools, yield_pct: Floats, *, floats: bool) -> Reading:
        """An FRN `floats` when there is evidence of the nominal curve: its margin then holds."""
        quoted, traded = quoted[self.rows], last.traded[self.rows]
        if np.count_nonzero(quoted) or np.count_nonzero(traded):
            return self._read(last, quoted, traded, yield_pct[self.rows], floats)
        if floats not in self._unquoted:
            self._unquoted[floats] = self._read(last, quoted, traded, yield_pct[self.rows], floats)
        return self._unquoted[floats]

    def _read(
        self, last: Marks, quoted: Bools, traded: Bools, real_pct: Floats, floats: bool
    ) -> Reading:
        years, today = self._years, self._securities.today
        witnesses = self._witnesses(quoted, real_pct)
        model_pct = self._model_pct + self._opening_bend_pct
        anchors, points = self._anchors(witnesses, real_pct - model_pct)
        evidenced = self._covered | (floats or len(witnesses) > 0)
        now = self._curve.shift.through(points, self._published, today)
        if self._bend and now.pct != now.basis_pct and len(anchors):
            # The anchors' own yields bend with the move, so the curve is fitted once more.
            before_pct, model_pct = model_pct, self._model_pct + self._bend.pct(now)
            points = points._replace(pct=points.pct - (model_pct - before_pct)[anchors])
            now = self._curve.shift.through(points, self._published, today)
        kept = self._with_stale_points(last.curve(self.family).shift, points) or now
        if self.family == "floating" and evidenced.any():
            kept = Shift(seen=(today,) * len(TENORS))
        curve = Curve(self._curve.shape, kept)
        if not any(kept.seen):
            unknown = np.full(len(years), np.nan)
            return Reading(curve, unknown, unknown, evidenced, self._doubts.carried_bp(kept))

        kept_pct = model_pct + kept.at(years)
        spread_pct = real_pct - kept_pct
        if quoted.all():
            return Reading(curve, real_pct, spread_pct, evidenced, np.zeros(len(years)))
        now_pct = kept_pct if kept is now else model_pct + now.at(years)
        yield_pct = now_pct + self._spread_pct
        move_pct = yield_pct - self.opening_pct
        if len(witnesses) > len(anchors):
            # What the curve leaves unexplained in a quote also moves the maturities around it.
            rest_pct = real_pct - yield_pct
            rest_pct[anchors] = 0
            yield_pct += self._likeness * nearby(years, years[witnesses], rest_pct[witnesses])
        yield_pct = np.where(traded, kept_pct + last.spread_pct[self.rows], yield_pct)
        if self.family != "floating" and np.count_nonzero(self._entrants):
            prices = int(np.count_nonzero(quoted | traded | self._priced))
            yield_pct[self._entrants & ~self._in_reach(kept, prices)] = np.nan

        doubt_bp = self._doubts.evaluated_bp(witnesses, move_pct, self._covered, traded)
        if not evidenced.all():
            doubt_bp = np.where(evidenced, doubt_bp, self._doubts.carried_bp(kept))
        return Reading(curve, yield_pct, spread_pct, evidenced, doubt_bp)

    def _witnesses(self, quoted: Bools, real_pct: Floats) -> Ints:
        """The members whose prices are evidence of the curve."""
        has_yield = np.isfinite(real_pct - self._model_pct)
        (witnesses,) = (quoted & self._can_testify & has_yield).nonzero()
        if len(witnesses) < 3 or not any(self._curve.shift.seen):
            return witnesses
        return witnesses[~spikes((real_pct - self.opening_pct)[witnesses], MAX_SPIKE_PCT)]

    def _anchors(self, witnesses: Ints, above_model_pct: Floats) -> tuple[Ints, Points]:
        """The witness that fixes the curve in each sector: the benchmark, else the most central.

        A benchmark has no spread. Any other yields to a curve published for its sector.
        """
        if not len(witnesses):
            return witnesses, Points(witnesses, np.zeros(0), np.zeros(0))
        is_witness = np.zeros(len(self.rows), bool)
        is_witness[witnesses] = True
        candidates, sectors, spread_pct = self._candidates
        (places,) = is_witness[candidates].nonzero()
        first = np.ones(len(places), bool)
        first[1:] = sectors[places[1:]] != sectors[places[:-1]]
        anchors = candidates[places := places[first]]
        return anchors, Points(
            sectors[places], self._years[anchors], above_model_pct[anchors] - spread_pct[places]
        )

    @cached_property
    def _candidates(self) -> tuple[Ints, Ints, Floats]:
        """Those that may be anchors, best first in each sector, with their sectors and spreads."""
        is_benchmark = self._securities.is_benchmark[self.rows]
        sectors = self._securities.sector[self.rows]
        ranked = np.lexsort((np.abs(np.log(self._years / TENORS[sectors])), ~is_benchmark, sectors))
        ranked = ranked[(is_benchmark | ~self._published[sectors])[ranked]]
        spread_pct = np.where(is_benchmark, 0.0, self._spread_pct)
        return ranked, sectors[ranked], spread_pct[ranked]

    @cached_property
    def _likeness(self) -> Floats:
        return np.where(self._priced, 1.0, self._securities.settled[self.rows])

    def _with_stale_points(self, last: Shift, points: Points) -> Shift | None:
        """The shift through `points`, and through any that went stale today, moved along since.

        It serves the securities that were quoted, so that none falls back to where it opened.
        """
        today, fresh = self._securities.today, points.sectors.tolist()
        stale = [
            sector
            for sector, seen in enumerate(last.seen)
            if seen == today and sector not in fresh and not self._published[sector]
        ]
        if not stale:
            return None
        moved, sectors = last.through(points, self._published, today), np.sort(stale + fresh)
        points = Points(sectors, np.take(moved.years, sectors), np.take(moved.pct, sectors))
        return self._curve.shift.through(points, self._published, today)

    def _in_reach(self, shift: Shift, prices: int) -> Bools:
        """The maturities that can be given a first price. One price alone is not a curve."""
        years, par = self._years, self._curve.shape.par
        seen_years = np.array(shift.years)[np.array(shift.seen) > 0]
        near: Bools = (np.maximum(years, 0.5) >= seen_years[0] / 2) & (years <= 2 * seen_years[-1])
        return covers(par, years) | (near & (prices > 0)) if par else near & (prices > 1)
