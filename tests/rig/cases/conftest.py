import shutil
from pathlib import Path

import pytest


@pytest.fixture
def cases(tmp_path):
    """A copy of the campaigns that the first release got wrong."""
    return shutil.copytree(Path(__file__).with_name("files"), tmp_path / "cases")
