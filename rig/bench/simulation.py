"""A bench file's instruments as emulators, wired to simulated cells."""

import gc
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from drivers.bms.readings import LIMITS
from drivers.protocols import Clock
from drivers.sim.air import ROOM_C
from drivers.sim.bench import SimBench
from drivers.sim.cell import CELL_NAMES, make_cell
from drivers.sim.cell_protocol import SimCell
from drivers.sim.cell_series import SeriesModule, unequal_sizes
from drivers.sim.cell_types import CELL_TYPES, CellType, typical_type
from drivers.sim.faults import Fault
from rig.bench import host
from rig.bench.sim_schedules import ScheduleLibrary
from rig.clock import RealClock
from rig.config import campaign
from rig.config.bench import Bench, load_bench
from rig.config.cell import Cell, load_cell
from rig.config.faults import load_faults
from rig.config.tables import nearest, validate
from rig.errors import InputError

_WATCH_S = 0.2
_BY_CHEMISTRY = {"nca": "panasonic-18650pf", "nmc": "ncm-70ah", "lfp": "lfp-26650"}


class SimulationSetup(NamedTuple):
    """What to simulate in process, on the virtual clock."""

    cell: Cell
    settings: campaign.SimulationTable
    faults: Sequence[Fault] = ()


class Simulation:
    """A bench's emulators, and a shelf of the simulated cells that have been on it."""

    def __init__(
        self,
        bench: Bench,
        clock: Clock,
        cell: Cell,
        settings: campaign.SimulationTable,
        faults: Sequence[Fault] = (),
    ) -> None:
        """Every channel starts with a cell of this type."""
        self.bench = sim = SimBench(clock, seed=settings.seed)
        self._channels = bench.channels
        self._shelf: dict[tuple[str, str], SimCell] = {}
        try:
            for name, chamber in bench.chambers.items():
                sim.add_chamber(name, chamber.driver, chamber.options(), chamber.simulation)
            for name, channel in bench.channels.items():
                wiring = (simulated_cell(cell, settings), channel.chamber)
                sim.add_channel(
                    name, channel.driver, channel.options(), *wiring, channel.simulation
                )
                self._give_schedules(name, cell, new_cell=True)
            for name, sensor in bench.sensors.items():
                place = (sensor.channel, sensor.quantity)
                probe = (*place, sensor.simulation, sensor.cell, sensor.on_cell)
                sim.add_sensor(name, sensor.driver, sensor.options(), *probe)
            for name, bms in bench.bms.items():
                limits = _bms_limits(cell)
                sim.add_bms(name, bms.driver, bms.options(), bms.channel, bms.simulation, limits)
            for fault in faults:
                sim.schedule(fault)
        except ValueError as error:
            raise InputError(str(error)) from None

    def insert(self, channel: str, job: campaign.Campaign, snapshot: Any) -> None:
        """Connect the campaign's cell: as it was left, if it has been on this bench before."""
        key = (job.cell.name, job.serials[channel])
        if new_cell := key not in self._shelf:
            self._shelf[key] = simulated_cell(job.cell, job.file.simulation)
        self.bench.swap_cell(channel, self._shelf[key])
        try:
            self._give_schedules(channel, job.cell, new_cell and snapshot is None)
        except ValueError as error:
            raise InputError(str(error)) from None
        if snapshot is not None:
            self.bench.restore(channel, snapshot)

    def snapshot(self, channel: str) -> Any:
        return self.bench.snapshot(channel)

    def _give_schedules(self, channel: str, cell: Cell, new_cell: bool) -> None:
        if cycler := self.bench.cycler(channel):
            flaws = self._channels[channel].simulation
            cycler.library = ScheduleLibrary(cell, flaws)
            if new_cell and flaws.running and not cycler.begin(flaws.running, "the lab's test"):
                raise ValueError(f"{channel}: no simulated schedule is called {flaws.running!r}")


def serve_emulators(
    bench_file: Path, cell: str, soc: float, faults: Path | None, say: Callable[[str], None]
) -> NoReturn:
    """Answer at the bench's addresses in real time, and say when an output changes."""
    bench = load_bench(bench_file)
    settings = validate(campaign.SimulationTable, {"soc": soc}, "rig sim")
    scheduled = load_faults(faults) if faults else []
    sim = Simulation(bench, RealClock(), load_cell(cell), settings, scheduled).bench
    host.allow_open_files()
    with ExitStack() as stack:
        try:
            stack.enter_context(sim.serve())
        except ValueError as error:
            raise InputError(f"{bench_file}: {error}") from None
        gc.freeze()  # a pass over all that is loaded would delay the replies
        say(f"ready: simulating {', '.join(name for name, _ in bench.devices())} with {cell}")
        outputs = dict.fromkeys(bench.channels, False)
        while True:
            time.sleep(_WATCH_S)
            for name, was_on in outputs.items():
                outputs[name] = sim.output_on(name)
                if outputs[name] != was_on:
                    say(f"{name}: output {'off' if was_on else 'on'}")


def simulated_cell(cell: Cell, settings: campaign.SimulationTable) -> SimCell:
    name: str | CellType
    if cell.own_voltages_v and not cell.simulate_as:
        name = typical_type(cell.chemistry, *cell.own_voltages_v)
    elif (name := cell.simulate_as or _BY_CHEMISTRY[cell.chemistry]) not in CELL_NAMES:
        raise InputError(f"{cell.name}: unknown simulate_as '{name}'; {nearest(name, CELL_NAMES)}")
    if cell.cells_in_series > 1 or settings.cell_capacities:
        return _module(cell, CELL_TYPES.get(name) if isinstance(name, str) else name, settings)
    try:
        return make_cell(name, settings.soc, ageing=settings.ageing, capacity_ah=cell.capacity_ah)
    except (ValueError, ImportError) as error:
        raise InputError(f"{cell.name}: {error}") from None


def _module(cell: Cell, kind: CellType | None, settings: campaign.SimulationTable) -> SimCell:
    count = cell.cells_in_series
    shares = settings.cell_capacities or unequal_sizes(count, settings.seed)
    if kind is None:
        raise InputError(f"{cell.name}: a module cannot be simulated as {cell.simulate_as}")
    if len(shares) != count:
        raise InputError(
            f"simulation.cell_capacities has {len(shares)} values, but {cell.name} has "
            f"cells_in_series = {count}"
        )
    sizes = [share * cell.capacity_ah / kind.rated_ah for share in shares]
    return SeriesModule(kind, settings.soc, ROOM_C, settings.ageing, sizes)


def _bms_limits(cell: Cell) -> dict[str, float]:
    limits = cell.limits
    values = (
        limits.max_voltage_v,
        limits.max_charge_a,
        limits.max_discharge_a,
        limits.min_voltage_v,
    )
    return dict(zip(LIMITS, values, strict=True))
