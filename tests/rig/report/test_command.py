import pytest

from tests.rig.report.reading import Report


@pytest.fixture(autouse=True)
def two_campaigns_and_one_waiting(lab):
    for name in ("first", "second"):
        lab.campaign(name, serial="../A 1")
        lab.run(samples=10)
    lab.campaign("waiting", owner=None)


@pytest.mark.parametrize(
    ("words", "name", "title"),
    [
        ([], "campaign-2.html", "Campaign 2: second"),
        ([1, "-o", "x.html"], "x.html", "Run 1: dst"),
        (["--campaign", 1, "--campaign", 2], "campaign-1-2.html", "Campaigns 1, 2: first, second"),
        (["--cell", "../A 1"], "cell--A-1.html", "Cell ../A 1"),
    ],
)
def test_writes_one_file_named_after_its_subject(rig, tmp_path, words, name, title):
    done = rig("report", *words)
    assert done.code == 0 and name in done.out
    assert Report((tmp_path / name).read_text(encoding="utf-8")).text.startswith(title)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ([99], "there is no run 99"),
        ([10**30], "there is no run 1000"),
        (["--campaign", 9], "there is no campaign 9"),
        (["--campaign", 3], "campaign 3 has no run yet"),
        (["--cell", "B"], "the cells are: ../A 1"),
        ([1, "--cell", "B"], "name only one kind"),
        (["-o", "absent/x.html"], "there is no folder absent"),
        (["-o", "rig.db"], "it is also an input"),
        (["-o", "x.pdf"], "end the name in .html"),
        (["--db", "absent.db"], "there is no database"),
    ],
)
def test_bad_input_is_refused_with_its_reason_and_writes_nothing(rig, tmp_path, words, reason):
    done = rig("report", *words)
    assert done.code == 2 and reason in done.err
    assert not list(tmp_path.glob("*.html"))
