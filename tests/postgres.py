"""A throwaway PostgreSQL server on a loopback port."""

import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

from tests.support import free_port, require

PASSWORD = "throwaway-s3cret"


def binaries():
    """The folder that holds `initdb`: Debian's newest, else the one on PATH."""
    found = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    initdb = max(found, key=lambda path: float(path.parts[-3]), default=shutil.which("initdb"))
    return initdb and Path(initdb).resolve().parent


class Postgres:
    """`with Postgres() as server:` gives a running server, and removes it afterwards.

    `url` is its first database; `new_database()` gives the URL of another, empty one.
    """

    def __init__(self):
        self._bin = binaries()
        require(self._bin, "needs PostgreSQL's server programs")
        self.port = free_port()
        self.url = self._url("postgres")
        self._folder = Path(tempfile.mkdtemp(prefix="cellrig-postgres-"))
        self._data = self._folder / "data"
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None

    def __enter__(self):
        secret = self._folder / "password"
        secret.write_text(PASSWORD, encoding="utf-8")
        try:
            if self._user:
                shutil.chown(self._folder, self._user)
                shutil.chown(secret, self._user)
            login = ("--username=rig", "--auth=scram-sha-256", f"--pwfile={secret}")
            self._run("initdb", *login, "--encoding=UTF8", "--no-locale", "--no-sync")
            with (self._data / "postgresql.conf").open("a", encoding="utf-8") as settings:
                settings.write(
                    f"port = {self.port}\nlisten_addresses = '127.0.0.1'\n"
                    "unix_socket_directories = ''\nfsync = off\nshared_buffers = 32MB\n"
                )
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self):
        """Start the server unless it is running, and wait until it answers."""
        if not self._running():
            self._run("pg_ctl", "start", "--wait", f"--log={self._folder / 'log'}")

    def stop(self):
        """Stop at once, as a crash would: clients get no warning."""
        if self._running():
            self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def new_database(self):
        import psycopg

        name = f"rig_{uuid.uuid4().hex}"
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://rig:{PASSWORD}@127.0.0.1:{self.port}/{name}"

    def _running(self):
        return (self._data / "postmaster.pid").exists()

    def _run(self, program, *words):
        command = [self._bin / program, *words, f"--pgdata={self._data}"]
        done = subprocess.run(
            command, user=self._user, cwd=self._folder, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, f"{program} failed:\n{done.stdout}{done.stderr}"
