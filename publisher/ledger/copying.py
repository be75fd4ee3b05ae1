"""Copying every table of a ledger to another, on either database, and checking each row."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger import schema
from publisher.ledger.database import Database, Values, lock_generation
from publisher.ledger.migrate import migrate, stored_revision

Progress = Callable[[int, int], None]

_PAGE_ROWS = 1000  # a document can be 100 KB


def copy_tables(source: Database, target: Database, progress: Progress) -> dict[str, int]:
    """Fill `target` from one state of `source`, all or nothing, and count each table's rows."""
    with target.read() as connection:
        if stored_revision(target, connection):
            _refuse_if_used(target, connection)  # before a migration could change it
    migrate(target)
    tables = schema.metadata.sorted_tables
    with source.snapshot() as reading:
        with source.reporting_faults():
            counts = {table.name: _count(reading, table) for table in tables}
        with target.write() as writing:
            _refuse_if_used(target, writing)
            done = 0
            for table in tables:
                writing.execute(sa.delete(table))  # a new ledger's single rows
                for copied in _copy_table(table, source, reading, target, writing):
                    done += copied
                    progress(done, sum(counts.values()))
                target.continue_numbering(writing, table)
    return counts


def _copy_table(
    table: sa.Table,
    source: Database,
    reading: sa.Connection,
    target: Database,
    writing: sa.Connection,
) -> Iterator[int]:
    """Copies a page of rows at a time, and yields how many each had."""
    last: Values | None = None
    while True:
        with source.reporting_faults():
            rows = _page(reading, table, last)
        if not rows:
            return
        target.load(writing, list(table.c), rows)
        if _page(writing, table, last) != rows:
            raise LedgerError(
                f"The table {table.name} does not read back from {target.name} as it was written, "
                "so nothing was copied. Run `bondtape verify` on the original."
            )
        last = rows[-1]
        yield len(rows)


def _refuse_if_used(target: Database, connection: sa.Connection) -> None:
    if lock_generation(connection) or target.has_leader():
        raise LedgerError(
            f"The ledger at {target.name} is already in use, so nothing was copied. Copy to an "
            "empty database or a new folder."
        )


def _count(connection: sa.Connection, table: sa.Table) -> int:
    return connection.execute(sa.select(sa.func.count()).select_from(table)).scalar_one()


def _page(connection: sa.Connection, table: sa.Table, last: Values | None) -> Sequence[Values]:
    """The rows that follow the row `last`, by key. Keys sort alike on both databases."""
    key = list(table.primary_key)
    query = sa.select(table).order_by(*key).limit(_PAGE_ROWS)
    if last is not None:
        values = dict(zip(table.c.keys(), last, strict=True))
        after = (sa.literal(values[column.name], column.type) for column in key)
        query = query.where(sa.tuple_(*key) > sa.tuple_(*after))
    rows = connection.execute(query).all()
    if any(isinstance(column.type, sa.DateTime) for column in table.c):
        return [tuple(map(_in_utc, row)) for row in rows]
    return rows


def _in_utc(value: Any) -> Any:
    """SQLite keeps times in UTC without saying so, and PostgreSQL gives them in its own zone."""
    if not isinstance(value, dt.datetime):
        return value
    return value.astimezone(dt.UTC) if value.tzinfo else value.replace(tzinfo=dt.UTC)
