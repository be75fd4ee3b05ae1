"""The live page's WebSocket: a snapshot, then ticks and closes as they come, and health."""

import asyncio
import contextlib
from collections.abc import Collection

import msgspec
from aiohttp import WSMsgType, web

from publisher.errors import LedgerError
from publisher.messages import Close, Tick
from publisher.origins import is_allowed
from publisher.web.live_values import LiveValues
from publisher.web.view import View

HEALTH_INTERVAL_S = 1.0
HEARTBEAT_S = 30.0
MAX_PAGES = 200


async def stream(
    request: web.Request, view: View, live_values: LiveValues, allow_origins: Collection[str]
) -> web.WebSocketResponse:
    # A browser lets any site open a WebSocket, so the server has to keep other sites out.
    origin = request.headers.get("Origin")
    if (
        origin
        and origin.partition("://")[2] != request.host
        and not is_allowed(origin, allow_origins)
    ):
        raise web.HTTPForbidden(
            text=f"A page from {origin} may not follow {request.host}. Add it to `[http] "
            "allow_origins` or, behind a proxy, pass the Host header on."
        )
    if live_values.pages >= MAX_PAGES:
        raise web.HTTPServiceUnavailable(text=f"{MAX_PAGES} pages are open. Subscribe over MQTT.")

    def drop() -> None:
        # A polite close would queue up behind what the page has not read.
        if request.transport:
            request.transport.abort()

    # Compression would be done once for each page, on the loop that ticks.
    socket = web.WebSocketResponse(heartbeat=HEARTBEAT_S, compress=False, max_msg_size=1024)
    with live_values.follow(drop) as queue:
        ticks = list(live_values.latest)
        await socket.prepare(request)
        sender = asyncio.create_task(_send(socket, view, ticks, queue))
        sender.add_done_callback(lambda _: drop())
        try:
            async for _ in socket:  # Pages say nothing, but reading is how a close is noticed.
                pass
        finally:
            sender.cancel()
            with contextlib.suppress(asyncio.CancelledError, ConnectionError):
                await sender
    return socket


async def _send(
    socket: web.WebSocketResponse, view: View, ticks: list[Tick], queue: asyncio.Queue[bytes]
) -> None:
    async def send(message: object) -> None:
        await socket.send_frame(msgspec.json.encode(message), WSMsgType.TEXT)

    closes = await _latest_closes(view)
    snapshot = {
        "type": "snapshot",
        "definitions": view.definitions(),
        "ticks": ticks,
        "closes": closes,
        **_condition(view),
    }
    await send(snapshot)
    while True:
        due = asyncio.get_running_loop().time() + HEALTH_INTERVAL_S
        while message := await _next(queue, due):
            await socket.send_frame(message, WSMsgType.TEXT)
        # A page that reconnects at once can be here before the ledger has been read.
        if not closes and (closes := await _latest_closes(view)):
            await send({"type": "closes", "values": closes})
        await send({"type": "health", **_condition(view)})


async def _latest_closes(view: View) -> list[Close]:
    try:
        return await view.latest_closes()
    except LedgerError:
        return []  # The ticks go on, and the health says what is wrong.


def _condition(view: View) -> dict[str, object]:
    return {"health": view.health(), "rejected": view.rejections.counts.total()}


async def _next(queue: asyncio.Queue[bytes], deadline: float) -> bytes | None:
    try:
        async with asyncio.timeout_at(deadline):
            return await queue.get()
    except TimeoutError:
        return None
