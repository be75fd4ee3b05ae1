"""What the review measures of each security's mark, once for all the indices struck on it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.curve import covers
from publisher.bonds.inputs import CurveKind, ParCurve
from publisher.bonds.largest_moves import largest_move_bp
from publisher.bonds.reference import Reference
from publisher.indices.composition import Composition
from publisher.pricing.marks import EVALUATED, QUOTED, UNPRICED, Marks

COMPARABLE_DAYS = 45
"""How old a close may be for the curve's move since then to be compared with the prices'."""

NOISE_POINTS = 0.25
"""Close to maturity a small change of price is a vast one of yield, so this much is never news."""
_ENTRANT_BP = 50.0
"""How far a security with no earlier price may lie from its neighbours', besides the move."""
_REAL_CURVE_FROM_YEARS = 5.0
_SEASONAL_BP = 10.0
_FROZEN_RUN = 7
"""So many neighbours do not all keep their prices by chance."""
_REACH = 3.0
"""A real price speaks for maturities within this factor of its own."""


class Sums(NamedTuple):
    """Over an index's holdings. `risk` is par times duration, and weights the fields after it."""

    par: float
    beyond_bp: float
    """Par times the part of the price's move that no real market explains."""
    risk: float
    unsupported: float
    dispute_bp: float
    on_curve: float
    """The risk at maturities that the day's curve spans, which weights the next."""
    curve_gap_bp: float
    on_both_curves: float
    """The risk that the curve of the last final close spans too, which weights the rest."""
    own_move_bp: float
    curve_move_bp: float
    error_bp: float
    frozen: float
    """The risk that rests on a copy of the last final close's prices."""
    frozen_move_bp: float
    """The curve's move at those maturities."""


