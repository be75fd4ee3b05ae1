"""The configured brokers, with their secrets read, and the order in which to try them."""

import asyncio
import os
import random
import ssl
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from feeds.errors import FeedError
from feeds.tls import client_context
from publisher.errors import InputError
from publisher.tape.settings import TapeSettings, split_broker_url, without_login

FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 3.0


@dataclass(frozen=True, kw_only=True)
class Broker:
    """`name` is the URL without its login."""

    name: str
    host: str
    port: int
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def resolve(settings: TapeSettings) -> list[Broker]:
    """Reads passwords and certificates now, so that a missing one stops the start."""
    if not settings.urls:
        raise InputError("no broker is set: give `broker` under [tape], as mqtt://HOST:PORT")
    return [_resolve(url, settings) for url in settings.urls]


async def attempts(brokers: Sequence[Broker]) -> AsyncIterator[Broker]:
    """Each broker in turn for ever, with a pause after each round that grows while none lasts."""
    ceiling_s = FIRST_PAUSE_S
    while True:
        for broker in brokers:
            began_s = time.monotonic()
            yield broker
            if time.monotonic() - began_s > LONGEST_PAUSE_S:
                ceiling_s = FIRST_PAUSE_S
        await asyncio.sleep(random.uniform(ceiling_s / 2, ceiling_s))
        ceiling_s = min(2 * ceiling_s, LONGEST_PAUSE_S)


def _resolve(url: str, settings: TapeSettings) -> Broker:
    parts = split_broker_url(url)
    secure = parts.scheme == "mqtts"
    username = unquote(parts.username) if parts.username else settings.username
    password = None
    if username:
        password = unquote(parts.password) if parts.password else _password(settings)
    return Broker(
        name=without_login(url),
        host=parts.hostname or "",
        port=parts.port or (8883 if secure else 1883),
        username=username,
        password=password,
        tls=_tls(settings) if secure else None,
    )


def _password(settings: TapeSettings) -> str | None:
    if settings.password_file is None:
        return os.environ.get(settings.password_env) or None
    try:
        return Path(settings.password_file).read_text("utf-8").rstrip("\r\n")
    except (OSError, UnicodeDecodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(
            f"cannot read [tape] `password_file` {settings.password_file}: {reason}"
        ) from None


def _tls(settings: TapeSettings) -> ssl.SSLContext:
    try:
        return client_context(settings.ca_file, settings.cert_file, settings.key_file)
    except FeedError as error:
        raise InputError(f"tape.{error}") from None
