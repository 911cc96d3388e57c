"""A measured log as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators.errors import EstimatorError

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples of one cell. A current flowed during the interval that ends at its sample.

    Positive current is charge. The temperature is the cell's if it was measured, else the
    chamber's, else NaN. `net_ah` is the tester's own charge counter, if it has one.
    """

    time_s: Array
    current_a: Array
    voltage_v: Array
    temperature_c: Array
    net_ah: Array | None = None
    name: str = ""

    def __post_init__(self) -> None:
        for field in ("time_s", "current_a", "voltage_v", "temperature_c", "net_ah"):
            if (values := getattr(self, field)) is None:
                continue
            column = np.asarray(values, dtype=np.float64)
            object.__setattr__(self, field, column)
            if column.ndim != 1 or column.shape != self.time_s.shape:
                raise EstimatorError(f"{self.name or 'log'}: {field} needs one value a sample")

    @property
    def dt_s(self) -> Array:
        """The interval before each sample; zero for the first."""
        return np.diff(self.time_s, prepend=self.time_s[:1])

    def charge_ah(self) -> Array:
        """Net charge since the first sample: by the counter, and by the current without one."""
        steps_ah = np.nan_to_num(self.current_a * self.dt_s / 3600)
        counted_ah = np.cumsum(steps_ah)
        if self.net_ah is None or not (known := np.isfinite(self.net_ah)).any():
            return counted_ah
        latest = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
        charge_ah: Array = counted_ah + (self.net_ah - counted_ah)[latest]
        return charge_ah - float(charge_ah[0])
