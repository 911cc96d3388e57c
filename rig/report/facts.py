"""A run's set-up and results, in words."""

from rig.estimation.names import label
from rig.report.run_summary import RunSummary
from rig.report.text import celsius, fixed, settings


def facts(summary: RunSummary) -> dict[str, str]:
    run, setup = summary.run, summary.setup
    units, cell_c = summary.units, run["cell_temperature_c"]
    profile, truth = setup.get("profile") or {}, setup.get("truth")
    source = setup.get("source")
    estimators = [
        f"{label(name)} ({settings(own)})" if own else label(name)
        for name, own in (setup.get("estimators") or {}).items()
    ]
    found = {
        "Capacity": run["capacity_ah"] and units.text(run["capacity_ah"], "Ah"),
        "Energy": run["energy_wh"] and units.text(run["energy_wh"], "Wh"),
        "R0 at 50 % SOC": run["r0_ohm"] and units.text(run["r0_ohm"], "ohm"),
        "Set point": celsius(summary.set_temperature_c, ""),
        "Cell temperature": cell_c is not None and f"{fixed(cell_c, 1)} °C on average",
        "File": source and f"{source['file']} ({source['format']})",
        "Profile": ": ".join(filter(None, [profile.get("name"), profile.get("source")])),
        "Parameters": settings(profile.get("parameters") or {}),
        "Truth": truth
        and f"counted over the {'measured' if truth['measured'] else 'rated'} "
        + units.text(truth["capacity_ah"], "Ah"),
        "Estimators": ", ".join(estimators),
        "Cell model": estimators and setup.get("model"),
        "Software": setup.get("software") and f"cellrig {setup['software']}",
    }
    return {name: text for name, text in found.items() if text}
