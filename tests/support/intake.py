"""Listeners on an inbox of their own, for tests of intake."""

import socketserver
import threading
from collections import namedtuple
from contextlib import closing, contextmanager

import pytest
from sqlalchemy import select, text

from ecgderive.intake.inbox import Inbox
from ecgderive.runtime.broker import Broker
from ecgderive.settings import Settings
from ecgderive.store.database import Database
from ecgderive.store.feed import jobs
from ecgderive.store.models import Job, SourceBytes
from ecgderive.store.schema import migrate
from tests.support.servers import free_port

Received = namedtuple("Received", "sender content")


class Intake:
    """An inbox on SQLite whose broker is away, as intake must not depend on it."""

    def __init__(self, settings, database):
        self.settings, self.database, self._servers = settings, database, []
        self.inbox = Inbox(database, Broker(settings))

    def listen(self, make_server, table, **options):
        settings = table(port=free_port(), **options)
        self._servers.append(make_server(settings, self.inbox))
        threading.Thread(target=self._servers[-1].serve_forever, args=[0.02], daemon=True).start()
        return settings.port

    def stored(self):
        with self.database.read() as session:
            rows = session.execute(select(Job.sender, Job.id).join(SourceBytes).order_by(Job.id)).all()
            return [Received(sender, jobs.source(session, job_id)) for sender, job_id in rows]

    @contextmanager
    def failing(self):
        """The job's row can be written and its bytes cannot."""
        with self.database.write() as session:
            session.execute(text("ALTER TABLE sources RENAME TO away"))
        yield
        with self.database.write() as session:
            session.execute(text("ALTER TABLE away RENAME TO sources"))

    def close(self):
        for server in self._servers:
            socketserver.BaseServer.shutdown(server)
            server.server_close()


@pytest.fixture
def intake(tmp_path):
    settings = Settings(data_dir=tmp_path / "data", broker_url=f"redis+socket://{tmp_path}/none")
    with closing(Database(settings)) as database:
        migrate(database)
        with closing(Intake(settings, database)) as intake:
            yield intake
