import pytest

from rig.estimation.external.adapter import External


@pytest.fixture
def load(tmp_path_factory):
    """Code under test in this process, as the child process holds it."""

    def build(name, **settings):
        return External(
            str(name), settings, tmp_path_factory.mktemp("fmu") / "scratch", lambda: None
        )

    return build
