"""Reading stored marks, and those of releases before 0.3, which hold no estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import msgspec
import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.terms import Terms
from publisher.documents import Document, document
from publisher.pricing.evidence import Evidence, Prices
from publisher.pricing.marks import (
    CARRIED,
    EVALUATED,
    LETTERS,
    QUOTED,
    UNPRICED,
    UNPRICED_ERROR_BP,
    Errors,
    Facts,
    Marks,
    Origin,
    Placing,
    Risk,
    StoredMarks,
    from_stored,
)

_BAND_EDGES_DAYS = np.array([3, 7, 10, 20]) * 365


class _Stored(msgspec.Struct, omit_defaults=True):
    """The keys that are still read. The first release stored none after `yield_pct`."""

    origin: Origin
    cusip: list[str]
    bid: list[float]
    ask: list[float]
    source: str
    yield_pct: list[float | None]
    curves: dict[str, object] | None = None
    error_bp: list[float] = []
    local_error_bp: list[float] = []
    dispute_bp: list[float] = []


class _Head(msgspec.Struct):
    facts: Facts | None = None


@dataclass(frozen=True, eq=False)
class ReleasedMarks(Marks):
    """In `risk`, `carried_error_bp` is their whole error and `own_error_bp` its local part."""

    is_of_first_release: bool = False

    @property
    def allows_unpriced(self) -> bool:
        return self.is_of_first_release

    def errors_without(self, *, curves: bool) -> Errors:
        """Local errors are shared within five bands of maturity, and the rest by all."""
        _, _, local_bp, whole_bp = self.risk
        band = (np.datetime64(self.date) + _BAND_EDGES_DAYS).searchsorted(self.terms.maturity)
        bands = local_bp * np.eye(len(_BAND_EDGES_DAYS) + 1)[:, band]
        shared_bp = np.sqrt(np.maximum(whole_bp**2 - local_bp**2, 0))
        return Errors(np.concatenate((shared_bp[None], bands)), np.zeros(len(band)))

    def alike(self, other: Marks) -> bool:
        columns = ((getattr(self, name), getattr(other, name)) for name in ("bid", "ask", "source"))
        return other.estimate is None and all(np.array_equal(*pair) for pair in columns)

    @cached_property
    def document(self) -> Document:
        (rows,) = self.stored_rows.nonzero()
        _, _, local_bp, whole_bp = self.risk
        return document(
            _Stored(
                self.origin,
                self.terms.cusips(rows),
                self.bid[rows].tolist(),
                self.ask[rows].tolist(),
                bytes(LETTERS[number] for number in self.source[rows]).decode(),
                self.yield_pct[rows].tolist(),
                None if self.is_of_first_release else {},
                *(column[rows].tolist() for column in (whole_bp, local_bp, self.dispute_bp)),
            )
        )


def read_marks(stored: Document, terms: Terms) -> Marks:
    """Stored marks of any release, on the rows of `terms`."""
    if '"columns":' in stored.text:
        marks = from_stored(msgspec.json.decode(stored.text, type=StoredMarks), terms)
    else:
        marks = _from_released(msgspec.json.decode(stored.text, type=_Stored), terms)
    vars(marks)["document"] = stored
    return marks


def curves_read(text: str) -> Sequence[str] | None:
    """The kinds of its own day's curves that a stored document took in. None if it is older."""
    facts = msgspec.json.decode(text, type=_Head).facts
    return facts.curves if facts else None


def corrected(released: ReleasedMarks, before: Marks, after: Marks, *, late_curves: bool) -> Marks:
    """`released`, moved by the difference that new evidence makes to today's estimator.

    Evaluating them afresh would also restate every close that the new evidence does not touch.
    """
    is_repriced = (released.source != QUOTED) | (after.mid != released.mid)
    taken = is_repriced & (after.source == QUOTED)
    improved = (released.source >= CARRIED) & (after.source == EVALUATED)
    taken |= improved & (late_curves | (before.source >= CARRIED))
    follows = (released.source == EVALUATED) & (before.source == EVALUATED)

    def column(name: str) -> Floats:
        kept, old, new = (getattr(marks, name) for marks in (released, before, after))
        figures: Floats = np.where(taken, new, np.where(follows, kept + (new - old), kept))
        return figures

    duration, aged, local_bp, whole_bp = released.risk
    return replace(
        released,
        origin=after.origin,
        bid=column("bid"),
        ask=column("ask"),
        yield_pct=column("yield_pct"),
        source=np.where(taken, after.source, released.source),
        risk=Risk(
            duration, aged, local_bp * ~taken, np.where(taken, after.error_bp.round(2), whole_bp)
        ),
        dispute_bp=released.dispute_bp * ~taken,
    )


def _from_released(saved: _Stored, terms: Terms) -> Marks:
    place, none = Placing(saved.cusip, terms), [0.0] * len(saved.cusip)
    bid, ask, source = place(saved.bid, 100.0), place(saved.ask, 100.0), place.sources(saved.source)
    whole_bp = place(saved.error_bp or none, UNPRICED_ERROR_BP)
    if saved.curves is None and not saved.error_bp:
        # The first release stored none: allow 5 bp of yield if evaluated, a day's move if carried.
        days = (terms.redemption - np.datetime64(saved.origin.date)).astype(np.float64)
        guessed_bp = np.array([0.0, 5.0, 13.0, 0.0])[source] * np.clip(days / 365.25, 0, 18)
        whole_bp = np.where(source == UNPRICED, whole_bp, guessed_bp)
    zeros, nothing = np.zeros(len(terms)), np.full(len(terms), np.nan)
    market_bid, market_ask = np.where(source == QUOTED, (bid, ask), np.nan)
    market = Prices(market_bid, market_ask, nothing, 0 * market_bid)
    return ReleasedMarks(
        terms,
        saved.origin,
        bid,
        ask,
        source,
        place(saved.yield_pct),
        Risk(zeros, zeros, place(saved.local_error_bp, 0.0), whole_bp),
        place(saved.dispute_bp, 0.0),
        evidence=Evidence(quotes=market) if saved.origin.from_book else Evidence(listed=market),
        is_of_first_release=saved.curves is None,
    )
