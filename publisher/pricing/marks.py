"""The price in use for every security, with the evidence and the estimate behind it."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import repeat
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.settlement import Analytics, Settlement
from publisher.bonds.terms import Terms
from publisher.documents import Document, document
from publisher.indices.definition import Side
from publisher.messages import PriceSource
from publisher.pricing.evidence import Evidence, Prices, SetAside
from publisher.pricing.filter import STEPS, Gaussian
from publisher.pricing.model import FAMILIES, Dates, Estimate, Kind, loadings_of

QUOTED, EVALUATED, CARRIED, UNPRICED = range(4)
"""Best first. An unpriced security has had no market or evaluated price; it counts as carried."""

SOURCE_NAMES: tuple[PriceSource, ...] = ("quoted", "evaluated", "carried", "carried")
UNPRICED_ERROR_BP = 5000.0
DEVIATIONS = 1.96
"""An error is this many standard deviations, which covers 19 days in 20."""
LETTERS = b"QECU"
_ALIKE_BP, _ALIKE_POINTS = 0.005, 1e-6
_OWN_COLUMNS = "bid", "ask", "yield_pct", "dispute_bp"
_BLANK = {"bid": 100.0, "ask": 100.0, "own_doubt": 1.0, "carried_error_bp": UNPRICED_ERROR_BP}
_BLANK |= dict.fromkeys(
    ("dispute_bp", "own_bp", "doubted_bp", "duration", "aged", "own_error_bp"), 0.0
)
"""What each stored column says of a security that the marks do not mention. The others say NaN."""


class Origin(msgspec.Struct, frozen=True, gc=False):
    date: dt.date
    basis: str = ""
    """The digest of the earlier marks that these started from."""
    from_book: bool = False
    """Whether they hold live quotes, which unlike imported prices are stored nowhere else."""


class Risk(NamedTuple):
    """What turns an estimate's doubt into each security's error."""

    duration: Floats
    """Zero for a quoted security."""
    aged: Floats
    own_error_bp: Floats
    """Of value: the error that it shares with no other security."""
    carried_error_bp: Floats
    """Of value: the error of a price that was not brought up to date."""


class Errors(NamedTuple):
    """How far values may be from those at market prices, 19 times in 20, in bp of value.

    Over an index, each row of `shared_bp` adds up by value. Those sums, and the securities' own
    errors, are independent and add in quadrature.
    """

    shared_bp: Floats
    own_bp: Floats

    def of(self, rows: Ints | slice, value_usd: Floats) -> Floats:
        """The error of holding `value_usd`, in bp times dollars. Each column is a portfolio."""
        shared = self.shared_bp[:, rows] @ value_usd
        squares = (shared * shared).sum(axis=0) + self.own_bp[rows] ** 2 @ (value_usd * value_usd)
        total: Floats = np.sqrt(squares)
        return total


@dataclass(frozen=True, eq=False)
class Marks:
    """Clean prices at one moment, a row per row of `terms`. Never changed in place."""

    terms: Terms
    origin: Origin
    bid: Floats
    ask: Floats
    source: NDArray[np.int8]
    yield_pct: Floats
    """The yield at the mid, or for an FRN its margin. NaN if unknown."""
    risk: Risk
    dispute_bp: Floats
    """How far a second source puts each yield from its mark, while no curve decides."""
    estimate: Estimate | None = None
    """None in marks that know nothing, and in those of an earlier release."""
    evidence: Evidence = field(default_factory=Evidence)
    set_aside: Sequence[SetAside] = ()
    unconfirmed: Sequence[Kind] = ()
    """The families that rest on a single source, while the day's curve is still to come."""
    eve: Sequence[Estimate] = ()
    """Only in an opening: what each close of the last earlier day left. It is not stored."""

    @property
    def date(self) -> dt.date:
        return self.origin.date

    @property
    def allows_unpriced(self) -> bool:
        """Whether a close may hold a security that never had a price, and count it at 100."""
        return False

    @cached_property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    def price(self, side: Side) -> Floats:
        return self.bid if side == "bid" else self.ask if side == "ask" else self.mid

    def analytics(self, settlement: Settlement, side: Side) -> Analytics:
        """Solved from nothing, and once for all the closes that use these prices."""
        if (settlement, side) not in self._solved:
            self._solved[settlement, side] = settlement.analytics(self.price(side))
        return self._solved[settlement, side]

    @cached_property
    def errors(self) -> Errors:
        return self.errors_without(curves=False)

    @cached_property
    def error_bp(self) -> Floats:
        """Each security's error by itself, in basis points of value."""
        shared_bp, own_bp = self.errors
        error_bp: Floats = np.sqrt((shared_bp**2).sum(axis=0) + own_bp**2)
        return error_bp

    def errors_without(self, *, curves: bool) -> Errors:
        """With `curves`, the errors that would be left if the day's curves were known exactly."""
        duration, aged, own_bp, carried_bp = self.risk
        blocks = [carried_bp[None] * (not curves)]
        families = self.estimate.families if self.estimate and duration.any() else {}
        for family, (rows, loadings) in (
            loadings_of(self.terms, self.date, aged.tobytes()).items() if families else ()
        ):
            if duration[rows].any():
                known = slice(family.sectors.start if curves else 0, family.sectors.stop)
                root = families[family.kind].root[known, : known.stop]
                blocks.append(block := np.zeros((known.stop, len(duration))))
                block[:, rows] = (loadings[:, known] @ root).T * (DEVIATIONS * duration[rows])
        return Errors(np.concatenate(blocks), own_bp)

    def causes(self, rows: Ints) -> list[str]:
        """Why input that would have priced some of `rows` was set aside."""
        kinds = {family.kind for family in FAMILIES if family.members(self.terms)[rows].any()}
        return list(dict.fromkeys(each.cause for each in self.set_aside if each.kind in kinds))

    def alike(self, other: "Marks") -> bool:
        """Whether the two differ by too little to show in any close, now or later."""
        if self is other:
            return True
        if self.estimate is None or other.estimate is None:
            return False
        rows = self.stored_rows | other.stored_rows
        ours, theirs = self._compared(rows), other._compared(rows)
        if (_facts(self), ours.keys()) != (_facts(other), theirs.keys()):
            return False
        limits = dict.fromkeys(ours, _ALIKE_BP) | dict.fromkeys(("bid", "ask"), _ALIKE_POINTS)
        return all(np.allclose(ours[n], theirs[n], 0, limits[n], equal_nan=True) for n in ours)

    def _compared(self, rows: Bools) -> dict[str, Floats]:
        assert self.estimate
        figures = {name: each[rows] for name, each in _columns(self).items() if "error" not in name}
        families = {str(kind): np.append(*each) for kind, each in self.estimate.families.items()}
        return {**figures, **families, "source": self.source[rows].astype(np.float64)}

    @cached_property
    def stored_rows(self) -> Bools:
        known: Bools = self.source != UNPRICED
        for prices in (self.evidence.quotes, self.evidence.listed):
            known = known | prices.given if prices else known
        return known & (self.terms.redemption > np.datetime64(self.date))

    @cached_property
    def document(self) -> Document:
        return document(_to_stored(self))

    @cached_property
    def _solved(self) -> dict[tuple[Settlement, Side], Analytics]:
        return {}


