"""What a move of the par curve does to yields, beyond the move at their own maturity.

The bow in the curve's last gap changes, and so does the effect of a coupon far from par. This is a
closed form for both, since valuing every payment again would double the cost of a tick.
"""

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.curve import annuities, par_yields
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import Shift

_PERIODS = np.arange(1, 62)


class Bend:
    def __init__(self, par: ParCurve, years: Floats, coupon_pct: Floats) -> None:
        self._par, self._years, self._coupon_pct = par, years, coupon_pct
        self._unmoved_pct: Floats | None = None

    def pct(self, shift: Shift) -> Floats | float:
        if shift.pct == shift.basis_pct:
            return 0.0
        par = self._par
        if self._unmoved_pct is None:
            self._unmoved_pct = self._above_straight_line_pct(par)
        move_pct = np.interp(par.tenor_years, shift.years, np.subtract(shift.pct, shift.basis_pct))
        moved_pct = tuple((par.yield_pct + move_pct).tolist())
        moved = ParCurve(par.kind, par.date, par.tenor_years, moved_pct)
        return self._above_straight_line_pct(moved) - self._unmoved_pct

    def _above_straight_line_pct(self, par: ParCurve) -> Floats:
        """A bond is a par bond plus an annuity, which its yield and the curve value differently."""
        years, grid_pct = self._years, par_yields(par, _PERIODS / 2)
        rate = grid_pct / 200 + 1e-12  # at zero the annuity would be 0 / 0
        at_yield = -np.expm1(-_PERIODS * np.log1p(rate)) / rate
        shortfall = np.interp(years, _PERIODS / 2, 1 - annuities(grid_pct)[1:] / at_yield)
        par_pct = par_yields(par, years)
        extra_coupon_pct = self._coupon_pct - par_pct
        risk_over_par_bonds = np.exp(extra_coupon_pct * years / 230)
        above_pct: Floats = par_pct + extra_coupon_pct * shortfall / risk_over_par_bonds
        return above_pct - np.interp(years, par.tenor_years, par.yield_pct)
