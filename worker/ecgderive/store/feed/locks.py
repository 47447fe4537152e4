"""Locks that let two transactions about one ECG or patient see each other's changes.

Each lasts until the transaction ends, and is taken before any row is locked. SQLite needs none, as it
has one writer at a time.
"""

from sqlalchemy import BigInteger, bindparam, func, select
from sqlalchemy.orm import Session

_ALL_RESULTS = int.from_bytes(b"ecgstate")
_SHARED = select(func.pg_advisory_xact_lock_shared(_ALL_RESULTS))
_SHARED_AND_SAMPLES = _SHARED.add_columns(func.pg_advisory_xact_lock(bindparam("samples", type_=BigInteger)))


def exclusive(session: Session) -> None:
    """Waits until no other transaction changes the state of any result: for corrections and admins."""
    if session.get_bind().dialect.name != "sqlite":
        session.execute(select(func.pg_advisory_xact_lock(_ALL_RESULTS)))


def shared(session: Session, samples_digest: str = "") -> None:
    """Keeps out `exclusive`, and any transaction that stores a result of the same samples."""
    if session.get_bind().dialect.name != "sqlite":
        if samples_digest:
            session.connection().execute(_SHARED_AND_SAMPLES, {"samples": int(samples_digest[:15], 16)})
        else:
            session.connection().execute(_SHARED)
