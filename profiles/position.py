"""Where a sequencer stands in a profile, as plain data, and the way on from there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from profiles.errors import ProfileError
from profiles.steps import Branch, Node, Profile, Repeat


class Frame(NamedTuple):
    """One node that is under way, and the counters as they stood when it began."""

    place: int
    """Its index among its siblings."""
    turn: int
    """The lap of a repeat, the row of a table or the arm of a branch, from 0."""
    start_s: float
    start_ah: float
    start_wh: float
    rising: tuple[bool, ...]
    """For each of its conditions, whether it is met from below."""


@dataclass(frozen=True, slots=True)
class Position:
    """All that a sequencer needs to go on from where it stood."""

    frames: tuple[Frame, ...] = ()
    """The open groups, outermost first, then the step. Empty before the start and at the end."""
    count: int = 0
    """The steps started so far."""
    ended_by: str | None = None
    """Why the last step to end did."""

    def to_dict(self) -> dict[str, Any]:
        frames = [{**frame._asdict(), "rising": list(frame.rising)} for frame in self.frames]
        return {"frames": frames, "count": self.count, "ended_by": self.ended_by}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        frames = (Frame(**{**frame, "rising": tuple(frame["rising"])}) for frame in data["frames"])
        return cls(tuple(frames), data["count"], data["ended_by"])


def path(profile: Profile, frames: tuple[Frame, ...]) -> list[Node]:
    """The node that each frame stands for."""
    nodes, siblings = [], profile.steps
    for frame in frames:
        if frame.place >= len(siblings) or len(frame.rising) != len(siblings[frame.place].until):
            raise ProfileError(f"the stored position does not belong to profile {profile.name!r}")
        node = siblings[frame.place]
        nodes.append(node)
        siblings = _inside(node, frame)
    return nodes


def _inside(node: Node, frame: Frame) -> tuple[Node, ...]:
    if isinstance(node, Branch):
        return node.arms[frame.turn]
    return node.steps if isinstance(node, Repeat) else ()


def children(profile: Profile, groups: tuple[Frame, ...]) -> tuple[Node, ...]:
    """The nodes inside the innermost of some open repeats and branches."""
    return _inside(path(profile, groups)[-1], groups[-1]) if groups else profile.steps


def successor(profile: Profile, frames: tuple[Frame, ...]) -> tuple[tuple[Frame, ...], int] | None:
    """What follows the last frame's node: the repeats then open, and a place inside them."""
    repeats, place = frames[:-1], frames[-1].place + 1
    if place < len(children(profile, repeats)):
        return repeats, place
    if not repeats:
        return None
    repeat, lap = path(profile, repeats)[-1], repeats[-1].turn + 1
    if isinstance(repeat, Repeat) and (repeat.times is None or lap < repeat.times):
        return (*repeats[:-1], repeats[-1]._replace(turn=lap)), 0
    return successor(profile, repeats)
