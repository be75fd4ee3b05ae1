"""Records each close, NAV and notice in SQLite exactly once, however often it is killed.

    python examples/close_subscriber.py --database closes.db --api http://127.0.0.1:8080

The broker's session repeats a close until the loop below has come round after it, the API has
whatever the broker lost, and the table's key makes a repeat change nothing. Put what must happen
once per close, such as striking a NAV, in the transaction. NAVs go in the table `closes`.
"""

import argparse
import asyncio
import json
import logging
import secrets
import sqlite3
import sys
from contextlib import closing, suppress

import msgspec

import bondtape

SCHEMA = f"""
PRAGMA synchronous = FULL;
CREATE TABLE IF NOT EXISTS closes (
    mode TEXT NOT NULL, symbol TEXT NOT NULL, date TEXT NOT NULL, revision INTEGER NOT NULL,
    status TEXT NOT NULL, level REAL NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (mode, symbol, date, revision)
);
CREATE TABLE IF NOT EXISTS notices (
    mode TEXT NOT NULL, date TEXT NOT NULL, number INTEGER NOT NULL,
    kind TEXT NOT NULL, reason TEXT NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (mode, date, number)
);
CREATE TABLE IF NOT EXISTS session (client_id TEXT NOT NULL);
INSERT INTO session SELECT 'closes{secrets.token_hex(8)}' WHERE NOT EXISTS (SELECT 1 FROM session);
"""
CLOSES = (
    "INSERT OR IGNORE INTO closes VALUES (?, ?, ?, ?, ?, ?, ?)",
    ("mode", "symbol", "date", "revision", "status", "level"),
)
NOTICES = (
    "INSERT OR IGNORE INTO notices VALUES (?, ?, ?, ?, ?, ?)",
    ("mode", "date", "number", "kind", "reason"),
)


async def record(database: sqlite3.Connection, modes: list[str], **where: str) -> None:
    (session,) = database.execute("SELECT client_id FROM session").fetchone()
    messages = bondtape.subscribe(
        types=["close", "nav", "notice"], session=session, password_env="MQTT_PASSWORD", **where
    )
    async for message in messages:
        if message.mode in modes:
            insert, fields = NOTICES if isinstance(message, bondtape.Notice) else CLOSES
            row = msgspec.to_builtins({name: getattr(message, name) for name in fields})
            with database:
                stored = database.execute(
                    insert, [*row.values(), msgspec.json.encode(message).decode()]
                )
            if stored.rowcount:
                print(json.dumps(row), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Records each close, NAV and notice exactly once.")
    option = parser.add_argument
    option("--broker", default="mqtt://127.0.0.1:1883", help="with any password in MQTT_PASSWORD")
    option("--api", help="the publisher's HTTP address, for the closes that the broker lacks")
    option("--since", help="the first date to take from the API; else all")
    option("--public-key", help="the publisher's .pub file; what it did not sign is then refused")
    option("--ca-file", help="the broker's certificate authority, for mqtts")
    option("--prefix", default="tape/v1")
    option("--database", default="closes.db")
    option("--also", action="append", choices=["replay", "demo"], default=[], help="unreal closes")
    where = vars(parser.parse_args())
    path, modes = where.pop("database"), ["live", "backfill", *where.pop("also")]
    where["since"] = where["since"] or (where["api"] and "1981-01-01")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    with closing(sqlite3.connect(path, timeout=60)) as database, suppress(KeyboardInterrupt):
        database.executescript(SCHEMA)
        try:
            asyncio.run(record(database, modes, **where))
        except bondtape.BondtapeError as error:
            sys.exit(str(error))
