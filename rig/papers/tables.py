"""A paper's tables, with each of our figures beside the published one."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from rig.estimation.tables import Table, figure

Row = dict[str, Any]

# For each key of a score: its heading, a scale and the digits to show.
_FIGURES = {
    "soc_mae_pct": ("MAE", 1, 2),
    "soc_rmse_pct": ("RMSE", 1, 2),
    "soc_mape_pct": ("MAPE %", 1, 2),
    "soc_largest_pct": ("largest", 1, 2),
    "soc_convergence_s": ("converged s", 1, 1),
    "soe_mae_pct": ("SOE MAE", 1, 2),
    "soe_rmse_pct": ("SOE RMSE", 1, 2),
    "soe_mape_pct": ("SOE MAPE %", 1, 2),
    "capacity_error_pct": ("capacity at the end %", 1, 2),
    "capacity_mae_pct": ("capacity MAE %", 1, 2),
    "capacity_rmse_pct": ("capacity RMSE %", 1, 2),
    "capacity_largest_pct": ("capacity largest %", 1, 2),
    "capacity_convergence_s": ("capacity converged s", 1, 0),
    "r0_mae_ohm": ("R0 MAE mohm", 1000, 3),
    "r0_rmse_ohm": ("R0 RMSE mohm", 1000, 3),
    "r0_convergence_s": ("R0 converged s", 1, 1),
    "ocv_mae_v": ("OCV MAE mV", 1000, 1),
    "ocv_mape_pct": ("OCV MAE %", 1, 3),
    "voltage_mae_v": ("MAE mV", 1000, 2),
    "voltage_rmse_v": ("RMSE mV", 1000, 2),
    "voltage_largest_v": ("largest mV", 1000, 1),
    "cpu_s": ("us a step", 1e6, 2),
}


class Rebuilt(NamedTuple):
    """A paper's table. Each row has every figure as ours and as `published_` plus its key."""

    title: str
    figures: list[str]
    rows: list[Row]


def paper_table(table: Rebuilt) -> Table:
    headings = [heading for key in table.figures for heading in (_FIGURES[key][0], "paper")]
    return ["test", "degC", "estimator", *headings, ""], [
        [row["profile"], row["temperature_c"], row["estimator"]]
        + [
            figure(row[whose + key], *_FIGURES[key][1:])
            for key in table.figures
            for whose in ("", "published_")
        ]
        + [f"retired: {row['retired']}" if row["retired"] else ""]
        for row in table.rows
    ]


def all_rows(tables: Iterable[Rebuilt]) -> list[Row]:
    """One row for each estimator on each test, with its figures from every table."""
    merged: dict[tuple[object, ...], Row] = {}
    for row in (row for table in tables for row in table.rows):
        key = tuple(row[name] for name in ("paper", "profile", "temperature_c", "estimator"))
        known = merged.setdefault(key, {})
        known |= {name: value for name, value in row.items() if known.get(name) is None}
    return list(merged.values())
