"""Finds and deletes objects that no row names, such as those that a crash left before its commit."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import islice

from sqlalchemy import select

from ecgderive.store.blobs.stores import Store, is_in_use
from ecgderive.store.database import Database, Unavailable, clock
from ecgderive.store.models import Job

GRACE = timedelta(days=1)
"""A younger object may be about to get its row. The store's clock may be off by nearly this much."""
_BATCH = 500


def reachable_stores(database: Database) -> list[Store]:
    """Returns the stores that answer. Raises `Unavailable` if one that holds bytes does not."""
    found = []
    for store in database.blobs.stores():
        try:
            store.backend.probe(store.prefix)
            found.append(store)
        except Unavailable:
            with database.read() as session:
                if is_in_use(session, store.id):
                    raise
    return found


def in_shard(database: Database, store: Store, shard: str) -> Iterator[tuple[str, bool]]:
    """Yields each orphan's key, and whether the database knows its job."""
    with database.read() as session:
        before = clock(session) - GRACE
    old = (key for key, written_at in store.backend.list(f"{store.prefix}/{shard}/") if written_at < before)
    while keys := list(islice(old, _BATCH)):
        owners = {
            key: key.rpartition("/")[2].partition("-")[0] for key in set(keys) - database.blobs.named(keys)
        }
        with database.read() as session:
            known = set(session.scalars(select(Job.fingerprint).where(Job.fingerprint.in_(owners.values()))))
        yield from ((key, owner in known) for key, owner in owners.items())


def sweep(database: Database, shard: str) -> int:
    """Deletes one shard's orphans, and returns how many. Those of unknown jobs are left to an admin.

    If this database is an older copy of another, such an object may be all that is left of an ECG.
    """
    count = 0
    for store in reachable_stores(database):
        for key in [key for key, is_known in in_shard(database, store, shard) if is_known]:
            store.backend.delete(key)
            count += 1
    return count


def delete_all_of(database: Database, fingerprints: Sequence[str]) -> None:
    """Deletes every object of these jobs, named or not."""
    for store in reachable_stores(database) if fingerprints else ():
        for fingerprint in fingerprints:
            for key, _ in list(store.backend.list(store.start_of_keys(fingerprint))):
                store.backend.delete(key)
