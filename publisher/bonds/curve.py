"""The yield that a day's par curves give each security, and the spot rates that they imply."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ParCurve
from publisher.bonds.kernel import Kernel
from publisher.bonds.settlement import Settlement
from publisher.bonds.terms import Terms
from publisher.bonds.yields import Compounded

_MONTHS = 5
NODE_YEARS = np.concatenate((np.arange(1, _MONTHS + 1) / 12, np.arange(1, 62) / 2))


def curve_yields(settlement: Settlement, curves: Sequence[ParCurve]) -> Floats:
    """Model yields in percent, in the convention of `Settlement.analytics`.

    TIPS follow the real curve and all else the nominal one. NaN where that curve is missing, or
    the security is redeemed or its coupon not yet known.
    """
    terms, kernel = settlement.terms, settlement.kernel
    by_kind = {curve.kind: curve for curve in curves if curve.tenor_years}
    clean = np.full(len(terms), np.nan)
    with np.errstate(all="ignore"):
        for kind, curve in by_kind.items():
            price = _clean_prices(kernel, curve)
            if kernel.to_call:
                price = np.minimum(price, _clean_prices(kernel.to_call, curve))
            np.copyto(clean, price, where=terms.is_tips == (kind == "real"))
    yield_pct = settlement.analytics(clean).yield_pct
    if nominal := by_kind.get("nominal"):
        margin_pct = newest_frn_spread_pct(terms, nominal.date)
        yield_pct[terms.is_frn] = settlement.index_rate_pct + margin_pct
    yield_pct[~settlement.alive | np.isnan(settlement.rate_pct)] = np.nan
    return yield_pct


def par_yields(curve: ParCurve, term_years: Floats) -> Floats:
    """Par yields in percent: straight between tenors, bowed in the last gap, flat outside.

    The 20-year point usually tops a hump, and a straight line from it to the 30-year point passes
    well under the bonds between them. So the last gap is a parabola. It leaves at the slope that
    a monotone spline would have there, which is level at a hump, and so never overshoots.
    """
    tenors, yields = curve.tenor_years, curve.yield_pct
    par_pct: Floats = np.interp(term_years, tenors, yields)
    if len(tenors) >= 3:
        gap_years = tenors[-1] - tenors[-2]
        last = (yields[-1] - yields[-2]) / gap_years
        before = (yields[-2] - yields[-3]) / (tenors[-2] - tenors[-3])
        leaving = 2 * before * last / (before + last) if before * last > 0 else 0.0
        into_years = np.minimum(np.maximum(term_years - tenors[-2], 0), gap_years)
        par_pct += (leaving - last) * into_years * (1 - into_years / gap_years)
    return par_pct


@np.errstate(all="ignore")
def spot_curve(curve: ParCurve) -> Floats:
    """A spot rate in percent for each of `NODE_YEARS`, compounded half-yearly.

    Under half a year, a par yield is simple interest on a single payment.
    """
    par = par_yields(curve, NODE_YEARS) / 100
    discounts = (1 / (1 + par[:_MONTHS] * NODE_YEARS[:_MONTHS])).tolist()
    annuity = 0.0
    for coupon in par[_MONTHS:] / 2:
        discounts.append((1 - coupon * annuity) / (1 + coupon))
        annuity += discounts[-1]
    spot_pct: Floats = 200 * (np.array(discounts) ** (-0.5 / NODE_YEARS) - 1)
    return spot_pct


def covers(curve: ParCurve, term_years: Floats) -> Bools:
    """Which maturities have a tenor near enough for the curve to value them.

    That is within a factor of two, taking any bill under six months as that. The real curve
    starts at 5 years and once ended at 10, so it reaches further.
    """
    shortest, reach = (5.0, 3.05) if curve.kind == "real" else (0.5, 2.0)
    years, tenors = np.maximum(term_years, shortest), np.maximum(curve.tenor_years, shortest)
    return tenors.searchsorted(years / reach) < tenors.searchsorted(years * reach, "right")


def annuities(par_pct: Floats) -> Floats:
    """The value of 1 paid every half-year, for 0 half-years and for each that has a `par_pct`.

    A par bond has `coupon * A[n] + (A[n] - A[n - 1]) = 1`. That makes the bootstrap a linear
    recurrence, which a running product and a running sum solve without a loop.
    """
    step = 1 + par_pct / 200
    growth = step.cumprod()
    return np.concatenate(([0.0], (growth / step).cumsum() / growth))


def _clean_prices(kernel: Kernel, curve: ParCurve) -> Floats:
    dirty = np.full(len(kernel.accrued), np.nan)
    # Treasury's points up to a year are the yields of single payments, and need no bootstrap.
    dirty[kernel.simple_rows] = kernel.simple.dirty(par_yields(curve, kernel.simple.years))
    if kernel.compounded_rows.size:
        dirty[kernel.compounded_rows] = _present_values(kernel.compounded, curve)
    clean: Floats = dirty - kernel.accrued
    return clean


def _present_values(bonds: Compounded, curve: ParCurve) -> Floats:
    """Values each bond's payments on the half-years before and after them, and interpolates."""
    whole, fraction = np.divmod(bonds.wait, 1)
    first = whole.astype(np.intp)
    last = first + np.rint(bonds.later).astype(np.intp)
    annuity = annuities(par_yields(curve, np.arange(1, last.max() + 2) / 2))

    def after_next_coupon(late: int) -> Floats:
        through_last = annuity[last + late]
        coupons = bonds.coupon * (through_last - annuity[first + late])
        return coupons + 100 * (through_last - annuity[last + late - 1])

    early, late = after_next_coupon(0), after_next_coupon(1)
    next_discount = (1 + par_yields(curve, bonds.wait / 2) / 200) ** -bonds.wait
    value: Floats = bonds.first * next_discount + early * (late / early) ** fraction
    return value


def newest_frn_spread_pct(terms: Terms, day: dt.date) -> float:
    """That of the newest FRN auctioned by `day`, or NaN: the margin that the market last set."""
    sold = np.isfinite(terms.spread_pct) & (terms.auction_date <= np.datetime64(day))
    rows = np.flatnonzero(terms.is_frn & sold)
    return float(terms.spread_pct[rows[terms.auction_date[rows].argmax()]]) if rows.size else np.nan
