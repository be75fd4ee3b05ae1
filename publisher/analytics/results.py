"""The rows that the analytics give, alike on the command line, the API and in Python."""

import datetime as dt
from typing import Literal

import msgspec

from publisher.messages import Close, CloseStatus, Nav

KEY_YEARS = {
    "6m": 0.5,
    "1y": 1,
    "2y": 2,
    "3y": 3,
    "5y": 5,
    "7y": 7,
    "10y": 10,
    "20y": 20,
    "30y": 30,
}

Period = Literal["day", "mtd", "qtd", "ytd", "y1"]


class Returns(msgspec.Struct, frozen=True, kw_only=True):
    """Ratios of published levels, up to the close of `date`; null where history is too short.

    `day_pct` is since the close of `previous_date`. Those over 3, 5 and 10 years are annualised.
    """

    symbol: str
    date: dt.date
    level: float
    status: CloseStatus
    previous_date: dt.date | None
    day_pct: float | None
    mtd_pct: float | None
    qtd_pct: float | None
    ytd_pct: float | None
    y1_pct: float | None
    y3_pct: float | None
    y5_pct: float | None
    y10_pct: float | None


class Risk(msgspec.Struct, frozen=True, kw_only=True):
    """Key-rate durations in years, and the option-adjusted spread to the day's published curve.

    `spread_bp` is null when the ledger has no such curve. `status` and `quoted` are the close's.
    """

    symbol: str
    date: dt.date
    status: CloseStatus
    quoted: float
    modified_duration: float
    krd_6m: float
    krd_1y: float
    krd_2y: float
    krd_3y: float
    krd_5y: float
    krd_7y: float
    krd_10y: float
    krd_20y: float
    krd_30y: float
    spread_bp: float | None


class Attribution(msgspec.Struct, frozen=True, kw_only=True):
    """The return from one close to another, as carry + curve + spread + inflation.

    `curve_pct` is the sum of its nine key rates' parts. On `days_without_curve` of the `days`
    from close to close there was no published curve, and one was fitted to the closes' prices.
    `status` is that of the last close, and `quoted` the least share that was quoted at either end.
    """

    symbol: str
    first_date: dt.date
    last_date: dt.date
    status: CloseStatus
    quoted: float
    return_pct: float
    carry_pct: float
    curve_pct: float
    spread_pct: float
    inflation_pct: float
    curve_6m_pct: float
    curve_1y_pct: float
    curve_2y_pct: float
    curve_3y_pct: float
    curve_5y_pct: float
    curve_7y_pct: float
    curve_10y_pct: float
    curve_20y_pct: float
    curve_30y_pct: float
    days: int
    days_without_curve: int


class Series(msgspec.Struct, frozen=True, kw_only=True):
    """One index's closes as columns of equal length, oldest first."""

    symbol: str
    date: list[dt.date]
    level: list[float]
    yield_pct: list[float | None]


class Journal(msgspec.Struct, frozen=True, kw_only=True):
    """Revisions in the order they were stored. Give `next` as `after` until there are none."""

    next: str
    values: list[Close | Nav]


def rounded(figure: float, decimals: int) -> float:
    return round(float(figure), decimals) + 0.0  # the sum turns -0.0 into 0.0