def unpriced(terms: Terms, origin: Origin) -> Marks:
    """Marks that know nothing. Their 100 stands for a price in pro-formas alone."""
    count = len(terms)
    duration, aged, own_bp, dispute_bp = np.zeros((4, count))
    return Marks(
        terms,
        origin,
        bid=np.full(count, 100.0),
        ask=np.full(count, 100.0),
        source=np.full(count, UNPRICED, np.int8),
        yield_pct=np.full(count, np.nan),
        risk=Risk(duration, aged, own_bp, np.full(count, UNPRICED_ERROR_BP)),
        dispute_bp=dispute_bp,
    )


class Facts(msgspec.Struct, omit_defaults=True):
    """All that marks say besides their figures."""

    dates: Mapping[Kind, Dates]
    stale_after_s: float = 1.0
    is_forced: bool = False
    curves: list[Kind] = []
    forces_curves: bool = False
    set_aside: list[SetAside] = []
    unconfirmed: list[Kind] = []


class StoredMarks(msgspec.Struct):
    origin: Origin
    facts: Facts
    families: dict[Kind, list[int]]
    """Each mean, and then the lower triangle of its root row by row, in thousandths."""
    cusip: list[str]
    source: str
    columns: dict[str, list[float | None]]
    """Each has an entry for each of `cusip`. A column that says nothing is left out."""


def _facts(marks: Marks) -> Facts:
    assert marks.estimate, "only marks that the estimator has made can be stored"
    quotes, listed, curves, _, forces_curves = marks.evidence
    of_prices = quotes.stale_after_s if quotes else 1.0, bool(listed and listed.is_forced)
    judged = list(marks.set_aside), list(marks.unconfirmed)
    return Facts(marks.estimate.dates, *of_prices, sorted(curves), forces_curves, *judged)


