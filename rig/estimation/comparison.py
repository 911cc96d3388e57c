"""Estimators side by side, on runs and files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from db import Database
from estimators import CellModel
from estimators.errors import unknown
from estimators.identifiers import IDENTIFIER_NAMES
from rig.errors import InputError
from rig.estimation.arguments import check_capacity, check_soc0
from rig.estimation.cases import CASES, EVERY, OWN, Case, choose_cases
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
        notify,
    )
    sources = _listed(logs) or _latest_runs(db)
    scores: list[Score] = []
    for number, source in enumerate(sources, 1):
        if len(sources) > 1:
            progress(f"Scoring log {number} of {len(sources)}")
        scores += request.scores(load_recording(source, db, mapping, notify))
    return scores


@dataclass
class _Request:
    estimators: list[str]
    identifiers: list[str]
    cases: list[Case]
    settings: dict[str, dict[str, Any]]
    model: CellModel | None
    soc0: float | None
    capacity_ah: float | None
    db: str | Path
    notify: Notify
    checked: dict[str, dict[str, Any]] | None = None
    warned: set[str] = field(default_factory=set)

    def scores(self, recording: Recording) -> Iterator[Score]:
        own = choose_conditions(recording, self.model, self.soc0, self.capacity_ah)
        reference = self._reference(recording, own)
        for case in self.cases or [OWN if recording.model_json else CASES["wrong-start"]]:
            if case is OWN and not recording.model_json:
                raise InputError(
                    f"{recording.trace.name} had no estimators online, so it has no scenario "
                    f"{OWN.name}; choose another, such as wrong-start"
                )
            yield from self._under(case, recording, reference, own)

    def _under(
        self, case: Case, recording: Recording, reference: Reference, own: Conditions
    ) -> Iterator[Score]:
        scenario = self._scenario(case, own.scenario)
        conditions = own._replace(scenario=case.sensed_as(scenario))
        if case is not OWN:  # a named scenario has the same start on every log
            conditions = conditions._replace(health={})
        joined, truth = case.apply(recording, reference)
        if case.optional and joined.first == len(joined.seq):
            self.notify(f"{recording.trace.name} goes without {case.name}: {truth.caveat}")
            return
        about: dict[str, Any] = {"scenario": case.name, "conditions": case.describe(scenario)}
        entrants = self._entrants(recording)
        replayed = {n: s for n, s in entrants.items() if not self._is_stored(n, case, recording)}
        self._check(replayed)
        for name, settings in entrants.items():
            if name in replayed:
                result = replay(joined, name, settings, conditions)
                found = score_replay(
                    joined, truth, result, own.model, estimator=label(name), **about
                )
            else:
                found = self._stored(name, recording, reference)
            added = name == BASELINE and name not in self.estimators and len(entrants) > 1
            yield replace(found, role="baseline" if added else "estimator")
        for name in recording.bms:
            if case is OWN and (name in self.estimators or not self.estimators):
                with Database(self.db, create=False) as database:
                    yield score_stored(database, recording, reference, name)
            elif name in self.estimators:
                raise InputError(f"{name} is a BMS, which cannot be replayed under a scenario")
        for name in self.identifiers:
            settings = self.settings.get(name, {})
            result = replay_identifier(joined, name, settings, conditions, truth.soc)
            yield score_replay(joined, truth, result, estimator=name, role="identifier", **about)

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
        if estimators != self.checked:  # checking a user's class costs a process
            check_estimators(estimators)
            self.checked = estimators

    def _stored(self, name: str, recording: Recording, reference: Reference) -> Score:
        if self.estimators and not is_built_in(name) and name not in self.warned:
            self.warned.add(name)
            self.notify(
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
        return case is OWN and unchanged and label(name) in recording.labels

    def _reference(self, recording: Recording, own: Conditions) -> Reference:
        if recording.soc is None:
            return file_reference(recording, own.model, own.rated_capacity_ah)
        with Database(self.db, create=False) as database:
            return run_reference(database, recording)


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
