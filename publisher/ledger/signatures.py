"""Signing what a commit stores, and linking each revision to the one stored before it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, TypeVar

import msgspec
import sqlalchemy as sa
from msgspec.structs import replace

from publisher.documents import to_json
from publisher.errors import LedgerError
from publisher.ledger import schema
from publisher.ledger.database import Database, lock_generation
from publisher.ledger.errors import NoSigningKey
from publisher.ledger.records import Batch, StoredClose, StoredNotice

if TYPE_CHECKING:  # a ledger that is not signed does not wait for the cryptography to load
    from publisher.signing import Signer

Source = Literal["closes", "navs"]
Record = TypeVar("Record", StoredClose, StoredNotice)

_KEY_IDS = sa.select(schema.signing_keys.c.key_id)
_PAGE_ROWS = 2000


class Signatures:
    """Once a ledger has been signed, it takes no message without a signature."""

    def __init__(self, database: Database, signer: "Signer | None") -> None:
        self.signer = signer
        self._database = database

    def have_begun(self) -> bool:
        return bool(self._database.rows(_KEY_IDS))

    def check_key(self) -> None:
        """Raise `NoSigningKey` if the ledger is signed, and this process has no key."""
        if self.signer is None and self.have_begun():
            raise self._no_key()

    def begin(self) -> None:
        """For a new leader: with a key, mark the ledger as signed, and without one, check it."""
        self.check_key()
        if self.signer and not self.have_begun():
            with self._database.write() as connection:
                lock_generation(connection)
                self._note_key(connection, self.signer)

    def check_leader(self) -> None:
        """A command must not begin signing under a service that could then store no close."""
        database = self._database
        if self.signer and not (database.lease or self.have_begun()) and database.has_leader():
            raise LedgerError(
                f"The service that is running on the ledger at {database.name} has no signing "
                "key, so nothing was stored. Restart it with `[signing] key_file` first."
            )

    def forget(self) -> None:
        """Let a throw-away copy of a signed ledger go on without the key."""
        with self._database.write() as connection:
            for table in (schema.signing_keys, schema.last_hashes):
                connection.execute(sa.delete(table))

    def signed(self, connection: sa.Connection, batch: Batch) -> Batch:
        """The batch as it is to be stored and sent. Hold the generation's lock."""
        if not (batch.closes or batch.navs or batch.notices):
            return batch
        if (signer := self.signer) is None:
            if connection.execute(_KEY_IDS).first():
                raise self._no_key()
            return batch
        self._note_key(connection, signer)
        closes = self._linked(connection, signer, "closes", batch.closes)
        navs = self._linked(connection, signer, "navs", batch.navs)
        notices = [
            replace(notice, message=to_json(signer.sign(msgspec.json.decode(notice.message))[0]))
            for notice in batch.notices
        ]
        sent = _new_texts(batch.closes + batch.navs, closes + navs)
        sent |= _new_texts(batch.notices, notices)
        outbox = [replace(e, payload=sent.get(e.payload, e.payload)) for e in batch.outbox]
        return replace(batch, closes=closes, navs=navs, notices=notices, outbox=outbox)

    def last_hashes(self, source: Source) -> dict[str, str]:
        """By symbol, the hash of the last revision that was signed."""
        rows = schema.last_hashes.c
        return dict(self._database.rows(sa.select(rows.symbol, rows.hash).filter_by(source=source)))

    def closes_as_stored(self, source: Source) -> Iterator[StoredClose]:
        """Every revision, withdrawn or not, in the order stored."""
        return self._as_stored(schema.metadata.tables[source], StoredClose)

    def notices_as_stored(self) -> Iterator[StoredNotice]:
        return self._as_stored(schema.notices, StoredNotice)

    def _as_stored(self, table: sa.Table, record: type[Record]) -> Iterator[Record]:
        query = sa.select(table.c.id, *(table.c[name] for name in record.__struct_fields__))
        page = query = query.order_by(table.c.id).limit(_PAGE_ROWS)
        while rows := self._database.rows(page):
            yield from (record(*row[1:]) for row in rows)
            page = query.where(table.c.id > rows[-1].id)

    def _linked(
        self, connection: sa.Connection, signer: "Signer", source: Source, closes: list[StoredClose]
    ) -> list[StoredClose]:
        if not closes:
            return []
        table, symbols, linked = schema.last_hashes, {close.symbol for close in closes}, []
        ours = (table.c.source == source) & self._database.among(table.c.symbol, symbols)
        taken = sa.delete(table).where(ours).returning(table.c.symbol, table.c.hash)
        hashes = {row.symbol: row.hash for row in connection.execute(taken)}
        if never_signed := symbols - hashes.keys():
            hashes |= self._hashes_of_unsigned(connection, source, never_signed)
        for close in closes:
            message = msgspec.json.decode(close.message)
            if close.symbol in hashes:
                message["previous_hash"] = hashes[close.symbol]
            signed, hashes[close.symbol] = signer.sign(message)
            linked.append(replace(close, message=to_json(signed)))
        self._database.append(connection, table, [(source, *each) for each in hashes.items()])
        return linked

    def _hashes_of_unsigned(
        self, connection: sa.Connection, source: Source, symbols: set[str]
    ) -> dict[str, str]:
        """A series that is signed from mid-life links to its last unsigned revision."""
        from publisher.signing import hash_of

        rows = schema.metadata.tables[source].c
        last = sa.select(sa.func.max(rows.id)).where(self._database.among(rows.symbol, symbols))
        last = last.group_by(rows.symbol).correlate(None)
        found = connection.execute(sa.select(rows.symbol, rows.message).where(rows.id.in_(last)))
        return {symbol: hash_of(msgspec.json.decode(message)) for symbol, message in found}

    def _note_key(self, connection: sa.Connection, signer: "Signer") -> None:
        self._database.append_absent(connection, schema.signing_keys, [(signer.key_id,)])

    def _no_key(self) -> NoSigningKey:
        return NoSigningKey(
            f"The ledger at {self._database.name} is signed, so only a publisher or command that "
            "has a key may lead it or store closes in it. Set `[signing] key_file`."
        )


def _new_texts(before: list[Record], after: list[Record]) -> dict[str, str]:
    return {old.message: new.message for old, new in zip(before, after, strict=True)}
