"""The terms that a statement does not print, as they follow from a security's first issue."""

import calendar
import datetime as dt

from publisher.bonds.inputs import Tranche


def implied_dated_date(first: Tranche) -> dt.date:
    """The last interest date on or before the first issue."""
    months = 0
    while (day := _before_maturity(first.maturity, months)) > first.issue_date:
        months += 3 if first.type == "frn" else 6
    return day


def implied_call_date(first: Tranche) -> dt.date | None:
    """Until 1985, bonds of 25 years and more were callable in their last five."""
    years = (first.maturity - first.issue_date).days / 365.25
    is_callable = first.type == "bond" and first.issue_date.year < 1985 and years > 24
    return _before_maturity(first.maturity, 60) if is_callable else None


def _before_maturity(maturity: dt.date, months: int) -> dt.date:
    year, month = divmod(maturity.year * 12 + maturity.month - 1 - months, 12)
    last = calendar.monthrange(year, month + 1)[1]
    on_month_end = (maturity + dt.timedelta(days=1)).day == 1
    return dt.date(year, month + 1, last if on_month_end else min(maturity.day, last))
