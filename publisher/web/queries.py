"""The parameters that each path of the API takes."""

import datetime as dt
import re
from dataclasses import replace
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from publisher.analytics.holders import Holder
from publisher.analytics.portfolio import LOOK_BACK, Portfolio, lots_added_up
from publisher.analytics.portfolio import SYMBOL as PORTFOLIO
from publisher.analytics.results import Period
from publisher.analytics.scenario import MAX_SHIFT_BP
from publisher.analytics.trial import SYMBOL as TRIAL
from publisher.analytics.trial import trial_of
from publisher.closing.rulebook import Rulebook
from publisher.errors import InputError
from publisher.messages import Basis

MAX_SERIES = 10

Symbols = Annotated[list[str], Meta(description="Repeat it for several; else all.")]
CloseDate = Annotated[dt.date | None, Meta(description="A close's date; else the latest.")]


class Query(msgspec.Struct, frozen=True, kw_only=True):
    format: Annotated[
        Literal["json", "csv"] | None, Meta(description="Outranks the `Accept` header.")
    ] = None


class TicksQuery(Query, frozen=True, kw_only=True):
    after_seq: Annotated[int, Meta(ge=0, description="Only ticks with a higher `seq`.")] = 0
    days: Annotated[int, Meta(ge=1, le=5, description="How many of the latest sessions.")] = 1
    every: Annotated[int, Meta(ge=1, le=240, description="Only one tick in this many.")] = 1


class DateQuery(Query, frozen=True, kw_only=True):
    date: CloseDate = None


class ConstituentsQuery(DateQuery, frozen=True, kw_only=True):
    revision: Annotated[
        Annotated[int, Meta(ge=1)] | None, Meta(description="Of that close; else the latest.")
    ] = None
    basis: Annotated[
        Basis | None, Meta(description="What was held that day, or what is held next.")
    ] = None


class HoldersQuery(Query, frozen=True, kw_only=True):
    """What the symbols `PORTFOLIO` and `TRIAL` stand for in this request."""

    holdings: Annotated[
        list[str], Meta(description="`PORTFOLIO`'s par in dollars, as `CUSIP:par,CUSIP:par`.")
    ] = []
    cash_usd: Annotated[float, Meta(ge=-1e15, le=1e15, description="`PORTFOLIO`'s cash.")] = 0.0
    held_on: Annotated[
        dt.date | None,
        Meta(description="The close that `PORTFOLIO` is held from; else the latest."),
    ] = None
    definition: Annotated[
        str, Meta(max_length=2000, description="`TRIAL`'s `[[indices]]` table, as a JSON object.")
    ] = ""

    def own(self, rulebook: Rulebook) -> dict[str, Holder]:
        """By symbol. Raises `InputError`."""
        own: dict[str, Holder] = {}
        if self.holdings:
            par_usd = lots_added_up(list(map(_lot, ",".join(self.holdings).split(","))))
            own[PORTFOLIO] = Portfolio(par_usd=par_usd, cash_usd=self.cash_usd, date=self.held_on)
        elif self.cash_usd or self.held_on:
            raise InputError("`cash_usd` and `held_on` describe `holdings`: add those")
        if self.definition:
            trial = trial_of(_table(self.definition) | {"symbol": TRIAL}, rulebook)
            own[TRIAL] = replace(trial, longest=LOOK_BACK)
        return own


def _table(text: str) -> dict[str, Any]:
    try:
        table = msgspec.json.decode(text, type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError):
        raise InputError('`definition` must be a JSON object, as {"like":"AXTWEN"}') from None
    if re.fullmatch(r"\d\d:\d\d", str(table.get("close_time"))):
        table["close_time"] += ":00"
    return table


def _lot(text: str) -> tuple[str, float]:
    cusip, _, par_usd = text.partition(":")
    try:
        return cusip, float(par_usd)
    except ValueError:
        raise InputError(f"`holdings` has {text[:40]!r}: write each as 912810TL2:5000000") from None


class RebalanceQuery(HoldersQuery, frozen=True, kw_only=True):
    date: CloseDate = None


class IndicesQuery(HoldersQuery, frozen=True, kw_only=True):
    date: CloseDate = None
    symbol: Symbols = []


class ScenarioQuery(IndicesQuery, frozen=True, kw_only=True):
    parallel_bp: Annotated[
        Annotated[float, Meta(ge=-MAX_SHIFT_BP, le=MAX_SHIFT_BP)] | None,
        Meta(description="The move of every rate, in basis points."),
    ] = None
    shift: Annotated[
        list[str], Meta(description="The move of one key rate, as `2Y:-25`. Repeat it for several.")
    ] = []


class SpanQuery(Query, frozen=True, kw_only=True, rename={"first": "from", "last": "to"}):
    first: Annotated[dt.date | None, Meta(description="The first date, included.")] = None
    last: Annotated[dt.date | None, Meta(description="The last date, included.")] = None

    def __post_init__(self) -> None:
        _check_order(self.first, self.last)


def _check_order(first: dt.date | None, last: dt.date | None) -> None:
    if first and last and first > last:
        raise ValueError(f"`from` ({first}) is after `to` ({last})")


class HistoryQuery(SpanQuery, frozen=True, kw_only=True):
    revisions: Annotated[
        Literal["latest", "all"], Meta(description="Each close as it stands, or every revision.")
    ] = "latest"


class ClosesQuery(HistoryQuery, frozen=True, kw_only=True):
    symbol: Symbols = []


class JournalQuery(Query, frozen=True, kw_only=True, rename={"first": "from"}):
    type: Annotated[
        Literal["close", "nav", "notice", "restatement"], Meta(description="The type of message.")
    ] = "close"
    after: Annotated[str, Meta(description="The last answer's `next`; else the start.")] = ""
    first: Annotated[dt.date | None, Meta(description="The first date, included.")] = None
    symbol: Symbols = []


class SeriesQuery(SpanQuery, frozen=True, kw_only=True):
    symbol: Annotated[list[str], Meta(description=f"Give it 1 to {MAX_SERIES} times.")] = []

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= len(self.symbol) <= MAX_SERIES:
            raise ValueError(f"Name 1 to {MAX_SERIES} indices with `symbol`")


class StepsQuery(HoldersQuery, frozen=True, kw_only=True, rename={"first": "from", "last": "to"}):
    first: Annotated[dt.date | None, Meta(description="The close that the span starts at.")] = None
    last: Annotated[dt.date | None, Meta(description="Its last close; else the latest.")] = None

    def __post_init__(self) -> None:
        _check_order(self.first, self.last)


class CompareQuery(StepsQuery, frozen=True, kw_only=True):
    other: Annotated[str, Meta(description="Another symbol, or `official`. Required.")] = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.other:
            raise ValueError("Name what to compare it with, as in `other=ICE-CORE`")


class ExplainQuery(StepsQuery, frozen=True, kw_only=True):
    period: Annotated[Period | None, Meta(description="In place of `from`; else `day`.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.first and self.period:
            raise ValueError("`from` and `period` both say where the span starts: give one")
