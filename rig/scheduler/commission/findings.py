"""What commissioning finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Verdict(StrEnum):
    """How a check came out."""

    PASS = "pass"
    FAIL = "fail"
    NOTE = "note"
    """It is not ideal, but the rig copes."""
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Finding:
    """One check of one instrument, and the bench keys that follow from it."""

    check: str
    verdict: Verdict
    detail: str
    keys: Mapping[str, float | bool] = field(default_factory=dict)


class CheckError(Exception):
    """A check has failed in a way that makes the rest unsafe or meaningless."""

    def __init__(self, check: str, detail: str) -> None:
        super().__init__(detail)
        self.finding = Finding(check, Verdict.FAIL, detail)


def passes(good: bool) -> Verdict:
    return Verdict.PASS if good else Verdict.FAIL
