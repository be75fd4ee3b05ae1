"""Payments discounted on a spot curve plus a spread, and the curve that prices imply.

A curve here is an array of spot rates, one for each of `NODE_YEARS` and straight between them.
Rates and spreads are in percent, and compound half-yearly.
"""

from functools import cached_property

import numpy as np

from publisher.analytics.results import KEY_YEARS
from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import NODE_YEARS
from publisher.bonds.kernel import Kernel
from publisher.bonds.settlement import Settlement

_MAX_SPREAD_PCT = 50.0  # days from maturity, a stale price can imply any rate at all
_SMOOTHING = 1e-3  # only enough to settle the key rates that no security bears on


def key_shares(years: Floats) -> Floats:
    """A row per key rate: 1 at its tenor, falling to 0 at its neighbours'. Columns add up to 1."""
    tenors = list(KEY_YEARS.values())
    return np.array([np.interp(years, tenors, peak) for peak in np.eye(len(tenors))])


class Bonds:
    """The payments still due on some `rows` of a settlement. Every result has a figure per row.

    `clean` are the rows' prices: a callable bond above par runs to its call, as for its yield.
    """

    def __init__(self, settlement: Settlement, rows: Ints, clean: Floats) -> None:
        kernel = settlement.kernel.take(rows)
        called = (clean > 100) & (kernel.to_call is not None)
        payments = _payments(kernel, ~called)
        if kernel.to_call:
            payments += _payments(kernel.to_call, called)
        self._place, self._years, self._amount = map(np.concatenate, zip(*payments, strict=True))
        self._accrued, self._alive = kernel.accrued, settlement.alive[rows]

    def prices(self, curve: Floats, spread_pct: Floats) -> Floats:
        """Clean prices; 100 once redeemed."""
        dirty = self._by_security(self._values(curve, spread_pct))
        return np.where(self._alive, dirty - self._accrued, 100.0)

    def spreads(self, curve: Floats, clean: Floats) -> Floats:
        """The shift of the curve at which each security's payments are worth its price."""
        spread_pct = np.zeros(len(clean))
        for _ in range(20):  # Newton's method, which takes three or four
            values, rate_pct = self._values(curve, spread_pct), self._rates(curve, spread_pct)
            gap = self._by_security(values) - (clean + self._accrued)
            slope = self._by_security(values * self._years / (100 + rate_pct / 2))
            step = np.divide(gap, slope, out=np.zeros(len(clean)), where=self._alive)
            spread_pct = np.clip(spread_pct + step, -_MAX_SPREAD_PCT, _MAX_SPREAD_PCT)
            if not (np.abs(step) > 1e-9).any():
                break
        return spread_pct

    def key_rate_durations(self, curve: Floats, spread_pct: Floats) -> Floats:
        """A row per key rate, in years, for a shift of the continuously compounded rate."""
        values = self._values(curve, spread_pct)
        return self._by_key(self._years * values / self._by_security(values)[self._place])

    def price_changes(self, old: Floats, new: Floats, spread_pct: Floats) -> Floats:
        """A row per key rate: what the curve's move does to the payments around its tenor."""
        return self._by_key(self._values(new, spread_pct) - self._values(old, spread_pct))

    def implied_curve(self, clean: Floats, start_pct: float) -> Floats:
        """The curve, straight between the key rates, that leaves the least squared spreads."""
        key_pct, to_nodes = np.full(len(KEY_YEARS), start_pct), key_shares(NODE_YEARS)
        steps = _SMOOTHING * np.diff(np.eye(len(KEY_YEARS)), axis=0)
        for _ in range(3):  # Gauss-Newton, on a problem that is nearly linear
            spread_pct = self.spreads(key_pct @ to_nodes, clean)
            durations = self.key_rate_durations(key_pct @ to_nodes, spread_pct)
            effects = np.vstack(((durations / durations.sum(axis=0)).T, steps))
            key_pct += np.linalg.lstsq(effects, np.concatenate((spread_pct, -steps @ key_pct)))[0]
        curve: Floats = key_pct @ to_nodes
        return curve

    def _rates(self, curve: Floats, spread_pct: Floats) -> Floats:
        rate_pct: Floats = np.interp(self._years, NODE_YEARS, curve) + spread_pct[self._place]
        return rate_pct

    def _values(self, curve: Floats, spread_pct: Floats) -> Floats:
        growth = 1 + self._rates(curve, spread_pct) / 200
        values: Floats = self._amount / growth ** (2 * self._years)
        return values

    def _by_security(self, per_payment: Floats) -> Floats:
        return np.bincount(self._place, per_payment, len(self._alive)).astype(np.float64)

    def _by_key(self, per_payment: Floats) -> Floats:
        return np.array([self._by_security(share * per_payment) for share in self._key_shares])

    @cached_property
    def _key_shares(self) -> Floats:
        return key_shares(self._years)


def _payments(kernel: Kernel, wanted: Bools) -> list[tuple[Ints, Floats, Floats]]:
    """Each payment's place among the kernel's rows, time in years and amount per 100."""
    bonds, counts = kernel.compounded, np.rint(kernel.compounded.later).astype(np.intp) + 1
    bond = np.repeat(np.arange(len(counts)), counts)
    period = np.arange(len(bond)) - (counts.cumsum() - counts)[bond]
    amount = np.where(period == 0, bonds.first[bond], bonds.coupon[bond])
    amount += 100 * (period == counts[bond] - 1)
    groups = (
        (kernel.compounded_rows[bond], (bonds.wait[bond] + period) / 2, amount),
        (kernel.simple_rows, kernel.simple.years, kernel.simple.amount),
    )
    return [
        (row[wanted[row]], years[wanted[row]], paid[wanted[row]]) for row, years, paid in groups
    ]
