"""An input of a scanning multimeter. One scan serves all the sensors at its address."""

import math
import re
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from pydantic import Field

from drivers.device import Device, identity
from drivers.links.scpi import ScpiLink
from drivers.links.text import DECIMAL
from drivers.links.wire import Port, Wire
from drivers.options import Baud, Seconds, SensorOptions, VisaAddress
from drivers.protocols import Identity, InstrumentError

_FRESH_S = 1.0
_PAIR = rf" *({DECIMAL}) *, *\+?(\d+) *"


class Options(SensorOptions):
    """A temperature is a thermocouple's. Any other quantity is read as DC volts."""

    address: VisaAddress
    baud: Baud = 9600
    timeout_s: Seconds = 10.0
    input: int = Field(ge=101, le=399)
    quantity: str = "temperature"
    thermocouple: Literal["B", "E", "J", "K", "N", "R", "S", "T"] = "K"

    @property
    def function(self) -> str:
        """The thermocouple's type, or nothing for volts."""
        return self.thermocouple if self.quantity == "temperature" else ""


@dataclass
class _Scan:
    """What the sensors on one connection share."""

    port: Port | None = None
    functions: dict[int, str] = field(default_factory=dict)
    """What the instrument was set up for on that port, by input."""
    values: dict[int, float] = field(default_factory=dict)
    ended_s: float = -math.inf
    served: set[object] = field(default_factory=set)


class ScannerLink(ScpiLink):
    """One sensor's use of the connection."""

    def __init__(self, options: Options, wire: Wire) -> None:
        super().__init__(options.address, wire, options.timeout_s, options.baud)
        self.options = options

    def value(self, scanner: "Scanner") -> float:
        """From the latest scan, if that is fresh and this sensor has not had it yet."""
        line, now = self._line, self._wire.clock.now
        with line.turn:
            scan = line.shared = line.shared or _Scan()
            wanted = self._functions()
            if scan.port is not line.port or not wanted.items() <= scan.functions.items():
                scan.port, scan.ended_s = None, -math.inf
                self._set_up(scanner.setup(wanted))
                scan.port, scan.functions = line.port, wanted
            if self in scan.served or now() - scan.ended_s > _FRESH_S:
                scan.ended_s = -math.inf
                scan.values = self._scan(scanner.scan(len(scan.functions)), list(scan.functions))
                scan.ended_s, scan.served = now(), set()
            scan.served.add(self)
            return float(scan.values[self.options.input])

    def _functions(self) -> dict[int, str]:
        found: dict[int, str] = {}
        for user in list(self._line.users):
            its = user.options if isinstance(user, ScannerLink) else self.options
            if found.setdefault(its.input, its.function) != its.function:
                raise InstrumentError(f"{self.address.text}: sensors disagree on input {its.input}")
        return dict(sorted(found.items()))

    def _set_up(self, commands: list[str]) -> None:
        self.errors()
        self.send(*commands)
        if errors := self.errors():
            problem = f"its set-up gave {'; '.join(errors)}; check each sensor's input"
            raise InstrumentError(f"{self.address.text}: {problem}")

    def _scan(self, messages: list[str], inputs: list[int]) -> dict[int, float]:
        """Each value comes with its input's number, so none can pass for another's."""
        self.send(*messages[:-1])
        fields = self.match(messages[-1], re.compile(",".join([_PAIR] * len(inputs))))
        if list(map(int, fields[1::2])) != inputs:
            raise self.garbled(",".join(fields))
        return dict(zip(inputs, map(float, fields[::2]), strict=True))


class Scanner(Device):
    """One input. A model's driver supplies the commands."""

    model: ClassVar[str]

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ScannerLink(options, wire)
        super().__init__(self._link)

    def read(self) -> float:
        options = self._link.options
        return self._link.in_range(self._link.value(self)) * options.scale + options.offset

    @abstractmethod
    def setup(self, functions: dict[int, str]) -> list[str]:
        """For these inputs, each with its thermocouple's type, or nothing for volts."""

    @abstractmethod
    def scan(self, count: int) -> list[str]:
        """The last message is the query for value, input pairs."""

    def _identify(self) -> Identity:
        return identity(*self._link.identify("", self.model))


def listed(functions: dict[int, str], only: str | None = None) -> str:
    numbers = (str(number) for number, its in functions.items() if only in (None, its))
    return f"(@{','.join(numbers)})"
