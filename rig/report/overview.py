"""What a report says across its runs: the instruments and the events."""

from collections import Counter
from collections.abc import Sequence

from db.records import Record
from rig.report.run_summary import RunSummary
from rig.status import EventKind, Level

_LEVELS = (Level.TRIP, Level.WARNING, Level.INFO)
_ALWAYS_SHOWN = (EventKind.GAP, EventKind.NOTE, EventKind.SKIPPED, EventKind.BY_HAND)


def instruments(summaries: Sequence[RunSummary]) -> list[Record]:
    """Each instrument once, with its `role` and the `channels` it served."""
    found: dict[str, Record] = {}
    for summary in summaries:
        for role, identity in (summary.setup.get("instruments") or {}).items():
            row = found.setdefault(f"{role} {identity}", {**identity, "role": role, "channels": {}})
            row["channels"][summary.run["channel"]] = None
    return list(found.values())


def notable(events: Sequence[Record]) -> list[Record]:
    """Trips, then warnings, gaps and what the operator did, each in order of time."""
    chosen = [
        event for event in events if event["level"] != Level.INFO or event["kind"] in _ALWAYS_SHOWN
    ]
    return sorted(chosen, key=lambda event: (event["level"] != Level.TRIP, event["id"]))


def tally(events: Sequence[Record]) -> list[tuple[tuple[str, str], int]]:
    """How many there are of each level and kind, the gravest first."""
    counts = Counter((event["level"], event["kind"]) for event in events)
    return [item for level in _LEVELS for item in counts.most_common() if item[0][0] == level]
