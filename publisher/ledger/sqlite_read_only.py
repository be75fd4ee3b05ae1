"""Opening a SQLite ledger for a command that only reads, even in a folder it may not write to."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger.errors import no_ledger
from publisher.ledger.sqlite import BUSY_TIMEOUT_S, FILE_NAME, Sqlite


def existing(folder: Path) -> Sqlite:
    file = folder.absolute() / FILE_NAME
    try:
        if not file.is_file():
            raise no_ledger(str(file))
        if all(os.access(path, os.W_OK, effective_ids=True) for path in (file, folder)):
            return Sqlite(folder)
        with closing(_connect_read_only(file)) as connection:
            connection.execute("PRAGMA schema_version")
        return _Unwritable(folder)
    except (OSError, sqlite3.Error) as error:
        raise LedgerError(f"Cannot read the ledger at {file}: {error}.") from None


class _Unwritable(Sqlite):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        # A connection made while no one was writing would never see what a writer then stores.
        self.engine = sa.create_engine("sqlite://", creator=self._connect, poolclass=sa.NullPool)

    def _connect(self) -> sqlite3.Connection:
        return _connect_read_only(Path(self.name))


def _connect_read_only(file: Path) -> sqlite3.Connection:
    # A reader joins a writer's log, but cannot start one. With no log, no one is writing.
    has_log = file.with_name(f"{file.name}-wal").exists()
    return sqlite3.connect(
        f"{file.as_uri()}?{'mode=ro' if has_log else 'immutable=1'}",
        uri=True,
        timeout=BUSY_TIMEOUT_S,
        isolation_level=None,
        check_same_thread=False,
    )
