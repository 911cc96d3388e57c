"""Keys of the bench file that drivers share."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from drivers.links.address import parse_address


def _any_address(text: str) -> str:
    return parse_address(text).text


def _visa_address(text: str) -> str:
    if parse_address(text).modbus:
        raise ValueError(
            f"{text!r} is a Modbus address; use a VISA resource such as "
            "TCPIP::192.168.0.5::5025::SOCKET or ASRL/dev/ttyUSB0::INSTR"
        )
    return text


def _modbus_address(text: str) -> str:
    if not parse_address(text).modbus:
        raise ValueError(
            f"{text!r} is not a Modbus address; use tcp://HOST:PORT, rtu+tcp://HOST:PORT "
            "or rtu://PORT?baud=9600"
        )
    return text


def _rtu_address(text: str) -> str:
    if parse_address(text).protocol != "modbus-rtu":
        raise ValueError(
            f"this instrument speaks Modbus RTU, and {text!r} does not; use "
            "rtu+tcp://HOST:PORT or rtu://PORT?baud=9600"
        )
    return text


AnyAddress = Annotated[str, AfterValidator(_any_address)]
VisaAddress = Annotated[str, AfterValidator(_visa_address)]
ModbusAddress = Annotated[str, AfterValidator(_modbus_address)]
RtuAddress = Annotated[str, AfterValidator(_rtu_address)]
Positive = Annotated[float, Field(gt=0, le=1e7)]
Seconds = Annotated[float, Field(gt=0, le=60)]
Baud = Annotated[int, Field(ge=300, le=4_000_000)]
Unit = Annotated[int, Field(ge=0, le=255)]
Register = Annotated[int, Field(ge=0, le=0xFFFE)]
WatchdogSeconds = Annotated[int, Field(ge=1, le=600)]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class TesterOptions(Keys):
    timeout_s: Seconds = 0.5


class ChamberOptions(Keys):
    min_temperature_c: float = -40.0
    max_temperature_c: float = 100.0
    poll_period_s: Seconds = 2.0

    @model_validator(mode="after")
    def _range_is_in_order(self) -> Self:
        if self.min_temperature_c >= self.max_temperature_c:
            raise ValueError("min_temperature_c must be below max_temperature_c")
        return self


class SensorOptions(Keys):
    """The value is `scale` times the reading plus `offset`."""

    timeout_s: Seconds = 1.0
    scale: float = 1.0
    offset: float = 0.0

    @model_validator(mode="after")
    def _scale_is_not_zero(self) -> Self:
        if not self.scale:
            raise ValueError("scale must not be 0")
        return self
