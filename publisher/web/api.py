"""What the read-only API offers. The routes and the OpenAPI document both come from this table."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import msgspec
from aiohttp import web

from publisher.analytics.attribution import attribution
from publisher.analytics.compare import compare as comparison
from publisher.analytics.holders import Holder
from publisher.analytics.official import OFFICIAL
from publisher.analytics.prices import curve as curve_rates
from publisher.analytics.prices import prices as closing_prices
from publisher.analytics.rebalance import rebalance as month_end
from publisher.analytics.results import (
    Attribution,
    Comparison,
    CurveRate,
    Journal,
    Price,
    Rebalance,
    Returns,
    Risk,
    Scenario,
    Series,
)
from publisher.analytics.returns import returns as period_returns
from publisher.analytics.risk import risk as key_rates
from publisher.analytics.scenario import key_shifts, parse_shift
from publisher.analytics.scenario import scenario as repriced
from publisher.book.rejections import Rejection
from publisher.closing.end_of_day import MANIFEST, Manifest
from publisher.errors import InputError
from publisher.messages import Close, Constituents, Definition, Inav, Nav, Proforma, Tick
from publisher.web.health import Health
from publisher.web.live_values import LiveValues
from publisher.web.queries import (
    ClosesQuery,
    CompareQuery,
    ConstituentsQuery,
    DateQuery,
    ExplainQuery,
    HistoryQuery,
    HoldersQuery,
    IndicesQuery,
    JournalQuery,
    Query,
    RebalanceQuery,
    ScenarioQuery,
    SeriesQuery,
    TicksQuery,
)
from publisher.web.rules import Rule
from publisher.web.rules import rules as rules_in_words
from publisher.web.view import CurvePoint, View

PREFIX = "/api/v1"

MAX_INDEX_DAYS = 100_000
"""The most that one request for several indices may span, since the answer is held in memory."""
MAX_EXPLAINED_DAYS = 1830
"""Five years. Each day explained takes some milliseconds of the process that ticks."""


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


async def rules(call: Call, query: Query) -> list[Rule]:
    """What one index holds and how it weighs it, in words."""
    _definition(call.view, call.symbol)
    return rules_in_words(call.view.rulebook.only([call.symbol]).definitions[-1])


async def latest_ticks(call: Call, query: Query) -> Sequence[Tick]:
    """The last interval's tick of every index and fund."""
    return call.live_values.latest


async def index_ticks(call: Call, query: TicksQuery) -> list[Tick]:
    """The ticks of one index or fund in the latest sessions, in order."""
    if call.symbol not in call.live_values and call.symbol not in call.view.health().problems:
        _check_stored(call.view, [call.symbol])
    return await call.live_values.ticks(
        call.symbol, query.after_seq, days=query.days, every=query.every
    )


async def closes(call: Call, query: ClosesQuery) -> list[Close]:
    """Official closes from `from` on. Without it, the latest close of each index."""
    _check_stored(call.view, query.symbol)
    return await _several(call.view, query.symbol or None, query)


async def navs(call: Call, query: ClosesQuery) -> list[Close]:
    """Funds' NAVs from `from` on. Without it, the latest NAV of each fund."""
    if unknown := set(query.symbol).difference(call.view.funds()):
        raise web.HTTPNotFound(text=f"There is no fund {min(unknown)!r}.")
    return await _several(call.view, query.symbol or call.view.funds(), query)


async def journal(call: Call, query: JournalQuery) -> Journal:
    """A page of the closes, NAVs, notices or restatements stored since an earlier page."""
    _check_stored(call.view, query.symbol)
    return await call.view.journal(query.type, query.after, query.first, query.symbol)


async def end_of_day(call: Call, query: DateQuery) -> Manifest:
    """The manifest of a day's end-of-day files. Each file is at `/eod/{date}/{name}`."""
    files = await call.view.end_of_day_files(query.date)
    return msgspec.json.decode(files[MANIFEST], type=Manifest)


