import re
import socket
import subprocess

import httpx
import pytest
import uvicorn

from rig.web import server
from tests.support import RIG


@pytest.fixture
def accesses(monkeypatch):
    """The command goes as far as serving, and its rules of access are kept."""
    kept = []
    monkeypatch.setattr(server, "create_app", lambda _, access: kept.append(access))
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: None)
    monkeypatch.delenv("RIG_TOKEN", raising=False)
    return kept


def test_the_printed_link_commands_and_its_token_is_never_logged(lab, tmp_path, monkeypatch):
    monkeypatch.delenv("RIG_TOKEN", raising=False)
    lab.campaign()
    words = [*RIG, "dashboard", "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, cwd=tmp_path, **pipes) as process:
        try:
            link = re.search(r"(http://127\.0\.0\.1:\d+/)\?token=(\S+)", process.stdout.readline())
            with httpx.Client(base_url=link[1], timeout=60, trust_env=False) as client:
                assert client.get(link[0]).status_code == 200
                client.post("api/campaigns/1/pause", headers={"Authorization": f"Bearer {link[2]}"})
        finally:
            process.terminate()
        assert link[2] not in process.stdout.read()
    assert lab.database.lanes()[0]["request"] == "pause"


def test_a_given_token_is_used_and_not_printed(rig, accesses, monkeypatch):
    monkeypatch.setenv("RIG_TOKEN", "from-the-environment")
    done = rig("dashboard", "--port", 0)
    assert (accesses[0].token, accesses[0].exposed) == ("from-the-environment", False)
    assert "from-the-environment" not in done.out + done.err


def test_an_address_beyond_loopback_guards_reading_too(rig, accesses, monkeypatch):
    class Elsewhere(socket.socket):  # Never bound.
        def getsockname(self):
            return "192.0.2.1", 8050

    monkeypatch.setattr(socket, "create_server", lambda *_, **__: Elsewhere())
    done = rig("dashboard", "--host", "192.0.2.1")
    assert accesses[0].exposed and "plain HTTP" in done.err


def test_a_busy_port_is_named(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = rig("dashboard", "--port", port)
    assert done.code == 2 and f"port {port} on 127.0.0.1 is in use" in done.err


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--token", ""], "the token must be"),
        (["--token", "two words"], "the token must be"),
        (["--db", "mistyped.db"], "there is no database"),
    ],
)
def test_bad_input_is_refused(rig, accesses, words, reason):
    done = rig("dashboard", "--port", 0, *words)
    assert done.code == 2 and reason in done.err and not accesses
