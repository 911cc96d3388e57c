"""What every estimator offers, and the class that builds it from a compiled kernel."""

import base64
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any, ClassVar

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from estimators.errors import EstimatorError
from estimators.estimate import Circuit, Estimate, Health, Values
from estimators.jit import jit
from estimators.model import CellModel
from estimators.settings import Limits, Settings, checked_settings
from estimators.trace import Array

# A vector of float64, or a one-element structured array whose fields are all float64.
State = NDArray[Any]
Kernel = Callable[[State, Array, float, float, float, float], Values]

_WIDTH = len(Estimate._fields)


class KernelEstimator:
    """An estimator whose whole memory is one array, advanced by one compiled function.

    A subclass gives `kernel(state, table, dt_s, current_a, voltage_v, temperature_c)` as a static
    method, `start` and its `DEFAULTS`.
    """

    kernel: ClassVar[Callable[..., Values]]
    DEFAULTS: ClassVar[Settings] = {}
    LIMITS: ClassVar[Limits] = {}
    RC_PAIRS: ClassVar[int] = 1
    # Of the saved state. It rises when the memory is laid out anew.
    FORMAT: ClassVar[int] = 1

    def __init__(self, model: CellModel, soc0: float, capacity_ah: float, **settings: Any) -> None:
        self.model = model
        self.settings = checked_settings(self.DEFAULTS, self.LIMITS, settings)
        self.table = self.tabulate()
        self.memory = self.start(soc0, capacity_ah)
        self._kernel = type(self).kernel

    def start(self, soc0: float, capacity_ah: float) -> State:
        """The state before the first sample."""
        raise NotImplementedError

    def tabulate(self) -> Array:
        """The model as the kernel reads it."""
        return self.model.table(self.RC_PAIRS)

    def step(self, dt_s: float, current_a: float, voltage_v: float, temperature_c: float) -> Values:
        """Take one sample. The current flowed during the `dt_s` that ends at it."""
        return self._kernel(self.memory, self.table, dt_s, current_a, voltage_v, temperature_c)

    def replay(
        self, dt_s: Array, current_a: Array, voltage_v: Array, temperature_c: Array
    ) -> Array:
        """Take many samples: one row for each, the same to the bit as `step` gives."""
        return self._replay((dt_s, current_a, voltage_v, temperature_c), [])

    def replay_with_circuits(self, *samples: Array) -> tuple[Array, Array | None]:
        """`replay`, and a row of `parameters` for each sample if the method has any."""
        return self.replay(*samples), None

    def _replay(self, samples: Sequence[Array], watched: Sequence[int]) -> Array:
        """Each row goes on with the floats of the memory at the `watched` places."""
        if not getattr(self._kernel, "signatures", None):
            self.warm()  # else numba files the kernel under a second key, and `step` compiles anew
        columns = np.array(samples, dtype=np.float64)
        rows = np.empty((columns.shape[1], _WIDTH + len(watched)))
        arrays = (self.memory, self.table)
        flat, places = self.memory.view(np.float64), np.array(watched, dtype=np.int64)
        _replayer(self.memory.dtype)(self._kernel, *arrays, columns, rows, flat, places)
        return rows

    def parameters(self) -> Circuit | None:
        """The circuit in use, for a method that identifies one."""
        return None

    def carry(self, health: Health) -> None:
        """Before the first sample: start from what an earlier run learnt of this cell."""

    def state(self) -> str:
        """The memory's bytes in Base64: as JSON numbers, thousands of them would stall a tick."""
        flat = self.memory.view(np.float64)
        text = base64.b64encode(flat[: self.saved_size(flat)].astype("<f8").tobytes()).decode()
        return text if self.FORMAT == 1 else f"{self.FORMAT}:{text}"

    def restore(self, data: Any) -> None:
        """Carry on from what `state` gave, in this release or an earlier one."""
        try:
            version, _, text = data.rpartition(":")
            saved = np.frombuffer(base64.b64decode(text, validate=True), "<f8")
            if int(version or 1) == self.FORMAT:
                size = self.saved_size(saved)
                self.memory.view(np.float64)[:size] = saved.reshape(size)
            elif version:
                raise ValueError(version)
            else:
                self.upgrade(saved)
        except (AttributeError, TypeError, ValueError, IndexError, OverflowError):
            raise EstimatorError("the saved state is another estimator's or release's") from None

    def upgrade(self, saved: Array) -> None:
        """Carry on from a state of format 1. Raises ValueError if it is not this estimator's."""
        raise NotImplementedError

    def saved_size(self, flat: Array) -> int:
        """How many of the memory's floats are worth saving, when it holds these."""
        return self.memory.view(np.float64).size

    def warm(self) -> None:
        """Compile the kernel, or load it from disk, so that the first step is as quick as any."""
        self._kernel(self.memory.copy(), self.table, 0.0, 0.0, 3.5, 25.0)


def _replay(
    kernel: Kernel,
    state: State,
    table: Array,
    samples: Array,
    estimates: Array,
    flat: Array,
    watched: NDArray[np.int64],
) -> None:
    for n in range(len(estimates)):
        values = kernel(state, table, samples[0, n], samples[1, n], samples[2, n], samples[3, n])
        for column in range(_WIDTH):
            estimates[n, column] = values[column]
        for k in range(len(watched)):
            estimates[n, _WIDTH + k] = flat[watched[k]]


@cache
def _replayer(state: np.dtype[Any]) -> Callable[..., None]:
    # The kernel is passed by address, so the loop runs the very code that `step` runs.
    real = types.float64
    arrays = (numba.from_dtype(state)[::1], real[:, :, ::1])
    kernel = types.FunctionType(types.UniTuple(real, _WIDTH)(*arrays, real, real, real, real))
    signature = types.void(kernel, *arrays, real[:, ::1], real[:, ::1], real[::1], types.int64[::1])
    # A name for each layout: processes that add to one function's cache at once can mix it up.
    loop = FunctionType(_replay.__code__, globals())
    loop.__qualname__ += f"_{zlib.crc32(str(state).encode()):08x}"
    return jit(loop, signature, nogil=True)  # other threads go on during a long log
