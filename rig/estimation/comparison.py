"""Estimators side by side, on runs and files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from db import Database
from estimators import CellModel
from estimators.errors import unknown
from estimators.identifiers import IDENTIFIER_NAMES
from rig.errors import InputError, RigError
from rig.estimation.arguments import check_capacity, check_soc0
from rig.estimation.cases import CASES, EVERY, OWN, Case, choose_cases
from rig.estimation.cores import spread
from rig.estimation.external import is_processor
from rig.estimation.kernels import compile_kernels, uncompiled
from rig.estimation.names import check_estimators, is_built_in, label
from rig.estimation.recording import (
    Columns,
    Conditions,
    Notify,
    Recording,
    Source,
    ignore,
    load_recording,
)
from rig.estimation.reference import Reference, file_reference, run_reference
from rig.estimation.replay import choose_conditions, replay, replay_identifier
from rig.estimation.scenario import Scenario
from rig.estimation.scores import BASELINE, Score, score_replay, score_stored
from rig.status import Status

Job = Callable[[], Score]
Outcome = tuple[list[Score], list[str]]
"""A task's scores, and the notices since the task before."""


def compare(
    logs: Source | Sequence[Source] = (),
    estimators: str | Sequence[str] = (),
    scenarios: str | Scenario | Sequence[str | Scenario] = (),
    *,
    identifiers: str | Sequence[str] = (),
    model: CellModel | str | Path | None = None,
    capacity_ah: float | None = None,
    soc0: float | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    db: str | Path = "rig.db",
    mapping: Columns = None,
    notify: Notify = ignore,
    progress: Notify = ignore,
) -> list[Score]:
    """Score each estimator, and `ah` beside them, on each log under each scenario.

    A log is a run's id or a file; with none, the latest campaign's runs are taken. A run is by
    default scored as it ran. A file needs `model`, gets `default` under `wrong-start`, and has its
    truth counted from its full charge over `capacity_ah`. `settings` is keyed by estimator.
    A long comparison uses every core that the process may, and gives the same scores.
    """
    check_capacity(capacity_ah)
    check_soc0(soc0)
    request = _Request(
        list(dict.fromkeys(_listed(estimators))),
        _choose_identifiers(_listed(identifiers)),
        choose_cases(_listed(scenarios)),
        {label(name): dict(values) for name, values in (settings or {}).items()},
        CellModel.load(model) if isinstance(model, str | Path) else model,
        soc0,
        capacity_ah,
        db,
        mapping,
    )
    tasks = [request.tasks(source) for source in _listed(logs) or _latest_runs(db)]
    told: set[str] = set()

    def tell(notices: list[str]) -> None:
        for notice in notices:
            if notice not in told:  # each process that reads a log has its notices
                told.add(notice)
                notify(notice)

    scores: list[Score] = []
    try:
        if uncompiled(request.estimators):
            # Reading the first log comes first, so that bad input is refused without the wait.
            compile_kernels([*request.estimators, BASELINE], lambda: request.jobs(tasks[0][0]))
        in_child = replace(request, is_in_child=True)
        with closing(spread(request.score, tasks, in_child.score)) as results:
            for found, notices in _announced(results, tasks, progress):
                scores += found
                tell(notices)
    finally:
        tell(request.notices)
    return scores


def _announced(
    results: Iterator[Outcome], tasks: list[list["_Task"]], progress: Notify
) -> Iterator[Outcome]:
    """The results, with word of each log and scenario before it is waited for."""
    for number, of_log in enumerate(tasks, 1):
        has_cases = of_log[0].case != of_log[-1].case
        for case, of_case in groupby(of_log, lambda task: task.case):
            if case and has_cases:
                progress(f"Scoring log {number} of {len(tasks)} under {case.name}")
            elif len(tasks) > 1:
                progress(f"Scoring log {number} of {len(tasks)}")
            yield from (next(results) for _ in of_case)


class _Task(NamedTuple):
    """Some of the scores of one log under one case. With no case it is the log's usual one."""

    source: Source
    case: Case | None
    share: slice


