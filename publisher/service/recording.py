"""Recorded quotes, cut back into the batches in which a live service would have received them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from feeds.quote import Quotes
from publisher.sources.formats.quotes import Recording


class Arrival(NamedTuple):
    feed: str
    quotes: Quotes
    received_s: float


class Arrivals:
    """All feeds' quotes in order of receipt. Those received together keep their files' order.

    Quotes that a capture stamped with one time of receipt came as one batch. A quote with no such
    stamp is taken to arrive at its own time, so it can share a batch with its feed's next quotes.
    """

    def __init__(self, recordings: Sequence[Recording]) -> None:
        files = [number for number, each in enumerate(recordings) for _ in each.batches]
        parts = [part for each in recordings for part in each.batches]
        sizes = [len(part.quotes) for part in parts]
        self._streams = list(dict.fromkeys((part.feed, part.quotes.unit) for part in parts))
        numbers = [self._streams.index((part.feed, part.quotes.unit)) for part in parts]

        received_s = np.concatenate([part.received_s for part in parts])
        lines = np.concatenate([part.lines for part in parts])
        order = np.lexsort((lines, np.repeat(files, sizes), received_s))
        self.received_s = received_s = received_s[order]
        self._stream = stream = np.repeat(numbers, sizes)[order]
        time_s, bid, ask = (
            np.concatenate([getattr(part.quotes, column) for part in parts])
            for column in ("time_s", "bid", "ask")
        )
        cusips = [cusip for part in parts for cusip in part.quotes.cusip]
        self._quotes = Quotes(cusips, time_s, bid, ask).take(order)

        is_stamped = np.concatenate([part.is_stamped for part in parts])[order]
        came_apart = (np.diff(received_s) > 0) & (is_stamped[1:] | is_stamped[:-1])
        self._batch_ends = np.flatnonzero(came_apart | (np.diff(stream) != 0)) + 1
        self._next = 0

    def skip_to(self, time_s: float) -> None:
        self._next = int(self.received_s.searchsorted(time_s))

    def until(self, time_s: float) -> Iterator[Arrival]:
        """The batches not yet given that were received by `time_s`."""
        quotes, ends = self._quotes, self._batch_ends
        stop = int(self.received_s.searchsorted(time_s, "right"))
        inside = ends[ends.searchsorted(self._next, "right") : ends.searchsorted(stop)]
        for end in (*inside.tolist(), stop) if self._next < stop else ():
            part, self._next = slice(self._next, end), end
            feed, unit = self._streams[self._stream.item(part.start)]
            columns = quotes.cusip[part], quotes.time_s[part], quotes.bid[part], quotes.ask[part]
            yield Arrival(feed, Quotes(*columns, unit), self.received_s.item(end - 1))
