"""All of the service's work on the ledger, in a thread of its own so that no tick waits for it.

Each round brings the ledger up to date with the trading day, and that day with the ledger. A step
that fails is simply due again in the next round, so start-up, recovery and take-over need no
code of their own.
"""

import asyncio
import datetime as dt
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import ParamSpec, TypeVar

import msgspec

from publisher.analytics.official import latest_doubts
from publisher.bonds.calendar import epoch_s
from publisher.closing import live
from publisher.closing.outcome import Outcome, grouped, notes
from publisher.closing.review.doubts import held_closes
from publisher.documents import to_json
from publisher.errors import BondtapeError, LedgerError
from publisher.ledger.store import Lease, Ledger
from publisher.repeat_log import RepeatLog
from publisher.service.clock import Clock
from publisher.service.funds import FundCheck, changed_at, check_funds, remarks, stopped, tied
from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from publisher.service.trading_day import RECOVERY_S, Checkpoint, TradingDay, UnstoredClose
from publisher.service.waits import expected_waits
from publisher.tape.base import Tape
from publisher.web.live_values import LiveValues

log = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")

_ROUND_S = 0.5


class LedgerWorker:
    def __init__(
        self,
        plan: Plan,
        clock: Clock,
        ledger: Ledger,
        lease: Lease,
        trading_day: TradingDay,
        tape: Tape,
        published_closes: PublishedCloses,
        live_values: LiveValues,
    ) -> None:
        self.ledger_ok = True
        self.backlog: tuple[int, float | None] = 0, None
        self.close_problems: dict[str, str] = {}
        self._plan, self._clock, self._ledger, self._lease = plan, clock, ledger, lease
        self._trading_day, self._tape, self._published_closes = trading_day, tape, published_closes
        self._live_values = live_values
        self._thread = ThreadPoolExecutor(1, "worker")
        self._woken = asyncio.Event()
        self._repeat_log = RepeatLog(log, repeat_after_s=600)
        self._recovered = False
        self._funds: list[FundCheck] = []
        self._saved: Checkpoint | None = None
        # What each step last dealt with. It is due again when that is no longer current.
        self._epoch = 0
        self._checkpointed: object = None
        self._caught_up: object = None
        self._opened: object = None
        self._shown: object = None
        self._checked: object = None

    def wake(self) -> None:
        self._woken.set()

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_ROUND_S):
                    await self._woken.wait()
            self._woken.clear()
            await self.round()

    async def round(self) -> None:
        # Apart, because a full disk stops the writes but must not stop the next day opening.
        outcomes = [await self._attempt(step) for step in (self._write, self._read, self._files)]
        self.ledger_ok = not any(isinstance(error, LedgerError) for error in outcomes)

    async def finish(self) -> None:
        """Store what a stop would otherwise leave behind."""
        await self._attempt(self._write)
        self._thread.shutdown(wait=False)

    async def _attempt(self, step: Callable[[], Awaitable[None]]) -> BondtapeError | None:
        try:
            await step()
        except BondtapeError as error:
            self._repeat_log.error(f"{error} Trying again.")
            return error
        return None

    async def _write(self) -> None:
        trading_day = self._trading_day
        if not self._recovered:
            self._saved = await self._call(self._read_checkpoint)
            trading_day.unstored += self._saved.unstored if self._saved else []
            self._recovered = True
        leads = self._lease.held()
        if trading_day.unstored and not (leads and self._epoch == self._lease.epoch):
            await self._forget_stored_closes()
        if not leads:
            return
        if self._epoch != self._lease.epoch:
            await self._take_over()

        # Each close is in a checkpoint before it is stored, so that no restart strikes it anew.
        await self._checkpoint()
        while trading_day.unstored:
            await self._checkpoint()
            await self._store(trading_day.unstored[0])
            del trading_day.unstored[0]
        await self._catch_up()

    async def _checkpoint(self) -> None:
        trading_day = self._trading_day
        progress = trading_day.done_s, len(trading_day.unstored)
        if self._checkpointed != progress and trading_day.done_s:
            await self._call(self._ledger.state.save_checkpoint, to_json(trading_day.checkpoint()))
            self._checkpointed = progress

    async def _take_over(self) -> None:
        epoch, ledger = self._lease.epoch, self._ledger
        if self._plan.mode == "live":
            await self._call(ledger.state.mark_live)
        if saved := await self._call(self._read_checkpoint):
            self._trading_day.take_over(saved)
            # The old leader's marks come first: it may have published a tick from them.
            theirs = {(close.day, close.time): close for close in saved.unstored}
            ours = {(close.day, close.time): close for close in self._trading_day.unstored}
            self._trading_day.unstored[:] = [close for _, close in sorted((ours | theirs).items())]
            await self._forget_stored_closes()
        self._epoch, self._caught_up = epoch, None

    async def _forget_stored_closes(self) -> None:
        for close in list(self._trading_day.unstored):
            later = await self._call(
                self._ledger.closes.marks_between, close.day, self._trading_day.day
            )
            if any((m.date, m.time) >= (close.day, f"{close.time:%H:%M}") for m in later):
                self._trading_day.unstored.remove(close)

    async def _store(self, close: UnstoredClose) -> None:
        plan = self._plan
        work = partial(live.store_preliminary, self._ledger, plan.rulebook, close.day, close.time)
        funds = tied(self._funds)
        problems = await self._call(live.retrying, partial(work, close.marks, plan.mode, funds))
        self._tape.wake()
        log.info("Stored the preliminary closes of %s %s.", close.day, f"{close.time:%H:%M}")
        self.close_problems |= problems
        for line in grouped(problems):
            self._repeat_log.error(line)

    async def _catch_up(self) -> None:
        trading_day, rulebook = self._trading_day, self._plan.rulebook
        generation = await self._call(self._ledger.generation)
        funds = tied(await self._check_funds(generation))
        if trading_day.unstored:
            return  # a close time has just passed, and its marks go in first
        day, now_s = trading_day.day, trading_day.settled_s()
        due_s = now_s - rulebook.closes.final_after_s
        finals_due = sum(epoch_s(day, time) <= due_s for time in rulebook.close_times(day))
        if self._caught_up == (generation, day, finals_due, funds):
            return
        work = partial(live.catch_up, self._ledger, rulebook, now_s, self._plan.mode, funds)
        outcome = await self._call(live.retrying, work)
        self._caught_up = outcome.generation, day, finals_due, funds
        self._tape.wake()
        self._published_closes.days_to_write |= outcome.dates
        self.close_problems = outcome.problems
        if outcome.stored:
            log.info("Stored closes: %s.", ", ".join(f"{n} {s}" for s, n in outcome.stored.items()))
        if outcome.held:
            await self._leave_out_expected_waits(outcome)
        for note in notes(outcome):
            self._repeat_log.warning(note)

    async def _leave_out_expected_waits(self, outcome: Outcome) -> None:
        """They need no one, so the log has no warning of them, nor advice to release them."""
        plan, ledger, now_s = self._plan, self._ledger, self._clock.now_s()
        held = await self._call(held_closes, ledger, list(outcome.held))
        waits = await self._call(expected_waits, plan, ledger, held, self._trading_day.day)
        waiting = {}
        for (symbol, date), wait in waits.items():
            if now_s < wait.overdue_s and outcome.held[symbol].date == date:
                waiting[symbol] = f"the close of {date} waits for {wait.input}"
        outcome.held = {s: each for s, each in outcome.held.items() if s not in waiting}
        for line in grouped(waiting):
            log.info("%s", line)

    async def _read(self) -> None:
        trading_day, plan = self._trading_day, self._plan
        generation, day = await self._call(self._ledger.generation), trading_day.day
        funds = await self._check_funds(generation)
        wanted = generation, day, tied(funds), stopped(funds)
        is_current = trading_day.session and self._opened == wanted
        if self._recovered and plan.rulebook.calendar.is_business_day(day) and not is_current:
            opening = await self._call(self._open_day, day, funds)
            if trading_day.day == day:
                trading_day.open(opening, self._saved, self._live_values.latest)
            for line in grouped(opening.problems):
                self._repeat_log.warning(f"No ticks on {day} for {line}")
            for line in await self._call(latest_doubts, self._ledger):
                self._repeat_log.warning(line)
            self._opened = wanted
        if self._shown != (generation, day):
            closes, envelopes = await self._call(self._published_closes.refresh, day)
            self._tape.retain(envelopes)
            self._live_values.add_closes(closes)
            self._shown = generation, day
        self.backlog = await self._call(self._ledger.outbox.backlog)

    async def _files(self) -> None:
        if self._published_closes.days_to_write:
            await self._call(self._published_closes.write_next_day)
            self.wake()

    async def _check_funds(self, generation: int) -> list[FundCheck]:
        """Again for a changed file, and for new inputs: its tie-out rests on those too."""
        plan, day = self._plan, self._trading_day.day
        wanted = generation, day, [changed_at(fund) for fund in plan.funds]
        if plan.funds and self._checked != wanted:
            said = set(remarks(self._funds))
            calendar = plan.rulebook.calendar
            self._funds = await self._call(check_funds, self._ledger, calendar, plan.funds, day)
            self._checked = wanted
            for line in remarks(self._funds):
                if line not in said:
                    log.warning("%s", line)
        return self._funds

    def _open_day(self, day: dt.date, checks: list[FundCheck]) -> live.Opening:
        opening = live.open_day(self._ledger, self._plan.rulebook, day, tied(checks))
        opening.problems.update(stopped(checks))
        return opening

    def _read_checkpoint(self) -> Checkpoint | None:
        if (text := self._ledger.state.checkpoint()) is None:
            return None
        try:
            saved = msgspec.json.decode(text, type=Checkpoint)
        except msgspec.MsgspecError as error:
            log.warning("The checkpoint is unreadable, so the day starts afresh: %s", error)
            return None
        if saved.mode != self._plan.mode:
            return None
        if saved.done_s > self._clock.now_s() + RECOVERY_S:
            log.warning("The checkpoint is later than the clock, so the day starts afresh.")
            return None
        return saved

    async def _call(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.wrap_future(self._thread.submit(work, *args, **kwargs))
