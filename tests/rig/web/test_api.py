from datetime import UTC, datetime, timedelta

import httpx
import pytest

from db.errors import UnavailableError
from db.queue import Queue
from db.records import Event
from rig.web.status import read_status
from tests.rig.report.lab import SPIKE_V
from tests.rig.web.serving import TOKEN, serving

BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture
def client(lab):
    lab.campaign()
    with serving(lab.database) as address, connect(address) as client:
        yield client


@pytest.fixture
def exposed(lab):
    lab.campaign()
    with serving(lab.database, exposed=True) as address, connect(address) as client:
        yield client


def connect(address):
    return httpx.Client(base_url=address, timeout=60, trust_env=False)


def requests(lab):
    return Queue(lab.database).take_requests([1])


def test_status_holds_the_channel_its_run_and_the_queue(lab, client):
    run = lab.run(samples=1, status="running")
    lab.put(lane={"live": {"run_number": 1, "voltage_v": 3.7, "soc": float("nan")}})
    lab.campaign("next", owner=None)
    status = client.get("/api/status").json()
    (channel,) = status["channels"]
    assert (channel["channel"], channel["run_id"], channel["simulated"]) == ("ch1", run, True)
    assert channel["live"] == {"run_number": 1, "voltage_v": 3.7, "soc": None}
    running, waiting = status["queue"]
    assert waiting["expected_start"] == running["expected_end"]
    start, end = (datetime.fromisoformat(waiting[f"expected_{at}"]) for at in ("start", "end"))
    assert end - start == timedelta(hours=1)


@pytest.mark.parametrize(
    ("status", "age_s", "stale"),
    [("running", 4, False), ("running", 6, True), ("paused", 6, True), ("running", -60, True),
     ("completed", 600, False)],
)  # fmt: skip
def test_a_channel_that_should_speak_is_stale_after_five_seconds(lab, status, age_s, stale):
    lab.campaign()
    lab.put(lane={"status": status})
    now = lab.database.lanes()[0]["updated_at"] + timedelta(seconds=age_s)
    assert read_status(lab.database, now)["channels"][0]["stale"] is stale


def test_a_trip_stays_with_its_channel_however_many_events_follow(lab):
    lab.campaign()
    later = [Event("info", "note", "later")] * 100
    lab.put(lane={"status": "tripped"}, events=[Event("trip", "overheat", "61 °C"), *later])
    assert read_status(lab.database, datetime.now(UTC))["channels"][0]["trip"]["kind"] == "overheat"


def test_traces_keep_peaks_and_a_narrow_window_gives_every_sample(lab, client):
    lab.run(samples=3000)
    whole = client.get("/api/runs/1/traces?points=50").json()
    assert not whole["raw"] and len(whole["samples"]["time_s"]) <= 50
    assert max(whole["samples"]["voltage_v"]) == pytest.approx(SPIKE_V)
    window = client.get("/api/runs/1/traces?start_s=99.95&end_s=100.05").json()
    assert window["raw"] and window["samples"]["time_s"] == [99.9, 100.0, 100.1]
    assert window["samples"]["late_ms"] == [None] * 3
    assert window["estimates"]["ah"]["soc_error"] == pytest.approx([-0.4] * 3)


def test_the_figure_shades_the_preparation_in_the_unit_of_its_axis(lab, client):
    lab.run(samples=100, gap=(50, 3600))
    steps = [{"number": 1, "phase": "prepare"}, {"number": 2, "phase": "profile", "start_s": 3600}]
    lab.put(steps=steps)
    figure = client.get("/api/runs/1/figure").json()
    assert (figure["x_label"], figure["unit_s"]) == ("Run time / min", 60)
    assert figure["marks"] == [{"start": 0, "end": 60, "label": "preparation", "level": "info"}]


def test_runs_and_events_come_newest_first_in_pages(lab, client):
    for level in ("trip", "info", "trip"):
        lab.run(samples=0)
        lab.put(events=[Event(level, "kind", "text")])
    assert [run["id"] for run in client.get("/api/runs?limit=2").json()] == [3, 2]
    assert [run["id"] for run in client.get("/api/runs?before_id=2").json()] == [1]
    assert [event["run_id"] for event in client.get("/api/events?level=trip").json()] == [3, 1]
    assert client.get("/api/runs/1/figure").json()["panels"] == []


def test_bad_requests_are_answered_with_their_reason(lab, client):
    lab.run(samples=10)
    for method, path, status, reason in [
        ("GET", "runs/9", 404, "there is no run 9"),
        ("GET", f"runs/{10**30}/traces", 404, "there is no run"),
        ("GET", "runs/1/traces?points=1000000", 422, "points"),
        ("GET", "runs/1/traces?start_s=nan", 422, "start_s"),
        ("GET", "runs/1/figure?start_s=5&end_s=1", 409, "not after its end"),
        ("POST", "campaigns/9/pause", 404, "there is no campaign 9"),
        ("POST", "campaigns/1/explode", 422, "'pause', 'resume' or 'stop'"),
        ("POST", "campaigns/1/stop?channel=ch9", 409, "no channel 'ch9'"),
    ]:
        answer = client.request(method, f"/api/{path}", headers=BEARER)
        assert answer.status_code == status and reason in answer.json()["detail"], path


