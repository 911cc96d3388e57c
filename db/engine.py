"""Connections and transactions on either engine, with time limits and plain errors."""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import sqlalchemy as sa

from db import urls
from db.errors import DatabaseError, UnavailableError

LOCK_TIMEOUT_S = 5.0
WAL_LIMIT_BYTES = 16 * 2**20

_POSTGRES_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
    "client_encoding": "utf8",
    "application_name": "cellrig",
}
_POSTGRES_SETTINGS = (
    "SET statement_timeout = '60s'; SET lock_timeout = '5s';"
    # This frees the locks of a host that dropped out inside a transaction.
    "SET idle_in_transaction_session_timeout = '60s';"
    # The planner takes a run that is newer than its statistics for a single row.
    "SET enable_nestloop = off; SET jit = off"
)
_ADVISORY_KEY = int.from_bytes(b"cellrig")
_INSUFFICIENT_PRIVILEGE, _TOO_LARGE = "42501", "54"  # SQLSTATE codes.


class Engine:
    """A pool of connections that any thread may use."""

    def __init__(self, url: sa.URL) -> None:
        self.name = urls.describe(url)
        self.is_sqlite = url.drivername == "sqlite"
        self._url = url
        self._pool = _sqlite(url) if self.is_sqlite else _postgres(url)

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """One consistent view. Keep it short: SQLite's log cannot be reused while it lasts."""
        snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        return self._transaction("BEGIN" if self.is_sqlite else snapshot)

    def writing(self) -> AbstractContextManager[sa.Connection]:
        """A transaction that commits at the end of the block."""
        return self._transaction("BEGIN IMMEDIATE" if self.is_sqlite else None)

    def deciding(self) -> AbstractContextManager[sa.Connection]:
        """A writing transaction that runs alone among those of its kind, on every host."""
        if self.is_sqlite:
            return self.writing()
        return self._transaction(f"SELECT pg_advisory_xact_lock({_ADVISORY_KEY})")

    def maintain(self, statement: str) -> None:
        """Run a statement that no transaction may hold."""
        with self._explained(), self._pool.connect() as connection:
            if self.is_sqlite:
                # Only a script steps `PRAGMA incremental_vacuum` to its end.
                connection.connection.executescript(statement)
            else:
                connection.execution_options(isolation_level="AUTOCOMMIT")
                connection.exec_driver_sql("SET statement_timeout = 0")
                connection.exec_driver_sql(statement)
                connection.invalidate()  # No other work may inherit its lack of a limit.

    def close(self) -> None:
        self._pool.dispose()

    @contextmanager
    def _transaction(self, opening: str | None) -> Iterator[sa.Connection]:
        with self._explained(), self._pool.begin() as connection:
            if opening:
                connection.exec_driver_sql(opening)
            yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.SQLAlchemyError, self._pool.dialect.loaded_dbapi.Error) as error:
            raise self._explain(getattr(error, "orig", None) or error) from None

    def _explain(self, error: BaseException) -> DatabaseError:
        reason = urls.scrub(str(error).strip().partition("\n")[0], self._url)
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
            return DatabaseError(f"{self.name} is not a database; choose another with --db")
        if self._may_pass(error):
            return UnavailableError(f"database {self.name} is not available: {reason}")
        return DatabaseError(f"database {self.name} refused: {reason}")

    def _may_pass(self, error: BaseException) -> bool:
        """Whether the fault lies with the database, not with what it was given."""
        api = self._pool.dialect.loaded_dbapi
        state = getattr(error, "sqlstate", None) or ""
        if isinstance(error, api.ProgrammingError):
            return state == _INSUFFICIENT_PRIVILEGE
        if isinstance(error, api.IntegrityError | api.DataError) or state.startswith(_TOO_LARGE):
            return False
        return isinstance(error, api.Error | sa.exc.TimeoutError)


def _sqlite(url: sa.URL) -> sa.Engine:
    options = {"isolation_level": None, "timeout": LOCK_TIMEOUT_S}
    pool = sa.create_engine(url, connect_args=options, max_overflow=-1, hide_parameters=True)

    @sa.event.listens_for(pool, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        connection.executescript(
            "PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL;"
            f"PRAGMA journal_size_limit = {WAL_LIMIT_BYTES}"
        )

    return pool


def _postgres(url: sa.URL) -> sa.Engine:
    options = {key: value for key, value in _POSTGRES_OPTIONS.items() if key not in url.query}
    try:
        pool = sa.create_engine(url, connect_args=options, pool_pre_ping=True, hide_parameters=True)
    except ImportError:
        raise DatabaseError("PostgreSQL needs an extra: pip install 'cellrig[postgres]'") from None
    except (sa.exc.ArgumentError, ValueError):
        raise DatabaseError("the database URL has a host or port that cannot be read") from None

    @sa.event.listens_for(pool, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.execute(_POSTGRES_SETTINGS)
        connection.commit()

    return pool
