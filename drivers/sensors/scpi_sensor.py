"""A value from any SCPI query."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.device import Device, identity
from drivers.links.scpi import ScpiLink
from drivers.links.text import DECIMAL
from drivers.links.wire import Wire
from drivers.options import Baud, SensorOptions, VisaAddress
from drivers.protocols import Identity


def _one_command(text: str) -> str:
    if not re.fullmatch(r"[:*A-Za-z][ -:<-~]{0,199}", text):
        raise ValueError("must be one SCPI command of at most 200 ASCII characters, without ';'")
    return text


Command = Annotated[str, AfterValidator(_one_command)]


class Options(SensorOptions):
    """The query, the commands that set it up, and which field of its reply is the value."""

    address: VisaAddress
    baud: Baud = 9600
    query: Command = "READ?"
    setup: tuple[Command, ...] = ()
    fields: int = Field(1, ge=1, le=200)
    field: int = Field(1, ge=1)
    whole_numbers: bool = False

    @model_validator(mode="after")
    def _only_the_query_is_answered(self) -> Self:
        if "?" not in self.query:
            raise ValueError(f"query {self.query!r} has no '?', so nothing would answer it")
        if any("?" in command for command in self.setup):
            raise ValueError("setup takes commands, not queries")
        if self.field > self.fields:
            raise ValueError(f"field {self.field} is beyond the reply's {self.fields} fields")
        return self


class ScpiSensor(Device):
    """Sends its set-up on every new connection, and then only its query."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link = ScpiLink(options.address, wire, options.timeout_s, options.baud)
        super().__init__(self._link)
        self._options = options
        number = r"[+-]?\d+" if options.whole_numbers else DECIMAL
        fields = ["[^,]+"] * options.fields
        fields[options.field - 1] = f" *({number}) *"
        self._reply = re.compile(",".join(fields))

    def reconnect(self) -> None:
        super().reconnect()
        self._prepare()  # It may have restarted.

    def read(self) -> float:
        options = self._options
        raw = float(self._link.match(options.query, self._reply)[0])
        return self._link.in_range(raw) * options.scale + options.offset

    def _identify(self) -> Identity:
        fields = [field.strip(' "') for field in self._link.query_twice("*IDN?").split(",")]
        return identity(*[*fields, "", "", ""][:4])

    def _prepare(self) -> None:
        if self._options.setup:
            self._link.errors()
            self._link.send(*self._options.setup)
            if errors := self._link.errors():
                raise self._error(f"its setup gave {'; '.join(errors)}")


build = ScpiSensor
