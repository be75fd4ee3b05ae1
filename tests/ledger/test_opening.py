import shutil
import sqlite3
import sys
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from publisher.errors import LedgerError
from publisher.ledger import migrate, schema
from publisher.ledger.store import open_ledger
from tests.ledger.samples import close, commit, sql
from tests.support.postgres import PASSWORD


def test_the_migrations_make_the_tables_that_the_code_expects(ledger):
    with ledger._database.read() as connection:
        options = {"version_table": schema.REVISION_TABLE, "compare_type": True}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.metadata) == []

        # Alembic compares neither primary keys nor the order of columns.
        found = sa.inspect(connection)
        for name, table in schema.metadata.tables.items():
            key = found.get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()
            assert [column["name"] for column in found.get_columns(name)] == table.c.keys()
    assert ScriptDirectory(str(migrate.MIGRATIONS)).get_heads() == [schema.REVISION]


@pytest.mark.parametrize("empty", ["tmp_path", "postgres_url"])
def test_processes_may_open_a_new_ledger_at_once_and_later_ones_skip_alembic(empty, request, act):
    location = request.getfixturevalue(empty)
    openers = [act("opener", location) for _ in range(3)]
    assert [opener.hear() for opener in openers] == ["ready"] * 3
    for opener in openers:
        opener.cue()

    assert [opener.hear() for opener in openers] == ["0"] * 3
    assert act("imports_alembic", location).hear() == "False"


def test_an_upgrade_keeps_the_closes_and_one_that_fails_leaves_no_trace(
    ledger, location, tmp_path, monkeypatch
):
    commit(ledger, closes=[close()])
    scripts = shutil.copytree(migrate.MIGRATIONS, tmp_path / "100% migrations")
    monkeypatch.setattr(migrate, "MIGRATIONS", scripts)
    monkeypatch.setattr(migrate, "REVISION", "9000")
    script = scripts / "versions" / "9000_next.py"
    steps = (
        f"from alembic import op\nrevision, down_revision = '9000', '{schema.REVISION}'\n"
        "def upgrade():\n    op.execute('CREATE TABLE added (n INTEGER)')\n"
    )

    script.write_text(steps + "    op.execute('DROP TABLE absent')\n")
    with pytest.raises(LedgerError, match="absent"):
        open_ledger(location)
    assert sql(ledger, "SELECT * FROM bondtape_revision") == [(schema.REVISION,)]

    script.write_text(steps)
    with open_ledger(location) as upgraded:
        assert sql(upgraded, "SELECT * FROM added") == []
        assert upgraded.closes.between(None, None) == [close()]


def test_a_ledger_of_a_newer_or_unknown_revision_is_refused(ledger, location):
    sql(ledger, "UPDATE bondtape_revision SET version_num = '9999'")
    with pytest.raises(LedgerError, match=r"newer bondtape .* Upgrade bondtape"):
        open_ledger(location)

    sql(ledger, "DELETE FROM bondtape_revision")
    with pytest.raises(LedgerError, match=r"damaged.* Restore"):
        open_ledger(location)


def test_another_programs_sqlite_file_is_refused_untouched(tmp_path):
    file = tmp_path / "ledger.sqlite3"
    with closing(sqlite3.connect(file)) as other:
        other.execute("CREATE TABLE invoices (n)")
    before = file.read_bytes()

    with pytest.raises(LedgerError, match=r"not a bondtape ledger.*'invoices'"):
        open_ledger(tmp_path)
    assert file.read_bytes() == before


def test_another_programs_postgres_database_is_refused(postgres_url):
    with psycopg.connect(postgres_url) as other:
        other.execute("CREATE TABLE invoices (n integer)")

    with pytest.raises(LedgerError, match=r"not a bondtape ledger.*'invoices'"):
        open_ledger(postgres_url)


@pytest.mark.parametrize(
    "damage", [lambda data: b"cusip,price\n" * 99, lambda data: data[: len(data) // 2]]
)
def test_a_corrupt_file_is_refused_untouched(tmp_path, damage):
    open_ledger(tmp_path).close()
    file = tmp_path / "ledger.sqlite3"
    damaged = damage(file.read_bytes())
    file.write_bytes(damaged)

    with pytest.raises(LedgerError, match=r"damaged.*restore a backup"):
        open_ledger(tmp_path)
    assert file.read_bytes() == damaged


def test_sqlite_is_durable_in_a_folder_of_any_name(tmp_path):
    folder = tmp_path / "new" / "a b?c=%41#\N{SNOWMAN}"
    with open_ledger(str(folder)) as ledger:
        assert ledger.describe() == str(folder / "ledger.sqlite3")
        assert sql(ledger, "PRAGMA journal_mode") == [("wal",)]
        assert sql(ledger, "PRAGMA synchronous") == [(2,)]
    assert [file.name for file in folder.iterdir()] == ["ledger.sqlite3"]


def test_a_file_is_no_data_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(LedgerError, match="--data-dir"):
        open_ledger(tmp_path / "file")


def test_a_closed_ledger_says_so(ledger):
    ledger.close()
    with pytest.raises(LedgerError, match="is closed"):
        ledger.generation()


def test_the_description_leaves_out_the_password(postgres_url):
    with open_ledger(postgres_url) as ledger:
        assert ledger.describe() == postgres_url.replace(f":{PASSWORD}", "")


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://bondtape:sesame@{}/postgres", "password authentication failed"),
        ("postgres://bondtape@{}/postgres?password=sesame", "password authentication failed"),
        ("postgresql://bondtape:open@sesame@{}/postgres", "percent-encoded"),
        ("postgresql://127.0.0.1:sesame/x@{}/postgres", "percent-encoded"),
        ("postgresql://bondtape:sesame%zz@{}/postgres", "percent-encoded"),
        ("postgresql:/bondtape:sesame@{}/postgres", "postgresql://USER"),
        ("mysql://bondtape:sesame@{}/postgres", "starts with 'mysql'"),
    ],
)
def test_a_wrong_url_is_explained_without_its_password(postgres, url, cause):
    with pytest.raises(LedgerError, match=cause) as refusal:
        open_ledger(url.format(f"127.0.0.1:{postgres.port}"))
    assert "sesame" not in str(refusal.value)


def test_without_the_driver_the_extra_is_named(monkeypatch, postgres):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, "publisher.ledger.postgres", raising=False)

    with pytest.raises(LedgerError, match=r"pip install '\.\[postgres\]'"):
        open_ledger(postgres.url("absent"))
