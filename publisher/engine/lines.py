"""What each index or fund contributes to the tick matrix: a row of par, cash and a divisor."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.engine.valuation import missing_input, paid_per_par, value_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    IndexDefinition,
    OnTheRunYield,
    SettlementRule,
    Side,
    settlement_date,
)
from publisher.indices.on_the_run import select_on_the_run
from publisher.indices.rebalance import check_no_rebalance_missed
from publisher.pricing.marks import UNPRICED, Marks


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


class Fund(NamedTuple):
    """A fund's holdings after the close of `as_of`, and how it strikes its NAV."""

    symbol: str
    par_usd: Mapping[str, float]
    cash_usd: float
    shares: float
    as_of: dt.date
    settlement: SettlementRule
    price_side: Side
    close_time: dt.time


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
        cash_usd = last.account.cash_usd + _received_usd(reference, held, last.settle, settle)
    _check_inputs(reference, held, settle)
    return Line(
        definition.symbol, kind, definition.decimals, settle, held, cash_usd, divisor, level
    )


def fund_line(fund: Fund, reference: Reference, day: dt.date, last: Marks | None) -> Line:
    """`last` are the marks of the fund's previous close time, which its change is measured from."""
    terms, calendar = reference.terms, reference.calendar
    if unknown := sorted(fund.par_usd.keys() - terms.row.keys()):
        raise IndexStopped(
            f"it holds {', '.join(unknown[:5])}, unknown or long matured: import the securities, "
            "or move that value to `cash_usd`"
        )
    rows = sorted(terms.row[cusip] for cusip in fund.par_usd)
    par_usd = np.array([fund.par_usd[terms.cusip[row]] for row in rows])
    held = Composition(terms, np.array(rows, np.intp), par_usd)
    counted_to = settlement_date(fund.settlement, fund.as_of, calendar)

    nav = math.nan
    if last and (last.source[held.rows] != UNPRICED).all():
        then = settlement_date(fund.settlement, last.date, calendar)
        value = value_per_par(reference.settlement(then), last.price(fund.price_side))
        cash_usd = fund.cash_usd + _received_usd(reference, held, counted_to, then)
        nav = (float(par_usd @ value[held.rows]) + cash_usd) / fund.shares

    settle = settlement_date(fund.settlement, day, calendar)
    _check_inputs(reference, held, settle)
    cash_usd = fund.cash_usd + _received_usd(reference, held, counted_to, settle)
    return Line(fund.symbol, "fund", 4, settle, held, cash_usd, fund.shares, nav)


def _received_usd(reference: Reference, held: Composition, after: dt.date, to: dt.date) -> float:
    if to < after:
        return -_received_usd(reference, held, to, after)
    paid = paid_per_par(reference, after, to)
    received_usd = float(held.par_usd @ paid[held.rows])
    if not math.isfinite(received_usd):
        raise missing_input(held, paid, to)
    return received_usd


def _check_inputs(reference: Reference, held: Composition, settle: dt.date) -> None:
    settlement = reference.settlement(settle)
    inputs = settlement.accrued + settlement.index_ratio
    if not np.isfinite(inputs[held.rows]).all():
        raise missing_input(held, inputs, settle)
