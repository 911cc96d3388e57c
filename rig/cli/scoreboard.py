"""Each estimator's error against the truth, a line a run."""

from statistics import fmean

from rig.cli.output import print_table
from rig.estimation.scores import Score
from rig.report.run_summary import RunSummary


def print_scoreboard(summaries: list[RunSummary]) -> None:
    rows: list[list[object]] = []
    fitted: list[dict[str, Score]] = []
    for summary in summaries:
        run, scores = summary.run, {score.estimator: score for score in summary.scores}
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
