import os
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from covarank.store import Store
from tests.support.postgres import Postgres, find_binaries
from tests.support.processes import Command

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def _postgres():
    if find_binaries() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Postgres's server programs are not installed")
    server = Postgres()
    yield server
    server.remove()


postgres = pytest.fixture(scope="session", name="postgres")(_postgres)


@pytest.fixture
def own_postgres():
    """One that the test may stop."""
    yield from _postgres()


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'store.db'}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, sqlite_url):
    return sqlite_url if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


@pytest.fixture
def store(database_url):
    with closing(Store(database_url)) as opened:
        yield opened


@pytest.fixture
def sqlite_store(sqlite_url):
    with closing(Store(sqlite_url)) as opened:
        yield opened


@pytest.fixture
def command(tmp_path, sqlite_url):
    """The command line, in an empty folder, on the database of `sqlite_store`."""
    return Command(tmp_path, sqlite_url)
