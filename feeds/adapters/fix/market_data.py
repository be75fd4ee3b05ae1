"""FIX market data: a request per security, and its snapshots and increments as quotes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Literal

from feeds.adapters.fix.entries import BID, DELETE, NEW, OFFER, TRADE, Entry, entries_of
from feeds.adapters.fix.order_book import Order, Side
from feeds.adapters.fix.wire import Field, Message, MsgType, Tag, readable
from feeds.decode import Quote
from feeds.link import Link
from feeds.notation import cusip_of, isin_of
from feeds.symbols import BENCHMARKS, LONGEST_NAME, symbol_table

IdSource = Literal["cusip", "isin", "symbol"]

_SUBSCRIBE, _UNSUBSCRIBE = 1, 2
_CUSIP, _ISIN = "1", "4"


class _Security:
    """One security's book. An increment names one side, but a quote needs both."""

    def __init__(self, name: str, request_id: str = "") -> None:
        self.name, self.request_id = name, request_id
        self.sides = {BID: Side(is_bid=True), OFFER: Side(is_bid=False)}
        self.entry_ids: set[str] = set()

    def top(self) -> list[Order]:
        return [best for side in self.sides.values() if (best := side.best())]

    def side_with(self, entry_id: str) -> str:
        return next((kind for kind, side in self.sides.items() if side.with_id(entry_id)), "")


@dataclass(slots=True)
class _Update:
    """What one message does to one security."""

    was_quoted: bool
    moved: str = ""
    """The last side whose best order it replaced or priced again."""
    time_s: float = math.nan


