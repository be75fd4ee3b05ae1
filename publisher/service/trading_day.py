"""The trading day on the event loop: quotes into the book, and a tick at each scheduled time.

Nothing here waits for the ledger. What must be stored is left for the worker.
"""

import asyncio
import datetime as dt
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from feeds.capture import Capture
from feeds.quote import Quotes
from publisher.bonds.calendar import epoch_s
from publisher.book.feed_checks import FeedReport
from publisher.book.rejections import Rejections
from publisher.closing.live import Opening
from publisher.documents import Document
from publisher.engine.schedule import Event, new_york_date, tick_times_s
from publisher.engine.session import Session, SessionState, ranges_of
from publisher.messages import Mode, Status, Tick
from publisher.service.clock import Clock
from publisher.service.plan import Plan

log = logging.getLogger(__name__)

RECOVERY_S = 60
"""A close missed by a restart is still struck if the outage lay within this much of it. A clock
set back by no more than this is waited for."""
SNAPSHOT_WAIT_S = 3.0
"""Real time that feeds get after a start or a stall, to catch up before a close is struck."""
_STALL_S = 1.0
_MAX_DEFERRED_QUOTES = 100_000


class UnstoredClose(msgspec.Struct, frozen=True):
    """The book's marks at a close time, until the ledger has them."""

    day: dt.date
    time: dt.time
    marks: Document


class Checkpoint(msgspec.Struct, frozen=True):
    mode: Mode
    done_s: float
    """The last scheduled time that was dealt with."""
    seq: int
    session: SessionState | None
    unstored: list[UnstoredClose]


