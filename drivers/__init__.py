"""How to talk to instruments: testers, chambers and sensors. Positive current is charge."""

from drivers.links import Wire
from drivers.protocols import (
    REST,
    BadReadingError,
    BusyError,
    Chamber,
    ChamberReading,
    DriverError,
    Envelope,
    Identity,
    InstrumentError,
    LinkError,
    Ratings,
    Sensor,
    Setpoint,
    Tester,
)
from drivers.registry import Spec, lookup

__all__ = [
    "REST",
    "BadReadingError",
    "BusyError",
    "Chamber",
    "ChamberReading",
    "DriverError",
    "Envelope",
    "Identity",
    "InstrumentError",
    "LinkError",
    "Ratings",
    "Sensor",
    "Setpoint",
    "Spec",
    "Tester",
    "Wire",
    "lookup",
]
