"""The columns that hold stored bytes, and the table of the stores outside the database."""

from sqlalchemy.orm import Mapped, mapped_column

from ecgderive.store.columns import NEVER_REUSE_IDS, Base, Key


class HoldsBytes:
    """A row's bytes, or where they are. `store.blobs` writes and reads these columns."""

    content: Mapped[bytes]
    """Packed, or empty if they are in a store. In a row with no `sha256`, the bytes themselves."""
    size: Mapped[int | None]
    sha256: Mapped[str | None]
    """Both of the bytes before packing."""
    store_id: Mapped[int | None]
    blob_key: Mapped[str | None]


class BlobStore(Base):
    """A folder or bucket that `blob_url` has named. Each process can read from all of them."""

    __tablename__ = "blob_stores"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Key]
    url: Mapped[str] = mapped_column(unique=True)
    prefix: Mapped[str]
    """Begins each key. It is random and the same in all rows, so no other database's objects are touched."""
