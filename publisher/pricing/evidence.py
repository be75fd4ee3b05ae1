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

    def __init__(
        self, securities: Securities, usable: Bools, central: Bools, had_price: Bools
    ) -> None:
        self._family = family = securities.family
        self._is_benchmark, self._had_price = securities.is_benchmark, had_price
        (rows,) = usable.nonzero()
        self._usable = rows[family[rows].argsort(kind="stable")]

        is_benchmark, sector = securities.is_benchmark, securities.sector
        (rows,) = (usable & (is_benchmark | central)).nonzero()
        off_centre = np.abs(np.log(securities.years[rows] / TENORS[sector[rows]]))
        # The benchmark is best, then the issue that it has just succeeded, then the most central.
        ranking = off_centre, securities.off_the_run[rows], ~is_benchmark[rows]
        self._worst_first = rows[np.lexsort(ranking)][::-1]
        self._place = family * len(TENORS) + sector

    def among(self, priced: Bools, move_pct: Floats) -> Evidence:
        """`move_pct` is each yield's since the opening, or NaN where no curve opened."""
        rows = self._usable[priced[self._usable]]
        if len(alone := self._spikes(rows, move_pct)):
            # An old issue's first price shows its spread too, so is no witness against a benchmark.
            witnesses = rows[(self._is_benchmark | self._had_price)[rows]]
            confirmed = np.isin(alone, self._spikes(witnesses, move_pct))
            priced = priced.copy()
            priced[alone[confirmed | ~self._is_benchmark[alone]]] = False
            rows = rows[priced[rows]]
        candidates = self._worst_first[priced[self._worst_first]]
        anchors = np.full(len(FAMILIES) * len(TENORS), NO_ANCHOR)
        anchors[self._place[candidates]] = candidates  # of several, the last stays
        return Evidence(rows, anchors.reshape(len(FAMILIES), -1))

    def _spikes(self, rows: Ints, move_pct: Floats) -> Ints:
        (places,) = spikes(move_pct[rows]).nonzero()
        if len(places):
            places = places[self._family[rows[places - 1]] == self._family[rows[places + 1]]]
        return rows[places]
