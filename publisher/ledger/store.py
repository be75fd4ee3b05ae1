"""The ledger: everything that outlives a process. Any thread may call any method."""

import copy
import datetime as dt
import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Self

import sqlalchemy as sa

from publisher.bonds.inputs import Inputs
from publisher.errors import LedgerError
from publisher.ledger import schema
from publisher.ledger.closes import CloseStore, store_closes
from publisher.ledger.copying import Progress, copy_tables
from publisher.ledger.database import Database, lock_generation, raise_generation
from publisher.ledger.errors import Conflict, NoLedger, NotLeader, no_ledger
from publisher.ledger.importing import add_file
from publisher.ledger.inputs import InputStore
from publisher.ledger.leader import Lease
from publisher.ledger.migrate import REVISION_QUERY, migrate, stored_revision
from publisher.ledger.notices import WITHDRAWN_DAYS, Notices, store_notices
from publisher.ledger.older_format import OlderFormat
from publisher.ledger.outbox import Outbox, enqueue
from publisher.ledger.records import Batch
from publisher.ledger.revisions import Days, Revisions
from publisher.ledger.signatures import Signatures
from publisher.ledger.sqlite import Sqlite
from publisher.ledger.sqlite_read_only import existing
from publisher.ledger.state import ServiceState

if TYPE_CHECKING:
    from publisher.signing import Signer

__all__ = ["Conflict", "Lease", "Ledger", "NoLedger", "NotLeader", "open_ledger"]

_GENERATION = sa.select(schema.changes.c.generation)


class Ledger:
    def __init__(self, database: Database, signer: "Signer | None" = None) -> None:
        self._database = database
        self.inputs = InputStore(database)
        self.closes = CloseStore(database)
        self.navs = Revisions(database, schema.navs)
        self.notices = Notices(database)
        self.signatures = Signatures(database, signer)
        self.outbox = Outbox(database)
        self.state = ServiceState(database)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the lease, if there is one, and the connections."""
        self._database.close()

    def describe(self) -> str:
        """The file's path, or the URL without its password."""
        return self._database.name

    def generation(self) -> int:
        """A counter raised by every commit, and by every import that changes something."""
        return int(self._database.value(_GENERATION))

    def stored_format(self) -> str:
        """The number of the last migration that the ledger has had, such as "0002"."""
        return str(self._database.value(sa.text(REVISION_QUERY)))

    def has_leader(self) -> bool:
        """Whether a service is publishing from this ledger now."""
        return self._database.has_leader()

    def copy_to(self, location: Path | str, progress: Progress = lambda *_: None) -> dict[str, int]:
        """Copy everything to where no ledger is in use, and count each table's rows."""
        with closing(_database(location, read_only=False)) as target:
            return copy_tables(self._database, target, progress)

    def assuming(self, files: Sequence[tuple[str, Inputs]]) -> Self:
        """The same ledger, whose inputs read as they will once `files` are committed."""
        view = copy.copy(self)
        view.inputs = self.inputs.assuming(files)
        return view

    def without(self, day: dt.date) -> Self:
        """The same ledger, whose closes and marks read as they will once `day` is withdrawn."""
        return self._hiding(sa.union(WITHDRAWN_DAYS, sa.select(sa.literal(day, sa.Date))))

    def with_withdrawn(self) -> Self:
        """The same ledger, whose reads include the closes and NAVs of withdrawn days."""
        return self._hiding(None)

    def _hiding(self, days: Days | None) -> Self:
        view = copy.copy(self)
        view.closes = CloseStore(self._database, days)
        view.navs = Revisions(self._database, schema.navs, days)
        return view

    def commit(self, batch: Batch, more: Iterable[Batch] = (), *, generation: int) -> int:
        """Store a batch and any `more`, all or nothing, and return the new generation.

        `generation` is the one read before the batch was worked out. If the ledger has moved on
        since, the batch may rest on stale inputs, and `Conflict` is raised. With a key, the
        messages are signed as they are stored.
        """
        database = self._database
        self.signatures.check_leader()
        with database.write() as connection:
            if lock_generation(connection) != generation:
                raise Conflict(
                    f"Another process changed the ledger at {database.name} meanwhile, so nothing "
                    "was stored. Run the command again."
                )
            for unsigned in chain([batch], more):
                part = self.signatures.signed(connection, unsigned)
                for name, inputs in part.files:
                    add_file(database, connection, name, inputs)
                store_notices(database, connection, part)
                store_closes(database, connection, part)
                enqueue(database, connection, part.outbox)
            raise_generation(connection)
        return generation + 1

    def lease(self, idle_timeout_s: float) -> Lease:
        """Stand for leader. From now on this object may write only while it leads.

        On PostgreSQL a leader that is silent for `idle_timeout_s` loses its place. On SQLite the
        lease is taken at once, and a second service is refused.
        """
        if self._database.lease is not None:
            self._database.lease.release()
        self._database.lease = self._database.new_lease(idle_timeout_s)
        return self._database.lease


def open_ledger(
    location: Path | str, *, read_only: bool = False, signer: "Signer | None" = None
) -> Ledger:
    """Open the ledger in a data folder or at a `postgresql://` URL, creating or upgrading it.

    With `read_only` none is created or upgraded, and the folder need not be writable. A ledger of
    an older format then reads as it would after its upgrade.
    """
    database = _database(location, read_only)
    try:
        if read_only:
            _read_as_stored(database)
        else:
            migrate(database)
    except BaseException:
        database.close()
        raise
    return Ledger(database, signer)


def _read_as_stored(database: Database) -> None:
    with database.snapshot() as connection:
        revision = stored_revision(database, connection)
    if revision is None:
        raise no_ledger(database.name)
    if revision != schema.REVISION:
        database.older_format = OlderFormat(database)


def _database(location: Path | str, read_only: bool) -> Database:
    # One slash is enough: that is what is left of a URL once it has been taken for a path.
    url = re.match(r"\s*([A-Za-z][\w+]+):/", str(location))
    if url is None:
        return existing(Path(location)) if read_only else Sqlite(Path(location))
    if not str(location).startswith(("postgresql://", "postgres://")):
        raise LedgerError(
            f"Cannot open a ledger at a location that starts with {url[1]!r}. Give a data folder, "
            "or as the ledger's URL postgresql://USER:PASSWORD@HOST:PORT/DATABASE."
        )
    try:
        from publisher.ledger.postgres import Postgres
    except ImportError as error:
        raise LedgerError(
            "A PostgreSQL ledger needs the psycopg driver, which cannot be imported. "
            "In bondtape's checkout, run: pip install '.[postgres]'"
        ) from error
    return Postgres(str(location))
