"""Notices and restatements. Like closes, they are only ever appended."""

import datetime as dt
from collections.abc import Collection
from typing import get_args

import msgspec
import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger.database import Database
from publisher.ledger.journal import page_after
from publisher.ledger.records import Batch
from publisher.ledger.schema import notices
from publisher.messages import Notice, NoticeKind

WITHDRAWN_DAYS = sa.select(notices.c.date).where(notices.c.kind == "withdrawn")

_KINDS = get_args(NoticeKind)
_read_notice = msgspec.json.Decoder(Notice).decode


class Notices:
    def __init__(self, database: Database) -> None:
        self._database = database

    def between(
        self, first: dt.date | None, last: dt.date | None, kinds: Collection[NoticeKind] = _KINDS
    ) -> list[Notice]:
        """The notices about these days, in the order they were stored. `None` sets no limit."""
        query = sa.select(notices.c.message).where(
            notices.c.kind.in_(kinds),
            notices.c.date.between(first or dt.date.min, last or dt.date.max),
        )
        with self._database.read() as connection:
            return list(map(_read_notice, connection.scalars(query.order_by(notices.c.id))))

    def stored_after(
        self, place: str, first: dt.date | None, limit: int, *, restatements: bool
    ) -> tuple[list[str], str]:
        """A page of the journal of notices, or of restatements, and the place that it reaches."""
        kinds = ["restatement"] if restatements else _KINDS
        wanted = notices.c.kind.in_(kinds) & (notices.c.date >= (first or dt.date.min))
        return page_after(self._database, notices, wanted, place, limit)


def store_notices(database: Database, connection: sa.Connection, batch: Batch) -> None:
    """Write a batch's notices, and refuse any close for a day that has been withdrawn."""
    database.append(connection, notices, list(map(msgspec.structs.astuple, batch.notices)))
    days = {close.date for close in (*batch.closes, *batch.navs)}
    if days and (shut := days.intersection(connection.scalars(WITHDRAWN_DAYS))):
        raise LedgerError(
            f"The closes of {min(shut)} were withdrawn because the market was shut, so the ledger "
            "takes no more for that day. Nothing was stored."
        )
