"""Runs the embedded broker in a child process, where its subscribers cannot delay a tick."""

import asyncio
import errno
import logging
import secrets
import socket
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

import msgspec

from publisher.errors import BondtapeError
from publisher.tape.settings import TapeSettings, split_listen, without_login

log = logging.getLogger(__name__)

RESTART_PAUSE_S = 0.2
FAILED_RESTART_PAUSE_S = 5
STOP_S = 10


@asynccontextmanager
async def embedded_broker(
    settings: TapeSettings, allow_origins: Sequence[str] = ()
) -> AsyncIterator[TapeSettings]:
    """Yields a copy of `settings` that points at the broker, with the login that may publish."""
    password = secrets.token_hex(16)
    # Held here, so that the port stays ours while the child is restarted.
    with _listen(settings.embedded_listen) as listener:
        child = await _start(listener, password, allow_origins)

        async def keep_running() -> None:
            nonlocal child
            while True:
                log.warning("the embedded broker ended with %s; restarting it", await child.wait())
                await asyncio.sleep(RESTART_PAUSE_S)
                try:
                    child = await _start(listener, password, allow_origins)
                except BondtapeError as error:
                    log.error("%s", error)
                    await asyncio.sleep(FAILED_RESTART_PAUSE_S)

        keeper = asyncio.create_task(keep_running())
        try:
            address = _address(*listener.getsockname()[:2])
            yield msgspec.structs.replace(settings, broker=f"mqtt://bondtape:{password}@{address}")
        finally:
            keeper.cancel()
            await _stop(child)


def public_url(settings: TapeSettings) -> str:
    """Where to subscribe, with no login: the first broker, or else the embedded one."""
    if settings.urls:
        return without_login(settings.urls[0])
    return f"mqtt://{_address(*split_listen(settings.embedded_listen))}"


def _address(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _listen(address: str) -> socket.socket:
    host, port = split_listen(address)
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise BondtapeError(
                f"the embedded broker cannot listen on {address}: the port is in use. Stop what "
                "is using it, or set `embedded_listen` under [tape] to another port (0 picks a "
                f"free one). If it is a broker, publish to it as mqtt://{_address(host, port)}."
            ) from None
        raise BondtapeError(
            f"the embedded broker cannot listen on {address}: {error.strerror}. "
            "Set `embedded_listen` under [tape] to an address of this machine."
        ) from None


async def _start(listener: socket.socket, password: str, allow_origins: Sequence[str]) -> Process:
    """The child reads its password from a pipe, and ends when that pipe closes, however we die."""
    try:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "publisher.tape.embedded_child", str(listener.fileno())),
            *allow_origins,
            stdin=PIPE,
            stdout=PIPE,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # Ctrl-C is for the service, which still has to sign off.
        )
    except OSError as error:
        raise BondtapeError(f"cannot start the embedded broker: {error}") from None
    assert child.stdin
    assert child.stdout
    try:
        child.stdin.write(f"{password}\n".encode())
        if not await child.stdout.readline():
            raise BondtapeError("the embedded broker did not start: set `broker` under [tape]")
    except BaseException:
        await _stop(child)
        raise
    return child


async def _stop(child: Process) -> None:
    assert child.stdin
    child.stdin.close()
    try:
        await asyncio.wait_for(child.wait(), STOP_S)
    except TimeoutError:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
