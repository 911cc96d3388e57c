"""Fits, scores and estimates as tables: on the command line and in files."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from estimators import Estimate
from estimators.estimate import CIRCUIT_FIELDS
from rig.estimation.fitting import Fit
from rig.estimation.replay import Replay
from rig.estimation.scores import Score
from rig.files.destination import replacing

Table = tuple[list[str], list[list[object]]]
Figures = dict[str, tuple[str, float, int]]
"""For each heading: the key in `Score.to_dict`, a scale and the digits to show."""

_SOC_EXTRAS: Figures = {"jump": ("soc_jump_pct", 1, 2), "covered %": ("coverage_pct", 1, 1)}
_OTHERS: Figures = {
    "capacity %": ("capacity_error_pct", 1, 2),
    "R0 %": ("r0_error_pct", 1, 1),
    "MAE mV": ("voltage_mae_v", 1000, 2),
    "RMSE mV": ("voltage_rmse_v", 1000, 2),
    "largest mV": ("voltage_largest_v", 1000, 1),
}
_STEP_TIME: Figures = {"mean us": ("step_mean_s", 1e6, 1), "worst us": ("step_worst_s", 1e6, 1)}


class _Row(NamedTuple):
    log: str
    scenario: str
    estimator: str
    values: dict[str, Any]


def figure(value: float | None, scale: float = 1.0, digits: int = 2) -> str | None:
    return None if value is None or not math.isfinite(value) else f"{scale * value:.{digits}f}"


def fit_dict(fit: Fit) -> dict[str, Any]:
    return {
        "capacity_ah": fit.model.capacity_ah,
        "energy_wh": fit.model.energy_wh,
        "voltage_rmse_v": fit.model.voltage_rmse_v,
        "simulated": fit.simulated,
        "warnings": fit.model.warnings,
        "min_voltage_v": fit.window_v[0],
        "max_voltage_v": fit.window_v[1],
        "pulses": [{"log": log, **pulse._asdict()} for log, pulse in fit.pulses],
    }


def pulse_table(fit: Fit) -> Table:
    headers = ["log", "degC", "SOC %", "A", "s", "OCV V", "R0 mohm", "R mohm", "power W", ""]
    return headers, [
        [
            log,
            figure(pulse.temperature_c, digits=1),
            figure(pulse.soc, 100, 1),
            figure(pulse.current_a),
            figure(pulse.duration_s, digits=0),
            figure(pulse.ocv_v, digits=3),
            figure(pulse.r0_ohm, 1000),
            figure(pulse.resistance_ohm, 1000),
            figure(pulse.power_w, digits=1),
            "" if pulse.valid else "clipped or cut short",
        ]
        for log, pulse in fit.pulses
    ]


def score_tables(scores: Sequence[Score]) -> Iterator[tuple[str, Table]]:
    """A titled table for each quantity that has a figure. A mean row sums up several logs."""
    estimated = [score for score in scores if score.role != "identifier"]
    parts: list[tuple[str, Sequence[Score], Figures]] = [
        ("SOC error, in points", estimated, _state_figures("soc") | _SOC_EXTRAS),
        ("SOE error, in points", estimated, _state_figures("soe")),
        ("Capacity, R0 and predicted voltage errors", scores, _OTHERS),
        ("Time per step, by the processor's own clock", estimated, _STEP_TIME),
    ]
    for title, shown, figures in parts:
        rows = [_Row(_log(s), s.scenario, s.estimator, s.to_dict()) for s in shown]
        keys = [key for key, _, _ in figures.values()]
        rows = [row for row in rows if any(row.values[key] is not None for key in keys)]
        if rows:
            body = [_cells(row, figures) for row in (*rows, *_means(rows, keys))]
            yield title, (["log", "scenario", "estimator", *figures], body)


def notes(scores: Sequence[Score]) -> list[str]:
    lines = [f"{s.scenario}: {s.conditions}" for s in scores]
    lines += [f"{s.log}: {s.caveat}" for s in scores if s.caveat]
    lines += [
        f"{s.log}, {s.scenario}: {s.estimator} was retired: {s.retired}"
        for s in scores
        if s.retired
    ]
    return list(dict.fromkeys(lines))


def _state_figures(state: str) -> Figures:
    return {
        "MAE": (f"{state}_mae_pct", 1, 2),
        "RMSE": (f"{state}_rmse_pct", 1, 2),
        "MAPE %": (f"{state}_mape_pct", 1, 2),
        "largest": (f"{state}_largest_pct", 1, 2),
        "converged s": (f"{state}_convergence_s", 1, 1),
    }


def _log(score: Score) -> str:
    at = None if score.temperature_c is None else f"{score.temperature_c:g} degC"
    words = (score.log, score.profile, at, "(simulated)" if score.simulated else None)
    return " ".join(word for word in words if word)


def _cells(row: _Row, figures: Figures) -> list[object]:
    shown = [figure(row.values[key], scale, digits) for key, scale, digits in figures.values()]
    return [row.log, row.scenario, row.estimator, *shown]


def _means(rows: list[_Row], keys: list[str]) -> Iterator[_Row]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.scenario, row.estimator].append(row.values)
    for (scenario, estimator), group in groups.items():
        if len(group) > 1:
            columns = {key: [values[key] for values in group] for key in keys}
            means = {
                key: None if None in column else fmean(column) for key, column in columns.items()
            }
            yield _Row(f"mean of {len(group)}", scenario, estimator, means)


Rows = Sequence[Mapping[str, object]]

_COLUMNS = {
    "soc": "SOC / 1",
    "soc_std": "SOC Std / 1",
    "soe": "SOE / 1",
    "capacity_ah": "Capacity / Ah",
    "r0_ohm": "R0 / ohm",
    "capacity_std_ah": "Capacity Std / Ah",
    "soh_capacity": "SOH Capacity / 1",
    "soh_resistance": "SOH Resistance / 1",
    "voltage_v": "Predicted Voltage / V",
    "ocv_v": "OCV / V",
    "r1_ohm": "R1 / ohm",
    "tau1_s": "Tau1 / s",
    "r2_ohm": "R2 / ohm",
    "tau2_s": "Tau2 / s",
}


def write_estimates(path: Path, result: Replay) -> None:
    """CSV, or Parquet by the suffix, with the columns that the method fills."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    found = list(zip(Estimate._fields, result.estimates.T, strict=True))
    if result.circuits is not None:  # the estimate's own R0 comes later, and wins
        found = [*zip(CIRCUIT_FIELDS, result.circuits.T, strict=True), *found]
    given = {field: values for field, values in found if np.isfinite(values).any()}
    columns = {"Test Time / s": pa.array(result.time_s)}
    for field, heading in _COLUMNS.items():
        if field in given:
            columns[heading] = pa.array(given[field], mask=~np.isfinite(given[field]))
    parquet = path.suffix.lower() == ".parquet"
    write = pyarrow.parquet.write_table if parquet else pyarrow.csv.write_csv
    with replacing(path) as draft, draft.open("wb") as file:
        write(pa.table(columns), file)


def write_rows(path: Path, rows: Rows) -> None:
    """CSV, or JSON by the suffix."""
    text = json.dumps(rows, indent=2) if path.suffix.lower() == ".json" else as_csv(rows)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    writer = csv.DictWriter(text, headings, lineterminator="\n")
    writer.writeheader()
    writer.writerows({heading: _as_text(value) for heading, value in row.items()} for row in rows)
    return text.getvalue()


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = " ".join(value.splitlines())
    formula = text.lstrip().startswith(("=", "+", "-", "@"))  # which a spreadsheet would run
    return "'" + text if formula else text
