"""When each kind of index changes what it holds."""

import datetime as dt

from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import Calendar
from publisher.bonds.reference import Reference
from publisher.indices.basket import month_end_after, select_basket
from publisher.indices.composition import Composition, IndexStopped
from publisher.indices.definition import Basket, IndexDefinition, Ladder, SelectingIndex, holds_cash
from publisher.indices.ladder import better_fit, february_after, select_ladder
from publisher.indices.on_the_run import select_on_the_run


class MissedRebalance(IndexStopped):
    """The index can go on from its last close once the day of its rebalance is imported."""


def next_rebalance(definition: IndexDefinition, day: dt.date, calendar: Calendar) -> dt.date | None:
    """The first monthly or annual rebalance later than `day`, if the index has such a schedule."""
    if isinstance(definition, Ladder):
        return february_after(day, calendar)
    return month_end_after(day, calendar) if holds_cash(definition) else None


def check_no_rebalance_missed(
    definition: IndexDefinition, last_close: dt.date, day: dt.date, calendar: Calendar
) -> None:
    """An index chains across missing days, but not across a day on which its weights are set."""
    due = next_rebalance(definition, last_close, calendar)
    if due and due < day:
        raise MissedRebalance(
            f"it rebalances on {due}, which has no close: backfill that day, which needs its "
            "closing prices or par curve imported"
        )


def select(
    definition: SelectingIndex, reference: Reference, day: dt.date, clean: Floats
) -> Composition:
    """What the index would hold if it rebalanced at the close of `day`."""
    if isinstance(definition, Basket):
        return select_basket(definition, reference, day, clean)
    if isinstance(definition, Ladder):
        return select_ladder(definition, reference, day)
    return select_on_the_run(definition, reference, day)


def incoming(
    definition: SelectingIndex,
    reference: Reference,
    day: dt.date,
    clean: Floats,
    last_close: dt.date,
    last_rebalanced: bool,
) -> Composition | None:
    """The composition that takes over at the close of `day`, or None if the old one stays."""
    due = next_rebalance(definition, last_close, reference.calendar)
    # A closure at short notice can make a day the month's last after it has closed.
    overdue = holds_cash(definition) and last_close.month != day.month and not last_rebalanced
    if due is None or due == day or overdue:
        return select(definition, reference, day, clean)
    if isinstance(definition, Ladder):
        return better_fit(definition, reference, last_close, day)
    return None
