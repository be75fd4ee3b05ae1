"""Recorded quotes through the engine, whole sessions at a time, with no tick dropped."""

import asyncio
import datetime as dt
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from feeds.quote import Quotes, Unit
from publisher.bonds.calendar import epoch_s
from publisher.book.rejections import Rejections
from publisher.closing import live
from publisher.closing.day_marks import Pricer
from publisher.closing.entry import read_entry
from publisher.closing.outcome import grouped, listed
from publisher.engine.schedule import new_york_date
from publisher.engine.session import Session
from publisher.errors import InputError
from publisher.ledger.store import Ledger
from publisher.messages import Close, Status
from publisher.service.funds import check_funds, remarks, stopped, tied
from publisher.service.plan import Plan
from publisher.sources.formats.quotes import Recorded
from publisher.tape.base import Tape
from publisher.tape.outbox import MemoryOutbox
from publisher.tape.topics import state_envelope, tick_envelopes

if TYPE_CHECKING:
    from publisher.web.live_values import LiveValues

log = logging.getLogger(__name__)

_DAY = dt.timedelta(days=1)


class _Stream:
    """One feed's quotes in order of receipt, handed to the book as their time comes."""

    def __init__(self, feed: str, unit: Unit, parts: Sequence[Recorded]) -> None:
        received_s = np.concatenate([part.received_s for part in parts])
        time_s, bid, ask = (
            np.concatenate([getattr(part.quotes, column) for part in parts])
            for column in ("time_s", "bid", "ask")
        )
        cusip = [cusip for part in parts for cusip in part.quotes.cusip]
        order = received_s.argsort(kind="stable")
        time_s = np.where(np.isnan(time_s), received_s, time_s)
        self.received_s = received_s[order]
        self._feed, self._quotes = feed, Quotes(cusip, time_s, bid, ask, unit).take(order)
        self._next = 0

    def skip_to(self, time_s: float) -> None:
        self._next = int(self.received_s.searchsorted(time_s))

    def deliver(self, session: Session, until_s: float) -> None:
        start, stop = self._next, int(self.received_s.searchsorted(until_s, "right"))
        if start < stop:
            quotes, part = self._quotes, slice(start, stop)
            batch = Quotes(
                quotes.cusip[part],
                quotes.time_s[part],
                quotes.bid[part],
                quotes.ask[part],
                quotes.unit,
            )
            session.book.accept(self._feed, batch, float(self.received_s[stop - 1]))
            self._next = stop


