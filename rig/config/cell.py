"""The cell file: a cell type's ratings, charge procedure, operating limits and trip limits."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from profiles import CellSpec
from rig.config.tables import AnyCase, Name, Positive, Table, nearest, read_toml, validate
from rig.errors import InputError

BUILT_IN = {path.stem: path for path in Path(__file__).with_name("cells").glob("*.toml")}
_FULL_WITHIN_V = 0.005
_SPELLINGS = {
    "ncm": "nmc",
    "sodium": "sodium-ion",
    "sodium ion": "sodium-ion",
    "na-ion": "sodium-ion",
}
_USUAL = ("nmc", "nca", "lfp")
# The least that a cell's voltage falls from full to empty at its flattest slope.
_FLATTEST_V = {"nmc": 0.2, "nca": 0.2, "sodium-ion": 0.2, "lco": 0.1, "lmo": 0.1, "lto": 0.05}
_FLAT_V = 0.02

Chemistry = Annotated[
    Literal["nmc", "nca", "lfp", "lco", "lmo", "lto", "sodium-ion", "other"],
    BeforeValidator(lambda name: _SPELLINGS.get(str(name), name)),
    AnyCase,
]


class Charge(Table):
    """The CC-CV charge to `limits.max_voltage_v` that defines a full cell."""

    current_a: Positive
    cutoff_a: Positive
    temperature_c: float = 25.0


class ChargeLimit(Table):
    """The charge currents that are allowed at one temperature."""

    temperature_c: float
    continuous_a: float = Field(ge=0)
    pulse_a: float = Field(ge=0)


class Limits(Table):
    """What a test may ask for."""

    min_voltage_v: Positive
    max_voltage_v: Positive
    max_discharge_a: Positive
    min_temperature_c: float
    max_temperature_c: float
    pulse_s: Positive = 30.0
    charge: list[ChargeLimit] = Field(min_length=2)

    def charge_a(self, temperature_c: float) -> tuple[float, float]:
        """The (continuous, pulse) charge current: linear between rows, and none outside them."""
        for low, high in pairwise(self.charge):
            if low.temperature_c <= temperature_c <= high.temperature_c:
                x = (temperature_c - low.temperature_c) / (high.temperature_c - low.temperature_c)
                return (
                    low.continuous_a + x * (high.continuous_a - low.continuous_a),
                    low.pulse_a + x * (high.pulse_a - low.pulse_a),
                )
        return 0.0, 0.0

    @property
    def max_charge_a(self) -> float:
        return max(row.pulse_a for row in self.charge)


class Trips(Table):
    """What switches the output off."""

    min_voltage_v: Positive
    max_voltage_v: Positive
    max_charge_a: Positive
    max_discharge_a: Positive
    min_temperature_c: float
    max_temperature_c: float
    max_rise_c_per_min: Positive = 10.0
    max_charge_ratio: float = Field(default=1.15, gt=1, le=2)


class Cell(Table):
    """What is on a channel. A module's voltages are those at its terminals; see `load_cell`."""

    name: Name
    chemistry: Chemistry
    capacity_ah: Positive
    nominal_voltage_v: Positive
    cells_in_series: int = Field(default=1, ge=1, le=256)
    soak_s: float = Field(default=3600.0, ge=0)
    reference_c_rate: Positive | None = None
    simulate_as: Annotated[str, AnyCase] | None = None
    charge: Charge
    limits: Limits
    trips: Trips

    @property
    def energy_wh(self) -> float:
        return self.capacity_ah * self.nominal_voltage_v

    @property
    def own_voltages_v(self) -> tuple[float, float, float] | None:
        """One cell's least, nominal and greatest voltage, if a typical curve is stretched to them.

        Cells of NMC, NCA and LFP are much alike, and the others are not.
        """
        voltages_v = (self.limits.min_voltage_v, self.nominal_voltage_v, self.limits.max_voltage_v)
        low_v, nominal_v, high_v = map(self.per_cell, voltages_v)
        return None if self.chemistry in _USUAL else (low_v, nominal_v, high_v)

    def per_cell(self, voltage_v: float) -> float:
        return round(voltage_v / self.cells_in_series, 12)

    @property
    def flattest_v(self) -> float:
        """The least slope of its open-circuit voltage over the SOC."""
        return _FLATTEST_V.get(self.chemistry, _FLAT_V) * self.cells_in_series

    @property
    def may_be_flat(self) -> bool:
        return self.chemistry not in _FLATTEST_V

    @property
    def full_at_a(self) -> float:
        """A hold at the upper voltage that ends at or below this has filled the cell."""
        return max(self.charge.cutoff_a, self.capacity_ah / 20)

    def is_full_voltage(self, held_v: float) -> bool:
        return held_v >= self.limits.max_voltage_v - _FULL_WITHIN_V

    def spec(self, measured_capacity_ah: float | None = None) -> CellSpec:
        return CellSpec(
            capacity_ah=self.capacity_ah,
            energy_wh=self.energy_wh,
            min_voltage_v=self.limits.min_voltage_v,
            max_voltage_v=self.limits.max_voltage_v,
            charge_current_a=self.charge.current_a,
            charge_cutoff_a=self.charge.cutoff_a,
            measured_capacity_ah=measured_capacity_ah,
        )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        limits, trips = self.limits, self.trips
        for quantity in ("voltage_v", "temperature_c"):
            _rising(
                (f"trips.min_{quantity}", getattr(trips, f"min_{quantity}")),
                (f"limits.min_{quantity}", getattr(limits, f"min_{quantity}")),
                (f"limits.max_{quantity}", getattr(limits, f"max_{quantity}")),
                (f"trips.max_{quantity}", getattr(trips, f"max_{quantity}")),
            )
        _rising(
            ("limits.min_voltage_v", limits.min_voltage_v),
            ("nominal_voltage_v", self.nominal_voltage_v),
            ("limits.max_voltage_v", limits.max_voltage_v),
        )
        _rising(
            ("limits.max_discharge_a", limits.max_discharge_a),
            ("trips.max_discharge_a", trips.max_discharge_a),
        )
        _rising(
            ("the highest pulse_a", limits.max_charge_a), ("trips.max_charge_a", trips.max_charge_a)
        )
        return self

    @model_validator(mode="after")
    def _chargeable(self) -> Self:
        rows, charge = self.limits.charge, self.charge
        _rising(*(("limits.charge temperature_c", row.temperature_c) for row in rows))
        _rising(("charge.cutoff_a", charge.cutoff_a), ("charge.current_a", charge.current_a))
        if any(row.pulse_a < row.continuous_a for row in rows):
            raise ValueError("in limits.charge, pulse_a must be at least continuous_a")
        allowed_a, _ = self.limits.charge_a(charge.temperature_c)
        if charge.current_a > allowed_a:
            raise ValueError(
                f"charge.current_a is {charge.current_a:g} A, but limits.charge allows "
                f"{allowed_a:g} A at {charge.temperature_c:g} °C"
            )
        return self


def load_cell(name_or_path: str, folder: Path = Path()) -> Cell:
    """A module's file gives the voltages of one cell, which are multiplied here."""
    path = BUILT_IN.get(name_or_path.strip().lower(), folder / name_or_path)
    if not path.is_file():
        raise InputError(
            f"cell '{name_or_path}' is neither a file nor a built-in type; "
            + nearest(name_or_path, BUILT_IN)
        )
    cell = validate(Cell, {"name": path.stem, **read_toml(path)}, str(path))
    if (count := cell.cells_in_series) == 1:
        return cell
    data = cell.model_dump()
    for table in (data, data["limits"], data["trips"]):
        table |= {key: round(v * count, 9) for key, v in table.items() if key.endswith("voltage_v")}
    return validate(Cell, data, str(path))


def _rising(*values: tuple[str, float]) -> None:
    for (low_name, low), (high_name, high) in pairwise(values):
        if low >= high:
            raise ValueError(f"{low_name} ({low:g}) must be below {high_name} ({high:g})")
