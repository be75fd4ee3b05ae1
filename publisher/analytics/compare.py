"""One holder of Treasuries against another, or against a plain series of levels."""

import datetime as dt
from dataclasses import replace
from itertools import pairwise

import numpy as np

from publisher.analytics.exposure import Markets
from publisher.analytics.holders import Holder, closes_of
from publisher.analytics.official import OFFICIAL, OfficialLevels
from publisher.analytics.portfolio import Portfolio
from publisher.analytics.results import KEY_YEARS, Comparison, Level, rounded
from publisher.analytics.risk import risk_of
from publisher.analytics.subject import Levels, Subject, business_day
from publisher.bonds.arrays import Floats
from publisher.bonds.calendar import Calendar
from publisher.errors import InputError
from publisher.ledger.store import Ledger

BUSINESS_DAYS_A_YEAR = 252

_ACTIVE = ("modified_duration", *(f"krd_{key}" for key in KEY_YEARS))


def compare(
    ledger: Ledger,
    calendar: Calendar,
    holder: Holder,
    other: Holder | Levels,
    first: dt.date | None,
    last: dt.date | None,
) -> Comparison:
    """Over the closes that both have from `first` to `last`. Plain levels have no key rates.

    `other` may be `OFFICIAL`, for the sponsor's imported levels, unless an index has that symbol.
    """
    if other == OFFICIAL and OFFICIAL not in (*ledger.closes.symbols(), *ledger.navs.symbols()):
        if not isinstance(holder, str):
            raise InputError("Only an index has official levels to compare with: give its symbol")
        other = OfficialLevels(ledger, holder)
    sides = holder, other
    ours, theirs = _series(ledger, calendar, sides)
    first, last = business_day(calendar, first), business_day(calendar, last)
    dates = [side.date for side in sides if isinstance(side, Portfolio) and side.date]
    # A portfolio is judged from its own date, unless too few closes follow that to judge it by.
    pairs = _shared(ours, theirs, first or business_day(calendar, max(dates, default=None)), last)
    if dates and not first and len(pairs) < 3:
        pairs = _shared(ours, theirs, None, last)
    if not pairs:
        span = f"{f' from {first}' if first else ''}{f' up to {last}' if last else ''}"
        raise InputError(f"{ours.symbol} and {theirs.symbol} have no close on the same day{span}")

    days = [mine.date for mine, _ in pairs]
    doubted = other.doubted_dates(days[0], days[-1]) if isinstance(other, OfficialLevels) else []
    levels = np.array([[close.reinvested_level for close in pair] for pair in pairs])
    ours_pct, theirs_pct = 100 * (levels[-1] / levels[0] - 1)
    growth = levels[1:] / levels[:-1]
    differences_bp = 10_000 * (growth[:, 0] - growth[:, 1])
    worst = int(np.abs(differences_bp).argmax()) if len(differences_bp) else None
    is_preliminary = any(close.status == "preliminary" for pair in pairs for close in pair)
    return Comparison(
        symbol=ours.symbol,
        other=theirs.symbol,
        first_date=days[0],
        last_date=days[-1],
        days=len(differences_bp),
        status="preliminary" if is_preliminary else "final",
        quoted=min(close.quoted for pair in pairs for close in pair),
        return_pct=rounded(ours_pct, 6),
        other_return_pct=rounded(theirs_pct, 6),
        tracking_difference_bp=rounded(100 * (ours_pct - theirs_pct), 4),
        tracking_error_bp=_tracking_error_bp(calendar, days, differences_bp),
        largest_difference_bp=None if worst is None else rounded(differences_bp[worst], 4),
        largest_difference_date=None if worst is None else days[worst + 1],
        **_active_risk(Markets(ledger), ours, theirs, *pairs[-1]),
        doubted_dates=doubted,
    )


def _series(
    ledger: Ledger, calendar: Calendar, sides: tuple[Holder, Holder | Levels]
) -> list[Levels]:
    """A portfolio with no conventions of its own is valued as the index opposite it is.

    Otherwise the hour between their closes, or the gap between bid and mid, would pass for
    tracking error.
    """
    found: dict[int, Levels] = {}
    like = None
    for place, side in sorted(enumerate(sides), key=lambda each: isinstance(each[1], Portfolio)):
        if isinstance(side, Levels):
            found[place] = side
            continue
        if isinstance(side, Portfolio):
            side = replace(side, like=side.like or like)
        ((subject, latest),) = closes_of(ledger, calendar, [side], None)
        if subject.is_yield(latest.date):
            raise InputError(f"{subject.symbol} is a yield, so it has no return to compare")
        found[place], like = subject, subject.definition(latest.date)
    return [found[0], found[1]]


def _shared(
    ours: Levels, theirs: Levels, first: dt.date | None, last: dt.date | None
) -> list[tuple[Level, Level]]:
    by_date = {close.date: close for close in theirs.levels(first, last)}
    mine = ours.levels(min(by_date), max(by_date)) if by_date else []
    pairs = [(close, by_date[close.date]) for close in mine if close.date in by_date]
    # A leveraged index that has reached zero has no return after that day.
    ends = (count for count, pair in enumerate(pairs, 1) if not all(c.level for c in pair))
    pairs = pairs[: next(ends, None)]
    return pairs if pairs and all(close.level for close in pairs[0]) else []


def _tracking_error_bp(
    calendar: Calendar, days: list[dt.date], differences_bp: Floats
) -> float | None:
    """The sample standard deviation of the daily differences, for a year.

    A step across several business days has as many times a day's mean and variance.
    """
    if len(differences_bp) < 2:
        return None
    lengths = np.array([max(len(calendar.business_days(*s)) - 1, 1) for s in pairwise(days)])
    surprises_bp = differences_bp - lengths * differences_bp.sum() / lengths.sum()
    daily_variance = (surprises_bp**2 / lengths).sum() / (len(lengths) - 1)
    return rounded(np.sqrt(BUSINESS_DAYS_A_YEAR * daily_variance), 4)


def _active_risk(
    markets: Markets, ours: Levels, theirs: Levels, our_close: Level, their_close: Level
) -> dict[str, float | None]:
    if not (isinstance(ours, Subject) and isinstance(theirs, Subject)):
        return {f"active_{name}": None for name in _ACTIVE}
    mine, other = risk_of(markets, ours, our_close), risk_of(markets, theirs, their_close)
    return {f"active_{n}": rounded(getattr(mine, n) - getattr(other, n), 4) for n in _ACTIVE}