class Replay:
    """Its closes go on its own tape. They are stored too for an index that has none from the
    first day on, unless the ledger has run live.
    """

    def __init__(self, plan: Plan, ledger: Ledger, recorded: Sequence[Recorded]) -> None:
        self.rejections = Rejections()
        self.closes: dict[tuple[dt.date, str], Close] = {}
        self.ticks = 0
        self.problems: dict[str, str] = {}
        self.session: Session | None = None
        self.opening: live.Opening | None = None
        self.live_values: LiveValues | None = None
        """The page's, if one is served."""
        self._plan, self._ledger = plan, ledger
        by_feed = defaultdict(list)
        for part in recorded:
            by_feed[part.feed, part.quotes.unit].append(part)
        self._streams = [_Stream(feed, unit, parts) for (feed, unit), parts in by_feed.items()]
        self.days = self._business_days()
        self._day, self._seq, self._now_s = self.days[0], 0, epoch_s(self.days[0], dt.time())
        self._tapes: Sequence[tuple[Tape, MemoryOutbox]] = ()

        rulebook, first = plan.rulebook, self.days[0]
        checks = check_funds(ledger, rulebook.calendar, plan.funds, first, self.days[-1])
        self._funds, self._stopped_funds = tied(checks), stopped(checks)
        for line in remarks(checks):
            log.warning("%s", line)
        self._chain = live.chain_for(ledger, rulebook, first, self.days[-1], self._funds)
        before = ledger.closes.last_before(first, rulebook.symbols)
        self.latest_closes = {symbol: read_entry(each).close for symbol, each in before.items()}
        newest = ledger.closes.last_before(None, rulebook.symbols)
        taken = {
            symbol
            for symbol, close in newest.items()
            if close.date > first or (close.date == first and close.status != "preliminary")
        }
        self.stores = set() if ledger.state.has_run_live() else set(rulebook.symbols) - taken
        unclosed_funds = self._chain.navs.forget(first)
        self.stores |= set() if ledger.state.has_run_live() else unclosed_funds
        ends = [close.date for symbol, close in newest.items() if symbol in self.stores]
        self._warn_of_days_passed_over(max(ends, default=first))
        self._unfinished = [
            read_entry(close)
            for symbol, close in newest.items()
            if symbol in self.stores and close.date == first
        ]

    def status(self) -> Status:
        time = dt.datetime.fromtimestamp(self._now_s, dt.UTC)
        return Status(
            status="online", mode="replay", time=time, market="open", date=self._day, seq=self._seq
        )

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
            self._chain.open(day, self._unfinished if day == self.days[0] else ())
            await self._run_day(day, speed, progress)
        self.problems |= self._chain.problems | self._chain.navs.problems
        for line in grouped(self.problems):
            log.warning("%s", line)

    async def _run_day(
        self, day: dt.date, speed: float | None, progress: Callable[[int, int], None]
    ) -> None:
        rulebook, opening = (
            self._plan.rulebook,
            live.opening(self._chain, self._funds, self.opening),
        )
        opening.problems.update(self._stopped_funds)
        for line in grouped(opening.problems):
            log.warning("No ticks on %s for %s", day, line)
        session = self._plan.session(opening, self.rejections)
        self.session, self.opening = session, opening
        for stream in self._streams:
            stream.skip_to(epoch_s(day, dt.time()))
        events, began_s = rulebook.events(day), time.monotonic()
        finals: list[tuple[float, dt.time]] = []
        for done, event in enumerate(events):
            if speed:
                due_s = began_s + (event.time_s - events[0].time_s) / speed
                await asyncio.sleep(due_s - time.monotonic())
            for stream in self._streams:
                stream.deliver(session, event.time_s)
            self._day, self._now_s, self._seq = day, event.time_s, event.seq or self._seq
            if not event.seq:
                session.mark(event.time_s)
            elif ticks := session.tick(event.seq, event.time_s):
                envelopes = tick_envelopes(ticks)
                for tape, _ in self._tapes:
                    await tape.put(envelopes)
                if self.live_values:
                    self.live_values.add_ticks(ticks)
                self.ticks += 1
            if event.close:
                self._chain.set_marks(event.close, session.marks)
                self._close(event.close, may_be_final=False)
                finals.append((event.time_s + rulebook.closes.final_after_s, event.close))
            while finals and (finals[0][0] <= event.time_s or event is events[-1]):
                self._close(finals.pop(0)[1], may_be_final=True)
            if done % 64 == 0:
                progress(self.days.index(day) * len(events) + done, len(self.days) * len(events))

    def _close(self, time: dt.time, *, may_be_final: bool) -> None:
        chain, day = self._chain, self._chain.day
        closing = self._plan.rulebook.close_times(day)[time]
        marks = chain.archive.marks(chain.marks[time])
        work = [(index, marks) for index in closing]  # none, at a fund's own close time
        if may_be_final:
            pricer = Pricer(chain, self._ledger.inputs.prices(day, day))
            work = [(index, pricer.best(time, index.close_time) or marks) for index in closing]
            marks = work[-1][1] if work else pricer.best(time, time) or marks
            chain.set_marks(time, marks)
        if work:
            chain.close(time, work, mode="replay", may_be_final=may_be_final)
        chain.navs.close(time, marks, mode="replay", may_be_final=may_be_final)
        self._show([e.close for e in chain.revised] + [e.close for e in chain.navs.revised])

        batch = chain.batch(publish=True)
        outgoing, batch.outbox = batch.outbox, []
        batch.closes = [close for close in batch.closes if close.symbol in self.stores]
        batch.navs = [nav for nav in batch.navs if nav.symbol in self.stores]
        batch.proformas = [each for each in batch.proformas if each.symbol in self.stores]
        if not closing or not self.stores.issuperset(index.symbol for index in closing):
            batch.marks = []  # the closes that stand were struck on other marks
        if batch.closes or batch.navs:
            chain.commit(batch)
        for tape, outbox in self._tapes:
            outbox.add(outgoing)
            tape.wake()

    def _show(self, closes: Sequence[Close]) -> None:
        self.closes |= {(close.date, close.symbol): close for close in closes}
        self.latest_closes |= {close.symbol: close for close in closes}
        if self.live_values:
            self.live_values.add_closes(closes)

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
        hours = {hour for s in self._streams for hour in np.unique(s.received_s // 3600).tolist()}
        days = {new_york_date(hour * 3600) for hour in hours}
        shut = {day for day in days if not self._plan.rulebook.calendar.is_business_day(day)}
        if days == shut:
            when = f"the bond market is shut on {listed(shut)}" if shut else "there are no quotes"
            raise InputError(f"Nothing to replay: {when}.")
        if shut:
            log.warning("Leaving out %s: the bond market is shut.", listed(shut))
        return sorted(days - shut)
