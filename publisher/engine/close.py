"""The arithmetic of a close: from the previous one and today's marks to a level and its figures.

Every basket and ladder is (value of its par + cash) / divisor. Reinvesting the cash or changing
the composition resets the divisor, so the level never moves for either.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from publisher.bonds.arrays import Floats
from publisher.bonds.reference import Reference
from publisher.bonds.settlement import Settlement
from publisher.engine.valuation import gains, missing_input, totals, value_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    Basket,
    IndexDefinition,
    Ladder,
    OnTheRunYield,
    Side,
    holds_cash,
)
from publisher.indices.on_the_run import years_to_maturity, yield_level
from publisher.pricing.marks import EVALUATED, QUOTED, UNPRICED, Marks

MAX_UNPRICED_SHARE = 0.5
"""An index with this much of its value never priced has no level worth publishing."""
_UNPRICED = (
    "most of what it holds has never had a price: import closing prices, or a par "
    "curve (for TIPS, a real one)"
)
_SHARES = np.array([[QUOTED], [EVALUATED], [UNPRICED]], np.int8)


class Account(msgspec.Struct, frozen=True, gc=False):
    """An index's numbers after a close, at full precision."""

    level: float
    divisor: float
    cash_usd: float
    price_level: float
    income_level: float


class Position(NamedTuple):
    """Where a close left an index."""

    date: dt.date
    settle: dt.date
    side: Side
    marks: Marks
    composition: Composition
    account: Account


class Order(NamedTuple):
    """One close to calculate. `incoming` takes over after it; a first close must have one."""

    definition: IndexDefinition
    settle: dt.date
    marks: Marks
    previous: Position | None
    incoming: Composition | None


class Result(NamedTuple):
    position: Position
    figures: dict[str, float]
    """The numbers of the close message, not yet rounded."""


class _Holdings(NamedTuple):
    """Sums over a composition's par. From `quoted` to `term_years` they are weighted by value."""

    value: float
    quoted: float
    evaluated: float
    unpriced: float
    yield_pct: float
    modified_duration: float
    macaulay_duration: float
    convexity: float
    term_years: float
    coupon_pct: float
    par_usd: float


class _Earned(NamedTuple):
    paid: float
    price_gain: float
    coupon_gain: float
    clean_before: float


_EARNED = len(_Holdings._fields)  # where those sums start


def strike(reference: Reference, orders: Sequence[Order]) -> dict[str, Result | IndexStopped]:
    """Calculate closes, by symbol. Indices that share prices and dates share the vector work."""
    groups: dict[object, list[Order]] = defaultdict(list)
    results: dict[str, Result | IndexStopped] = {}
    for order in orders:
        if isinstance(order.definition, OnTheRunYield):
            results[order.definition.symbol] = _strike_yield(reference, order)
        else:
            since = order.previous and order.previous[:4]
            groups[order.marks, order.settle, order.definition.price_side, since].append(order)
    for group in groups.values():
        results |= _strike_alike(reference, group)
    return results


def _strike_yield(reference: Reference, order: Order) -> Result | IndexStopped:
    settlement, marks = reference.settlement(order.settle), order.marks
    clean = marks.price(order.definition.price_side)
    value = value_per_par(settlement, clean)
    held = _after(order, value)
    (row,), terms = held.rows.tolist(), held.terms
    alive = bool(settlement.alive[row])
    source = marks.source[row] if alive else QUOTED
    if not math.isfinite(value[row]):
        return missing_input(held, value, order.settle)
    if source == UNPRICED:
        return IndexStopped(_UNPRICED)
    years = years_to_maturity(terms.maturity[row], marks.date)
    level = float(yield_level(terms.coupon_pct[row], clean[row], years))
    figures = {"yield_pct": level / 10, "constituents": int(alive)}
    shares = float(source == QUOTED), float(source == EVALUATED)
    return _result(order, held, Account(level, 1.0, 0.0, level, level), figures, *shares)


def _strike_alike(reference: Reference, orders: list[Order]) -> dict[str, Result | IndexStopped]:
    definition, settle, marks, previous, _ = orders[0]
    settlement = reference.settlement(settle)
    table = _per_par(reference, settlement, marks, definition.price_side, previous)
    value = table[0]

    after = [_after(order, value) for order in orders]
    held = [order.previous.composition for order in orders if order.previous] or after
    distinct = list(dict.fromkeys(held + after))
    sums = dict(zip(distinct, totals(table, distinct), strict=True))

    results: dict[str, Result | IndexStopped] = {}
    for order, old, new in zip(orders, held, after, strict=True):
        index, symbol = order.definition, order.definition.symbol
        assert not isinstance(index, OnTheRunYield)
        before, earned = _Holdings._make(sums[old][:_EARNED]), _Earned._make(sums[old][_EARNED:])
        now = before if new is old else _Holdings._make(sums[new][:_EARNED])
        if not math.isfinite(sum(sums[old])):
            results[symbol] = missing_input(old, table.sum(axis=0), settle)
        elif not math.isfinite(sum(now)):
            results[symbol] = missing_input(new, table[:_EARNED].sum(axis=0), settle)
        elif now.unpriced >= MAX_UNPRICED_SHARE * now.value > 0:
            results[symbol] = IndexStopped(_UNPRICED)
        else:
            account, figures = _chain(order, index, before, now, earned)
            described = old if holds_cash(index) else new
            figures["constituents"] = int(np.count_nonzero(settlement.alive[described.rows]))
            # An index that holds only cash is priced exactly.
            quoted = before.quoted / before.value if before.value else 1.0
            evaluated = before.evaluated / before.value if before.value else 0.0
            results[symbol] = _result(order, new, account, figures, quoted, evaluated)
    return results