async def index_closes(call: Call, query: HistoryQuery) -> list[Close]:
    """The official closes of one index, or a fund's NAVs, oldest first."""
    _check_stored(call.view, [call.symbol])
    return await _history(call.view, [call.symbol], query)


async def constituents(call: Call, query: ConstituentsQuery) -> Constituents:
    """The composition behind a close, at that close's prices, with its cash and divisor."""
    _check_stored(call.view, [call.symbol])
    return await call.view.constituents(call.symbol, query.date, query.revision, query.basis)


async def live_constituents(call: Call, query: Query) -> Constituents:
    """The composition at the latest tick's prices, with contributions since the previous close."""
    return call.view.live_constituents(call.symbol)


async def proforma(call: Call, query: DateQuery) -> Proforma:
    """The composition that takes over at the next rebalance."""
    _definition(call.view, call.symbol)
    return await call.view.proforma(call.symbol, query.date)


async def history(call: Call, query: SeriesQuery) -> list[Series]:
    """The dates, levels and yields of a few indices' closes, as columns."""
    _check_stored(call.view, query.symbol)
    symbols = dict.fromkeys(query.symbol)
    return [await call.view.series(symbol, query.first, query.last) for symbol in symbols]


async def returns(call: Call, query: IndicesQuery) -> list[Returns]:
    """Returns over the usual periods, up to a close."""
    return await call.view.analyse(period_returns, _holders(call, query, query.symbol), query.date)


async def risk(call: Call, query: IndicesQuery) -> list[Risk]:
    """Key-rate durations and spread to the curve, at a close."""
    return await call.view.analyse(key_rates, _holders(call, query, query.symbol), query.date)


async def scenario(call: Call, query: ScenarioQuery) -> list[Scenario]:
    """The return if the curve moved so, by repricing every holding."""
    with _as_bad_request():
        shift_bp = key_shifts(query.parallel_bp, map(parse_shift, query.shift))
    holders = _holders(call, query, query.symbol)
    return await call.view.analyse(repriced, holders, query.date, shift_bp)


async def explain(call: Call, query: ExplainQuery) -> Attribution:
    """The return from one close to another, as carry, curve, spread and inflation."""
    (holder,) = _holders(call, query, [call.symbol])
    if query.first:
        latest = {close.symbol: close.date for close in await call.view.latest_closes()}
        last = query.last or latest.get(call.symbol) or call.view.health().status.date
        if (last - query.first).days > MAX_EXPLAINED_DAYS:
            raise web.HTTPBadRequest(
                text=f"{query.first} to {last} is too long. Ask for at most five years, or run "
                "`bondtape explain`, which has no limit."
            )
    start = query.first or query.period or "day"
    return await call.view.analyse(attribution, holder, start, query.last)


async def compare(call: Call, query: CompareQuery) -> Comparison:
    """Tracking difference, tracking error and active key rates against another."""
    if query.other.upper() == OFFICIAL:
        sides = [*_holders(call, query, [call.symbol]), OFFICIAL]
    else:
        sides = _holders(call, query, [call.symbol, query.other])
    ours, theirs = sides
    return await call.view.analyse(comparison, ours, theirs, query.first, query.last)


async def rebalance(call: Call, query: RebalanceQuery) -> Rebalance:
    """Adds, drops, turnover and the change in duration: past, announced or projected."""
    (holder,) = _holders(call, query, [call.symbol])
    return await call.view.analyse(month_end, holder, query.date)


async def prices(call: Call, query: DateQuery) -> list[Price]:
    """Every security's price at a close, with its source and error."""
    return await call.view.analyse(closing_prices, query.date)


