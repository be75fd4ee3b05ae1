"""Work that is repeated on a timer and on request."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress


class RepeatedJob:
    """Requests outlive `repeat`, so one made during an outage is met on the next connection."""

    def __init__(self, every_s: float | None = None) -> None:
        self._every_s = every_s
        self._asked = asyncio.Event()
        self._waiting: set[asyncio.Event] = set()

    def ask(self) -> None:
        self._asked.set()

    async def complete(self) -> None:
        """Asks, and waits for a round that starts after now to succeed."""
        done = asyncio.Event()
        self._waiting.add(done)
        self.ask()
        try:
            await done.wait()
        finally:
            self._waiting.remove(done)

    async def repeat(self, work: Callable[[], Awaitable[bool]]) -> None:
        """Does `work`, which says whether it succeeded, at once and then until cancelled."""
        while True:
            self._asked.clear()
            waiting = list(self._waiting)
            if await work():
                for done in waiting:
                    done.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._every_s):
                    await self._asked.wait()
