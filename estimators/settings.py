"""Check the settings that a user gives."""

import math
from collections.abc import Mapping

from estimators.errors import EstimatorError, unknown

Settings = Mapping[str, float]
Limits = Mapping[str, tuple[float, float]]


def checked_settings(
    defaults: Settings, limits: Limits, given: Mapping[str, object]
) -> dict[str, float]:
    """The defaults with the given values in their place.

    Limits are inclusive, and a setting that has none must not be negative. One whose default is a
    bool is a switch; one whose default is an int is a count.
    """
    settings = dict(defaults)
    for name, value in given.items():
        if name not in defaults:
            raise unknown("setting", name, defaults)
        is_switch, is_whole = isinstance(defaults[name], bool), isinstance(defaults[name], int)
        low, high = (0, 1) if is_switch else limits.get(name, (0, math.inf))
        if not (
            isinstance(value, int | float)
            and low <= value <= min(high, 1e300)
            and (not is_whole or value == int(value))
        ):
            span = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
            number = f"a whole number {span}" if is_whole else f"a number {span}"
            wanted = "true or false" if is_switch else number
            raise EstimatorError(f"setting {name} = {value!r}: give {wanted}")
        settings[name] = float(value)
    return settings
