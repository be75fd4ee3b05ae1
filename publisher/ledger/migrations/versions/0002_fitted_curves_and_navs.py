"""Announcement dates, fitted curves and funds' NAVs. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("tranches", sa.Column("announcement_date", sa.Date))
    op.create_table(
        "fitted_curves",
        sa.Column("kind", KEY, nullable=False),
        sa.Column("date", sa.Date, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("tenor_years", sa.Text, nullable=False),
        sa.Column("zero_pct", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("kind", "date", "version"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "navs",
        sa.Column("id", ROW_ID, primary_key=True),
        sa.Column("symbol", KEY, nullable=False),
        sa.Column("date", sa.Date, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("workings", sa.Text, nullable=False),
    )
    op.create_index("navs_by_symbol", "navs", ["symbol", "date", "revision"], unique=True)
    op.create_index("navs_by_date", "navs", ["date"])
