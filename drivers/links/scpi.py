"""SCPI: settings that are read back, the error queue, and identity."""

import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import lru_cache, partial

from drivers.links.text import DECIMAL, TextLink
from drivers.protocols import BadReadingError, InstrumentError

Value = bool | float | str
Settings = Mapping[str, Value]
"""Headers and their values, in the order in which they must be sent."""

OVERFLOW = 9.9e37
MEASUREMENT = re.compile(rf" *({DECIMAL}) *")

_SWITCH = {"1": True, "ON": True, "YES": True, "0": False, "OFF": False, "NO": False}
_PREFIX = {"": 1.0, "m": 1e-3, "k": 1e3}
_QUANTITY = re.compile(r" *([+-]?\d+\.?\d*(?:[eE][+-]?\d{1,2})?) ?(?:([mk]?)[VAW])? *")
_INTEGER = re.compile(r" *\+?(\d{1,10})")
_ERROR_CODE = re.compile(r' *([+-]?\d+) *[, ] *"?[A-Za-z].*')
_LONGEST_ERROR_QUEUE = 32


class SettingError(InstrumentError):
    """A setting reads back as something else."""

    def __init__(self, message: str, query: str, wanted: Value) -> None:
        super().__init__(message)
        self.header = query.partition("?")[0]
        self.wanted = wanted


class ScpiLink(TextLink):
    """A link to an instrument that speaks SCPI."""

    chain = 1
    """How many commands the instrument takes in one message."""

    def identify(self, maker: str, model: str) -> list[str]:
        """Maker, model, serial and firmware. The first two must match these patterns."""
        reply = self.query_twice("*IDN?")
        fields = [field.strip(' "') for field in reply.split(",")]
        if len(fields) < 4 or not (re.match(maker, fields[0]) and re.search(model, fields[1])):
            raise InstrumentError(
                f"{self.address.text} is {reply!r:.100}, which this driver is not for; "
                "check the address and the driver in the bench file"
            )
        return fields[:4]

    def send(self, *units: str) -> list[str]:
        """Commands and queries, in as few messages as allowed. Gives the queries' replies."""
        replies: list[str] = []
        for start in range(0, len(units), self.chain):
            message = ";:".join(units[start : start + self.chain])
            if asked := message.count("?"):
                answers = self.query(message).split(";", asked - 1)
                if len(answers) != asked:
                    raise self.garbled(";".join(answers))
                replies += answers
            else:
                self.write(message)
        return replies

    def configure(self, settings: Settings, tolerance: float = 0.0) -> None:
        """Send the settings in order, and read them back."""
        commands = [f"{header} {spell(value)}" for header, value in settings.items()]
        self.confirm(settings, tolerance, *commands)

    def adjust(self, header: str, value: float, tolerance: float = 1e-9) -> None:
        """`configure` for one number, quick enough for a power profile's every tick."""
        if self.chain > 1:
            reply = self.query(f"{header} {value:.7g};:{header}?")
        else:
            self.write(f"{header} {value:.7g}")
            reply = self.query(header + "?")
        try:
            if abs(float(reply.rstrip("VA")) - value) <= tolerance:
                return
        except ValueError:
            pass
        if not _agrees(reply, value, tolerance):
            self.confirm({header: value}, tolerance)

    def confirm(self, settings: Settings, tolerance: float = 0.0, *first: str) -> None:
        """Raise `InstrumentError` unless the settings are in force after the commands `first`."""
        queries = [header if "?" in header else header + "?" for header in settings]
        replies = self.send(*first, *queries)
        for query, wanted, reply in zip(queries, settings.values(), replies, strict=True):
            if _agrees(reply, wanted, tolerance):
                continue
            again = self.query_twice(query)  # A garbled reply must not pass for a refusal.
            if not _agrees(again, wanted, tolerance):
                problem = f"{self.address.text}: {query} gives {again}, not {spell(wanted)}"
                raise SettingError(problem, query, wanted)

    def checks(self, settings: Settings, tolerance: float = 0.0) -> list[Callable[[], None]]:
        """`confirm` in parts of one message each."""
        items = list(settings.items())
        parts = (dict(items[at : at + self.chain]) for at in range(0, len(items), self.chain))
        return [partial(self.confirm, part, tolerance) for part in parts]

    def differing(self, settings: Settings, tolerance: float = 0.0) -> list[str]:
        """The headers of those settings that are not in force."""
        return [
            header
            for header, wanted in settings.items()
            if not _agrees(self.query_twice(header + "?"), wanted, tolerance)
        ]

    def errors(self) -> list[str]:
        """Empty the error queue."""
        found: list[str] = []
        while len(found) < _LONGEST_ERROR_QUEUE:
            reply = self.query("SYST:ERR?")
            code = _ERROR_CODE.fullmatch(reply)
            if int(code[1]) == 0 if code else "no error" in reply.lower():
                break
            if not code:
                raise self.garbled(reply)
            found.append(reply)
        return found

    def measure(self, query: str) -> float:
        return self.in_range(float(self.match(query, MEASUREMENT)[0]))

    def in_range(self, value: float, limit: float = OVERFLOW / 10) -> float:
        if not -limit < value < limit:
            raise BadReadingError(f"{self.address.text}: the reading is out of range ({value:g})")
        return value

    def integer(self, query: str) -> int:
        return int(self.match(query, _INTEGER)[0])

    def switch(self, query: str) -> bool:
        reply = self.query(query)
        if reply not in _SWITCH:
            raise self.garbled(reply)
        return _SWITCH[reply]

    def quantity(self, reply: str) -> float:
        """A number that may carry a unit, such as `1.5kW`."""
        found = _QUANTITY.fullmatch(reply)
        if not found:
            raise self.garbled(reply)
        return float(found[1]) * _PREFIX[found[2] or ""]


@lru_cache(maxsize=1024, typed=True)  # Every second, each tester gives the same replies.
def _agrees(reply: str, wanted: Value, tolerance: float) -> bool:
    if isinstance(wanted, bool):
        return _SWITCH.get(reply.strip()) is wanted
    if isinstance(wanted, str):
        return reply.strip(' "').upper().startswith(wanted.strip('"'))
    found = _QUANTITY.fullmatch(reply)
    if not found:
        return False
    prefix = _PREFIX[found[2] or ""]
    error = abs(float(found[1]) * prefix - wanted)
    return error <= tolerance or error <= tolerance + prefix * _rounding(found[1])


def spell(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{value:.7g}"


def _rounding(digits: str) -> float:
    """Half of the last digit: replies have the display's resolution, not the setting's."""
    return 0.501 * 10.0 ** int(Decimal(digits).as_tuple().exponent)
