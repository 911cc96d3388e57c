"""Look-ups in `CellModel.table`, for kernels.

A table is indexed [temperature, SOC, column]. Curves go on straight beyond their ends, so that
a filter that strays is pulled back; resistances keep their end values.
"""

import math

from estimators.columns import (
    AGEING_SQUARED_V,
    AGEING_V,
    LOWEST_SOH,
    OCV,
    R0,
    R1,
    R2,
    ROOM_C,
    SOC,
    SOE,
    TAU1,
    TAU2,
    TEMPERATURE,
)
from estimators.parts import part
from estimators.trace import Array


@part
def locate(table: Array, column: int, value: float) -> tuple[int, float]:
    """The segment of a rising column that holds `value`, and how far along it that lies."""
    low, high = 0, table.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        if table[0, middle, column] <= value:
            low = middle
        else:
            high = middle
    start = table[0, low, column]
    return low, (value - start) / (table[0, high, column] - start)


@part
def locate_temperature(table: Array, temperature_c: float) -> tuple[int, float]:
    """The same between the evenly spaced temperatures. An unknown one is taken as 25 °C."""
    if math.isnan(temperature_c):
        temperature_c = ROOM_C
    first = table[0, 0, TEMPERATURE]
    place = (temperature_c - first) / (table[1, 0, TEMPERATURE] - first)
    place = min(max(place, 0.0), table.shape[0] - 1.0)
    layer = min(int(place), table.shape[0] - 2)
    return layer, place - layer


@part
def blend(table: Array, layer: int, warm: float, row: int, along: float, column: int) -> float:
    """Bilinear interpolation of one column."""
    cold_low, warm_low = table[layer, row, column], table[layer + 1, row, column]
    cold: float = cold_low + along * (table[layer, row + 1, column] - cold_low)
    hot: float = warm_low + along * (table[layer + 1, row + 1, column] - warm_low)
    return cold + warm * (hot - cold)


@part
def curve(table: Array, given: int, wanted: int, value: float) -> tuple[float, float]:
    """One of SOC, SOE and OCV from another, with the slope there."""
    row, along = locate(table, given, value)
    rise = table[0, row + 1, wanted] - table[0, row, wanted]
    run = table[0, row + 1, given] - table[0, row, given]
    return table[0, row, wanted] + along * rise, rise / run


@part
def ocv_of_soc(table: Array, soc: float) -> tuple[float, float]:
    """The open-circuit voltage and its slope."""
    return curve(table, SOC, OCV, soc)


@part
def soe_of_soc(table: Array, soc: float) -> float:
    return curve(table, SOC, SOE, soc)[0]


@part
def ageing(table: Array, soc: float, soh: float) -> tuple[float, float]:
    """What age adds to the OCV, and how that moves with `soh`, the share of the model's capacity.

    It is quadratic in the capacity lost, and goes on in proportion past the oldest log fitted.
    """
    loss, most = 1 - soh, 1 - table[0, 0, LOWEST_SOH]
    if loss < 0 or most <= 0:
        return 0.0, 0.0
    soc = min(max(soc, table[0, 0, SOC]), 1.0)
    linear_v = curve(table, SOC, AGEING_V, soc)[0]
    bent_v = curve(table, SOC, AGEING_SQUARED_V, soc)[0] * min(loss, most)
    return loss * (linear_v + bent_v), -linear_v - bent_v * (2 if loss < most else 1)


@part
def circuit(
    table: Array, soc: float, temperature_c: float
) -> tuple[float, float, float, float, float]:
    """r0_ohm, r1_ohm, tau1_s, r2_ohm, tau2_s. With one RC pair, r2_ohm is zero."""
    layer, warm = locate_temperature(table, temperature_c)
    row, along = locate(table, SOC, soc)
    along = min(max(along, 0.0), 1.0)
    return (
        blend(table, layer, warm, row, along, R0),
        blend(table, layer, warm, row, along, R1),
        table[0, 0, TAU1],
        blend(table, layer, warm, row, along, R2),
        table[0, 0, TAU2],
    )
