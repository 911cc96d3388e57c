"""Each estimator's error against the truth, a line a run."""

from statistics import fmean

from db import Database
from rig.cli.output import print_table
from rig.estimation.scores import Score, score_run


def print_scoreboard(database: Database, run_ids: list[int]) -> None:
    rows: list[list[object]] = []
    fitted: list[dict[str, Score]] = []
    for run in map(database.run, run_ids):
        scores = {score.estimator: score for score in score_run(database, run["id"])}
        model = run["setup"]["model"]
        errors = [f"{100 * score.soc.mae:.2f}" for score in scores.values()]
        rows.append(
            [run["id"], run["serial"], run["profile"], run["temperature_c"], model, *errors]
        )
        if model == "fitted":
            fitted.append(scores)
    names = list(fitted[0])
    means = [f"{100 * fmean(scores[name].soc.mae for scores in fitted):.2f}" for name in names]
    rows.append(["-", "mean", "", None, "fitted", *means])
    print("\nMean absolute SOC error against the truth, in points (simulated)")
    print(f"Scenario: {fitted[0][names[0]].conditions}\n")
    print_table(("run", "cell", "profile", "°C", "model", *names), rows)
