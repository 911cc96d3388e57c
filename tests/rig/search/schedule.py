"""One random bench, cell, list of steps and set of overlapping troubles, all from one seed."""

import math
import tomllib
from random import Random
from typing import NamedTuple

from drivers.sim.faults import LINK_FAULTS, METER_FAULTS
from rig.config.cell import BUILT_IN
from tests.rig.benches import CHAMBERS, SENSORS, TESTERS, write_toml

CELL_TYPES = ("panasonic-18650pf", "ncm-70ah", "lfp-26650")
LONGEST_FAULT_S = 90
MACCOR_SEEDS = 1_000_000
"""From this seed on, the tester is a Maccor and the chamber a Weiss."""
OLDER_CHAMBERS = ("f4t-modbus", "f4t-scpi", "f4", "espec", "binder")


class Trouble(NamedTuple):
    """A fault, a pause or a crash. `at_s` counts from the start of the profile."""

    kind: str
    target: str
    at_s: float
    duration_s: float
    value: float | None = None

    @property
    def ends_s(self):
        return self.at_s + self.duration_s


class Schedule:
    def __init__(self, seed):
        self.seed, self._random = seed, Random(seed)
        random = self._random
        self.capacity_ah = float(f"{math.exp(random.uniform(math.log(0.005), math.log(280))):.3g}")
        self.cell = self._cell(random.choice(CELL_TYPES))
        self.condition = random.choice(["new", "new", "aged", "cold", "leaking"])
        self.temperature_c = random.choice([-10, 3, 8]) if self.condition == "cold" else 25
        self.long = random.random() < 0.25
        self.rate_hz = 1 if self.long else random.choice([1, 2, 5, 10])
        self.soc = random.choice([0.04, 0.3, 0.6, 0.9, 0.99])
        self.bench = self._bench()
        self.tests, self.span_s = self._long_tests() if self.long else self._short_tests()
        self.troubles = self._troubles()

    def write(self, folder):
        write_toml(folder / "bench.toml", self.bench)
        write_toml(folder / "cell.toml", self.cell)
        campaign = {"bench": "bench.toml", "cell": "cell.toml", "estimators": []}
        campaign |= {"rate_hz": self.rate_hz, "test": self.tests}
        campaign |= {"simulation": {"seed": self.seed, "soc": self.soc}}
        campaign |= {"preparation": {"rest_s": 60, "soak_s": 300}}
        return write_toml(folder / "campaign.toml", campaign)

    def __repr__(self):
        shown = {k: v for k, v in vars(self).items() if k not in ("_random", "cell")}
        return f"Schedule({self.cell['simulate_as']}, {shown})"

    def _cell(self, name):
        cell = tomllib.loads(BUILT_IN[name].read_text(encoding="utf-8"))
        size = self.capacity_ah / cell["capacity_ah"]

        def resized(table):
            if isinstance(table, list):
                return list(map(resized, table))
            if not isinstance(table, dict):
                return table
            return {
                k: v * size if k.endswith(("_a", "_ah")) else resized(v) for k, v in table.items()
            }

        return resized(cell)

    def _tester(self):
        """One that a lab would choose for a cell of this size."""
        random, size = self._random, self.capacity_ah
        names = ["keithley"] if size <= 3 else []
        names += ["rigol"] if 0.5 <= size <= 1.9 else []
        names += ["ea-modbus-tcp", "ea-modbus-rtu", "ea-scpi", "itech"] if size >= 2 else []
        self.tester = random.choice(names) if self.seed < MACCOR_SEEDS else "maccor"
        table = dict(TESTERS[self.tester])
        if self.tester == "keithley" and size < 0.4:
            table["model"] = "2450"
        elif self.tester.startswith("ea"):
            rated_a = math.ceil(size * random.choice([3, 6, 20]))
            table |= {"max_current_a": rated_a, "max_power_w": 25 * rated_a}
            table["max_voltage_v"] = random.choice([10, 60, 80, 200])
        elif self.tester == "rigol":
            table["von_latch_off"] = random.random() < 0.7
        elif self.tester == "itech":
            table["max_current_a"] = max(225, math.ceil(3 * size))
        elif self.tester == "maccor":
            table["max_current_a"] = size * random.choice([3, 6, 20])
        return table

    def _imperfections(self):
        random, size = self._random, self.capacity_ah
        found = {
            "refresh_s": random.uniform(0.05, 0.5),
            "reply_s": random.uniform(0.001, min(0.026, 0.05 / self.rate_hz)),
            "voltage_gain": 1 + random.uniform(-0.001, 0.001),
            "voltage_offset_v": random.uniform(-0.02, 0.02),
            "current_gain": 1 + random.uniform(-0.01, 0.01),
            "current_offset_a": random.uniform(-0.003, 0.003) * size,
            "lead_ohm": random.uniform(0, 0.07) / max(size, 2),
            "left_settings": True,
        }
        found |= {"off_current_a": 0.011} if self.tester == "rigol" else {}
        return {key: value for key, value in found.items() if random.random() < 0.4}

    def _bench(self):
        random, ports = self._random, iter(range(21001, 21100))

        def placed(table):
            return {
                key: value.format(port=next(ports)) if key.endswith("address") else value
                for key, value in table.items()
            }

        channel = placed(self._tester())
        self.errors = channel["simulation"] = self._imperfections()
        if random.random() < 0.5:  # as if `rig commission` had been run
            channel |= {k: v for k, v in self.errors.items() if k in ("refresh_s", "lead_ohm")}
        bench = {"name": "search", "channels": {"ch1": channel}, "sensors": {}}
        if self.condition == "cold" or random.random() < 0.6:
            names = OLDER_CHAMBERS if self.seed < MACCOR_SEEDS else ["weiss"]
            chamber = placed(CHAMBERS[random.choice(names)])
            chamber["simulation"] = {"overshoot_c": random.choice([0, 1, 3])}
            bench["chambers"], channel["chamber"] = {"oven": chamber}, "oven"
        if random.random() < 0.8:
            sensor = placed(SENSORS[random.choice(list(SENSORS))]) | {"channel": "ch1"}
            if sensor["driver"] == "modbus" and random.random() < 0.5:
                sensor |= {"type": "int16", "scale": random.choice([0.1, 0.5])}
            sensor["simulation"] = {"offset": random.uniform(-0.5, 0.5)}
            bench["sensors"]["t1"] = sensor
        if random.random() < 0.15:
            sensor = placed(SENSORS[random.choice(list(SENSORS))])
            bench["sensors"]["v1"] = sensor | {"channel": "ch1", "quantity": "voltage"}
        return bench

    def _short_tests(self):
        random, limits = self._random, self.cell["limits"]
        low_v, high_v = limits["min_voltage_v"], limits["max_voltage_v"]
        watts = self.capacity_ah * self.cell["nominal_voltage_v"]
        charge_c = {25: random.choice([0.3, 1]), 8: 0.2, 3: 0.1}.get(self.temperature_c)
        menu = [
            "Rest for {} s",
            f"Discharge at {random.choice([0.2, 1, 2])}C for {{}} s",
            f"Discharge at 1C for {{}} s or until {low_v + 0.3:g} V",
            f"Discharge at {0.7 * watts:.3g} W for {{}} s",
            f"Discharge at {4.5 / self.capacity_ah:.3g} Ohm for {{}} s",
        ]
        if charge_c:
            menu += [f"Charge at {charge_c}C for {{}} s or until {high_v} V"] * 2
            menu += [f"Hold at {high_v} V for {{}} s or until C/20"]
        scale = 1 if self.rate_hz > 2 else 3
        times_s = [scale * random.choice([2, 4, 7, 12]) for _ in range(random.randint(2, 5))]
        steps = [random.choice(menu).format(time_s) for time_s in times_s]
        if random.random() < 0.2:
            pulses = ["Discharge at 1.5C for 1 s", "Discharge at 0.2C for 1 s", "Rest for 1 s"]
            steps.insert(1, {"repeat": 4, "steps": pulses})
        return [self._test(steps=steps, prepare=False)], sum(times_s)

    def _long_tests(self):
        """On coarse ticks, with a full charge and so a truth."""
        random, low_v = self._random, self.cell["limits"]["min_voltage_v"]
        self.soc = random.choice([0.8, 0.95])
        if self.condition != "cold" and random.random() < 0.5:
            parameters = {"c_rate": 1, "rest_s": 60}
            return [self._test(profile="capacity", parameters=parameters, estimate=False)], 3000
        steps = ["Discharge at 1C until SOC 70 %", "Rest for 10 min"]
        if self.condition != "cold":
            steps.append("Charge at 0.7C until SOC 80 %")
        steps.append(f"Discharge at 2C until {low_v} V")
        return [self._test(steps=steps, estimate=False)], 2000

    def _test(self, **keys):
        return keys | ({"temperature_c": self.temperature_c} if "chambers" in self.bench else {})

    def _troubles(self):
        random = self._random
        menu = [("pause", "ch1"), ("crash", "ch1")] * 6 + [("power-cut", "ch1")] * 2
        menu += [(kind, "ch1") for kind in (*LINK_FAULTS, *METER_FAULTS)] * 2
        menu += [("internal-short", "ch1"), ("thermal-runaway", "ch1")]
        for sensor in self.bench["sensors"]:
            menu += [(kind, sensor) for kind in (*LINK_FAULTS, *METER_FAULTS)]
        if "chambers" in self.bench:
            menu += [(kind, "oven") for kind in (*LINK_FAULTS, "overflow", "stuck-sensor")]
            menu += [("chamber-failure", "oven")]
        at_s, troubles = random.uniform(0.1, 0.7) * self.span_s, []
        for kind, target in random.choices(menu, k=random.randint(2, 4)):
            duration_s = random.choice([0.3, 0.6, 1.0, 5.0, 20.0, LONGEST_FAULT_S])
            clock_step_s = random.choice([0, 0, -900, 3600])
            value = clock_step_s if kind in ("crash", "power-cut") else None
            troubles.append(Trouble(kind, target, round(at_s, 3), duration_s, value))
            at_s += random.uniform(0, min(duration_s, 5))  # so each begins inside the last
        return troubles