def _columns(marks: Marks) -> dict[str, Floats]:
    """Every figure that has a row per security, by its stored name."""
    assert marks.estimate
    columns = {name: getattr(marks, name) for name in _OWN_COLUMNS}
    columns |= zip(Estimate._fields[2:], marks.estimate[2:], strict=True)
    columns |= marks.risk._replace(aged=marks.risk.aged * (marks.risk.duration > 0))._asdict()
    if quotes := marks.evidence.quotes:
        columns |= {f"quoted_{name}": getattr(quotes, name) for name in Prices._fields[:4]}
    if listed := marks.evidence.listed:
        columns |= {f"listed_{name}": getattr(listed, name) for name in Prices._fields[:3]}
    return columns


def _to_stored(marks: Marks) -> StoredMarks:
    facts, (rows,) = _facts(marks), marks.stored_rows.nonzero()
    assert marks.estimate
    families = {
        kind: np.rint(STEPS * np.append(mean, root[_lower(len(mean))])).astype(np.int64).tolist()
        for kind, (mean, root) in marks.estimate.families.items()
    }
    columns = {}
    for name, whole in _columns(marks).items():
        column = whole[rows]
        if (column != _BLANK[name] if name in _BLANK else ~np.isnan(column)).any():
            columns[name] = column.tolist()
    source = np.frombuffer(LETTERS, np.uint8)[marks.source[rows]].tobytes().decode()
    return StoredMarks(marks.origin, facts, families, marks.terms.cusips(rows), source, columns)


def from_stored(saved: StoredMarks, terms: Terms) -> Marks:
    """On the rows of `terms`. A security that `saved` does not mention is unpriced."""
    place, facts, families = Placing(saved.cusip, terms), saved.facts, {}

    def read(*names: str) -> list[Floats]:
        return [place(saved.columns.get(name, ()), _BLANK.get(name, np.nan)) for name in names]

    for family in FAMILIES:
        size, steps = family.biases.stop, saved.families[family.kind]
        figures, root = np.fromiter(steps, np.float64) / STEPS, np.zeros((size, size))
        root[_lower(size)] = figures[size:]
        families[family.kind] = Gaussian(figures[:size], root)
    quotes = listed = None
    if "quoted_bid" in saved.columns:
        bid, ask, second_bp, age_s = read(*(f"quoted_{name}" for name in Prices._fields[:4]))
        quotes = Prices(bid, ask, second_bp, age_s, facts.stale_after_s)
    if "listed_bid" in saved.columns:
        bid, ask, second_bp = read(*(f"listed_{name}" for name in Prices._fields[:3]))
        listed = Prices(bid, ask, second_bp, 0 * bid, is_forced=facts.is_forced)
    bid, ask, yield_pct, dispute_bp = read(*_OWN_COLUMNS)
    return Marks(
        terms=terms,
        origin=saved.origin,
        bid=bid,
        ask=ask,
        yield_pct=yield_pct,
        dispute_bp=dispute_bp,
        source=place.sources(saved.source),
        risk=Risk(*read(*Risk._fields)),
        estimate=Estimate(families, facts.dates, *read(*Estimate._fields[2:])),
        evidence=Evidence(quotes, listed, facts.curves, None, facts.forces_curves),
        set_aside=facts.set_aside,
        unconfirmed=facts.unconfirmed,
    )


class Placing:
    """Puts a stored list, with an entry for each of `cusips`, on the rows of `terms`."""

    def __init__(self, cusips: Sequence[str], terms: Terms) -> None:
        # A security that `terms` lacks goes to a spare row at the end.
        self._rows = np.fromiter(map(terms.row.get, cusips, repeat(len(terms))), np.intp)
        self._count = len(terms) + 1

    def __call__(self, values: Sequence[float | None] | Floats, blank: float = np.nan) -> Floats:
        column = np.full(self._count, blank)
        if len(values):
            column[self._rows] = np.fromiter(values, np.float64)
        return column[:-1]

    def sources(self, letters: str) -> NDArray[np.int8]:
        numbers = letters.encode().translate(bytes.maketrans(LETTERS, bytes(range(len(LETTERS)))))
        return self(numbers, UNPRICED).astype(np.int8)


@cache
def _lower(size: int) -> Bools:
    return np.tri(size, dtype=bool)
