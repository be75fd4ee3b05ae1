"""The tables. A change here needs a migration in `migrations/versions` and a new `REVISION`."""

from typing import Any

import msgspec
import sqlalchemy as sa

REVISION = "0003"
REVISION_TABLE = "bondtape_revision"

# Keys sort by code point on both databases, whatever the server's locale.
Key = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
# SQLite numbers rows by itself only for a column declared exactly INTEGER.
RowId = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


class Floats(sa.TypeDecorator[tuple[float, ...]]):
    """A tuple of floats as a JSON array, which reads back bit for bit."""

    impl = sa.Text
    cache_ok = True
    _decode = msgspec.json.Decoder(tuple[float, ...]).decode

    def process_bind_param(self, value: tuple[float, ...] | None, dialect: sa.Dialect) -> str:
        return msgspec.json.encode(value).decode()

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> tuple[float, ...]:
        return self._decode(value)


metadata = sa.MetaData()


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _input(name: str, key: list[str], *parts: sa.Column[Any] | sa.Index) -> sa.Table:
    """A table of imported records: a column for each field, and the import's version."""
    named = {part.name: part for part in parts}
    # Unless the key comes first, SQLite 3.40's integrity check reports nulls that are not there.
    leading = [named.pop(column) for column in key]
    return sa.Table(
        name,
        metadata,
        *leading,
        _required("version", sa.Integer),
        *named.values(),
        sa.PrimaryKeyConstraint(*key, "version"),
        sqlite_with_rowid=False,
    )


imports = sa.Table(
    "imports",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    _required("name", sa.Text),
    _required("time", sa.DateTime(timezone=True)),
)

tranches = _input(
    "tranches",
    ["cusip", "issue_date"],
    _required("cusip", Key),
    _required("issue_date", sa.Date),
    _required("type", sa.Text),
    _required("term", sa.Text),
    _required("maturity", sa.Date),
    _required("amount_usd", sa.Double),
    _required("origin", Key),
    _required("soma_usd", sa.Double),
    sa.Column("offering_usd", sa.Double),
    sa.Column("coupon_pct", sa.Double),
    sa.Column("dated_date", sa.Date),
    sa.Column("auction_date", sa.Date),
    sa.Column("first_coupon", sa.Date),
    sa.Column("call_date", sa.Date),
    sa.Column("called_date", sa.Date),
    sa.Column("base_cpi", sa.Double),
    sa.Column("spread_pct", sa.Double),
    sa.Column("discount_rate_pct", sa.Double),
    sa.Column("announcement_date", sa.Date),
    sa.Index("tranches_by_auction", "origin", "auction_date"),
)

# No B-tree can answer "issued before one date and maturing after another" without reading all
# the past or all the future, so each CUSIP is also listed under every year of its life.
cusip_years = sa.Table(
    "cusip_years",
    metadata,
    sa.Column("year", sa.Integer, primary_key=True),
    sa.Column("cusip", Key, primary_key=True),
    sqlite_with_rowid=False,
)

figures = _input(
    "figures",
    # With the kind first, SQLite would read a whole kind rather than use the index by date.
    ["cusip", "kind", "date"],
    _required("kind", Key),
    _required("cusip", Key),
    _required("date", sa.Date),
    _required("amount_usd", sa.Double),
    sa.Index("figures_by_date", "kind", "date"),
)

soma_reports = _input("soma_reports", ["date"], _required("date", sa.Date))

buybacks = _input(
    "buybacks",
    ["cusip", "date"],
    _required("cusip", Key),
    _required("date", sa.Date),
    _required("amount_usd", sa.Double),
    sa.Index("buybacks_by_date", "date"),
)

prices = _input(
    "prices",
    ["date", "cusip", "time"],
    _required("date", sa.Date),
    _required("cusip", Key),
    _required("bid", sa.Double),
    _required("ask", sa.Double),
    _required("time", Key),
)

reference_cpi = _input(
    "reference_cpi", ["date"], _required("date", sa.Date), _required("cpi", sa.Double)
)

