"""What an index holds."""

import math
from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np

from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.reference import Reference
from publisher.bonds.terms import Terms
from publisher.documents import Document, document
from publisher.errors import BondtapeError


class IndexStopped(BondtapeError):
    """One index cannot be calculated. The message says what to import; the others go on."""


class _Stored(msgspec.Struct, omit_defaults=True):
    cusip: list[str]
    par_usd: list[float]
    weight: list[float] | None = None


@dataclass(frozen=True, eq=False)
class Composition:
    """Par amounts of some rows of `terms`, in row order.

    With `weight`, the rule fixes each holding's share of value, and par follows from the prices
    of the rebalance.
    """

    terms: Terms
    rows: Ints
    par_usd: Floats
    weight: Floats | None = None

    def same_as(self, other: "Composition") -> bool:
        return (
            self.rows.tobytes() == other.rows.tobytes()
            and self.par_usd.tobytes() == other.par_usd.tobytes()
        )

    def valued_at(self, value_per_par: Floats) -> "Composition":
        """A weighted composition with its par set, on a notional billion dollars."""
        if self.weight is None:
            return self
        par_usd = 1e9 * self.weight / value_per_par[self.rows]
        return Composition(self.terms, self.rows, par_usd, self.weight)

    @cached_property
    def document(self) -> Document:
        weight = None if self.weight is None else self.weight.tolist()
        return document(_Stored(self.terms.cusips(self.rows), self.par_usd.tolist(), weight))


def read_composition(stored: Document, terms: Terms) -> Composition:
    """Securities that were redeemed before the span of `terms` are worth nothing and drop out."""
    held = msgspec.json.decode(stored.text, type=_Stored)
    rows = np.array([terms.row.get(cusip, -1) for cusip in held.cusip], np.intp)
    keep = np.argsort(rows)[np.count_nonzero(rows < 0) :]
    weight = None if held.weight is None else np.array(held.weight)[keep]
    composition = Composition(terms, rows[keep], np.array(held.par_usd)[keep], weight)
    vars(composition)["document"] = stored
    return composition


def as_sold(announced: Composition, reference: Reference) -> Composition:
    """A pro-forma in which a CUSIP that was sold as a reopening has passed its place on."""
    if not reference.sold_as:
        return announced
    listed = msgspec.json.decode(announced.document.text, type=_Stored)
    if reference.sold_as.keys().isdisjoint(listed.cusip):
        return announced
    terms, par_usd = reference.terms, np.zeros(len(reference.terms))
    for cusip, amount_usd in zip(listed.cusip, listed.par_usd, strict=True):
        if (row := terms.row.get(reference.sold_as.get(cusip, cusip))) is not None:
            par_usd[row] += amount_usd
    (rows,) = par_usd.nonzero()
    return Composition(terms, rows, par_usd[rows])


def by_weight(terms: Terms, weights: dict[int, float]) -> Composition:
    rows = sorted(weights)
    weight = np.array([weights[row] for row in rows])
    return Composition(terms, np.array(rows, np.intp), np.full(len(rows), math.nan), weight)
