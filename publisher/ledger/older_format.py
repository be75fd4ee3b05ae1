"""Reading a ledger of an older format as if it had been migrated, without changing it.

Each query gets a WITH clause that stands in for what later migrations add: a missing column reads
as its default, and a missing table as empty. The clause comes from comparing the stored tables
with `schema`, so a new migration needs no code here. Unlike temporary views, it needs no right to
write and leaves nothing in the session.
"""

import re
from typing import Any

import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger import migrate, schema
from publisher.ledger.database import Database, lock_generation

_STAND_INS = "bondtape.stand_ins"
_QUERY = re.compile(r"\s*(?:(?P<with>WITH(?: RECURSIVE)?)\s|(?=SELECT\b))")


class OlderFormat:
    """Rewrites the queries of a database whose format is older than this release's."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._stand_ins_by_revision: dict[str, str] = {}
        sa.event.listen(database.engine, "engine_connect", self._look_at_format)
        sa.event.listen(database.engine, "before_cursor_execute", _with_stand_ins, retval=True)

    def refuse_write(self) -> None:
        raise LedgerError(
            f"The ledger at {self._database.name} has an older format, and was opened only to be "
            "read. Run `bondtape migrate` first."
        )

    def upgrade_for_rollback(self, connection: sa.Connection) -> None:
        """Give a transaction that will be rolled back the real tables, to try its writes on."""
        connection.info[_STAND_INS] = ""
        lock_generation(connection)  # before the tables' locks, as every other writer does
        migrate.upgrade(self._database, connection)

    def _look_at_format(self, connection: sa.Connection) -> None:
        """At each use, since another process may migrate the ledger while this one has it open."""
        connection.info[_STAND_INS] = ""
        revision = connection.exec_driver_sql(migrate.REVISION_QUERY).scalar_one()
        if revision not in self._stand_ins_by_revision:
            self._stand_ins_by_revision[revision] = ", ".join(self._stand_ins(connection))
        connection.info[_STAND_INS] = self._stand_ins_by_revision[revision]

    def _stand_ins(self, connection: sa.Connection) -> list[str]:
        database, found, clauses = self._database, sa.inspect(connection), []
        stored_tables = found.get_table_names()
        namespace = connection.exec_driver_sql(database.NAMESPACE_QUERY).scalar_one()
        for name, table in schema.metadata.tables.items():
            columns = found.get_columns(name) if name in stored_tables else []
            stored = {column["name"] for column in columns}
            if stored.issuperset(table.c.keys()):
                continue
            values = (sa.column(c.name) if c.name in stored else _default(c) for c in table.c)
            query = sa.select(*values)
            if stored:
                # Without its namespace, the name would mean the stand-in itself.
                query = query.select_from(sa.text(f"{namespace}.{name}"))
            else:
                query = query.where(sa.false())
            sql = query.compile(database.engine, compile_kwargs={"literal_binds": True})
            clauses.append(f"{name} AS {database.INLINED} ({sql})")
        return clauses


def _default(column: sa.Column[Any]) -> sa.Label[Any]:
    """What adding `column` gives the rows that are already stored."""
    default = column.server_default
    value = default.arg if isinstance(default, sa.DefaultClause) else sa.null()
    if isinstance(value, str):
        value = sa.literal(value)
    kind = sa.Text() if isinstance(column.type, sa.Text) else column.type  # with no collation
    return sa.cast(value, kind).label(column.name)


def _with_stand_ins(
    connection: sa.Connection, cursor: object, statement: str, parameters: Any, *details: object
) -> tuple[str, Any]:
    stand_ins = connection.info.get(_STAND_INS)
    if stand_ins and (start := _QUERY.match(statement)):
        opening = f"{start['with']} {stand_ins}," if start["with"] else f"WITH {stand_ins}"
        statement = f"{opening} {statement[start.end() :]}"
    return statement, parameters
