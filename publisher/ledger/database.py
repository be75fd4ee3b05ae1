"""Transactions, and the few things that SQLite and PostgreSQL do differently."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

import msgspec
import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger import schema
from publisher.ledger.errors import NotLeader
from publisher.ledger.leader import Lease

if TYPE_CHECKING:
    from publisher.ledger.older_format import OlderFormat

Column = sa.ColumnElement[Any]
Values = Sequence[Any]

# How a mangled or missing row shows, or a value that the database has no form for.
_BAD_VALUE = (ValueError, msgspec.DecodeError, sa.exc.NoResultFound)


class Database(ABC):
    """A pool of connections that are in no transaction until one is begun here by name."""

    BEGIN_SNAPSHOT: ClassVar[str]
    BEGIN_WRITE: ClassVar[str]
    NAMESPACE_QUERY: ClassVar[str]
    """Gives the prefix of a table's full name."""
    INLINED: ClassVar[str]
    """Marks a query in a WITH clause as one to merge into its users, so that indexes serve it."""

    def __init__(self, name: str, engine: sa.Engine) -> None:
        self.name = name
        """Where the ledger is. It never holds a password."""
        self.engine = engine
        self.lease: Lease | None = None
        self.older_format: OlderFormat | None = None
        self._closed = False

    @abstractmethod
    def explain(self, fault: BaseException) -> str:
        """The cause of a driver's error, and what to do about it."""

    @abstractmethod
    def listed(self, columns: Sequence[Column], rows: Sequence[Values]) -> sa.FromClause:
        """`rows` as a table with these columns, free of the limit on bound parameters."""

    @abstractmethod
    def load(
        self, connection: sa.Connection, columns: Sequence[sa.Column[Any]], rows: Sequence[Values]
    ) -> None:
        """Insert rows by the driver's quickest way."""

    @abstractmethod
    def continue_numbering(self, connection: sa.Connection, table: sa.Table) -> None:
        """After rows were loaded with their ids, make the next id follow the highest."""

    @abstractmethod
    def prepare(self) -> None:
        """Make lasting settings, once the database is known to be empty or a ledger."""

    @abstractmethod
    def lock_schema(self, connection: sa.Connection) -> None:
        """Keep other migrations out until this write ends."""

    @abstractmethod
    def new_lease(self, idle_timeout_s: float) -> Lease: ...

    @abstractmethod
    def has_leader(self) -> bool:
        """Whether a service, in any process, holds the lease at this moment."""

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """A connection for single statements, on which every fault becomes a `LedgerError`."""
        if self._closed:
            raise LedgerError(f"The ledger at {self.name} is closed. Open it again to use it.")
        with self.reporting_faults(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def reporting_faults(self) -> Iterator[None]:
        """Turns a fault of the database into a `LedgerError` that names this ledger."""
        # The bulk paths use the driver directly, so its errors also come unwrapped.
        driver_error = self.engine.dialect.loaded_dbapi.Error
        try:
            yield
        except sa.exc.StatementError as error:
            raise self.failure(error.orig or error) from None
        except (sa.exc.SQLAlchemyError, driver_error, *_BAD_VALUE) as error:
            raise self.failure(error) from None

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Several reads that see one state of the ledger."""
        with self.read() as connection:
            connection.exec_driver_sql(self.BEGIN_SNAPSHOT)
            yield connection

    @contextmanager
    def write(self, *, fenced: bool = True) -> Iterator[sa.Connection]:
        """A transaction. With a lease, a fenced one goes ahead only under the current epoch."""
        if self.older_format:
            self.older_format.refuse_write()
        with self.read() as connection:
            connection.exec_driver_sql(self.BEGIN_WRITE)
            if self.lease is not None:
                self.lease.enlist(connection, fenced=fenced)
                if fenced:
                    self._check_epoch(connection, self.lease.epoch)
            yield connection
            # As a statement, so that a commit that fails is rolled back like any other.
            connection.exec_driver_sql("COMMIT")

    @contextmanager
    def trial(self) -> Iterator[sa.Connection]:
        """A transaction that is rolled back, to learn what a write would do."""
        with self.read() as connection:
            connection.exec_driver_sql(self.BEGIN_WRITE)
            if self.older_format:
                self.older_format.upgrade_for_rollback(connection)
            yield connection
            connection.exec_driver_sql("ROLLBACK")

    def rows(self, query: sa.Executable) -> Sequence[Any]:
        with self.read() as connection:
            return connection.execute(query).all()

    def value(self, query: sa.Executable) -> Any:
        with self.read() as connection:
            return connection.execute(query).scalar_one()

    def among(self, column: Column, values: Iterable[Any]) -> sa.ColumnElement[bool]:
        """`column IN values`, for any number of values."""
        return column.in_(sa.select(*self.listed([column], [(value,) for value in values]).c))

    def matching(
        self, table: sa.Table, key: Sequence[Column], rows: Sequence[Values]
    ) -> sa.FromClause:
        """The rows of `table` whose `key` is one of `rows`, each found by one index probe."""
        wanted = self.listed(key, rows)
        return wanted.join(table, sa.and_(*(a == b for a, b in zip(key, wanted.c, strict=True))))

    def append(self, connection: sa.Connection, table: sa.Table, rows: Sequence[Values]) -> None:
        """Insert rows that give every column in order, but for an id that the database gives."""
        if rows:
            given = [column for column in table.c if column is not table.autoincrement_column]
            self.load(connection, given, rows)

    def append_absent(
        self, connection: sa.Connection, table: sa.Table, rows: Iterable[Values]
    ) -> None:
        """Insert the first row for each key that is not stored. Hold the generation's lock."""
        key = list(table.primary_key)
        places = [table.c.keys().index(column.name) for column in key]
        absent: dict[Values, Values] = {}
        for row in rows:
            absent.setdefault(tuple(row[place] for place in places), row)
        if absent:
            stored = sa.select(*key).select_from(self.matching(table, key, list(absent)))
            for found in connection.execute(stored):
                del absent[tuple(found)]
            self.append(connection, table, list(absent.values()))

    def failure(self, fault: BaseException) -> LedgerError:
        if isinstance(fault, self.engine.dialect.loaded_dbapi.IntegrityError):
            advice = (
                f"it refused a record ({first_line(fault)}). Nothing was stored. A stored close "
                "is never overwritten: correct it with `bondtape restate`."
            )
        elif isinstance(fault, _BAD_VALUE):
            advice = (
                f"a value cannot be stored or read back ({first_line(fault)}). Check the input; "
                "if the ledger was edited by hand, restore it from a backup."
            )
        else:
            advice = self.explain(fault)
        return LedgerError(f"Cannot use the ledger at {self.name}: {advice}")

    def close(self) -> None:
        self._closed = True
        if self.lease is not None:
            self.lease.release()
        self.engine.dispose()

    def _check_epoch(self, connection: sa.Connection, epoch: int) -> None:
        # The shared row lock keeps the epoch from rising until this transaction has ended.
        current = sa.select(schema.leader.c.epoch).with_for_update(read=True)
        if not epoch or connection.execute(current).scalar_one() != epoch:
            raise NotLeader(
                f"This publisher does not lead the ledger at {self.name}, so it stored nothing. "
                "It may write again once it holds the lease."
            )


def lock_generation(connection: sa.Connection) -> int:
    """Wait for earlier imports and commits, keep later ones waiting, and give the generation."""
    generation: int = connection.execute(
        sa.select(schema.changes.c.generation).with_for_update()
    ).scalar_one()
    return generation


def raise_generation(connection: sa.Connection) -> None:
    connection.execute(sa.update(schema.changes).values(generation=schema.changes.c.generation + 1))


def first_line(fault: BaseException) -> str:
    return " ".join(str(fault).partition("\n")[0].split()).rstrip(".")
