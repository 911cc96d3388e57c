"""The queue through the command line, on the virtual clock."""

import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from db import Database
from db.queue import Queue
from db.records import Event
from rig.bench.host import this_owner
from rig.config.bench import load_bench
from rig.scheduler.notifications import Notifier
from tests.rig.benches import steps, write_bench, write_campaign, write_toml

PULSE = steps("Discharge at 1C for 30 s")
SERVE = ("serve", "bench.toml", "--sim", "--until-idle")


def statuses(tmp_path):
    with Database(tmp_path / "rig.db") as database:
        return {job["id"]: job["status"] for job in database.campaigns()}


def faults(tmp_path, kind, **keys):
    fault = {"kind": kind, "target": "ch1", "at_s": 5} | keys
    return "--faults", write_toml(tmp_path / "faults.toml", {"fault": [fault]})


def test_jobs_run_by_priority_and_after_each_other_and_not_before_their_time(rig, tmp_path):
    submit = ("submit", write_campaign(tmp_path, PULSE), "--sim")
    rig(*submit)
    rig(*submit, "--after", 1, "--priority", 9)
    rig(*submit, "--priority", 5)
    rig(*submit, "--at", "2099-01-01T06:00", "--timezone", "Europe/Berlin")
    queue = json.loads(rig("queue", "--json").out)
    assert [job["id"] for job in queue] == [3, 1, 2, 4]
    assert queue[0]["expected_end"] == queue[1]["expected_start"]
    assert queue[3]["expected_start"].startswith("2099-01-01T05:00")
    assert rig(*SERVE).code == 0
    assert [run["campaign_id"] for run in json.loads(rig("runs", "--json").out)] == [3, 1, 2]
    assert "not due yet" in rig("queue").out


def test_unattended_work_needs_its_risks_acknowledged(rig, tmp_path):
    bench = write_bench(tmp_path, thermometer=None)
    accepted = bench.read_text(encoding="utf-8")
    bench.write_text(accepted.replace('"no-watchdog", ', ""), encoding="utf-8")
    path = write_campaign(tmp_path, PULSE)
    refused = rig("submit", path)
    assert refused.code == 2
    assert 'acknowledge = ["no-watchdog", "no-temperature-sensor"]' in refused.err
    assert "watchdog" in rig("check", path).err
    assert "no temperature sensor" in rig("check", path).err
    bench.write_text(accepted, encoding="utf-8")
    assert rig("submit", path).code == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--at", "tomorrow"), "not a time"),
        (("--at", "2099-01-01", "--timezone", "Mars/Olympus"), "no time zone"),
        (("--cron", "0 6 * * *"), "needs --timezone"),
        (("--cron", "every day", "--timezone", "UTC"), "every day"),
        (("--after", 7), "no campaign 7"),
    ],
)
def test_a_bad_schedule_is_refused(rig, tmp_path, words, message):
    refused = rig("submit", write_campaign(tmp_path, PULSE), *words)
    assert refused.code == 2
    assert message in refused.err


def test_a_trip_holds_its_channel_and_resumes_only_on_an_explicit_word(rig, tmp_path):
    path = write_campaign(tmp_path, PULSE, auto_resume=True)
    rig("submit", path, "--sim")
    rig("submit", path, "--sim")
    assert rig(*SERVE, *faults(tmp_path, "open-sense")).code == 1
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "tripped", 2: "queued"}
    refused = rig("resume", 1)
    assert (refused.code, "--after-trip" in refused.err) == (2, True)
    assert rig("resume", 1, "--after-trip").code == 0
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "completed", 2: "completed"}


def test_a_thermal_trip_holds_the_whole_chamber_until_it_is_cancelled(rig, tmp_path):
    write_bench(tmp_path, channels=2)
    rig("submit", write_campaign(tmp_path, steps("Rest for 1 h"), serials={"ch1": "A"}), "--sim")
    rig(*SERVE, *faults(tmp_path, "thermal-runaway"))
    rig("submit", write_campaign(tmp_path, PULSE, serials={"ch2": "B"}), "--sim")
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "tripped", 2: "queued"}
    rig("cancel", 1)
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "cancelled", 2: "completed"}


def test_a_trip_stays_latched_when_the_resumed_cell_fails_its_checks(rig, tmp_path):
    path = write_campaign(tmp_path, steps("Rest for 1 h"))
    assert rig("run", path, "--sim", *faults(tmp_path, "internal-short")).code == 1
    assert rig("resume", "--after-trip").code == 1
    assert statuses(tmp_path) == {1: "tripped"}


def test_a_cancel_made_while_the_host_was_down_is_obeyed(rig, tmp_path):
    rig("submit", write_campaign(tmp_path, PULSE, auto_resume=True), "--sim")
    with Database(tmp_path / "rig.db") as database:
        before_a_reboot = this_owner().rpartition(":")[0] + ":earlier"
        bench = database.campaign(1)["bench"]
        Queue(database).claim(bench, before_a_reboot, ["ch1"], datetime.now(UTC), virtual=True)
        Queue(database).request(1, "cancel")
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "cancelled"}
    assert rig("runs", "--json").out.strip() == "[]"


def test_a_held_job_is_passed_over_until_it_is_released(rig, tmp_path):
    rig("submit", write_campaign(tmp_path, PULSE), "--sim")
    rig("pause")
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "paused"}
    rig("resume")
    rig(*SERVE)
    assert statuses(tmp_path) == {1: "completed"}


def test_a_trip_is_notified_until_it_is_taken_and_the_url_is_never_stored(rig, tmp_path):
    received = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(503 if len(received) == 1 else 200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(
            target=lambda: [server.handle_request() for _ in range(2)], daemon=True
        ).start()
        url = f"json://lab:hush-hush@127.0.0.1:{server.server_port}"
        notifier = Notifier(load_bench(write_bench(tmp_path, name="b7", notify=[url])))
        notifier.tell("ch1", Event("info", "derated", "not worth a message"))
        notifier.tell("ch1", Event("trip", "over-voltage", "4.3 V is above 4.25 V"))
        notifier.close()
    assert [(m["title"], m["message"]) for m in received] == [
        ("cellrig b7 ch1: TRIP over-voltage", "4.3 V is above 4.25 V")
    ] * 2
    assert rig("run", write_campaign(tmp_path, PULSE), "--sim").code == 0
    assert not any(b"hush-hush" in path.read_bytes() for path in tmp_path.glob("rig.db*"))
