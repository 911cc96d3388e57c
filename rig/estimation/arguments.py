"""Checks on the numbers that `fit`, `estimate` and `compare` are given."""

from rig.errors import InputError

SMALLEST_CAPACITY_AH = 1e-6
LARGEST_CAPACITY_AH = 1e5


def check_capacity(capacity_ah: float | None) -> None:
    if capacity_ah is not None and not SMALLEST_CAPACITY_AH <= capacity_ah <= LARGEST_CAPACITY_AH:
        raise InputError(
            f"--capacity is {capacity_ah:g}; give the cell's capacity in Ah, "
            f"from {SMALLEST_CAPACITY_AH:g} to {LARGEST_CAPACITY_AH:g}"
        )


def check_soc0(soc0: float | None) -> None:
    if soc0 is not None and not 0 <= soc0 <= 1:
        hint = f" ({soc0:g} % is {soc0 / 100:g})" if 1 < soc0 <= 100 else ""
        raise InputError(f"--soc0 is {soc0:g}; give a fraction from 0 to 1{hint}")


def check_size(capacity_ah: float, expected_ah: float) -> None:
    """Catch milliampere-hours, and the model of another cell."""
    if not 0.01 <= capacity_ah / expected_ah <= 100:
        raise InputError(
            f"--capacity is {capacity_ah:g} Ah, but the model is of a {expected_ah:g} Ah cell; "
            "give the capacity in Ah"
        )
