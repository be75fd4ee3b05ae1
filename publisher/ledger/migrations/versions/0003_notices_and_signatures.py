"""Notices, official levels, and what signing keeps between commits. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

KEY = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
ROW_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "notices",
        sa.Column("id", ROW_ID, primary_key=True),
        sa.Column("kind", KEY, nullable=False),
        sa.Column("date", sa.Date, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
    )
    op.create_index("notices_by_kind", "notices", ["kind", "date"])
    op.create_table("signing_keys", sa.Column("key_id", KEY, primary_key=True))
    op.create_table(
        "last_hashes",
        sa.Column("source", KEY, primary_key=True),
        sa.Column("symbol", KEY, primary_key=True),
        sa.Column("hash", sa.Text, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "official_levels",
        sa.Column("symbol", KEY, primary_key=True),
        sa.Column("date", sa.Date, primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("level", sa.Double, nullable=False),
        sqlite_with_rowid=False,
    )
