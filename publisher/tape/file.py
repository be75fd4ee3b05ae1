"""The tape as JSON lines: `{"topic": ..., "payload": {...}}`."""

import asyncio
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import msgspec

from publisher.errors import BondtapeError
from publisher.messages import Status
from publisher.tape.base import TapeHealth
from publisher.tape.delivery import POLL_S, Delivery
from publisher.tape.outbox import Outbox
from publisher.tape.repeated_job import RepeatedJob
from publisher.tape.topics import Envelope, status_envelope


class FileTape:
    """See `Tape`. The first message replaces the file; `-` is standard output.

    It drops nothing, so `offer` waits for the disk as `put` does. There is no heartbeat: a status
    opens and ends each run. After a failed write, `run`, `put` and `flush` raise BondtapeError.
    """

    def __init__(
        self, path: str | Path, prefix: str, *, outbox: Outbox, status: Callable[[], Status]
    ) -> None:
        self._path = str(path)
        self._status = status
        self._line_start = cache(partial(_line_start, prefix))
        self.health = TapeHealth(broker="standard output" if self._path == "-" else self._path)
        self._file: BinaryIO | None = None
        self._is_new = True
        self._failure: BondtapeError | None = None
        self._state: dict[str, Envelope] = {}
        self._delivery = Delivery(outbox, self.health)
        self._close_job = RepeatedJob(POLL_S)

    async def run(self) -> None:
        try:
            self._write([status_envelope(self._status())])
            self.health.connected = True
            await self._close_job.repeat(self._drain)
        finally:
            self.health.connected = False
            with suppress(BondtapeError):
                self._write([status_envelope(self._status(), offline=True)])
            if self._file and self._path != "-":
                with suppress(OSError):
                    self._file.close()
                self._file = None

    def offer(self, envelopes: Sequence[Envelope]) -> None:
        with suppress(BondtapeError):  # `run` raises it.
            self._write(envelopes)
            self.health.last_tick_sent_s = time.time()

    async def put(self, envelopes: Sequence[Envelope]) -> None:
        await asyncio.sleep(0)  # Lets closes that were just added take their place in the file.
        self._write(envelopes)
        self.health.last_tick_sent_s = time.time()

    def retain(self, envelopes: Sequence[Envelope]) -> None:
        changed = [e for e in self._delivery.retain(envelopes) if self._state.get(e.topic) != e]
        self._state |= {envelope.topic: envelope for envelope in changed}
        with suppress(BondtapeError):  # `run` raises it.
            self._write(changed)
        self.wake()

    def wake(self) -> None:
        self._close_job.ask()

    async def flush(self, timeout_s: float) -> None:
        self._write([])
        try:
            async with asyncio.timeout(timeout_s):
                await self._close_job.complete()
        except TimeoutError:
            cause = self.health.error or "the outbox is not yet empty"
            late = BondtapeError(f"closes are unwritten after {timeout_s:g} s: {cause}")
            raise self._failure or late from None

    async def _drain(self) -> bool:
        self._write([])
        return await self._delivery.drain(self._deliver)

    async def _deliver(self, envelopes: Sequence[Envelope]) -> bool:
        self._write(envelopes)
        return True

    def _write(self, envelopes: Sequence[Envelope]) -> None:
        if self._failure:
            raise self._failure
        parts: list[bytes] = []
        for topic, payload, _, _ in envelopes:
            parts += (self._line_start(topic), payload or b"null", b"}\n")
        try:
            self._file = self._file or self._open()
            self._file.write(b"".join(parts))
            self._file.flush()
        except OSError as error:
            self._failure = BondtapeError(
                f"cannot write the tape to {self.health.broker}: {error.strerror}. "
                "Give --tape a file in a folder that exists, is writable and has room."
            )
            raise self._failure from None
        self.health.published += len(envelopes)

    def _open(self) -> BinaryIO:
        if self._path == "-":
            return sys.stdout.buffer
        is_new, self._is_new = self._is_new, False
        return Path(self._path).open("wb" if is_new else "ab")


def _line_start(prefix: str, topic: str) -> bytes:
    return b'{"topic":%b,"payload":' % msgspec.json.encode(f"{prefix}/{topic}")
