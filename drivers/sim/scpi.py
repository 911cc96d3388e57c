"""A SCPI parser for emulators: long and short forms, `;` chains, settings and the error queue."""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any

from drivers.links.address import parse_address
from drivers.sim.text import TextEmulator

Handler = Callable[[str], str | None]
Limit = float | Callable[[], float]

OVERFLOW = 9.9e37
_QUEUE_LENGTH = 20
_MOST_POLLS = 200
_SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}


class ScpiError(Exception):
    """A command that the instrument refuses, with a code and a text for its error queue."""


OUT_OF_RANGE = (-222, "Data out of range")
ILLEGAL_VALUE = (-224, "Illegal parameter value")
CONFLICT = (-221, "Settings conflict")


class ScpiEmulator(TextEmulator):
    """Headers are written as in a manual: `SOURce:VOLTage[:LEVel]`."""

    undefined_header = (-113, "Undefined header")
    error_form = '{},"{}"'
    switch_words = ("0", "1")

    def __init__(self, address: str, baud: int = 9600) -> None:
        super().__init__(replace(parse_address(address), baud=baud))
        self.state: dict[str, Any] = {}
        self.errors: deque[tuple[int, str]] = deque(maxlen=_QUEUE_LENGTH)
        self.custom: dict[str, list[Callable[[], str]]] = {}
        """Messages that a bench file describes, and the fields of their replies."""
        self._defaults: dict[str, Any] = {}
        self._handlers: dict[str, Handler] = {}
        self._polls: dict[str, list[tuple[Handler, str]]] = {}
        """Parsed messages of queries alone, which come again on every tick."""

    def power_on(self) -> None:
        self.errors.clear()
        self.reset()

    def reset(self) -> None:
        self.state.update(self._defaults)
        self.refresh()

    def refresh(self) -> None:
        """Called after each change of `state`, to act on it."""

    def check_control(self) -> None:
        """Called before each setting; raises `ScpiError` while settings are locked out."""

    def respond(self, message: str) -> str | None:
        if self.custom and (fields := self.custom.get(message.strip())) is not None:
            return ",".join(field() for field in fields) or None
        replies = []
        for handler, argument in self._polls.get(message) or self._parse(message):
            try:
                reply = handler(argument)
            except ScpiError as error:
                self.errors.append((error.args[0], error.args[1]))
            else:
                if reply is not None:
                    replies.append(reply)
        return ";".join(replies) if replies else None

    def _parse(self, message: str) -> list[tuple[Handler, str]]:
        commands: list[tuple[Handler, str]] = []
        last = ""
        for unit in message.split(";"):
            written, _, argument = unit.strip().partition(" ")
            if not written:
                continue
            header = _whole_header(written, last)
            if header not in self._handlers:
                # The rest of the message is dropped.
                return [*commands, (lambda _: self.errors.append(self.undefined_header), "")]
            commands.append((self._handlers[header], argument))
            if written[0] != "*":
                last = header
        if message.count("?") == len(commands) and len(self._polls) < _MOST_POLLS:
            self._polls[message] = commands
        return commands

    def command(self, pattern: str, handler: Handler) -> None:
        self._handlers.update(dict.fromkeys(spellings(pattern), handler))

    def query(self, pattern: str, reply: Callable[[], str]) -> None:
        self.command(pattern, lambda _: reply())

    def action(self, pattern: str, act: Callable[[], None]) -> None:
        self.command(pattern, lambda _: act())

    def error_queue(self) -> None:
        self.query("SYSTem:ERRor[:NEXT]?", self.next_error)
        self.action("*CLS", self.errors.clear)

    def next_error(self) -> str:
        return self.error_form.format(*(self.errors.popleft() if self.errors else (0, "No error")))

    def setting(
        self,
        pattern: str,
        name: str,
        default: Any,
        parse: Callable[[str], Any],
        show: Callable[[Any], str],
    ) -> None:
        """A command that sets `state[name]`, and the query that goes with it."""
        state = self.state
        state[name] = self._defaults[name] = default

        def store(argument: str) -> None:
            self.check_control()
            state[name] = parse(argument)
            self.refresh()

        self.command(pattern, store)
        self.command(pattern + "?", lambda _: show(state[name]))

    def number(self, pattern: str, name: str, default: float, low: Limit, high: Limit) -> None:
        self.setting(pattern, name, default, lambda text: within(text, low, high), self.show)

    def switch(self, pattern: str, name: str, default: bool = False) -> None:
        self.setting(pattern, name, default, on_or_off, self.switch_words.__getitem__)

    def choice(self, pattern: str, name: str, *choices: str) -> None:
        """The first choice is the default. `state` holds the short form."""
        parse = one_of(*choices)
        self.setting(pattern, name, parse(choices[0]), parse, str)

    def show(self, value: float) -> str:
        return f"{value if value < OVERFLOW else OVERFLOW:.6E}"


def within(text: str, low: Limit, high: Limit) -> float:
    try:
        value = float(text)
    except ValueError:
        raise ScpiError(*ILLEGAL_VALUE) from None
    low, high = low() if callable(low) else low, high() if callable(high) else high
    if not (low <= value <= high or math.isclose(value, high)):
        raise ScpiError(*OUT_OF_RANGE)
    return value


def on_or_off(text: str) -> bool:
    if text.strip().upper() not in _SWITCH:
        raise ScpiError(*ILLEGAL_VALUE)
    return _SWITCH[text.strip().upper()]


def one_of(*choices: str) -> Callable[[str], str]:
    short = {form: min(spellings(word), key=len) for word in choices for form in spellings(word)}

    def parse(text: str) -> str:
        word = text.strip(" '\"").upper()
        if word not in short:
            raise ScpiError(*ILLEGAL_VALUE)
        return short[word]

    return parse


@lru_cache(maxsize=1024)
def spellings(pattern: str) -> frozenset[str]:
    """Every way to write a header. A node may be long or short; one in brackets, left out."""
    nodes = []
    for bracket, node, suffix in re.findall(r"(\[?):?([*\w]+)(\[1\])?", pattern):
        forms = {node.upper(), re.sub("[a-z]", "", node)}
        forms |= {form + "1" for form in forms if suffix}
        nodes.append(forms | {""} if bracket else forms)
    mark = "?" if pattern.endswith("?") else ""
    return frozenset(":".join(filter(None, forms)) + mark for forms in product(*nodes))


@lru_cache(maxsize=4096)
def _whole_header(written: str, last: str) -> str:
    """A header with no leading colon continues from the last one's node."""
    if written.startswith((":", "*")):
        return written.removeprefix(":").upper()
    return last[: last.rfind(":") + 1] + written.upper()
