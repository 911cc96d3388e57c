"""Units, and how a column's label spells its name and its unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rig.files.log import Floats


class Unit(NamedTuple):
    """Converts to s, V, A, Ah, Wh, W, m/s or degC. Dividing keeps 3700 mV exactly 3.7 V."""

    symbol: str
    aliases: str = ""
    times: float = 1
    over: float = 1
    zero: float = 0

    def convert(self, values: Floats) -> Floats:
        if (self.times, self.over, self.zero) == (1, 1, 0):
            return values
        return (values - self.zero) * self.times / self.over


TIME = (
    Unit("s", "sec secs second seconds sek ssxxx"),
    Unit("ms", "msec millisecond milliseconds", over=1000),
    Unit("min", "mins minute minutes", times=60),
    Unit("h", "hr hrs hour hours std", times=3600),
    Unit("d", "day days", times=86400),
)
VOLTAGE = (Unit("V", "volt volts vdc vvsref"), Unit("mV", "mvolts millivolt millivolts", over=1000))
CURRENT = (
    Unit("A", "adc amp amps ampere amperes"),
    Unit("mA", "mamps milliamps milliampere", over=1000),
    Unit("uA", "uamps", over=1e6),
    Unit("nA", over=1e9),
    Unit("kA", times=1000),
)
CHARGE = (
    Unit("Ah", "ahr amphr amphours"),
    Unit("mAh", "mahr mamphr", over=1000),
    Unit("uAh", over=1e6),
)
ENERGY = (
    Unit("Wh", "whr watthr watthours"),
    Unit("mWh", "mwhr mwatthr", over=1000),
    Unit("uWh", over=1e6),
    Unit("kWh", times=1000),
)
TEMPERATURE = (
    Unit("degC", "c celsius oc gradc"),
    Unit("K", "kelvin", zero=273.15),
    Unit("degF", "f fahrenheit", times=5, over=9, zero=32),
)
POWER = (Unit("W", "watt watts"), Unit("mW", over=1000), Unit("kW", times=1000))
SPEED = (Unit("m/s", "mps"), Unit("km/h", "kph kmph", over=3.6), Unit("mph", "mih", times=0.44704))

COUNTERS = {
    f"{direction}{quantity}": units
    for quantity, units in (("capacity", CHARGE), ("energy", ENERGY))
    for direction in ("charge_", "discharge_", "")
}

# The columns that can be read, by the name that `--map` gives them.
ROLES: dict[str, tuple[Unit, ...]] = {
    "time": TIME,
    "step_time": TIME,
    "clock": (),
    "voltage": VOLTAGE,
    "current": CURRENT,
    "cell_temperature": TEMPERATURE,
    "chamber_temperature": TEMPERATURE,
    "net_capacity": CHARGE,
    **COUNTERS,
    "cycle": (),
    "step": (),
    "state": (),
    "c_rate": (Unit("C", "1 1h"),),
    "power": POWER,
    "speed": SPEED,
}

_CHINESE = {"秒": "s", "毫秒": "ms"} | dict.fromkeys(("分", "分钟", "分鐘"), "min")
_CHINESE |= dict.fromkeys(("时", "時", "小时", "小時"), "h")
_BRACKETS = re.compile(r"(.+?)[(\[{](.*?)[)\]}](.*)", re.DOTALL)
_DIVIDER = re.compile(r"(.+?)[/#,](.*)", re.DOTALL)


def plain(text: str) -> str:
    """Letters and digits only, in lower case: `Test_Time` and `test time` are the same."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


@lru_cache(maxsize=4096)
def find_unit(role: str, text: str) -> Unit | None:
    units = ROLES.get(role.partition(" ")[0], ())
    text = _CHINESE.get(text.strip(), text)
    text = unicodedata.normalize("NFKC", text).casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    # A garbled degree sign does no harm, but a garbled micro sign must not leave plain amperes.
    if units is not TEMPERATURE and re.search("[^ -~·⋅]|[?]", text):
        return None
    word = re.sub("[^a-z0-9]", "", text)
    return next((u for u in units if word in (plain(u.symbol), *u.aliases.split())), None)


def symbols(role: str) -> str:
    return ", ".join(unit.symbol for unit in ROLES[role.partition(" ")[0]])


@lru_cache(maxsize=4096)
def split_label(label: str, role: str) -> tuple[str, str]:
    """The plain name and the unit as written, from `U[V]`, `I/mA`, `Current#A` or `time_s`."""
    label = unicodedata.normalize("NFKC", label).strip()
    if found := _BRACKETS.fullmatch(label):
        return plain(found[1] + found[3]), found[2].strip()
    found = _DIVIDER.fullmatch(label)
    if found and "/" in label and find_unit(role, found[2]) and len(plain(found[2])) > 1:
        return plain(found[1]), found[2].strip()
    for gap in re.finditer(r"(?:[ _]in)?[ _]", label[:80]):
        if find_unit(role, label[gap.end() :]):
            return plain(label[: gap.start()]), label[gap.end() :].strip("/ ")
    if found:
        return plain(found[1]), found[2].strip()
    # `Volts` and `mAmps` are both a name and a unit.
    return plain(label), label if len(label) > 1 and find_unit(role, label) else ""
