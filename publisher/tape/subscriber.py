"""Reads a tape, and acknowledges a close only once its reader has dealt with it.

It uses paho itself, since aiomqtt acknowledges on receipt. The socket has a thread of its own, so
a reader that is slow, or blocks its event loop, keeps the connection.
"""

import asyncio
import secrets
import threading
from collections import deque
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing, suppress
from typing import Any, NamedTuple

import msgspec
from paho.mqtt.client import Client, ConnectFlags, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from publisher.messages import (
    Close,
    Constituents,
    Definition,
    Inav,
    Message,
    Nav,
    Notice,
    Proforma,
    Restatement,
    Status,
    Tick,
)
from publisher.tape.brokers import Broker, attempts, resolve
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import NOTICE, RESTATEMENT, Closes, Ticks

BACKLOG = 50_000
KEEPALIVE_S = 10

_POLL_S = 0.05  # how long an acknowledgement may wait for the socket's thread
_NEVER_DROPPED = ("close/", "nav/", NOTICE, RESTATEMENT)
_LOGIN_REFUSED = ("Bad user name or password", "Not authorized")

_OfIndex = Tick | Inav | Close | Nav | Definition | Constituents | Proforma
_decoder = msgspec.json.Decoder(_OfIndex | Ticks | Closes | Notice | Restatement | Status)


class Subscribed(NamedTuple):
    resumed: bool
    """Whether the broker still had the session."""


class Outage(NamedTuple):
    broker: str
    cause: str
    refused: bool
    """Whether the broker turned down the login or the topics."""


Event = Message | Subscribed | Outage
Accepts = Callable[[Message, bytes], bool]
"""Whether to pass on a message, given the payload that it came in."""


async def receive(
    settings: TapeSettings,
    topics: Sequence[str],
    *,
    session: str | None = None,
    accepts: Accepts = lambda *_: True,
) -> AsyncGenerator[Event, None]:
    """Messages on `topics`, such as `tick/+`, and each connection's start and end, for ever.

    A close is acknowledged when the next event is asked for. With a `session`, the broker keeps
    what is unacknowledged for the next reader of that name. A consolidated message gives its
    values one by one. A reader that falls far behind loses the oldest ticks.
    """
    async for broker in attempts(resolve(settings)):
        link = _Link(broker, settings.prefix, topics, session)
        async with aclosing(link.events(accepts)) as events:
            async for event in events:
                yield event


class _Link:
    """One connection. Only its thread touches the client."""

    def __init__(
        self, broker: Broker, prefix: str, topics: Sequence[str], session: str | None
    ) -> None:
        self._broker, self._prefix, self._session = broker, prefix, session
        self._filters = [(f"{prefix}/{t}", int(t.startswith(_NEVER_DROPPED))) for t in topics]
        self._loop, self._news = asyncio.get_running_loop(), asyncio.Event()
        self._droppable: deque[MQTTMessage] = deque(maxlen=BACKLOG)
        self._unacknowledged: deque[MQTTMessage] = deque()  # the broker limits how many it sends
        self._done_with: deque[int] = deque()
        self._resumed = self._subscribed = self._leaving = False
        self._outage: Outage | None = None

    async def events(self, accepts: Accepts) -> AsyncGenerator[Event, None]:
        threading.Thread(target=self._run, name="bondtape-subscriber", daemon=True).start()
        try:
            while not (self._subscribed or self._outage):
                await self._wait()
            if self._subscribed:
                yield Subscribed(self._resumed)
            while True:
                outage = self._outage  # read first: nothing arrives after it
                while inbox := self._unacknowledged or self._droppable:
                    packet = inbox.popleft()
                    for message in _decode(payload := bytes(packet.payload)):
                        if accepts(message, payload):
                            yield message
                    if packet.qos:
                        self._done_with.append(packet.mid)
                if outage:
                    yield outage
                    return
                await self._wait()
        finally:
            self._leaving = True

    async def _wait(self) -> None:
        await self._news.wait()
        self._news.clear()

    def _run(self) -> None:
        try:
            client = self._connect()
            while not self._outage:
                leaving = self._leaving  # read first: nothing is acknowledged after it
                while self._done_with:
                    client.ack(self._done_with.popleft(), 1)
                if leaving or client.loop(_POLL_S):
                    break
            client.disconnect()
        except Exception as error:  # the network, TLS, or paho on bytes that are not MQTT
            self._end(str(error) or repr(error))
        hung_up = "it hung up at once: it is not ready, or wants mqtts:// or a client certificate"
        self._end("the connection was lost" if self._subscribed else hung_up)

    def _connect(self) -> Client:
        # A broker drops a client when another takes its name, so no one may know it.
        name, broker = self._session or f"bondtape{secrets.token_hex(7)}", self._broker
        client = Client(
            CallbackAPIVersion.VERSION2, name, clean_session=not self._session, manual_ack=True
        )
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.connect(broker.host, broker.port, KEEPALIVE_S)
        return client

    def _on_connect(
        self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, __: Any
    ) -> None:
        if reason.is_failure:
            refused = str(reason) in _LOGIN_REFUSED
            self._end(f"{reason}; check the user name and password", refused=refused)
        else:
            self._resumed = flags.session_present
            client.subscribe(self._filters)

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], *rest: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            self._end(f"its ACL must let this user read {self._prefix}/#", refused=True)
        else:
            self._subscribed = True
            self._wake()

    def _on_message(self, _: Client, __: Any, packet: MQTTMessage) -> None:
        (self._unacknowledged if packet.qos else self._droppable).append(packet)
        self._wake()

    def _end(self, cause: str, *, refused: bool = False) -> None:
        self._outage = self._outage or Outage(self._broker.name, cause, refused)
        self._wake()

    def _wake(self) -> None:
        if not self._news.is_set():
            with suppress(RuntimeError):  # the reader's loop has closed
                self._loop.call_soon_threadsafe(self._news.set)


def _decode(payload: bytes) -> Sequence[Message]:
    try:
        message = _decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return ()
    return message.values if isinstance(message, Ticks | Closes) else (message,)
