"""The parameters that each path of the API takes."""

import datetime as dt
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from publisher.analytics.results import Period

MAX_SERIES = 10

Symbols = Annotated[list[str], Meta(description="Repeat it for several; else all.")]


class Query(msgspec.Struct, frozen=True, kw_only=True):
    format: Annotated[
        Literal["json", "csv"] | None, Meta(description="Outranks the `Accept` header.")
    ] = None


class TicksQuery(Query, frozen=True, kw_only=True):
    after_seq: Annotated[int, Meta(ge=0, description="Only ticks with a higher `seq`.")] = 0
    days: Annotated[int, Meta(ge=1, le=5, description="How many of the latest sessions.")] = 1
    every: Annotated[int, Meta(ge=1, le=240, description="Only one tick in this many.")] = 1


class DateQuery(Query, frozen=True, kw_only=True):
    date: Annotated[dt.date | None, Meta(description="A close's date; else the latest.")] = None


class IndicesQuery(DateQuery, frozen=True, kw_only=True):
    symbol: Symbols = []


class SpanQuery(Query, frozen=True, kw_only=True, rename={"first": "from", "last": "to"}):
    first: Annotated[dt.date | None, Meta(description="The first date, included.")] = None
    last: Annotated[dt.date | None, Meta(description="The last date, included.")] = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise ValueError(f"`from` ({self.first}) is after `to` ({self.last})")


class HistoryQuery(SpanQuery, frozen=True, kw_only=True):
    revisions: Annotated[
        Literal["latest", "all"], Meta(description="Each close as it stands, or every revision.")
    ] = "latest"


class ClosesQuery(HistoryQuery, frozen=True, kw_only=True):
    symbol: Symbols = []


class JournalQuery(Query, frozen=True, kw_only=True, rename={"first": "from"}):
    type: Annotated[Literal["close", "nav"], Meta(description="Of indices, or funds.")] = "close"
    after: Annotated[str, Meta(description="The last answer's `next`; else the start.")] = ""
    first: Annotated[dt.date | None, Meta(description="The first date, included.")] = None
    symbol: Symbols = []


class SeriesQuery(SpanQuery, frozen=True, kw_only=True):
    symbol: Annotated[list[str], Meta(description=f"Give it 1 to {MAX_SERIES} times.")] = []

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= len(self.symbol) <= MAX_SERIES:
            raise ValueError(f"Name 1 to {MAX_SERIES} indices with `symbol`")


class ExplainQuery(SpanQuery, frozen=True, kw_only=True):
    first: Annotated[dt.date | None, Meta(description="The close that the span starts at.")] = None
    last: Annotated[dt.date | None, Meta(description="Its last close; else the latest.")] = None
    period: Annotated[Period | None, Meta(description="In place of `from`; else `day`.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.first and self.period:
            raise ValueError("`from` and `period` both say where the span starts: give one")
