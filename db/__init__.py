"""Storage and the queue, on SQLite or PostgreSQL. The only SQL in the project."""

from importlib import import_module
from typing import TYPE_CHECKING

from db.errors import DatabaseError, UnavailableError
from db.records import Batch, Event

if TYPE_CHECKING:
    from db.database import Database
    from db.queue import Queue
    from db.writer import Writer

__all__ = ["Batch", "Database", "DatabaseError", "Event", "Queue", "UnavailableError", "Writer"]


def __getattr__(name: str) -> object:
    """Import SQLAlchemy only when it is needed."""
    if name in ("Database", "Queue", "Writer"):
        return getattr(import_module(f"db.{name.lower()}"), name)
    raise AttributeError(f"module 'db' has no attribute {name!r}")
