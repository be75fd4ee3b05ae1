"""Why a level moved between two closes: carry, the curve by key rate, spread and inflation.

Each step from one close to the next is explained on what the index held over it, in points of
level. The steps therefore add up, across rebalances too, with nothing left over for compounding.
"""

import datetime as dt
from typing import NamedTuple

import numpy as np

from publisher.analytics.discounting import Bonds
from publisher.analytics.holders import Holder, closes_of
from publisher.analytics.market import Curves, Market, published_curves
from publisher.analytics.results import KEY_YEARS, Attribution, Level, Period, rounded
from publisher.analytics.returns import period_start
from publisher.analytics.subject import LONGEST_GAP, Subject
from publisher.bonds.arrays import Floats, Ints
from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.engine.close import Position
from publisher.engine.valuation import gains, value_per_par
from publisher.errors import InputError
from publisher.ledger.store import Ledger


class _Step(NamedTuple):
    """In points of level. What these leave of the level's change is spread."""

    carry: float
    by_key: Floats
    inflation: float
    without_curve: bool


class _PriceMoves(NamedTuple):
    """Changes of clean price, per security: as time passes, and with each key rate."""

    ageing: Floats
    by_key: Floats
    without_curve: bool


def attribution(
    ledger: Ledger,
    calendar: Calendar,
    holder: Holder,
    start: dt.date | Period,
    last: dt.date | None,
) -> Attribution:
    """From the close of `start`, or over that period, to the close of `last` or the latest."""
    calendar = calendar.shut_on(ledger.closes.hidden_days())
    ((subject, end),) = closes_of(ledger, calendar, [holder], last)
    if subject.is_yield(end.date):
        raise InputError(f"{end.symbol} is a yield, so it has no return to explain")
    begin = _opening(calendar, subject, end, start)
    if not begin.level:
        raise InputError(f"{end.symbol} was at zero on {begin.date}, so it has no return since")

    curves = published_curves(ledger, begin.date, end.date)
    steps = [_step(*step, curves) for step in subject.steps(begin.date, end.date)]
    to_pct = 100 / begin.reinvested_level
    return_pct = to_pct * end.reinvested_level - 100  # as published, so that `returns` agrees
    carry_pct = to_pct * sum(step.carry for step in steps)
    inflation_pct = to_pct * sum(step.inflation for step in steps)
    by_key_pct = to_pct * sum((step.by_key for step in steps), np.zeros(len(KEY_YEARS)))
    parts = {
        "return": return_pct,
        "carry": carry_pct,
        "curve": by_key_pct.sum(),
        "spread": return_pct - carry_pct - by_key_pct.sum() - inflation_pct,
        "inflation": inflation_pct,
    } | {f"curve_{key}": pct for key, pct in zip(KEY_YEARS, by_key_pct, strict=True)}
    return Attribution(
        symbol=end.symbol,
        first_date=begin.date,
        last_date=end.date,
        status=end.status,
        quoted=min(begin.quoted, end.quoted),
        days=len(steps),
        days_without_curve=sum(step.without_curve for step in steps),
        **{f"{name}_pct": rounded(pct, 6) for name, pct in parts.items()},
    )


def _opening(calendar: Calendar, subject: Subject, end: Level, start: dt.date | Period) -> Level:
    symbol, last = end.symbol, end.date
    if isinstance(start, dt.date):
        if start > last:
            raise InputError(f"{start} is after {symbol}'s close of {last}, where the span ends")
        found = subject.level_by(start)
        if found and start - found.date <= LONGEST_GAP:
            return found
        wanted = f"on {start} or in the week before"
    elif found := period_start(calendar, subject, last, start):
        return found
    else:
        wanted = f"for `{start}` to start from"
    began = subject.levels(None, last)[0].date
    raise InputError(f"{symbol} has no close {wanted}: its series runs from {began} to {last}")


def _step(reference: Reference, before: Position, after: Position, curves: Curves) -> _Step:
    then, now = Market(reference, before, curves), Market(reference, after, curves)
    old, new = reference.settlement(before.settle), reference.settlement(after.settle)
    outstanding = old.alive[before.composition.rows]
    rows = before.composition.rows[outstanding]
    points_per_par = before.composition.par_usd[outstanding] / before.account.divisor

    earned = gains(reference, old, then.clean, new, now.clean)
    total = value_per_par(new, now.clean) + earned.paid_usd - value_per_par(old, then.clean)
    inflation = total - earned.price_usd - earned.coupon_usd
    moves = _price_moves(then, now, rows)
    points_per_price = points_per_par * old.index_ratio[rows] / 100
    carry = float(earned.coupon_usd[rows] @ points_per_par + moves.ageing @ points_per_price)
    return _Step(
        carry=carry + before.interest_usd(after) / before.account.divisor,
        by_key=moves.by_key @ points_per_price,
        inflation=float(inflation[rows] @ points_per_par),
        without_curve=moves.without_curve,
    )


def _price_moves(then: Market, now: Market, rows: Ints) -> _PriceMoves:
    """What each price would have done at an unchanged spread."""
    ageing, by_key = np.zeros(len(rows)), np.zeros((len(KEY_YEARS), len(rows)))
    without_curve = False
    if (floats := (then.settlement.terms.is_frn & then.settlement.alive)[rows]).any():
        at_old_margin = now.settlement.price(then.margin_pct + now.settlement.index_rate_pct)
        ageing[floats] = (at_old_margin - then.clean)[rows[floats]]
    for kind, these in then.by_curve(rows):
        old_curve, new_curve = (each.published_curve(kind, rows[these]) for each in (then, now))
        if old_curve is None or new_curve is None:
            # Both, or the gap between a published curve and a fitted one would pass for a move.
            old_curve, new_curve = then.implied_curve(kind), now.implied_curve(kind)
            without_curve = True
        clean = then.clean[rows[these]]
        bonds, aged = then.bonds(rows[these]), Bonds(now.settlement, rows[these], clean)
        spread_pct = bonds.spreads(old_curve, clean)
        ageing[these] = aged.prices(old_curve, spread_pct) - bonds.prices(old_curve, spread_pct)
        by_key[:, these] = aged.price_changes(old_curve, new_curve, spread_pct)
    return _PriceMoves(ageing, by_key, without_curve)
