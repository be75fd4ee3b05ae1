"""The market's time: the real one, or a rehearsal's."""

import asyncio
import math
import time

_LONGEST_SLEEP_S = 0.25  # a sleeper must notice that the clock has jumped


class Clock:
    """The system clock, in epoch seconds."""

    speed = 1.0

    def now_s(self) -> float:
        return time.time()

    def start(self) -> None:
        """Called once the service is ready for its first tick."""

    async def sleep_until(self, time_s: float, *, unless_before_s: float = -math.inf) -> None:
        """Always yields to the event loop. A timer may fire early, but this returns early only
        if the clock is set back to before `unless_before_s`.
        """
        await asyncio.sleep(0)
        while unless_before_s <= (now_s := self.now_s()) < time_s:  # noqa: ASYNC110
            await asyncio.sleep(min((time_s - now_s) / self.speed, _LONGEST_SLEEP_S))


class SteppedClock(Clock):
    """Shows whatever time it was last set to. A replay sets it to each time of its recording."""

    def __init__(self, time_s: float) -> None:
        self._time_s = time_s

    def now_s(self) -> float:
        return self._time_s

    def set(self, time_s: float) -> None:
        self._time_s = time_s


class RehearsalClock(Clock):
    """Stands at `time_s` until it is started, then runs `speed` times as fast as real time."""

    def __init__(self, time_s: float, speed: float = 1.0) -> None:
        self.speed = speed
        self._time_s = time_s
        self._started_s: float | None = None

    def now_s(self) -> float:
        if self._started_s is None:
            return self._time_s
        return self._time_s + (time.monotonic() - self._started_s) * self.speed

    def start(self) -> None:
        self._started_s = time.monotonic()

    def jump_to(self, time_s: float) -> None:
        self._time_s += time_s - self.now_s()
