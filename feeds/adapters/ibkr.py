"""The `ibkr` adapter: bids and asks by CUSIP from Interactive Brokers' gateway or workstation.

It uses `ib_async`'s protocol client alone, so it asks for market data and never for the account.
"""

import asyncio
import logging
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any

import msgspec

from feeds.decode import Quote
from feeds.errors import FeedError
from feeds.link import POLL_S, Link
from feeds.network import NetworkFeed
from feeds.notation import cusip_of
from feeds.settings import Seconds
from feeds.tasks import together

# The gateway takes 50 messages a second, and a turn is a cancellation and a request.
_TURN_S = 0.05
_BILL_PREFIX = "91279"

# The numbers of the gateway's protocol.
_BID, _ASK = 1, 2
_DELAYED_SIDES = (66, 67)
_LIVE_DATA = 1
_NO_SUCH_CONTRACT = 200
_NO_SUCH_REQUEST = 300
_NOTICES = range(2100, 2200)
_NEEDS_SUBSCRIPTION = "Subscribe this account to live market data for US bonds."
_ADVICE = {
    101: "Lower `lines`, or close other programs that use this account's market data.",
    326: "Give this feed another `client_id`.",
    354: _NEEDS_SUBSCRIPTION,
    10089: _NEEDS_SUBSCRIPTION,
    10167: _NEEDS_SUBSCRIPTION,
    10168: _NEEDS_SUBSCRIPTION,
}
# The client id is taken; the gateway has lost its servers; it is back, without our requests.
_ENDS_CONNECTION = (326, 1100, 1101)


class IbkrFeed(NetworkFeed, frozen=True, kw_only=True):
    # Client 0 is special: the gateway hands it the orders that are placed by hand.
    client_id: Annotated[int, msgspec.Meta(ge=1, lt=1 << 31)] = 17
    lines: Annotated[int, msgspec.Meta(ge=1)] = 90
    turn_s: Seconds = 10.0
    cusips: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit != "price":
            raise ValueError("unit: the gateway quotes prices; leave this setting out")
        if self.symbols:
            raise ValueError("symbols: the gateway is asked by CUSIP; list those in `cusips`")
        for name in self.cusips:
            if not re.fullmatch(r"[0-9A-Z]{9}", cusip_of(name)):
                raise ValueError(f"cusips: {name[:40]!r} is not a CUSIP or a US ISIN")

    def check(self) -> None:
        super().check()
        if not self.url.reveal()[0].lower().startswith("tcp://"):
            raise FeedError("url: the gateway has no TLS; use tcp://HOST:PORT")
        try:
            import_module("ib_async")  # now, since it would hold up a tick later
        except ImportError:
            raise FeedError(
                "an `ibkr` feed needs the ib_async package. In bondtape's checkout, run: "
                "pip install '.[ibkr]'"
            ) from None

    async def run(self, link: Link) -> None:
        url, gateway = self.address(link), _Gateway(link)
        try:
            await gateway.connect(url.hostname or "", url.port or 0, self.client_id)
            link.connected()
            await together(gateway.pass_on_quotes(), self._take_turns(gateway, link))
        finally:
            gateway.disconnect()

    async def _take_turns(self, gateway: "_Gateway", link: Link) -> None:
        """An account may follow only so many securities at once, so each has a line in turn.

        A new request is answered with the current quote, which keeps a quiet one from going stale.
        """
        followed = gateway.followed
        while True:
            wanted = dict.fromkeys(map(cusip_of, self.cusips or link.context.cusips()))
            for cusip in followed.keys() - wanted:
                gateway.cancel(cusip)
            for cusip in wanted:
                if cusip in followed or len(followed) >= self.lines:
                    ending = cusip if cusip in followed else next(iter(followed))
                    await asyncio.sleep(followed[ending].since_s + self.turn_s - time.monotonic())
                    gateway.cancel(ending)
                gateway.follow(cusip)
                await asyncio.sleep(_TURN_S)
            await asyncio.sleep(POLL_S)
            while not link.context.market_open():  # noqa: ASYNC110
                await asyncio.sleep(POLL_S)


@dataclass
class _Request:
    id: int
    cusip: str
    since_s: float
    bid: float = math.nan
    ask: float = math.nan
    is_live: bool = True


