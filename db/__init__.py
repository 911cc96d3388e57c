"""Storage and the queue, on SQLite or PostgreSQL. The only SQL in the project."""

from importlib import import_module
from typing import TYPE_CHECKING

from db.errors import DatabaseError

if TYPE_CHECKING:
    from db.database import Database

__all__ = ["Database", "DatabaseError"]


def __getattr__(name: str) -> object:
    """Import SQLAlchemy only when it is needed."""
    if name == "Database":
        return import_module("db.database").Database
    raise AttributeError(f"module 'db' has no attribute {name!r}")
