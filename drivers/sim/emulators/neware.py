"""A Neware channel on the BTS 8 API, with its file of records."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from drivers.cyclers import neware
from drivers.cyclers.base import State
from drivers.cyclers.neware import END, MISSPELT, Options
from drivers.device import SIMULATED
from drivers.links.tcp import tcp_address
from drivers.sim.cycler import CyclerChannel
from drivers.sim.emulator import Emulator
from drivers.sim.wiring import Terminals

_TYPE, _MOST_RECORDS = 27, 1000
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_WORDS = {
    State.RUNNING: "working",
    State.PAUSED: "pause",
    State.FINISHED: "finish",
    State.STOPPED: "stop",
    State.FAULT: "protect",
}
_Place = tuple[str | None, ...]


class Neware(CyclerChannel):
    """It records at `record_s`, and as each step begins and ends."""

    def __init__(self, options: Options, terminals: Terminals) -> None:
        address = tcp_address(options.address, neware.PORT)
        super().__init__(address, options.channel_number, terminals)
        given = (options.device_number, options.unit_number, self.number)
        device, unit, _ = numbers = [1 if each is None else each for each in given]
        self.unit = (device * 10_000 + unit) * 10_000 + self.number
        self.place: _Place = tuple(map(str, numbers))
        self._named = f'devtype="{_TYPE}" devid="{device}" subdevid="{unit}"'
        self._records: dict[int, str] = {}
        self._asked_from = 0
        self._recorded_s = 0.0
        self._calendar_s = 0.0

    def state(self) -> dict[str, Any]:
        """The latest records too, which a controller may not have fetched yet."""
        count = self.test.records
        latest = range(max(min(self._asked_from or count, count - 4), 1), count + 1)
        records = {str(seq): self._records[seq] for seq in latest if seq in self._records}
        return super().state() | {"records": records, "calendar_s": self._now_s}

    def restore(self, data: dict[str, Any]) -> None:
        self._records |= {int(seq): row for seq, row in data["records"].items()}
        self._asked_from = min(map(int, data["records"]), default=0)
        self._calendar_s = data["calendar_s"] - self._agenda.time_s
        super().restore(data)

    def request_length(self, received: bytes) -> int:
        return received.find(b"#\r\n") + 3 if b"#\r\n" in received else 0

    def answer(self, request: bytes) -> bytes:
        if (root := _parsed(request)) is None:
            return b""
        name, rows = root.findtext("cmd", ""), root.findall(".//*[@chlid]")
        places = [tuple(map(row.get, ("devid", "subdevid", "chlid"))) for row in rows]
        if places[:1] != [self.place] and self is not self._neighbours[0]:
            return b""
        known = {each.place: each for each in self.channels}
        if places and known.get(places[0], self) is not self:
            return b""
        asked = [(known[at], row) for at, row in zip(places, rows, strict=True) if at in known]
        try:
            body = self._body(name, root, asked)
        except (KeyError, ValueError):
            return b""
        head = '<?xml version="1.0" encoding="UTF-8"?>\r\n<bts version="1.0">\r\n'
        command = f"  <cmd>{MISSPELT.get(name, name + '_resp')}</cmd>\r\n"
        return f"{head}{command}{body}\r\n</bts>{END}".encode("cp1252", "replace")

    def garblings(self, reply: bytes) -> list[bytes]:
        middle = len(reply) // 2
        cut = reply[:middle] + END.encode()
        return [reply[middle:], cut, reply.replace(b"_resp", b"_"), reply + reply]

    @property
    def _now_s(self) -> float:
        return self._calendar_s + self._agenda.time_s

    def _body(self, name: str, root: Element, asked: "list[tuple[Neware, Element]]") -> str:
        if name == "connect":
            passed = self.password in (None, root.findtext("password"))
            return f"  <result>{'ok' if passed else 'false'}</result>"
        if name == "getdevinfo":
            rows = [
                f'<channel ip="127.0.0.1" {each._named} Channelid="{each.number}">true</channel>'
                for each in self.channels
            ]
            return f"{_listed(rows, 'middle')}<emulator>{SIMULATED}</emulator>"
        if name == "download":
            return "".join(channel._download(row) for channel, row in asked)
        return _listed([channel._row(name, row) for channel, row in asked])

    def _row(self, name: str, asked: Element) -> str:
        test, place = self.test, f'{self._named} chlid="{self.number}"'
        if name == "inquire":
            return self._inquiry()
        if name == "inquiredf":
            ended = str(not self.output_on).lower()
            return f'<chl {place} testid="{test.number}" count="{test.records}">{ended}</chl>'
        if name == "getchlstatus":
            return f'<status ip="127.0.0.1" {place}>{_WORDS[test.state]}</status>'
        if name == "start":
            free = test.state not in (State.RUNNING, State.PAUSED)
            done = free and self.begin(asked.text or "", asked.get("barcode", ""))
        elif name == "continue":
            done = self.go_on()
        elif name != "stop":
            raise KeyError(name)
        elif done := test.state in (State.RUNNING, State.PAUSED) and not self.refuses_stop:
            self.halt()
        return f'<{name} ip="127.0.0.1" {place}>{"ok" if done else "false"}</{name}>'

    def _inquiry(self) -> str:
        test, (voltage_v, current_a, direction), on = self.test, self.reading(), self.output_on
        step = (
            f'step_id="{test.step}" ' * on + f'step_type="{self._type(direction) if on else "--"}"'
        )
        return (
            f'<inquire dev="{_TYPE}-{"-".join(map(str, self.place))}-0" cycle_id="1" {step} '
            f'workstatus="{_WORDS[test.state]}" barcode="{neware.quoted(test.name)}" '
            f'current="{current_a * on:.4f}" voltage="{voltage_v:.4f}" '
            f'capacity="{abs(test.step_ah) * on:.4f}" totaltime="{test.time_s * on:.1f}" '
            f'relativetime="{test.step_s * on:.1f}" />'
        )

    def _download(self, asked: Element) -> str:
        first, count = (int(asked.attrib[name]) for name in ("startpos", "count"))
        self._asked_from = first
        last = min(first + min(count, _MOST_RECORDS) - 1, self.test.records)
        if int(asked.attrib["testid"]) not in (0, self.test.number):
            last = 0
        rows = [
            self._records[seq] for seq in range(max(first, 1), last + 1) if seq in self._records
        ]
        which = f'testid="{self.test.number}" startpos="{first}" count="{count}"'
        return f'  <download {self._named} chlid="{self.number}" {which} />\r\n{_listed(rows)}'

    def _type(self, direction: int) -> str:
        return (("rest", "cc", "dc"), ("rest", "cv", "dv"))[self.test.holding][direction]

    def _in_step(self) -> None:
        if self.test.time_s - self._recorded_s >= self.terminals.flaws.record_s - 1e-6:
            self._at_edge()

    def _at_edge(self) -> None:
        test, (voltage_v, current_a, direction) = self.test, self.reading(live=True)
        test.records, self._recorded_s = test.records + 1, test.time_s
        moment = _EPOCH + timedelta(seconds=self._now_s)
        self._records[test.records] = (
            f'<data seqid="{test.records}" stepid="{test.step}" cycleid="1" '
            f'steptype="{self._type(direction)}" testtime="{1000 * test.step_s:.0f}" '
            f'atime="{moment:%Y-%m-%d %H:%M:%S}" volt="{voltage_v:.9g}" curr="{current_a:.9g}" '
            f'cap="{abs(test.step_ah):.12g}" eng="{abs(test.step_ah) * voltage_v:.9g}" />'
        )


def _listed(rows: list[str], tag: str = "list") -> str:
    return "\r\n".join([f'  <{tag} count="{len(rows)}">', *rows, f"  </{tag}>"])


@lru_cache(maxsize=256)
def _parsed(request: bytes) -> Element | None:
    text = request[:-3].decode("utf-8", "replace")
    try:
        return ElementTree.fromstring(text[text.index("<bts") :])
    except (ValueError, ElementTree.ParseError):
        return None


def emulate(options: Options, terminals: Terminals) -> list[Emulator]:
    return [Neware(options, terminals)]
