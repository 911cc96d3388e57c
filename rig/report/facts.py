"""A run's set-up and results, in words."""

from rig.estimation.names import label
from rig.report.run_summary import RunSummary
from rig.report.text import fixed, settings


def facts(summary: RunSummary) -> dict[str, str]:
    run, setup = summary.run, summary.setup
    profile, truth = setup.get("profile") or {}, setup.get("truth")
    source = setup.get("source")
    estimators = [
        f"{label(name)} ({settings(own)})" if own else label(name)
        for name, own in (setup.get("estimators") or {}).items()
    ]
    found = {
        "Capacity": run["capacity_ah"] and f"{run['capacity_ah']:.5g} Ah",
        "Energy": run["energy_wh"] and f"{run['energy_wh']:.5g} Wh",
        "R0 at 50 % SOC": run["r0_ohm"] and f"{fixed(run['r0_ohm'], 3, 1000)} mΩ",
        "File": source and f"{source['file']} ({source['format']})",
        "Profile": ": ".join(filter(None, [profile.get("name"), profile.get("source")])),
        "Parameters": settings(profile.get("parameters") or {}),
        "Truth": truth
        and f"counted over the {'measured' if truth['measured'] else 'rated'} "
        f"{truth['capacity_ah']:.5g} Ah",
        "Estimators": ", ".join(estimators),
        "Cell model": estimators and setup.get("model"),
        "Software": setup.get("software") and f"cellrig {setup['software']}",
    }
    return {name: text for name, text in found.items() if text}
