"""A close for each index: from its previous one and today's marks, a level and its figures.

`holdings.py` has the formulas of the averages, and `levels.py` those of the levels and returns.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.reference import Reference
from publisher.engine.holdings import Holdings, holdings_per_par, quality
from publisher.engine.levels import Account, advance, advance_leveraged
from publisher.engine.leverage import Leverage, leveraged_return
from publisher.engine.strips import reference_of
from publisher.engine.valuation import Gains, Totals, gains, missing_input, value_per_par
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import (
    Basket,
    IndexDefinition,
    Ladder,
    Leveraged,
    OnTheRunYield,
    Side,
    holds_cash,
    price_settlement_date,
)
from publisher.indices.on_the_run import years_to_maturity, yield_level
from publisher.pricing.marks import CARRIED, EVALUATED, QUOTED, UNPRICED, Marks

__all__ = ["Account", "CloseInputs", "Position", "Result", "strike"]

_NO_GAINS = Gains(0.0, 0.0, 0.0, 0.0)


class Position(NamedTuple):
    """Where a close left an index."""

    date: dt.date
    settle: dt.date
    side: Side
    marks: Marks
    composition: Composition
    account: Account
    leverage: Leverage | None = None

    def interest_usd(self, later: "Position") -> float:
        """What a leveraged index's loan earns until its next close. Others have no loan."""
        if not (self.leverage and later.leverage and self.account.level):
            return 0.0
        return self.leverage.interest_usd(later.leverage.rate_pct, (later.date - self.date).days)


class CloseInputs(NamedTuple):
    """One close to calculate. `incoming` takes over after it; a first close must have one."""

    definition: IndexDefinition
    settle: dt.date
    marks: Marks
    previous: Position | None
    incoming: Composition | None
    price_settle: dt.date | None = None
    """The date to solve yields for, if not the calendar's: an audit gives the stored one."""
    leverage: Leverage | None = None


class Result(NamedTuple):
    position: Position
    figures: dict[str, float]
    """The numbers of the close message, not yet rounded."""
    price_settle: dt.date


def strike(reference: Reference, closes: Sequence[CloseInputs]) -> dict[str, Result | IndexStopped]:
    """Calculate closes, by symbol. Indices that share prices and dates share the vector work."""
    groups: dict[object, list[CloseInputs]] = defaultdict(list)
    for close in closes:
        index, last = close.definition, close.previous
        today = close.marks, index.price_side, close.settle, close.price_settle
        since = last and (last.marks, last.side, last.settle)
        groups[isinstance(index, OnTheRunYield), today, since].append(close)

    results: dict[str, Result | IndexStopped] = {}
    for group in groups.values():
        own = reference_of(group[0].marks, reference)
        sums = None if isinstance(group[0].definition, OnTheRunYield) else _Sums(own, group)
        for close in group:
            try:
                strike_held = _strike_leveraged if close.leverage else _strike_basket
                result = strike_held(close, sums) if sums else _strike_yield(close, reference)
            except IndexStopped as problem:
                results[close.definition.symbol] = problem
            else:
                results[close.definition.symbol] = result
    return results


def _strike_basket(close: CloseInputs, sums: "_Sums") -> Result:
    index, last = close.definition, close.previous
    assert isinstance(index, Basket | Ladder)
    incoming = sums.incoming[index.symbol]
    outgoing = last.composition if last else incoming
    held, to_hold = sums.holdings.of(outgoing), sums.holdings.of(incoming)
    gained = sums.gains.of(outgoing) if last else _NO_GAINS
    _check_priced(sums.unpriced, close.marks, outgoing, incoming)

    account, figures = advance(
        index,
        last.account if last else None,
        held,
        gained,
        to_hold,
        rebalances=close.incoming is not None,
    )
    figures["constituents"] = sums.count_alive(outgoing if holds_cash(index) else incoming)
    figures |= quality(held, outgoing, close.marks, sums.value_per_par)
    return _result(close, incoming, account, figures, sums.price_settle)


def _strike_leveraged(close: CloseInputs, sums: "_Sums") -> Result:
    index, last, leverage = close.definition, close.previous, close.leverage
    assert isinstance(index, Leveraged)
    assert leverage
    incoming = sums.incoming[index.symbol]
    outgoing = last.composition if last else incoming
    level = index.base_level
    if last and last.leverage:
        days = (close.marks.date - last.date).days
        level = last.account.level * (1 + leveraged_return(last.leverage, leverage, days))
    account, figures = advance_leveraged(level, leverage, sums.holdings.of(incoming))
    if not level:
        incoming = Composition(incoming.terms, incoming.rows[:0], incoming.par_usd[:0])
    figures["constituents"] = sums.count_alive(incoming)
    figures |= quality(sums.holdings.of(outgoing), outgoing, close.marks, sums.value_per_par)
    figures["error_bp"] = abs(figures["error_bp"] * ((last and last.leverage) or leverage).multiple)
    return _result(close, incoming, account, figures, sums.price_settle)