async def closing_curve(call: Call, query: DateQuery) -> list[CurveRate]:
    """A day's nominal and real curves: par yields, spot rates and discount factors."""
    return await call.view.analyse(curve_rates, query.date)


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
    Endpoint("/indices/{symbol}/rules", Query, list[Rule], rules),
    Endpoint("/indices/{symbol}/ticks", TicksQuery, list[Tick | Inav], index_ticks),
    Endpoint("/indices/{symbol}/closes", HistoryQuery, list[Close | Nav], index_closes),
    Endpoint("/indices/{symbol}/constituents", ConstituentsQuery, Constituents, constituents),
    Endpoint("/indices/{symbol}/constituents/live", Query, Constituents, live_constituents),
    Endpoint("/indices/{symbol}/proforma", DateQuery, Proforma, proforma),
    Endpoint("/indices/{symbol}/explain", ExplainQuery, Attribution, explain),
    Endpoint("/indices/{symbol}/compare", CompareQuery, Comparison, compare),
    Endpoint("/indices/{symbol}/rebalance", RebalanceQuery, Rebalance, rebalance),
    Endpoint("/ticks", Query, list[Tick | Inav], latest_ticks),
    Endpoint("/closes", ClosesQuery, list[Close | Nav], closes),
    Endpoint("/navs", ClosesQuery, list[Nav], navs),
    Endpoint("/journal", JournalQuery, Journal, journal),
    Endpoint("/eod", DateQuery, Manifest, end_of_day),
    Endpoint("/history", SeriesQuery, list[Series], history),
    Endpoint("/returns", IndicesQuery, list[Returns], returns),
    Endpoint("/risk", IndicesQuery, list[Risk], risk),
    Endpoint("/scenario", ScenarioQuery, list[Scenario], scenario),
    Endpoint("/prices", DateQuery, list[Price], prices),
    Endpoint("/closing-curve", DateQuery, list[CurveRate], closing_curve),
    Endpoint("/curve", Query, list[CurvePoint], curve),
    Endpoint("/status", Query, Health, status),
    Endpoint("/rejections", Query, list[Rejection], rejections),
]


async def _several(view: View, symbols: list[str] | None, query: HistoryQuery) -> list[Close]:
    """`None` is every index, and no fund."""
    wanted = {each.symbol for each in view.definitions()} if symbols is None else set(symbols)
    if query.first is None:
        if query.last or query.revisions == "all":
            raise web.HTTPBadRequest(text="`to` and `revisions=all` need `from`. Add it.")
        return [close for close in await view.latest_closes() if close.symbol in wanted]
    count, today = len(wanted), view.health().status.date
    days = (min(query.last or today, today) - query.first).days + 1
    if count > 1 and count * days > MAX_INDEX_DAYS:
        raise web.HTTPBadRequest(
            text=f"{count:,} indices over {days:,} days is too much at once. Ask for at most "
            f"{MAX_INDEX_DAYS // count:,} days, or name fewer indices with `symbol`."
        )
    return await _history(view, symbols, query) if wanted else []


async def _history(view: View, symbols: list[str] | None, query: HistoryQuery) -> list[Close]:
    everything = query.revisions == "all"
    return await view.closes(symbols, query.first, query.last, all_revisions=everything)


def _definition(view: View, symbol: str) -> Definition:
    for definition in view.definitions():
        if definition.symbol == symbol:
            return definition
    raise web.HTTPNotFound(text=f"There is no index {symbol!r}. {PREFIX}/indices lists them.")


def _check_stored(view: View, symbols: Iterable[str]) -> None:
    """Each must be an index or a fund."""
    for symbol in symbols:
        if symbol not in view.funds():
            _definition(view, symbol)


def _holders(call: Call, query: HoldersQuery, symbols: Sequence[str]) -> list[Holder]:
    """What `symbols` stand for. With none, it is what the query itself describes, if anything."""
    with _as_bad_request():
        own = query.own(call.view.rulebook)
    if symbols and (unused := own.keys() - symbols):
        raise web.HTTPBadRequest(text=f"The query describes {min(unused)}, but does not name it.")
    _check_stored(call.view, (symbol for symbol in symbols if symbol not in own))
    return [own.get(symbol, symbol) for symbol in symbols or own]


@contextmanager
def _as_bad_request() -> Iterator[None]:
    """Elsewhere an `InputError` means that the ledger has no such thing."""
    try:
        yield
    except InputError as error:
        raise web.HTTPBadRequest(text=f"{error}.") from None
