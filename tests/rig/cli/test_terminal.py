from types import SimpleNamespace

from rich.cells import cell_len

from rig.cli import progress
from rig.cli.terminal import Terminal

LIVE = {"state": "profile", "step": "Rest", "estimates": {}, "soc": None, "voltage_v": 3.7}
LIVE |= {"cell_temperature_c": 25.0}


def lane(channel, **live):
    return SimpleNamespace(name=channel, live=LIVE | live, ended=False, virtual=True)


def on_a_terminal(monkeypatch, **size):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", **size}.items():
        monkeypatch.setenv(name, value)


def test_channels_come_in_order_each_in_units_that_suit_its_cell(capsys):
    ch10 = lane("ch10", rated_capacity_ah=2.9, current_a=-1.45)
    Terminal(0).lanes([ch10, lane("ch2", rated_capacity_ah=0.005, current_a=0.00025)])
    small, large = capsys.readouterr().out.splitlines()
    assert small.startswith("ch2:") and small.endswith("3.700 V, 0.250 mA")
    assert large.endswith("3.700 V, -1.450 A")


def test_a_table_that_is_longer_than_the_terminal_says_how_many_it_leaves_out(capsys, monkeypatch):
    on_a_terminal(monkeypatch, LINES="13", COLUMNS="120")
    with Terminal() as terminal:
        terminal.lanes([lane(f"ch{n}", rated_capacity_ah=2.9, current_a=0.0) for n in range(96)])
    shown = capsys.readouterr().out
    assert "ch9 " in shown and "ch10" not in shown and "and 86 more" in shown


def test_no_thread_is_looked_into_while_an_output_is_on(monkeypatch):
    monkeypatch.setattr(progress, "current", progress.Progress())
    monkeypatch.setattr(progress, "_frames", lambda: 1 / 0)
    with Terminal() as terminal:
        terminal.lanes([lane("ch1", current_a=1.0, output_on=True)])
        assert progress.current.line().startswith("Running")


def test_a_user_s_text_stays_text_in_the_table_and_is_cut_to_fit(monkeypatch, capsys):
    on_a_terminal(monkeypatch, COLUMNS="80")
    text = "[red]\x1b[2J\n電池" + "x" * 80
    with Terminal() as terminal:
        terminal.lanes([lane("ch1", current_a=0.0, name=text)])
        row = next(line for line in capsys.readouterr().out.split("\n") if "ch1" in line)
    row = row[row.index("ch1") :]
    assert "[red] [2J 電池x" in row and "x…  3.700" in row and cell_len(row) == 80