class MarketData:
    """Holds books only for the securities asked for and the benchmarks, whatever a venue sends."""

    def __init__(self, link: Link, id_source: IdSource, *, incremental: bool, trades: bool) -> None:
        self._link, self._id_source, self._incremental = link, id_source, incremental
        self._entry_types = [BID, OFFER, TRADE] if trades else [BID, OFFER]
        self._symbols = {cusip_of(symbol): symbol for symbol in link.settings.vendor_symbols()}
        self._have_symbols = set(symbol_table(link.settings.vendor_symbols()).values())
        self._securities: dict[str, _Security] = {}
        self._benchmarks = {name: _Security(name) for name in BENCHMARKS}
        self._by_entry_id: dict[str, _Security] = {}
        self._serials = count(1)

    def requests_for(self, cusips: list[str]) -> list[list[Field]]:
        """The requests that make `cusips` and the vendor's symbols the subscription.

        One each, so one refusal is one. With no `cusips`, everything is cancelled.
        """
        names = list(self._symbols) if cusips else []
        if self._id_source != "symbol":
            names += [cusip for cusip in cusips if cusip not in self._have_symbols]
        requests = []
        for name in sorted(self._securities.keys() - set(names)):
            security = self._securities.pop(name)
            self._clear(security)
            requests.append(self._request(security, _UNSUBSCRIBE))
        for name in names:
            if name not in self._securities:
                self._securities[name] = _Security(name, f"{name}-{next(self._serials)}")
                requests.append(self._request(self._securities[name], _SUBSCRIBE))
        return requests

    async def receive(self, message: Message) -> None:
        """Pass on the quotes in a snapshot or increment. A bad entry costs only itself."""
        entries = entries_of(message)
        requested = self._securities.get(message[Tag.MD_REQ_ID].rpartition("-")[0])
        security, updates = requested, {}
        snapshot = message.type == MsgType.SNAPSHOT
        if snapshot and (security := self._named_in(message.first, requested)):
            # With no entries it says that nothing is quoted, perhaps to a new connection.
            updates[security] = _Update(bool(security.top()) or not entries, moved=BID)
            self._clear(security)
        for entry in entries:
            await self._link.pause()
            kind = entry.kind
            if not snapshot:
                security, kind = self._subject(entry, security, requested)
            if kind not in self._entry_types:
                continue
            try:
                if security is None:
                    raise ValueError("an entry names no security")
                if kind == TRADE:
                    self._trade(entry, security)
                else:
                    update = updates.setdefault(security, _Update(bool(security.top())))
                    self._apply(entry, security, kind, update)
            except ValueError as error:
                self._link.malformed(error, readable(entry.fields.items()))
        for security, update in updates.items():
            if update.moved:
                self._quote(security, update)

    def _subject(
        self, entry: Entry, previous: _Security | None, requested: _Security | None
    ) -> tuple[_Security | None, str]:
        """An increment may leave out what an earlier entry with its ID, or the last one, said."""
        fields, earlier_id = entry.fields, entry.earlier_id
        holder = self._by_entry_id.get(earlier_id)
        if requested and earlier_id in requested.entry_ids:
            holder = requested  # some venues number each security's entries apart
        if Tag.SECURITY_ID in fields or Tag.SYMBOL in fields:
            security = self._named_in(fields, requested)
        elif entry.action == NEW:
            security = holder if holder and Tag.MD_ENTRY_REF_ID in fields else previous
        elif earlier_id:
            # Not `previous`: an ID that we do not hold could be anyone's.
            if (security := holder or requested) is None:
                return previous, ""
        else:
            security = previous
        return security, entry.kind or (security.side_with(earlier_id) if security else "")

    def _named_in(self, fields: Mapping[int, str], requested: _Security | None) -> _Security | None:
        """One that was not asked for is passed on, for the book to judge, but not remembered."""
        identifier, symbol = (
            cusip_of(fields.get(tag, "")[:LONGEST_NAME]) for tag in (Tag.SECURITY_ID, Tag.SYMBOL)
        )
        held = self._securities
        if symbol in self._symbols and symbol in held and identifier not in held:
            return held[symbol]
        if identifier and fields.get(Tag.SECURITY_ID_SOURCE) in (_CUSIP, _ISIN):
            return held.get(identifier) or self._benchmarks.get(identifier) or _Security(identifier)
        known = held.get(identifier) or held.get(symbol) or requested
        known = known or self._benchmarks.get(identifier) or self._benchmarks.get(symbol)
        return known or (_Security(identifier or symbol) if identifier or symbol else None)

    def _trade(self, entry: Entry, security: _Security) -> None:
        if entry.action != DELETE and not entry.is_closed:
            price, unit = entry.price(self._link.settings.unit)
            self._link.add(Quote(security.name, entry.time_s(), price, price), unit)

    def _apply(self, entry: Entry, security: _Security, kind: str, update: _Update) -> None:
        side = security.sides[kind]
        before, time_s = side.best(), math.nan
        try:
            time_s = entry.apply_to(side, self._link.settings.unit)
        finally:
            self._index(security)
            if side.best() is not before:
                update.moved = kind
                if math.isnan(update.time_s) or time_s > update.time_s:
                    update.time_s = time_s

    def _quote(self, security: _Security, update: _Update) -> None:
        """Pass on the top of the book. With neither side, that withdraws the last quote."""
        best = {kind: order for kind, side in security.sides.items() if (order := side.best())}
        if len({order.unit for order in best.values()}) > 1:
            best = {update.moved: best[update.moved]}
        if best or update.was_quoted:
            bid, ask = (best[kind].price if kind in best else math.nan for kind in (BID, OFFER))
            unit = next((order.unit for order in best.values()), None)
            self._link.add(Quote(security.name, update.time_s, bid, ask), unit)

    def _clear(self, security: _Security) -> None:
        for side in security.sides.values():
            side.orders.clear()
        self._index(security)

    def _index(self, security: _Security) -> None:
        """Keep `_by_entry_id` true to the security's book."""
        if security.request_id or security.name in self._benchmarks:
            ids = {order.id for side in security.sides.values() for order in side.orders} - {""}
            for entry_id in security.entry_ids - ids:
                if self._by_entry_id.get(entry_id) is security:
                    del self._by_entry_id[entry_id]
            self._by_entry_id |= dict.fromkeys(ids - security.entry_ids, security)
            security.entry_ids = ids

    def _request(self, security: _Security, action: int) -> list[Field]:
        instrument: list[Field]
        if symbol := self._symbols.get(security.name):
            instrument = [(Tag.SYMBOL, symbol)]
        else:
            by_isin = self._id_source == "isin"
            name = isin_of(security.name) if by_isin else security.name
            instrument = [
                (Tag.SYMBOL, name),
                (Tag.SECURITY_ID, name),
                (Tag.SECURITY_ID_SOURCE, _ISIN if by_isin else _CUSIP),
            ]
        return [
            (Tag.MD_REQ_ID, security.request_id),
            (Tag.SUBSCRIPTION_REQUEST_TYPE, action),
            (Tag.MARKET_DEPTH, 1),
            (Tag.MD_UPDATE_TYPE, int(self._incremental)),
            (Tag.NO_MD_ENTRY_TYPES, len(self._entry_types)),
            *((Tag.MD_ENTRY_TYPE, kind) for kind in self._entry_types),
            (Tag.NO_RELATED_SYM, 1),
            *instrument,
        ]
