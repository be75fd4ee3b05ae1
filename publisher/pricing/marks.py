"""The price in use for every security, and where it came from."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import msgspec
import numpy as np
from numpy.typing import NDArray

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.settlement import Analytics, Settlement
from publisher.bonds.terms import Terms
from publisher.documents import Document, document
from publisher.indices.definition import Side
from publisher.messages import PriceSource
from publisher.pricing.curves import Curve, Family

QUOTED, EVALUATED, CARRIED, UNPRICED = range(4)
"""Best first. An unpriced security has had no real or evaluated price; it counts as carried."""

SOURCE_NAMES: tuple[PriceSource, ...] = ("quoted", "evaluated", "carried", "carried")
UNPRICED_ERROR_BP = 5000.0
_BAND_EDGES_DAYS = np.array([3, 7, 10, 20]) * 365
_LETTERS = b"QECU"
_NOISE = 1e-10
_NO_CURVE = Curve()
_COMPARED = ("bid", "ask", "source", "yield_pct", "spread_pct", "priced_on", "dispute_bp")


class Origin(msgspec.Struct, frozen=True, gc=False):
    date: dt.date
    basis: str = ""
    """The digest of the earlier marks that these started from."""
    from_book: bool = False
    """Whether they hold live quotes, which unlike imported prices are stored nowhere else."""


class _Stored(msgspec.Struct, omit_defaults=True):
    """The first release stored nothing after `spread_pct`. A column of zeros is left out."""

    origin: Origin
    cusip: list[str]
    bid: list[float]
    ask: list[float]
    source: str
    traded: str
    yield_pct: list[float | None]
    spread_pct: list[float | None]
    curves: dict[Family, Curve] | None = None
    days_since_priced: list[int] = []
    transition_pct: list[float] = []
    error_bp: list[float] = []
    local_error_bp: list[float] = []
    dispute_bp: list[float] = []


@dataclass(frozen=True, eq=False)
class Marks:
    """Clean prices at one moment, a row per row of `terms`. Never changed in place."""

    terms: Terms
    origin: Origin
    bid: Floats
    ask: Floats
    source: NDArray[np.int8]
    traded: Bools
    """Whether it has had a real price since the previous close."""
    yield_pct: Floats
    """The yield at the mid, or for an FRN its margin. NaN if unknown."""
    spread_pct: Floats
    """Its yield above its family's curve."""
    curves: Mapping[Family, Curve] | None
    """None in marks stored by the first release, whose spreads are to that day's par curve."""
    priced_on: Ints
    """The ordinal of the day of its last real price; 0 if it never had one."""
    transition_pct: Floats
    """What changes in the free data have added to its spread, fading by the day."""
    error_bp: Floats
    """How far its value may be from that at a real price, in basis points of value."""
    local_error_bp: Floats
    """The part of that which other bands of maturity do not share: the drift of a measured spread,
    and the miss of a fitted curve, which runs through the middle of the market."""
    dispute_bp: Floats
    """The yield of another feed's fresh quote, less that of the quote in force."""

    @property
    def date(self) -> dt.date:
        return self.origin.date

    @cached_property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    @cached_property
    def independent_errors_bp(self) -> Floats:
        """A row for the error that all marks share, then one for each band's local error.

        Over an index each row adds up by value, and the rows' sums add in quadrature.
        """
        local_bp = self.local_error_bp
        if not np.count_nonzero(local_bp):
            return self.error_bp[None]
        shared_bp = np.sqrt(self.error_bp**2 - local_bp**2)
        return np.concatenate((shared_bp[None], local_bp * _bands(self.terms, self.date)))

    def price(self, side: Side) -> Floats:
        return self.bid if side == "bid" else self.ask if side == "ask" else self.mid

    def analytics(self, settlement: Settlement, side: Side) -> Analytics:
        """Solved from nothing, and once for all the closes that use these prices."""
        if (settlement, side) not in self._solved:
            self._solved[settlement, side] = settlement.analytics(self.price(side))
        return self._solved[settlement, side]

    @cached_property
    def _solved(self) -> dict[tuple[Settlement, Side], Analytics]:
        return {}

    def curve(self, family: Family) -> Curve:
        return (self.curves or {}).get(family, _NO_CURVE)

    def with_curve(self, family: Family, curve: Curve) -> "Marks":
        return replace(self, curves={**(self.curves or {}), family: curve})

    def alike(self, other: "Marks") -> bool:
        """Whether the two differ by no more than rounding, in the securities that are stored."""
        if self is other:
            return True
        rows = self._stored_rows() | other._stored_rows()
        if not all(same(getattr(self, c)[rows], getattr(other, c)[rows]).all() for c in _COMPARED):
            return False
        families = {*(self.curves or ()), *(other.curves or ())}
        return all(_same_curve(self.curve(family), other.curve(family)) for family in families)

    @cached_property
    def document(self) -> Document:
        (rows,) = self._stored_rows().nonzero()
        priced_on = self.priced_on[rows]
        days_since_priced = np.where(priced_on, self.date.toordinal() - priced_on, -1)
        sparse = (
            days_since_priced,
            self.transition_pct[rows],
            self.error_bp[rows],
            self.local_error_bp[rows],
            self.dispute_bp[rows],
        )
        return document(
            _Stored(
                self.origin,
                self.terms.cusips(rows),
                self.bid[rows].tolist(),
                self.ask[rows].tolist(),
                np.frombuffer(_LETTERS, np.uint8)[self.source[rows]].tobytes().decode(),
                (self.traded[rows] + np.uint8(ord("0"))).tobytes().decode(),
                self.yield_pct[rows].tolist(),
                self.spread_pct[rows].tolist(),
                None if self.curves is None else dict(sorted(self.curves.items())),
                *(column.tolist() if column.any() else [] for column in sparse),
            )
        )

    def _stored_rows(self) -> Bools:
        known: Bools = (self.source != UNPRICED) | np.isfinite(self.yield_pct)
        return known & (self.terms.redemption > np.datetime64(self.date))


