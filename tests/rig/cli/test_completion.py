import pytest

from rig.cli import completion
from rig.estimation.cases import CASES, EVERY, OWN


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("rig com", ["commission", "compare"]),
        ("rig compare --fa", ["--fail-above"]),
        ("rig compare -e fbc", ["fbc-daekf", "fbc-dekf"]),
        ("rig compare -e ekf,ah,def", ["ekf,ah,default"]),
        ("rig estimate log.csv -e def", ["default"]),
        ("rig estimate log.csv -e ekf,def", []),
        ("rig compare -s aged,no", ["aged,noise"]),
        ("rig compare -s off", ["offset+", "offset-"]),
        ("rig compare --identifier ff", ["ffrls"]),
        ("rig compare --paper dac", ["dacdhf"]),
        ("rig sim bench.toml --cell pan", ["panasonic-18650pf"]),
        ("rig run camp", []),  # which leaves it to the shell's own completion of files
    ],
)
def test_bash_is_offered_commands_options_and_names(rig, monkeypatch, typed, offered):
    monkeypatch.setenv("_RIG_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert rig().out.split() == offered


def test_the_scenarios_on_offer_are_those_that_exist():
    assert set(completion.SCENARIOS) == {*CASES, OWN.name, EVERY}
