"""The ledger's outbox, as the tape reads it."""

import asyncio
import datetime as dt
from collections.abc import Callable, Iterable

import msgspec

from publisher.ledger.records import OutboxEntry
from publisher.ledger.store import Ledger
from publisher.messages import Notice, Restatement


class LedgerOutbox:
    """Also tells `on_restated` which days were restated or withdrawn, whichever process made it."""

    def __init__(
        self, ledger: Ledger, is_live: bool, on_restated: Callable[[Iterable[dt.date]], None]
    ) -> None:
        self._ledger, self._is_live, self._on_restated = ledger, is_live, on_restated

    async def pending(self, limit: int) -> list[OutboxEntry]:
        entries = await asyncio.to_thread(self._ledger.outbox.pending, limit)
        if self._is_live and any(entry.mode == "replay" for entry in entries):
            # What a rehearsal left unsent must not reach the real tape.
            await asyncio.to_thread(self._ledger.outbox.discard, "replay")
            return await self.pending(limit)
        for entry in entries:
            if entry.kind == "restatement":
                notice = msgspec.json.decode(entry.payload, type=Restatement)
                days = range((notice.last_date - notice.first_date).days + 1)
                self._on_restated(notice.first_date + dt.timedelta(day) for day in days)
            elif entry.kind == "notice":
                told = msgspec.json.decode(entry.payload, type=Notice)
                self._on_restated([told.date] if told.kind == "withdrawn" else [])
        return entries

    async def delivered(self, ids: list[int]) -> None:
        await asyncio.to_thread(self._ledger.outbox.delivered, ids)
