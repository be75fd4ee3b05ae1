"""A tape's messages for a display."""

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing

import msgspec

from publisher.messages import Message
from publisher.tape.embedded import public_url
from publisher.tape.settings import TapeSettings
from publisher.tape.subscriber import Outage, Subscribed, receive

log = logging.getLogger(__name__)


async def follow(settings: TapeSettings, topics: Sequence[str]) -> AsyncIterator[Message | None]:
    """Yields None once each time the broker cannot be reached, and keeps trying."""
    if settings.broker is None:
        settings = msgspec.structs.replace(settings, broker=public_url(settings))
    is_reported = False
    async with aclosing(receive(settings, topics)) as events:
        async for event in events:
            if isinstance(event, Subscribed):
                is_reported = False
            elif not isinstance(event, Outage):
                yield event
            elif not is_reported:
                is_reported = True
                log.warning("cannot read %s: %s", event.broker, event.cause)
                yield None
