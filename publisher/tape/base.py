"""What the service asks of a tape, and what a tape says about itself."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from publisher.repeat_log import RepeatLog
from publisher.tape.topics import Envelope

log = logging.getLogger(__name__)

REPEAT_LOG_S = 60


@dataclass(kw_only=True)
class TapeHealth:
    """`broker` holds no secrets. The counters only rise; `last_tick_sent_s` is wall-clock time."""

    broker: str
    connected: bool = False
    reconnects: int = 0
    published: int = 0
    superseded: int = 0
    refused: int = 0
    last_tick_sent_s: float = 0.0
    set_aside: dict[str, int] = field(default_factory=dict)
    """The sizes of the messages that are too large for the broker, by topic."""
    _faults: dict[str, str] = field(default_factory=dict, repr=False)
    _repeat_log: RepeatLog = field(default_factory=lambda: RepeatLog(log, REPEAT_LOG_S), repr=False)

    @property
    def error(self) -> str | None:
        """Whatever is wrong now."""
        return "; ".join(self._faults.values()) or None

    def fail(self, part: str, error: str) -> None:
        """Records a fault, and logs it unless the same one was logged in the last minute."""
        self._repeat_log.error(error)
        self._faults[part] = error

    def recover(self, part: str) -> None:
        self._faults.pop(part, None)

    def note_set_aside(self, sizes: dict[str, int]) -> None:
        news, self.set_aside = sizes.keys() - self.set_aside.keys(), dict(sizes)
        for topic in sorted(news):
            log.error("%s", self._too_large(f"{topic} ({sizes[topic]:,} bytes)"))
        self.recover("size")
        if sizes:
            topic = max(sizes, key=sizes.__getitem__)
            others = f" and {len(sizes) - 1} more" if len(sizes) > 1 else ""
            self._faults["size"] = self._too_large(f"{topic} ({sizes[topic]:,} bytes){others}")

    def _too_large(self, what: str) -> str:
        return (
            f"set aside {what} as too large for {self.broker}: raise its limit (Mosquitto's "
            "`max_packet_size`), or read that from the HTTP API"
        )


class Tape(Protocol):
    """Nothing is certain to be sent unless `run` is running."""

    health: TapeHealth

    async def run(self) -> None:
        """Publishes until cancelled, and may then be run again."""

    def offer(self, envelopes: Sequence[Envelope]) -> None:
        """Sends live ticks without waiting. They supersede any still unsent on their topics."""

    async def put(self, envelopes: Sequence[Envelope]) -> None:
        """Sends replayed ticks, dropping none: waits for room, or raises BondtapeError."""

    def retain(self, envelopes: Sequence[Envelope]) -> None:
        """Keeps the latest state on each topic. A close must be in the outbox, or have been."""

    def wake(self) -> None:
        """Says that the outbox has news."""

    async def flush(self, timeout_s: float) -> None:
        """Returns once everything is sent and the outbox is empty, or raises BondtapeError."""
