"""A list of steps and repeats, as a campaign file gives it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from profiles.errors import ProfileError, quote, suggest, within
from profiles.grammar import parse_conditions, parse_step
from profiles.steps import Condition, Node, Repeat, Step

DEEPEST_NESTING = 5
MOST_WRITTEN = 10_000
MOST_RUN = 1_000_000
_KEYS = ("repeat", "steps", "until")


def parse_steps(items: Sequence[str | Mapping[str, Any]]) -> tuple[Node, ...]:
    """Read sentences and repeats: {"repeat": 3, "steps": [...]}, with an optional "until"."""
    nodes = _block(items, (), count(1))
    if (total := _steps_run(nodes)) > MOST_RUN:
        raise ProfileError(f"the repeats come to {total:,} steps; the limit is {MOST_RUN:,}")
    return nodes


def step_name(numbers: tuple[int, ...]) -> str:
    """The first step inside the repeat that stands third is "step 3.1"."""
    return f"step {'.'.join(map(str, numbers))}" if numbers else "steps"


def _block(items: object, numbers: tuple[int, ...], written: Iterator[int]) -> tuple[Node, ...]:
    if not isinstance(items, list | tuple) or not items:
        raise ProfileError(f"{step_name(numbers)}: needs a list of steps, not {quote(items)}")
    nodes = (_node(item, (*numbers, n), written) for n, item in enumerate(items, start=1))
    return tuple(_limiting_holds(nodes))


def _limiting_holds(nodes: Iterable[Node]) -> Iterator[Node]:
    """A hold with no limit of its own keeps the current of the charge or discharge before it."""
    before: Step | None = None
    for node in nodes:
        if not isinstance(node, Step):
            before = None
        elif node.mode not in ("voltage", "rest"):
            before = node
        elif node.mode == "voltage" and before and not (node.limit_a or node.limit_c):
            size = abs(before.value)
            amps = {"current": size, "power": size / node.value, "resistance": node.value / size}
            limit_a = amps.get(before.mode)
            node = replace(node, limit_a=limit_a, limit_c=None if limit_a else size)
        yield node


def _node(item: object, numbers: tuple[int, ...], written: Iterator[int]) -> Node:
    with within(step_name(numbers)):
        if next(written) > MOST_WRITTEN:
            raise ProfileError(f"the limit is {MOST_WRITTEN:,} steps; use a repeat or a load trace")
        if isinstance(item, str):
            return parse_step(item)
        if not isinstance(item, Mapping):
            raise ProfileError(f"{quote(item)} is neither a sentence nor a repeat")
        if len(numbers) > DEEPEST_NESTING:
            raise ProfileError(f"repeats can be nested {DEEPEST_NESTING} deep at most")
        times, until = _repeat_ending(item)
    return Repeat(_block(item.get("steps", []), numbers, written), times, until)


def _repeat_ending(item: Mapping[str, object]) -> tuple[int, tuple[Condition, ...]]:
    for key in item:
        if key not in _KEYS:
            raise ProfileError(f"unknown key {quote(key)}; {suggest(key, _KEYS)}")
    times, until = item.get("repeat"), item.get("until")
    if type(times) is not int or not 1 <= times <= MOST_RUN:
        found = "" if times is None else f", not {quote(times)}"
        raise ProfileError(f"'repeat' needs a whole number from 1 to {MOST_RUN:,}{found}")
    if until is None:
        return times, ()
    if not isinstance(until, str):
        raise ProfileError(f"'until' needs a text such as '3 V or SOC 20 %', not {quote(until)}")
    return times, parse_conditions(until)


def _steps_run(nodes: tuple[Node, ...]) -> int:
    return sum(
        (node.times or 1) * _steps_run(node.steps) if isinstance(node, Repeat) else 1
        for node in nodes
    )
