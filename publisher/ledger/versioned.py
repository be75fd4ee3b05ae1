"""Reading the append-only input tables, where for each key the newest row wins."""

from collections.abc import Callable, Iterable
from itertools import chain, compress, pairwise, starmap
from operator import attrgetter, itemgetter, ne
from typing import Any, Final, Generic, TypeVar

import msgspec
import sqlalchemy as sa

from publisher.bonds import inputs
from publisher.ledger import schema
from publisher.ledger.database import Database

Record = TypeVar("Record", bound=msgspec.Struct)


class Versioned(Generic[Record]):
    """The table that holds one type of record."""

    def __init__(
        self, table: sa.Table, record: type[Record], build: Callable[..., Record] | None = None
    ) -> None:
        self.table = table
        self.key = [column for column in table.primary_key if column.name != "version"]
        self.key_of = attrgetter(*(column.name for column in self.key))
        self._fields = [table.c[name] for name in record.__struct_fields__]
        self._build = build or record

    def of(self, records: inputs.Inputs) -> list[Record]:
        """The list in `records` that this table holds, and is named after."""
        found: list[Record] = getattr(records, self.table.name)
        return found

    def overlaid(self, stored: list[Record], newer: Iterable[Record]) -> list[Record]:
        """What `read` would give if `newer` were stored too."""
        by_key = {self.key_of(record): record for record in newer}
        if not by_key:
            return stored
        by_key = {self.key_of(record): record for record in stored} | by_key
        return [by_key[key] for key in sorted(by_key)]

    def append(
        self, database: Database, connection: sa.Connection, records: list[Record], version: int
    ) -> None:
        if records:
            rows = [(*msgspec.structs.astuple(record), version) for record in records]
            database.load(connection, [*self._fields, self.table.c.version], rows)

    def read(
        self,
        connection: sa.Connection,
        *conditions: sa.ColumnElement[bool],
        version: int | None = None,
        source: sa.FromClause | None = None,
    ) -> list[Record]:
        """Records as they stood at `version`, in key order. `conditions` may test only the key."""
        if version is not None:
            conditions = (*conditions, self.table.c.version <= version)
        records = self.every_version(connection, *conditions, source=source)
        # A key's versions are adjacent, so its newest is the one that another key follows.
        keys = chain(map(self.key_of, records), [None])
        return list(compress(records, starmap(ne, pairwise(keys))))

    def matching(self, database: Database, records: list[Record]) -> sa.FromClause:
        """The table's rows that have the key of one of `records`."""
        keys = list(map(self.key_of, records))
        rows = keys if len(self.key) > 1 else [(key,) for key in keys]
        return database.matching(self.table, self.key, rows)

    def every_version(
        self,
        connection: sa.Connection,
        *conditions: sa.ColumnElement[bool],
        source: sa.FromClause | None = None,
    ) -> list[Record]:
        query = sa.select(*self._fields).where(*conditions).order_by(*self.table.primary_key)
        if source is not None:
            query = query.select_from(source)
        result: Any = connection.execute(query)
        with result:
            # Converting by column takes half the time of making SQLAlchemy's row objects.
            description, rows = result.cursor.description, result.cursor.fetchall()
        dialect = connection.dialect
        columns = []
        for place, field in enumerate(self._fields):
            decode = field.type.dialect_impl(dialect).result_processor(
                dialect, description[place][1]
            )
            values = map(itemgetter(place), rows)
            columns.append(map(decode, values) if decode else values)
        return list(map(self._build, *columns))


def _tranche(*values: Any) -> inputs.Tranche:
    return inputs.Tranche(**dict(zip(inputs.Tranche.__struct_fields__, values, strict=True)))


TRANCHES = Versioned(schema.tranches, inputs.Tranche, _tranche)
FIGURES = Versioned(schema.figures, inputs.Figure)
SOMA_REPORTS = Versioned(schema.soma_reports, inputs.SomaReport)
BUYBACKS = Versioned(schema.buybacks, inputs.Buyback)
PRICES = Versioned(schema.prices, inputs.ClosingPrice)
REFERENCE_CPI = Versioned(schema.reference_cpi, inputs.ReferenceCpi)
MONTHLY_CPI = Versioned(schema.monthly_cpi, inputs.MonthlyCpi)
CURVES = Versioned(schema.curves, inputs.ParCurve)
FITTED_CURVES = Versioned(schema.fitted_curves, inputs.FittedCurve)
OFFICIAL_LEVELS = Versioned(schema.official_levels, inputs.OfficialLevel)

ALL: list[Versioned[Any]] = [
    TRANCHES,
    FIGURES,
    SOMA_REPORTS,
    BUYBACKS,
    PRICES,
    REFERENCE_CPI,
    MONTHLY_CPI,
    CURVES,
    FITTED_CURVES,
    OFFICIAL_LEVELS,
]

FIGURE_KINDS: Final = ("outstanding", "soma", "stripped")
CURVE_KINDS = ("nominal", "real")


def newest_version(connection: sa.Connection) -> int:
    """The id of the last import, or 0 before the first."""
    return connection.execute(sa.select(sa.func.max(schema.imports.c.id))).scalar() or 0
