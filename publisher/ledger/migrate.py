"""Brings a database to the schema of this release, or refuses to touch it."""

import threading
from pathlib import Path

import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger.database import Database
from publisher.ledger.errors import no_ledger
from publisher.ledger.schema import REVISION, REVISION_TABLE

MIGRATIONS = Path(__file__).with_name("migrations")

# Alembic keeps the running migration in module globals.
_alembic_lock = threading.Lock()


def migrate(database: Database, *, create: bool = True) -> None:
    with database.snapshot() as connection:
        if not (create or sa.inspect(connection).get_table_names()):
            raise no_ledger(database.name)
        current = _is_current(database, connection)
    database.prepare()
    if current:
        return

    # Importing Alembic takes longer than most commands do.
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    with _alembic_lock, database.write() as connection:
        database.lock_schema(connection)
        if not _is_current(database, connection):
            config.attributes["connection"] = connection
            command.upgrade(config, REVISION)


def _is_current(database: Database, connection: sa.Connection) -> bool:
    """False for an empty database or an older ledger. Anything else but this schema is refused."""
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return False
    if REVISION_TABLE not in tables:
        raise LedgerError(
            f"{database.name} is not a bondtape ledger: it holds other tables, such as "
            f"{min(tables)!r}. Give bondtape a data folder or an empty database of its own."
        )
    stored = connection.exec_driver_sql(f"SELECT version_num FROM {REVISION_TABLE}").scalar()
    if stored == REVISION:
        return True
    if any(script.name[:4] == stored for script in MIGRATIONS.glob("versions/[0-9]*.py")):
        return False
    if isinstance(stored, str) and stored.isdecimal() and stored > REVISION:
        raise LedgerError(
            f"The ledger at {database.name} was written by a newer bondtape (schema {stored}; this "
            f"one knows {REVISION}). Upgrade bondtape, or restore a backup from before the upgrade."
        )
    raise LedgerError(
        f"The ledger at {database.name} is damaged: its schema revision reads {stored!r}. "
        "Restore it from a backup."
    )
