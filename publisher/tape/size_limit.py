"""The largest message that a broker takes, learned from the connections that it drops.

MQTT 3.1.1 has no way to ask, and a broker's only answer to a message that is too large is to
hang up. Sent again on each new connection, that message would keep every close from the tape.
"""

import math
from collections.abc import Sequence

from publisher.tape.topics import Envelope

DROPS_TO_BLAME = 3
LOWEST_LIMIT_BYTES = 2048
"""No broker's limit is this low, so a smaller message is never blamed."""
_MARGIN = 0.05
"""A composition's size wavers from close to close, and a few bytes less must not cost the link."""
_ALWAYS_SENT = ("close/", "nav/")


class SizeLimit:
    """Of one broker. `configured_bytes` is a limit that the user knows."""

    largest_sent_bytes: int
    """On this connection."""
    _taken_bytes: int
    _suspect_bytes: int

    def __init__(self, configured_bytes: int | None) -> None:
        self.set_aside: dict[str, int] = {}
        """The size of each topic's latest message, where that was not sent."""
        self._configured_bytes = configured_bytes or math.inf
        self._forget()

    @property
    def max_bytes(self) -> float:
        return min(self._configured_bytes, self._learned_bytes)

    def fits(self, envelope: Envelope) -> bool:
        return len(envelope.payload) <= self.max_bytes or envelope.topic.startswith(_ALWAYS_SENT)

    def admit(self, envelopes: Sequence[Envelope]) -> list[Envelope]:
        """What to send of `envelopes`. A topic that is set aside loses its older retained value."""
        admitted = []
        for envelope in envelopes:
            if self.fits(envelope):
                admitted.append(envelope)
                self.set_aside.pop(envelope.topic, None)
                self.largest_sent_bytes = max(len(envelope.payload), self.largest_sent_bytes)
            else:
                self.set_aside[envelope.topic] = len(envelope.payload)
                if envelope.retain:
                    admitted.append(envelope._replace(payload=b""))
        return admitted

    def taken(self, size_bytes: int) -> None:
        """The broker has acknowledged a message of this size, or one sent after it."""
        self._taken_bytes = max(size_bytes, self._taken_bytes)
        if size_bytes >= self._suspect_bytes:
            self._drops = 0

    def dropped(self) -> None:
        """The connection was lost."""
        if self.largest_sent_bytes <= self._taken_bytes:
            self._forget()  # The broker may have been restarted, and with another limit.
            return
        self._drops += 1
        self._suspect_bytes, self.largest_sent_bytes = self.largest_sent_bytes, 0
        if self._drops >= DROPS_TO_BLAME:
            halfway_bytes = (self._taken_bytes + self._suspect_bytes) // 2
            self._learned_bytes = max(halfway_bytes, self._suspect_bytes * (1 - _MARGIN))

    def _forget(self) -> None:
        self.largest_sent_bytes = 0
        self._taken_bytes = LOWEST_LIMIT_BYTES
        self._suspect_bytes = self._drops = 0
        self._learned_bytes = math.inf
