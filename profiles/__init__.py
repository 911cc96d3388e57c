"""What to do to a cell: steps as data, their grammar, the standard profiles and the sequencer."""

from profiles.blocks import parse_steps
from profiles.errors import ProfileError
from profiles.grammar import parse_step
from profiles.position import Position
from profiles.sequencer import Demand, Sequencer
from profiles.standard import PROFILE_NAMES, standard_profile
from profiles.steps import CellSpec, Profile, Repeat, Step
from profiles.summary import summarize
from profiles.trace import trace_profile

__all__ = [
    "PROFILE_NAMES",
    "CellSpec",
    "Demand",
    "Position",
    "Profile",
    "ProfileError",
    "Repeat",
    "Sequencer",
    "Step",
    "parse_step",
    "parse_steps",
    "standard_profile",
    "summarize",
    "trace_profile",
]
