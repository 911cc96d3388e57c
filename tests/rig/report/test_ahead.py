import re

from db import Database
from rig import run_campaign
from rig.report import write_report
from rig.report.ahead import read_next, write_campaigns
from tests.rig.benches import steps, write_campaign


def test_runs_that_were_read_ahead_give_the_same_report_unless_they_changed(tmp_path):
    tests = steps("Discharge at 1C for 5 s"), steps("Rest for 2 s", name="rest")
    url = str(tmp_path / "rig.db")
    run_campaign(write_campaign(tmp_path, *tests, estimators=["ah"]), sim=True, db=url)
    (first, kept), (second, stale) = read_next(url, 0, 2), read_next(url, 1, 2)
    assert read_next(url, 2, 2) is None
    read = {1: (first, kept), 2: (second | {"samples": 1}, stale)}
    with Database(url) as database:
        summaries = write_campaigns(database, tmp_path / "ahead.html", [1], read)
        write_report(database, tmp_path / "plain.html", campaign=1)
    assert summaries[0] is kept and summaries[1] is not stale
    ahead, plain = (
        re.sub(r"\d\d:\d\d(:\d\d)?", "", (tmp_path / name).read_text(encoding="utf-8"))
        for name in ("ahead.html", "plain.html")
    )
    assert hash(ahead) == hash(plain)  # a diff of megabytes would take minutes