monthly_cpi = _input(
    "monthly_cpi", ["date"], _required("date", sa.Date), _required("cpi", sa.Double)
)

curves = _input(
    "curves",
    ["kind", "date"],
    _required("kind", Key),
    _required("date", sa.Date),
    _required("tenor_years", Floats),
    _required("yield_pct", Floats),
)

fitted_curves = _input(
    "fitted_curves",
    ["kind", "date"],
    _required("kind", Key),
    _required("date", sa.Date),
    _required("tenor_years", Floats),
    _required("zero_pct", Floats),
)

official_levels = _input(
    "official_levels",
    ["symbol", "date"],
    _required("symbol", Key),
    _required("date", sa.Date),
    _required("level", sa.Double),
)


def _revisions(name: str) -> sa.Table:
    """Every revision of each day's official value: the message, and the workings behind it."""
    return sa.Table(
        name,
        metadata,
        sa.Column("id", RowId, primary_key=True),
        _required("symbol", Key),
        _required("date", sa.Date),
        _required("revision", sa.Integer),
        _required("status", sa.Text),
        _required("message", sa.Text),
        _required("workings", sa.Text),
        sa.Index(f"{name}_by_symbol", "symbol", "date", "revision", unique=True),
        sa.Index(f"{name}_by_date", "date"),
    )


closes = _revisions("closes")
navs = _revisions("navs")

# The closes that still wait for a final revision, so that finding them reads no history.
preliminary_closes = sa.Table(
    "preliminary_closes",
    metadata,
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("symbol", Key, primary_key=True),
    sa.Column("revision", sa.Integer, primary_key=True),
    sqlite_with_rowid=False,
)

# Restatements are here too, under their last date. A `withdrawn` notice hides its day's closes.
notices = sa.Table(
    "notices",
    metadata,
    sa.Column("id", RowId, primary_key=True),
    _required("kind", Key),
    _required("date", sa.Date),
    _required("message", sa.Text),
    sa.Index("notices_by_kind", "kind", "date"),
)

# The name of each key that has signed. Once there is one, nothing may be stored unsigned.
signing_keys = sa.Table("signing_keys", metadata, sa.Column("key_id", Key, primary_key=True))

# The hash that each symbol's next revision links to. `source` is `closes` or `navs`.
last_hashes = sa.Table(
    "last_hashes",
    metadata,
    sa.Column("source", Key, primary_key=True),
    sa.Column("symbol", Key, primary_key=True),
    _required("hash", sa.Text),
    sqlite_with_rowid=False,
)

documents = sa.Table(
    "documents",
    metadata,
    sa.Column("digest", Key, primary_key=True),
    _required("body", sa.Text),
)

marks = sa.Table(
    "marks",
    metadata,
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("time", Key, primary_key=True),
    _required("digest", Key),
    sqlite_with_rowid=False,
)

proformas = sa.Table(
    "proformas",
    metadata,
    _required("symbol", Key),
    _required("rebalance_date", sa.Date),
    _required("digest", Key),
    sa.PrimaryKeyConstraint("rebalance_date", "symbol"),
    sqlite_with_rowid=False,
)

outbox = sa.Table(
    "outbox",
    metadata,
    _required("kind", sa.Text),
    _required("symbol", sa.Text),
    _required("mode", sa.Text),
    _required("payload", sa.Text),
    sa.Column("id", RowId, primary_key=True),
    _required("queued_s", sa.Double),
    sqlite_autoincrement=True,
)


def _single_row(name: str, *columns: sa.Column[Any]) -> sa.Table:
    """Each is a table of its own so that an import, a takeover and a checkpoint never queue."""
    row_id = sa.Column("id", sa.Integer, primary_key=True, autoincrement=False)
    return sa.Table(name, metadata, row_id, *columns)


changes = _single_row("changes", _required("generation", sa.BigInteger))
leader = _single_row("leader", _required("epoch", sa.BigInteger))
service = _single_row(
    "service", _required("has_run_live", sa.Boolean), sa.Column("checkpoint", sa.Text)
)