class _Log(NamedTuple):
    """A log that is ready to be scored."""

    source: Source
    recording: Recording
    reference: Reference
    own: Conditions


@dataclass
class _Request:
    """What is to be compared. Each process has a copy, which keeps the log that it last read."""

    estimators: list[str]
    identifiers: list[str]
    cases: list[Case]
    settings: dict[str, dict[str, Any]]
    model: CellModel | None
    soc0: float | None
    capacity_ah: float | None
    db: str | Path
    mapping: Columns
    is_in_child: bool = False
    checked: dict[str, dict[str, Any]] | None = None
    log: _Log | None = field(default=None, init=False)
    latest: tuple[Case | None, list[Job]] | None = field(default=None, init=False)
    notices: list[str] = field(default_factory=list, init=False)

    def tasks(self, source: Source) -> list[_Task]:
        """One for each score that is named, and the last for any others too."""
        count = len(self.estimators) + len(self.identifiers)
        shares = [*(slice(n, n + 1) for n in range(count)), slice(count, None)]
        cases: Sequence[Case | None] = self.cases or [None]
        return [_Task(source, case, share) for case in cases for share in shares]

    def score(self, task: _Task) -> Outcome:
        scores = [job() for job in self.jobs(task)[task.share]]
        notices, self.notices = self.notices, []
        return scores, notices

    def jobs(self, task: _Task) -> list[Job]:
        if self.log is None or self.log.source != task.source:
            self.log = self.latest = None  # one log in memory at a time
            self.log = self._load(task.source)
        if self.is_in_child and self.log.recording.run.get("status") == Status.RUNNING:
            raise RigError("a run that still grows is read once, by the first process")
        if self.latest is None or self.latest[0] != task.case:
            self.latest = task.case, list(self._under(task.case, *self.log[1:]))
        return self.latest[1]

    def _load(self, source: Source) -> _Log:
        recording = load_recording(source, self.db, self.mapping, self.notices.append)
        own = choose_conditions(recording, self.model, self.soc0, self.capacity_ah)
        return _Log(source, recording, self._reference(recording, own), own)

    def _under(
        self, case: Case | None, recording: Recording, reference: Reference, own: Conditions
    ) -> Iterator[Job]:
        case = _choose_case(case, recording)
        scenario = self._scenario(case, own.scenario)
        conditions = own._replace(scenario=case.sensed_as(scenario))
        if case != OWN:  # a named scenario has the same start on every log
            conditions = conditions._replace(health={})
        joined, truth = case.apply(recording, reference)
        if case.optional and joined.first == len(joined.seq):
            self.notices.append(f"{recording.trace.name} goes without {case.name}: {truth.caveat}")
            return
        about: dict[str, Any] = {"scenario": case.name, "conditions": case.describe(scenario)}
        entrants = self._entrants(recording)
        replayed = {n: s for n, s in entrants.items() if not self._is_stored(n, case, recording)}
        self._check(replayed)

        def estimator(name: str) -> Score:
            if name not in replayed:
                found = self._stored(name, recording, reference)
            elif self.is_in_child and is_processor(name):
                raise RigError("a serial port belongs to the first process")
            else:
                result = replay(joined, name, replayed[name], conditions)
                found = score_replay(
                    joined, truth, result, own.model, estimator=label(name), **about
                )
            added = name == BASELINE and name not in self.estimators and len(entrants) > 1
            return replace(found, role="baseline" if added else "estimator")

        def bms(name: str) -> Score:
            with Database(self.db, create=False) as database:
                return score_stored(database, recording, reference, name)

        def identifier(name: str) -> Score:
            settings = self.settings.get(name, {})
            result = replay_identifier(joined, name, settings, conditions, truth.soc)
            return score_replay(joined, truth, result, estimator=name, role="identifier", **about)

        yield from (partial(estimator, name) for name in entrants)
        for name in recording.bms:
            if case == OWN and (name in self.estimators or not self.estimators):
                yield partial(bms, name)
            elif name in self.estimators:
                raise InputError(f"{name} is a BMS, which cannot be replayed under a scenario")
        yield from (partial(identifier, name) for name in self.identifiers)

    def _scenario(self, case: Case, own: Scenario) -> Scenario:
        """The case's. `own` already has the start that the caller gave, if any."""
        if case.scenario is None:
            return own
        given = {"soc0": self.soc0, "capacity_ratio": self.capacity_ah}
        start = {key: getattr(own, key) for key in given if given[key] is not None}
        if "capacity_ratio" in start:  # the scenario's own error of capacity stays
            start["capacity_ratio"] *= case.scenario.capacity_ratio
        return case.scenario.model_copy(update=start)

    def _check(self, estimators: dict[str, dict[str, Any]]) -> None:
        if self.is_in_child:
            estimators = {n: s for n, s in estimators.items() if not is_processor(n)}
        if estimators != self.checked:  # checking a user's class costs a process
            check_estimators(estimators)
            self.checked = estimators

    def _stored(self, name: str, recording: Recording, reference: Reference) -> Score:
        if self.estimators and not is_built_in(name):
            self.notices.append(
                f"{label(name)} is scored on the estimates it gave online; "
                "to replay it as it is now, name a --scenario"
            )
        with Database(self.db, create=False) as database:
            return score_stored(database, recording, reference, label(name))

    def _entrants(self, recording: Recording) -> dict[str, dict[str, Any]]:
        names = self.estimators
        if not names and not self.identifiers:
            names = list(recording.setup.get("estimators") or ["default"])
        entrants = dict(
            recording.resolve(name)
            for name in [*names, BASELINE]
            if names and name not in recording.bms
        )
        if strays := self.settings.keys() - {*map(label, entrants), *self.identifiers}:
            raise InputError(f"there are settings for {min(strays)}, which is not being compared")
        return {name: ran | self.settings.get(label(name), {}) for name, ran in entrants.items()}

    def _is_stored(self, name: str, case: Case, recording: Recording) -> bool:
        changes = (self.model, self.soc0, self.capacity_ah, self.settings.get(label(name)))
        unchanged = all(change is None for change in changes)
        return case == OWN and unchanged and label(name) in recording.labels

    def _reference(self, recording: Recording, own: Conditions) -> Reference:
        if recording.soc is None:
            return file_reference(recording, own.model, own.rated_capacity_ah)
        with Database(self.db, create=False) as database:
            return run_reference(database, recording)


