"""How emulated instruments fall short of ideal: the `simulation` tables of a bench file."""

from typing import Any, Literal

from pydantic import Field

from drivers.options import Keys


class ChannelImperfections(Keys):
    """A tester's. A reading is its gain times what the tester regulates, plus its offset."""

    refresh_s: float = Field(0.0, ge=0, le=10)
    reply_s: float = Field(0.0, ge=0, le=10)
    voltage_gain: float = Field(1.0, ge=0.5, le=1.5)
    voltage_offset_v: float = Field(0.0, ge=-1, le=1)
    current_gain: float = Field(1.0, ge=0.5, le=1.5)
    current_offset_a: float = Field(0.0, ge=-10, le=10)
    lead_ohm: float = Field(0.0, ge=0, le=10)
    """Of the power leads. It has no effect where sense leads are in use."""
    off_current_a: float = Field(0.0, ge=0, le=1)
    """What a Rigol load reads with its input off."""
    left_settings: bool = False
    """It starts with all that its last user could have left behind."""
    von_latch: bool | None = None
    """A Rigol load's. Unless this says, it is on where the bench lacks `von_latch_off`."""
    current_sign: Literal["charge", "discharge", "none"] | None = None
    """Which direction a cycler gives as positive. With "none" it gives magnitudes."""
    schedules: dict[str, str | list[Any]] = Field(default_factory=dict)
    """Those on a cycler's PC, by name: each a built-in profile, or steps."""
    running: str | None = None
    """The schedule that a cycler's channel is running from the start."""
    record_s: float = Field(1.0, ge=0.1, le=3600)
    """Between a Neware's records."""
    binary_port: int | None = Field(None, ge=1, le=65535)
    """A Maccor's second port, for other clients."""


class ChamberImperfections(Keys):
    """A chamber's."""

    overshoot_c: float = Field(0.0, ge=0, le=50)


class SensorImperfections(Keys):
    """A sensor's, in its unit.

    One of neither temperature nor voltage reads `value`, plus `per_soc` times the cell's SOC.
    """

    offset: float = Field(0.0, ge=-100, le=100)
    refresh_s: float = Field(0.0, ge=0, le=600)
    value: float = 0.0
    per_soc: float = 0.0


class BmsImperfections(Keys):
    """A BMS's errors, and the cell voltages at which it opens its switch."""

    soc_offset: float = Field(0.0, ge=-1, le=1)
    current_gain: float = Field(1.0, ge=-1.5, le=1.5)
    """A negative one inverts the current that it reports."""
    current_offset_a: float = Field(0.0, ge=-10, le=10)
    voltage_offset_v: float = Field(0.0, ge=-1, le=1)
    """Of each cell."""
    open_below_v: float = Field(0.0, ge=0, le=10)
    open_above_v: float = Field(10.0, gt=0, le=10)
