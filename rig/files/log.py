"""A cell's log in memory, whatever it was read from."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from estimators import Trace

Floats = NDArray[np.float64]

_CYCLE_COLUMNS = ("cycle", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh")


@dataclass(frozen=True, eq=False)
class Log:
    """Columns of equal length. Positive current is charge, and a missing value is NaN.

    A column that the source lacks is None. `notices` holds what the user should be told: units
    and signs that were inferred, gaps, and rows that were left out.

    `cycle` holds the cycler's own numbers, and never falls. `charge_ah`, `discharge_ah`,
    `charge_wh` and `discharge_wh` are its counters, in pairs: positive, never reset and never
    missing. Their first value is what the cycler had counted by the first sample.
    """

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    cell_temperature_c: Floats | None = None
    chamber_temperature_c: Floats | None = None
    net_ah: Floats | None = None
    step: Floats | None = None
    name: str = ""
    format: str = ""
    simulated: bool = False
    started_at: datetime | None = None
    notices: list[str] = field(default_factory=list)
    cycle: Floats | None = None
    charge_ah: Floats | None = None
    discharge_ah: Floats | None = None
    charge_wh: Floats | None = None
    discharge_wh: Floats | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def columns(self) -> dict[str, Floats]:
        """The columns that the log has, under the names of the database's `samples` table."""
        arrays = {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return {name: values for name, values in arrays.items() if name not in _CYCLE_COLUMNS}

    def cycle_columns(self) -> dict[str, Floats]:
        """Those of the cycler's cycle numbers and counters that the log has."""
        return {name: v for name in _CYCLE_COLUMNS if (v := getattr(self, name)) is not None}

    def trace(self) -> "Trace":
        """The log as estimators take it: the cell's temperature where known, else the air's.

        Estimators count a sample's current over the whole interval before it. Where the counter
        shows that the tester stood, they are given that interval's mean current.
        """
        from estimators import Trace

        temperature_c = np.full(len(self), np.nan)
        for column in (self.chamber_temperature_c, self.cell_temperature_c):
            if column is not None:
                temperature_c = np.where(np.isnan(column), temperature_c, column)
        current_a, time_s, net_ah = self.current_a, self.time_s, self.net_ah
        if net_ah is not None and len(rows := standstills(time_s, current_a, net_ah)):
            current_a = current_a.copy()
            current_a[rows] = 3600 * np.diff(net_ah)[rows - 1] / np.diff(time_s)[rows - 1]
        return Trace(time_s, current_a, self.voltage_v, temperature_c, net_ah, self.name)


def standstills(time_s: Floats, current_a: Floats, net_ah: Floats) -> NDArray[np.intp]:
    """Rows that end a long interval under load in which the counter moved far too little."""
    if len(time_s) < 3:
        return np.zeros(0, np.intp)
    periods_s, moved_ah = np.diff(time_s), np.abs(np.diff(net_ah))
    padded = np.pad(periods_s, 1)
    is_long = periods_s > 3 * np.maximum(np.maximum(padded[:-2], padded[2:]), np.median(periods_s))
    digit_ah = np.min(moved_ah, where=moved_ah > 0, initial=np.inf)
    is_due = np.abs(current_a[1:]) * periods_s / 3600 > 2 * (moved_ah + digit_ah)
    return np.flatnonzero(is_long & is_due) + 1
