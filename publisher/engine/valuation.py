"""What a dollar of each security's par is worth, and what it earned between two closes."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from itertools import compress, starmap
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.bonds.settlement import Settlement
from publisher.indices.composition import Composition, IndexStopped

T = TypeVar("T")
N = TypeVar("N", Floats, float)
"""Either a figure for a dollar of each security's par, or its sum over an index's holdings."""

_CHUNK = 256  # indices summed at once, which bounds the memory of a close


class Gains(NamedTuple, Generic[N]):
    """Dollars from one close to the next. All but `paid_usd` are at the earlier index ratio."""

    paid_usd: N
    """Coupons and principal."""
    price_usd: N
    """The change in clean price. A redemption is at 100."""
    coupon_usd: N
    """The change in accrued interest, plus coupons."""
    clean_before_usd: N


def value_per_par(settlement: Settlement, clean: Floats) -> Floats:
    """Price plus accrued interest, after inflation. Nothing once a security is redeemed."""
    return (clean + settlement.accrued) * settlement.index_ratio * settlement.alive / 100


def paid_per_par(reference: Reference, after: dt.date, through: dt.date) -> Floats:
    """Coupons and principal that fall due as the settlement date moves on."""
    payments = reference.payments(after, through)
    return (payments.coupon + payments.principal) / 100


def gains(
    reference: Reference, before: Settlement, clean_before: Floats, now: Settlement, clean: Floats
) -> Gains[Floats]:
    scale = before.index_ratio * before.alive / 100
    coupon = reference.payments(before.date, now.date).real_coupon
    return Gains(
        paid_usd=paid_per_par(reference, before.date, now.date),
        price_usd=(np.where(now.alive, clean, 100.0) - clean_before) * scale,
        coupon_usd=(now.accrued - before.accrued + coupon) * scale,
        clean_before_usd=clean_before * scale,
    )


class Totals(Generic[T]):
    """For each of some compositions, a `record` of the figures of `per_par`, summed over its par.

    A matrix product would be as quick, but its last bits depend on the machine's BLAS and on
    securities that are not held. These sums depend on the holdings alone.
    """

    def __init__(
        self,
        record: Callable[..., T],
        per_par: Sequence[Floats],
        compositions: Iterable[Composition],
        settle: dt.date,
    ) -> None:
        self._table, self._settle = np.array(per_par), settle
        self._sums: dict[Composition, T] = {}
        filled = []
        for held in dict.fromkeys(compositions):
            if len(held.rows):
                filled.append(held)
            else:
                self._sums[held] = record(*[0.0] * len(per_par))
        for start in range(0, len(filled), _CHUNK):
            chunk = filled[start : start + _CHUNK]
            sizes = np.array([len(held.rows) for held in chunk])
            products = self._table.take(np.concatenate([held.rows for held in chunk]), axis=1)
            products *= np.concatenate([held.par_usd for held in chunk])
            sums = np.add.reduceat(products, sizes.cumsum() - sizes, axis=1).T
            records = zip(chunk, starmap(record, sums.tolist()), strict=True)
            self._sums.update(compress(records, np.isfinite(sums.sum(axis=1))))

    def of(self, held: Composition) -> T:
        """Stops an index that holds a security for which some figure is missing."""
        if held not in self._sums:
            raise missing_input(held, self._table.sum(axis=0), self._settle)
        return self._sums[held]


def missing_input(composition: Composition, value: Floats, settle: dt.date) -> IndexStopped:
    """Says what to import for the first holding whose `value` is not a number."""
    terms = composition.terms
    row = composition.rows[np.isfinite(value[composition.rows]).argmin()]
    if np.isnan(terms.coupon_pct[row]):
        needs = "its coupon: import its auction result"
    elif terms.type[row] == "tips":
        needs = f"its base CPI and the reference CPI up to {settle}: import the reference CPI"
    elif terms.type[row] == "frn":
        needs = f"its spread and the 13-week bill rates up to {settle}: import those auctions"
    else:
        needs = "a price that gives a yield: check it, and import its auction result"
    return IndexStopped(f"{terms.cusip[row]} needs {needs}, or run `bondtape fetch`")
