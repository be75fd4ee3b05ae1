"""What only reads a ledger of an earlier release leaves it as it is, and still answers."""

import sqlite3
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa

import bondtape
from publisher.errors import LedgerError
from publisher.ledger import schema
from publisher.ledger.store import open_ledger
from tests.support.cli import Bondtape
from tests.upgrade.make_fixture import EVE, LIVE

pytestmark = pytest.mark.parametrize("database", ["sqlite", "postgresql"])


def stored(location):
    """The format, the tables and the generation, read without bondtape."""
    if isinstance(location, str):
        session = psycopg.connect(location)
        tables = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1"
    else:
        session = sqlite3.connect(location / "ledger.sqlite3")
        tables = "SELECT sql FROM sqlite_master ORDER BY 1"
    queries = "SELECT version_num FROM bondtape_revision", tables, "SELECT * FROM changes"
    with closing(session):
        return [session.execute(query).fetchall() for query in queries]


def every_row(ledger):
    return {
        name: ledger._database.rows(sa.select(table).order_by(*table.primary_key))
        for name, table in schema.metadata.tables.items()
    }


@pytest.fixture
def command(left, database, tmp_path):
    url = f'[ledger]\nurl = "{left["location"]}"' if database == "postgresql" else ""
    return Bondtape(tmp_path, f"symbols = {left['symbols']}\n{url}")


def test_every_table_reads_as_it_will_after_the_upgrade(left):
    """Also while another process upgrades it. A migration that rewrites rows would fail this."""
    before = stored(left["location"])
    with open_ledger(left["location"], read_only=True) as reader:
        rows = every_row(reader)
        assert stored(left["location"]) == before
        with open_ledger(left["location"]) as upgraded:
            assert every_row(upgraded) == rows
            with upgraded._database.write() as connection:
                nav = {"symbol": "NEW", "date": LIVE, "revision": 1, "status": "final"}
                connection.execute(schema.navs.insert(), nav | {"message": "", "workings": ""})
        assert "NEW" in reader.navs.symbols()


def test_commands_that_read_answer_alike_before_and_after_migrate(left, command, release, tmp_path):
    cusip = left["constituents"]["AXTWEN"][0]["cusip"]
    price = left["constituents"]["AXTWEN"][0]["price"] + 0.03
    (fix := tmp_path / "fix.csv").write_text(f"date,cusip,price\n{EVE},{cusip},{price}\n")
    (quotes := tmp_path / "quotes.csv").write_text(
        f"time,cusip,price\n2024-06-03T15:59:00,{cusip},{price}\n"
    )
    reports = [
        ("closes", "--revisions"),
        ("constituents", "AXTWEN"),
        ("risk",),
        ("verify", "--from", LIVE),
        ("restate", fix, "--reason", "A test", "--dry-run", "--force"),
    ]

    before = stored(left["location"])
    answers = [command(*words).stdout for words in reports]
    assert "AXTWEN" in command("doctor", ok=False).stdout  # its data is years old
    assert "no official levels" in command("compare", "AXTWEN", "official", ok=False).stderr
    command("export", "--from", EVE, "--to", EVE)
    command("replay", quotes, "--index", "AXTWEN", "--tape", tmp_path / "tape")
    with bondtape.open(command.data_dir, config=command.config) as ledger:
        assert ledger.closes("AXTWEN")[-1].date == LIVE
    assert stored(left["location"]) == before

    said = command("migrate")
    assert ("Older releases cannot open it" in said.stderr) == (release.name != schema.REVISION)
    assert stored(left["location"])[0] == [(schema.REVISION,)]
    assert "already has" in command("migrate").stdout
    assert [command(*words).stdout for words in reports] == answers


def test_columns_and_tables_of_a_later_release_read_as_their_defaults(left, monkeypatch):
    later = sa.MetaData()
    marks = schema.marks.to_metadata(later)
    marks.append_column(sa.Column("note", schema.Key))
    marks.append_column(sa.Column("tries", sa.Integer, server_default="3"))
    marks.append_column(sa.Column("is_signed", sa.Boolean, server_default=sa.false()))
    notices = sa.Table("later_notices", later, sa.Column("date", sa.Date, primary_key=True))
    monkeypatch.setattr(schema, "metadata", later)
    monkeypatch.setattr(schema, "REVISION", "9000")

    with open_ledger(left["location"], read_only=True) as ledger:
        added = sa.select(marks.c.note, marks.c.tries, marks.c.is_signed).distinct()
        assert ledger._database.rows(added.where(marks.c.date == LIVE)) == [(None, 3, False)]
        assert ledger._database.rows(sa.select(notices).where(notices.c.date < LIVE)) == []
        with pytest.raises(LedgerError, match="bondtape migrate"):
            ledger.state.mark_live()
