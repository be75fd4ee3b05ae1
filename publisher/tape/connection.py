"""One connection to one broker. The only module that knows aiomqtt and the paho client in it."""

import asyncio
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiomqtt
from paho.mqtt.client import Client, MQTTMessage

from publisher.tape.brokers import Broker
from publisher.tape.topics import Envelope

CONNECT_S = 5
ACKNOWLEDGE_S = 10
KEEPALIVE_S = 10

# paho logs every packet, and every failure that is also raised.
_silent = logging.Logger(__name__, logging.CRITICAL)


class BrokerError(Exception):
    """The connection could not be made, or is no longer of use."""


class BrokerConnection(aiomqtt.Client):
    """An aiomqtt client that writes a burst at once.

    `Client.publish` takes several turns of the event loop for each message, and each turn may
    hold a batch of quotes. It also waits out its time limit when the broker has gone.
    """

    def __init__(
        self,
        broker: Broker,
        prefix: str,
        on_message: Callable[[str, bytes], None],
        will: Envelope | None,
    ) -> None:
        self._root = f"{prefix}/"
        self._receive = on_message
        self._unacknowledged: set[int] = set()
        self._progress = asyncio.Event()
        self._is_attached = False
        self._loss = "the connection was lost"
        super().__init__(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls,
            # A broker drops a client when another takes its name, so no one may know it.
            identifier=f"bondtape{secrets.token_hex(7)}",
            will=will and aiomqtt.Will(self._root + will.topic, will.payload, 1, will.retain),
            keepalive=KEEPALIVE_S,
            timeout=CONNECT_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_silent,
        )
        # paho's own callbacks, which are public, in place of those that aiomqtt gave it.
        self._client.on_socket_open = None  # left to `_attach`
        self._client.on_socket_register_write = self._await_room
        self._client.on_disconnect = self._end
        self._client.on_publish = self._note_acknowledgement
        self._client.on_message = self._pass_on

    @property
    def congested(self) -> bool:
        """Whether the socket has yet to take what was sent."""
        return self._client.want_write()

    @property
    def ended(self) -> asyncio.Future[None]:
        """Done once the connection is lost."""
        return self._disconnected

    def send(self, envelopes: Sequence[Envelope]) -> set[int]:
        """Writes without waiting, and returns the ids that the broker is to acknowledge."""
        ids = set()
        for place, (topic, payload, retain, qos) in enumerate(envelopes):
            sent = self._client.publish(self._root + topic, payload, qos, retain)
            if qos:
                ids.add(sent.mid)
            if place == 0:  # The consolidated message need not wait for the rest to be framed.
                self._write()
        self._unacknowledged |= ids
        self._write()
        return ids

    async def acknowledged(self, ids: set[int]) -> None:
        while waiting := ids & self._unacknowledged:
            try:
                async with asyncio.timeout(ACKNOWLEDGE_S):
                    while waiting <= self._unacknowledged:
                        self._progress.clear()
                        await self._progress.wait()
            except TimeoutError:
                raise BrokerError(f"no answer for {ACKNOWLEDGE_S} s") from None

    async def drained(self) -> None:
        while self.congested:
            self._progress.clear()
            await self._progress.wait()

    async def watch(self) -> None:
        """Raises BrokerError as soon as the connection ends."""
        await asyncio.wait([self.ended])
        raise BrokerError(self._loss)

    async def open(self, filters: Sequence[str]) -> None:
        try:
            await self.__aenter__()
            granted = await self.subscribe([(self._root + topic, 0) for topic in filters])
        except aiomqtt.exceptions.MqttConnectError as error:
            raise BrokerError(f"{error}; check the user name and password") from None
        except aiomqtt.MqttError as error:
            raise BrokerError(str(error)) from None
        if any(code != 0 for code in granted):
            raise BrokerError(f"its ACL must let this user read {self._root}#")

    def leave(self) -> None:
        """Says goodbye, so that the broker discards the last will."""
        self._client.disconnect()
        self._write()

    def close(self) -> None:
        """Closes the socket in any state. aiomqtt leaves it open after a failed handshake."""
        self._client._sock_close()
        if self._connected.done() and not self._connected.cancelled():
            self._connected.exception()  # Seen, so that asyncio does not log it.

    def _client_connect(self) -> None:
        """The one private method overridden. aiomqtt's own reader misses a reset under uvloop.

        It runs in a thread, so the loop watches the socket only once the thread has let go of it.
        """
        super()._client_connect()
        self._loop.call_soon_threadsafe(self._attach)

    def _attach(self) -> None:
        if sock := self._client.socket():
            self._is_attached = True
            self._loop.add_reader(sock.fileno(), self._read, sock)
            self._loop.add_writer(sock.fileno(), self._write)
            self._misc_task = self._loop.create_task(self._misc_loop())

    def _read(self, sock: Any) -> None:
        try:
            self._client.loop_read()
            while self._client.socket() and isinstance(sock, ssl.SSLSocket) and sock.pending():
                self._client.loop_read()
            # On a reset uvloop calls a reader one last time, in which paho may read only a packet
            # that came before it, and so never learn that the connection has gone.
            if self._client.socket() and sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                self._lose()
        except Exception as error:  # Whatever paho makes of bytes that are not MQTT.
            self._loss = f"its reply could not be read: {error!r}"
            self._lose()

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except OSError:  # paho handles only some, and a tick's sender must see none.
            self._lose()
        self._progress.set()

    def _lose(self) -> None:
        self._client._sock_close()
        self._end()

    def _await_room(self, client: Client, userdata: Any, sock: Any) -> None:
        # At once: aiomqtt's deferred call would come after `send` had written and unregistered.
        if self._is_attached:
            self._loop.add_writer(sock.fileno(), self._write)

    def _end(self, *_: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait out its time limit.
            hint = "it hung up at once: it is not ready, or wants mqtts:// or a client certificate"
            self._connected.set_exception(aiomqtt.MqttError(hint))
        if not self.ended.done():
            self.ended.set_result(None)

    def _note_acknowledgement(self, client: Client, userdata: Any, mid: int, *_: Any) -> None:
        self._unacknowledged.discard(mid)
        self._progress.set()

    def _pass_on(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):
            self._receive(message.topic.removeprefix(self._root), bytes(message.payload))


@asynccontextmanager
async def connect(
    broker: Broker,
    prefix: str,
    filters: Sequence[str],
    on_message: Callable[[str, bytes], None],
    will: Envelope | None = None,
) -> AsyncIterator[BrokerConnection]:
    """A subscribed connection. Unless `leave` is called, the broker publishes `will` at its end."""
    link = BrokerConnection(broker, prefix, on_message, will)
    opening = asyncio.create_task(link.open(filters))

    def abandon(_: object) -> None:
        if not opening.cancelled() and not opening.exception():
            link.leave()
        link.close()

    try:
        # The socket is made in a thread, which cannot be cancelled: let it finish, then close it.
        await asyncio.wait([opening])
    except asyncio.CancelledError:
        opening.add_done_callback(abandon)
        raise
    try:
        opening.result()
        yield link
    finally:
        link.close()
