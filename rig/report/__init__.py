"""One self-contained HTML file for a run, a campaign or a cell."""

from rig.report.document import write_report

__all__ = ["write_report"]
