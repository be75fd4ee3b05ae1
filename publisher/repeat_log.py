"""A log for faults that are met again and again until someone mends them."""

import logging
import time


class RepeatLog:
    """Logs each distinct message at most once in `repeat_after_s`."""

    def __init__(self, log: logging.Logger, repeat_after_s: float) -> None:
        self._log, self._repeat_after_s = log, repeat_after_s
        self._logged_s: dict[str, float] = {}

    def warning(self, message: str) -> None:
        self._say(logging.WARNING, message)

    def error(self, message: str) -> None:
        self._say(logging.ERROR, message)

    def _say(self, level: int, message: str) -> None:
        now_s = time.monotonic()
        self._logged_s = {
            text: at for text, at in self._logged_s.items() if now_s - at < self._repeat_after_s
        }
        if message not in self._logged_s:
            self._logged_s[message] = now_s
            self._log.log(level, "%s", message)
