"""An FMI 2 or 3 co-simulation, run by FMPy."""

import math
import re
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from estimators import EstimatorError
from rig.estimation.external.binaries import why_unloadable
from rig.estimation.external.fmu_variables import Variable, Wiring
from rig.estimation.external.period import NS_PER_S

LARGEST_UNPACKED_BYTES = 2 * 10**9
# An FMU with a finer solver takes several of its own steps in one of ours.
_FINEST_PERIOD_S = 0.01
_WARNING = 1


class Fmu:
    """It is initialised at its first step, so that its inputs start from a real sample."""

    def __init__(
        self, path: Path, settings: Mapping[str, Any], scratch: Path, has_period: bool
    ) -> None:
        description = _describe(path)
        self._is_fmi2 = description.fmiVersion.startswith("2")
        self._can_save = description.coSimulation.canSerializeFMUstate
        self._period_s = 0.0 if has_period else _period_s(description)
        self._wiring = Wiring(description.modelVariables, settings, self._is_fmi2)
        self._constants = list(self._wiring.constants)
        self._time_ns, self._running, self._complaint = 0, False, ""
        self._fmu = self._load(path, description, scratch)

    def start(self, soc0: float, capacity_ah: float) -> None:
        given = zip(self._wiring.start, (soc0, capacity_ah), strict=True)
        self._constants += [(variable, value) for variable, value in given if variable]

    def period_s(self) -> float:
        return self._period_s

    def step(self, dt_s: float, inputs: list[float]) -> dict[str, float]:
        # An unknown temperature leaves that input as it was: few models can take NaN.
        given = zip(self._wiring.inputs, inputs, strict=True)
        known = [
            (variable, value) for variable, value in given if variable and not math.isnan(value)
        ]
        with self._calling():
            if not self._running:
                self._initialise(known)
            for variable, value in known:
                variable.write(self._fmu, value)
            if (dt_ns := round(dt_s * NS_PER_S)) > 0:  # a step of no length is an error
                ended = self._fmu.doStep(self._time_ns / NS_PER_S, dt_ns / NS_PER_S)
                if not self._is_fmi2 and ended[1]:
                    raise EstimatorError("it asked to end the simulation")
                self._time_ns += dt_ns
            return {name: each.read(self._fmu) for name, each in self._wiring.outputs.items()}

    def save(self) -> bytes | None:
        if not self._can_save:
            return None
        if not self._running:
            return b""
        fmu = self._fmu
        with self._calling():
            state = fmu.getFMUState()
            saved: bytes = (fmu.serializeFMUstate if self._is_fmi2 else fmu.serializeFMUState)(
                state
            )
            fmu.freeFMUState(state)
        return self._time_ns.to_bytes(8) + saved

    def restore(self, state: bytes) -> None:
        if not state:
            return
        fmu = self._fmu
        with self._calling():
            self._initialise([])
            unpack = fmu.deSerializeFMUstate if self._is_fmi2 else fmu.deserializeFMUState
            unpacked = unpack(state[8:])
            fmu.setFMUState(unpacked)
            fmu.freeFMUState(unpacked)
        self._time_ns = int.from_bytes(state[:8])

    def _initialise(self, inputs: list[tuple[Variable, float]]) -> None:
        for variable, value in self._constants:
            variable.write(self._fmu, value)
        if self._is_fmi2:
            self._fmu.setupExperiment(startTime=0.0)
        self._fmu.enterInitializationMode()
        for variable, value in inputs:
            variable.write(self._fmu, value)
        self._fmu.exitInitializationMode()
        self._running = True

    def _load(self, path: Path, description: Any, scratch: Path) -> Any:
        import fmpy

        folder = fmpy.platform if self._is_fmi2 else fmpy.platform_tuple
        library = description.coSimulation.modelIdentifier + fmpy.sharedLibraryExtension
        _check_contents(path, folder, library)
        scratch.mkdir(mode=0o700)
        try:
            fmpy.extract(path, scratch)
            return fmpy.instantiate_fmu(str(scratch), description, "CoSimulation", logger=self._log)
        except Exception as error:  # FMPy raises nothing narrower
            text, binary = str(error), scratch / "binaries" / folder / library
            if isinstance(error, AttributeError) and (name := re.search(r"fmi[23]\w+", text)):
                reason = f"its binary lacks {name[0]}, which the FMI standard requires"
            elif text.startswith("Failed to load"):
                why = why_unloadable(binary, text.partition(f"{library}. ")[2])
                reason = f"its binary {library} does not load: {why}"
            else:
                reason = f"it cannot be started: {self._complaint or text}"
            raise EstimatorError(reason) from None

    def _log(self, *fields: Any) -> None:
        """Both versions' loggers end with a status, a category and the message."""
        status, _, message = fields[-3:]
        text = (message or b"").decode(errors="replace").strip()
        if status > _WARNING:
            self._complaint = self._complaint or text
        else:
            print(text, file=sys.stderr)

    @contextmanager
    def _calling(self) -> Iterator[None]:
        from fmpy.fmi1 import FMICallException

        self._complaint = ""
        try:
            yield
        except FMICallException as error:
            said = f": {self._complaint}" if self._complaint else ""
            raise EstimatorError(str(error).rstrip(".") + said) from None


def _describe(path: Path) -> Any:
    try:
        from fmpy import read_model_description
    except ImportError:
        raise EstimatorError("an FMU needs FMPy: pip install 'cellrig[fmu]'") from None
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > LARGEST_UNPACKED_BYTES:
                raise EstimatorError(f"it unpacks to over {LARGEST_UNPACKED_BYTES // 10**9} GB")
            if "modelDescription.xml" not in archive.namelist():
                raise EstimatorError("it is not an FMU: it has no modelDescription.xml at its top")
    except zipfile.BadZipFile:
        raise EstimatorError("it is not an FMU: it is not a whole ZIP archive") from None
    try:
        description = read_model_description(str(path), validate=False)
    except Exception as error:
        raise EstimatorError(f"its modelDescription.xml cannot be read: {error}") from None
    if description.fmiVersion.startswith("1"):
        raise EstimatorError("it is of FMI 1; export it as FMI 2 or 3")
    if description.coSimulation is None:
        raise EstimatorError("it has no solver of its own; export it for co-simulation")
    return description


def _check_contents(path: Path, folder: str, library: str) -> None:
    with zipfile.ZipFile(path) as archive:
        files = [PurePosixPath(name).parts for name in archive.namelist() if name[-1] != "/"]
    if ("binaries", folder, library) in files:
        return
    platforms = sorted({parts[1] for parts in files if parts[0] == "binaries" and len(parts) > 2})
    if folder in platforms:
        raise EstimatorError(f"it lacks binaries/{folder}/{library}, which its description names")
    has = f"it is built for {', '.join(platforms)}" if platforms else "it holds no binary"
    hint = ", or build its sources with `fmpy compile`" * any(f[0] == "sources" for f in files)
    raise EstimatorError(f"{has}, and this computer is {folder}; export it for this one{hint}")


def _period_s(description: Any) -> float:
    interface, experiment = description.coSimulation, description.defaultExperiment
    if solver_s := float(interface.fixedInternalStepSize or 0):
        return solver_s * math.ceil(round(_FINEST_PERIOD_S / solver_s, 6))
    if interface.canHandleVariableCommunicationStepSize:
        return 0.0
    if experiment and experiment.stepSize:
        return float(experiment.stepSize)
    raise EstimatorError("it takes only steps of one length, and names none; set period_s")
