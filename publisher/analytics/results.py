"""The rows that the analytics give, alike on the command line, the API and in Python."""

import datetime as dt
from typing import Literal, SupportsFloat

import msgspec

from publisher.messages import Close, CloseStatus, Nav, Notice, PriceSource, Restatement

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
Stage = Literal["past", "announced", "projected"]


class Level(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One close of an index, a fund, a trial definition or a portfolio.

    Returns are ratios of `reinvested_level`. It differs from `level` only for a fund that has paid
    something out.
    """

    symbol: str
    date: dt.date
    level: float
    reinvested_level: float
    status: CloseStatus = "final"
    quoted: float = 1.0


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


class Comparison(msgspec.Struct, frozen=True, kw_only=True):
    """`symbol` less `other`, over the `days` steps between the closes that both have.

    `tracking_difference_bp` is for the whole span, and `tracking_error_bp` for a year; it is null
    with under two steps. The active durations are those of `last_date`, and null against plain
    levels. `status` is preliminary if any close is, and `quoted` is the least share of any.
    `doubted_dates` are those of the official levels that are in doubt. The figures include them.
    """

    symbol: str
    other: str
    first_date: dt.date
    last_date: dt.date
    days: int
    status: CloseStatus
    quoted: float
    return_pct: float
    other_return_pct: float
    tracking_difference_bp: float
    tracking_error_bp: float | None
    largest_difference_bp: float | None
    largest_difference_date: dt.date | None
    active_modified_duration: float | None
    active_krd_6m: float | None
    active_krd_1y: float | None
    active_krd_2y: float | None
    active_krd_3y: float | None
    active_krd_5y: float | None
    active_krd_7y: float | None
    active_krd_10y: float | None
    active_krd_20y: float | None
    active_krd_30y: float | None
    doubted_dates: list[dt.date] = []


class Scenario(msgspec.Struct, frozen=True, kw_only=True):
    """The close of `date`, had the curve moved at once. `gain_usd` is that of all that is held."""

    symbol: str
    date: dt.date
    status: CloseStatus
    quoted: float
    level: float
    shifted_level: float
    return_pct: float
    gain_usd: float


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """A security whose par, in dollars, a rebalance changes."""

    action: Literal["add", "drop", "resize"]
    cusip: str
    type: str
    coupon_pct: float
    maturity: dt.date
    par_before: float
    par_after: float
    weight_before: float
    weight_after: float


class Rebalance(msgspec.Struct, frozen=True, kw_only=True):
    """The rebalance after the close of `rebalance_date`, as seen at the close of `date`.

    `adds` and `drops` are CUSIPs. `turnover_pct` is the share of value that has to be bought.
    Durations are modified, in years, and `duration_before` counts the month's cash.
    """

    symbol: str
    date: dt.date
    rebalance_date: dt.date
    stage: Stage
    status: CloseStatus
    quoted: float
    adds: list[str]
    drops: list[str]
    turnover_pct: float
    duration_before: float
    duration_after: float
    duration_change: float
    assumptions: list[str]
    changes: list[Change]

    def summary(self) -> dict[str, object]:
        """The fields that are not lists, which a CSV repeats on the row of each change."""
        fields = msgspec.structs.asdict(self).items()
        return {name: value for name, value in fields if not isinstance(value, list)}


class Price(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """A security at a close time. Prices are clean, per 100, for the next settlement day.

    `price` is the mid, at which the yield and risk are solved. `error_bp` is how far its value may
    be from that at a real price.
    """

    date: dt.date
    time: str
    status: CloseStatus
    cusip: str
    type: str
    coupon_pct: float | None
    issue_date: dt.date
    maturity: dt.date
    bid: float
    ask: float
    price: float
    accrued: float | None
    index_ratio: float | None
    yield_pct: float | None
    modified_duration: float | None
    convexity: float | None
    source: PriceSource
    error_bp: float


class CurveRate(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One tenor of a day's curve: Treasury's if `published`, else `fitted` to that day's prices.

    The spot rate compounds half-yearly.
    """

    date: dt.date
    kind: Literal["nominal", "real"]
    source: Literal["published", "fitted"]
    tenor_years: float
    par_yield_pct: float
    spot_pct: float
    discount_factor: float


class Series(msgspec.Struct, frozen=True, kw_only=True):
    """One index's closes as columns of equal length, oldest first."""

    symbol: str
    date: list[dt.date]
    level: list[float]
    yield_pct: list[float | None]


class Journal(msgspec.Struct, frozen=True, kw_only=True):
    """Messages in the order they were stored. Give `next` as `after` until there are none."""

    next: str
    values: list[Close | Nav | Notice | Restatement]


def rounded(figure: SupportsFloat, decimals: int) -> float:
    return round(float(figure), decimals) + 0.0  # the sum turns -0.0 into 0.0
