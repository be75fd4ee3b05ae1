"""Reads a tape."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator, Sequence

import msgspec

from publisher.messages import (
    Close,
    Constituents,
    Definition,
    Inav,
    Message,
    Nav,
    Proforma,
    Restatement,
    Status,
    Tick,
)
from publisher.tape.brokers import attempts, resolve
from publisher.tape.connection import BrokerError, connect
from publisher.tape.embedded import public_url
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import Closes, Ticks

log = logging.getLogger(__name__)

BACKLOG = 50_000

_OfIndex = Tick | Inav | Close | Nav | Definition | Constituents | Proforma
_decoder = msgspec.json.Decoder(_OfIndex | Ticks | Closes | Restatement | Status)


async def follow(settings: TapeSettings, topics: Sequence[str]) -> AsyncIterator[Message | None]:
    """Messages on `topics`, which are filters below the prefix, such as `tick/+`.

    Yields None once each time the broker cannot be reached, and keeps trying. A consolidated
    message gives its values one by one. A reader that falls far behind loses the oldest.
    """
    if settings.broker is None:
        settings = msgspec.structs.replace(settings, broker=public_url(settings))
    inbox: deque[bytes] = deque(maxlen=BACKLOG)
    news = asyncio.Event()

    def receive(_: str, payload: bytes) -> None:
        inbox.append(payload)
        news.set()

    is_reported = False
    async for broker in attempts(resolve(settings)):
        try:
            async with connect(broker, settings.prefix, topics, receive) as link:
                is_reported = False
                link.ended.add_done_callback(lambda _: news.set())
                while not link.ended.done():
                    await news.wait()
                    news.clear()
                    while inbox:
                        for message in _decode(inbox.popleft()):
                            yield message
                await link.watch()
        except BrokerError as error:
            if not is_reported:
                is_reported = True
                log.warning("cannot read %s: %s", broker.name, error)
                yield None


def _decode(payload: bytes) -> Sequence[Message]:
    try:
        message = _decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return ()
    return message.values if isinstance(message, Ticks | Closes) else (message,)
