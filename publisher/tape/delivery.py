"""Takes closes from the outbox to the tape in order, and keeps the newest of each retained."""

import datetime as dt
import math
from collections.abc import Awaitable, Callable, Sequence
from itertools import groupby

import msgspec

from publisher.errors import LedgerError
from publisher.ledger.records import OutboxEntry
from publisher.messages import Notice
from publisher.tape.base import TapeHealth
from publisher.tape.outbox import Outbox
from publisher.tape.topics import NOTICE, RESTATEMENT, Envelope, closes_envelope, symbol_topic

BATCH = 100
POLL_S = 1.0
CONSOLIDATED_BYTES = 60_000
"""More closes than fit go in several messages, since 64 KB is a common limit of brokers."""

Deliver = Callable[[Sequence[Envelope]], Awaitable[bool]]
"""Sends messages, and says whether all of them are known to have arrived."""


class _Stamp(msgspec.Struct, order=True, gc=False):
    """The fields of a close that say which of two is newer."""

    date: dt.date
    revision: int
    time: dt.datetime


_read_stamp = msgspec.json.Decoder(_Stamp).decode


class Delivery:
    """Holds what must survive a lost connection; `deliver` is the connection of the moment."""

    def __init__(
        self, outbox: Outbox, health: TapeHealth, max_bytes: Callable[[], float] = lambda: math.inf
    ) -> None:
        self._max_bytes = max_bytes
        self._outbox = outbox
        self._health = health
        self._newest: dict[str, tuple[_Stamp, Envelope]] = {}
        self._owed: set[str] = set()
        """Topics on which the broker may not hold the newest close."""
        self._withdrawn: set[dt.date] = set()
        self._unrecorded: list[int] = []
        """Entries that arrived, though the outbox could not be told so."""

    def retain(self, envelopes: Sequence[Envelope]) -> list[Envelope]:
        """Takes the closes among `envelopes`, and returns the rest.

        A notice among them is one of withdrawal. It is not sent, since the outbox sees to that,
        but it lets an earlier day's close be retained in place of the withdrawn one.
        """
        rest = []
        for envelope in envelopes:
            if envelope.topic.startswith(("close/", "nav/")):
                self._note(_read_stamp(envelope.payload), envelope)
            elif envelope.topic == NOTICE:
                self._withdraw(msgspec.json.decode(envelope.payload, type=Notice).date)
            else:
                rest.append(envelope)
        return rest

    def assume_empty_broker(self) -> None:
        self._owed = set(self._newest)

    async def drain(self, deliver: Deliver) -> bool:
        """Delivers the whole outbox, then any retained close still owed. False if it could not."""
        try:
            while True:
                if self._unrecorded:
                    await self._outbox.delivered(self._unrecorded)
                    self._unrecorded = []
                # Chosen before the outbox is read: one noted later may have entries we cannot see.
                owed = [self._newest[topic][1] for topic in sorted(self._owed)[:BATCH]]
                entries = await self._outbox.pending(BATCH)
                self._health.recover("outbox")
                envelopes = self._address(entries) if entries else owed
                if not envelopes:
                    return True
                if not await deliver(envelopes):
                    return False
                self._unrecorded = [entry.id for entry in entries]
                for envelope in envelopes:
                    if envelope.retain and (newest := self._newest.get(envelope.topic)):
                        # A close that was withdrawn on its way has displaced the right one.
                        note = self._owed.discard if envelope == newest[1] else self._owed.add
                        note(envelope.topic)
        except LedgerError as error:
            self._health.fail("outbox", f"closes are waiting for the ledger: {error}")
            return False

    def _address(self, entries: Sequence[OutboxEntry]) -> list[Envelope]:
        """Each run of closes ends with its consolidated message; notices keep their place."""
        envelopes = []
        for kind, run in groupby(entries, key=lambda entry: entry.kind):
            if kind in (NOTICE, RESTATEMENT):
                envelopes += [Envelope(kind, e.payload.encode(), False, 1) for e in run]
                continue
            closes = [
                Envelope(symbol_topic(kind, e.symbol), e.payload.encode(), True, 1) for e in run
            ]
            stamps = [_read_stamp(close.payload) for close in closes]
            for stamp, close in zip(stamps, closes, strict=True):
                envelopes.append(close._replace(retain=self._note(stamp, close)))
            if kind == "close":
                envelopes += self._consolidated([close.payload for close in closes], stamps)
        return envelopes

    def _consolidated(self, payloads: list[bytes], stamps: list[_Stamp]) -> list[Envelope]:
        whole = closes_envelope(max(stamp.time for stamp in stamps), payloads)
        if len(payloads) == 1 or len(whole.payload) <= min(CONSOLIDATED_BYTES, self._max_bytes()):
            return [whole]
        half = len(payloads) // 2
        return [
            *self._consolidated(payloads[:half], stamps[:half]),
            *self._consolidated(payloads[half:], stamps[half:]),
        ]

    def _withdraw(self, day: dt.date) -> None:
        self._withdrawn.add(day)
        self._newest = {topic: each for topic, each in self._newest.items() if each[0].date != day}
        self._owed &= self._newest.keys()

    def _note(self, stamp: _Stamp, close: Envelope) -> bool:
        """Remembers a close unless a newer one is known, and says whether it did."""
        known = self._newest.get(close.topic)
        if stamp.date in self._withdrawn or (known and stamp < known[0]):
            return False
        if not known or stamp > known[0]:
            self._owed.add(close.topic)
        self._newest[close.topic] = (stamp, close)
        return True
