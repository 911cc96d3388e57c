"""What the page is told of channels, cycles and controllers that are not there."""

import socket
from datetime import UTC, datetime, timedelta

import pytest

from db.queue import Queue
from db.records import Event
from rig.cycles.stored import run_cycling
from rig.web import cycle_count
from rig.web.cycle_count import CycleCounter
from rig.web.status import as_they_stand, read_status

DEAD = f"{socket.gethostname()}:1:gone"


def seen(lab, later_s=0):
    now = lab.database.lanes()[0]["updated_at"] + timedelta(seconds=later_s)
    return read_status(lab.database, now) | {
        "runs": as_they_stand(lab.database, lab.database.runs(), now)
    }


def test_channels_sort_as_people_count(lab):
    for name in ("ch10", "CH3", "ch2", "ch1"):
        lab.campaign(channel=name)
    lab.put(lane={"status": "completed"})
    assert [card["channel"] for card in seen(lab)["channels"]] == ["ch1", "ch2", "CH3", "ch10"]


@pytest.mark.parametrize(
    ("owner", "later_s", "status", "stale", "word"),
    [
        ("pc", 0, "running", False, "running"),
        ("pc", 60, "running", True, "silent"),
        (DEAD, 0, "interrupted", False, "interrupted"),
    ],
)
def test_an_absent_controller_shows_everywhere(lab, owner, later_s, status, stale, word):
    lab.campaign(owner=owner, virtual=False)
    lab.run(samples=1, status="running")
    lab.campaign("next", owner=None, virtual=False)
    shown = seen(lab, later_s)
    for part in ("channels", "queue", "runs"):
        assert (shown[part][0]["status"], shown[part][0]["stale"]) == (status, stale), part
    assert shown["queue"][1]["waiting"].endswith(f"which is {word}")
    assert (shown["queue"][0]["expected_end"] is None) == (word != "running")
    assert shown["channels"][0]["output_in_doubt"] == (owner == DEAD)


def test_a_run_whose_lane_has_ended_is_not_running(lab):
    lab.campaign()
    lab.run(samples=1, status="running")
    lab.put(lane={"status": "failed"})
    assert seen(lab)["runs"][0]["status"] == "interrupted"


def test_an_output_is_in_doubt_until_confirmed_off_and_again_after_new_trouble(lab):
    def in_doubt():
        return seen(lab)["channels"][0]["output_in_doubt"]

    lab.campaign(virtual=False)
    lab.put(lane={"live": {"output_on": True}})
    assert not in_doubt()
    lab.put(lane={"status": "interrupted"})
    Queue(lab.database).request(1, "cancel")
    assert in_doubt()
    lab.put(events=[Event("info", "output-off", "seen"), Event("info", "note", "later")])
    assert not in_doubt()
    lab.put(events=[Event("trip", "output-unverified", "no answer")])
    assert in_doubt()


def test_the_cycle_is_that_of_rig_cycles_and_each_step_is_read_once(lab, monkeypatch):
    read, steps_from = [], cycle_count.steps_from
    monkeypatch.setattr(
        cycle_count, "steps_from", lambda *key: read.append(steps_from(*key)) or read[-1]
    )
    lab.campaign()
    run = lab.database.run(lab.cycles(5))
    counter, steps = CycleCounter(lab.database), run_cycling(lab.database, run).steps
    for step in steps:
        live = {"step_number": step.row["number"], "step_ah": step.row["charge_ah"]}
        assert [counter.cycle(run, live) for _ in range(3)] == [step.cycle] * 3
    assert (steps[-1].cycle, len(read)) == (5, len(steps))
    assert len(read[-1]) == 2
    lab.put(lane={"live": live | {"run_number": 1}})
    assert read_status(lab.database, datetime.now(UTC))["channels"][0]["cycle"] == 5
