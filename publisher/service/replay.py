"""Recorded quotes through the live service's trading day, on a clock that waits for every tick."""

import asyncio
import datetime as dt
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from publisher.bonds.calendar import epoch_s
from publisher.closing import live
from publisher.closing.entry import read_close
from publisher.closing.job import BookClose, Job
from publisher.closing.outcome import grouped, listed
from publisher.closing.run import Run
from publisher.engine.schedule import new_york_date
from publisher.errors import InputError
from publisher.ledger.store import Ledger
from publisher.messages import Close, Tick
from publisher.service.clock import SteppedClock
from publisher.service.funds import check_funds, remarks, stopped, tied
from publisher.service.plan import Plan
from publisher.service.recording import Arrivals
from publisher.service.trading_day import TradingDay
from publisher.sources.formats.quotes import Recording
from publisher.tape.base import Tape
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.topics import state_envelope, tick_envelopes

if TYPE_CHECKING:
    from publisher.web.live_values import LiveValues

log = logging.getLogger(__name__)

_DAY = dt.timedelta(days=1)


class Replay:
    """Stands in for the live service's clock, feeds and ledger worker.

    Its closes go on its own tape. They are stored too for a symbol that has none from the first
    day on, unless the ledger has run live.
    """

    def __init__(self, plan: Plan, ledger: Ledger, recordings: Sequence[Recording]) -> None:
        self.closes: dict[tuple[dt.date, str], Close] = {}
        self.ticks = 0
        self.live_values: LiveValues | None = None
        """The page's, if one is served."""
        self._plan, self._ledger = plan, ledger
        self._arrivals = Arrivals(recordings)
        self.days = self._business_days()
        rulebook, first, last = plan.rulebook, self.days[0], self.days[-1]
        self._clock = SteppedClock(epoch_s(first, dt.time()))
        self._unsent: list[Sequence[Tick]] = []
        self.trading_day = TradingDay(
            replace(plan, capture_dir=None),
            self._clock,
            publish=lambda ticks, *_: self._unsent.append(ticks),
            wake_worker=lambda: None,
        )
        self._tapes: Sequence[tuple[Tape, MemoryOutbox]] = ()

        checks = check_funds(ledger, rulebook.calendar, plan.funds, first, last)
        funds, self._stopped_funds = tied(checks), stopped(checks)
        for line in remarks(checks):
            log.warning("%s", line)
        before = ledger.closes.last_before(first, rulebook.symbols)
        self.latest_closes = {symbol: read_close(each.message) for symbol, each in before.items()}
        newest = ledger.closes.last_before(None, rulebook.symbols)
        navs = ledger.navs.last_before(None, [fund.symbol for fund in funds])
        taken = {
            symbol
            for symbol, close in (newest | navs).items()
            if close.date > first or (close.date == first and close.status != "preliminary")
        }
        symbols = {*rulebook.symbols, *(fund.symbol for fund in funds)}
        self.stores = set() if ledger.state.has_run_live() else symbols - taken
        ends = [close.date for symbol, close in newest.items() if symbol in self.stores]
        self._warn_of_days_passed_over(max(ends, default=first))
        job = Job(
            first=first,
            last=last,
            mode="replay",
            now_s=self._clock.now_s(),
            final_after_s=rulebook.closes.final_after_s,
            publish=True,
            funds=funds,
            afresh_from=first,
            continues=self.stores,
            stored_marks="ignore",
        )
        self._closing = Run(ledger, rulebook, job)

    @property
    def problems(self) -> dict[str, str]:
        return self._closing.outcome.problems

    async def run(
        self,
        tapes: Sequence[tuple[Tape, MemoryOutbox]],
        speed: float | None,
        progress: Callable[[int, int], None],
    ) -> None:
        """Publish to tapes that are running. With no `speed`, as fast as they take it."""
        self._tapes = tapes
        for tape, _ in tapes:
            tape.retain([state_envelope(each) for each in self._plan.rulebook.messages("replay")])
        for day in self.days:
            self._open(day)
            await self._run_day(day, speed, progress)
        for line in grouped(self.problems):
            log.warning("%s", line)

    def _open(self, day: dt.date) -> None:
        trading_day, midnight_s = self.trading_day, epoch_s(day, dt.time())
        self._closing.open(self._closing.read(day, day)[0])
        opening = live.opening(self._closing, trading_day.opening)
        opening.problems.update(self._stopped_funds)
        for line in grouped(opening.problems):
            log.warning("No ticks on %s for %s", day, line)
        self._clock.set(midnight_s)
        self._arrivals.skip_to(midnight_s)
        trading_day.begin(day)
        trading_day.open(opening)

    async def _run_day(
        self, day: dt.date, speed: float | None, progress: Callable[[int, int], None]
    ) -> None:
        trading_day, clock, rulebook = self.trading_day, self._clock, self._plan.rulebook
        times_s, began_s = [event.time_s for event in rulebook.events(day)], time.monotonic()
        finals_s: deque[float] = deque()
        for done, time_s in enumerate(times_s):
            if speed:
                await asyncio.sleep(began_s + (time_s - times_s[0]) / speed - time.monotonic())
            for feed, quotes, received_s in self._arrivals.until(time_s):
                clock.set(received_s)
                trading_day.accept(feed, quotes)
            clock.set(time_s)
            trading_day.step()
            await self._send_ticks()
            if trading_day.unstored:
                close = trading_day.unstored.pop()
                self._close(time_s, BookClose(close.time, close.marks))
                finals_s.append(time_s + rulebook.closes.final_after_s)
            while finals_s and (finals_s[0] <= time_s or trading_day.is_done()):
                self._close(finals_s.popleft())
            if done % 64 == 0:
                progress(self.days.index(day) * len(times_s) + done, len(self.days) * len(times_s))

    async def _send_ticks(self) -> None:
        if self._unsent and (ticks := self._unsent.pop()):
            envelopes = tick_envelopes(ticks)
            for tape, _ in self._tapes:
                await tape.put(envelopes)
            if self.live_values:
                self.live_values.add_ticks(ticks)
            self.ticks += 1

    def _close(self, now_s: float, book: BookClose | None = None) -> None:
        """Strike what is due, publish all of it, and store what the ledger may take."""
        closing, transaction = self._closing, self._closing.transaction
        closes = [entry.close for entry, _ in closing.close(now_s, book)]
        self.closes |= {(close.date, close.symbol): close for close in closes}
        self.latest_closes |= {close.symbol: close for close in closes}
        if self.live_values:
            self.live_values.add_closes(closes)

        transaction.add_first_closes()
        batch = transaction.take_batch()
        outgoing, batch.outbox = batch.outbox, []
        batch.closes = [close for close in batch.closes if close.symbol in self.stores]
        batch.navs = [nav for nav in batch.navs if nav.symbol in self.stores]
        batch.proformas = [each for each in batch.proformas if each.symbol in self.stores]
        # Marks are stored only for a close time at which no other closes stand.
        ours = {
            f"{at:%H:%M}"
            for at, indices in self._plan.rulebook.close_times(closing.day.date).items()
            if indices and self.stores.issuperset(index.symbol for index in indices)
        }
        batch.marks = [marks for marks in batch.marks if marks.time in ours]
        if batch.closes or batch.navs:
            transaction.commit(batch)
        for tape, outbox in self._tapes:
            outbox.add(outgoing)
            tape.wake()

    def _warn_of_days_passed_over(self, last_close: dt.date) -> None:
        inputs, between = self._ledger.inputs, (last_close + _DAY, self.days[0] - _DAY)
        if inputs.curves(*between) or inputs.prices(*between):
            log.warning(
                "Chaining from the close of %s, past days that have prices or a par curve. To "
                "include those, run `bondtape backfill` up to %s before a replay.",
                last_close,
                between[1],
            )

    def _business_days(self) -> list[dt.date]:
        hours = np.unique(self._arrivals.received_s // 3600).tolist()
        days = {new_york_date(hour * 3600) for hour in hours}
        shut = {day for day in days if not self._plan.rulebook.calendar.is_business_day(day)}
        if days == shut:
            when = f"the bond market is shut on {listed(shut)}" if shut else "there are no quotes"
            raise InputError(f"Nothing to replay: {when}.")
        if shut:
            log.warning("Leaving out %s: the bond market is shut.", listed(shut))
        return sorted(days - shut)
