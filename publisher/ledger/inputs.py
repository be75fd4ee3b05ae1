"""Imported facts. Rows are only ever appended, so an audit sees the inputs as they stood."""

import datetime as dt
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

import sqlalchemy as sa
from msgspec.structs import asdict

from publisher.bonds.inputs import ClosingPrice, FittedCurve, Inputs, ParCurve, Tranche
from publisher.errors import LedgerError
from publisher.ledger import schema, versioned
from publisher.ledger.database import Database, lock_generation, raise_generation
from publisher.ledger.importing import Added, add_file
from publisher.ledger.reference import read_reference

__all__ = ["Added", "InputStore"]

Curve = TypeVar("Curve", ParCurve, FittedCurve)

_RECENT_SPANS = 4
"""Kept, since a close, its review, its files and its messages each ask for the same days."""


class InputStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._assumed, self._assumed_versions = Inputs(), 0
        self._recent: list[tuple[Hashable, Inputs]] = []

    def assuming(self, files: Sequence[tuple[str, Inputs]]) -> "InputStore":
        """A view whose `reference`, `prices` and curves read as they would after `add(files)`.

        Nothing is stored, and no lock is kept.
        """
        with self._database.trial() as connection:
            lock_generation(connection)
            added = [add_file(self._database, connection, name, inputs) for name, inputs in files]
        view = InputStore(self._database)
        view._assumed_versions = sum(bool(file.new or file.changed) for file in added)
        for kind in versioned.ALL:
            records = (record for file in added for record in kind.of(file.stored))
            kind.of(view._assumed).extend(kind.overlaid([], records))
        return view

    def add(self, files: Sequence[tuple[str, Inputs]]) -> list[Added]:
        """Store named files in order, all or none. Each that changes anything gets a version."""
        with self._database.write(fenced=False) as connection:
            lock_generation(connection)
            added = [add_file(self._database, connection, name, inputs) for name, inputs in files]
            if any(file.new or file.changed for file in added):
                raise_generation(connection)
        return added

    def version(self) -> int:
        """The newest version, 0 before any import. Versions rise by one, without gaps."""
        with self._database.read() as connection:
            return versioned.newest_version(connection)

    def reference(
        self, first: dt.date, last: dt.date, version: int | None = None
    ) -> tuple[Inputs, int]:
        """What the days `first` to `last` need besides prices and curves, and its version."""
        with self._database.snapshot() as connection:
            newest = versioned.newest_version(connection) + self._assumed_versions
            if version is None:
                version = newest
            elif not 0 <= version <= newest:
                raise LedgerError(
                    f"The ledger at {self._database.name} has no version {version} of its inputs; "
                    f"the newest is {newest}. If rows were deleted, restore it from a backup."
                )
            # A version never changes, but after a restore another import may have its number.
            imported = sa.select(schema.imports.c.time).where(schema.imports.c.id == version)
            key = first, last, version, connection.scalar(imported)
            if (inputs := dict(self._recent).get(key)) is None:
                assumed = self._assumed if version == newest else Inputs()
                inputs = read_reference(self._database, connection, first, last, version, assumed)
                self._recent = [*self._recent, (key, inputs)][-_RECENT_SPANS:]
        return Inputs(**{name: list(records) for name, records in asdict(inputs).items()}), version

    def forget_recent(self) -> None:
        """For an audit, which must see what is stored now even if it was altered by hand."""
        self._recent = []

    def prices(self, first: dt.date, last: dt.date) -> list[ClosingPrice]:
        """Closing prices by date, CUSIP and time."""
        with self._database.read() as connection:
            stored = versioned.PRICES.read(connection, schema.prices.c.date.between(first, last))
        assumed = (price for price in self._assumed.prices if first <= price.date <= last)
        return versioned.PRICES.overlaid(stored, assumed)

    def curves(self, first: dt.date, last: dt.date) -> list[ParCurve]:
        """Par curves by date and kind."""
        return self._curves(versioned.CURVES, first, last)

    def fitted_curves(self, first: dt.date, last: dt.date) -> list[FittedCurve]:
        """Fitted curves by date and kind."""
        return self._curves(versioned.FITTED_CURVES, first, last)

    def _curves(
        self, kind: versioned.Versioned[Curve], first: dt.date, last: dt.date
    ) -> list[Curve]:
        rows = kind.table.c
        with self._database.read() as connection:
            curves = kind.read(
                connection, rows.kind.in_(versioned.CURVE_KINDS), rows.date.between(first, last)
            )
        assumed = (curve for curve in kind.of(self._assumed) if first <= curve.date <= last)
        return sorted(kind.overlaid(curves, assumed), key=lambda curve: curve.date)

    def official_symbols(self) -> list[str]:
        """The indices that have an official level, in order."""
        symbol = schema.official_levels.c.symbol
        query = sa.select(symbol).distinct().order_by(symbol)
        return [name for (name,) in self._database.rows(query)]

    def official_levels(self, symbol: str, since: dt.date) -> dict[dt.date, float]:
        """One index's official levels from `since` on, by date."""
        rows = schema.official_levels.c
        with self._database.read() as connection:
            found = versioned.OFFICIAL_LEVELS.read(
                connection, rows.symbol == symbol, rows.date >= since
            )
        return {each.date: each.level for each in found}

    def tranches(self, cusips: Iterable[str]) -> list[Tranche]:
        """Every sale of these securities."""
        wanted = self._database.among(schema.tranches.c.cusip, cusips)
        with self._database.read() as connection:
            return versioned.TRANCHES.read(connection, wanted)

    def changes_since(self, version: int, records: Inputs) -> tuple[Inputs, Inputs]:
        """What has changed after `version` under the keys of `records`, prices aside.

        First those records as they stood, if they existed, then every later value of them.
        """
        before, since = Inputs(), Inputs()
        with self._database.snapshot() as connection:
            for kind in versioned.ALL:
                if kind is versioned.PRICES or not (wanted := kind.overlaid([], kind.of(records))):
                    continue
                source, is_later = (
                    kind.matching(self._database, wanted),
                    kind.table.c.version > version,
                )
                kind.of(since).extend(kind.every_version(connection, is_later, source=source))
                kind.of(since).extend(kind.of(self._assumed))
                if changed := kind.overlaid([], kind.of(since)):
                    source = kind.matching(self._database, changed)
                    kind.of(before).extend(kind.read(connection, version=version, source=source))
        return before, since

    def has_prices(self, day: dt.date) -> bool:
        return bool(self._database.value(sa.select(sa.exists().where(schema.prices.c.date == day))))

    def last_priced_before(self, day: dt.date) -> dt.date | None:
        found: dt.date | None = self._database.value(
            sa.select(_latest(schema.prices, schema.prices.c.date < day))
        )
        return found

    def earliest_dates(self) -> dict[str, dt.date]:
        """Where the record begins. A kind with no data is left out.

        `maturity` is that of a note or bond, and `statement` the first amount outstanding, if any
        sale is known only from a statement. From `last_issue` on, every known security exists.
        """
        sales, figures, curves = schema.tranches.c, schema.figures.c, schema.curves.c
        from_statement = sa.exists().where(sales.origin == "statement")
        queries = {
            "prices": sa.select(sa.func.min(schema.prices.c.date)),
            "curves": sa.select(sa.func.min(curves.date)),
            "maturity": sa.select(sa.func.min(sales.maturity)).where(
                sales.type.in_(("note", "bond"))
            ),
            "last_issue": sa.select(sa.func.max(sales.issue_date)),
            "statement": sa.select(sa.func.min(figures.date)).where(
                figures.kind == "outstanding", from_statement
            ),
        }
        (dates,) = self._database.rows(sa.select(*(q.scalar_subquery() for q in queries.values())))
        return {name: date for name, date in zip(queries, dates, strict=True) if date}

    def cusips(self) -> set[str]:
        query = sa.select(schema.tranches.c.cusip).distinct()
        return {cusip for (cusip,) in self._database.rows(query)}

    def latest_dates(self) -> dict[str, dt.date]:
        """How far each kind of input reaches. A kind with no data is left out."""
        figures, curves, fitted = schema.figures, schema.curves, schema.fitted_curves
        queries = [
            ("auctions", _latest_auction()),
            *((kind, _latest(figures, figures.c.kind == kind)) for kind in versioned.FIGURE_KINDS),
            ("soma", _latest(schema.soma_reports)),
            ("buybacks", _latest(schema.buybacks)),
            ("reference_cpi", _latest(schema.reference_cpi)),
            ("monthly_cpi", _latest(schema.monthly_cpi)),
            *((f"{k}_curve", _latest(curves, curves.c.kind == k)) for k in versioned.CURVE_KINDS),
            *(
                (f"{k}_fitted_curve", _latest(fitted, fitted.c.kind == k))
                for k in versioned.CURVE_KINDS
            ),
            ("prices", _latest(schema.prices)),
        ]
        (dates,) = self._database.rows(sa.select(*(query for _, query in queries)))
        latest: dict[str, dt.date] = {}
        for (name, _), date in zip(queries, dates, strict=True):
            if date is not None:
                latest[name] = max(date, latest.get(name, date))
        return latest

    def stored_days(self) -> dict[str, list[dt.date]]:
        """The dates that each regularly published kind of input has, in order."""
        sales, figures, curves = schema.tranches.c, schema.figures.c, schema.curves.c
        kinds = {
            "auctions": (sales.auction_date, sales.origin == "auction"),
            **{kind: (figures.date, figures.kind == kind) for kind in versioned.FIGURE_KINDS},
            "reference_cpi": (schema.reference_cpi.c.date, sa.true()),
            **{f"{k}_curve": (curves.date, curves.kind == k) for k in versioned.CURVE_KINDS},
        }
        with self._database.read() as connection:
            return {
                name: sorted(
                    filter(None, connection.scalars(sa.select(date).distinct().where(is_kind)))
                )
                for name, (date, is_kind) in kinds.items()
            }


def _latest(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[Any]:
    return sa.select(sa.func.max(table.c.date)).where(*conditions).scalar_subquery()


def _latest_auction() -> sa.ScalarSelect[Any]:
    rows, later = schema.tranches.c, schema.tranches.alias().c
    replaced = sa.exists().where(
        later.cusip == rows.cusip, later.issue_date == rows.issue_date, later.version > rows.version
    )
    return (
        sa.select(rows.auction_date)
        .where(rows.origin == "auction", rows.auction_date.is_not(None), ~replaced)
        .order_by(rows.auction_date.desc())
        .limit(1)
        .scalar_subquery()
    )
