"""Column types that behave the same on SQLite and PostgreSQL."""

import json
import math
from datetime import UTC, datetime
from typing import Any

import pydantic_core
import sqlalchemy as sa


def to_json(value: object) -> str:
    """Compact JSON that also takes times, paths and numpy values. NaN survives a round trip."""
    try:  # Five times as fast, and every checkpoint of every channel comes this way.
        return pydantic_core.to_json(value, fallback=_plain).decode()
    except ValueError:  # Such as text that is not valid Unicode.
        return json.dumps(value, separators=(",", ":"), default=_plain)


def _plain(value: Any) -> object:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat()
    return value.tolist() if hasattr(value, "tolist") else str(value)


class Real(sa.TypeDecorator[float]):
    """A double; NaN is stored as NULL."""

    impl = sa.Double
    cache_ok = True

    def process_bind_param(self, value: float | None, dialect: sa.Dialect) -> float | None:
        return None if value is None or math.isnan(value) else float(value)


class Text(sa.TypeDecorator[str]):
    """Text, escaping what an engine would refuse: a garbled reply must not cost its batch."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        if value is None:
            return None
        return str(value).replace("\0", r"\x00").encode(errors="backslashreplace").decode()


class Json(sa.TypeDecorator[Any]):
    """JSON kept as text, since PostgreSQL's own type refuses the NaN in a checkpoint."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: sa.Dialect) -> str | None:
        return None if value is None else to_json(value)

    def process_result_value(self, value: str | None, dialect: sa.Dialect) -> Any:
        return None if value is None else json.loads(value)


class Time(sa.TypeDecorator[datetime]):
    """A moment in UTC. It also takes ISO text, which is how the spool holds it."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(
        self, value: datetime | str | None, dialect: sa.Dialect
    ) -> datetime | None:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else value
        return None if moment is None else moment.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
