"""The campaign file, and the self-contained campaign that it and the files it names make up."""

import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.links import Wire
from rig.config.bench import Bench, load_bench
from rig.config.cell import Cell, load_cell
from rig.config.tables import (
    AnyCase,
    Name,
    OneOrMore,
    Positive,
    Table,
    nearest,
    read_toml,
    validate,
)
from rig.errors import InputError
from rig.estimation.scenario import Scenario

_ONE_LINE = r"^[^\x00-\x1f]*$"


class TestTable(Table):
    """A built-in profile, a list of steps, a load trace, a cycler's schedule, or a block."""

    name: Name | None = None
    profile: Annotated[list[Annotated[str, AnyCase]], OneOrMore] = []
    steps: Annotated[list[Any], OneOrMore] = []
    trace: str | None = None
    schedule: str | None = Field(default=None, min_length=1, max_length=500, pattern=_ONE_LINE)
    """One of the cycler's own, to be started."""
    follow: bool = False
    """Join the schedule that the cycler is running."""
    positive: Annotated[Literal["charge", "discharge"], AnyCase] | None = None
    columns: dict[str, str] | None = None
    parameters: dict[str, Any] = {}
    temperature_c: Annotated[list[float], OneOrMore] = []
    prepare: bool = True
    estimate: bool | None = None
    log_period_s: Positive | None = None
    until: str | None = None
    c_rate_of: Annotated[Literal["rated", "measured"], AnyCase] = "rated"
    expect: Annotated[Literal["bms-opens"], AnyCase] | None = None

    test: list["TestTable"] = []
    repeat: int = Field(default=1, ge=1)
    until_soh: float | None = Field(default=None, gt=0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _a_cycler_prepares_nothing(cls, data: Any) -> Any:
        if isinstance(data, dict) and (data.get("schedule") or data.get("follow")):
            if data.get("prepare"):
                raise ValueError("the rig cannot prepare a followed cell; charge it in a schedule")
            return data | {"prepare": False}
        return data

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [key for key in _KEYS_OF if getattr(self, key)]
        if len(kinds) != 1:
            raise ValueError(
                "give exactly one of profile, steps, trace, schedule, follow = true, "
                "or [[test.test]] tables"
            )
        if stray := self.model_fields_set - {"name", "repeat", "until_soh", *_KEYS_OF[kinds[0]]}:
            raise ValueError(f"'{min(stray)}' does not go with '{kinds[0]}'")
        if self.until_soh and "repeat" not in self.model_fields_set:
            raise ValueError("until_soh needs repeat, the most times to run the block")
        return self

    @model_validator(mode="before")
    @classmethod
    def _formation_is_not_prepared(cls, data: Any) -> Any:
        """Preparation would give a new cell its first charge, and at the full current."""
        if not isinstance(data, dict) or "prepare" in data or not _forms(data):
            return data
        if isinstance(data.get("profile"), list) and len(data["profile"]) > 1:
            raise ValueError("formation has no preparation, so give it a [[test]] of its own")
        return data | {"prepare": False}

    @property
    def followed(self) -> bool:
        return bool(self.schedule or self.follow)

    @property
    def trace_key(self) -> str:
        return f"{self.trace} {self.positive} {sorted((self.columns or {}).items())}"

    def leaves(self) -> Iterator["TestTable"]:
        if not self.test:
            yield self
        for inner in self.test:
            yield from inner.leaves()


def _forms(item: object) -> bool:
    """Whether a test, or a step at any depth in it, names the formation profile."""
    if isinstance(item, dict):
        return any(_forms(item.get(key)) for key in ("profile", "steps", "else"))
    if isinstance(item, list):
        return any(map(_forms, item))
    return isinstance(item, str) and item.strip().lower() == "formation"


_RUN_KEYS = ("temperature_c", "prepare", "estimate", "log_period_s", "until", "c_rate_of", "expect")
_KEYS_OF = {
    "profile": ("profile", "parameters", *_RUN_KEYS),
    "steps": ("steps", *_RUN_KEYS),
    "trace": ("trace", "positive", "columns", "parameters", *_RUN_KEYS),
    "schedule": ("schedule", "temperature_c", "prepare", "estimate", "log_period_s"),
    "follow": ("follow", "prepare", "estimate", "log_period_s"),
    "test": ("test",),
}


class Preparation(Table):
    """The `[preparation]` table: the rest and soak between a charge and its test."""

    rest_s: float = Field(default=3600.0, ge=0, le=30 * 86400)
    soak_s: float | None = Field(default=None, ge=0, le=30 * 86400)
    tolerance_c: Positive = 1.0
    log_period_s: Positive = 10.0


class SimulationTable(Table):
    """The `[simulation]` table: the state in which a simulated cell starts."""

    seed: int = Field(default=0, ge=0)
    soc: float = Field(default=0.6, ge=0, le=1)
    ageing: float = Field(default=1.0, ge=0, le=10_000)
    cell_capacities: list[Annotated[float, Field(ge=0.1, le=2)]] = []
    """Of a module's cells, as shares of the rated capacity."""


class CampaignFile(Table):
    """The campaign file as it is written, before the files that it names are read."""

    name: Name
    bench: str
    cell: str
    serials: dict[str, Name] = {}
    estimators: Annotated[list[str], OneOrMore] = ["default", "ah"]
    settings: dict[str, dict[str, Any]] = {}
    scenario: Scenario = Scenario()
    model: str | None = None
    rate_hz: float = Field(default=10.0, ge=1, le=20)
    estimates_every: int = Field(default=1, ge=1)
    auto_resume: bool = False
    carry_health: bool = False
    preparation: Preparation = Preparation()
    simulation: SimulationTable = SimulationTable()
    test: list[TestTable] = Field(min_length=1)

    @model_validator(mode="after")
    def _formation_starts_empty(self) -> Self:
        first = next(self.test[0].leaves())
        if "soc" not in self.simulation.model_fields_set and _forms(dict(first)):
            object.__setattr__(self, "simulation", self.simulation.model_copy(update={"soc": 0.0}))
        return self

    @property
    def followed(self) -> bool:
        """Whether a cycler runs the tests. It runs all of a campaign's, or none."""
        return any(leaf.followed for table in self.test for leaf in table.leaves())


class LoadTrace(Table):
    """A load trace as it was read, with charge positive."""

    time_s: list[float]
    values: list[float]
    quantity: Literal["current", "c_rate", "power", "speed"]


class Campaign(Table):
    """All that a campaign needs. It is stored at submission, so later edits do not reach it."""

    source: str
    bench_path: str
    file: CampaignFile
    bench: Bench
    cell: Cell
    serials: dict[str, str]
    estimators: dict[str, dict[str, Any]]
    traces: dict[str, LoadTrace]
    model: str | None

    def stored(self) -> dict[str, Any]:
        data = self.model_dump(mode="json")
        tests = [test.model_dump(mode="json", exclude_unset=True) for test in self.file.test]
        data["file"]["test"] = tests
        return data


def load_campaign(
    path: Path, rate_hz: float | None = None, notify: Callable[[str], None] = warnings.warn
) -> Campaign:
    data = {"name": path.stem, **read_toml(path)}
    if rate_hz is not None:
        data["rate_hz"] = rate_hz
    file = validate(CampaignFile, data, str(path))
    folder = path.parent
    bench = load_bench(folder / file.bench)
    serials = _serials(file, bench, path)
    if not file.followed:
        file = _within_budget(file, bench, serials, path, notify)
    return Campaign(
        source=path.name,
        bench_path=str((folder / file.bench).resolve()),
        file=file,
        bench=bench,
        cell=load_cell(file.cell, folder),
        serials=serials,
        estimators=_estimators(file, path),
        traces={
            test.trace_key: _load_trace(folder / test.trace, test, notify)
            for table in file.test
            for test in table.leaves()
            if test.trace
        },
        model=_load_model(folder / file.model) if file.model else None,
    )


def _serials(file: CampaignFile, bench: Bench, path: Path) -> dict[str, str]:
    if not file.serials:
        if len(bench.channels) > 1:
            raise InputError(
                f"{path}: the bench has several channels, so say which cell sits where: "
                f'serials = {{ {next(iter(bench.channels))} = "..." }}'
            )
        return dict.fromkeys(bench.channels, f"unnamed-{file.name}")
    for channel, serial in file.serials.items():
        if channel not in bench.channels:
            hint = nearest(channel, bench.channels)
            raise InputError(f"{path}, serials: unknown channel '{channel}'; {hint}")
        if list(file.serials.values()).count(serial) > 1:
            raise InputError(f"{path}, serials: cell '{serial}' cannot sit on two channels")
    return file.serials


def _within_budget(
    file: CampaignFile,
    bench: Bench,
    channels: Collection[str],
    path: Path,
    notify: Callable[[str], None],
) -> CampaignFile:
    """The channels of one cycler in direct mode share its requests."""
    rate_hz = file.rate_hz
    for channel in channels:
        if most_rate_hz := getattr(bench.channels[channel].build(Wire()), "most_rate_hz", None):
            sharing = len(set(bench.sharing_with(channel)).intersection(channels))
            rate_hz = min(rate_hz, most_rate_hz(sharing))
            if rate_hz < 1:
                raise InputError(
                    f"{path}: the requests_per_s of channel {channel}'s cycler are too few to "
                    f"drive {sharing} channels at 1 Hz; use fewer, or follow its own schedules"
                )
    if rate_hz < file.rate_hz and "rate_hz" in file.model_fields_set:
        notify(f"{path}: the cycler holds {rate_hz:g} Hz, so that takes the place of rate_hz")
    return file.model_copy(update={"rate_hz": float(rate_hz)})


def _estimators(file: CampaignFile, path: Path) -> dict[str, dict[str, Any]]:
    for name in file.settings.keys() - set(file.estimators):
        hint = nearest(name, file.estimators)
        raise InputError(f"{path}, settings: '{name}' is not among the estimators; {hint}")
    return {_located(name, path.parent): file.settings.get(name, {}) for name in file.estimators}


def _located(estimator: str, folder: Path) -> str:
    from rig.estimation.external import is_binary

    if is_binary(estimator):  # a link keeps its own name, which is the label
        return str((folder / estimator).parent.resolve() / Path(estimator).name)
    module, _, name = estimator.rpartition(":")
    return f"{(folder / module).resolve()}:{name}" if module.endswith(".py") else estimator


def _load_trace(path: Path, test: TestTable, notify: Callable[[str], None]) -> LoadTrace:
    from rig.files import read_load_trace

    time_s, values, quantity = read_load_trace(path, test.columns, test.positive, notify)
    return LoadTrace(time_s=time_s.tolist(), values=values.tolist(), quantity=quantity)


def _load_model(path: Path) -> str:
    from estimators import CellModel

    return CellModel.load(path).to_json()
