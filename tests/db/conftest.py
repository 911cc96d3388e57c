import pytest

from db import Database
from db.queue import Queue


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    """An empty database of each engine."""
    if request.param == "sqlite":
        return str(tmp_path / "rig.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(url):
    with Database(url) as opened:
        yield opened


@pytest.fixture
def sqlite(tmp_path):
    """For behaviour that no engine has a part in."""
    with Database(tmp_path / "rig.db") as opened:
        yield opened


@pytest.fixture
def queue(database):
    return Queue(database)


@pytest.fixture
def spool(tmp_path):
    return tmp_path / "spool"
