"""Bring a database to this release's schema. Alembic is imported only when there is work."""

import threading
import time
from pathlib import Path

import sqlalchemy as sa

from db.engine import LOCK_TIMEOUT_S, Engine
from db.errors import DatabaseError, UnavailableError

REVISIONS = ("0001", "0002", "0003", "0004")
VERSION_TABLE = "cellrig_version"

_alembic_lock = threading.Lock()  # Alembic keeps its context in module globals.


def migrate(engine: Engine, create: bool) -> None:
    """Create or upgrade the tables. A database that is not ours is refused before any write."""
    with engine.reading() as connection:
        revision = _revision(connection, engine.name)
    if revision == REVISIONS[-1]:
        return
    if revision is None and not create:
        raise DatabaseError(f"database {engine.name} is empty: nothing has been run or imported")
    if engine.is_sqlite:
        _format_file(engine)

    from alembic import command, config

    settings = config.Config()
    settings.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    with _alembic_lock, engine.deciding() as connection:
        settings.attributes["connection"] = connection
        command.upgrade(settings, "head")


def _revision(connection: sa.Connection, name: str) -> str | None:
    tables = sa.inspect(connection).get_table_names()
    if not tables:
        return None
    if VERSION_TABLE not in tables:
        raise DatabaseError(
            f"database {name} belongs to another program (it has a table {tables[0]!r}); "
            "choose a new or empty one with --db"
        )
    revision: str = connection.scalar(sa.text(f"SELECT version_num FROM {VERSION_TABLE}"))
    if revision not in REVISIONS:
        raise DatabaseError(
            f"database {name} is from a newer release (schema {revision}; this release knows "
            f"up to {REVISIONS[-1]}): upgrade cellrig"
        )
    return revision


def _format_file(engine: Engine) -> None:
    # SQLite does not wait for the lock that a change of journal mode needs.
    deadline = time.monotonic() + LOCK_TIMEOUT_S
    while True:
        try:
            return engine.maintain("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL")
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.02)
