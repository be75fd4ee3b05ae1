"""What one download of a data set is to cover, and whom it tells how it goes."""

import asyncio
import datetime as dt
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from publisher.sources.download.client import REQUESTS_PER_HOST, Client
from publisher.sources.download.faulty_rows import Reading
from publisher.sources.files import Source

P = ParamSpec("P")
Step = TypeVar("Step")
T = TypeVar("T")

Progress = Callable[[str, int, int | None], None]
"""Told a data set's label, the steps done, and the steps in all once that is known."""


@dataclass(frozen=True, kw_only=True)
class Span:
    """What is wanted of one data set: everything from `first` on."""

    client: Client
    label: str
    first: dt.date
    today: dt.date
    history_from: dt.date
    """Where the data set would begin if the ledger had none of it."""
    last: dt.date | None = None
    """Given for a gap in the ledger, whose later data is stored already."""
    resumes: bool
    """Whether the ledger has all that comes before `first`."""
    progress: Progress
    warn: Callable[[str], None]
    reading: asyncio.Lock
    """Shared by all spans: several threads that parse at once would delay a service's ticks."""

    def years(self, earliest: int) -> range:
        return range(max(self.first.year, earliest), (self.last or self.today).year + 1)

    async def in_order(
        self, steps: Sequence[Step], download: Callable[[Step], Coroutine[Any, Any, T]]
    ) -> AsyncIterator[T]:
        """`download(step)` for each step, with a few under way at once. A failure ends them all."""
        waiting = deque(steps)
        running: deque[asyncio.Task[T]] = deque()
        try:
            for done in range(1, len(steps) + 1):
                while waiting and len(running) < REQUESTS_PER_HOST:
                    running.append(asyncio.create_task(download(waiting.popleft())))
                yield await running.popleft()
                self.progress(self.label, done, len(steps))
        finally:
            await cancelled(running)

    async def by_year(
        self, earliest: int, download: Callable[[int], Coroutine[Any, Any, list[Source]]]
    ) -> AsyncIterator[Source]:
        """The sources of each year that is wanted, oldest first."""
        async for sources in self.in_order(self.years(earliest), download):
            for source in sources:
                yield source

    async def read(
        self, reader: Callable[P, Reading], *args: P.args, **kwargs: P.kwargs
    ) -> list[Source]:
        """The source that `reader` makes, if any. If none, its notes become warnings."""
        async with self.reading:
            reading = await asyncio.to_thread(reader, *args, **kwargs)
        if reading.source:
            return [reading.source]
        for _, note in reading.left_out:
            self.warn(f"{self.label}: {note}.")
        return []


async def cancelled(tasks: Sequence[asyncio.Task[Any]]) -> None:
    """Ends the tasks, whose results and failures are no longer wanted."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
