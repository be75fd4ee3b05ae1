"""Which held closes need no one yet, because the input that may end their wait is still to come.

That is judged by the time and by what is stored, and never by the words of the hold.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

from publisher.bonds.calendar import epoch_s
from publisher.bonds.reference import Reference
from publisher.closing.review.auctions_due import missing_at_close, missing_auction
from publisher.ledger.store import Ledger
from publisher.messages import Close
from publisher.service.needs import data_sets_of
from publisher.service.plan import Plan

_CURVES = {"nominal_curve": "the day's par curve", "real_curve": "the day's real par curve"}


class Wait(NamedTuple):
    input: str
    """What is to come, in words."""
    overdue_s: float
    """From this time on, someone must see why it has not come."""


def expected_waits(
    plan: Plan, ledger: Ledger, held: Sequence[Close], today: dt.date
) -> dict[tuple[str, dt.date], Wait]:
    """By symbol and date, the closes of `held` whose own day's curve or auction is yet to come.

    Both are published by the evening, so they are overdue at the next business day's first tick.
    """
    rulebook, calendar = plan.rulebook, plan.rulebook.calendar
    yesterday = calendar.add_business_days(today, -1)
    if not (recent := [close for close in held if yesterday <= close.date <= today]):
        return {}
    latest = ledger.inputs.latest_dates()
    reference = Reference(ledger.inputs.reference(yesterday, today)[0], calendar)
    indices = {index.symbol: index for index in rulebook.definitions}

    def awaited(close: Close) -> str | None:
        index, day = indices.get(close.symbol), close.date
        if index and rulebook.closes.hold_for_auctions:
            if missing_auction(reference, index, day):
                return None  # that is an earlier day's, and overdue already
            if missing_at_close(reference, index, day):
                return "the day's auction result"
        for curve, name in _CURVES.items():
            reach = latest.get(curve, dt.date.min)
            # With a feed, a curve is counted on only if the ledger got the day before's.
            is_coming = not plan.feeds or reach >= calendar.add_business_days(day, -1)
            if reach < day and is_coming and (index is None or curve in data_sets_of(index)):
                return name
        return None

    def overdue_s(day: dt.date) -> float:
        return epoch_s(calendar.add_business_days(day, 1), rulebook.schedule.first_tick)

    return {
        (close.symbol, close.date): Wait(name, overdue_s(close.date))
        for close in recent
        if (name := awaited(close))
    }
