"""The dashboard and a report in real Chromium."""

import pytest
from playwright.sync_api import expect

from db.records import Event
from rig.report import write_report
from rig.scheduler import operator
from rig.web import status
from tests.rig.web.serving import CHROMIUM, TOKEN, chromium, serving
from tests.support import require

MARKUP = '</script><a href="x"><b>&amp;</b></a><img src=x>'
LIVE = {"state": "profile", "run_number": 1, "name": "dst", "step": "Discharge at 1C"}
LIVE |= {"progress": 0.25, "voltage_v": 3.7123, "current_a": -2.0, "cell_temperature_c": 26.5}
LIVE |= {"soc": 0.5, "estimates": {"default": {"soc": 0.512, "soc_std": 0.003}}}


@pytest.fixture(scope="module")
def browser():
    require(CHROMIUM, "needs chromium on the PATH")
    expect.set_options(timeout=30_000)
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser, monkeypatch):
    """A page that must raise no error, break no policy and ask nothing of another host."""
    monkeypatch.setattr(status, "STALE_AFTER_S", 1e6)
    faults, own = [], ("http://127.0.0.1:", "file:", "blob:")
    with browser.new_context(viewport={"width": 1200, "height": 1600}) as context:
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        yield page
    assert faults == []


def test_a_channel_is_watched_zoomed_and_commanded(lab, page):
    lab.campaign()
    lab.run(samples=7000, status="running")
    lab.put(lane={"live": LIVE})
    with serving(lab.database) as address:
        page.goto(f"{address}?token={TOKEN}")
        card = page.locator(".card")
        for shown in ("Discharge at 1C", "3.7123", "−2.000", "26.5", "25 %", "simulated"):
            expect(card).to_contain_text(shown)
        expect(card.locator("tbody tr").last.locator("td")).to_have_text(
            ["default", "51.2", "0.9", "1.2"]
        )
        assert page.url == address

        expect(page.locator("#run-note")).to_contain_text("Thinned")
        expect(page.locator("#plot")).to_have_attribute("data-run", "1")
        area = page.locator("#plot .nsewdrag").first.bounding_box()
        page.mouse.move(area["x"] + 300, area["y"] + 50)
        page.mouse.down()
        page.mouse.move(area["x"] + 400, area["y"] + 50, steps=2)
        page.mouse.up()
        expect(page.locator("#run-note")).to_have_text("Every sample.")
        assert page.evaluate("plot.data[0].x[1] - plot.data[0].x[0]") == pytest.approx(0.1)
        page.get_by_role("button", name="Last 10 min").click()
        expect(page.locator("#run-note")).to_contain_text("Thinned")
        page.wait_for_function("() => plot.data[0].x.at(-1) > 699")
        assert page.evaluate("plot.data[0].x[0]") == pytest.approx(99.9, abs=0.2)

        card.get_by_role("button", name="Pause").click()
        expect(page.locator("#outcome")).to_contain_text("to pause on ch1")
        lab.put(lane={"status": "paused"})
        card.get_by_role("button", name="Resume").click()
        expect(page.locator("#outcome")).to_contain_text("to resume on ch1")
        page.once("dialog", lambda dialog: dialog.dismiss())
        card.get_by_role("button", name="Stop").click()
        assert lab.database.lanes()[0]["request"] == "resume"
        page.once("dialog", lambda dialog: dialog.accept())
        card.get_by_role("button", name="Stop").click()
        expect(page.locator("#outcome")).to_contain_text("to cancel on ch1")
        assert lab.database.lanes()[0]["request"] == "cancel"


def test_a_small_cell_is_shown_whole_and_the_operator_has_a_hand_on_it(lab, page, monkeypatch):
    lab.campaign(virtual=False)
    lab.run(samples=10, status="running")
    small = {"rated_capacity_ah": 0.005, "current_a": -0.00025, "step_ah": -0.0012345}
    live = LIVE | small | {"step_s": 3725.4, "step_number": 1, "estimates": {}, "output_on": True}
    lab.put(lane={"live": live})
    monkeypatch.setattr(operator, "is_silent", lambda *_: False)
    with serving(lab.database) as address:
        page.goto(f"{address}?token={TOKEN}")
        card, running = page.locator(".card"), page.locator(".badge.running")
        for shown in ("/ mA−0.250", "/ mAh−1.2345", "time1:02:05", "Cycle1", "SOC / %50.0"):
            expect(card).to_contain_text(shown)
        expect(card.locator("table")).to_have_count(0)

        page.once("dialog", lambda dialog: dialog.accept())
        card.get_by_role("button", name="Skip step").click()
        expect(page.locator("#outcome")).to_contain_text("to skip a step on ch1")
        expect(card).to_contain_text("asked to skip")
        note = card.get_by_role("button", name="Add note")
        note.focus()
        lab.put(lane={"live": live | {"message": "a line that comes in above the buttons"}})
        expect(card).to_contain_text("above the buttons")
        expect(note).to_be_focused()
        note.click()
        page.locator("textarea").fill(" ")
        page.get_by_role("button", name="Store").click()
        expect(page.locator("#ask-answer")).to_contain_text("a note has 1 to")
        page.locator("textarea").fill(MARKUP)
        page.get_by_role("button", name="Store").click()
        expect(page.locator("#events")).to_contain_text(MARKUP)
        expect(page.locator("img")).to_have_count(0)

        expect(running).to_have_count(4)  # the card, the plot, the queue and the runs
        monkeypatch.setattr(status, "STALE_AFTER_S", 0)
        expect(running).to_have_count(0)

        lab.put(lane={"status": "interrupted"})
        expect(page).to_have_title("⚠ THE OUTPUT OF ch1 (bench) MAY STILL BE ON")
        page.once("dialog", lambda dialog: dialog.accept())
        card.get_by_role("button", name="It is off").click()
        expect(page).to_have_title("⚠ ch1 (bench) was interrupted")


