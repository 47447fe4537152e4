"""Compressed bytes, and bytes outside the database. Existing rows stay as they are."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "blob_stores",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("prefix", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_blob_stores")),
        sa.UniqueConstraint("url", name=op.f("uq_blob_stores_url")),
        sqlite_autoincrement=True,
    )
    is_outside = sa.text("blob_key IS NOT NULL")
    for table in ("sources", "outputs"):
        for name, kind in (
            ("size", WHOLE),
            ("sha256", sa.Text()),
            ("store_id", WHOLE),
            ("blob_key", sa.Text()),
        ):
            op.add_column(table, sa.Column(name, kind, nullable=True))
        op.create_index(
            f"ix_{table}_blob_key", table, ["blob_key"], sqlite_where=is_outside, postgresql_where=is_outside
        )
        if op.get_bind().dialect.name == "postgresql":
            # PostgreSQL would try to compress new rows again.
            op.execute(f"ALTER TABLE {table} ALTER COLUMN content SET STORAGE EXTERNAL")
