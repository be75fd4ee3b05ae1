"""The HTTP server: the live page, the API, the metrics and the probes."""

import asyncio
import contextlib
import datetime as dt
import errno
import functools
import logging
from collections.abc import AsyncIterator, Collection
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from publisher.closing.end_of_day import MANIFEST, TABLES
from publisher.errors import BondtapeError, InputError, LedgerError
from publisher.origins import is_allowed
from publisher.web import openapi
from publisher.web.api import ENDPOINTS, PREFIX, Call, Endpoint
from publisher.web.health import Health
from publisher.web.live_values import LiveValues
from publisher.web.metrics import CONTENT_TYPE, Metrics
from publisher.web.replies import Problem, csv_reply, json_reply, parse_query
from publisher.web.stream import stream
from publisher.web.view import View

log = logging.getLogger(__name__)

_STATIC = Path(__file__).with_name("static")
_CONTENT_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
    "Server": "bondtape",
}
_SHUTDOWN_S = 0.25
_API_CALLS_AT_ONCE = 2


@contextlib.asynccontextmanager
async def serve(
    listen: str,
    view: View,
    live_values: LiveValues,
    metrics: Metrics,
    allow_origins: Collection[str] = (),
) -> AsyncIterator[str]:
    """Serve on `listen` (HOST:PORT; port 0 takes a free one) and yield the base URL."""
    host, port = _address(listen)
    log.addFilter(_is_our_fault)
    live_values.keep_only(view.health().status.mode)
    runner = web.AppRunner(
        _application(view, live_values, metrics, allow_origins),
        logger=log,
        access_log=None,
        shutdown_timeout=_SHUTDOWN_S,
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise _cannot_listen(listen, error) from None
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield f"http://{f'[{shown}]' if ':' in shown else shown}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """What is not HTTP gets its 400, but no traceback: any client could flood the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def _address(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    host = host.strip("[]")
    if not (host and "/" not in host and port.isdecimal() and int(port) < 1 << 16):
        raise InputError(f"`[http] listen` is {listen!r}. Give HOST:PORT, as in 127.0.0.1:8080.")
    return host, int(port)


def _cannot_listen(listen: str, error: OSError) -> BondtapeError:
    if error.errno == errno.EADDRINUSE:
        return BondtapeError(
            f"{listen} is already in use, perhaps by another bondtape. "
            "Stop that program, or change `[http] listen` in the settings."
        )
    return BondtapeError(
        f"Cannot listen on {listen}: {error.strerror or error}. "
        "Change `[http] listen` in the settings."
    )


def _application(
    view: View, live_values: LiveValues, metrics: Metrics, allow_origins: Collection[str]
) -> web.Application:
    async def healthz(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(request: web.Request) -> web.Response:
        causes = _unready(view.health())
        return json_reply({"ready": not causes, "causes": causes}, 503 if causes else 200)

    async def scrape(request: web.Request) -> web.Response:
        return web.Response(body=await metrics.render(), headers={"Content-Type": CONTENT_TYPE})

    async def describe(request: web.Request) -> web.Response:
        return json_reply(document())

    async def follow(request: web.Request) -> web.WebSocketResponse:
        return await stream(request, view, live_values, allow_origins)

    async def answer(endpoint: Endpoint, request: web.Request) -> web.Response:
        query = parse_query(request, endpoint.query)
        call = Call(view, live_values, request.match_info.get("symbol", ""))
        # Readers queue here, not in front of the ledger, where a close may need to get by.
        async with turns:
            result = await endpoint.answer(call, query)
        if query.format == "csv" or (query.format is None and _prefers_csv(request)):
            return csv_reply(result, endpoint.result)
        return json_reply(result)

    async def end_of_day_file(request: web.Request) -> web.Response:
        date, name = request.match_info["date"], request.match_info["name"]
        if name not in (MANIFEST, *TABLES):
            raise web.HTTPNotFound(text=f"The files are {', '.join(TABLES)} and {MANIFEST}.")
        try:
            day = dt.date.fromisoformat(date)
        except ValueError:
            raise web.HTTPBadRequest(text=f"{date!r} is not a date such as 2024-05-31.") from None
        async with turns:
            files = await view.end_of_day_files(day)
        content_type = "application/json" if name == MANIFEST else "text/csv"
        return web.Response(body=files[name], content_type=content_type, charset="utf-8")

    document = functools.cache(openapi.document)
    turns = asyncio.Semaphore(_API_CALLS_AT_ONCE)
    routes: dict[str, Handler] = {
        "/healthz": healthz,
        "/readyz": readyz,
        "/metrics": scrape,
        "/stream": follow,
        f"{PREFIX}/openapi.json": describe,
        PREFIX + "/eod/{date}/{name}": end_of_day_file,
        **{PREFIX + endpoint.path: functools.partial(answer, endpoint) for endpoint in ENDPOINTS},
        **{route: functools.partial(_file, path) for route, path in _page_files().items()},
    }
    app = web.Application(middlewares=[_explain])
    app.add_routes(web.get(route, handler) for route, handler in routes.items())
    app.on_response_prepare.append(functools.partial(_add_headers, allow_origins))
    return app


def _unready(health: Health) -> list[str]:
    causes = []
    if not health.ledger_ok:
        causes.append("The ledger cannot be read or written.")
    if health.leader and not health.broker_connected:
        causes.append(f"Not connected to the broker {health.broker}. {health.broker_error}".strip())
    return causes


def _prefers_csv(request: web.Request) -> bool:
    return request.headers.get("Accept", "").lower().startswith("text/csv")


def _page_files() -> dict[str, Path]:
    files = {f"/static/{p.name}": p for p in _STATIC.iterdir() if p.suffix in _CONTENT_TYPES}
    files["/"] = files.pop("/static/index.html")
    return files


async def _file(path: Path, request: web.Request) -> web.FileResponse:
    content_type = f"{_CONTENT_TYPES[path.suffix]}; charset=utf-8"
    return web.FileResponse(path, headers={"Content-Type": content_type})


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Give every refusal a JSON body that names its cause."""
    try:
        return await handler(request)
    except InputError as error:
        # The live page asks for this, because a browser logs every 404 as an error.
        is_expected = request.headers.get("Prefer") == "status=200"
        return json_reply(Problem(str(error)), 200 if is_expected else 404)
    except LedgerError as error:
        return json_reply(Problem(str(error)), 503)
    except web.HTTPMethodNotAllowed as error:
        reply = json_reply(Problem(f"{error.method} is not allowed: this is read-only."), 405)
        reply.headers["Allow"] = error.headers["Allow"]
        return reply
    except web.HTTPError as error:
        cause = error.text or error.reason
        if error is request.match_info.http_exception:
            cause = f"There is nothing at {request.path!r}. See {PREFIX}/openapi.json."
        return json_reply(Problem(cause), error.status)


async def _add_headers(
    allow_origins: Collection[str], request: web.Request, response: web.StreamResponse
) -> None:
    response.headers.update(_HEADERS)
    if allow_origins and request.path.startswith(PREFIX):
        response.headers.add("Vary", "Origin")
        if (origin := request.headers.get("Origin")) and is_allowed(origin, allow_origins):
            response.headers["Access-Control-Allow-Origin"] = origin
