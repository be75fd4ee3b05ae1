"""The embedded broker's process: amqtt 0.12.1, with its routing replaced.

amqtt parses packets and keeps sessions and subscriptions. Left to route as well, it lets a last
will past its ACL, sends a new client the retained messages of other clients' filters, raises
every message to its subscription's QoS, and queues without bound for a stalled subscriber.
"""

# amqtt is not marked as typed.
# mypy: disable-error-code="import-untyped, misc"

import asyncio
import logging
import secrets
import socket
import sys
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import uvloop
from amqtt.adapters import ReaderAdapter, WriterAdapter
from amqtt.broker import Broker
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.publish import PublishPacket
from amqtt.session import OutgoingApplicationMessage, Session

from publisher.tape.embedded_clients import Outlet, WebSocketOutlet, greet

SESSION_MESSAGES = 20_000
SESSION_BYTES = 16 * 2**20
SESSION_EXPIRY_S = 86_400
LINGER_S = 3
SUBSCRIPTION_REFUSED = 0x80
HELD_BYTES = "bondtape.held_bytes"


class Connection(BrokerProtocolHandler):
    """One client. The right to publish is the connection's: sessions can be taken over."""

    session: Session

    def __init__(self, broker: "TapeBroker", outlet: Outlet, *, may_publish: bool) -> None:
        super().__init__(broker.plugins_manager)
        self.outlet = outlet
        self.is_ready = False
        self._broker = broker
        self._may_publish = may_publish

    def send(self, topic: str, payload: bytes, qos: int, *, retained: bool = False) -> None:
        """A QoS 1 message stays in the session until it is acknowledged, connected or not."""
        packet_id = self.session.next_packet_id if qos else None
        message = OutgoingApplicationMessage(packet_id, topic, qos, payload, retained)
        if packet_id:
            self._hold(message)
        if self.is_ready and self.outlet.is_open:
            self.outlet.write(message.build_publish_packet().to_bytes())

    def _hold(self, message: OutgoingApplicationMessage) -> None:
        held, tally = self.session.inflight_out, self.session.attributes
        held[message.packet_id] = message
        tally[HELD_BYTES] = tally.get(HELD_BYTES, 0) + len(message.data)
        while len(held) > SESSION_MESSAGES or tally[HELD_BYTES] > SESSION_BYTES:
            self._release(next(iter(held)))

    def _release(self, packet_id: int) -> None:
        if message := self.session.inflight_out.pop(packet_id, None):
            self.session.attributes[HELD_BYTES] -= len(message.data)

    async def _retry_deliveries(self) -> None:
        for message in self.session.inflight_out.values():
            self.outlet.write(message.build_publish_packet(dup=True).to_bytes())
        self.is_ready = True

    async def handle_puback(self, puback: PubackPacket) -> None:
        self._release(puback.packet_id)

    async def handle_publish(self, packet: PublishPacket) -> None:
        if not self._may_publish:
            await self.outlet.close()
            return
        topic, payload, qos = packet.topic_name or "", bytes(packet.data or b""), packet.qos or 0
        await self._broker._broadcast_message(self.session, topic, payload, qos)
        if packet.retain_flag:
            await self._broker.retain_message(None, topic, payload, qos)
        if packet.packet_id:
            # Only the acknowledgement waits for subscribers: it paces a replay, but no live tick.
            await self._broker.catch_up()
            self.outlet.write(PubackPacket.build(packet.packet_id).to_bytes())

    def handle_read_timeout(self) -> None:
        self.outlet.transport.abort()


class TapeBroker(Broker):
    """Anyone may subscribe. Only a client with the password may publish or leave a will."""

    def __init__(self, password: str, allow_origins: Collection[str]) -> None:
        super().__init__(
            {
                "listeners": {"default": {"type": "external"}},
                "plugins": {},
                "session_expiry_interval": SESSION_EXPIRY_S,
            }
        )
        self._password = password.encode()
        self._allow_origins = allow_origins
        self._outlets: dict[Outlet, asyncio.Task[Any] | None] = {}

    async def accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not (client := await greet(reader, writer, self._allow_origins)):
            writer.close()
            return
        inlet, outlet = client
        self._outlets[outlet] = asyncio.current_task()
        try:
            await self.external_connected(inlet, outlet, "default")
        finally:
            del self._outlets[outlet]
            await outlet.close()

    async def catch_up(self) -> None:
        if behind := [outlet.drain() for outlet in self._outlets if outlet.is_behind]:
            await asyncio.gather(*behind)

    async def finish(self) -> None:
        """Gives subscribers a moment to read the end of the tape."""
        for outlet in self._outlets:
            outlet.finish()
        if clients := [task for task in self._outlets.values() if task]:
            await asyncio.wait(clients, timeout=LINGER_S)

    async def _initialize_client_session(
        self, reader: ReaderAdapter, writer: WriterAdapter, remote_address: str, remote_port: int
    ) -> tuple[BrokerProtocolHandler, Session]:
        assert isinstance(writer, Outlet)
        _, session = await super()._initialize_client_session(
            reader, writer, remote_address, remote_port
        )
        may_publish = secrets.compare_digest((session.password or "").encode(), self._password)
        may_publish &= not isinstance(writer, WebSocketOutlet)
        session.will_flag &= may_publish
        session.keep_alive += -(-session.keep_alive // 2)  # The grace that MQTT asks for.
        return Connection(self, writer, may_publish=may_publish), session

    async def _authenticate(self, session: Session, _: object) -> bool:
        return True

    async def _topic_filtering(self, session: Session, topic: str, action: object) -> bool:
        return True

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        """Sends to each subscriber once, in order and without waiting."""
        assert topic
        asked_qos: dict[Connection, int] = {}
        for topic_filter, subscribers in self.subscriptions.items():
            if self._matches(topic, topic_filter):
                for subscriber, qos in subscribers:
                    if connection := self._get_handler(subscriber):
                        asked_qos[connection] = max(qos, asked_qos.get(connection, 0))
        for connection, qos in asked_qos.items():
            connection.send(topic, bytes(data or b""), min(qos, force_qos or 0))

    async def _handle_subscription(
        self,
        client_session: Session,
        handler: BrokerProtocolHandler,
        subscribe_waiter: asyncio.Future[Any],
    ) -> None:
        assert isinstance(handler, Connection)
        request = subscribe_waiter.result()
        granted = [await self.add_subscription(asked, client_session) for asked in request.topics]
        await handler.mqtt_acknowledge_subscription(request.packet_id, granted)
        for (topic_filter, _), qos in zip(request.topics, granted, strict=True):
            for topic, held in self.retained_messages.items():
                if qos != SUBSCRIPTION_REFUSED and self._matches(topic, topic_filter):
                    handler.send(topic, bytes(held.data), min(qos, held.qos or 0), retained=True)

    async def _publish_retained_messages_for_subscription(self, *_: object) -> None:
        """amqtt calls this for every client's filters whenever any client connects."""


async def serve(listener: socket.socket, allow_origins: Collection[str]) -> None:
    broker = TapeBroker(sys.stdin.readline().strip(), allow_origins)
    await broker.start()
    await asyncio.start_server(broker.accept, sock=listener)
    with suppress(BrokenPipeError):
        print("ready", flush=True)
    await asyncio.to_thread(sys.stdin.read)
    await broker.finish()


if __name__ == "__main__":
    # Standard error is the service's, and amqtt reports there every client that misbehaves.
    logging.disable()
    uvloop.run(serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2:]))