def test_a_joined_schedule_offers_only_what_the_rig_can_do_to_it(lab, page):
    lab.campaign()
    run_id = lab.run(samples=10, status="running", setup={"test": {"follow": True}})
    lab.put(lane={"live": LIVE})
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.message), dialog.dismiss()))
    with serving(lab.database) as address:
        page.goto(f"{address}?token={TOKEN}")
        card = page.locator(".card")
        expect(card.locator(".step")).to_have_text("following: Discharge at 1C")
        expect(card.locator("button")).to_have_text(["Pause", "Stop", "Add note"])
        expect(card.locator("progress")).to_have_count(0)
        for stop in page.get_by_role("button", name="Stop").all():
            stop.click()
        assert ["SCHEDULE GOES ON" in question for question in asked] == [True, True]

        lab.put(lane={"status": "paused", "live": LIVE | {"voltage_v": None}})
        last_v = lab.database.samples(run_id)["voltage_v"][-1]
        expect(card).to_contain_text(f"Voltage / V{last_v:.4f}last read")
        expect(card.locator("button")).to_have_text(["Resume", "Stop", "Add note"])


def test_silence_a_trip_and_a_dead_server_each_raise_an_alarm(lab, page, monkeypatch):
    lab.campaign()
    lab.put(lane={"live": LIVE})
    alarms, values = page.locator("#alarms"), page.locator(".values")
    with serving(lab.database, exposed=True) as address:
        page.goto(address)
        page.get_by_label("token").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(values).to_have_css("opacity", "1")
        expect(alarms).to_be_empty()

        monkeypatch.setattr(status, "STALE_AFTER_S", 0)
        expect(alarms).to_contain_text("ch1 (bench) is silent")
        expect(values).not_to_have_css("opacity", "1")

        lab.put(lane={"status": "tripped"}, events=[Event("trip", "overheat", "the cell is hot")])
        expect(alarms).to_contain_text("tripped: the cell is hot")
        expect(page).to_have_title("⚠ ch1 (bench) tripped")
    expect(alarms).to_contain_text("server does not answer")
    expect(page.locator(".badge.running")).to_have_count(0)
    expect(page.locator("main")).not_to_have_css("opacity", "1")


def test_past_runs_are_paged_and_users_text_stays_text(lab, page):
    lab.campaign(MARKUP, channel=MARKUP, serial=MARKUP)
    lab.run(MARKUP, errors={MARKUP: 0.01})
    for _ in range(20):
        lab.run(samples=0)
    live = LIVE | {"step": MARKUP, "estimates": {MARKUP: {"soc": 0.5}}}
    lab.put(lane={"live": live}, events=[Event("warning", MARKUP, MARKUP)])
    with serving(lab.database) as address:
        page.goto(f"{address}#run=21")
        expect(page.locator("#runs tbody tr")).to_have_count(20)
        page.get_by_role("button", name="Older").click()
        page.locator("#runs").get_by_role("link", name=MARKUP).click()
        expect(page.locator("#plot .legendtext", has_text=MARKUP)).to_have_count(1)
        for part in (".step", "#queue", "#events", "#run-title"):
            expect(page.locator(part)).to_contain_text(MARKUP)
        expect(page.locator("img, #plot a")).to_have_count(0)

        page.locator(".card").get_by_role("button", name="Pause").click()
        expect(page.locator("#outcome")).to_contain_text("Commands need the token")


def test_a_report_works_offline_draws_a_run_only_when_opened_and_keeps_text(lab, page, tmp_path):
    lab.campaign(MARKUP, channel=MARKUP, serial=MARKUP)
    for _ in range(2):
        lab.run(MARKUP, errors={MARKUP: 0.01, "ah": 0.1}, message=MARKUP)
    lab.put(events=[Event("trip", MARKUP, MARKUP, None, 30.0)])
    page.context.set_offline(True)
    page.goto(write_report(lab.database, tmp_path / "report.html").as_uri())
    expect(page.locator("h1")).to_contain_text(MARKUP)
    expect(page.locator("#scores .xtitle")).to_contain_text(MARKUP)
    expect(page.locator("#runs .main-svg")).to_have_count(0)

    page.locator(".matrix a").first.click()
    expect(page.locator("#run-2 .legendtext", has_text=MARKUP)).to_have_count(1)
    expect(page.locator("#run-2 .shape-label-text")).to_have_text(MARKUP)
    expect(page.locator("img, .plot a, #run-1 .main-svg")).to_have_count(0)
    buttons = page.locator("#run-2 .modebar-btn").evaluate_all(
        "all => all.map(b => b.dataset.title)"
    )
    assert buttons[:3] == ["Zoom", "Pan", "Autoscale"] and len(buttons) == 4  # None uploads.

    page.locator("#run-2 > summary").click()
    expect(page.locator("#runs .main-svg")).to_have_count(0)
