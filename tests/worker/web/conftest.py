from contextlib import closing

import pytest

from ecgderive.settings import Settings
from ecgderive.store.database import Database
from ecgderive.store.schema import migrate
from tests.support.console import Console
from tests.support.feed import Feed


@pytest.fixture
def console(steps):
    """On each kind of database, with one PACS."""
    with Console(steps) as console:
        yield console


@pytest.fixture
def feed(tmp_path):
    """On SQLite alone, for what does not depend on the database."""
    settings = Settings(data_dir=tmp_path / "data")
    with closing(Database(settings)) as database:
        migrate(database)
        yield Feed(settings, database)


@pytest.fixture
def site(feed):
    with Console(feed) as console:
        yield console