@lru_cache(maxsize=1)  # every tick of a day has the same
def _bands(terms: Terms, day: dt.date) -> Floats:
    """A row for each band of maturity, with 1 for the securities in it."""
    band = (np.datetime64(day) + _BAND_EDGES_DAYS).searchsorted(terms.maturity)
    members: Floats = np.eye(len(_BAND_EDGES_DAYS) + 1).take(band, axis=1)
    return members


def same(one: Floats, other: Floats) -> Bools:
    return (np.abs(one - other) <= _NOISE) | (np.isnan(one) & np.isnan(other))


def _same_curve(one: Curve, other: Curve) -> bool:
    shifts = (np.array(msgspec.structs.astuple(curve.shift)) for curve in (one, other))
    return one.shape == other.shape and bool(same(*shifts).all())


def unpriced(terms: Terms, origin: Origin) -> Marks:
    """Marks that know nothing. Their 100 stands for a price in pro-formas alone."""
    count = len(terms)
    return Marks(
        terms,
        origin,
        bid=np.full(count, 100.0),
        ask=np.full(count, 100.0),
        source=np.full(count, UNPRICED, np.int8),
        traded=np.zeros(count, bool),
        yield_pct=np.full(count, np.nan),
        spread_pct=np.zeros(count),
        curves={},
        priced_on=np.zeros(count, np.intp),
        transition_pct=np.zeros(count),
        error_bp=np.full(count, UNPRICED_ERROR_BP),
        local_error_bp=np.zeros(count),
        dispute_bp=np.zeros(count),
    )


def read_marks(stored: Document, terms: Terms) -> Marks:
    """Stored marks on the rows of `terms`. A security they do not mention is unpriced."""
    saved = msgspec.json.decode(stored.text, type=_Stored)
    rows = np.array([terms.row.get(cusip, -1) for cusip in saved.cusip], np.intp)
    known = rows >= 0
    marks = replace(unpriced(terms, saved.origin), curves=saved.curves)
    zeros = np.zeros(len(rows), np.intp)
    days = np.array(saved.days_since_priced or zeros, np.intp)
    for column, values in (
        (marks.bid, saved.bid),
        (marks.ask, saved.ask),
        (marks.source, [_LETTERS.index(letter) for letter in saved.source.encode()]),
        (marks.traded, [flag == "1" for flag in saved.traded]),
        (marks.yield_pct, saved.yield_pct),
        (marks.spread_pct, saved.spread_pct),
        (marks.priced_on, np.where(days < 0, 0, marks.date.toordinal() - days)),
        (marks.transition_pct, saved.transition_pct or zeros),
        (marks.error_bp, saved.error_bp or zeros),
        (marks.local_error_bp, saved.local_error_bp or zeros),
        (marks.dispute_bp, saved.dispute_bp or zeros),
    ):
        column[rows[known]] = np.array(values, column.dtype)[known]
    if saved.curves is None and not saved.error_bp:
        _estimate_errors(marks)
    vars(marks)["document"] = stored
    return marks


def _estimate_errors(marks: Marks) -> None:
    """The first release stored none: allow 5 bp of yield if evaluated, a day's move if carried."""
    years = (marks.terms.redemption - np.datetime64(marks.date)).astype(np.float64) / 365.25
    error_bp = np.array([0.0, 5.0, 13.0, 0.0])[marks.source] * np.clip(years, 0, 18)
    np.copyto(marks.error_bp, error_bp, where=marks.source != UNPRICED)
