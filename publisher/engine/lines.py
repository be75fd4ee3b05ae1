"""What each index or fund contributes to the tick matrix: a row of par, cash and a divisor."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.engine.leverage import loan_rate_pct
from publisher.engine.official import OfficialBasis
from publisher.engine.strips import Universe
from publisher.engine.valuation import missing_input, paid_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    Basket,
    IndexDefinition,
    Leveraged,
    OnTheRunYield,
    holds_cash,
    settlement_date,
)
from publisher.indices.on_the_run import select_on_the_run
from publisher.indices.rebalance import check_no_rebalance_missed
from publisher.messages import Close


class Baselines(NamedTuple):
    """The published figures that a tick is compared with. NaN where there is none."""

    previous_yield_pct: float = math.nan
    month_end_level: float = math.nan
    year_end_level: float = math.nan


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
    keeps_cash: bool = True
    """Whether cash stays past the close, and so weighs on the yield and duration."""
    baselines: Baselines = Baselines()
    official: OfficialBasis | None = None
    holdings_date: dt.date | None = None
    """A fund's."""
    doubtful: bool = False
    """Whether its ticks are at best `indicative`, however well they are quoted."""
    leverage: float = 1.0
    loan_usd: float = 0.0
    """The part of a leveraged index's cash that is lent or borrowed, with its interest."""
    universe: Universe | None = None
    """For a fund that holds STRIPS, the securities whose rows its composition has."""


def baselines(
    day: dt.date,
    calendar: Calendar,
    previous: Close | None,
    before_month: Close | None,
    before_year: Close | None,
) -> Baselines:
    """From a series' last closes before `day`, before its month and before its year."""

    def level_at_end(close: Close | None, next_period: dt.date) -> float:
        # A series that missed the period's last day would count the days it missed in this one.
        reaches_end = close and calendar.add_business_days(close.date, 1) >= next_period
        return close.level if close and reaches_end else math.nan

    return Baselines(
        math.nan if previous is None or previous.yield_pct is None else previous.yield_pct,
        level_at_end(before_month, day.replace(day=1)),
        level_at_end(before_year, day.replace(month=1, day=1)),
    )


def index_line(
    definition: IndexDefinition, reference: Reference, day: dt.date, last: Position | None
) -> Line:
    settle = settlement_date(definition.settlement, day, reference.calendar)
    level = last.account.level if last else math.nan
    if isinstance(definition, OnTheRunYield):
        kind, cash_usd, divisor = "yield", 0.0, 1.0
        held = select_on_the_run(definition, reference, day)
    elif last is None:
        holds_tips = isinstance(definition, Basket) and "tips" in definition.types
        curves = "real par curves" if holds_tips else "par curves"
        raise IndexStopped(
            "it has no earlier close, and starts at its next one. To start it sooner, get closing "
            f"prices or {curves} with `bondtape fetch` or `import`, and run `bondtape backfill`"
        )
    else:
        check_no_rebalance_missed(definition, last.date, day, reference.calendar)
        kind, held, divisor = "basket", last.composition, last.account.divisor
        cash_usd = last.account.cash_usd + received_usd(reference, held, last.settle, settle)
    check_inputs(reference, held, settle)
    return Line(
        symbol=definition.symbol,
        kind=kind,
        decimals=definition.decimals,
        settle=settle,
        composition=held,
        cash_usd=cash_usd,
        divisor=divisor,
        previous_level=level,
        keeps_cash=holds_cash(definition),
    )


def leveraged_line(
    index: Leveraged,
    reference: Reference,
    day: dt.date,
    positions: Mapping[str, Position],
    lines: Sequence[Line],
) -> Line:
    """`positions` are those of the last closes, and `lines` those of the indices before it."""
    line = index_line(index, reference, day, last := positions.get(index.symbol))
    underlying = next((each for each in lines if each.symbol == index.underlying), None)
    assert last
    if not (underlying and last.leverage and last.leverage.symbol == index.underlying):
        raise IndexStopped(f"it follows {index.underlying}, which is not ticking")
    if last.date != (closed := positions[index.underlying].date):
        raise IndexStopped(f"it has no close on {closed}: run `bondtape backfill`")
    if not last.account.level:
        return line
    rate_pct = loan_rate_pct(reference, last.date)
    interest_usd = last.leverage.interest_usd(rate_pct, (day - last.date).days)
    return line._replace(
        cash_usd=line.cash_usd + interest_usd,
        keeps_cash=underlying.keeps_cash,
        leverage=last.leverage.multiple,
        loan_usd=last.leverage.loan_usd + interest_usd,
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
