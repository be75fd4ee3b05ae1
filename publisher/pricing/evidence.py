"""What the estimator is given at one moment, and what it refuses to believe."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from itertools import repeat
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ClosingPrice
from publisher.bonds.terms import Terms
from publisher.pricing.model import Kind

SourceName = Literal["feed", "list", "curve"]
NewsDates = Mapping[Kind, dt.date] | None
CURVES: tuple[Kind, ...] = ("nominal", "real")


class Prices(NamedTuple):
    """The market prices of one source, a row per security. `bid` and `ask` are NaN where none."""

    bid: Floats
    ask: Floats
    second_bp: Floats
    """Another source's yield less this one's: zero if an operator vouches for it, NaN if none."""
    age_s: Floats
    """How old each quote is. It is zero for a closing price."""
    stale_after_s: float = 1.0
    is_forced: bool = False
    """Whether an operator has overruled every test of these prices."""

    @property
    def given(self) -> Bools:
        given: Bools = ~np.isnan(self.bid)
        return given

    @property
    def mid(self) -> Floats:
        return (self.bid + self.ask) / 2

    def vouched_as(self, earlier: "Prices | None") -> "Prices":
        """With an operator's word for those that are as they were in `earlier`."""
        if earlier is None:
            return self
        same = (self.bid == earlier.bid) & (self.ask == earlier.ask)
        is_forced = earlier.is_forced and bool(same[earlier.given].all())
        return self._replace(
            second_bp=np.where(same, earlier.second_bp, np.nan), is_forced=is_forced
        )

    def overlaid(self, later: "Prices | None") -> "Prices":
        if later is None:
            return self
        bid, ask, second_bp, age_s = np.where(later.given, later[:4], self[:4])
        return Prices(bid, ask, second_bp, age_s, is_forced=self.is_forced or later.is_forced)


class Evidence(NamedTuple):
    """All that is known of one day at one moment."""

    quotes: Prices | None = None
    """The quotes in force in the live book."""
    listed: Prices | None = None
    """The imported closing prices. For a security that has both, they outrank the quote."""
    curves: Collection[Kind] = ()
    """The kinds of the day's own published curves that may be read. A tick reads none."""
    news_until: NewsDates = None
    """Leave out any later fitted curve or FRN auction, which a final close never saw."""
    forces_curves: bool = False
    """Whether an operator has overruled every test of the day's curves."""


class SetAside(msgspec.Struct, frozen=True):
    """Some input that is not believed."""

    source: SourceName
    kind: Kind
    cause: str
    """A whole clause, such as `the price list repeats earlier prices`."""
    is_whole: bool = True
    """Whether it is all that the source says of that family."""
    cusips: list[str] = []
    """The securities, where only some prices are set aside."""


def listed_prices(
    terms: Terms, prices: Sequence[ClosingPrice], *, vouched: bool = False, forced: bool = False
) -> Prices | None:
    """Of two prices for one security, the later wins. None if no price is of a known security."""
    rows = np.fromiter(map(terms.row.get, [p.cusip for p in prices], repeat(-1)), np.intp)
    if not (known := rows >= 0).any():
        return None
    bid, ask, second_bp = np.full((3, len(terms)), np.nan)
    bid[rows[known]] = np.array([price.bid for price in prices], np.float64)[known]
    ask[rows[known]] = np.array([price.ask for price in prices], np.float64)[known]
    if vouched:
        second_bp[rows[known]] = 0
    return Prices(bid, ask, second_bp, 0 * bid, is_forced=forced)
