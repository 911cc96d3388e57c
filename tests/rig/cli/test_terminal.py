from types import SimpleNamespace

from rig.cli.terminal import Terminal

LIVE = {"state": "profile", "step": "Rest", "estimates": {}, "soc": None, "voltage_v": 3.7}
LIVE |= {"cell_temperature_c": 25.0}


def test_channels_come_in_order_each_in_units_that_suit_its_cell(capsys):
    def lane(name, rated_ah, current_a):
        live = LIVE | {"rated_capacity_ah": rated_ah, "current_a": current_a}
        return SimpleNamespace(name=name, live=live, ended=False)

    Terminal(0).lanes([lane("ch10", 2.9, -1.45), lane("ch2", 0.005, 0.00025)])
    small, large = capsys.readouterr().out.splitlines()
    assert small.startswith("ch2:") and small.endswith("3.700 V, 0.250 mA")
    assert large.endswith("3.700 V, -1.450 A")
