"""examples/close_subscriber.py, as a process."""

import asyncio
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

from publisher.tape.outbox import MemoryOutbox
from tests.analytics.stored import api_of, store
from tests.support.brokers import eventually
from tests.support.needs import ROOT
from tests.tape.samples import close, entries, mqtt_tape, publish, running


@contextmanager
def example(url, database, *options):
    """Runs it until it has subscribed, and ends it with kill -9."""
    script = ROOT / "examples" / "close_subscriber.py"
    command = [sys.executable, script, "--broker", url, "--database", database, *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert b"subscribed\n" in process.stderr
            yield process
        finally:
            process.kill()


def recorded(database):
    with closing(sqlite3.connect(database, timeout=60)) as reader:
        return reader.execute("SELECT mode, revision, level FROM closes ORDER BY rowid").fetchall()


async def deliver(settings, *closes):
    outbox = MemoryOutbox()
    outbox.add(entries(*closes))
    async with running(mqtt_tape(settings, outbox)) as tape:
        await tape.flush(60)


async def test_killed_across_a_close_it_records_each_revision_once(broker, tmp_path):
    database = tmp_path / "closes.db"
    with closing(sqlite3.connect(database)) as lock:
        with example(broker.url, database):
            await deliver(broker.settings, close(revision=1))
            await eventually(lambda: recorded(database))
            lock.execute("BEGIN EXCLUSIVE")  # It dies holding a close that it cannot store.
            await deliver(broker.settings, close(revision=2))
        lock.rollback()
    await deliver(broker.settings, close(revision=1), close(revision=3))
    with example(broker.url, database) as again:
        await deliver(broker.settings, close(revision=3), close(revision=4))
        announced = [again.stdout.readline() for _ in range(3)]
    assert recorded(database) == [
        ("live", 1, 1011.1),
        ("live", 2, 1011.2),
        ("live", 3, 1011.3),
        ("live", 4, 1011.4),
    ]
    assert all(b'"revision": %d' % n in line for n, line in enumerate(announced, 2))


async def test_it_ignores_junk_and_unreal_closes_unless_asked(mosquitto, tmp_path):
    database, url = tmp_path / "closes.db", mosquitto.url("publisher")
    with example(mosquitto.url(), database, "--also", "demo"):
        for junk in ("not JSON", "[]", '{"mode": "live"}'):
            await publish(url, "tape/v1/close/AXTWEN", junk)
        await deliver(url, *(close(mode=mode) for mode in ("replay", "demo", "backfill")))
        await eventually(lambda: len(recorded(database)) >= 2)
    assert [mode for mode, *_ in recorded(database)] == ["demo", "backfill"]


async def test_killed_while_the_broker_loses_its_session_it_still_has_each_close_once(
    mosquitto, ledger, tmp_path
):
    database, url, announced = tmp_path / "closes.db", mosquitto.url("publisher"), []
    before = [close(day=3), close(day=4)]
    # A restatement of the first day is among what it misses, and only the last close is retained.
    missed = [close(day=3, revision=2), close(day=4, revision=2), close(day=5), close(day=6)]
    after = [close(day=6, revision=2)]

    async def issue(closes):
        store(ledger, *closes)
        await deliver(url, *closes)

    async with api_of(ledger, tmp_path) as api:
        with example(mosquitto.url(), database, "--api", api) as first:
            await issue(before)
            announced += [await asyncio.to_thread(first.stdout.readline) for _ in before]
        await issue(missed[:3])
        mosquitto.kill()
        mosquitto.start(empty=True)
        await issue(missed[3:])
        with example(mosquitto.url(), database, "--api", api) as second:
            await issue(after)
            await eventually(lambda: len(recorded(database)) == 7)
            announced += [second.stdout.readline() for _ in missed + after]
    everything = [("live", each.revision, each.level) for each in before + missed + after]
    assert sorted(recorded(database)) == sorted(everything)
    assert len(set(announced)) == len(everything)


async def test_it_goes_on_in_the_database_and_session_of_the_first_release(mosquitto, tmp_path):
    database = tmp_path / "closes.db"
    with closing(sqlite3.connect(database)) as released:
        released.executescript("""
            CREATE TABLE closes (mode, symbol, date, revision, status, level, message,
                                 PRIMARY KEY (mode, symbol, date, revision));
            CREATE TABLE session (client_id TEXT NOT NULL);
            INSERT INTO closes VALUES ('live', 'AXTWEN', '2023-04-11', 1, 'final', 1011.1, '{}');
            INSERT INTO session VALUES ('closes0123456789abcdef');
        """)
    with example(mosquitto.url(), database) as process:
        await deliver(mosquitto.url("publisher"), close(), close(revision=2))
        assert process.stdout.readline() == (
            b'{"mode": "live", "symbol": "AXTWEN", "date": "2023-04-11", "revision": 2, '
            b'"status": "final", "level": 1011.2}\n'
        )
    assert "as closes0123456789abcdef" in mosquitto.log.read_text()
