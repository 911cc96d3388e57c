import pytest

from db import Database
from tests.rig.report.lab import Lab


@pytest.fixture
def lab(tmp_path):
    with Database(tmp_path / "rig.db") as database:
        yield Lab(database)
