"""The sections that draw on many runs, in their order.

To add one, write a function that gives its content, or nothing if the runs hold none; write
`templates/<id>.html`, which gets that as `content`; and add a line to `SECTIONS`.
"""

from collections.abc import Callable
from typing import NamedTuple

from rig.report.bms import bms_results
from rig.report.cycles import cycle_results
from rig.report.life import lives
from rig.report.material import Material
from rig.report.procedures import procedure_results
from rig.report.pulses import hppc_results


class Section(NamedTuple):
    """`id` is its anchor and the name of its template, and `link` its name in the navigation."""

    id: str
    link: str
    title: str
    content: Callable[[Material], object]
    leads: bool = False
    """Whether it comes first, in a report that scores no estimator."""


SECTIONS = (
    Section("life", "Capacity and life", "Capacity and resistance over life", lives, leads=True),
    Section("procedures", "Results", "Results", procedure_results, leads=True),
    Section("bms", "BMS", "The BMS against the rig", bms_results),
    Section("cycles", "Cycles", "Cycle by cycle", cycle_results),
    Section("hppc", "HPPC", "HPPC over SOC and temperature", hppc_results),
)
