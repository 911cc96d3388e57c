"""A reason to switch off and stay off."""

from typing import Literal

Scope = Literal["channel", "chamber", "thermal"]


class Trip(Exception):
    """`chamber` stops every channel in the chamber; `thermal` also sends it to its safe state."""

    def __init__(
        self, cause: str, message: str, value: float | None = None, scope: Scope = "channel"
    ) -> None:
        super().__init__(message)
        self.cause, self.value, self.scope = cause, value, scope
