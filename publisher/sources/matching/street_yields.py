"""The yields of a file's prices, from the coupons and maturities that the file itself states."""

import datetime as dt
from collections.abc import Sequence
from functools import cache

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import Inputs, Tranche
from publisher.bonds.rates import Rates
from publisher.bonds.settlement import resolve
from publisher.bonds.terms import terms_of

_calendar = cache(Calendar)
_SEASONED = dt.timedelta(days=400)


class StreetYields:
    """For bonds, each a maturity and a coupon, that trade on `day`. A TIPS's is its real yield."""

    def __init__(self, bonds: Sequence[tuple[dt.date, float]], day: dt.date) -> None:
        tranches = [
            Tranche(
                cusip=str(place),
                type="bond",
                term="",
                issue_date=min(day, maturity) - _SEASONED,
                maturity=maturity,
                coupon_pct=coupon_pct,
                amount_usd=0,
            )
            for place, (maturity, coupon_pct) in enumerate(bonds)
        ]
        terms = terms_of(tranches)
        self._settlement = resolve(terms, Rates(Inputs()), _calendar().next_settlement_day(day))
        self._rows = np.array([terms.row[tranche.cusip] for tranche in tranches])

    def of(self, prices: Sequence[float | None], *, with_accrued: bool = False) -> Floats:
        """Percent, a yield for each bond. NaN where the price is None."""
        clean = np.empty(len(self._rows))
        clean[self._rows] = np.array(prices, dtype=np.float64)
        if with_accrued:
            clean -= self._settlement.accrued
        with np.errstate(all="ignore"):
            yield_pct: Floats = self._settlement.analytics(clean).yield_pct[self._rows]
        return yield_pct
