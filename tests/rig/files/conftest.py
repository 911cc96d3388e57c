import pytest

from rig.files import read_log


@pytest.fixture
def write(tmp_path):
    """Put text or bytes in a file, and give its path."""

    def to_file(content, name="log.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return to_file


@pytest.fixture
def read(write):
    return lambda content, *mapping: read_log(write(content), mapping)
