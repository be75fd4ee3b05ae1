"""Batches that wait on disk, so that one transaction can hold more than memory does."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import msgspec

from publisher.errors import LedgerError
from publisher.ledger.records import Batch

_read_batch = msgspec.msgpack.Decoder(Batch).decode


class Spool:
    """Its temporary file has no name, so it is gone when the process ends, however that is."""

    def __init__(self) -> None:
        self._file: sqlite3.Connection | None = None
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, batch: Batch) -> None:
        rest = msgspec.msgpack.encode(msgspec.structs.replace(batch, documents={}))
        documents = ((self._count, digest, body) for digest, body in batch.documents.items())
        with self._opened() as file:
            file.execute("INSERT INTO batches VALUES (?, ?)", (self._count, rest))
            file.executemany("INSERT OR IGNORE INTO documents VALUES (?, ?, ?)", documents)
        self._count += 1

    def documents(self, digests: Iterable[str]) -> dict[str, str]:
        """The waiting documents among `digests`."""
        if not self._count:
            return {}
        query = "SELECT digest, body FROM documents WHERE digest = ?"
        with self._opened() as file:
            return dict(row for digest in digests for row in file.execute(query, (digest,)))

    def __iter__(self) -> Iterator[Batch]:
        for place in range(self._count):
            with self._opened() as file:
                (rest,) = file.execute("SELECT body FROM batches WHERE id = ?", (place,)).fetchone()
                batch = _read_batch(rest)
                batch.documents = dict(
                    file.execute("SELECT digest, body FROM documents WHERE batch = ?", (place,))
                )
            yield batch

    def clear(self) -> None:
        if self._file:
            self._file.close()
        self._file, self._count = None, 0

    @contextmanager
    def _opened(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._file is None:
                self._file = sqlite3.connect("", isolation_level=None, check_same_thread=False)
                self._file.executescript(
                    "PRAGMA journal_mode = OFF;"
                    "CREATE TABLE batches (id INTEGER PRIMARY KEY, body);"
                    "CREATE TABLE documents (batch, digest PRIMARY KEY, body);"
                    "CREATE INDEX documents_by_batch ON documents (batch);"
                )
            yield self._file
        except sqlite3.Error as error:
            raise LedgerError(
                f"Cannot keep the corrections in a temporary file: {error}. None was stored. "
                "Free some disk space, or set TMPDIR to a folder that has some."
            ) from None
