"""The built-in profiles, by name."""

from typing import Any

from profiles.characterisation import Capacity, Cycle, Hppc, Ocv, SteppedDst
from profiles.driving import Hwfet, La92, Nedc, Udds, Us06, Wltc
from profiles.dynamic import Bbdst, Dst, Fuds
from profiles.errors import ProfileError, quote, suggest, within
from profiles.procedures import Dcir, Entropy, Formation, Gitt, Rate, Storage
from profiles.recipe import Recipe
from profiles.steps import CellSpec, Profile

_RECIPES: dict[str, type[Recipe]] = {
    "hppc": Hppc,
    "dst": Dst,
    "dst-cc": SteppedDst,
    "bbdst": Bbdst,
    "fuds": Fuds,
    "udds": Udds,
    "hwfet": Hwfet,
    "us06": Us06,
    "wltc": Wltc,
    "nedc": Nedc,
    "la92": La92,
    "capacity": Capacity,
    "ocv": Ocv,
    "cycle": Cycle,
    "formation": Formation,
    "rate": Rate,
    "gitt": Gitt,
    "dcir": Dcir,
    "storage": Storage,
    "entropy": Entropy,
}
PROFILE_NAMES = tuple(_RECIPES)


def standard_profile(name: str, cell: CellSpec, /, **parameters: Any) -> Profile:
    """A built-in profile, scaled to a cell. All but `formation` start from a full, rested cell."""
    if name not in _RECIPES:
        raise ProfileError(f"unknown profile {quote(name)}; {suggest(name, PROFILE_NAMES)}")
    with within(name):
        recipe = _RECIPES[name].checked(parameters)
        return Profile(name, recipe.steps(cell), recipe.source(), recipe.model_dump())