class Survey:
    """`marks` beside those of the last final close, the day's curves and the other feeds."""

    def __init__(
        self, reference: Reference, marks: Marks, last_final: Marks | None, max_move: float
    ) -> None:
        self.marks, self.last_final = marks, last_final
        # `reference` keeps its surveys, and would outlive its days if they kept it in turn.
        self._market, self._curves = reference.market(marks.date), reference.curves
        self._years = years = self._market.term_years
        terms = reference.terms
        self._families: dict[CurveKind, Bools] = {
            "nominal": ~(terms.is_tips | terms.is_frn),
            "real": terms.is_tips,
        }
        self._is_quoted = (marks.source == QUOTED) & self._market.alive
        self._duration = par_duration(years)

        self.days = 0
        self.move_bp = self.beyond_bp = np.zeros(len(years))
        if last_final:
            self.days = len(reference.calendar.business_days(last_final.date, marks.date)) - 1
            self.move_bp, self.beyond_bp = self._moves(last_final, max_move)

        par = [self._market.alive, self.beyond_bp]
        by_risk = [np.ones(len(years)), ~self._supported(), self._disputes(), *self._on_curves()]
        self._table: Floats = np.vstack((par, self._duration * np.array(by_risk))).T.copy()
        self._sums: dict[Composition, Sums] = {}

    def sums(self, held: Composition) -> Sums:
        if held not in self._sums:
            figures = held.par_usd.dot(self._table.take(held.rows, axis=0))
            self._sums[held] = Sums._make(figures.tolist())
        return self._sums[held]

    def _moves(self, before: Marks, max_move: float) -> tuple[Floats, Floats]:
        """Each yield's move, and how far its price lies beyond the largest one allowed."""
        marks, terms, years = self.marks, self._market.terms, self._years
        allowed_bp = max_move * largest_move_bp(years, self.days, terms.is_tips)
        was_priced = (before.source != UNPRICED) & np.isfinite(before.yield_pct)
        was_pct = np.where(was_priced, before.yield_pct, np.nan)
        for family in (*self._families.values(), terms.is_frn):
            known, entrants = family & was_priced, family & ~was_priced
            if known.any():
                was_pct[entrants] = np.interp(years[entrants], years[known], was_pct[known])
        allowed_bp += _ENTRANT_BP * ~was_priced
        is_priced = (marks.source <= EVALUATED) & self._market.alive
        move_bp = 100 * (marks.yield_pct - was_pct)
        move_bp = np.where(is_priced & ~np.isnan(move_bp), move_bp, 0.0)
        is_beyond = np.abs(move_bp) > allowed_bp
        if not is_beyond.any():
            return move_bp, np.zeros(len(years))

        limit_pct = was_pct + np.sign(move_bp) * allowed_bp / 100
        limit_pct[terms.is_frn] += self._market.index_rate_pct
        points = np.abs(marks.mid - self._market.price(limit_pct)) - NOISE_POINTS
        # An evaluated mark may have been off by its error, and a real price then puts that right.
        beyond_bp = 100 * points - before.error_bp * was_priced
        return move_bp, np.where(is_beyond, np.fmax(beyond_bp, 0.0), 0.0)

    def _supported(self) -> Bools:
        """Which marks have evidence near their own maturity: the day's curve, or a real price."""
        marks, years = self.marks, self._years
        # A floating rate note's price hardly depends on the curve.
        supported: Bools = self._is_quoted | self._market.terms.is_frn
        place = np.log(years + 0.5)
        for kind, family in self._families.items():
            if not (wanting := family & ~supported & self._market.alive).any():
                continue
            if curve := self._curve(kind, marks):
                supported[wanting] = covers(curve, years[wanting])
            if len(quoted := place[family & self._is_quoted]):
                distance = np.abs(place[wanting, None] - quoted).min(axis=1)
                supported[wanting] |= distance <= np.log(_REACH)
        supported &= marks.source <= EVALUATED
        return supported

    def _disputes(self) -> Floats:
        """How far other feeds put each yield from its mark. Evaluated ones follow the quoted."""
        dispute_bp, years = self.marks.dispute_bp.copy(), self._years
        if dispute_bp.any():
            for family in self._families.values():
                quoted, rest = family & self._is_quoted, family & ~self._is_quoted
                if quoted.any():
                    dispute_bp[rest] = np.interp(years[rest], years[quoted], dispute_bp[quoted])
        return dispute_bp

    def _on_curves(self) -> list[Floats]:
        """The rows of `Sums` from `on_curve` on."""
        marks, before, years = self.marks, self.last_final, self._years
        if before and (marks.date - before.date).days > COMPARABLE_DAYS:
            before = None
        par_pct, par_move_pct = np.full((2, len(years)), np.nan)
        for kind, family in self._families.items():
            curve = self._curve(kind, marks)
            # Marks drawn from the curve agree with it, unless they inherit a held close's spreads.
            if not curve or not (self._is_quoted[family].any() or self._follows_other_marks()):
                continue
            par_pct[family] = _between_tenors(years[family], curve.tenor_years, curve.yield_pct)
            if before and (old := self._curve(kind, before)):
                was_pct = dict(zip(np.round(old.tenor_years, 2), old.yield_pct, strict=True))
                now = zip(np.round(curve.tenor_years, 2), curve.yield_pct, strict=True)
                change_pct = {tenor: pct - was_pct[tenor] for tenor, pct in now if tenor in was_pct}
                par_move_pct[family] = _between_tenors(
                    years[family], list(change_pct), list(change_pct.values())
                )

        is_priced = (marks.source <= EVALUATED) & np.isfinite(marks.yield_pct)
        on_curve = is_priced & np.isfinite(par_pct)
        # Short TIPS swing with the seasons of the CPI, and the real curve begins beyond them.
        is_seasonal = self._families["real"] & (years < _REAL_CURVE_FROM_YEARS)
        gap_bp = 100 * (marks.yield_pct - par_pct)
        rows = [np.where(on_curve & ~is_seasonal, each, 0.0) for each in (1.0, gap_bp)]
        if before is None:
            return rows + [np.zeros(len(years))] * 6
        was_priced = (before.source <= EVALUATED) & np.isfinite(before.yield_pct)
        on_both = on_curve & was_priced & np.isfinite(par_move_pct)
        error_bp = before.error_bp / np.maximum(self._duration, 0.01) + _SEASONAL_BP * is_seasonal
        frozen, par_move_bp = self._frozen(before), 100 * par_move_pct
        figures = 1.0, self.move_bp, par_move_bp, error_bp, frozen, frozen * par_move_bp
        return rows + [np.where(on_both, each, 0.0) for each in figures]

    def _frozen(self, before: Marks) -> Bools:
        """Where real prices are the earlier ones to their last digit, several in a row."""
        frozen, years = np.zeros(len(self._years), bool), self._years
        for family in self._families.values():
            both = family & self._is_quoted & (before.source == QUOTED)
            repeats = self.marks.mid[both] == before.mid[both]
            run = np.ones(min(len(repeats), _FROZEN_RUN))
            if len(run) >= 3 and repeats.sum() >= len(run):
                starts = np.convolve(repeats, run, "valid") == len(run)
                in_a_run = np.convolve(starts, run) > 0
                # An evaluated mark follows the real prices around it.
                frozen[family] = np.interp(years[family], years[both], in_a_run) > 0.5
        return frozen

    def _follows_other_marks(self) -> bool:
        """Whether a day has passed since the last final close, whose marks these started from."""
        return self.days > 1

    def _curve(self, kind: CurveKind, marks: Marks) -> ParCurve | None:
        curves = self._curves.get(marks.date, ())
        return next((curve for curve in curves if curve.kind == kind), None)


def par_duration(years: Floats) -> Floats:
    """That of a 4% bond at par: a weight that does not depend on the prices under review."""
    duration: Floats = (1 - np.exp(-0.04 * years)) / 0.04
    return duration


def _between_tenors(years: Floats, tenors: ArrayLike, figures: ArrayLike) -> Floats:
    """NaN well outside the tenors, where a curve says nothing."""
    tenors = np.asarray(tenors, np.float64)
    if not len(tenors):
        return np.full(len(years), np.nan)
    inside = (years >= 0.8 * tenors[0]) & (years <= 1.1 * tenors[-1])
    return np.where(inside, np.interp(years, tenors, np.asarray(figures, np.float64)), np.nan)
