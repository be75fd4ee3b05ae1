"""The tape on an MQTT broker.

Four jobs share each connection, and none waits for another: ticks, retained state, closes and
the heartbeat. Only ticks are written without an acknowledgement to pace them, so a burst of the
others never fills the socket ahead of a tick. On a new connection, state follows the closes.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from publisher.errors import BondtapeError
from publisher.messages import Status
from publisher.tape.base import TapeHealth
from publisher.tape.brokers import Broker, attempts, resolve
from publisher.tape.connection import BrokerConnection, BrokerError, connect
from publisher.tape.delivery import POLL_S, Delivery
from publisher.tape.outbox import Outbox
from publisher.tape.receipts import Receipts
from publisher.tape.repeated_job import RepeatedJob
from publisher.tape.settings import TapeSettings
from publisher.tape.size_limit import SizeLimit
from publisher.tape.topics import (
    CONSOLIDATED,
    NOTICE,
    RESTATEMENT,
    STATUS,
    Envelope,
    status_envelope,
)

log = logging.getLogger(__name__)

READ_BACK = ("close/+", "nav/+", CONSOLIDATED, NOTICE, RESTATEMENT, STATUS)
MESSAGES_PER_TURN = 64
STATE_BYTES_PER_TURN = 32_768
REPLAY_WINDOW = 1000
"""Messages that `put` may send ahead of the last heartbeat read back."""
PATIENCE_S = 20
FAREWELL_S = 2
PERMISSION_POLL_S = 0.05


class MqttTape:
    """See `Tape`. Raises InputError if a password or certificate file cannot be read."""

    def __init__(
        self,
        settings: TapeSettings,
        *,
        outbox: Outbox,
        status: Callable[[], Status],
        may_publish: Callable[[], bool] = lambda: True,
    ) -> None:
        self._brokers = resolve(settings)
        self._prefix = settings.prefix
        self._status = status
        self._may_publish = may_publish
        self.health = TapeHealth(broker=self._brokers[0].name)
        self._link: BrokerConnection | None = None
        self._limits = {broker: SizeLimit(settings.max_message_bytes) for broker in self._brokers}
        self._limit = self._limits[self._brokers[0]]
        self._was_refused = False
        self._receipts = Receipts()
        self._delivery = Delivery(outbox, self.health, lambda: self._limit.max_bytes)
        self._latest_ticks: dict[str, Envelope] = {}
        self._unsent_ticks: dict[str, Envelope] = {}
        self._unconfirmed: list[Envelope] = []
        self._state: dict[str, Envelope] = {}
        self._unsent_state: dict[str, Envelope] = {}
        self._tick_job = RepeatedJob()
        self._state_job = RepeatedJob()
        self._close_job = RepeatedJob(POLL_S)
        self._heartbeat = RepeatedJob(settings.heartbeat_s)

    async def run(self) -> None:
        was_connected = False
        try:
            async for broker in attempts(self._brokers):
                await self._permission()
                self.health.broker, self._limit = broker.name, self._limits[broker]
                will = status_envelope(self._status(), offline=True)
                try:
                    async with connect(broker, self._prefix, READ_BACK, self._read, will) as link:
                        self.health.reconnects += was_connected
                        was_connected = True
                        await self._serve(link, broker)
                except BrokerError as error:
                    self.health.fail("link", f"cannot publish to {broker.name}: {error}")
        finally:
            # Another publisher may take over, and these must not overwrite its ticks later.
            self._latest_ticks.clear()
            self._unsent_ticks.clear()

    def offer(self, envelopes: Sequence[Envelope]) -> None:
        offered = {envelope.topic: envelope for envelope in envelopes}
        expected = len(self._unsent_ticks) + len(envelopes)
        self._unsent_ticks |= offered
        if self._may_publish():  # A standby's ticks are not meant to be sent.
            self.health.superseded += expected - len(self._unsent_ticks)
        if self._link and not self._link.congested and self._may_publish():
            self._send_some_ticks(self._link)
        if self._unsent_ticks:
            self._tick_job.ask()
        self._latest_ticks |= offered

    async def put(self, envelopes: Sequence[Envelope]) -> None:
        await asyncio.sleep(0)  # A replay at full speed would otherwise starve the jobs.
        while not (self._link and len(self._unconfirmed) < REPLAY_WINDOW and self._may_publish()):
            try:
                async with asyncio.timeout(PATIENCE_S):
                    await self._heartbeat.complete()
            except TimeoutError:
                raise self._stuck(PATIENCE_S) from None
        had_room = len(self._unconfirmed) < REPLAY_WINDOW // 2
        self._unconfirmed += envelopes
        self._latest_ticks |= {envelope.topic: envelope for envelope in envelopes}
        self._send(self._link, envelopes)
        self.health.last_tick_sent_s = time.time()
        if had_room and len(self._unconfirmed) >= REPLAY_WINDOW // 2:
            self._heartbeat.ask()

    def retain(self, envelopes: Sequence[Envelope]) -> None:
        state = self._delivery.retain(envelopes)
        if len(state) < len(envelopes):
            self._close_job.ask()
        for envelope in state:
            if self._state.get(envelope.topic) != envelope:
                self._state[envelope.topic] = self._unsent_state[envelope.topic] = envelope
                self._state_job.ask()

    def wake(self) -> None:
        self._close_job.ask()

    async def flush(self, timeout_s: float) -> None:
        try:
            async with asyncio.timeout(timeout_s):
                await self._close_job.complete()
                await self._state_job.complete()
                await self._tick_job.complete()
                await self._heartbeat.complete()
        except TimeoutError:
            raise self._stuck(timeout_s) from None

    def _stuck(self, waited_s: float) -> BondtapeError:
        cause = self.health.error or f"{self.health.broker} has not confirmed them"
        return BondtapeError(
            f"messages are still unsent after {waited_s:g} s: {cause}. "
            "Check that the broker is running and that its address and login are right."
        )

    async def _serve(self, link: BrokerConnection, broker: Broker) -> None:
        """Publishes until the link fails or the tape is cancelled."""
        log.info("publishing to %s", broker.name)
        self.health.recover("link")
        jobs: list[asyncio.Task[None]] = []
        try:
            await self._permission()
            self._restore(link)
            self._link, self.health.connected = link, True
            closes_tried = asyncio.Event()
            work = (
                link.watch(),
                self._tick_job.repeat(partial(self._send_ticks, link)),
                self._heartbeat.repeat(partial(self._beat, link)),
                self._close_job.repeat(partial(self._send_closes, link, closes_tried)),
                self._state_job.repeat(partial(self._send_state, link, closes_tried)),
            )
            jobs = [asyncio.create_task(job) for job in work]
            await asyncio.gather(*jobs)
        except BrokerError:
            self._limit.dropped()
            raise
        except asyncio.CancelledError:
            self._link = None
            await self._sign_off(link)
            raise
        finally:
            self._link, self.health.connected = None, False
            for job in jobs:
                job.cancel()

    def _restore(self, link: BrokerConnection) -> None:
        """Sends again whatever a broker that has lost everything should hold."""
        self._was_refused = False
        self._send(link, self._unconfirmed)
        self._delivery.assume_empty_broker()
        # Smallest first: if the broker has a limit, the first message over it shows where it lies.
        self._unsent_state = dict(sorted(self._state.items(), key=lambda s: len(s[1].payload)))
        resent = {envelope.topic for envelope in self._unconfirmed}
        for topic, envelope in self._latest_ticks.items():
            if envelope.retain and topic not in resent:
                self._unsent_ticks[topic] = envelope
        for job in (self._tick_job, self._close_job, self._state_job):
            job.ask()

    async def _sign_off(self, link: BrokerConnection) -> None:
        """Marks the tape offline. If the broker does not answer, the last will does it."""
        with suppress(TimeoutError):
            if self._may_publish():
                farewell = self._send(link, [status_envelope(self._status(), offline=True)])
                async with asyncio.timeout(FAREWELL_S):
                    await link.acknowledged(farewell)
            link.leave()

    async def _permission(self) -> None:
        while not self._may_publish():  # noqa: ASYNC110 - a lease lapses with no event
            await asyncio.sleep(PERMISSION_POLL_S)

    def _send(self, link: BrokerConnection, envelopes: Sequence[Envelope]) -> set[int]:
        admitted = self._limit.admit(envelopes)
        if self._limit.set_aside != self.health.set_aside:
            self.health.note_set_aside(self._limit.set_aside)
        self.health.published += len(admitted)
        return link.send(admitted)

    async def _send_and_wait(self, link: BrokerConnection, envelopes: Sequence[Envelope]) -> None:
        ids = self._send(link, envelopes)
        largest_bytes = self._limit.largest_sent_bytes
        if ids:
            await link.acknowledged(ids)
            self._limit.taken(largest_bytes)

    def _send_some_ticks(self, link: BrokerConnection) -> None:
        if topics := list(islice(self._unsent_ticks, MESSAGES_PER_TURN)):
            self._send(link, [self._unsent_ticks.pop(topic) for topic in topics])
            self.health.last_tick_sent_s = time.time()

    async def _send_ticks(self, link: BrokerConnection) -> bool:
        while self._unsent_ticks:
            await link.drained()
            await self._permission()
            self._send_some_ticks(link)
            await asyncio.sleep(0)
        return True

    async def _send_closes(self, link: BrokerConnection, tried: asyncio.Event) -> bool:
        is_drained = await self._delivery.drain(partial(self._deliver, link, "closes"))
        tried.set()
        return is_drained

    async def _send_state(self, link: BrokerConnection, closes_tried: asyncio.Event) -> bool:
        await closes_tried.wait()
        while self._unsent_state:
            await self._permission()
            turn, size = [], 0
            for envelope in islice(self._unsent_state.values(), MESSAGES_PER_TURN):
                turn.append(envelope)
                if (size := size + len(envelope.payload)) >= STATE_BYTES_PER_TURN:
                    break
            for envelope in turn:
                del self._unsent_state[envelope.topic]
            await self._send_and_wait(link, turn)
        return True

    async def _beat(self, link: BrokerConnection) -> bool:
        """A broker takes messages in order, so a heartbeat read back vouches for those before."""
        await self._permission()
        sent_before = len(self._unconfirmed)
        if not await self._deliver(link, "heartbeats", [status_envelope(self._status())]):
            self._was_refused = True
            return False
        if self._was_refused:  # Then so were the ticks and state, which are not read back.
            await self._permission()
            self._restore(link)
            self._heartbeat.ask()
            return False
        del self._unconfirmed[:sent_before]
        return True

    async def _deliver(
        self, link: BrokerConnection, what: str, envelopes: Sequence[Envelope]
    ) -> bool:
        """MQTT 3.1.1 acknowledges a message that its ACL drops, so each is read back too."""
        await self._permission()
        with self._receipts.expect(list(filter(self._limit.fits, envelopes))) as receipt:
            await self._send_and_wait(link, envelopes)
            missing = await receipt.missing()
        if not missing:
            self.health.recover(what)
            return True
        self.health.refused += len(missing)
        self.health.fail(
            what,
            f"{self.health.broker} refused {what} on {self._prefix}/{missing[0]}: give a user "
            f"name and password that its ACL lets read and write {self._prefix}/#",
        )
        return False

    def _read(self, topic: str, payload: bytes) -> None:
        self._receipts.arrived(topic, payload)
        if topic == STATUS and b'"offline"' in payload:
            self._heartbeat.ask()  # The last will of a former leader, or of our own last link.
