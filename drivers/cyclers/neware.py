"""A Neware channel, over the BTS 8 API. Second-hand: the vendor's document has not been seen."""

import math
from datetime import UTC, datetime
from functools import partial
from typing import Annotated
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

from pydantic import AfterValidator, Field

from drivers.cyclers.base import Cycler, Sample, State, Status
from drivers.cyclers.link import Budget, CyclerLink, CyclerOptions, Variable
from drivers.device import SIMULATED
from drivers.links.tcp import checked_tcp
from drivers.links.wire import Wire
from drivers.options import Seconds
from drivers.protocols import Identity

IF_PC_DIES = "The cycler goes on with its own schedule."
PORT = 502
HEAD, END = '<?xml version="1.0" encoding="UTF-8" ?><bts version="1.0">', "\n\n#\r\n"
MISSPELT = {"download": "donwload_resp"}
_RECORDS_AT_ONCE = 200
_STATES = {
    "working": State.RUNNING,
    "pause": State.PAUSED,
    "finish": State.FINISHED,
    "stop": State.STOPPED,
    "protect": State.FAULT,
}
_DIRECTIONS = {
    **dict.fromkeys(("cc", "cv", "cccv", "cp"), 1),
    **dict.fromkeys(("dc", "dv", "cccd", "dp"), -1),
    "rest": 0,
}


class Options(CyclerOptions):
    """A Neware channel's keys. BTS shows a channel as device-unit-channel."""

    address: Annotated[str, AfterValidator(partial(checked_tcp, PORT))]
    timeout_s: Seconds = 30.0
    requests_per_s: Budget = 20.0
    username_env: Variable = "NEWARE_USERNAME"
    password_env: Variable = "NEWARE_PASSWORD"
    device_number: int | None = Field(None, ge=0, le=1_000_000)
    unit_number: int | None = Field(None, ge=0, le=1000)

    @property
    def place(self) -> tuple[int | None, ...]:
        return self.device_number, self.unit_number, self.channel_number


def quoted(text: str) -> str:
    return escape(text, {'"': "&quot;"})


def encode(name: str, body: str = "") -> bytes:
    return f"{HEAD}<cmd>{name}</cmd>{body}</bts>{END}".encode("utf-8", "replace")


class Bts(CyclerLink):
    """XML, with no checksum. Replies are in the Windows code page, whatever they declare."""

    usual_port = PORT

    def call(self, name: str, body: str = "") -> Element:
        return self._parsed(name, self.ask(encode(name, body)))

    def _log_in(self) -> None:
        user, password = map(quoted, self._credentials())
        if user:
            body = f"<username>{user}</username><password>{password}</password><type>bfgs</type>"
            reply = self._parsed("connect", self._paced(encode("connect", body)))
            if reply.findtext("result") != "ok":
                raise self._login_refused()

    def _parsed(self, name: str, reply: bytes) -> Element:
        text = reply[:-3].decode("latin-1")
        try:  # from the root on, which leaves out any declaration of entities
            root = ElementTree.fromstring(text[text.index("<bts") :])
        except (ValueError, ElementTree.ParseError):
            raise self.garbled(reply) from None
        if root.findtext("cmd") not in (f"{name}_resp", MISSPELT.get(name, f"{name}_resp")):
            raise self.garbled(reply)
        return root

    def _is_whole(self, reply: bytes) -> bool:
        return reply.endswith(b"#\r\n")


