"""Everything bondtape publishes. Payloads are flat, and every number in them is finite."""

import datetime as dt
from typing import Literal

import msgspec

Mode = Literal["live", "replay", "backfill", "demo"]
TickStatus = Literal["normal", "indicative", "stale"]
CloseStatus = Literal["preliminary", "final", "corrected"]
PriceSource = Literal["quoted", "evaluated", "carried"]
NoticeKind = Literal["contradicted", "withdrawn", "day-complete"]
Basis = Literal["closing", "opening"]
MarketState = Literal["open", "closed"]

NOTICE = (
    "Calculated independently by bondtape. These are not the sponsor's official values, "
    "and the sponsor does not endorse them."
)
SIMULATED = "SIMULATED: the securities and prices are made up."
TRIAL = "TRIAL: these are not live values. This run uses a copy of the ledger, and stores nothing."


class Message(msgspec.Struct, frozen=True, tag_field="type", gc=False):
    """A payload, named by its `type` key."""


class _NamedTickKeys(Message, frozen=True, kw_only=True):
    """Keys that are given only by name, so that an `Inav`'s own keeps its released position."""

    official_basis_level: float | None = None
    official_date: dt.date | None = None


class Tick(_NamedTickKeys, tag="tick", frozen=True, omit_defaults=True):
    """An index's value at one scheduled time. The three shares are of market value.

    `error_bp` is how far the holdings' value may be from that at real prices, 19 times in 20.
    A change is left out where there is no earlier close to measure it from.
    `official_basis_level` is the sponsor's level of `official_date`, times our return since.
    """

    symbol: str
    mode: Mode
    date: dt.date
    seq: int
    time: dt.datetime
    level: float
    change: float
    change_pct: float
    high: float
    low: float
    yield_pct: float
    modified_duration: float
    status: TickStatus
    quoted: float
    evaluated: float
    carried: float
    error_bp: float | None = None
    yield_change_bp: float | None = None
    mtd_pct: float | None = None
    ytd_pct: float | None = None


class Inav(Tick, tag="inav", frozen=True):
    """A fund's indicative value: `level` is dollars per share."""

    holdings_date: dt.date | None = None


class Close(Message, tag="close", frozen=True, kw_only=True, omit_defaults=True):
    """An official close. A figure that the index does not define is left out.

    `hold` says why a preliminary close has not become final. `notice` is no part of the close, and
    is never on the tape: reports add it to a close that has been contradicted or withdrawn.
    `official_basis_level` is the sponsor's level of `official_date`, times our return since.
    """

    symbol: str
    mode: Mode
    date: dt.date
    time: dt.datetime
    level: float
    change: float
    change_pct: float
    quoted: float
    evaluated: float
    carried: float
    revision: int
    status: CloseStatus
    reason: str
    inputs_hash: str
    price_level: float | None = None
    income_level: float | None = None
    price_return_pct: float | None = None
    coupon_return_pct: float | None = None
    inflation_return_pct: float | None = None
    divisor: float | None = None
    market_value: float | None = None
    constituents: int | None = None
    yield_pct: float | None = None
    modified_duration: float | None = None
    macaulay_duration: float | None = None
    convexity: float | None = None
    val01: float | None = None
    average_coupon_pct: float | None = None
    average_term_years: float | None = None
    error_bp: float | None = None
    hold: str | None = None
    notice: str | None = None
    previous_hash: str | None = None
    key_id: str | None = None
    signature: str | None = None
    official_basis_level: float | None = None
    official_date: dt.date | None = None


class Nav(Close, tag="nav", frozen=True, kw_only=True):
    """A fund's value at its close time: `level` is dollars per share."""

    holdings_date: dt.date | None = None
    shares_outstanding: float | None = None
    cash_usd: float | None = None


class Restatement(Message, tag="restatement", frozen=True, kw_only=True, omit_defaults=True):
    """Notice that corrected closes follow."""

    mode: Mode
    time: dt.datetime
    reason: str
    first_date: dt.date
    last_date: dt.date
    closes: int
    symbols: list[str]
    key_id: str | None = None
    signature: str | None = None


class Notice(Message, tag="notice", frozen=True, kw_only=True, omit_defaults=True):
    """News of the closes and NAVs of `date`. `revisions` names them, as a revision by symbol.

    `number` counts that date's notices from 1.
    """

    kind: NoticeKind
    mode: Mode
    date: dt.date
    number: int
    time: dt.datetime
    reason: str
    revisions: dict[str, int]
    key_id: str | None = None
    signature: str | None = None


class Definition(Message, tag="definition", frozen=True, kw_only=True, omit_defaults=True):
    """What an index is and when it is published. Clock times are New York's.

    A leveraged index is a `basket` that has an `underlying` and a `leverage`.
    """

    symbol: str
    mode: Mode
    name: str
    family: str
    methodology: str
    kind: Literal["basket", "ladder", "yield"]
    base_level: float | None
    decimals: int
    rebalance: str
    settlement: str
    price_side: Literal["bid", "mid", "ask"]
    close_time: str
    first_tick: str
    last_tick: str
    interval_s: int
    notice: str
    underlying: str | None = None
    leverage: float | None = None


class Constituent(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """One security in an index. `par` is dollars; `price` and `accrued` are per 100.

    `contribution_pct` is its part of the index's return since the previous close, and the three
    returns are its own. A figure is null where it does not exist yet, as for a note whose coupon
    is still to be auctioned.
    """

    cusip: str
    type: str
    coupon_pct: float | None
    maturity: dt.date
    par: float
    price: float
    accrued: float | None
    index_ratio: float | None
    market_value: float | None
    weight: float | None
    source: PriceSource
    yield_pct: float | None
    modified_duration: float | None
    macaulay_duration: float | None
    convexity: float | None
    val01: float | None
    contribution_pct: float | None
    price_return_pct: float | None = None
    coupon_return_pct: float | None = None
    inflation_return_pct: float | None = None


class CompositionRow(Constituent, frozen=True, kw_only=True):
    """A security with the keys of its whole composition, for a table that has only rows."""

    revision: int | None = None
    basis: Basis | None = None
    cash_usd: float | None = None
    divisor: float | None = None


class Constituents(Message, tag="constituents", frozen=True, kw_only=True, omit_defaults=True):
    """The composition behind one `revision` of the close of `date`, at that close's prices.

    `basis` is `closing` for what was held that day, and `opening` for what is held next. Either
    way, the level is the rows' market values and `cash_usd` together, over `divisor`.
    """

    symbol: str
    mode: Mode
    date: dt.date
    values: list[Constituent]
    revision: int | None = None
    basis: Basis | None = None
    cash_usd: float | None = None
    divisor: float | None = None

    def rows(self) -> list[CompositionRow]:
        shared = {key: getattr(self, key) for key in ("revision", "basis", "cash_usd", "divisor")}
        return [CompositionRow(**msgspec.structs.asdict(row), **shared) for row in self.values]


class Proforma(Constituents, tag="proforma", frozen=True, kw_only=True):
    """The composition that takes over after the close of `rebalance_date`."""

    rebalance_date: dt.date


class Status(Message, tag="status", frozen=True, kw_only=True, omit_defaults=True):
    """The publisher's heartbeat, and with `offline` its last will. `seq` is 0 before any tick.

    `trial` is true in a trial, whose quotes may be made up, and is left out otherwise.
    """

    status: Literal["online", "offline"]
    mode: Mode
    time: dt.datetime
    market: MarketState
    date: dt.date
    seq: int
    trial: bool = False