def _after(order: Order, value: Floats) -> Composition:
    kept = order.previous and order.previous.composition
    if order.incoming is None:
        assert kept is not None, "a first close needs a composition"
        return kept
    new = order.incoming.valued_at(value)
    return kept if kept and kept.same_as(new) else new


def _per_par(
    reference: Reference, settlement: Settlement, marks: Marks, side: Side, last: Position | None
) -> Floats:
    """Per dollar of each security's par: a row for each field of `_Holdings`, then of `_Earned`."""
    clean = marks.price(side)
    table = np.zeros((_EARNED + len(_Earned._fields), len(clean)))
    table[0] = value = value_per_par(settlement, clean)
    table[1:4] = marks.source == _SHARES
    table[4:8] = marks.analytics(settlement, side)
    table[8] = settlement.term_years
    table[1:9] *= value
    table[9] = np.where(settlement.alive, settlement.rate_pct, 0.0)
    table[10] = settlement.alive
    if last:
        before = reference.settlement(last.settle)
        table[_EARNED:] = gains(reference, before, last.marks.price(last.side), settlement, clean)
    return table


def _result(
    order: Order,
    new: Composition,
    account: Account,
    figures: dict[str, float],
    quoted: float,
    evaluated: float,
) -> Result:
    """Adds the figures that every kind of index has."""
    definition, previous = order.definition, order.previous
    before = previous.account.level if previous else account.level
    figures.update(
        level=account.level,
        change=account.level - round(before, definition.decimals),  # adds up as published
        change_pct=100 * (account.level - before) / abs(before) if before else 0.0,
        quoted=quoted,
        evaluated=evaluated,
        carried=max(0.0, 1 - quoted - evaluated),
    )
    marks = order.marks
    position = Position(marks.date, order.settle, definition.price_side, marks, new, account)
    return Result(position, figures)


def _chain(
    order: Order, definition: Basket | Ladder, old: _Holdings, new: _Holdings, earned: _Earned
) -> tuple[Account, dict[str, float]]:
    base = definition.base_level
    last = (
        order.previous.account if order.previous else Account(base, old.value / base, 0, base, base)
    )
    cash_usd = last.cash_usd + earned.paid
    level = (old.value + cash_usd) / last.divisor if order.previous else base
    invested_usd = last.level * last.divisor
    price_return = earned.price_gain / invested_usd
    coupon_return = earned.coupon_gain / invested_usd
    figures = {"price_return_pct": 100 * price_return, "coupon_return_pct": 100 * coupon_return}

    price_level = last.price_level + last.level * price_return
    income_level = last.income_level + last.level * coupon_return
    if isinstance(definition, Basket):
        if definition.companion_levels == "price-and-income":
            figures.update(price_level=price_level, income_level=income_level)
        elif definition.companion_levels == "price":
            growth = earned.price_gain / earned.clean_before if earned.clean_before else 0.0
            figures["price_level"] = price_level = last.price_level * (1 + growth)
        if "tips" in definition.types:
            rest = level / last.level - 1 - price_return - coupon_return
            figures["inflation_return_pct"] = 100 * rest
        figures["market_value"] = old.value + cash_usd if holds_cash(definition) else new.value

    if holds_cash(definition):
        figures |= _averages(old, cash_usd) | {"divisor": last.divisor}
        if order.incoming is None:
            return Account(level, last.divisor, cash_usd, price_level, income_level), figures
    elif new.value:
        figures |= _averages(new, 0.0)
    if not new.value:  # all redeemed, with nothing to reinvest in until the next rebalance
        return Account(level, last.divisor, cash_usd, price_level, income_level), figures
    return Account(level, new.value / level, 0.0, price_level, income_level), figures


def _averages(held: _Holdings, cash_usd: float) -> dict[str, float]:
    """Cash counts in the weights, with no yield, duration or coupon of its own."""
    value_usd, par_usd = held.value + cash_usd, held.par_usd + cash_usd
    return {
        "yield_pct": held.yield_pct / value_usd,
        "modified_duration": held.modified_duration / value_usd,
        "macaulay_duration": held.macaulay_duration / value_usd,
        "convexity": held.convexity / value_usd,
        "average_term_years": held.term_years / value_usd,
        "val01": held.modified_duration / par_usd / 100,
        "average_coupon_pct": held.coupon_pct / par_usd,
    }
