"""The formats that are read with no options. A new vendor is one more row of `FORMATS`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Format:
    """How one vendor labels its columns. All of them count charge as positive."""

    name: str
    # Searched for in the header: lower case, without spaces or underscores, cells between "|".
    mark: str
    # Names of columns, best first, as `units.plain` gives them. `COMMON_NAMES` are tried next.
    names: Mapping[str, str] = field(default_factory=dict)
    # What the vendor means where a label shows no unit.
    units: Mapping[str, str] = field(default_factory=dict)
    # A standard's values are taken as they are; a cycler's known habits are put right.
    kind: Literal["standard", "cycler", "unknown"] = "cycler"
    # The fewest empty cells before a sample, in a file whose other lines start further left.
    indent: int = 0
    # Whether it leaves the current column out of an open-circuit measurement.
    rests_without_current: bool = False


def _counter_names(direction: str, short: str, chinese: str) -> dict[str, str]:
    """`direction` is "charg" or "discharg". BDF's counters come first, the longest-running best."""
    return {
        f"{direction}e_{quantity}": " ".join(
            [
                *(f"{span}{direction}ing{quantity}" for span in ("", "cycle", "step")),
                *(f"{d}{q}" for q in names.split() for d in (f"{direction}e", *short.split())),
                *(f"{q}{d}" for q in names.split() for d in (f"{direction}e", *short.split())),
                *(f"{d}{q}" for q in others.split() for d in chinese.split()),
            ]
        )
        for quantity, names, others in (
            ("capacity", "capacity cap capacitance q ah", "容量 電量"),
            ("energy", "energy engy eng wh", "能量"),
        )
    }


COMMON_NAMES = {
    "time": "testtime totaltime cumulativetime runtime elapsedtime elapsed time zeit t seconds "
    "总时间 测试时间 總時間 執行時間 経過時間",
    "step_time": "steptime 工步執行時間 工步时间 工步時間",
    "clock": "datetime dateandtime timestamp unixtime absolutetime realtime date 绝对时间 系统时间 "
    "實際開始時間 日期時間 測試時間",
    "voltage": "voltage cellvoltage terminalvoltage batteryvoltage volts mvolts volt potential "
    "spannung u v 电压 電壓 電圧",
    "current": "current cellcurrent batterycurrent loadcurrent amps mamps uamps strom i 电流 電流",
    "net_capacity": "netcapacity net",
    **_counter_names("charg", "chg", "充电 充電"),
    **_counter_names("discharg", "dchg dis", "放电 放電"),
    "capacity": "capacity cap amphr mamphr amphours ah 容量 電量",
    "energy": "energy ener watthr mwatthr watthours whaccu whakku wh 能量 瓦小時",
    "cycle": "cyclecount cycleindex cyclenumber cycleid cycleno cycle cyc cyccount zyklus "
    "循环号 循环序号 循环 循環",
    "step": "stepid stepindex step stepnumber stepno stepcount 工步号 工步",
    "state": "state status steptype stepname mode 工步種類 工步类型 工步状态 状态",
    "c_rate": "crate",
    "power": "power cellpower batterypower loadpower leistung watts p",
    "speed": "speed vehiclespeed targetspeed velocity geschwindigkeit mph kph",
}

# Tried in this order on a state cell in lower case; the first that is found gives the direction.
STATE_CODES = (
    (-1, r"^d$|^d[_ -]|dch|dsch|dsg|^dis|disch|^ela$|entlad|放[电電]|^(rate|cc|cp|cr)d$"),
    (1, r"^c$|^c[_ -]|cha|chr?g|^lad|laden|充[电電]|^(rate|cc|cv|cp)c$"),
    (0, r"^r$|rest|pau|ocv|idle|[静靜]置|[搁擱]置"),
)

_SI = {"time": "s", "voltage": "V", "current": "A"}
_VOLTS_AND_AMPS = {role: unit for role, unit in _SI.items() if role != "time"}

BDF = Format("BDF", r"\|(testtime/s|testtimesecond)\|", kind="standard")
# The Prognostics Center's data sets. In the randomised one, only `type` gives the sign.
NASA = Format(
    "NASA",
    r"\|voltagemeasured\||^(?=.*\|relativetime\|)(?=.*\|time\|).*\|voltage\|current\|",
    {"voltage": "voltagemeasured", "current": "currentmeasured", "state": "type"},
    _SI,
)
MATLAB = Format("MATLAB", r"\|(battery|chamber)tempdegc\|", {"net_capacity": "ah"}, _SI)
UNKNOWN = Format("table", "", kind="unknown")

FORMATS = (
    Format(
        "Landt",
        r"systime|datetimeisostring|\|(cycle|step)-index\||specap|系统时间",
        {"clock": "systime datetimeisostring", "state": "state stepstate workmode stepname"},
        _VOLTS_AND_AMPS,
    ),
    BDF,
    Format(
        "Maccor",
        r"\|(rec#?|cyc#|md|dpt-?time)\|",
        {
            "time": "test testtime",
            "clock": "dpttime",
            "state": "md state",
            "cycle": "cyc cyclep cyclec",
        },
        _VOLTS_AND_AMPS,
    ),
    Format(
        "Digatron",
        r"progtime|program(duration|time)|programmdauer|(ah|wh)a(cc|kk)u",
        {
            "time": "progtime programduration programtime programmdauer progzeit",
            "clock": "timestamp zeitstempel zeit",
            "net_capacity": "ahaccu ahakku capacity",
            "step": "step schritt",
            "state": "status zustand",
        },
        {**_VOLTS_AND_AMPS, "net_capacity": "Ah"},
    ),
    Format(
        "Neware",
        r"\|(totaltime|cumulativetime|总时间).*\|(date|绝对时间)|\|datapoint\|.*(steptype|totaltime)"
        r"|\|record(id|index|number|serialnumber)\||h:min:s\.ms|\|(数据|记录)序号\|",
        {
            "time": "totaltime cumulativetime",
            "step_time": "time relativetime 时间 相对时间",
            "clock": "date absolutetime realtime",
            "voltage": "voltage vol",
            "current": "current cur",
            "step": "stepindex stepid step",
            "state": "steptype status state",
        },
        indent=2,
    ),
    Format(
        "Arbin",
        r"\|(datapoint|cycleindex|stepindex)\|.*testtime|testtime.*\|(cycleindex|stepindex)\|",
        units=_SI,
    ),
    Format(
        "BioLogic",
        r"\|<?(ewe|ecell|ewe-ece)>?/|\|ox/red\|",
        {"voltage": "ecell eweece ewe ece", "net_capacity": "qqo", "step": "ns"},
        rests_without_current=True,
    ),
    Format(
        "Basytec",
        r"\|~time|\|dataset\|",
        {"net_capacity": "ah", "step": "line", "state": "command"},
        _VOLTS_AND_AMPS,
    ),
    Format(
        "Novonix",
        r"runtime.*(potential|cyclenumber)|cyclenumber.*runtime",
        {"net_capacity": "capacity", "step": "stepnumber"},
    ),
    Format(
        "Bitrode",
        r"\|exclude\||\|loop(counter)?#?1?\|.*\|mode\|",
        units=_VOLTS_AND_AMPS,
    ),
    Format(
        "Gamry",
        r"^(?=.*\|pt\|)(?=.*\|t\|).*\|vf\|",
        {"voltage": "vf", "current": "im"},
        _SI,
        indent=1,
        rests_without_current=True,
    ),
    Format("Chroma", r"工步種類|執行時間"),
    NASA,
    MATLAB,
    UNKNOWN,
)
