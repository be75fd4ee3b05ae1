"""One family's curve, moved from where it opened to pass through its anchors."""

from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import covers
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import TENORS, Family, Points, Shift
from publisher.pricing.evidence import NO_ANCHOR
from publisher.pricing.marks import Marks
from publisher.pricing.second_order import SecondOrder
from publisher.pricing.securities import Securities


class Moved(NamedTuple):
    """A curve, with a yield for each member and no spreads."""

    shift: Shift
    points: Points
    unshifted_pct: Floats
    yield_pct: Floats
    """NaN if the curve has never had evidence."""


class FamilyCurve:
    """The curve of `opening`, which is today's own if that is `published`."""

    def __init__(
        self,
        securities: Securities,
        family: Family,
        opening: Marks,
        model_pct: Floats,
        published: ParCurve | None,
    ) -> None:
        self.family, self._today = family, securities.today
        self.rows = rows = (securities.members[family] & securities.can_be_priced).nonzero()[0]
        self.shape, shift = opening.curve(family).shape, opening.curve(family).shift
        self._years, self._model_pct = securities.years[rows], model_pct[rows]
        par, coupon_pct = self.shape.par, opening.terms.coupon_pct[rows]
        self._second_order = (
            SecondOrder(par, self._years, coupon_pct) if par and family == "nominal" else None
        )
        self.covered = covers(published, self._years) if published else np.zeros(len(rows), bool)
        self.published = covers(published, TENORS) if published else np.zeros(len(TENORS), bool)
        no_points = Points(rows[:0], np.zeros(0), np.zeros(0))
        self.opening = self._moved(shift, no_points, self._unshifted_pct(shift))
        self._latest: tuple[object, Moved] = None, self.opening

    def through(self, anchors: Ints, implied_pct: Floats) -> Moved:
        """Each sector's anchor is a row of `implied_pct`: where each price would put the curve."""
        (sectors,) = (anchors != NO_ANCHOR).nonzero()
        yield_pct = implied_pct[anchors := anchors[sectors]]
        # Most quotes are of other securities, so the anchors are often as they were.
        if (key := (anchors.tobytes(), yield_pct.tobytes())) != self._latest[0]:
            self._latest = key, self._through(sectors, self.rows.searchsorted(anchors), yield_pct)
        return self._latest[1]

    def held(self) -> Moved:
        """The curve as it opened, known to be current."""
        shift = Shift(seen=(self._today,) * len(TENORS))
        return self.opening._replace(shift=shift, yield_pct=self.opening.unshifted_pct)

    def with_stale_points(self, now: Moved, last: Shift) -> Moved:
        """`now`, also through the points of `last` that went stale today, moved along since.

        It serves the securities that were quoted, so that none falls back to where it opened.
        """
        today, fresh = self._today, now.points.sectors.tolist()
        stale = [
            sector
            for sector, seen in enumerate(last.seen)
            if seen == today and sector not in fresh and not self.published[sector]
        ]
        if not stale:
            return now
        moved, sectors = last.through(now.points, self.published, today), np.sort(stale + fresh)
        points = Points(sectors, np.take(moved.years, sectors), np.take(moved.pct, sectors))
        shift = self.opening.shift.through(points, self.published, today)
        return self._moved(shift, points, now.unshifted_pct)

    def reaches(self, shift: Shift, prices: int) -> Bools:
        """The members that can be given a first price. One price alone is not a curve."""
        years, par = self._years, self.shape.par
        seen_years = np.array(shift.years)[np.array(shift.seen) > 0]
        near: Bools = (np.maximum(years, 0.5) >= seen_years[0] / 2) & (years <= 2 * seen_years[-1])
        return covers(par, years) | (near & (prices > 0)) if par else near & (prices > 1)

    def _through(self, sectors: Ints, members: Ints, yield_pct: Floats) -> Moved:
        def fit(unshifted_pct: Floats) -> tuple[Shift, Points]:
            points = Points(sectors, self._years[members], yield_pct - unshifted_pct[members])
            return self.opening.shift.through(points, self.published, self._today), points

        shift, points = fit(unshifted_pct := self.opening.unshifted_pct)
        if self._second_order and len(sectors) and shift.pct != shift.basis_pct:
            # The anchors' own yields have second-order effects too.
            shift, points = fit(unshifted_pct := self._unshifted_pct(shift))
        return self._moved(shift, points, unshifted_pct)

    def _unshifted_pct(self, shift: Shift) -> Floats:
        return self._model_pct + (self._second_order.pct(shift) if self._second_order else 0.0)

    def _moved(self, shift: Shift, points: Points, unshifted_pct: Floats) -> Moved:
        shift_pct = shift.at(self._years) if any(shift.seen) else np.nan
        return Moved(shift, points, unshifted_pct, unshifted_pct + shift_pct)