def test_an_unreachable_database_is_a_503(lab, client, monkeypatch):
    def unreachable():
        raise UnavailableError("cannot reach the database")

    monkeypatch.setattr(lab.database, "current_lanes", unreachable)
    answer = client.get("/api/status")
    assert (answer.status_code, answer.json()) == (503, {"detail": "cannot reach the database"})


def test_commands_reach_the_controller(lab, client):
    for command, request in {"pause": "pause", "resume": "resume", "stop": "cancel"}.items():
        assert client.post(f"/api/campaigns/1/{command}", headers=BEARER).status_code == 200
        assert requests(lab) == [(1, "ch1", request)]


def test_a_trip_cannot_be_resumed_from_the_dashboard(lab, client):
    lab.put(lane={"status": "tripped"})
    answer = client.post("/api/campaigns/1/resume", headers=BEARER)
    assert answer.status_code == 409 and "rig resume 1" in answer.json()["detail"]
    assert requests(lab) == []


def test_a_command_needs_the_token_in_its_header(lab, client):
    for given in ("", "Bearer", "Bearer wrong", f"Bearer {TOKEN}x", "Bearer é".encode()):
        answer = client.post("/api/campaigns/1/stop", headers={"Authorization": given})
        assert answer.status_code == 401
    assert client.post(f"/api/campaigns/1/stop?token={TOKEN}").status_code == 401
    assert client.get("/api/campaigns/1/stop", headers=BEARER).status_code == 405
    assert requests(lab) == []


def test_other_sites_are_refused_even_with_the_token(lab, client):
    for headers in [
        {"Host": "other.test:8050"},
        {"Host": "localhost.other.test"},
        {"Origin": "http://other.test"},
        {"Origin": "http://localhost:9999"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
    ]:
        for method, path in [("GET", "status"), ("POST", "campaigns/1/stop"), ("OPTIONS", "runs")]:
            answer = client.request(method, f"/api/{path}", headers=BEARER | headers)
            assert answer.status_code == 403, headers
            assert "access-control-allow-origin" not in answer.headers
    assert requests(lab) == []


def test_the_page_opens_by_any_local_name_or_a_link_but_not_in_a_frame(client):
    for host in ("localhost", "127.0.0.1:9000", "[::1]:8050", "[::1]"):
        assert client.get("/", headers={"Host": host}).status_code == 200
    foreign = {"Sec-Fetch-Site": "cross-site"}
    assert client.get("/", headers=foreign | {"Sec-Fetch-Dest": "iframe"}).status_code == 403
    page = client.get("/", headers=foreign | {"Sec-Fetch-Dest": "document"})
    assert page.status_code == 200 and TOKEN not in page.text
    assert "frame-ancestors 'none'" in page.headers["content-security-policy"]


def test_bound_elsewhere_everything_needs_the_token(exposed):
    for path in ("/", "/?token=wrong", "/plotly.js", "/static/main.js", "/api/status", "/absent"):
        assert exposed.get(path).status_code == 401
    assert exposed.get("/api/status", headers=BEARER | {"Host": "bench.test"}).status_code == 200


def test_the_links_cookie_can_read_but_not_command(lab, exposed):
    cookie = exposed.get(f"/?token={TOKEN}").headers["set-cookie"]
    assert TOKEN not in cookie and "HttpOnly" in cookie
    assert exposed.get("/api/status").status_code == 200
    assert exposed.post("/api/campaigns/1/stop").status_code == 401
    assert requests(lab) == []


def test_the_operators_acts_need_the_token_and_say_why_they_are_refused(lab, client):
    def post(path, body=None, headers=BEARER):
        return client.post(f"/api/campaigns/1/{path}", json=body, headers=headers)

    for act in ("skip", "note", "steps", "confirm-off"):
        assert post(f"{act}?channel=ch1", {"text": "a", "steps": ["a"]}, {}).status_code == 401
    for path, body, status, reason in [
        ("note", {"text": "x" * 2001}, 409, "1 to 2,000"),
        ("note", {"text": 5}, 422, "text"),
        ("note?channel=ch9", {"text": "a"}, 409, "no channel 'ch9'"),
        ("steps", {"steps": ["Rest for 1 s"]}, 422, "channel"),
        ("steps?channel=ch9", {"steps": ["Rest for 1 s"]}, 409, "'ch9'"),
        ("confirm-off?channel=ch1", None, 409, "not in doubt"),
    ]:
        answer = post(path, body)
        assert answer.status_code == status and reason in answer.json()["detail"], path
    assert lab.database.events() == []
    assert post("note", {"text": "'; <b>25 °C\nnext"}).status_code == 200
    assert lab.database.events()[0]["message"] == "'; <b>25 °C\nnext"
    lab.put(lane={"status": "running"})
    assert post("skip").status_code == 200
    assert requests(lab) == [(1, "ch1", "skip")]
