"""A stand-in for Interactive Brokers' gateway, which speaks as much of its protocol as quotes need.

Each message is a four-byte length, then fields that each end in NUL. The first field is its kind.
"""

import asyncio
import struct
from contextlib import suppress

SERVER_VERSION = 178
REQUEST, CANCEL, DATA_TYPE, START = "1", "2", "59", "71"
BID, ASK, LAST, DELAYED_BID = 1, 2, 4, 66


class Gateway:
    """`quotes` has the (type, bid, ask) of each CUSIP that it knows."""

    def __init__(self, quotes, *, lines=100, taken_ids=()):
        self.quotes, self.lines, self.taken_ids = quotes, lines, taken_ids
        self.followed, self.received = {}, []
        self.most_followed = self.connections = 0
        self._writer = None

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.hang_up()

    def hang_up(self):
        if self._writer:
            self._writer.close()

    def send(self, *fields):
        body = "".join(f"{field}\0" for field in fields).encode()
        self._writer.write(struct.pack(">I", len(body)) + body)

    def error(self, code, text, request=-1):
        self.send(4, 2, request, code, text, "")

    def tick(self, cusip, side, price, size=1000):
        self.send(1, 6, self.followed[cusip], side, price, size, 0)

    async def _serve(self, reader, writer):
        async def message():
            (length,) = struct.unpack(">I", await reader.readexactly(4))
            return (await reader.readexactly(length)).decode()

        self._writer, self.followed = writer, {}
        self.connections += 1
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            assert await reader.readexactly(4) == b"API\0"
            assert (await message()).startswith("v")
            self.send(SERVER_VERSION, "20230411 15:00:00 EST")
            while True:
                self.received.append(fields := (await message()).split("\0")[:-1])
                self._answer(*fields)
        writer.close()

    def _answer(self, kind, version, number, *rest):
        if kind == START and int(number) in self.taken_ids:
            self.error(326, "Unable to connect as the client id is already in use.")
            self.hang_up()
        elif kind == START:
            self.send(15, 1, "DU0000000")
            self.send(9, 1, 1)
            self.error(2104, "Market data farm connection is OK:usfarm")
        elif kind == CANCEL:
            if number not in self.followed.values():
                self.error(300, f"Can't find EId with tickerId:{number}", number)
            self.followed = {
                c: request for c, request in self.followed.items() if request != number
            }
        elif kind == REQUEST:
            self._follow(number, *rest[1:3])

    def _follow(self, request, cusip, security_type):
        known_type, bid, ask = self.quotes.get(cusip, (None, None, None))
        if known_type != security_type:
            self.error(200, "No security definition has been found for the request", request)
        elif len(self.followed) >= self.lines:
            self.error(101, "Max number of tickers has been reached", request)
        else:
            self.followed[cusip] = request
            self.most_followed = max(self.most_followed, len(self.followed))
            self.send(58, 1, request, 1)
            self.tick(cusip, BID, bid)
            self.send(2, 6, request, 0, 1000)
            self.tick(cusip, ASK, ask)