class TradingDay:
    """The feeds' `Sink`. `publish` gets each interval's ticks, their scheduled time and when
    (by `time.perf_counter`) work on them began; `wake_worker` says there is work for the ledger.
    """

    session: Session | None
    opening: Opening | None
    done_s: float
    _events: deque[Event]
    _unpriced: set[str]
    _reached_s: float
    """The schedule has been dealt with, or passed over, up to this time."""

    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        publish: Callable[[Sequence[Tick], float, float], None],
        wake_worker: Callable[[], None],
    ) -> None:
        self.rejections = Rejections()
        self.unstored: list[UnstoredClose] = []
        self.superseded = 0
        self._plan, self._clock = plan, clock
        self._publish, self._wake_worker = publish, wake_worker
        self._capture = Capture(plan.capture_dir) if plan.capture_dir else None
        self._deferred: list[tuple[str, Quotes]] = []
        self._deferred_quotes = 0
        self._opened = asyncio.Event()
        self._listening_since_s = 0.0
        # For a clock that comes back: the sessions it left, and the closes struck on time.
        self._left: deque[tuple[dt.date, SessionState]] = deque(maxlen=2)
        self._struck_s: set[float] = set()
        self.begin(new_york_date(clock.now_s()))

    def accept(self, feed: str, quotes: Quotes) -> None:
        now_s = self._clock.now_s()
        if self._capture:
            self._capture.write(feed, quotes, now_s)
        if self.session is None:
            return
        if now_s > self._next_close_s:
            quotes = self._defer_later_quotes(feed, quotes)
        if len(quotes):
            self.session.book.accept(feed, quotes, now_s)

    def reject(self, feed: str, reason: str, detail: str) -> None:
        self.rejections.add(feed, reason, detail, self._clock.now_s())

    def cusips(self) -> list[str]:
        """The securities that can be quoted today."""
        if self.session is None:
            return []
        terms, today = self.session.reference.terms, np.datetime64(self.day)
        traded = (terms.redemption > today) & (terms.auction_date <= today)
        return [terms.cusip[row] for row in np.flatnonzero(traded).tolist()]

    def feed_reports(self) -> dict[str, FeedReport]:
        """How each feed that has quoted today compares with the market and the other feeds."""
        return self.session.book.feed_reports(self._clock.now_s()) if self.session else {}

    def is_open(self) -> bool:
        ticks = self._ticks_s
        return bool(ticks) and ticks[0] <= self._clock.now_s() < ticks[-1] + 1

    def is_done(self) -> bool:
        return not self._events

    def tick_age_s(self) -> float | None:
        if not self.is_open():
            return None
        return self._clock.now_s() - max(self._ticked_s, self._ticks_s[0])

    def settled_s(self) -> float:
        """The time up to which every close has had its chance to be struck from the book."""
        return min(self._clock.now_s(), self._next_close_s - 1)

    def status(self) -> Status:
        return Status(
            status="online",
            mode=self._plan.mode,
            time=dt.datetime.fromtimestamp(int(self._clock.now_s()), dt.UTC),
            market="open" if self.is_open() else "closed",
            date=self.day,
            seq=self.seq,
        )

    def problems(self) -> dict[str, str]:
        """Why an index or fund is not ticking, by symbol."""
        waiting = "it is waiting for a quote, as most of what it holds has never had a price"
        stopped = self.opening.problems if self.opening else {}
        return dict.fromkeys(self._unpriced, waiting) | stopped

    def checkpoint(self) -> Checkpoint:
        state = self.session.state() if self.session else None
        return Checkpoint(self._plan.mode, self.done_s, self.seq, state, list(self.unstored))

    def open(
        self, opening: Opening, saved: Checkpoint | None = None, sent: Sequence[Tick] = ()
    ) -> None:
        """Start the day's session, or move it onto a new opening with all it has learned.

        After a restart, `saved` is the last checkpoint and `sent` the last ticks, which may be
        newer.
        """
        old, self.opening = self.session, opening
        self.session = session = self._plan.session(opening, self.rejections)
        if old:
            session.restore(old.state())
            return
        now_s = self._reached_s = self._clock.now_s()
        if left := dict(self._left).get(self.day):
            session.restore(_without_quotes_after(now_s, left))
        elif saved and saved.session and new_york_date(saved.done_s) == self.day:
            session.restore(saved.session)
            self.done_s, self.seq = saved.done_s, saved.seq
            if sent and saved.done_s < sent[0].time.timestamp() <= now_s:
                session.widen(ranges_of(sent, saved.session.ranges))
                self.seq = sent[0].seq
            for event in self._events:
                outage_s = max(event.time_s - saved.done_s, now_s - event.time_s)
                if event.close and saved.done_s < event.time_s and outage_s <= RECOVERY_S:
                    self._reached_s = min(self._reached_s, event.time_s)
        while self._events:
            is_done = self._events[0].time_s <= self.done_s
            is_missed = self._events[0].time_s < self._reached_s
            if not (is_done or is_missed):
                break
            self._events.popleft()
        self._find_next_close()
        self._opened.set()

    def take_over(self, saved: Checkpoint) -> None:
        """Add what the previous leader saw today, perhaps before this process started."""
        if self.session and saved.session and new_york_date(saved.done_s) == self.day:
            self.session.widen(saved.session.ranges)

    def step(self) -> None:
        """Deal with the next scheduled time. Unlike `run`, a replay never passes over a tick."""
        self._handle(self._events.popleft())

    async def run(self) -> None:
        self._listening_since_s = time.monotonic()
        while True:
            if self._events:
                await self._opened.wait()
            midnight_s = epoch_s(self.day + dt.timedelta(1), dt.time())
            next_s = self._events[0].time_s if self._events else midnight_s
            earliest_s = self._reached_s - RECOVERY_S
            await self._clock.sleep_until(next_s, unless_before_s=earliest_s)
            now_s = self._clock.now_s()
            if self._events and now_s >= next_s:
                await self._handle_due(now_s)
            elif not earliest_s <= now_s < midnight_s:
                if now_s < earliest_s:
                    log.warning("The clock was set back: the schedule goes on from its new time.")
                if self.session:
                    self._left.append((self.day, self.session.state()))
                self.begin(new_york_date(now_s))
                self._wake_worker()

    def close(self) -> None:
        if self._capture:
            self._capture.close()

    def begin(self, day: dt.date) -> None:
        """Move on to `day`, which has no session until `open` is called."""
        rulebook = self._plan.rulebook
        self.day, self.seq, self.done_s = day, 0, 0.0
        self.session = self.opening = None
        self._unpriced = set()
        self._events = deque(
            event._replace(close=None) if event.time_s in self._struck_s else event
            for event in rulebook.events(day)
        )
        self._ticks_s = tick_times_s(day, rulebook.schedule, rulebook.calendar)
        self._ticked_s = self._clock.now_s()
        self._reached_s = epoch_s(day, dt.time())
        self._find_next_close()
        self._opened.clear()

    async def _handle_due(self, now_s: float) -> None:
        """Deal with the first close that is due, or else with the last tick."""
        events = self._events
        event = events.popleft()
        while not event.close and events and events[0].time_s <= now_s:
            self.superseded += 1
            event = events.popleft()
        if (now_s - event.time_s) / self._clock.speed > _STALL_S:
            self._listening_since_s = time.monotonic()
        if event.close:
            if now_s - event.time_s <= RECOVERY_S:
                self._struck_s.add(event.time_s)
            if (wait_s := self._listening_since_s + SNAPSHOT_WAIT_S - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
        self._handle(event)

    def _handle(self, event: Event) -> None:
        session, began_s, now_s = self.session, time.perf_counter(), self._clock.now_s()
        assert session is not None
        if event.seq > self.seq:
            ticks, lines = session.tick(event.seq, event.time_s), session.matrix.lines
            self._publish(ticks, event.time_s, began_s)
            self._unpriced = set()
            if len(ticks) < len(lines):
                self._unpriced = {line.symbol for line in lines} - {tick.symbol for tick in ticks}
            self.seq, self._ticked_s = event.seq, now_s
        else:
            session.mark(event.time_s)
        self.done_s = self._reached_s = event.time_s
        if event.close:
            self.unstored.append(UnstoredClose(self.day, event.close, session.marks.document))
            self._find_next_close()
            deferred, self._deferred, self._deferred_quotes = self._deferred, [], 0
            for feed, quotes in deferred:
                session.book.accept(feed, quotes, now_s)
        if self._capture:
            self._capture.flush()
        self._wake_worker()

    def _find_next_close(self) -> None:
        self._next_close_s = next((each.time_s for each in self._events if each.close), math.inf)

    def _defer_later_quotes(self, feed: str, quotes: Quotes) -> Quotes:
        """A close that is struck late must still use no quote from after its time."""
        in_time = quotes.time_s <= self._next_close_s
        later = quotes.take(np.flatnonzero(~in_time))
        if len(later) and self._deferred_quotes < _MAX_DEFERRED_QUOTES:
            self._deferred.append((feed, later))
            self._deferred_quotes += len(later)
        return quotes.take(np.flatnonzero(in_time))


def _without_quotes_after(time_s: float, state: SessionState) -> SessionState:
    """Quotes stamped by a clock that ran ahead would shut out every true one as out of order."""
    return msgspec.structs.replace(state, book=state.book.until(time_s))
