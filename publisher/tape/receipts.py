"""Matches what a publisher reads back from its broker with what it sent."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from publisher.tape.topics import Envelope

# Counted in slices, so that a pause of this process is not taken for the broker's silence.
SLICE_S = 0.1
SLICES = 30


class Receipt:
    """Messages that are expected back."""

    def __init__(self, envelopes: Sequence[Envelope]) -> None:
        self._awaited = {(envelope.topic, envelope.payload) for envelope in envelopes}
        self._topics = {envelope.topic for envelope in envelopes}
        self._complete = asyncio.Event()
        if not envelopes:
            self._complete.set()

    def arrived(self, topic: str, payload: bytes) -> None:
        if topic in self._topics:  # Saves hashing every consolidated tick.
            self._awaited.discard((topic, payload))
            if not self._awaited:
                self._complete.set()

    async def missing(self) -> list[str]:
        """Waits for the messages, and returns the topics of those that do not come."""
        for _ in range(SLICES):
            with suppress(TimeoutError):
                async with asyncio.timeout(SLICE_S):
                    await self._complete.wait()
                    break
        return sorted(topic for topic, _ in self._awaited)


class Receipts:
    """The receipts that are open."""

    def __init__(self) -> None:
        self._open: list[Receipt] = []

    @contextmanager
    def expect(self, envelopes: Sequence[Envelope]) -> Iterator[Receipt]:
        receipt = Receipt(envelopes)
        self._open.append(receipt)
        try:
            yield receipt
        finally:
            self._open.remove(receipt)

    def arrived(self, topic: str, payload: bytes) -> None:
        for receipt in self._open:
            receipt.arrived(topic, payload)
