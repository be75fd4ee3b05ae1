"""Which data sets the configured indices need, and which of those are overdue."""

import datetime as dt
from collections.abc import Mapping

from publisher.bonds.overdue import Overdue, overdue
from publisher.indices.definition import Basket, IndexDefinition
from publisher.service.plan import Plan

NO_FEED = (
    "The settings have no [[feeds]], so ticks carry the last close, and each day's closes wait for "
    "its par curve or imported prices. For live ticks add a feed, as docs/feeds.md shows: a few "
    "benchmark yields are enough, and examples/benchmark_feed.py is a start."
)
NO_FEED_ANSWERS = (
    "No feed's source is running. Start it, and quotes are taken as soon as it answers; or remove "
    "[[feeds]] from the settings, to run as an end-of-day service on par curves or imported prices."
)


def data_sets_of(index: IndexDefinition) -> set[str]:
    """The keys of the data sets that choose, weigh or value what `index` holds."""
    if not isinstance(index, Basket):
        return {"auctions", "nominal_curve"}
    needs = {
        "auctions": True,
        "outstanding": True,
        "soma": index.deduct_soma,
        "stripped": index.deduct_stripped,
        "nominal_curve": index.types != ("tips",),
        "real_curve": "tips" in index.types,
        "reference_cpi": "tips" in index.types,
    }
    return {data_set for data_set, is_needed in needs.items() if is_needed}


def needed_data_sets(plan: Plan) -> set[str]:
    return set().union(*map(data_sets_of, plan.rulebook.definitions))


def overdue_data(plan: Plan, latest: Mapping[str, dt.date], today: dt.date) -> list[Overdue]:
    """What is old or absent among the data sets that the plan's indices need."""
    needed = needed_data_sets(plan)
    found = overdue(latest, today, plan.rulebook.calendar, needed, plan.fetch.warn_after_days)
    return [each for each in found if each.data_set in needed]