def _strike_yield(close: CloseInputs, reference: Reference) -> Result:
    settlement, marks = reference.settlement(close.settle), close.marks
    clean = marks.price(close.definition.price_side)
    value = value_per_par(settlement, clean)
    held = _incoming(close, value)
    (row,), terms = held.rows.tolist(), held.terms
    alive = bool(settlement.alive[row])
    source = marks.source[row] if alive else QUOTED
    if not math.isfinite(value[row]):
        raise missing_input(held, value, close.settle)
    _check_priced(_unpriced(marks, reference), marks, held)

    years = years_to_maturity(terms.maturity[row], marks.date)
    level = float(yield_level(terms.coupon_pct[row], clean[row], years))
    figures = {
        "yield_pct": level / 10,
        "constituents": int(alive),
        "quoted": float(source == QUOTED),
        "evaluated": float(source == EVALUATED),
        "carried": float(source == CARRIED),
        "error_bp": float(marks.errors.of(held.rows, np.ones(1))) if source != QUOTED else 0.0,
    }
    return _result(close, held, Account(level, 1.0, 0.0, level, level), figures, close.settle)


def _result(
    close: CloseInputs,
    held: Composition,
    account: Account,
    figures: dict[str, float],
    price_settle: dt.date,
) -> Result:
    """Adds the level and its change, which every kind of index has."""
    index, marks, level = close.definition, close.marks, account.level
    before = close.previous.account.level if close.previous else level
    figures["level"] = level
    figures["change"] = level - round(before, index.decimals)  # so that it adds up as published
    figures["change_pct"] = 100 * (level - before) / abs(before) if before else 0.0
    position = Position(
        marks.date, close.settle, index.price_side, marks, held, account, close.leverage
    )
    return Result(position, figures, price_settle)


class _Sums:
    """What some closes hold and have gained, when they have the same prices and dates."""

    def __init__(self, reference: Reference, closes: Sequence[CloseInputs]) -> None:
        first = closes[0]
        marks, side, last = first.marks, first.definition.price_side, first.previous
        self.price_settle = first.price_settle or price_settlement_date(
            marks.date, first.settle, reference.calendar
        )
        self.settlement = settlement = reference.settlement(first.settle)
        solved_for = reference.settlement(self.price_settle)
        per_par = holdings_per_par(marks, side, settlement, solved_for)
        self.value_per_par = per_par.value_usd

        self.unpriced = _unpriced(marks, reference)
        self.incoming = {c.definition.symbol: _incoming(c, per_par.value_usd) for c in closes}
        outgoing = [close.previous.composition for close in closes if close.previous]
        compositions = [*outgoing, *self.incoming.values()]
        self.holdings: Totals[Holdings[float]] = Totals(
            Holdings, per_par, compositions, first.settle
        )
        if last:
            before, clean_before = reference.settlement(last.settle), last.marks.price(last.side)
            gained = gains(reference, before, clean_before, settlement, marks.price(side))
            self.gains: Totals[Gains[float]] = Totals(Gains, gained, outgoing, first.settle)

    def count_alive(self, composition: Composition) -> int:
        return int(np.count_nonzero(self.settlement.alive[composition.rows]))


def _incoming(close: CloseInputs, value_per_par: Floats) -> Composition:
    """What the index holds after the close. An unchanged composition stays the same object."""
    kept = close.previous and close.previous.composition
    if close.incoming is None:
        assert kept is not None, "a first close needs a composition"
        return kept
    new = close.incoming.valued_at(value_per_par)
    return kept if kept and kept.same_as(new) else new


def _unpriced(marks: Marks, reference: Reference) -> Bools | None:
    """The securities that no close may hold, as they never had a price. None if there are none."""
    unpriced: Bools = marks.source == UNPRICED
    if marks.allows_unpriced or not unpriced.any():
        return None
    # One that is redeemed before a trade could settle has no price but 100.
    return unpriced & reference.market(marks.date).alive


def _check_priced(unpriced: Bools | None, marks: Marks, *compositions: Composition) -> None:
    if unpriced is None:
        return
    for held in compositions:
        if len(rows := held.rows[unpriced[held.rows]]):
            named = ", ".join(held.terms.cusips(rows[:3]))
            named += f" and {len(rows) - 3} more" if len(rows) > 3 else ""
            causes = "".join(f", since {cause}" for cause in marks.causes(rows)[:1])
            raise IndexStopped(
                f"it holds {named}, which never had a price{causes}: "
                "import closing prices, or a par curve (for TIPS, a real one)"
            )
