"""Quote sources on loopback, one for each adapter, all used alike:

    with open_venue("websocket", tmp_path) as venue:
        config.write_text(venue.toml())       # or parse_feeds([venue.table()], ...)
        ...                                   # start the service
        venue.publish(real_quotes())          # blocks until the feed has subscribed, then sends

They run in threads and processes of their own. From a coroutine, use `await venue.deliver(rows)`.
"""

import asyncio
import csv
import json
import subprocess
import threading
from collections import deque
from contextlib import suppress

from aiohttp import web

from tests.support.brokers import PATIENCE_S, Mosquitto, client_options, wait_for
from tests.support.needs import program, real_data

KINDS = ("tcp", "websocket", "http", "mqtt", "fix", "file")


def real_quotes():
    """The rows of 2023-04-11: `time`, `cusip`, and `bid` and `ask` where given."""
    with real_data("tidy/quotes-2023-04-11.csv").open() as file:
        return [
            {
                key: float(text) if key in ("bid", "ask") else text
                for key, text in row.items()
                if text
            }
            for row in csv.DictReader(file)
        ]


def json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows).encode()


def open_venue(kind, folder):
    from tests.support.quickfix import FixVenue

    venues = (TcpVenue, WebSocketVenue, HttpVenue, MqttVenue, FixVenue, FileVenue)
    return dict(zip(KINDS, venues, strict=True))[kind](folder)


class Venue:
    """Subclasses give `table`, `subscribed`, `send(rows)` and `send_raw(message)`."""

    def __init__(self, folder=None):
        self.folder = folder

    def publish(self, rows):
        wait_for(self.subscribed, "the feed to subscribe")
        self.send(rows)

    async def deliver(self, rows):
        await asyncio.to_thread(self.publish, rows)

    def toml(self, **settings):
        """The `[[feeds]]` table that points a service here."""

        def value(setting):
            if isinstance(setting, dict):
                return "{" + ", ".join(f'"{k}" = {value(v)}' for k, v in setting.items()) + "}"
            return json.dumps(setting)

        table = self.table() | settings
        return "[[feeds]]\n" + "".join(f"{key} = {value(table[key])}\n" for key in table)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Threaded:
    """A server on an event loop of its own. Subclasses give `open()` and `close()`."""

    def start(self):
        self._loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.call(self.open())
        return self

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_S)

    def stop(self):
        if not self._loop.is_closed():
            self.call(self._finish())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _finish(self):
        await self.close()
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(tasks, timeout=PATIENCE_S)


class TcpVenue(Threaded, Venue):
    """`received` holds the lines that clients sent. `stop()` then `start()` keeps the port."""

    port = 0

    async def open(self):
        self.received, self.writers, self.connections = [], set(), 0
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    async def close(self):
        self._server.close()
        await self._hang_up()

    async def _serve(self, reader, writer):
        self.connections += 1
        self.writers.add(writer)
        with suppress(OSError):
            while self._server.is_serving() and (line := await reader.readline()):
                self.received.append(line.decode(errors="replace").strip())
        self.writers.discard(writer)
        writer.close()

    async def _hang_up(self):
        while self.writers:
            self.writers.pop().transport.abort()

    async def _write(self, data):
        for writer in list(self.writers):
            with suppress(OSError):
                writer.write(data)
                await writer.drain()

    def table(self):
        return {"type": "tcp", "url": f"tcp://127.0.0.1:{self.port}"}

    def subscribed(self):
        return bool(self.writers)

    def send(self, rows):
        self.write(json_lines(rows))

    def send_raw(self, message):
        self.write(message + b"\n")

    def write(self, data):
        self.call(self._write(data))

    def hang_up(self):
        self.call(self._hang_up())


def in_vendor_shape(rows):
    """Rows as a vendor might nest them. VENDOR_FIELDS reads it."""
    updates = [
        {
            "instrument": {"id": row["cusip"]},
            "asOf": row.get("time"),
            "top": [row.get("bid"), row.get("ask")],
            "last": row.get("price"),
        }
        for row in rows
    ]
    return json.dumps({"channel": "ust", "updates": updates}).encode()


