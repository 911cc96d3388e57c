"""`rig skip`, `rig note` and `rig steps`, on the virtual clock."""

from datetime import UTC, datetime, timedelta

import pytest

from db import Database
from db.queue import Queue
from db.schema import lanes
from rig.bench import host
from rig.config.bench import load_bench
from rig.config.cell import load_cell
from rig.errors import InputError
from rig.plan.by_hand import plan_by_hand
from rig.plan.loading import load_plan
from rig.scheduler import operator
from rig.scheduler.controller import Controller
from tests.rig.benches import steps, write_bench, write_campaign

PULSE = "Discharge at 1C for 3 s"
FREE = ("--bench", "bench.toml", "--cell", "panasonic-18650pf", "--sim")
SERVE = ("serve", "bench.toml", "--sim", "--until-idle")


@pytest.fixture
def database(tmp_path):
    write_bench(tmp_path, channels=2)
    with Database(tmp_path / "rig.db") as opened:
        yield opened


def hold(database, channel, status, age_s=-4):
    """A campaign in this process's hands. Its stamp is set ahead, for a slow test's sake."""
    path = write_campaign(database.path.parent, steps("Rest for 1 h"), serials={channel: "A1"})
    campaign = load_plan(path).campaign
    parts = ("held", campaign.bench.name, campaign.serials, campaign.stored(), 3600)
    key = Queue(database).submit(*parts, virtual=True, owner=host.this_owner())
    stamp = datetime.now(UTC) - timedelta(seconds=age_s)
    with database.engine.writing() as connection:
        change = lanes.update().where(lanes.c.campaign_id == key)
        connection.execute(change, {"status": status, "updated_at": stamp})
    return key


def asked(database):
    return [lane["request"] for lane in database.lanes()]


def test_steps_on_a_free_channel_run_here_and_are_an_event(rig, database):
    assert "say which channel" in rig("steps", PULSE, *FREE).err
    assert "no channel 'ch3'" in rig("steps", PULSE, *FREE, "--channel", "ch3").err
    assert "give --bench FILE and --cell TYPE" in rig("steps", PULSE, "--channel", "ch2").err
    assert (
        rig("steps", PULSE, " Rest  for 1 s", *FREE, "--channel", "ch2", "--serial", "X").code == 0
    )
    (run,) = database.runs()
    assert (run["channel"], run["serial"], run["status"]) == ("ch2", "X", "completed")
    assert database.steps(run["id"])[0]["charge_ah"] == pytest.approx(-2.9 * 3 / 3600, rel=0.03)
    first = database.events()[0]
    assert (first["kind"], first["message"]) == ("by-hand", f"{PULSE}; Rest for 1 s")


@pytest.mark.parametrize("status", ["running", "interrupted", "tripped"])
def test_steps_never_disturb_a_held_channel(rig, database, status):
    hold(database, "ch1", status)
    for words in (FREE, ("--sim",)):
        refused = rig("steps", PULSE, "--channel", "ch1", *words)
        assert refused.code == 2 and f"held by campaign 1, which is {status}" in refused.err
    with pytest.raises(InputError, match="held by campaign 1"):
        operator.steps_on_lane(database, 1, "ch1", [PULSE])
    assert (asked(database), database.events()) == ([None], [])


def test_steps_reach_a_paused_lane_only_if_it_is_the_one_meant(rig, database):
    hold(database, "ch1", "running")
    hold(database, "ch2", "paused")
    assert "add --sim" in rig("steps", PULSE).err
    assert "paused with cell A1" in rig("steps", PULSE, "--sim", "--serial", "B2").err
    assert "paused with cell A1" in rig("steps", PULSE, "--sim", "--cell", "lfp-26650").err
    assert asked(database) == [None, None]
    assert rig("steps", PULSE, "--sim").code == 0
    assert asked(database) == [None, "by-hand"]


def test_skip_and_note_find_their_campaign_by_its_channel(rig, database):
    assert "no campaign is under way" in rig("skip").err
    hold(database, "ch1", "running")
    hold(database, "ch2", "running")
    assert "say which campaign" in rig("skip").err
    assert rig("skip", "--channel", "ch2").code == rig("note", "=1+1", 1).code == 0
    assert asked(database) == [None, "skip"]
    assert [(e["channel"], e["message"]) for e in database.events()] == [("ch1", "=1+1")]
    assert Queue(database).adopt(2, host.this_owner(), "its successor")
    assert asked(database) == [None, None]


def test_nothing_is_asked_of_a_silent_controller(rig, database):
    hold(database, "ch1", "running", age_s=60)
    hold(database, "ch2", "paused", age_s=60)
    assert "is silent" in rig("skip", 1).err
    assert "is silent" in rig("steps", PULSE, "--sim").err
    assert asked(database) == [None, None]


def test_steps_that_no_service_takes_never_run(rig, database, monkeypatch):
    monkeypatch.setattr(operator, "CLAIM_WITHIN_S", 0.0)
    hold(database, "ch1", "completed")
    with pytest.raises(InputError, match="no `rig serve --sim` is working"):
        operator.steps_on_lane(database, 1, "ch1", [PULSE])
    assert database.campaign(2)["status"] == "cancelled"

    bench = load_bench(database.path.with_name("bench.toml"))
    left = plan_by_hand(bench, "", load_cell("panasonic-18650pf"), "ch2", None, [PULSE]).campaign
    parts = ("by hand", bench.name, left.serials, left.stored(), 3, operator._BY_HAND_PRIORITY)
    Queue(database).submit(*parts, virtual=True, now=datetime.now(UTC) - timedelta(minutes=1))
    assert "too long ago" in rig(*SERVE).err
    assert database.runs() == []


def test_steps_go_to_the_head_of_the_queue_of_a_served_bench(rig, database, monkeypatch):
    monkeypatch.setattr(operator, "CLAIM_WITHIN_S", 60.0)
    path = write_campaign(database.path.parent, steps(PULSE), serials={"ch1": "A1"})
    rig("submit", path, "--sim", "--priority", 9)
    name, claimed = load_bench(path.with_name("bench.toml")).name, []

    def claim(_):
        claimed.append(Queue(database).claim(name, "service", ["ch1"], datetime.now(UTC), True))

    monkeypatch.setattr(operator.time, "sleep", claim)
    with host.service_lock(name, True):
        assert "as campaign 2" in rig("steps", PULSE, *FREE, "--channel", "ch1").out
    assert [job["id"] for job in claimed] == [2]


def test_an_idle_service_looks_for_trips_only_when_a_job_is_due(rig, database, monkeypatch):
    looks = []
    monkeypatch.setattr(Controller, "latched", lambda _: looks.append(1) or {"ch1"})
    path = write_campaign(database.path.parent, steps(PULSE), serials={"ch1": "A1"})
    rig("submit", path, "--sim", "--at", "2099-01-01T06:00")
    assert (rig(*SERVE).code, looks) == (0, [])
    rig("submit", path, "--sim")
    rig(*SERVE)
    assert looks and database.campaign(2)["status"] == "queued"