class Neware(Cycler):
    """Its live readings have four decimals and may be seconds old, so its records are the data."""

    lag_s = 6.0
    keeps_records = True

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link, self._options = Bts(options, wire), options
        super().__init__(self._link, wire)
        self._place = self._dev = ""

    def test_name(self) -> str:
        return f"{self._number(self._latest_test(), 'testid'):.0f}"

    def record_count(self) -> int:
        return int(self._number(self._latest_test(), "count"))

    def records(self, test: str, after: int) -> tuple[list[Sample], bool]:
        which = f'testid="{test}" startpos="{after + 1}" count="{_RECORDS_AT_ONCE}"'
        reply = self._link.call("download", f'<download {self._place} auxid="0" {which}/>')
        rows = reply.findall("list/data")
        if any(self._number(row, "seqid") != seq for seq, row in enumerate(rows, after + 1)):
            raise self._link.garbled("with records out of order")
        return [self._record(row) for row in rows], len(rows) >= _RECORDS_AT_ONCE

    def check_schedule(self, schedule: str) -> None:
        """Any path on the BTS PC will do."""

    def start(self, schedule: str, serial: str) -> None:
        if not self._obeys("start", quoted(schedule), f' barcode="{quoted(serial)}"'):
            advice = "that path must be a step file on the PC that runs BTS"
            raise self._error(f"the cycler refused to start {schedule!r}; {advice}")

    def go_on(self) -> None:
        if not self._obeys("continue"):
            raise self._error("the cycler refused to continue")

    def _identify(self) -> Identity:
        reply = self._link.call("getdevinfo")
        options, names = self._options, ("devid", "subdevid", "Channelid")
        wanted = (options.device_number, options.unit_number, options.channel_number)
        places = {
            tuple(int(self._number(row, name)) for name in names): row
            for row in reply.findall("middle/channel")
        }
        found = [
            at for at in places if all(n in (None, its) for n, its in zip(wanted, at, strict=True))
        ]
        if len(found) != 1:
            listed = ", ".join("-".join(map(str, at)) for at in found or places)
            problem = "more than one such channel" if found else "no such channel"
            advice = "give device_number, unit_number and channel_number"
            raise self._error(f"BTS has {problem}; {advice} as one of: {listed:.300}")
        (device, unit, channel), row = found[0], places[found[0]]
        kind = int(self._number(row, "devtype"))
        self._dev = f"{kind}-{device}-{unit}-{channel}-"
        self._place = (
            f'ip="{quoted(row.get("ip", ""))}" devtype="{kind}" devid="{device}" '
            f'subdevid="{unit}" chlid="{channel}"'
        )
        # The protocol has no serial number, so an emulator's mark is an element of its own.
        simulated = reply.findtext("emulator") == SIMULATED
        return Identity("Neware", f"BTS type {kind}", f"{device}-{unit}-{channel}", "", simulated)

    def _status(self) -> Status:
        row = self._one("inquire", f'<inquire {self._place} aux="0" barcode="1">true</inquire>')
        if not row.get("dev", "").startswith(self._dev) or not (words := row.get("workstatus")):
            raise self._link.garbled(row.attrib)
        state = _STATES.get(words, State.RUNNING)
        names = ("voltage", "current", "relativetime", "totaltime")
        voltage_v, current_a, *times_s = (self._number(row, name) for name in names)
        direction = _DIRECTIONS.get(row.get("step_type", "")) if state == State.RUNNING else 0
        sample = Sample(voltage_v, current_a, direction, (0, 0), times_s[0], times_s[1])
        return Status(state, f"{words:.40}", sample)

    def _record(self, row: Element) -> Sample:
        names = ("volt", "curr", "cycleid", "stepid", "testtime", "cap")
        voltage_v, current_a, cycle, step, step_ms, step_ah = (self._number(row, n) for n in names)
        try:  # only differences are used, so the zone does not matter
            clock_s = datetime.fromisoformat(row.get("atime", "")).replace(tzinfo=UTC).timestamp()
        except ValueError:
            raise self._link.garbled(row.attrib) from None
        direction, place = _DIRECTIONS.get(row.get("steptype", "")), (int(cycle), int(step))
        return Sample(voltage_v, current_a, direction, place, step_ms / 1000, clock_s, abs(step_ah))

    def _stop(self) -> str | None:
        return None if self._obeys("stop") else "it answers false"

    def _latest_test(self) -> Element:
        return self._one("inquiredf", f'<chl {self._place} testid="0"/>')

    def _obeys(self, name: str, text: str = "true", more: str = "") -> bool:
        return self._one(name, f"<{name} {self._place}{more}>{text}</{name}>").text == "ok"

    def _one(self, name: str, element: str) -> Element:
        rows = self._link.call(name, f'<list count="1">{element}</list>').findall("list/*")
        if len(rows) != 1:
            raise self._link.garbled(f"with {len(rows)} channels")
        return rows[0]

    def _number(self, row: Element, name: str) -> float:
        try:
            if math.isfinite(value := float(row.attrib[name])):
                return value
        except (KeyError, ValueError):
            pass
        raise self._link.garbled(row.attrib)


build = Neware