class _Gateway:
    """One connection. `ib_async` calls the methods with camel-case names as messages arrive."""

    def __init__(self, link: Link) -> None:
        from ib_async import Client

        # It would log every failed attempt, which the supervisor reports once a minute.
        logging.getLogger("ib_async.client").setLevel(logging.CRITICAL)
        self.followed: dict[str, _Request] = {}
        """By CUSIP, oldest first."""
        self._link = link
        self._by_id: dict[int, _Request] = {}
        self._changed: dict[str, _Request] = {}
        self._security_types: dict[str, str] = link.kept.setdefault("security types", {})
        self._fault = ""
        self._client: Any = Client(self)  # type: ignore[no-untyped-call]
        self._client.apiError += self._note_fault

    async def connect(self, host: str, port: int, client_id: int) -> None:
        # The client goes on waiting for a greeting even after the gateway has hung up.
        await together(self._client.connectAsync(host, port, client_id, None), self._until_fault())
        self._client.reqMarketDataType(_LIVE_DATA)

    def disconnect(self) -> None:
        self._client.disconnect()

    def follow(self, cusip: str) -> None:
        from ib_async import Contract

        self._raise_any_fault()
        likely = "BILL" if cusip.startswith(_BILL_PREFIX) else "BOND"
        kind = self._security_types.setdefault(cusip, likely)
        request = _Request(self._client.getReqId(), cusip, time.monotonic())
        self.followed[cusip] = self._by_id[request.id] = request
        contract = Contract(secType=kind, symbol=cusip, exchange="SMART", currency="USD")
        self._client.reqMktData(request.id, contract, "", False, False, [])

    def cancel(self, cusip: str) -> None:
        self._raise_any_fault()
        request = self.followed.pop(cusip)
        del self._by_id[request.id]
        self._client.cancelMktData(request.id)

    async def pass_on_quotes(self) -> None:
        """A bid and its ask come as two messages, so a short wait keeps them together."""
        while True:
            await asyncio.sleep(POLL_S)
            changed, self._changed = self._changed, {}
            for request in changed.values():
                self._link.add(Quote(request.cusip, math.nan, request.bid, request.ask))
            self._raise_any_fault()

    def priceSizeTick(self, request_id: int, side: int, price: float, size: float) -> None:
        if (request := self._by_id.get(request_id)) is None:
            return
        if side in _DELAYED_SIDES or not request.is_live:
            self._link.warn("delayed", f"ignoring quotes that are not live. {_NEEDS_SUBSCRIPTION}")
        elif side in (_BID, _ASK):
            # An empty side comes as a price of -1, or with no size.
            value = math.nan if price <= 0 or size == 0 else price
            if side == _BID:
                request.bid = value
            else:
                request.ask = value
            self._changed[request.cusip] = request

    def marketDataType(self, request_id: int, kind: int) -> None:
        if request := self._by_id.get(request_id):
            request.is_live = kind == _LIVE_DATA

    def error(self, request_id: int, code: int, text: str, *details: object) -> None:
        request = self._by_id.get(request_id)
        about = f" for {request.cusip}" if request else ""
        said = f"the gateway reports {code}{about}: {text.rstrip('.')}. {_ADVICE.get(code, '')}"
        if code in _ENDS_CONNECTION:
            self._note_fault(said.rstrip(". "))
        elif code not in _NOTICES and code != _NO_SUCH_REQUEST:
            self._link.warn(f"error {code}", said.rstrip())
        if code == _NO_SUCH_CONTRACT and request:
            # The gateway may know it as the other type, which its next turn will try.
            was_bill = self._security_types[request.cusip] == "BILL"
            self._security_types[request.cusip] = "BOND" if was_bill else "BILL"

    def __getattr__(self, name: str) -> Callable[..., None]:
        """The client passes on many other messages, none of which bears on quotes."""
        return lambda *_: None

    def _note_fault(self, text: str) -> None:
        self._fault = self._fault or text

    def _raise_any_fault(self) -> None:
        if self._fault:
            raise FeedError(self._fault)

    async def _until_fault(self) -> None:
        while not self._fault:  # noqa: ASYNC110
            await asyncio.sleep(POLL_S)
        self._raise_any_fault()
