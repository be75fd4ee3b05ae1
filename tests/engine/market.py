"""The engine alone, with no ledger: marks that a test sets, and closes and ticks struck on them."""

import datetime as dt
from dataclasses import replace

import numpy as np

from publisher.bonds.inputs import Inputs
from publisher.bonds.reference import Reference
from publisher.engine.close import CloseInputs, strike
from publisher.engine.lines import index_line
from publisher.engine.tick import TickMatrix
from publisher.indices.catalog import catalog
from publisher.indices.composition import IndexStopped
from publisher.indices.definition import settlement_date
from publisher.indices.rebalance import incoming, select
from publisher.pricing.marks import QUOTED, Origin, unpriced
from tests.support.books import CALENDAR, day


class Index:
    """A built-in index by its symbol, or one's own by its table."""

    def __init__(self, index, **records):
        own = [index | {"symbol": "OWN"}] if isinstance(index, dict) else []
        symbol = "OWN" if own else index
        self.definition = next(each for each in catalog(own) if each.symbol == symbol)
        self.reference = Reference(Inputs(**records), CALENDAR)
        self.position = None
        self.own_share = 0.0

    def marks(self, date, **prices):
        """A price is quoted. Otherwise give (price, source, error_bp)."""
        marks = unpriced(self.reference.terms, Origin(day(date)))
        clean, source, error_bp = marks.bid.copy(), marks.source.copy(), np.zeros(len(marks.bid))
        for cusip, price in prices.items():
            row = marks.terms.row[cusip]
            clean[row], source[row], error_bp[row] = (
                price if isinstance(price, tuple) else (price, QUOTED, 0)
            )
        own_bp, shared_bp = self.own_share * error_bp, (1 - self.own_share**2) ** 0.5 * error_bp
        risk = marks.risk._replace(own_error_bp=own_bp, carried_error_bp=shared_bp)
        return replace(marks, bid=clean, ask=clean, source=source, risk=risk)

    def close(self, date, **prices):
        """The close's figures, at full precision."""
        index, last, marks = self.definition, self.position, self.marks(date, **prices)
        chosen = index, self.reference, marks.date, marks.mid
        new = incoming(*chosen, last.date, True) if last else select(*chosen)
        settle = settlement_date(index.settlement, marks.date, CALENDAR)
        result = strike(self.reference, [CloseInputs(index, settle, marks, last, new)])[
            index.symbol
        ]
        if isinstance(result, IndexStopped):
            raise result
        self.position = result.position
        return result.figures

    def open(self, date, **line_fields):
        self.day = day(date)
        line = index_line(self.definition, self.reference, self.day, self.position)
        self.matrix = TickMatrix(self.reference, self.day, [line._replace(**line_fields)])
        return self

    def tick(self, **prices):
        """The tick, or None if there is none."""
        noon = dt.datetime.combine(self.day, dt.time(16), dt.UTC)
        return next(iter(self.matrix.ticks(self.marks(self.day, **prices), "live", 1, noon)), None)
