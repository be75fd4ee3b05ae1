"""What a move of the par curve does to yields, beyond the move at their own maturity.

The bow in the curve's last gap changes, and so does the effect of a coupon far from par. Left out,
they put AXTWEN up to 58 bp wrong in six months with no new curve. This is a closed form for both,
since valuing every payment again would double the cost of a tick.
"""

from functools import cached_property

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.curve import annuities, par_yields
from publisher.bonds.inputs import ParCurve
from publisher.pricing.curves import Shift

_PERIODS = np.arange(1.0, 62)
_HALF_YEARS = _PERIODS / 2


class SecondOrder:
    def __init__(self, par: ParCurve, years: Floats, coupon_pct: Floats) -> None:
        self._par, self._years, self._coupon_pct = par, years, coupon_pct

    def pct(self, shift: Shift) -> Floats | float:
        if shift.pct == shift.basis_pct:
            return 0.0
        par = self._par
        move_pct = np.interp(par.tenor_years, shift.years, np.subtract(shift.pct, shift.basis_pct))
        moved_pct = tuple((par.yield_pct + move_pct).tolist())
        moved = ParCurve(par.kind, par.date, par.tenor_years, moved_pct)
        return self._above_straight_line_pct(moved) - self._unmoved_pct

    @cached_property
    def _unmoved_pct(self) -> Floats:
        return self._above_straight_line_pct(self._par)

    def _above_straight_line_pct(self, par: ParCurve) -> Floats:
        """A bond is a par bond plus an annuity, which its yield and the curve value differently."""
        years, grid_pct = self._years, par_yields(par, _HALF_YEARS)
        rate = grid_pct / 200 + 1e-12  # at zero the annuity would be 0 / 0
        at_yield = (1 - (1 + rate) ** -_PERIODS) / rate
        shortfall = np.interp(years, _HALF_YEARS, 1 - annuities(grid_pct)[1:] / at_yield)
        bow_pct = grid_pct - np.interp(_HALF_YEARS, par.tenor_years, par.yield_pct)
        extra_coupon_pct = self._coupon_pct - np.interp(years, _HALF_YEARS, grid_pct)
        risk_over_par_bonds = np.exp(extra_coupon_pct * years / 230)
        coupon_effect_pct: Floats = extra_coupon_pct * shortfall / risk_over_par_bonds
        return np.interp(years, _HALF_YEARS, bow_pct) + coupon_effect_pct
