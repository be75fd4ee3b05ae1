"""Moves one family's curve to pass through the evidence, and reads its members' yields off it.

The evidence is those quoted members whose prices inform the curve. One of them in each sector, its
anchor, fixes the curve there.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import covers
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import TENORS, Curve, Family, Points, Shift, nearby, spikes
from publisher.pricing.error import YieldErrors
from publisher.pricing.marks import UNPRICED, Marks
from publisher.pricing.second_order import SecondOrder
from publisher.pricing.securities import Securities


class Reading(NamedTuple):
    """What the evidence says of a family. Arrays have a row per member."""

    curve: Curve
    yield_pct: Floats
    """The curve plus each spread; NaN where nothing is known of the curve."""
    spread_pct: Floats
    """For a quoted member, as measured now; NaN if it cannot be."""
    evidenced: Bools
    yield_error_bp: Floats


class FamilyCurve:
    """The curve of `opening`, which is today's own if that is `published`."""

    def __init__(
        self, securities: Securities, family: Family, opening: Marks, published: ParCurve | None
    ) -> None:
        self.family = family
        self.rows = rows = (securities.members[family] & securities.can_be_priced).nonzero()[0]
        self._securities, self._opening, self._curve = securities, opening, opening.curve(family)
        self._years = years = securities.years[rows]
        self._model_pct = securities.model_pct(family, self._curve.shape)[rows]
        self._informs_curve = securities.informs_curve[rows] & np.isfinite(self._model_pct)
        par, coupon_pct = self._curve.shape.par, opening.terms.coupon_pct[rows]
        self._second_order = (
            SecondOrder(par, years, coupon_pct) if par and family == "nominal" else None
        )
        self._spread_pct, self._priced = opening.spread_pct[rows], opening.priced_on[rows] > 0
        self._unshifted_pct = self._unshifted_for(self._curve.shift)
        self.opening_pct = self._unshifted_pct + self._curve.shift.at(years) + self._spread_pct
        self._covered = covers(published, years) if published else np.zeros(len(rows), bool)
        self._published = covers(published, TENORS) if published else np.zeros(len(TENORS), bool)
        self._entrants = (opening.source[rows] == UNPRICED) & ~self._covered
        self._unquoted: dict[bool, Reading] = {}

    def read(self, last: Marks, quoted: Bools, yield_pct: Floats, *, holds: bool) -> Reading:
        """With `holds`, the curve is current even with no evidence of its own."""
        quoted, traded = quoted[self.rows], last.traded[self.rows]
        if np.count_nonzero(quoted) or np.count_nonzero(traded):
            return self._read(last, quoted, traded, yield_pct[self.rows], holds)
        if holds not in self._unquoted:
            self._unquoted[holds] = self._read(last, quoted, traded, yield_pct[self.rows], holds)
        return self._unquoted[holds]

    def _read(
        self, last: Marks, quoted: Bools, traded: Bools, real_pct: Floats, holds: bool
    ) -> Reading:
        """`now` passes through the fresh quotes, and `kept` through today's stale ones too."""
        count, today = len(quoted), self._securities.today
        evidence = self._evidence(quoted, real_pct)
        evidenced = self._covered | (holds or len(evidence) > 0)
        if self.family == "floating":  # margins have no level to shift
            anchors, unshifted_pct, now = evidence[:0], self._unshifted_pct, self._curve.shift
            kept = Shift(seen=(today,) * len(TENORS)) if np.count_nonzero(evidenced) else now
        else:
            anchors, points = self._anchors(evidence, real_pct)
            now, points, unshifted_pct = self._through(anchors, points)
            kept = self._with_stale_points(last.curve(self.family).shift, points) or now
        curve = Curve(self._curve.shape, kept)
        if not any(kept.seen):
            unknown = np.full(count, np.nan)
            return Reading(curve, unknown, unknown, evidenced, self._errors.carried_bp(kept))

        kept_pct = unshifted_pct + kept.at(self._years)
        spread_pct = real_pct - kept_pct
        if np.count_nonzero(quoted) == count:
            return Reading(curve, real_pct, spread_pct, evidenced, np.zeros(count))
        yield_pct = kept_pct + last.spread_pct[self.rows]
        if np.count_nonzero(quoted | traded) < count:
            now_pct = kept_pct if kept is now else unshifted_pct + now.at(self._years)
            untraded_pct = self._untraded_pct(now_pct, real_pct, evidence, anchors)
            if self.family != "floating" and np.count_nonzero(self._entrants):
                prices = int(np.count_nonzero(quoted | traded | self._priced))
                untraded_pct[self._entrants & ~self._in_reach(kept, prices)] = np.nan
            yield_pct = np.where(traded, yield_pct, untraded_pct)

        error_bp = self._errors.evaluated_bp(evidence, yield_pct - self.opening_pct, traded)
        if np.count_nonzero(evidenced) < count:
            error_bp = np.where(evidenced, error_bp, self._errors.carried_bp(kept))
        return Reading(curve, yield_pct, spread_pct, evidenced, error_bp)

    def _unshifted_for(self, shift: Shift) -> Floats:
        """The yields to which `shift` and the spreads are added."""
        second_order_pct = self._second_order.pct(shift) if self._second_order else 0.0
        return self._model_pct + second_order_pct

    def _through(self, anchors: Ints, points: Points) -> tuple[Shift, Points, Floats]:
        """The anchors' own yields have second-order effects too, so they are fitted twice."""
        opening, today = self._curve.shift, self._securities.today
        shift = opening.through(points, self._published, today)
        if not (self._second_order and len(anchors)) or shift.pct == shift.basis_pct:
            return shift, points, self._unshifted_pct
        unshifted_pct = self._unshifted_for(shift)
        points = points._replace(pct=points.pct - (unshifted_pct - self._unshifted_pct)[anchors])
        return opening.through(points, self._published, today), points, unshifted_pct

    def _untraded_pct(
        self, now_pct: Floats, real_pct: Floats, evidence: Ints, anchors: Ints
    ) -> Floats:
        """What the curve leaves unexplained in a quote also moves the maturities around it."""
        years, yield_pct = self._years, now_pct + self._spread_pct
        if len(evidence) > len(anchors):
            rest_pct = real_pct - yield_pct
            rest_pct[anchors] = 0
            share = np.where(self._priced, 1.0, self._securities.off_the_run[self.rows])
            yield_pct += share * nearby(years, years[evidence], rest_pct[evidence])
        return yield_pct

    def _evidence(self, quoted: Bools, real_pct: Floats) -> Ints:
        (evidence,) = (quoted & self._informs_curve & np.isfinite(real_pct)).nonzero()
        if len(evidence) < 3 or not any(self._curve.shift.seen):
            return evidence
        return evidence[~spikes((real_pct - self.opening_pct)[evidence])]

    def _anchors(self, evidence: Ints, real_pct: Floats) -> tuple[Ints, Points]:
        if not len(evidence):
            return evidence, Points(evidence, np.zeros(0), np.zeros(0))
        is_evidence = np.zeros(len(self.rows), bool)
        is_evidence[evidence] = True
        candidates, sectors, unshifted_pct = self._candidates
        (places,) = is_evidence[candidates].nonzero()
        first_of_sector, theirs = np.ones(len(places), bool), sectors[places]
        first_of_sector[1:] = theirs[1:] != theirs[:-1]
        anchors = candidates[places := places[first_of_sector]]
        shift_pct = real_pct[anchors] - unshifted_pct[places]
        return anchors, Points(sectors[places], self._years[anchors], shift_pct)

    @cached_property
    def _candidates(self) -> tuple[Ints, Ints, Floats]:
        """Those that may be anchors, best first in each sector: the benchmark, then the central.

        Also their sectors, and their yields with no shift. A benchmark has no spread. Any other
        gives way to a curve published for its sector.
        """
        is_benchmark = self._securities.is_benchmark[self.rows]
        sectors = self._securities.sector[self.rows]
        ranked = np.lexsort((np.abs(np.log(self._years / TENORS[sectors])), ~is_benchmark, sectors))
        ranked = ranked[(is_benchmark | ~self._published[sectors])[ranked]]
        unshifted_pct = self._unshifted_pct + np.where(is_benchmark, 0.0, self._spread_pct)
        return ranked, sectors[ranked], unshifted_pct[ranked]

    @cached_property
    def _errors(self) -> YieldErrors:
        return YieldErrors(self._securities, self.family, self._opening, self.rows, self._covered)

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
