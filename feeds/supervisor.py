"""Keeping a feed alive: time-outs, the silence watchdog and reconnection, for every adapter."""

import asyncio
import os
import random
import socket
import ssl
import time

from feeds.errors import FeedError
from feeds.link import Context, FeedState, Link
from feeds.settings import FeedSettings
from feeds.tasks import together

__all__ = ["Context", "FeedState", "supervise"]

_FIRST_RETRY_S = 0.1
_SHUT_RETRY_MAX_S = 60.0
_STEADY_S = 1.0  # a source that quotes and at once hangs up must not be redialled at full speed
_STEP_S = 0.25


async def supervise(settings: FeedSettings, context: Context, state: FeedState) -> None:
    """Run a feed until cancelled, whatever its source or its adapter does."""
    link = Link(settings, context, state)
    backoff_s = _FIRST_RETRY_S
    while True:
        started_s, delivered = time.monotonic(), link.delivered
        state.error = link.printable(await _one_connection(settings, link))
        if link.delivered > delivered and time.monotonic() - started_s >= _STEADY_S:
            backoff_s = _FIRST_RETRY_S
        market_open = context.market_open()
        if market_open or not state.reconnects:
            link.warn("connection", f"{state.error}; connecting again")
        cap_s = settings.retry_max_s if market_open else _SHUT_RETRY_MAX_S
        backoff_s = min(backoff_s, cap_s)
        asked_s, link.retry_after_s = link.retry_after_s, 0.0
        await asyncio.sleep(asked_s)
        await link.wait(backoff_s * random.uniform(0.5, 1.0) - asked_s)
        backoff_s *= 2
        state.reconnects += 1


async def _one_connection(settings: FeedSettings, link: Link) -> str:
    """Run the adapter once, and say why it ended."""
    try:
        try:
            await together(settings.run(link), _watch(settings, link))
        finally:
            link.state.connected = False
            link.flush()
    except Exception as error:
        return _describe(error)
    return "the source closed the connection"


async def _watch(settings: FeedSettings, link: Link) -> None:
    """Raise if no connection is made, or no quote comes while the market is open.

    Heartbeats and garbage do not count: a connection that carries only those is no use. Time is
    counted in steps slept, so that a stall of this process is not blamed on the source.
    """
    state = link.state
    step_s = min(_STEP_S, settings.silence_s / 4, settings.connect_timeout_s / 4)
    waited_s = 0.0
    while not state.connected:
        if waited_s >= settings.connect_timeout_s:
            raise FeedError(f"not connected after {settings.connect_timeout_s:g} s")
        await asyncio.sleep(step_s)
        waited_s += step_s
    silent_s = 0.0
    while silent_s < settings.silence_s:
        delivered = link.delivered
        await asyncio.sleep(step_s)
        if link.delivered > delivered:
            link.recovered("connection", "quotes are arriving again")
        quiet = link.delivered == delivered and link.context.market_open()
        silent_s = silent_s + step_s if quiet else 0.0
    raise FeedError(f"no quote for {settings.silence_s:g} s")


def _describe(error: BaseException) -> str:
    """An error in an operator's words, from the network fault beneath it if there is one."""
    if isinstance(error, FeedError):
        return str(error)
    cause: BaseException | None = error
    while cause is not None:
        # aiohttp's wrapper is of this type too, but leaves the details to the error beneath it.
        if isinstance(cause, ssl.SSLCertVerificationError) and hasattr(cause, "verify_message"):
            return (
                f"the server's certificate was refused ({cause.verify_message}); check the host"
                " in url, and set ca_file if a private authority signed it"
            )
        if isinstance(cause, socket.gaierror):
            return f"cannot find the host in url: {cause.strerror}"
        if isinstance(cause, ConnectionError) and cause.errno:
            return os.strerror(cause.errno).lower()
        cause = cause.__cause__ or cause.__context__
    return f"{type(error).__name__}: {error}".removesuffix(": ")
