"""When each public data set should have gone further, by its publisher's schedule."""

import datetime as dt
from collections.abc import Collection, Mapping
from typing import NamedTuple

from publisher.bonds.calendar import Calendar, add_months
from publisher.bonds.reference import STATEMENT_DELAY_DAYS

LABELS = {
    "auctions": "auctions",
    "outstanding": "amounts outstanding",
    "stripped": "stripped amounts",
    "buybacks": "buybacks",
    "reference_cpi": "reference CPI",
    "soma": "SOMA holdings",
    "nominal_curve": "nominal par curves",
    "real_curve": "real par curves",
    "nominal_fitted_curve": "nominal fitted curves",
    "real_fitted_curve": "real fitted curves",
}
"""Every data set, by its key among the ledger's latest dates."""

OPTIONAL = frozenset({"buybacks", "nominal_fitted_curve", "real_fitted_curve"})
"""No close waits for these. Buybacks have paused for years, and the next statement shows them."""

AUCTION_AGE_DAYS = 10
"""Bills are sold every week."""

_GRACE_DAYS = 2  # business days, for a late publisher and an evening refresh
_DAY = dt.timedelta(days=1)


class Overdue(NamedTuple):
    data_set: str
    """A key of `LABELS`."""
    latest: dt.date | None
    """None if the ledger has none at all."""

    def __str__(self) -> str:
        label = LABELS[self.data_set]
        if self.latest is None:
            return f"{label}: none stored"
        return f"{label}: overdue, the latest is of {self.latest}"


def overdue(
    latest: Mapping[str, dt.date],
    today: dt.date,
    calendar: Calendar,
    needed: Collection[str] = (),
    auction_age_days: int = AUCTION_AGE_DAYS,
) -> list[Overdue]:
    """The data sets that have fallen behind, and those of `needed` that are absent.

    `latest` is how far each reaches, as the ledger's `latest_dates` gives it.
    """
    reach = dict(latest)
    if month := latest.get("monthly_cpi"):  # it sets the reference CPI three months later
        reach["reference_cpi"] = max(add_months(month, 3), reach.get("reference_cpi", month))

    def is_overdue(data_set: str) -> bool:
        if data_set not in reach:
            return data_set in needed
        return today > _current_until(data_set, reach[data_set], calendar, auction_age_days)

    return [Overdue(data_set, reach.get(data_set)) for data_set in LABELS if is_overdue(data_set)]


def _current_until(
    data_set: str, latest: dt.date, calendar: Calendar, auction_age_days: int
) -> dt.date:
    """The last day on which it is no fault to have nothing after `latest`."""
    if latest.year < 1981:  # before the calendar
        return latest
    match data_set:
        case "auctions":
            return latest + min(auction_age_days, 36_500) * _DAY
        case "outstanding" | "stripped":
            next_month_end = add_months(latest.replace(day=1), 2) - _DAY
            return calendar.add_business_days(next_month_end, STATEMENT_DELAY_DAYS + _GRACE_DAYS)
        case "soma":  # each Wednesday's, posted the next day
            return calendar.add_business_days(latest + 7 * _DAY, 1 + _GRACE_DAYS)
        case "reference_cpi":  # each month's is posted by about the 15th of the month before
            return latest - 7 * _DAY
        case "nominal_curve" | "real_curve":  # posted each evening
            return calendar.add_business_days(latest, _GRACE_DAYS)
        case "buybacks":  # most weeks, with a pause around each quarter's refunding
            return latest + 45 * _DAY
        case _:  # fitted curves: posted weekly, some days behind
            return latest + 21 * _DAY
