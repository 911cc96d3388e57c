import socket

import pytest

from tests.promises.make_fixtures import HOST
from tests.promises.stored import RELEASES, copy_to_postgres, read_expected, unpack


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    """The folder of one release's fixtures."""
    return request.param


@pytest.fixture
def expected(release):
    """What that release read: as `stored`, and the runs that it `restored` and `delivered`."""
    return read_expected(release)


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, release, tmp_path, monkeypatch):
    """The release's database, not yet opened, on the PC that wrote it. Commands use it."""
    path = unpack(release / "database.sqlite.xz", tmp_path)
    url = str(path)
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_database()
        copy_to_postgres(path, url)
    monkeypatch.setenv("RIG_DB", url)
    monkeypatch.setattr(socket, "gethostname", lambda: HOST)
    return url


@pytest.fixture
def spool(release, state_folder):
    """The batches that the killed controller could not deliver."""
    (packed,) = release.glob("*.spool.xz")
    return unpack(packed, state_folder / "spool")