def _choose_case(case: Case | None, recording: Recording) -> Case:
    if case == OWN and not recording.model_json:
        raise InputError(
            f"{recording.trace.name} had no estimators online, so it has no scenario "
            f"{OWN.name}; choose another, such as wrong-start"
        )
    return case or (OWN if recording.model_json else CASES["wrong-start"])


def _choose_identifiers(names: list[str]) -> list[str]:
    for name in names:
        if name not in (*IDENTIFIER_NAMES, EVERY):
            raise InputError(str(unknown("identifier", name, [*IDENTIFIER_NAMES, EVERY])))
    return list(IDENTIFIER_NAMES if EVERY in names else dict.fromkeys(names))


def _latest_runs(db: str | Path) -> list[Source]:
    """Those of the last campaign to start a run; if any had estimators, only they."""
    with Database(db, create=False) as database:
        campaign_ids = [run["campaign_id"] for run in database.runs(brief=True)]
        latest = next(filter(None, reversed(campaign_ids)), None)
        if latest is None:
            raise InputError("the database holds no campaign's runs: run one, or name a LOG")
        runs = [run for run in database.runs(latest) if run["profile_seq"] is not None]
    runs = [run for run in runs if run["samples"] > run["profile_seq"]]
    if not runs:
        raise InputError(f"no run of campaign {latest} got as far as its profile: name a LOG")
    return [
        run["id"]
        for run in [run for run in runs if run["setup"]["estimators"] or run["setup"].get("bms")]
        or runs
    ]


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | int | Path | Scenario) else list(given)
