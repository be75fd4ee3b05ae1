"""Which real prices move the curves, and which one of them fixes a curve in each sector."""

from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.pricing.curves import FAMILIES, TENORS, spikes
from publisher.pricing.securities import Securities

NO_ANCHOR = -1


class Evidence(NamedTuple):
    rows: Ints
    """In order of family, then of maturity."""
    anchors: Ints
    """For each family and sector, the row of the price that the curve passes through."""


class EvidenceRule:
    """`usable` prices count, and a `central` one may fix a sector whose benchmark has no price."""

    def __init__(self, securities: Securities, usable: Bools, central: Bools) -> None:
        self._family = family = securities.family
        (rows,) = usable.nonzero()
        self._usable = rows[family[rows].argsort(kind="stable")]

        is_benchmark, sector = securities.is_benchmark, securities.sector
        (rows,) = (usable & (is_benchmark | central)).nonzero()
        off_centre = np.abs(np.log(securities.years[rows] / TENORS[sector[rows]]))
        self._worst_first = rows[np.lexsort((off_centre, ~is_benchmark[rows]))][::-1]
        self._place = family * len(TENORS) + sector

    def among(self, priced: Bools, move_pct: Floats) -> Evidence:
        """`move_pct` is each yield's since the opening, or NaN where no curve opened."""
        rows = self._usable[priced[self._usable]]
        if np.count_nonzero(alone := spikes(move_pct[rows])):
            alone[1:-1] &= self._family[rows[:-2]] == self._family[rows[2:]]
            priced = priced.copy()
            priced[rows[alone]], rows = False, rows[~alone]
        candidates = self._worst_first[priced[self._worst_first]]
        anchors = np.full(len(FAMILIES) * len(TENORS), NO_ANCHOR)
        anchors[self._place[candidates]] = candidates  # of several, the last stays
        return Evidence(rows, anchors.reshape(len(FAMILIES), -1))
