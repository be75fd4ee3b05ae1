"""Merges a file's records with the stored ones and appends whatever differs."""

import datetime as dt
from typing import Any

import msgspec
import sqlalchemy as sa
from msgspec.structs import asdict, replace

from publisher.bonds.inputs import Inputs, ParCurve, Tranche
from publisher.ledger import schema, versioned
from publisher.ledger.database import Database

_RANK = {"auction": 0, "statement": 1, "announcement": 2}
# Bounds the memory of a look-up, and how long PostgreSQL is left idle inside the transaction.
_KEYS_AT_ONCE = 20_000


class Added(msgspec.Struct):
    """What one file did to the ledger. Records that share a key count once."""

    new: int = 0
    changed: int = 0
    unchanged: int = 0
    price_dates: list[dt.date] = []
    """The days with a new or changed price, in order."""


def merge_tranches(stored: Tranche, incoming: Tranche) -> Tranche:
    """The better origin wins, or of equals the later. The other fills what it does not report."""
    if _RANK[incoming.origin] <= _RANK[stored.origin]:
        winner, loser = incoming, stored
    else:
        winner, loser = stored, incoming
    reported = {name: value for name, value in asdict(winner).items() if value is not None}
    return replace(loser, **reported)


def merge_curves(stored: ParCurve, incoming: ParCurve) -> ParCurve:
    """A file with fewer tenors adds to the day's curve, or corrects it, and removes nothing."""
    points = {
        round(years, 4): (years, yield_pct)  # publishers differ in the last digits of a month
        for curve in (stored, incoming)
        for years, yield_pct in zip(curve.tenor_years, curve.yield_pct, strict=True)
    }
    ordered = sorted(points.values())
    return replace(
        incoming,
        tenor_years=tuple(years for years, _ in ordered),
        yield_pct=tuple(yield_pct for _, yield_pct in ordered),
    )


def add_file(database: Database, connection: sa.Connection, name: str, inputs: Inputs) -> Added:
    """Store one file under the next version, if it changes anything. Hold the generation's lock."""
    version = versioned.newest_version(connection) + 1
    added = Added()
    price_dates: set[dt.date] = set()
    for kind in versioned.ALL:
        records = _one_per_key(kind, getattr(inputs, kind.table.name))
        for start in range(0, len(records), _KEYS_AT_ONCE):
            part = records[start : start + _KEYS_AT_ONCE]
            fresh = _differences(database, connection, kind, part, added)
            kind.append(database, connection, fresh, version)
            if kind is versioned.PRICES:
                price_dates.update(price.date for price in fresh)
            elif kind is versioned.TRANCHES:
                database.append_absent(connection, schema.cusip_years, _years_alive(fresh))
    if added.new or added.changed:
        # A file's name may hold bytes that are not text.
        printable = name.encode(errors="backslashreplace").decode().replace("\0", "")
        connection.execute(
            sa.insert(schema.imports).values(
                id=version, name=printable, time=dt.datetime.now(dt.UTC)
            )
        )
    added.price_dates = sorted(price_dates)
    return added


def _merge(earlier: Any, later: Any) -> Any:
    if isinstance(earlier, Tranche):
        return merge_tranches(earlier, later)
    return merge_curves(earlier, later) if isinstance(earlier, ParCurve) else later


def _one_per_key(kind: versioned.Versioned[Any], records: list[Any]) -> list[Any]:
    merged: dict[Any, Any] = {}
    for record in records:
        key = kind.key_of(record)
        merged[key] = _merge(merged.get(key), record)
    return list(merged.values())


def _differences(
    database: Database,
    connection: sa.Connection,
    kind: versioned.Versioned[Any],
    records: list[Any],
    tally: Added,
) -> list[Any]:
    """The records to append, counting each in `tally`."""
    keys = list(map(kind.key_of, records))
    rows = keys if len(kind.key) > 1 else [(key,) for key in keys]
    found = kind.read(connection, source=database.matching(kind.table, kind.key, rows))
    stored = {kind.key_of(record): record for record in found}
    fresh = []
    for key, record in zip(keys, records, strict=True):
        before = stored.get(key)
        if before is None:
            tally.new += 1
            fresh.append(record)
        elif (after := _merge(before, record)) != before:
            tally.changed += 1
            fresh.append(after)
        else:
            tally.unchanged += 1
    return fresh


def _years_alive(tranches: list[Tranche]) -> set[tuple[int, str]]:
    return {
        (year, tranche.cusip)
        for tranche in tranches
        for year in range(tranche.issue_date.year, tranche.maturity.year + 1)
    }
