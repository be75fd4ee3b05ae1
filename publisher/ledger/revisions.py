"""Reading a table of revisions, which is only ever appended to: closes, or NAVs."""

import datetime as dt
from collections.abc import Sequence
from itertools import starmap

import sqlalchemy as sa

from publisher.ledger.database import Database
from publisher.ledger.journal import page_after
from publisher.ledger.notices import WITHDRAWN_DAYS
from publisher.ledger.records import StoredClose
from publisher.ledger.schema import official_levels

Days = sa.sql.expression.GenerativeSelect


class Revisions:
    """Reads leave out the days that the query `hidden` selects: by default, those withdrawn."""

    def __init__(
        self, database: Database, table: sa.Table, hidden: Days | None = WITHDRAWN_DAYS
    ) -> None:
        self._database, self._table, self._rows = database, table, table.c
        self._hidden = hidden
        self._stored = sa.select(*(table.c[name] for name in StoredClose.__struct_fields__))
        self._stands = self._is_shown(table.c.date)
        self._all = self._stored.where(self._stands)

    def hidden_days(self) -> list[dt.date]:
        """The withdrawn days, which these reads leave out."""
        return (
            []
            if self._hidden is None
            else [day for (day,) in self._database.rows(sa.select(self._hidden.subquery()))]
        )

    def between(
        self,
        first: dt.date | None,
        last: dt.date | None,
        symbols: Sequence[str] | None = None,
        *,
        all_revisions: bool = False,
    ) -> list[StoredClose]:
        """Closes by date, symbol and revision, ends included. `None` sets no limit."""
        query = self._all.where(self._rows.date.between(first or dt.date.min, last or dt.date.max))
        if symbols is not None:
            query = query.where(self._database.among(self._rows.symbol, symbols))
        if not all_revisions:
            query = query.where(~revised(self._table, self._table))
        return self._read(query.order_by(self._rows.date, self._rows.symbol, self._rows.revision))

    def last_before(
        self, day: dt.date | None, symbols: Sequence[str], *, only_final: bool = False
    ) -> dict[str, StoredClose]:
        """The latest revision of each symbol's last close strictly before `day`, or of all."""
        wanted, earlier = self._listed(symbols), self._table.alias().c
        last = (
            sa.select(earlier.id)
            .where(earlier.symbol == wanted.c.symbol, self._is_shown(earlier.date))
            .order_by(earlier.date.desc(), earlier.revision.desc())
            .limit(1)
        )
        if day is not None:
            last = last.where(earlier.date < day)
        if only_final:
            last = last.where(earlier.status != "preliminary")
        ids = sa.select(last.scalar_subquery()).select_from(wanted)
        return {
            close.symbol: close for close in self._read(self._all.where(self._rows.id.in_(ids)))
        }

    def with_official_levels(
        self, symbol: str, before: dt.date | None, most: int | None
    ) -> list[StoredClose]:
        """Its `most` latest closes before a day whose dates have an official level, by date."""
        rows, official = self._rows, official_levels.c
        query = self._all.where(
            rows.symbol == symbol,
            rows.date < (before or dt.date.max),
            rows.date.in_(sa.select(official.date).where(official.symbol == symbol)),
            ~revised(self._table, self._table),
        )
        return self._read(query.order_by(rows.date.desc()).limit(most))[::-1]

    def first_dates(self, symbols: Sequence[str]) -> dict[str, dt.date]:
        """The date of each symbol's first close, if it has one."""
        wanted = self._listed(symbols)
        first = (
            sa.select(self._rows.date)
            .where(self._rows.symbol == wanted.c.symbol, self._stands)
            .order_by(self._rows.date, self._rows.revision)
            .limit(1)
        )
        rows = self._database.rows(sa.select(wanted.c.symbol, first.scalar_subquery()))
        return {symbol: date for symbol, date in rows if date is not None}

    def count_days(self, symbols: Sequence[str], since: dt.date) -> dict[str, tuple[int, dt.date]]:
        """For each symbol, how many days from `since` on have a close, and the last of them."""
        rows = self._rows
        query = sa.select(rows.symbol, sa.func.count(rows.date.distinct()), sa.func.max(rows.date))
        query = query.where(self._database.among(rows.symbol, symbols), rows.date >= since)
        found = self._database.rows(query.where(self._stands).group_by(rows.symbol))
        return {symbol: (count, last) for symbol, count, last in found}

    def dates_of(self, symbol: str, since: dt.date) -> set[dt.date]:
        """The days from `since` on that have a close of `symbol`."""
        rows = self._rows
        query = sa.select(rows.date).where(rows.symbol == symbol, rows.date >= since, self._stands)
        return {date for (date,) in self._database.rows(query)}

    def first_stored(self, since: dt.date) -> StoredClose | None:
        """Of all the revisions dated `since` or later, the one that was stored first."""
        first = (
            sa.select(sa.func.min(self._rows.id))
            .where(self._rows.date >= since, self._stands)
            .correlate(None)
        )
        found = self._read(self._all.where(self._rows.id == first.scalar_subquery()))
        return found[0] if found else None

    def stored_after(
        self, place: str, first: dt.date | None, symbols: Sequence[str], limit: int
    ) -> tuple[list[str], str]:
        """A page of the journal, withdrawn closes included, and the place that it reaches."""
        wanted = self._rows.date >= (first or dt.date.min)
        if symbols:
            wanted &= self._database.among(self._rows.symbol, symbols)
        return page_after(self._database, self._table, wanted, place, limit)

    def final_dates(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """The days on which some index has a final close."""
        query = sa.select(self._rows.date).distinct().order_by(self._rows.date)
        query = query.where(
            self._rows.date.between(first, last), self._rows.status != "preliminary", self._stands
        )
        return [date for (date,) in self._database.rows(query)]

    def symbols(self) -> list[str]:
        """Every symbol with a close, in order."""
        # Hops along the index from one symbol to the next, where DISTINCT would read all of it.
        seen = sa.select(sa.func.min(self._rows.symbol).label("symbol")).cte(recursive=True)
        following = sa.select(sa.func.min(self._rows.symbol)).where(
            self._rows.symbol > seen.c.symbol
        )
        seen = seen.union_all(
            sa.select(following.scalar_subquery()).where(seen.c.symbol.is_not(None))
        )
        stands = sa.exists().where(self._rows.symbol == seen.c.symbol, self._stands)
        return sorted(name for (name,) in self._database.rows(sa.select(seen).where(stands)))

    def preliminary(self) -> list[StoredClose]:
        """Those whose latest revision is preliminary, by date and symbol."""
        is_waiting = (self._rows.status == "preliminary") & ~revised(self._table, self._table)
        return self._read(self._all.where(is_waiting).order_by(self._rows.date, self._rows.symbol))

    def get(self, symbol: str, date: dt.date, revision: int) -> StoredClose | None:
        """One revision, even if it is withdrawn: a superseded close may still follow from it."""
        found = self._read(self._stored.filter_by(symbol=symbol, date=date, revision=revision))
        return found[0] if found else None

    def _is_shown(self, date: sa.ColumnElement[dt.date]) -> sa.ColumnElement[bool]:
        return sa.true() if self._hidden is None else date.not_in(self._hidden)

    def _listed(self, symbols: Sequence[str]) -> sa.FromClause:
        return self._database.listed([self._rows.symbol], [(symbol,) for symbol in symbols])

    def _read(self, query: sa.Executable) -> list[StoredClose]:
        return list(starmap(StoredClose, self._database.rows(query)))


def revised(table: sa.Table, revisions: sa.Table) -> sa.ColumnElement[bool]:
    """Whether the close that a row of `table` names has a later one in `revisions`."""
    later = revisions.alias().c
    latest = sa.select(sa.func.max(later.revision)).where(
        later.symbol == table.c.symbol, later.date == table.c.date
    )
    return table.c.revision < latest.correlate(table).scalar_subquery()
