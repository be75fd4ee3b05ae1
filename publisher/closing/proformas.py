"""Fixing a monthly index's next composition, some days before it takes over."""

import datetime as dt
from collections.abc import Sequence

from publisher.bonds.reference import Reference
from publisher.closing.calculate import Proformas, Row
from publisher.closing.review.checks import may_announce
from publisher.closing.rulebook import ReviewLimits
from publisher.indices.basket import announcement_day
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import Basket, holds_cash
from publisher.indices.rebalance import select

_EARLIEST_DAYS_BEFORE = 5  # the most that a definition's `fixed_days_before` can be


def announce(
    limits: ReviewLimits, reference: Reference, day: dt.date, table: Sequence[Row], known: Proformas
) -> dict[tuple[str, dt.date], Composition]:
    """The pro-formas that these closes fix, by symbol and rebalance date."""
    calendar, found = reference.calendar, dict[tuple[str, dt.date], Composition]()
    rebalance = calendar.last_business_day(day)
    if not calendar.add_business_days(rebalance, -_EARLIEST_DAYS_BEFORE) <= day < rebalance:
        return found
    for row in table:
        index, key = row.due.subject, (row.symbol, rebalance)
        if not isinstance(index, Basket) or not holds_cash(index) or key in known:
            continue
        if day < announcement_day(rebalance, calendar, index):
            continue
        try:
            chosen = select(index, reference, rebalance, row.inputs.marks.price(index.price_side))
        except IndexStopped:
            continue  # reported at the rebalance, if nothing has been imported by then
        if may_announce(limits, reference, index, chosen, day):
            found[key] = chosen
    return found
