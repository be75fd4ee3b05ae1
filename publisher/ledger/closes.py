"""Official closes and the documents behind them. A stored close is never updated or deleted."""

import datetime as dt
from collections.abc import Iterable, Sequence
from itertools import starmap
from typing import Any

import sqlalchemy as sa
from msgspec.structs import astuple

from publisher.ledger import schema
from publisher.ledger.database import Database, Values
from publisher.ledger.notices import WITHDRAWN_DAYS
from publisher.ledger.records import Batch, StoredClose, StoredMarks, StoredProforma
from publisher.ledger.revisions import Days, Revisions, revised


class CloseStore(Revisions):
    def __init__(self, database: Database, hidden: Days | None = WITHDRAWN_DAYS) -> None:
        super().__init__(database, schema.closes, hidden)

    def preliminary(self) -> list[StoredClose]:
        """The closes whose latest revision is preliminary, by date and symbol. Reads no history."""
        waiting, stored = schema.preliminary_closes.c, schema.closes.alias().c
        one = sa.select(stored.id).where(*(stored[column.name] == column for column in waiting))
        ids = sa.select(one.scalar_subquery()).select_from(schema.preliminary_closes)
        closes = self._read(self._all.where(self._rows.id.in_(ids)))
        return sorted(closes, key=lambda close: (close.date, close.symbol))

    def documents(self, digests: Iterable[str]) -> dict[str, str]:
        """The stored documents among `digests`."""
        table = schema.documents
        query = sa.select(table).where(self._database.among(table.c.digest, digests))
        return {row.digest: row.body for row in self._database.rows(query)}

    def marks_between(self, first: dt.date, last: dt.date) -> list[StoredMarks]:
        """Marks by date and time."""
        table = schema.marks
        query = sa.select(table).where(
            table.c.date.between(first, last), self._is_shown(table.c.date)
        )
        return list(starmap(StoredMarks, self._database.rows(query.order_by(*table.primary_key))))

    def marks_before(self, day: dt.date) -> StoredMarks | None:
        """The last marks of the latest day strictly before `day`."""
        rows = schema.marks.c
        query = sa.select(schema.marks).where(rows.date < day, self._is_shown(rows.date))
        found = self._database.rows(query.order_by(rows.date.desc(), rows.time.desc()).limit(1))
        return StoredMarks(*found[0]) if found else None

    def proformas(self, first: dt.date, last: dt.date) -> list[StoredProforma]:
        """Announced compositions by rebalance date and symbol."""
        table = schema.proformas
        query = sa.select(table).where(table.c.rebalance_date.between(first, last))
        rows = self._database.rows(query.order_by(*table.primary_key))
        return list(starmap(StoredProforma, rows))


def store_closes(database: Database, connection: sa.Connection, batch: Batch) -> None:
    """Write a batch's documents, marks, pro-formas, closes and NAVs. Hold the generation's lock."""
    database.append_absent(connection, schema.documents, batch.documents.items())
    _replace(database, connection, schema.proformas, list(map(astuple, batch.proformas)))
    _replace(database, connection, schema.marks, list(map(astuple, batch.marks)))
    database.append(connection, schema.navs, list(map(astuple, batch.navs)))
    if batch.closes:
        database.append(connection, schema.closes, list(map(astuple, batch.closes)))
        _track_preliminary(database, connection, batch.closes)


def _replace(
    database: Database, connection: sa.Connection, table: sa.Table, new: Sequence[Values]
) -> None:
    """Rewrites the days concerned of a table of digests, keeping the keys that `new` lacks."""
    if not new:
        return
    date, *_ = table.primary_key
    place = table.c.keys().index(date.name)
    same_days = database.among(date, {row[place] for row in new})
    old: Any = connection.execute(sa.delete(table).where(same_days).returning(table))
    merged = {tuple(key): digest for *key, digest in [*old, *new]}
    database.append(connection, table, [(*key, digest) for key, digest in merged.items()])


def _track_preliminary(
    database: Database, connection: sa.Connection, closes: list[StoredClose]
) -> None:
    table = schema.preliminary_closes
    waiting = [(c.date, c.symbol, c.revision) for c in closes if c.status == "preliminary"]
    database.append(connection, table, waiting)
    same_days = database.among(table.c.date, {close.date for close in closes})
    connection.execute(sa.delete(table).where(same_days, revised(table, schema.closes)))
