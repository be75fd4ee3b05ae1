"""The embedded broker's sockets: plain MQTT, or MQTT in a WebSocket on the same port."""

# amqtt is not marked as typed.
# mypy: disable-error-code="import-untyped, misc"

import asyncio
from collections.abc import Collection
from http import HTTPStatus

from amqtt.adapters import ReaderAdapter, StreamWriterAdapter
from websockets import Subprotocol
from websockets.frames import DATA_OPCODES, Frame
from websockets.http11 import Request
from websockets.protocol import OPEN
from websockets.server import ServerProtocol

from publisher.origins import is_allowed, is_own_address

BACKLOG_BYTES = 2 * 2**20
"""A subscriber this far behind slows a replay, and is dropped if it then stops reading."""
STALL_S = 3
HANDSHAKE_S = 10
MAX_FRAME_BYTES = 65_536
"""A page only subscribes and acknowledges."""


class Inlet(ReaderAdapter):
    """What a client sends, beginning with the bytes that were read to tell its kind."""

    def __init__(self, reader: asyncio.StreamReader, first: bytes) -> None:
        self._reader = reader
        self._unread = bytearray(first)

    async def read(self, n: int = -1) -> bytes:
        while len(self._unread) < n:
            if not (received := await self._reader.read(MAX_FRAME_BYTES)):
                raise asyncio.IncompleteReadError(bytes(self._unread), n)
            self._unread += self._unwrap(received)
        wanted = bytes(self._unread[:n])
        del self._unread[:n]
        return wanted

    def feed_eof(self) -> None:
        self._reader.feed_eof()

    def _unwrap(self, received: bytes) -> bytes:
        return received


class Outlet(StreamWriterAdapter):
    """A client's socket."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self.transport = writer.transport
        self.transport.set_write_buffer_limits(BACKLOG_BYTES, BACKLOG_BYTES * 7 // 8)

    @property
    def is_open(self) -> bool:
        return not (self.is_closed or self.transport.is_closing())

    @property
    def is_behind(self) -> bool:
        return self.is_open and self.transport.get_write_buffer_size() > BACKLOG_BYTES

    def write(self, data: bytes) -> None:
        if self.is_open:
            self.transport.write(data)

    async def drain(self) -> None:
        """Waits for a client that is behind, and drops one that has stalled."""
        if self.is_behind:
            try:
                async with asyncio.timeout(STALL_S):
                    await super().drain()
            except OSError:
                self.transport.abort()

    async def close(self) -> None:
        self.transport.abort()

    def finish(self) -> None:
        """Ends the stream after what is already written."""
        if self.is_open:
            self.is_closed = True
            self.transport.write_eof()


class WebSocketOutlet(Outlet):
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self.protocol = ServerProtocol(subprotocols=[Subprotocol("mqtt")], max_size=MAX_FRAME_BYTES)

    def write(self, data: bytes) -> None:
        if self.protocol.state is OPEN:
            self.protocol.send_binary(data)
            self.flush()

    def flush(self) -> None:
        """Writes what the protocol has framed. An empty part means the end of the stream."""
        for part in self.protocol.data_to_send():
            if part:
                super().write(part)
            else:
                self.transport.close()


class WebSocketInlet(Inlet):
    def __init__(self, reader: asyncio.StreamReader, outlet: WebSocketOutlet) -> None:
        super().__init__(reader, b"")
        self._outlet = outlet

    def _unwrap(self, received: bytes) -> bytes:
        self._outlet.protocol.receive_data(received)
        self._outlet.flush()  # answers to pings and to a close
        frames = [each for each in self._outlet.protocol.events_received() if type(each) is Frame]
        return b"".join(frame.data for frame in frames if frame.opcode in DATA_OPCODES)


async def greet(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, allow_origins: Collection[str]
) -> tuple[Inlet, Outlet] | None:
    """A new client's two ends, or None if it is refused or says nothing."""
    try:
        async with asyncio.timeout(HANDSHAKE_S):
            first = await reader.readexactly(1)
            if first != b"G":  # MQTT begins with 0x10, and a WebSocket with GET.
                return Inlet(reader, first), Outlet(writer)
            request = first + await reader.readuntil(b"\r\n\r\n")
    except (OSError, EOFError, asyncio.LimitOverrunError):
        return None
    outlet = WebSocketOutlet(writer)
    _answer_handshake(outlet.protocol, request, allow_origins)
    outlet.flush()
    return (WebSocketInlet(reader, outlet), outlet) if outlet.protocol.state is OPEN else None


def _answer_handshake(protocol: ServerProtocol, sent: bytes, allowed: Collection[str]) -> None:
    protocol.receive_data(sent)
    for request in protocol.events_received():
        assert isinstance(request, Request)
        if _may_connect(request, allowed):
            protocol.send_response(protocol.accept(request))
        else:
            advice = "Add this page's origin to `[http] allow_origins`.\n"
            protocol.send_response(protocol.reject(HTTPStatus.FORBIDDEN, advice))


def _may_connect(request: Request, allowed: Collection[str]) -> bool:
    """A browser lets any site open a WebSocket, so the server has to keep other sites out."""
    headers = request.headers
    host = next(iter(headers.get_all("Host")), "")
    may_be_browser = "User-Agent" in headers  # a page cannot leave it out
    return all(
        is_allowed(origin, allowed) or is_own_address(origin, host, may_be_browser=may_be_browser)
        for origin in headers.get_all("Origin")
    )
