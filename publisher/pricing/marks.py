"""The price in use for every security, and where it came from."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import NDArray

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.settlement import Analytics, Settlement
from publisher.bonds.terms import Terms
from publisher.documents import Document, document
from publisher.indices.definition import Side
from publisher.messages import PriceSource

QUOTED, EVALUATED, CARRIED, UNPRICED = range(4)
"""Best first. An unpriced security has had no real or evaluated price; it counts as carried."""

SOURCE_NAMES: tuple[PriceSource, ...] = ("quoted", "evaluated", "carried", "carried")
_LETTERS = b"QECU"
_NOISE = 1e-10


class Origin(msgspec.Struct, frozen=True, gc=False):
    date: dt.date
    basis: str = ""
    """The digest of the earlier marks that these started from."""
    from_book: bool = False
    """Whether they hold live quotes, which unlike imported prices are stored nowhere else."""


class _Stored(msgspec.Struct):
    origin: Origin
    cusip: list[str]
    bid: list[float]
    ask: list[float]
    source: str
    traded: str
    yield_pct: list[float | None]
    spread_pct: list[float | None]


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
    """What evidence moves: the yield at the mid, or for an FRN its margin. NaN if unknown."""
    spread_pct: Floats
    """Its yield above the par curve. NaN until there is a curve to measure it against."""

    @property
    def date(self) -> dt.date:
        return self.origin.date

    @cached_property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    @cached_property
    def error_bp(self) -> Floats:
        """How far each value may be from that at a real price, in basis points of value."""
        years = (self.terms.redemption - np.datetime64(self.date)).astype(np.float64) / 365.25
        return np.array([0.0, 3.0, 12.0, 100.0])[self.source] * np.clip(years, 0, 17)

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

    def aged(self) -> "Marks":
        """The same prices with no evidence for them: all carried."""
        source = np.maximum(self.source, CARRIED)
        return Marks(
            self.terms,
            self.origin,
            self.bid,
            self.ask,
            source,
            self.traded,
            self.yield_pct,
            self.spread_pct,
        )

    def alike(self, other: "Marks") -> bool:
        """Whether the two differ by no more than rounding, in the securities that are stored."""
        if self is other:
            return True
        rows = self.terms.redemption > np.datetime64(self.date)
        return all(
            same(getattr(self, column)[rows], getattr(other, column)[rows]).all()
            for column in ("bid", "ask", "source", "yield_pct", "spread_pct")
        )

    @cached_property
    def document(self) -> Document:
        known = (self.source != UNPRICED) | np.isfinite(self.yield_pct)
        (rows,) = (known & (self.terms.redemption > np.datetime64(self.date))).nonzero()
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
            )
        )


def same(one: Floats, other: Floats) -> Bools:
    return (np.abs(one - other) <= _NOISE) | (np.isnan(one) & np.isnan(other))


def unpriced(terms: Terms, origin: Origin) -> Marks:
    """Every security at 100, on the curve if one turns up."""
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
    )


def read_marks(stored: Document, terms: Terms) -> Marks:
    """Stored marks on the rows of `terms`. A security they do not mention is unpriced."""
    saved = msgspec.json.decode(stored.text, type=_Stored)
    rows = np.array([terms.row.get(cusip, -1) for cusip in saved.cusip], np.intp)
    known = rows >= 0
    marks = unpriced(terms, saved.origin)
    for column, values in (
        (marks.bid, saved.bid),
        (marks.ask, saved.ask),
        (marks.source, [_LETTERS.index(letter) for letter in saved.source.encode()]),
        (marks.traded, [flag == "1" for flag in saved.traded]),
        (marks.yield_pct, saved.yield_pct),
        (marks.spread_pct, saved.spread_pct),
    ):
        column[rows[known]] = np.array(values, column.dtype)[known]
    vars(marks)["document"] = stored
    return marks
