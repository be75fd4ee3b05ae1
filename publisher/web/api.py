"""What the read-only API offers. The routes and the OpenAPI document both come from this table."""

import datetime as dt
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import msgspec
from aiohttp import web
from msgspec import Meta

from publisher.book.rejections import Rejection
from publisher.messages import Close, Constituents, Definition, Inav, Proforma, Tick
from publisher.web.health import Health
from publisher.web.live_values import LiveValues
from publisher.web.view import CurvePoint, View

PREFIX = "/api/v1"

MAX_INDEX_DAYS = 100_000
"""The most that one request for several indices may span, since the answer is held in memory."""


class Query(msgspec.Struct, frozen=True, kw_only=True):
    format: Annotated[
        Literal["json", "csv"] | None, Meta(description="Outranks the `Accept` header.")
    ] = None


class TicksQuery(Query, frozen=True, kw_only=True):
    after_seq: Annotated[int, Meta(ge=0, description="Only ticks with a higher `seq`.")] = 0


class DateQuery(Query, frozen=True, kw_only=True):
    date: Annotated[dt.date | None, Meta(description="A close's date; else the latest.")] = None


class HistoryQuery(Query, frozen=True, kw_only=True, rename={"first": "from", "last": "to"}):
    first: Annotated[dt.date | None, Meta(description="The first date, included.")] = None
    last: Annotated[dt.date | None, Meta(description="The last date, included.")] = None
    revisions: Annotated[
        Literal["latest", "all"], Meta(description="Each close as it stands, or every revision.")
    ] = "latest"

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise ValueError(f"`from` ({self.first}) is after `to` ({self.last})")


class ClosesQuery(HistoryQuery, frozen=True, kw_only=True):
    symbol: Annotated[list[str], Meta(description="Repeat it for several; else all.")] = []


@dataclass(frozen=True, slots=True)
class Call:
    """One request: the service, and the symbol in the path if there is one."""

    view: View
    live_values: LiveValues
    symbol: str


@dataclass(frozen=True, slots=True)
class Endpoint:
    """`answer` gives a `result`. Its name and docstring go into the OpenAPI document."""

    path: str
    query: type[Query]
    result: Any
    answer: Callable[[Call, Any], Awaitable[Any]]


async def indices(call: Call, query: Query) -> list[Definition]:
    """The definition of every index."""
    return call.view.definitions()


async def index(call: Call, query: Query) -> Definition:
    """The definition of one index."""
    return _definition(call.view, call.symbol)


async def latest_ticks(call: Call, query: Query) -> Sequence[Tick]:
    """The last interval's tick of every index and fund."""
    return call.live_values.latest


async def index_ticks(call: Call, query: TicksQuery) -> list[Tick]:
    """The ticks of one index or fund in the latest session, in order."""
    if call.symbol not in call.live_values and call.symbol not in call.view.health().problems:
        _definition(call.view, call.symbol)
    return await call.live_values.ticks(call.symbol, query.after_seq)


async def closes(call: Call, query: ClosesQuery) -> list[Close]:
    """Official closes from `from` on. Without it, the latest close of each index."""
    if query.first is None:
        if query.last or query.revisions == "all":
            raise web.HTTPBadRequest(text="`to` and `revisions=all` need `from`. Add it.")
        wanted = _known(call.view, query.symbol)
        latest = await call.view.latest_closes()
        return [close for close in latest if not wanted or close.symbol in wanted]
    count = len(_known(call.view, query.symbol) or call.view.definitions())
    today = call.view.health().status.date
    days = (min(query.last or today, today) - query.first).days + 1
    if count > 1 and count * days > MAX_INDEX_DAYS:
        raise web.HTTPBadRequest(
            text=f"{count:,} indices over {days:,} days is too much at once. Ask for at most "
            f"{MAX_INDEX_DAYS // count:,} days, or name fewer indices with `symbol`."
        )
    return await _history(call.view, query.symbol or None, query)


async def index_closes(call: Call, query: HistoryQuery) -> list[Close]:
    """The official closes of one index, oldest first."""
    _definition(call.view, call.symbol)
    return await _history(call.view, [call.symbol], query)


async def constituents(call: Call, query: DateQuery) -> Constituents:
    """The composition in force after a close, at that close's prices."""
    _definition(call.view, call.symbol)
    return await call.view.constituents(call.symbol, query.date)


async def live_constituents(call: Call, query: Query) -> Constituents:
    """The composition at the latest tick's prices, with contributions since the previous close."""
    return call.view.live_constituents(call.symbol)


async def proforma(call: Call, query: DateQuery) -> Proforma:
    """The composition that takes over at the next rebalance."""
    _definition(call.view, call.symbol)
    return await call.view.proforma(call.symbol, query.date)


async def curve(call: Call, query: Query) -> list[CurvePoint]:
    """Each security's yield now and at the previous close."""
    return call.view.curve()


async def status(call: Call, query: Query) -> Health:
    """The state of the market, feeds, broker, ledger and outbox."""
    return call.view.health()


async def rejections(call: Call, query: Query) -> list[Rejection]:
    """The quotes most recently rejected, newest first."""
    return call.view.rejections.recent()


ENDPOINTS = [
    Endpoint("/indices", Query, list[Definition], indices),
    Endpoint("/indices/{symbol}", Query, Definition, index),
    Endpoint("/indices/{symbol}/ticks", TicksQuery, list[Tick | Inav], index_ticks),
    Endpoint("/indices/{symbol}/closes", HistoryQuery, list[Close], index_closes),
    Endpoint("/indices/{symbol}/constituents", DateQuery, Constituents, constituents),
    Endpoint("/indices/{symbol}/constituents/live", Query, Constituents, live_constituents),
    Endpoint("/indices/{symbol}/proforma", DateQuery, Proforma, proforma),
    Endpoint("/ticks", Query, list[Tick | Inav], latest_ticks),
    Endpoint("/closes", ClosesQuery, list[Close], closes),
    Endpoint("/curve", Query, list[CurvePoint], curve),
    Endpoint("/status", Query, Health, status),
    Endpoint("/rejections", Query, list[Rejection], rejections),
]


async def _history(view: View, symbols: list[str] | None, query: HistoryQuery) -> list[Close]:
    everything = query.revisions == "all"
    return await view.closes(symbols, query.first, query.last, all_revisions=everything)


def _definition(view: View, symbol: str) -> Definition:
    for definition in view.definitions():
        if definition.symbol == symbol:
            return definition
    raise web.HTTPNotFound(text=f"There is no index {symbol!r}. {PREFIX}/indices lists them.")


def _known(view: View, symbols: list[str]) -> set[str]:
    return {_definition(view, symbol).symbol for symbol in symbols}
