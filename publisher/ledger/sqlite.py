"""The ledger as one SQLite file."""

import datetime as dt
import sqlite3
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger import schema
from publisher.ledger.database import Column, Database, Values, first_line
from publisher.ledger.leader import FileLease, Lease, is_locked

FILE_NAME = "ledger.sqlite3"
LOCK_NAME = "service.lock"
BUSY_TIMEOUT_S = 30.0

_DAMAGED = "The file is damaged, or is not a ledger. Move it aside and restore a backup."
_NO_ACCESS = "Let this user write to the file and its folder, or choose another --data-dir."
_FIXES = {
    sqlite3.SQLITE_BUSY: "Another process has been writing for too long. Try again when it ends.",
    sqlite3.SQLITE_FULL: "Free some disk space and try again. What was stored before is intact.",
    sqlite3.SQLITE_IOERR: "Check that the disk is neither full nor failing, and try again.",
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_CANTOPEN: _NO_ACCESS,
    sqlite3.SQLITE_READONLY: _NO_ACCESS,
    sqlite3.SQLITE_PERM: _NO_ACCESS,
}


class Sqlite(Database):
    BEGIN_SNAPSHOT = "BEGIN"
    # A transaction that takes the write lock late fails at once instead of waiting its turn.
    BEGIN_WRITE = "BEGIN IMMEDIATE"
    NAMESPACE_QUERY = "SELECT 'main'"
    # Older versions do not know the words, and always do so.
    INLINED = "NOT MATERIALIZED" if sqlite3.sqlite_version_info >= (3, 35) else ""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise LedgerError(
                f"Cannot use {folder} as the data folder: {error.strerror}. "
                "Give --data-dir a folder that this user may write to."
            ) from None
        self._folder = folder.absolute()
        engine = sa.create_engine(
            "sqlite://",
            creator=self._connect,
            poolclass=sa.QueuePool,
            max_overflow=-1,
            pool_use_lifo=True,
        )
        super().__init__(str(self._folder / FILE_NAME), engine)

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.name, timeout=BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA synchronous = FULL")
            # Without a limit the log stays as large as the largest import ever made.
            connection.execute(f"PRAGMA journal_size_limit = {64 << 20}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def prepare(self) -> None:
        deadline = time.monotonic() + BUSY_TIMEOUT_S
        with self.read() as connection:
            # Closes and documents are large. This takes effect only in a new file.
            connection.exec_driver_sql("PRAGMA page_size = 16384")
            while True:
                try:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
                    return
                except sa.exc.OperationalError as error:
                    # Two processes changing the mode at once bypass the busy time-out.
                    if _code(error.orig) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                        raise
                    time.sleep(0.01)

    def lock_schema(self, connection: sa.Connection) -> None:
        """A write already has the whole file to itself."""

    def explain(self, fault: BaseException) -> str:
        fix = _FIXES.get(_code(fault), "If it was altered by hand, restore it from a backup.")
        return f"{first_line(fault)}. {fix}"

    def listed(self, columns: Sequence[Column], rows: Sequence[Values]) -> sa.FromClause:
        each = sa.func.json_each(msgspec.json.encode(rows).decode()).table_valued("value")
        fields = (
            sa.func.json_extract(each.c.value, f"$[{place}]", type_=column.type).label(column.name)
            for place, column in enumerate(columns)
        )
        return sa.select(*fields).subquery()

    def load(
        self, connection: sa.Connection, columns: Sequence[sa.Column[Any]], rows: Sequence[Values]
    ) -> None:
        fields = [
            map(encode, values) if (encode := self._encoder(column)) else values
            for column, values in zip(columns, zip(*rows, strict=True), strict=True)
        ]
        names = ", ".join(column.name for column in columns)
        slots = ", ".join("?" * len(columns))
        connection.exec_driver_sql(
            f"INSERT INTO {columns[0].table.name} ({names}) VALUES ({slots})",
            list(zip(*fields, strict=True)),
        )

    def _encoder(self, column: Column) -> Callable[[Any], Any] | None:
        if isinstance(column.type, sa.Date):
            return _iso_date
        return column.type.bind_processor(self.engine.dialect)

    def continue_numbering(self, connection: sa.Connection, table: sa.Table) -> None:
        """SQLite always gives an id above the highest stored."""

    def has_leader(self) -> bool:
        return is_locked(self._folder / LOCK_NAME)

    def new_lease(self, idle_timeout_s: float) -> Lease:
        lease = FileLease(self._folder / LOCK_NAME, self._raise_epoch)
        if not lease.hold():
            raise LedgerError(
                f"Another bondtape service is running on {self.name}. Stop it, or give this one "
                "its own --data-dir. To run a standby, keep the ledger in PostgreSQL."
            )
        return lease

    def _raise_epoch(self) -> int:
        with self.write(fenced=False) as connection:
            connection.execute(sa.update(schema.leader).values(epoch=schema.leader.c.epoch + 1))
            epoch: int = connection.execute(sa.select(schema.leader.c.epoch)).scalar_one()
        return epoch


@lru_cache(maxsize=1024)  # a day's prices and closes come together
def _iso_date(day: dt.date | None) -> str | None:
    """The text that SQLAlchemy would store, several times quicker."""
    return None if day is None else dt.date.isoformat(day)


def _code(fault: BaseException | None) -> int:
    """The primary result code, without the detail in the higher bits."""
    return int(getattr(fault, "sqlite_errorcode", 0)) & 0xFF
