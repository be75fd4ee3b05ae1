"""What a close holds, set against the day's curves: the ground of key rates and of scenarios."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from publisher.analytics.discounting import Bonds
from publisher.analytics.market import Market, published_curves
from publisher.analytics.subject import Snapshot
from publisher.bonds.arrays import Bools, Floats
from publisher.ledger.store import Ledger


class OnCurve(NamedTuple):
    """The holdings that one curve prices. `these` picks them from among all the holdings."""

    these: Bools
    bonds: Bonds
    curve: Floats
    spread_pct: Floats
    is_published: bool


class Exposure:
    """Every array has a figure for each security that has some value."""

    def __init__(self, snapshot: Snapshot, market: Market) -> None:
        terms, held = market.settlement.terms, [each for each in snapshot.holdings if each.weight]
        self.market = market
        self.rows = np.array([terms.row[each.cusip] for each in held], np.intp)
        self.weight = np.array([each.weight for each in held], np.float64)
        self.value_usd = np.array([each.market_value for each in held], np.float64)
        self.duration = np.array([each.modified_duration for each in held], np.float64)
        self.is_floating: Bools = (terms.is_frn & market.settlement.alive)[self.rows]

    def by_curve(self) -> Iterator[OnCurve]:
        """On the published curve or, if the day has none, one fitted to its prices."""
        market = self.market
        for kind, these in market.by_curve(self.rows):
            rows = self.rows[these]
            bonds, published = market.bonds(rows), market.published_curve(kind, rows)
            curve = market.implied_curve(kind) if published is None else published
            spread_pct = bonds.spreads(curve, market.clean[rows])
            yield OnCurve(these, bonds, curve, spread_pct, published is not None)


class Markets:
    """Closes that were struck on the same prices share a market, and so its fitted curves."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._markets: dict[object, Market] = {}

    def exposure(self, snapshot: Snapshot) -> Exposure:
        reference, position = snapshot.reference, snapshot.position
        day = position.date
        if (
            key := (reference, position.marks, position.side, position.settle)
        ) not in self._markets:
            curves = published_curves(self._ledger, day, day)
            self._markets[key] = Market(reference, position, curves)
        return Exposure(snapshot, self._markets[key])
