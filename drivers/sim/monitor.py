"""What is inside an emulated BMS: it measures the cells, counts charge, and opens its switches."""

from collections.abc import Mapping
from random import Random

from drivers.bms import readings
from drivers.sim.cell_protocol import SimCell
from drivers.sim.cell_series import cells_of
from drivers.sim.imperfections import BmsImperfections
from drivers.sim.wiring import Meter, Terminals

RECLOSE_S = 30.0
_RECOVERY_V = 0.02
_FULL_SOC, _TAPERED_C = 0.98, 0.1


class Monitor:
    """It starts at the true SOC, counts from there, and takes a tapered charge for full."""

    def __init__(
        self,
        terminals: Terminals,
        random: Random,
        flaws: BmsImperfections,
        limits: Mapping[str, float],
    ) -> None:
        """`limits` are the readings of that kind that it gives."""
        self.voltmeter, self.time_s = Meter(random, 0.0), 0.0
        self._terminals, self._flaws, self._limits = terminals, flaws, limits
        self._meters = [self.voltmeter]
        self._random = random
        self._cell: SimCell | None = None
        self._soc = self._net_ah = self._capacity_ah = 0.0
        self._opened_s: dict[str, float] = {}
        terminals.add_switch()

    @property
    def cell_count(self) -> int:
        return len(cells_of(self._terminals.cell))

    def advance(self, dt_s: float) -> None:
        cell, flaws = self._terminals.cell, self._flaws
        self.time_s += dt_s
        if cell is not self._cell:
            self.restart()
        moved_ah, self._net_ah = cell.net_ah - self._net_ah, cell.net_ah
        counted_ah = abs(flaws.current_gain) * moved_ah + flaws.current_offset_a * dt_s / 3600
        self._soc = min(max(self._soc + counted_ah / self._capacity_ah, 0.0), 1.0)
        if 0 < cell.current_a < _TAPERED_C * self._capacity_ah and cell.soc > _FULL_SOC:
            self._soc = 1.0
        voltages_v = [each.voltage_v for each in cells_of(cell)]
        self._protect("under_voltage", flaws.open_below_v - min(voltages_v))
        self._protect("over_voltage", max(voltages_v) - flaws.open_above_v)

    def restart(self) -> None:
        """Another cell has been connected. It takes the cells' mean capacity for the module's."""
        cell = self._cell = self._terminals.cell
        self._soc, self._net_ah = cell.soc + self._flaws.soc_offset, cell.net_ah
        self._capacity_ah = sum(each.capacity_ah for each in cells_of(cell)) / self.cell_count

    def read(self, options: readings.BmsOptions) -> dict[str, float]:
        """A fault of its meters strikes the first cell's voltage."""
        self.advance(0.0)
        cell, flaws, opened = self._terminals.cell, self._flaws, self._opened_s
        cells = cells_of(cell)
        self._meters += [Meter(self._random) for _ in cells[len(self._meters) :]]
        voltages_v = [
            min(meter.read(each.voltage_v + flaws.voltage_offset_v, 3e-4), 1e6)
            for meter, each in zip(self._meters, cells, strict=False)
        ]
        current_a = cell.current_a * flaws.current_gain + flaws.current_offset_a
        return {
            readings.SOC: self._soc,
            readings.SOH: min(cell.capacity_ah / self._capacity_ah, 1.0),
            readings.VOLTAGE: cell.voltage_v + len(cells) * flaws.voltage_offset_v,
            readings.CURRENT: options.signed(current_a),
            "remaining_ah": self._soc * self._capacity_ah,
            **dict(zip(readings.cell_names(len(cells)), voltages_v, strict=True)),
            "temperature_c": cell.temperature_c,
            **self._limits,
            readings.CHARGE_ALLOWED: "over_voltage" not in opened,
            readings.DISCHARGE_ALLOWED: "under_voltage" not in opened,
            readings.CLOSED: not opened,
            **{readings.ALARM + alarm: 1.0 for alarm in opened},
        }

    def _protect(self, alarm: str, beyond_v: float) -> None:
        opened = self._opened_s
        if beyond_v > 0:
            opened[alarm] = self.time_s
        elif (
            alarm in opened and self.time_s > opened[alarm] + RECLOSE_S and beyond_v < -_RECOVERY_V
        ):
            del opened[alarm]
        else:
            return
        self._terminals.set_switch("over_voltage" not in opened, "under_voltage" not in opened)


def value_of(values: Mapping[str, float], name: str) -> float:
    """A BMS may have inputs that the monitor lacks: thermometers read alike, and the rest 0."""
    thermometer = readings.kind_of(name) == readings.TEMPERATURE
    return values.get("temperature_c" if thermometer else name, 0.0)