VENDOR_FIELDS = {
    "quotes": "updates",
    "cusip": "instrument.id",
    "time": "asOf",
    "bid": "top.0",
    "ask": "top.1",
    "price": "last",
}


class WebVenue(Threaded, Venue):
    """`requests` holds each request; set `answer` to a function to answer them otherwise."""

    answer = None

    async def open(self):
        self.requests, self.received, self.sockets, self._bodies = [], [], set(), deque()
        self._runner = web.ServerRunner(web.Server(self._handle, access_log=None))
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.port = self._runner.addresses[0][1]

    async def close(self):
        for connection in self._runner.server.connections:
            connection.force_close()
        await self._runner.cleanup()

    async def _handle(self, request):
        self.requests.append(request)
        return self.answer(request) if self.answer else await self.serve(request)

    def send(self, rows):
        self.send_raw(in_vendor_shape(rows))


class WebSocketVenue(WebVenue):
    """Sends nothing to a client until it has sent a message. `received` holds those."""

    async def serve(self, request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            self.received.append(message.data)
            await socket.send_str('{"event": "subscribed"}')
            self.sockets.add(socket)
        self.sockets.discard(socket)
        return socket

    async def _write(self, message):
        for socket in list(self.sockets):
            with suppress(OSError):
                await socket.send_frame(message, web.WSMsgType.TEXT)

    def table(self):
        return {
            "type": "websocket",
            "url": f"ws://127.0.0.1:{self.port}/stream",
            "subscribe": ['{"op": "subscribe", "ids": {cusips}}'],
            "fields": VENDOR_FIELDS,
        }

    def subscribed(self):
        return bool(self.sockets)

    def send_raw(self, message):
        self.call(self._write(message))


class HttpVenue(WebVenue):
    """Each poll takes the next thing sent, or no quotes. `received` holds the request bodies."""

    async def serve(self, request):
        self.received.append(await request.text())
        return web.Response(body=self._bodies.popleft() if self._bodies else in_vendor_shape([]))

    def table(self):
        url = f"http://127.0.0.1:{self.port}/quotes"
        return {"type": "http", "url": url, "interval_s": 0.02, "fields": VENDOR_FIELDS}

    def subscribed(self):
        return bool(self.requests)

    def send_raw(self, message):
        self._bodies.append(message)


class MqttVenue(Venue):
    """A Mosquitto of its own, `broker`. The first 100 rows go singly, the rest as one array."""

    def start(self):
        self.broker = Mosquitto(self.folder / "quote-broker")
        with (self.broker.folder / "config" / "mosquitto.conf").open("a") as settings:
            settings.write("log_type error\nlog_type information\nlog_type subscribe\n")
        self.port = self.broker.start().port
        return self

    def stop(self):
        self.broker.kill()

    def table(self):
        return {"type": "mqtt", "url": self.broker.url("publisher")}

    def subscribed(self):
        return "quotes/#" in self.broker.log.read_text()

    def send(self, rows):
        self._publish(json_lines(rows[:100] + ([rows[100:]] if rows[100:] else [])), "-l")

    def send_raw(self, message, *options):
        self._publish(message, "-s", *options)

    def _publish(self, data, *options):
        login = client_options(self.broker.url("feed"))
        command = [program("mosquitto_pub"), *login, "-q", "1", "-t", "quotes/desk", *options]
        subprocess.run(command, input=data, check=True, timeout=PATIENCE_S)


class FileVenue(Venue):
    def start(self):
        self.path = self.folder / "live-quotes.jsonl"
        self.path.touch()
        return self

    def stop(self):
        pass

    def table(self):
        return {"type": "file", "path": str(self.path)}

    def subscribed(self):
        return True

    def send(self, rows):
        self.send_raw(json_lines(rows)[:-1])

    def send_raw(self, message):
        with self.path.open("ab") as file:
            file.write(message + b"\n")
