"""The connection to SQLite or PostgreSQL, and the two kinds of transaction."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, IntegrityError, TimeoutError
from sqlalchemy.orm import Session

from ecgderive.settings import InvalidSettings, Settings
from ecgderive.store.columns import Base
from ecgderive_schemas import EcgDeriveError

_BUSY_TIMEOUT_S = 15
_SQLITE_PRAGMAS = (
    "synchronous = FULL",
    "fullfsync = ON",
    "foreign_keys = ON",
    "secure_delete = ON",
    # The log grows during a backup, and would otherwise never shrink again.
    "journal_size_limit = 67108864",
)


class Unavailable(EcgDeriveError):
    """The database is down, locked or full. Nothing was changed, and a later try may work."""


class NotFound(EcgDeriveError):
    pass


class Refused(EcgDeriveError):
    """The request does not suit the state that its subject is in."""


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        options: dict[str, Any] = {"hide_parameters": True, "max_overflow": 15, "pool_timeout": 10}
        if self.is_sqlite:
            self.engine = create_engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S}, **options)
            event.listen(self.engine, "connect", _prepare_sqlite)
            event.listen(self.engine, "begin", _begin_sqlite)
        else:
            # Without these a vanished server would hold a connection, and its thread, for hours.
            patience = {"connect_timeout": 5, "keepalives_idle": 10, "tcp_user_timeout": 20_000}
            arguments = {key: value for key, value in patience.items() if key not in url.query}
            try:
                self.engine = create_engine(url, pool_pre_ping=True, connect_args=arguments, **options)
            except ImportError:
                raise InvalidSettings('PostgreSQL needs its driver: pip install ".[postgres]"') from None
        self._writer = self.engine.execution_options(writes=True)

    @contextmanager
    def read(self) -> Iterator[Session]:
        with _translated(), Session(self.engine) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Commits durably at the end of the block, or rolls back if it raises."""
        with _translated(), Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    def close(self) -> None:
        self.engine.dispose()


def upsert(session: Session, table: type[Base]) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that has ON CONFLICT."""
    return (sqlite if session.get_bind().dialect.name == "sqlite" else postgresql).insert(table)  # type: ignore[no-any-return]


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        try:
            path = settings.private_data_dir() / "ecgderive.db"
            # Not `touch` on a file that exists: closing it would drop this process's SQLite locks.
            if not path.exists():
                path.touch(mode=0o600)
        except OSError as error:
            raise InvalidSettings(f"data_dir: cannot use {settings.data_dir}: {error.strerror}") from None
        return URL.create("sqlite", database=str(path))
    try:
        url = make_url(settings.database_url.get_secret_value())
    except (ArgumentError, ValueError):
        raise InvalidSettings("database_url must look like postgresql+psycopg://user@host/name") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise InvalidSettings("database_url must name a PostgreSQL database or a SQLite file")
    return url


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None
    deadline = time.monotonic() + _BUSY_TIMEOUT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # The switch to WAL does not wait for a lock as other statements do.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    for pragma in _SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: Connection) -> None:
    # A reader that turns writer fails at once if another wrote meanwhile; one that starts so waits.
    connection.exec_driver_sql(
        "BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN"
    )


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except IntegrityError as error:
        raise Unavailable("the database is busy with a conflicting change; try again") from error
    except TimeoutError as error:
        raise Unavailable("all connections to the database are in use") from error
    except DBAPIError as error:
        # Only these two classes are about the server; the text of the others can quote a row.
        about_server = type(error).__name__ in ("OperationalError", "InterfaceError")
        cause = str(error.orig).partition("\n")[0] if about_server else type(error.orig).__name__
        raise Unavailable(f"the database cannot be used: {cause}") from error
