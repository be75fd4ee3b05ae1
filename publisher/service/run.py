"""Putting the service together, and taking it apart in order."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from feeds.link import POLL_S
from feeds.supervisor import Context, FeedState, supervise
from feeds.tasks import together
from publisher.errors import BondtapeError
from publisher.ledger.store import Lease, Ledger
from publisher.messages import Status, Tick
from publisher.service.clock import Clock
from publisher.service.leadership import idle_timeout_s, lead
from publisher.service.ledger_worker import LedgerWorker
from publisher.service.needs import NO_FEED_ANSWERS
from publisher.service.notices import Notifier
from publisher.service.outbox import LedgerOutbox
from publisher.service.plan import Plan
from publisher.service.published_closes import PublishedCloses
from publisher.service.refresh import keep_current
from publisher.service.trading_day import TradingDay
from publisher.service.view import ServiceView
from publisher.tape.base import Tape
from publisher.tape.embedded import embedded_broker, public_url
from publisher.tape.file import FileTape
from publisher.tape.mqtt import MqttTape
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import state_envelope, tick_envelopes
from publisher.web.live_values import LiveValues
from publisher.web.metrics import Metrics
from publisher.web.server import serve

log = logging.getLogger(__name__)

_FLUSH_S = 3.0


class Service:
    """Made by `open_service`. `run` publishes until it is cancelled."""

    page_url: str

    def __init__(
        self, plan: Plan, clock: Clock, ledger: Ledger, lease: Lease, broker: TapeSettings
    ) -> None:
        self.plan, self.clock, self.ledger, self.broker = plan, clock, ledger, broker
        self.lease = lease
        self.live_values = LiveValues(plan.data_dir)
        self.live_values.keep_only(plan.mode)
        self.trading_day = TradingDay(plan, clock, self._publish, lambda: self.worker.wake())
        published_closes = PublishedCloses(
            plan, ledger, Notifier(plan, ledger, clock.now_s, lease.held)
        )
        outbox = LedgerOutbox(ledger, plan.mode == "live", published_closes.note_restated)
        status = self._status
        self.tape: Tape = (
            FileTape(plan.tape_file, broker.prefix, outbox=outbox, status=status)
            if plan.tape_file
            else MqttTape(broker, outbox=outbox, status=status, may_publish=lease.held)
        )
        self.worker: LedgerWorker = LedgerWorker(
            plan,
            clock,
            ledger,
            lease,
            self.trading_day,
            self.tape,
            published_closes,
            self.live_values,
        )
        self.view = ServiceView(
            plan=plan,
            clock=clock,
            ledger=ledger,
            lease=lease,
            trading_day=self.trading_day,
            worker=self.worker,
            published_closes=published_closes,
            tape=self.tape,
            feeds=[FeedState(feed.name, feed.type) for feed in plan.feeds],
            rejections=self.trading_day.rejections,
        )
        self.metrics = Metrics(self.view, self.live_values)

    @property
    def tape_url(self) -> str:
        return str(self.plan.tape_file or public_url(self.broker))

    async def run(self, *, fetch_at_once: bool = False) -> None:
        plan, trading_day = self.plan, self.trading_day
        self.tape.retain([state_envelope(message) for message in self.view.definitions()])
        timeout_s = idle_timeout_s(plan.rulebook.schedule.interval_s)
        # Recovery comes first: the first status has the last `seq`, and no one leads unready.
        await self.worker.round()
        leading = asyncio.create_task(
            lead(self.lease, self.ledger.signatures, timeout_s, self.tape, self._on_leading)
        )
        try:
            self.clock.start()
            context = Context(
                trading_day,
                self.clock.now_s,
                trading_day.cusips,
                trading_day.is_open,
                plan.is_trial,
            )
            feeds = zip(plan.feeds, self.view.feeds, strict=True)
            await together(
                _outcome_of(leading),
                trading_day.run(),
                self.worker.run(),
                keep_current(self.ledger, plan, self.clock, self.lease.held, at_once=fetch_at_once),
                _advise_if_refused(self.view.feeds),
                *(supervise(settings, context, state) for settings, state in feeds),
            )
        finally:
            await self.worker.finish()
            if self.tape.health.connected:
                with suppress(BondtapeError):  # what is left waits in the outbox
                    await self.tape.flush(_FLUSH_S)
            leading.cancel()
            await asyncio.wait([leading])

    def _on_leading(self) -> None:
        self.view.published_closes.check_recent_days()
        self.worker.wake()

    def _status(self) -> Status:
        return self.plan.published_status(self.trading_day.status())

    def _publish(self, ticks: Sequence[Tick], scheduled_s: float, began_s: float) -> None:
        if ticks:
            self.tape.offer(tick_envelopes(ticks))
        late_s = (self.clock.now_s() - scheduled_s) / self.clock.speed
        self.metrics.observe_tick(late_s, time.perf_counter() - began_s)
        self.live_values.add_ticks(ticks)


async def _advise_if_refused(feeds: Sequence[FeedState]) -> None:
    """Once, if no feed's first connection finds a server: an example's settings name one."""
    while any(not (feed.connected or feed.error) for feed in feeds):  # noqa: ASYNC110
        await asyncio.sleep(POLL_S)
    if feeds and all(feed.error == "connection refused" for feed in feeds):
        log.warning("%s", NO_FEED_ANSWERS)
    await asyncio.Future()


async def _outcome_of(task: asyncio.Task[None]) -> None:
    """Ends as `task` does, but leaves it running if cancelled: the tape is the last to stop."""
    await asyncio.shield(task)


@asynccontextmanager
async def open_service(plan: Plan, clock: Clock, ledger: Ledger) -> AsyncIterator[Service]:
    """Take the ledger and the ports, or raise BondtapeError before anything is published."""
    ledger.signatures.check_key()
    async with AsyncExitStack() as stack:
        # The lease comes first, so that a second service is told so and not that a port is taken.
        lease = ledger.lease(idle_timeout_s(plan.rulebook.schedule.interval_s))
        stack.callback(lease.release)
        broker = plan.tape
        if not (broker.urls or plan.tape_file):
            broker = await stack.enter_async_context(embedded_broker(broker, plan.allow_origins))
        service = Service(plan, clock, ledger, lease, broker)
        stack.callback(service.live_values.close)
        stack.callback(service.trading_day.close)
        server = serve(
            plan.listen, service.view, service.live_values, service.metrics, plan.allow_origins
        )
        service.page_url = await stack.enter_async_context(server)
        yield service
