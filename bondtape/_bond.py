"""One security, on the arithmetic that the indices use."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from msgspec.structs import replace

from bondtape._arguments import Date, date_of, number_of, optional_date
from feeds.notation import parse_price
from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import add_months
from publisher.bonds.inputs import Inputs, Tranche
from publisher.bonds.rates import Rates
from publisher.bonds.settlement import Analytics, Settlement, resolve
from publisher.bonds.terms import terms_of
from publisher.errors import InputError

_MAX_COUPON_PCT = 25
_LONGEST_MONTHS = 1200


class Bond:
    """A Treasury note or bond by its terms; with no coupon, a bill or STRIPS.

    Prices are clean and per 100, as numbers or in 32nds, and every date is a settlement date.
    Yields follow street convention. `Ledger.bond` gives any stored security, TIPS and FRNs too.
    """

    def __init__(
        self,
        coupon_pct: float,
        maturity: Date,
        *,
        dated_date: Date | None = None,
        first_coupon: Date | None = None,
        call_date: Date | None = None,
    ) -> None:
        """Give `dated_date` and `first_coupon` for an odd first period, `call_date` if callable."""
        self.coupon_pct, self.maturity = number_of(coupon_pct, "coupon_pct"), date_of(maturity)
        dated, first, call = map(optional_date, (dated_date, first_coupon, call_date))
        if not 0 <= self.coupon_pct <= _MAX_COUPON_PCT:
            raise InputError(f"`coupon_pct` is {coupon_pct}: give a percentage such as 4.25")
        if 0 < self.coupon_pct < 0.125:  # Treasury's lowest
            raise InputError(
                f"`coupon_pct` is {coupon_pct}: write {100 * self.coupon_pct:g}% in percent"
            )
        if self.maturity.year < 1900 or any(
            day and day > self.maturity for day in (dated, first, call)
        ):
            raise InputError(
                f"`maturity` is {self.maturity}: it must be the last of a bond's dates"
            )
        if first and not (dated and dated < first):
            raise InputError("`first_coupon` needs a `dated_date` before it")
        sale = Tranche(
            cusip=f"the {self.coupon_pct:g}% of {self.maturity}",
            type="note",
            term="",
            issue_date=dated or add_months(self.maturity, -_LONGEST_MONTHS),
            maturity=self.maturity,
            amount_usd=0.0,
            coupon_pct=self.coupon_pct,
            dated_date=dated,
            first_coupon=first,
            call_date=call,
        )
        self._terms = terms_of([sale])
        self._as_bill = None if self.coupon_pct else terms_of([replace(sale, type="bill")])
        self._rates: Callable[[dt.date], Rates] | None = None
        if first and self._terms.first_coupon[0].item() != first:
            raise InputError(
                f"`first_coupon` is {first}, which is not one of its first coupon dates"
            )

    @classmethod
    def _of(cls, sales: Sequence[Tranche], rates: Callable[[dt.date], Rates]) -> Self:
        bond = cls(0, sales[0].maturity)
        bond._terms, bond._as_bill = terms_of(sales), None
        bond.coupon_pct = float(bond._terms.coupon_pct[0])
        if bond._terms.is_tips[0] or bond._terms.is_frn[0]:
            bond._rates = rates
        return bond

    def __repr__(self) -> str:
        return f"<Bond {self.coupon_pct:g}% {self.maturity}>"

    def accrued(self, settlement: Date) -> float:
        """Interest per 100. For TIPS, this and the price are before inflation."""
        return float(self._settled(settlement).accrued[0])

    def index_ratio(self, settlement: Date) -> float:
        """1 for all but TIPS."""
        ratio = self._settled(settlement).index_ratio
        return _known(ratio, f"there is no reference CPI for {settlement}: import it")

    def price(self, yield_pct: float, settlement: Date) -> float:
        clean = self._settled(settlement).price(np.array([number_of(yield_pct, "yield_pct")]))
        return _known(clean, f"no price has a yield of {yield_pct}%")

    def yield_pct(self, price: float | str, settlement: Date) -> float:
        """Bond-equivalent for a bill, real for TIPS, and to the call when above par."""
        return float(self._solved(price, settlement).yield_pct[0])

    def modified_duration(self, price: float | str, settlement: Date) -> float:
        return float(self._solved(price, settlement).modified_duration[0])

    def convexity(self, price: float | str, settlement: Date) -> float:
        return float(self._solved(price, settlement).convexity[0])

    def _solved(self, price: float | str, settlement: Date) -> Analytics:
        try:
            clean = parse_price(price) if isinstance(price, str) else number_of(price, "price")
        except ValueError as error:
            raise InputError(str(error)) from None
        solved = self._settled(settlement).analytics(np.array([clean]))
        _known(solved.yield_pct, f"no yield gives a price of {price}")
        return solved

    def _settled(self, settlement: Date) -> Settlement:
        date, terms = date_of(settlement), self._terms
        if self._as_bill and date >= add_months(self.maturity, -12):
            terms = self._as_bill
        rates = self._rates(date) if self._rates else Rates(Inputs())
        settled, name = resolve(terms, rates, date), terms.cusip[0]
        if not settled.alive[0]:
            raise InputError(f"{name} is redeemed on {terms.redemption[0]}: settle before then")
        _known(settled.accrued, f"{name} has no known rate on {date}: import the auction results")
        return settled


def _known(figure: Floats, cause: str) -> float:
    if not math.isfinite(figure[0]):
        raise InputError(cause)
    return float(figure[0])
