from types import SimpleNamespace

from rich.cells import cell_len

from rig.cli import progress
from rig.cli.terminal import Terminal

LIVE = {"state": "profile", "step": "Rest", "estimates": {}, "soc": None, "voltage_v": 3.7}
LIVE |= {"cell_temperature_c": 25.0}


def test_channels_come_in_order_each_in_units_that_suit_its_cell(capsys):
    def lane(name, rated_ah, current_a):
        live = LIVE | {"rated_capacity_ah": rated_ah, "current_a": current_a}
        return SimpleNamespace(name=name, live=live, ended=False, virtual=True)

    Terminal(0).lanes([lane("ch10", 2.9, -1.45), lane("ch2", 0.005, 0.00025)])
    small, large = capsys.readouterr().out.splitlines()
    assert small.startswith("ch2:") and small.endswith("3.700 V, 0.250 mA")
    assert large.endswith("3.700 V, -1.450 A")


def test_a_table_that_is_longer_than_the_terminal_says_how_many_it_leaves_out(capsys, monkeypatch):
    for name, value in {
        "FORCE_COLOR": "1",
        "TERM": "xterm",
        "LINES": "13",
        "COLUMNS": "120",
    }.items():
        monkeypatch.setenv(name, value)
    live = LIVE | {"rated_capacity_ah": 2.9, "current_a": 0.0}
    with Terminal() as terminal:
        terminal.lanes(
            [
                SimpleNamespace(name=f"ch{n}", live=live, ended=False, virtual=True)
                for n in range(96)
            ]
        )
    shown = capsys.readouterr().out
    assert "ch9 " in shown and "ch10" not in shown and "and 86 more" in shown


def test_no_thread_is_looked_into_while_an_output_is_on(monkeypatch):
    monkeypatch.setattr(progress, "current", progress.Progress())
    monkeypatch.setattr(progress, "_frames", lambda: 1 / 0)
    live = LIVE | {"current_a": 1.0, "output_on": True}
    with Terminal() as terminal:
        terminal.lanes([SimpleNamespace(name="ch1", live=live, ended=False, virtual=True)])
        assert progress.current.line().startswith("Running")


def test_a_user_s_text_stays_text_in_the_table_and_is_cut_to_fit(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    live = LIVE | {"current_a": 0.0, "name": "[red]\x1b[2J\n電池" + "x" * 80}
    with Terminal() as terminal:
        terminal.lanes([SimpleNamespace(name="ch1", live=live, ended=False, virtual=True)])
        row = next(line for line in capsys.readouterr().out.split("\n") if "ch1" in line)
    row = row[row.index("ch1") :]
    assert "[red] [2J 電池x" in row and "x…  3.700" in row and cell_len(row) == 80
