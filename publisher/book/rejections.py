"""What became of each feed's quotes: counts by reason, and the latest rejections in full."""

import logging
import math
from collections import Counter, deque

import msgspec

log = logging.getLogger(__name__)

REASONS = (
    "malformed",
    "oversized",
    "unknown_cusip",
    "unpriceable",
    "non_finite",
    "future",
    "crossed",
    "implausible",
    "impossible_move",
    "too_wide",
    "out_of_order",
    "outlier",
    "frozen",
)
KEPT = 200
_LONGEST_DETAIL, _LONGEST_CUSIP = 200, 32
_LOG_EVERY_S = 10.0


class Rejection(msgspec.Struct, frozen=True, gc=False):
    """A quote or message that was refused. `time_s` is when it was received."""

    time_s: float
    feed: str
    reason: str
    cusip: str
    detail: str


class Rejections:
    """Outlives the daily books. Its counts only ever rise."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()
        """By feed and reason."""
        self.accepted: Counter[str] = Counter()
        self.standby: Counter[str] = Counter()
        """Quotes that were not needed, because a preferred feed had the security."""
        self._recent: deque[Rejection] = deque(maxlen=KEPT)
        self._logged_s = -math.inf

    def add(self, feed: str, reason: str, detail: str, received_s: float, cusip: str = "") -> None:
        """Count one rejection. `reason` is one of `REASONS`."""
        self.counts[feed, reason] += 1
        cusip, detail = _tidy(cusip, _LONGEST_CUSIP), _tidy(detail, _LONGEST_DETAIL)
        self._recent.appendleft(Rejection(received_s, feed, reason, cusip, detail))
        if abs(received_s - self._logged_s) >= _LOG_EVERY_S:
            self._logged_s = received_s
            log.warning(
                "feed %s: rejected %s as %s: %s (%d so far)",
                _tidy(feed, _LONGEST_DETAIL),
                cusip or "a message",
                reason,
                detail,
                self.counts[feed, reason],
            )

    def recent(self) -> list[Rejection]:
        """The latest, newest first."""
        return list(self._recent)


def _tidy(text: str, length: int) -> str:
    """Short, and free of anything that a terminal would obey or JSON could not hold."""
    if not text.isprintable():
        text = ascii(text[: length + 1])[1:-1]
    return text if len(text) <= length else text[: length - 3] + "..."
