"""From what the user typed to a database URL, without ever repeating a password."""

import os
import re
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from db.errors import DatabaseError

_FORMS = "give a file's path or postgresql://USER:PASSWORD@HOST:PORT/NAME"
_POSTGRES = ("postgres", "postgresql", "postgresql+psycopg")
_SQLITE = re.compile(r"sqlite(\+pysqlite)?:///")
# A mistyped URL must not become the name of a file, password and all.
_LIKE_URL = re.compile(r"://|^postgres(ql)?[:+]|password\s*=|^[^/\\]{2,}:.*@", re.IGNORECASE)
_STRAY_AT = re.compile(r"(@|password=).*@", re.DOTALL)


def parse(target: str | os.PathLike[str]) -> URL:
    """A path or `sqlite:///PATH` is an SQLite file; `postgresql://` is a server."""
    text = os.fspath(target)
    if prefix := _SQLITE.match(text):
        return _file(text[prefix.end() :])
    if isinstance(target, str) and _LIKE_URL.search(text):
        return _server(text)
    return _file(text)


def describe(url: URL) -> str:
    """How messages name the database."""
    if url.drivername == "sqlite":
        return str(url.database)
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)


def scrub(text: str, url: URL) -> str:
    """Remove the URL's passwords from a message that a driver wrote."""
    query = url.normalized_query
    for secret in (url.password, *query.get("password", ()), *query.get("sslpassword", ())):
        if secret:
            text = text.replace(secret, "***")
    return text


def _file(name: str) -> URL:
    if name in ("", ":memory:") or "\0" in name:
        raise DatabaseError(f"the database must be a file or a server: {_FORMS}")
    path = Path.home() / name[2:] if name.startswith(("~/", "~\\")) else Path(name)
    return URL.create("sqlite", database=str(path.absolute()))


def _server(text: str) -> URL:
    if _STRAY_AT.search(text):
        raise DatabaseError("the database URL has a stray '@': write it as %40 in a password")
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        raise DatabaseError(f"the database URL cannot be read: {_FORMS}") from None
    if url.drivername not in _POSTGRES:
        raise DatabaseError(f"{url.drivername}:// is not a supported database: {_FORMS}")
    return url.set(drivername="postgresql+psycopg")
