"""Brings a database to the schema of this release, or refuses to touch it."""

import logging
import threading
from pathlib import Path

import sqlalchemy as sa

from publisher.errors import LedgerError
from publisher.ledger.database import Database
from publisher.ledger.schema import REVISION, REVISION_TABLE

log = logging.getLogger(__name__)

MIGRATIONS = Path(__file__).with_name("migrations")
REVISION_QUERY = f"SELECT version_num FROM {REVISION_TABLE}"

# Alembic keeps the running migration in module globals.
_alembic_lock = threading.Lock()


def migrate(database: Database) -> None:
    """Create the ledger's tables, or upgrade them, in one transaction."""
    with database.snapshot() as connection:
        stored = stored_revision(database, connection)
    database.prepare()
    if stored == REVISION:
        return
    with database.write() as connection:
        stored = upgrade(database, connection)
    if stored not in (None, REVISION):
        running = " That includes the service that is running on it: upgrade it before it restarts."
        log.warning(
            "Upgraded the ledger at %s from format %s to %s. Older releases cannot open it now.%s",
            database.name,
            stored,
            REVISION,
            running if database.has_leader() else "",
        )


def upgrade(database: Database, connection: sa.Connection) -> str | None:
    """Run the missing migrations in a write that has begun, and give the revision before them."""
    # Importing Alembic takes longer than most commands do.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    database.lock_schema(connection)
    if (stored := stored_revision(database, connection)) != REVISION:
        with _alembic_lock:
            command.upgrade(config, REVISION)
    return stored


def stored_revision(database: Database, connection: sa.Connection) -> str | None:
    """None for an empty database. Anything but a ledger that this release knows is refused."""
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return None
    if REVISION_TABLE not in tables:
        raise LedgerError(
            f"{database.name} is not a bondtape ledger: it holds other tables, such as "
            f"{min(tables)!r}. Give bondtape a data folder or an empty database of its own."
        )
    stored: str | None = connection.exec_driver_sql(REVISION_QUERY).scalar()
    known = {script.name[:4] for script in MIGRATIONS.glob("versions/[0-9]*.py")}
    if stored == REVISION or stored in known:
        return stored
    if isinstance(stored, str) and stored.isdecimal() and stored > REVISION:
        raise LedgerError(
            f"The ledger at {database.name} was written by a newer bondtape (schema {stored}; this "
            f"one knows {REVISION}). Upgrade bondtape, or restore a backup from before the upgrade."
        )
    raise LedgerError(
        f"The ledger at {database.name} is damaged: its schema revision reads {stored!r}. "
        "Restore it from a backup."
    )
