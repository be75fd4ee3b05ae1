"""An index as data: whom it holds, when it rebalances, how it settles and which price it takes."""

import datetime as dt
import re
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType
from msgspec.structs import force_setattr

from publisher.bonds.calendar import Calendar
from publisher.bonds.inputs import SecurityType

Side = Literal["bid", "mid", "ask"]
SettlementRule = Literal["same-day", "next-day", "next-day-or-month-start"]
Months = Annotated[int, Meta(ge=0, le=1200)]
Level = Annotated[float, Meta(ge=1e-3, le=1e9)]
Text = Annotated[str, Meta(max_length=200)]

_SYMBOL = re.compile(r"[A-Z0-9][A-Z0-9._-]{0,31}")


def check_symbol(symbol: str) -> None:
    """A symbol is a level of a topic and part of a URL, so it holds nothing special to either."""
    if not _SYMBOL.fullmatch(symbol):
        raise ValueError(
            f"`symbol` {symbol!r} must be 1 to 32 capital letters, digits, dots, dashes or "
            "underscores, and start with a letter or digit"
        )


def check_clock_time(key: str, time: dt.time) -> None:
    if time.tzinfo or time.second or time.microsecond:
        raise ValueError(f"`{key}` must be a New York time in whole minutes, such as 15:00")


class _Index(
    msgspec.Struct,
    frozen=True,
    kw_only=True,
    forbid_unknown_fields=True,
    tag_field="kind",
    cache_hash=True,
):
    symbol: str
    name: Text = ""
    family: Text = "Custom"
    methodology: Text = "The user's own definition"
    close_time: dt.time = dt.time(15)
    closes_with_nyse: bool = False
    """Whether the NYSE's early close moves the close up too. SIFMA's always does."""
    price_side: Side = "mid"
    """For the close. Ticks are always at mids."""
    settlement: SettlementRule = "next-day"
    decimals: Annotated[int, Meta(ge=0, le=8)] = 4

    def __post_init__(self) -> None:
        check_symbol(self.symbol)
        check_clock_time("close_time", self.close_time)


class Basket(_Index, frozen=True, kw_only=True, tag="basket"):
    """Every security that passes a screen, weighted by market value."""

    base_level: Level = 100.0
    rebalance: Literal["monthly", "daily"] = "monthly"
    types: Annotated[tuple[SecurityType, ...], Meta(min_length=1)] = ("note", "bond")
    min_months: Months = 0
    max_months: Months | None = None
    band_includes: Literal["lower", "upper"] = "lower"
    """Which edge of the maturity band is inside it."""
    min_par_usd: Annotated[float, Meta(ge=0, le=1e15)] = 0.0
    deduct_soma: bool = False
    deduct_soma_from: dt.date | None = None
    deduct_stripped: bool = False
    new_issues_join: Literal["issue", "auction"] = "issue"
    reopenings_join: Literal["issue", "auction", "announcement"] = "issue"
    fixed_days_before: Annotated[int, Meta(ge=1, le=5)] = 2
    """Business days before a monthly rebalance, after whose close its composition is fixed."""
    statement_lag_days: Annotated[int, Meta(ge=0, le=15)] = 0
    """Business days between the publication of a monthly statement and its use."""
    companion_levels: Literal["none", "price", "price-and-income"] = "price-and-income"
    term_from: Literal["rebalance", "next-month"] | UnsetType = UNSET
    """The day from which a security's term is measured. Unset means the rebalance date."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # A definition's JSON is hashed into its closes. An unset key is left out of that JSON, so
        # the default keeps the hash of the definitions that were stored before the key existed.
        if self.term_from == "rebalance":
            force_setattr(self, "term_from", UNSET)
        if self.max_months is not None and self.max_months <= self.min_months:
            raise ValueError("`max_months` must be above `min_months`")
        if self.new_issues_join == "auction" and self.reopenings_join == "issue":
            raise ValueError('`new_issues_join = "auction"` needs `reopenings_join = "auction"`')


class Ladder(_Index, frozen=True, kw_only=True, tag="ladder"):
    """Equal value in each of the coming Februaries."""

    base_level: Level = 100.0
    rungs: Annotated[int, Meta(ge=1, le=30)] = 30


class OnTheRunYield(_Index, frozen=True, kw_only=True, tag="yield"):
    """A thousand times the closed-form yield of the newest issue of one term."""

    term_years: Literal[2, 3, 5, 7, 10, 20, 30]
    decimals: Annotated[int, Meta(ge=0, le=8)] = 2


class Leveraged(_Index, frozen=True, kw_only=True, tag="leveraged"):
    """A multiple of another index's return, each day. It closes and settles as that index does."""

    underlying: str
    leverage: Annotated[float, Meta(ge=-10, le=10)]
    """Negative for an inverse index."""
    base_level: Level = 100.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.leverage) < 0.01:
            raise ValueError("`leverage` cannot be zero: give 3 for three times, or -1 for inverse")


SelectingIndex = Basket | Ladder | OnTheRunYield
"""The kinds that choose their own holdings."""
IndexDefinition = SelectingIndex | Leveraged


def holds_cash(definition: IndexDefinition) -> bool:
    """Whether coupons wait for the month's end. Elsewhere they are reinvested at each close."""
    return isinstance(definition, Basket) and definition.rebalance == "monthly"


def settlement_date(rule: SettlementRule, day: dt.date, calendar: Calendar) -> dt.date:
    if rule == "same-day":
        return day
    if rule == "next-day-or-month-start" and day == calendar.last_business_day(day):
        return (day.replace(day=1) + dt.timedelta(days=31)).replace(day=1)
    return calendar.next_settlement_day(day)


def price_settlement_date(day: dt.date, settle: dt.date, calendar: Calendar) -> dt.date:
    """The date that yields are solved for, when an index accrues interest to `settle`.

    The two differ when it accrues to the first of a month on which no trade can settle.
    """
    if settle == day or calendar.is_settlement_day(settle):
        return settle
    return calendar.next_settlement_day(settle)


def close_time(definition: IndexDefinition, day: dt.date, calendar: Calendar) -> dt.time:
    """The index's close time on `day`, moved up by any early close."""
    nyse = calendar.nyse_close(day) if definition.closes_with_nyse else None
    return min(filter(None, (definition.close_time, calendar.bond_close(day), nyse)))
