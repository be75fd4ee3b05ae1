"""A stored close's prices, beside the curves of its day."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from publisher.analytics.discounting import Bonds
from publisher.bonds.arrays import Bools, Floats, Ints
from publisher.bonds.curve import NODE_YEARS, covers, spot_curve
from publisher.bonds.inputs import CurveKind, ParCurve
from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.indices.definition import price_settlement_date
from publisher.ledger.store import Ledger
from publisher.pricing.marks import UNPRICED

Curves = dict[tuple[dt.date, CurveKind], ParCurve]

_MIN_FIT_YEARS = 0.25  # nearer to maturity, a price's last digit is many basis points


def published_curves(ledger: Ledger, first: dt.date, last: dt.date) -> Curves:
    return {(curve.date, curve.kind): curve for curve in ledger.inputs.curves(first, last)}


class Market:
    """Prices are taken on the date that the close's yields were solved for."""

    def __init__(self, reference: Reference, close: Position, curves: Curves) -> None:
        settles = price_settlement_date(close.date, close.settle, reference.calendar)
        self.settlement = reference.settlement(settles)
        self.clean = close.marks.price(close.side)
        self._marks, self._side, self._curves = close.marks, close.side, curves
        self._implied: dict[CurveKind, Floats] = {}
        terms = reference.terms
        self._follows: dict[CurveKind, Bools] = {
            "nominal": ~(terms.is_tips | terms.is_frn),
            "real": terms.is_tips,
        }

    def by_curve(self, rows: Ints) -> Iterator[tuple[CurveKind, Bools]]:
        """Which of `rows` each curve prices. FRNs are on neither."""
        for kind, follows in self._follows.items():
            if follows[rows].any():
                yield kind, follows[rows]

    def bonds(self, rows: Ints) -> Bonds:
        return Bonds(self.settlement, rows, self.clean[rows])

    def published_curve(self, kind: CurveKind, rows: Ints) -> Floats | None:
        """The day's par curve as spot rates, unless it is too sparse or too wild for `rows`."""
        par = self._curves.get((self._marks.date, kind))
        if par is None or not covers(par, self.settlement.term_years[rows]).all():
            return None
        curve = spot_curve(par)
        return curve if np.isfinite(curve).all() else None

    def implied_curve(self, kind: CurveKind) -> Floats:
        """Fitted to every price of that kind, whether or not an index holds it."""
        if kind not in self._implied:
            yield_pct = self._yield_pct
            usable = self._follows[kind] & (self._marks.source != UNPRICED) & np.isfinite(yield_pct)
            (rows,) = (usable & (self.settlement.term_years >= _MIN_FIT_YEARS)).nonzero()
            curve = np.zeros(len(NODE_YEARS))
            if len(rows):
                middle_pct = float(np.median(yield_pct[rows]))
                curve = self.bonds(rows).implied_curve(self.clean[rows], middle_pct)
            self._implied[kind] = curve
        return self._implied[kind]

    @property
    def margin_pct(self) -> Floats:
        """For an FRN, its discount margin over the bill rate."""
        return self._yield_pct - self.settlement.index_rate_pct

    @property
    def _yield_pct(self) -> Floats:
        return self._marks.analytics(self.settlement, self._side).yield_pct
