"""What a label says about a column that no vendor's list names: which temperature, which voltage.

People label their sensors freely, so these are judged word by word.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from rig.files.units import ROLES, find_unit, plain, split_label


def _words(*patterns: str, within: str = "") -> re.Pattern[str]:
    """Any of these whole words, or `within` anywhere."""
    return re.compile(rf"\b({'|'.join(patterns)})\b" + (f"|{within}" if within else ""))


_TEMPERATURE = _words(
    r"\w*te?mp|\w*temp(cell|batt?|amb|env|surf|mid|pos|neg)\w*|logtemp\w*|ntc|rtd|pt 1000?",
    r"t ?(amb|env|cell|batt?|surf|skin|case|air|max|min|avg)\w*",
    within=r"temp[eé]rat|thermocouple|thermistor|[温溫]度|온도|температур"
    r"|^(aux )?tc? \d+$|^aux (.* )?t$",
)
_SENSOR = _words("t|tc|aux|sensor|probe|ch|channel")
_ELECTRICAL = _words(r"d?q\w*|i|c|cap\w*|curr\w*|load|rate|crate", within="cha?r?g|coulomb")
_AIR = _words(
    r"t?(amb|env)\w*|ev|t?air|room|oven|incubator",
    within="ambient|chamber|climat|umgebung|kammer|[温溫]箱|环境|環境",
)
_CELL = _words(
    r"[tuve]?(cell|batt?|surf|skin|case)\w*|zelle?|terminal|(\w*temp)?mid(dle)?|can", within="表面"
)
_SUMMARY = _words(r"[tuv]?(max|min|avg)|m(ax|in)imum|ave|average|mean")
_NOT_MEASURED = _words(
    r"[tuvi]?set(point|ting)?|sp|soll\w*|target|limit|lim|control|ctrl|range|cut ?off|alarm|flag",
    r"delta|d [tuvi]|d[tuvi]|diff\w*|rise|rate|coeff\w*|nominal|start|end|onset|oneset|error|std",
    within="δ|设定|設定|截止",
)
_EQUIPMENT = _words(r"circuit|cpu|board|pcb|mos(fet)?|heat ?sink|shunt|cool\w*|water|tester|cjc")
_NOT_THE_CELL = _words(r"[uve]?ref\w*|anode|cathode|ece|ewe|shunt|supply|analog|drop")
_ELSEWHERE = _words(r"aux\w*|load|charger?|pack|module|bus|source|output|v \d+")
_VOLTAGE = _words(r"volt(age|s)?|ocv|[uv](cell|batt?)", within="spannung|电压|電壓")
_CURRENT = _words(r"curr?(ent)?|amps?|i|im|ma|a|power|load", within="strom|电流|電流")
_ONE_WORD = re.compile(r"\W*[^\W\d]{1,12}(\W[a-z]{1,3})?\W*")
_DEGREES = re.compile(r"(?i)(?:°|\bdeg(?:rees?)?[ _]?|(?<=[_a-z])deg_?)\s?([cfk])(?![a-z/])")


class Guess(NamedTuple):
    """A role that a column could fill. The lowest rank is best; no role means none of ours."""

    role: str
    rank: int
    unit: str


@lru_cache(maxsize=4096)
def temperature(label: str, unit_below: str = "") -> Guess | None:
    """None unless the column is a temperature of some kind."""
    label = unicodedata.normalize("NFKC", label.replace("º", "°"))
    if re.search(r"/\s*(s|min|h|dt)\b|\?T", label):  # a rate, or a garbled delta
        return None
    written = [unit_below, *re.findall(r"[(\[{](.*?)[)\]}]", label)]
    written += [split_label(label, "cell_temperature")[1], *re.findall("(?<=[a-z])[CKF]$", label)]
    degrees = _DEGREES.search(f"{label} {unit_below}")
    unit = next((text for text in written if find_unit("cell_temperature", text)), "")
    unit = f"deg{degrees[1]}".replace("degK", "K") if degrees else unit
    text = _spaced(re.sub(r"[(\[{]\W*\w?[)\]}]", " ", label))
    # A bare letter may be coulombs, a C-rate or farads.
    placed = unit and any(words.search(text) for words in (_SENSOR, _AIR, _CELL))
    in_brackets = re.search(r"[(\[]C[)\]]", label) or unit_below == "C"
    placed = (placed or in_brackets) and not _ELECTRICAL.search(text)
    if not (degrees or placed or _TEMPERATURE.search(text) or plain(unit) == "celsius"):
        return None
    if not unit and any(_is_foreign(text) for text in written):
        return None
    if _NOT_MEASURED.search(text) or _EQUIPMENT.search(text):
        return Guess("", 0, unit)
    role = "chamber_temperature" if _AIR.search(text) else "cell_temperature"
    return Guess(role, 2 if _SUMMARY.search(text) else 0 if _CELL.search(text) else 1, unit)


@lru_cache(maxsize=4096)
def voltage(label: str) -> Guess | None:
    """None unless the column is a measured voltage."""
    if not re.search("(?i)v|ucell|ubat|spannung|[电電]", label):  # most of a title block ends here
        return None
    text, unit = _spaced(label), split_label(label, "voltage")[1]
    if not (find_unit("voltage", unit) or (_VOLTAGE.search(text) and not unit)):
        return None
    if "?" in label or _NOT_MEASURED.search(text) or _SUMMARY.search(text):
        return None
    if _NOT_THE_CELL.search(text):
        return Guess("", 0, unit)
    return Guess("voltage", 0 if _CELL.search(text) else 2 if _ELSEWHERE.search(text) else 1, unit)


def measured_current(label: str) -> Guess | None:
    """A column in amperes, unless it is a setting or holds one direction only."""
    text, unit = _spaced(label), split_label(label, "current")[1]
    if not find_unit("current", unit) or label.startswith("|") or re.search("cha?r?g", text):
        return None
    if label.endswith((" A", "_A", " a", "_a")) and not re.search(r"^i|curr|load|strom", text):
        return None  # as in `Channel A`
    return (
        None if _NOT_MEASURED.search(text) or _SUMMARY.search(text) else Guess("current", 0, unit)
    )


def hints_at_current(label: str) -> bool:
    text = _spaced(label)
    return bool(_CURRENT.search(text) and "range" not in text and "analog" not in text)


def bare_unit(role: str, label: str) -> str | None:
    """The unit of a label that is nothing else, such as `mA` or `[V]`."""
    if not _ONE_WORD.fullmatch(label):
        return None
    unit = label.strip("[]()/ ")
    # Single letters are also a spreadsheet's columns, and `Min` is a minimum.
    doubtful = (len(unit) == 1 and unit not in "shVvAW") or unit in ("Min", "std", "Std")
    return unit if unit and not doubtful and find_unit(role, unit) else None


def _is_foreign(unit: str) -> bool:
    others = (role for role in ROLES if "temperature" not in role and role != "c_rate")
    return unit in ("%", "Ω") or plain(unit) == "ohm" or any(find_unit(r, unit) for r in others)


def _spaced(label: str) -> str:
    """`LogTempMid_2` as `log temp mid 2`."""
    apart = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=[^\W\d])(?=\d)", " ", label
    )
    return " ".join(re.findall(r"[^\W_]+", apart.casefold()))
