"""The marks by which a procedure's steps are found again, wherever the procedure was run."""

from enum import StrEnum


class Tag(StrEnum):
    """Stored with a step. One that starts with "pulse" is invalid if it is disturbed."""

    FORMATION_CHARGE = "formation-charge"
    FORMATION_DISCHARGE = "formation-discharge"
    RATE = "rate"
    GITT = "gitt"
    DCIR = "pulse-dcir"
    STORAGE = "storage"
    STORAGE_REFERENCE = "storage-reference"
    STORAGE_DEPTH = "storage-depth"
    STORAGE_RETAINED = "storage-retained"
    STORAGE_RECOVERED = "storage-recovered"
