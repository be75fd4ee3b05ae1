"""What each index or fund contributes to the tick matrix: a row of par, cash and a divisor."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np

from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.engine.valuation import missing_input, paid_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    IndexDefinition,
    OnTheRunYield,
    settlement_date,
)
from publisher.indices.on_the_run import select_on_the_run
from publisher.indices.rebalance import check_no_rebalance_missed


class Line(NamedTuple):
    """Its level is (value of the composition + cash) / divisor, unless it is a yield."""

    symbol: str
    kind: str
    """`basket`, `yield` or `fund`."""
    decimals: int
    settle: dt.date
    composition: Composition
    cash_usd: float
    divisor: float
    previous_level: float
    """NaN if there is no previous close."""


def index_line(
    definition: IndexDefinition, reference: Reference, day: dt.date, last: Position | None
) -> Line:
    settle = settlement_date(definition.settlement, day, reference.calendar)
    level = last.account.level if last else math.nan
    if isinstance(definition, OnTheRunYield):
        kind, cash_usd, divisor = "yield", 0.0, 1.0
        held = select_on_the_run(definition, reference, day)
    elif last is None:
        raise IndexStopped(
            "it has no earlier close: it starts at its next one, or run `bondtape backfill`"
        )
    else:
        check_no_rebalance_missed(definition, last.date, day, reference.calendar)
        kind, held, divisor = "basket", last.composition, last.account.divisor
        cash_usd = last.account.cash_usd + received_usd(reference, held, last.settle, settle)
    check_inputs(reference, held, settle)
    return Line(
        definition.symbol, kind, definition.decimals, settle, held, cash_usd, divisor, level
    )


def received_usd(reference: Reference, held: Composition, after: dt.date, to: dt.date) -> float:
    """Coupons and principal as the settlement date moves from `after` to `to`."""
    if to < after:
        return -received_usd(reference, held, to, after)
    paid = paid_per_par(reference, after, to)
    cash_usd = float(held.par_usd @ paid[held.rows])
    if not math.isfinite(cash_usd):
        raise missing_input(held, paid, to)
    return cash_usd


def check_inputs(reference: Reference, held: Composition, settle: dt.date) -> None:
    """Stops a line that holds a security whose coupon, CPI or bill rate is missing."""
    settlement = reference.settlement(settle)
    inputs = settlement.accrued + settlement.index_ratio
    if not np.isfinite(inputs[held.rows]).all():
        raise missing_input(held, inputs, settle)
