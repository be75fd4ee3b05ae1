"""Merges a file's records with the stored ones and appends whatever differs."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa
from msgspec.structs import asdict, replace

from publisher.bonds.inputs import Inputs, ParCurve, Tranche
from publisher.ledger import schema, versioned
from publisher.ledger.database import Database

_RANK = {"auction": 0, "statement": 1, "announcement": 2}
# Bounds the memory of a look-up, and how long PostgreSQL is left idle inside the transaction.
_KEYS_AT_ONCE = 20_000


@dataclass
class Added:
    """What one file did to the ledger. Records that share a key count once."""

    new: int = 0
    changed: int = 0
    unchanged: int = 0
    price_dates: list[dt.date] = field(default_factory=list)
    """The days with a new or changed price, in order."""
    stored: Inputs = field(default_factory=Inputs, compare=False, repr=False)
    """The new and changed records, as they now stand."""
    replaced: Inputs = field(default_factory=Inputs, compare=False, repr=False)
    """The changed records, as they stood."""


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
    for kind in versioned.ALL:
        records = _one_per_key(kind, kind.of(inputs))
        for start in range(0, len(records), _KEYS_AT_ONCE):
            part = records[start : start + _KEYS_AT_ONCE]
            fresh = _differences(database, connection, kind, part, added)
            kind.append(database, connection, fresh, version)
            kind.of(added.stored).extend(fresh)
            if kind is versioned.TRANCHES:
                database.append_absent(connection, schema.cusip_years, _years_alive(fresh))
    if added.new or added.changed:
        # A file's name may hold bytes that are not text.
        printable = name.encode(errors="backslashreplace").decode().replace("\0", "")
        connection.execute(
            sa.insert(schema.imports).values(
                id=version, name=printable, time=dt.datetime.now(dt.UTC)
            )
        )
    added.price_dates = sorted({price.date for price in added.stored.prices})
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
    found = kind.read(connection, source=kind.matching(database, records))
    stored = {kind.key_of(record): record for record in found}
    fresh = []
    for record in records:
        before = stored.get(kind.key_of(record))
        if before is None:
            tally.new += 1
            fresh.append(record)
        elif (after := _merge(before, record)) != before:
            tally.changed += 1
            kind.of(tally.replaced).append(before)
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
