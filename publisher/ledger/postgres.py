"""The ledger in PostgreSQL, shared by any number of publishers."""

from collections.abc import Iterable, Sequence
from typing import Any

import psycopg
import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger.advisory import AdvisoryLease
from publisher.ledger.database import Column, Database, Values, first_line
from publisher.ledger.leader import Lease
from publisher.ledger.pgconnect import (
    LEADER_LOCK,
    LOCK_SPACE,
    POOLER_ADVICE,
    SCHEMA_LOCK,
    Connection,
    Server,
)
from publisher.ledger.schema import REVISION_TABLE

LOCK_TIMEOUT_S = 15.0
SILENCE_LIMIT_S = 20.0
PING_LIMIT_S = 3.0
# Frees the ledger from a command that was suspended in the middle of a write.
IDLE_WRITE_TIMEOUT_S = 30.0

_UNREACHABLE = (
    "Check that the server is running, and that the URL's host, port, user, password and "
    "database are right."
)
_DAMAGED = "If it is damaged or was altered by hand, restore it from a backup."
_TOO_SLOW = "The transaction took too long or was ended by another publisher. Try again."
# By SQLSTATE, or by its two-character class.
_FIXES = {
    "22": "Check the input for a value out of range or a NUL character.",
    "25006": "The server is read-only. Point the URL at the primary.",
    "25P03": _TOO_SLOW,
    "3F": "Give the ledger's user a schema in which it may create tables.",
    "40": _TOO_SLOW,
    "42501": "Make the URL's user the owner of the ledger's database.",
    "42": _DAMAGED,
    "53100": "Free some disk space on the server and try again. What was stored before is intact.",
    "53": "The server is short of memory or connections. Give it more, and try again.",
    "55P03": "Another process has been writing for too long. Try again when it ends.",
    "57014": _TOO_SLOW,
    "58": "Check the server's disk and its log.",
    "XX": _DAMAGED,
}

_HAS_LEADER = f"""
    SELECT count(*) > 0 FROM pg_locks JOIN pg_database ON pg_database.oid = database
    WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND objid = {LEADER_LOCK}
      AND datname = current_database()
"""


class Postgres(Database):
    BEGIN_SNAPSHOT = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    # A writer that has waited for a lock must see what the one before it stored.
    BEGIN_WRITE = "BEGIN ISOLATION LEVEL READ COMMITTED"
    NAMESPACE_QUERY = (
        "SELECT relnamespace::regnamespace::text FROM pg_class "
        f"WHERE oid = '{REVISION_TABLE}'::regclass"
    )
    INLINED = "NOT MATERIALIZED"

    def __init__(self, url: str) -> None:
        self._server = Server(url)
        engine = sa.create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            isolation_level="AUTOCOMMIT",
            use_native_hstore=False,
            pool_use_lifo=True,
            max_overflow=-1,
        )
        sa.event.listen(engine, "checkout", _ping)
        super().__init__(self._server.name, engine)

    def _connect(self) -> Connection:
        return self._server.connect(
            SILENCE_LIMIT_S,
            lock_timeout=round(LOCK_TIMEOUT_S * 1000),
            idle_in_transaction_session_timeout=round(IDLE_WRITE_TIMEOUT_S * 1000),
            # Every query here is a few index probes: not worth compiling, nor a table scan.
            enable_seqscan="off",
            random_page_cost="1.1",
            jit="off",
        )

    def prepare(self) -> None:
        """The server's own settings are its administrator's business."""

    def lock_schema(self, connection: sa.Connection) -> None:
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({LOCK_SPACE}, {SCHEMA_LOCK})")

    def explain(self, fault: BaseException) -> str:
        if "unsupported startup parameter" in str(fault):  # PgBouncer, as it is set up by default
            return f"{first_line(fault)}. {POOLER_ADVICE}"
        state = getattr(fault, "sqlstate", None) or ""
        if isinstance(fault, psycopg.DataError):
            state = "22"
        return f"{first_line(fault)}. {_FIXES.get(state) or _FIXES.get(state[:2], _UNREACHABLE)}"

    def listed(self, columns: Sequence[Column], rows: Sequence[Values]) -> sa.FromClause:
        arrays = (_array(column, [row[n] for row in rows]) for n, column in enumerate(columns))
        names = (sa.column(column.name, column.type) for column in columns)
        return sa.func.unnest(*arrays).table_valued(*names).render_derived()

    def among(self, column: Column, values: Iterable[Any]) -> sa.ColumnElement[bool]:
        # Unlike a join, this leaves the planner no way to read the whole index.
        return column == sa.any_(_array(column, list(values)))

    def load(
        self, connection: sa.Connection, columns: Sequence[sa.Column[Any]], rows: Sequence[Values]
    ) -> None:
        dialect = self.engine.dialect
        types = [
            column.type.compile(dialect).partition(" COLLATE")[0].lower() for column in columns
        ]
        fields = [
            map(encode, values) if (encode := column.type.bind_processor(dialect)) else values
            for column, values in zip(columns, zip(*rows, strict=True), strict=True)
        ]
        names = ", ".join(column.name for column in columns)
        statement = f"COPY {columns[0].table.name} ({names}) FROM STDIN (FORMAT BINARY)"
        with connection.connection.cursor() as cursor, cursor.copy(statement) as copy:  # type: ignore[attr-defined]
            copy.set_types(types)
            for row in zip(*fields, strict=True):
                copy.write_row(row)

    def continue_numbering(self, connection: sa.Connection, table: sa.Table) -> None:
        if (column := table.autoincrement_column) is not None:
            sequence = sa.func.pg_get_serial_sequence(table.name, column.name)
            connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(column))))

    def has_leader(self) -> bool:
        return bool(self.value(sa.text(_HAS_LEADER)))

    def new_lease(self, idle_timeout_s: float) -> Lease:
        with self.read() as connection:
            session = connection.connection.driver_connection
            if isinstance(session, Connection) and session.is_pooled():
                raise LedgerError(f"Cannot run a service on {self.name}. {POOLER_ADVICE}")
        return AdvisoryLease(self._server, idle_timeout_s)


def _ping(connection: Connection, *pool_details: object) -> None:
    """Replaces a pooled connection that a restart has cut, and finds a frozen server early."""
    connection.silence_limit_s = PING_LIMIT_S
    try:
        connection.execute("")
    except psycopg.Error as error:
        raise sa.exc.DisconnectionError(first_line(error)) from None
    connection.silence_limit_s = SILENCE_LIMIT_S


def _array(column: Column, values: list[Any]) -> Column:
    without_collation = sa.Text() if isinstance(column.type, sa.Text) else column.type
    return sa.literal(values, sa.ARRAY(without_collation))
