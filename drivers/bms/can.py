"""Any BMS on CAN, by the signals of a DBC file. Nothing is sent on the bus."""

import math
import re
from pathlib import Path
from typing import Any

from pydantic import model_validator

from drivers.bms.dbc import find_signal, load_dbc
from drivers.bms.mapping import MappedOptions, Place
from drivers.bms.readings import kind_of
from drivers.device import Device
from drivers.links.can import CanAddress, CanLink
from drivers.links.wire import Wire
from drivers.options import Seconds
from drivers.protocols import Identity

DRAIN_PERIOD_S = 0.1
"""Frames are dated when they are read, so none may wait for long."""
_NO_VALUE = re.compile(r"(?i)invalid|not.?avail|unavail|(?<![a-z])(sna|n/?a)(?![a-z])")
_NO_MEASUREMENT = re.compile(_NO_VALUE.pattern + "|error|unknown|fault|init")
"""In a flag or a mode, these further words name states."""
# By the unit that is wanted, and the one that the DBC file states: a scale and an offset.
_CONVERSIONS = {
    ("V", "mv"): (1e-3, 0.0),
    ("A", "ma"): (1e-3, 0.0),
    ("°C", "k"): (1.0, -273.15),
    ("°C", "degf"): (5 / 9, -160 / 9),
    ("°C", "°f"): (5 / 9, -160 / 9),
}


class Signal(Place):
    """A signal of the DBC file. It counts only while the signal `valid`, if given, is not 0."""

    signal: str
    valid: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return given if isinstance(given, dict) else {"signal": given}


class Decoder:
    """One reading's signal, with the unit, range and marks for no value that the DBC file has."""

    def __init__(self, database: Any, name: str, place: Signal) -> None:
        self.name, kind = name, kind_of(name)
        self.message, self.signal = message, signal = find_signal(database, place.signal)
        self.valid = None
        if place.valid:
            flag = place.valid if "." in place.valid else f"{message.name}.{place.valid}"
            its_message, self.valid = find_signal(database, flag)
            if its_message is not message:
                raise ValueError(f"{place.valid} is not in the same message as {place.signal}")
        stated = (signal.unit or "").strip()
        self.unit = place.measured_in or stated
        if kind and place.scale is None and not place.offset:
            scale, offset = _CONVERSIONS.get((kind.unit, stated.lower()), (1.0, 0.0))
            if kind.unit == "1" and stated != "%" and 0 < (signal.maximum or 0) < 2:
                scale = 100.0  # a fraction
            place = place.model_copy(update={"scale": scale, "offset": offset})
        self.place = place
        measured = not place.true_when and not (kind and not kind.unit)
        choices = (signal.choices or {}).items() if measured else ()
        is_state = not kind and self.unit in ("", "-") and signal.scale == 1 and signal.length < 8
        marks = _NO_VALUE if is_state else _NO_MEASUREMENT
        self._marks = {raw for raw, text in choices if marks.search(str(text))}
        low, high, slack = signal.minimum, signal.maximum, abs(signal.scale) / 2
        ranged = measured and low is not None and high is not None and low < high
        self._range = (low - slack, high + slack) if ranged else (-math.inf, math.inf)

    def value(self, raws: dict[str, float]) -> float:
        raw = raws[self.signal.name]
        found = raw * self.signal.scale + self.signal.offset
        flagged = self.valid is not None and not raws.get(self.valid.name)
        if flagged or raw in self._marks or not self._range[0] <= found <= self._range[1]:
            return math.nan
        return self.place.value(self.name, found)


class Options(MappedOptions[Signal]):
    """A DBC file, and which of its signals is which reading."""

    address: CanAddress
    dbc: Path
    poll_period_s: Seconds = DRAIN_PERIOD_S

    def decoders(self) -> list[Decoder]:
        database = load_dbc(self.dbc)
        return [Decoder(database, name, place) for name, place in self.places().items()]


class CanBms(Device):
    """Decodes the frames that have come since the last poll."""

    def __init__(self, options: Options, wire: Wire) -> None:
        decoders = options.decoders()
        from cantools.database.errors import DecodeError

        self._link = CanLink(options.address, wire, options.timeout_s)
        super().__init__(self._link)
        self._options, self._undecodable = options, DecodeError
        self.units: dict[str, str] = {}
        self._by_frame: dict[tuple[int, bool], list[Decoder]] = {}
        for decoder in decoders:
            key = (decoder.message.frame_id, decoder.message.is_extended_frame)
            self._by_frame.setdefault(key, []).append(decoder)
            self.units[decoder.name] = decoder.unit

    def read(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for identifier, extended, data in self._link.frames():
            if decoders := self._by_frame.get((identifier, extended)):
                raws = self._decode(decoders[0].message, data)
                values |= {d.name: d.value(raws) for d in decoders if d.signal.name in raws}
        return self._options.checked(values)

    def _decode(self, message: Any, data: bytes) -> dict[str, float]:
        try:
            return dict(message.decode(data, False, scaling=False, allow_truncated=True))
        except self._undecodable:  # a multiplexer's value that the file does not list
            return {}

    def _identify(self) -> Identity:
        return Identity("", f"CAN BMS ({self._options.dbc.name})", "", "", self._link.in_process)


build = CanBms
