"""A program written against a release keeps working."""

import pytest

from tests.promises.surface import broken, listing


def released(release):
    return (release / "surface.txt").read_text(encoding="utf-8")


def test_all_that_a_release_offered_is_still_there(release):
    assert broken(released(release), listing()) == []


def test_a_name_taken_out_of_a_package_is_noticed(release, monkeypatch):
    monkeypatch.setattr("rig.__all__", ["InputError", "RigError", "compare", "run_campaign"])
    assert "python rig.load_run: gone" in broken(released(release), listing())


def test_a_changed_function_is_noticed(release, monkeypatch):
    monkeypatch.setattr("db.Database.events", lambda self, campaign_id, run_id=None: [])
    assert {
        "python db.Database.events: limit is gone",
        "python db.Database.events: run_id has moved",
        "python db.Database.events: campaign_id is newly required",
    } <= set(broken(released(release), listing()))


@pytest.mark.parametrize(
    ("before", "after", "problem"),
    [
        ("route GET /", "", "route GET /: gone"),
        ("rig run(*, --sim=)", "rig run", "rig run: --sim is gone"),
        ("f(a, b=)", "f(a, c=, b=)", "f: b has moved"),
        ("f(a, b=)", "f(a, *, b=)", "f: b has moved"),
        ("f(a)", "f(/a=)", "f: a is gone"),
        ("cell(*, a=)", "cell(*, a)", "cell: a is newly required"),
        ("cell(*, a=)", "cell(*, a=, b)", "cell: b is newly required"),
    ],
)
def test_a_removal_a_reorder_or_a_new_requirement_breaks_the_promise(before, after, problem):
    assert broken(before, after) == [problem]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("f", "f(a=)\ng(a)"),
        ("f(a, *, c=)", "f(a=, b=, *, d=, c=)"),
        ("f(a, *, b)", "f(a, b)"),
        ("f(/a)", "f(b)"),
    ],
)
def test_an_addition_keeps_the_promise(before, after):
    assert broken(before, after) == []
