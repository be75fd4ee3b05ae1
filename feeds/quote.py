"""Quotes as they travel from a feed to the book."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Unit = Literal["price", "yield", "discount"]
"""Clean price per 100, yield in percent, or a bill's discount rate in percent."""


@dataclass(frozen=True, slots=True)
class Quotes:
    """A batch in order of arrival, held as columns so that the checks run on all of it at once.

    NaN means "not given": no time, or no such side. A trade or a single price is both bid and
    ask. With neither side, the feed withdraws its last quote. A source's own NaN or infinity
    arrives as infinity, for the book to reject.
    """

    cusip: list[str]
    time_s: NDArray[np.float64]
    bid: NDArray[np.float64]
    ask: NDArray[np.float64]
    unit: Unit = "price"

    def __len__(self) -> int:
        return len(self.cusip)

    def take(self, rows: NDArray[np.intp]) -> "Quotes":
        """The quotes at `rows`, in that order."""
        cusip = [self.cusip[row] for row in rows.tolist()]
        return Quotes(cusip, self.time_s[rows], self.bid[rows], self.ask[rows], self.unit)


class Sink(Protocol):
    """Where feeds deliver. Neither call blocks."""

    def accept(self, feed: str, quotes: Quotes) -> None:
        """Take a batch from the feed of that name."""

    def reject(self, feed: str, reason: str, detail: str) -> None:
        """Count a message that gave no quote. `reason` is `malformed` or `oversized`."""
