"""What the page and the API show of the tape: the day's ticks, and each message as it comes."""

import asyncio
import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import msgspec

from publisher.messages import Close, Mode, Tick
from publisher.web.recent_days import RecentDays

MAX_BACKLOG = 32
"""Messages that may wait for one page. All pages share the same bytes."""


class LiveValues:
    """Used from the event loop alone. No call waits for a page or raises for the disk."""

    def __init__(self, folder: Path | None) -> None:
        self._days = RecentDays(folder)
        self._pages: dict[asyncio.Queue[bytes], Callable[[], None]] = {}
        self.latest: Sequence[Tick] = self._days.latest.last()
        """The last interval's ticks. An index that has stopped ticking is not among them."""
        self.pages_dropped = 0

    def __contains__(self, symbol: str) -> bool:
        return symbol in self._days.latest

    @property
    def pages(self) -> int:
        return len(self._pages)

    def keep_only(self, mode: Mode) -> None:
        self._days.keep_only(mode)
        self.latest = [tick for tick in self.latest if tick.mode == mode]

    def add_ticks(self, ticks: Sequence[Tick]) -> None:
        """Take all the ticks of one interval."""
        self.latest = ticks
        if ticks:
            self._days.add(ticks)
        self._send("ticks", ticks)

    def add_closes(self, closes: Sequence[Close]) -> None:
        if closes:
            self._send("closes", closes)

    async def ticks(
        self, symbol: str, after_seq: int = 0, *, days: int = 1, every: int = 1
    ) -> list[Tick]:
        """One index's or fund's ticks in the latest `days` sessions, thinned to one in `every`."""
        return await self._days.ticks(symbol, after_seq, days, every)

    @contextlib.contextmanager
    def follow(self, drop: Callable[[], None]) -> Iterator[asyncio.Queue[bytes]]:
        """A queue of JSON messages from now on. If it overflows, it ends and `drop` is called."""
        queue: asyncio.Queue[bytes] = asyncio.Queue(MAX_BACKLOG)
        self._pages[queue] = drop
        try:
            yield queue
        finally:
            self._pages.pop(queue, None)

    def close(self) -> None:
        self._days.close()

    def _send(self, kind: str, values: Sequence[Tick | Close]) -> None:
        if not self._pages:
            return
        message = msgspec.json.encode({"type": kind, "values": list(values)})
        for queue in list(self._pages):
            if queue.full():
                self.pages_dropped += 1
                self._pages.pop(queue)()
            else:
                queue.put_nowait(message)
