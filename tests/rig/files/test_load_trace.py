import pytest

from rig.errors import InputError
from rig.files import read_load_trace


@pytest.fixture
def load(write):
    def call(text, **options):
        time_s, values, quantity = read_load_trace(write(text), notify=print, **options)
        return time_s.tolist(), values.tolist(), quantity

    return call


@pytest.mark.parametrize(
    ("label", "value", "quantity"),
    [
        ("current_mA", -0.036, "current"),
        ("Power [kW]", -36000, "power"),
        ("C-rate", -36, "c_rate"),
        ("Current (C)", -36, "c_rate"),
        ("speed_km_h", 10, "speed"),
        ("Target Speed, mph", 16.09344, "speed"),
    ],
)
def test_a_trace_comes_in_base_units_with_charge_positive(load, label, value, quantity):
    found = load(f"Time (min)\t{label}\n0\t0\n0.5\t36\n", positive="discharge")
    assert found == ([0, 30], [0, pytest.approx(value)], quantity)


@pytest.mark.parametrize(
    "text",
    [
        "Test Time / s,Current / A\n0,0\n1,-2\n",
        "time_s,Discharge current (A)\n0,0\n1,2\n",
        "time_s,current_a,voltage_v\n0,0,3.7\n1,2,3.6\n",
        "time_s,current_a,mode\n0,0,Rest\n1,2,Discharge\n",
    ],
    ids=["format", "label", "voltage", "state"],
)
def test_an_evident_sign_need_not_be_stated(load, text):
    assert load(text)[1] == [0, -2]


def test_a_mapping_chooses_among_several_loads(load):
    text = "time_s,current_a,power_w\n0,1,4\n1,2,8\n"
    with pytest.raises(InputError, match="several loads"):
        load(text, positive="charge")
    assert load(text, mapping={"power": "power_w", "positive": "charge"})[1:] == ([4, 8], "power")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,current_a\n0,1\n1,2\n", 'state it with positive = "charge"'),
        ("time_s,speed\n0,1\n1,2\n", "'speed' shows no unit"),
        ("time_s,speed_mph\n0,1\n1,\n2,3\n", "line 3: 'speed_mph' is missing"),
        ("time_s,speed_mph\n0,1\n1,-1\n", "line 3: 'speed_mph' is negative"),
        ("time_s,speed_mph\n0,1\n", "at least two"),
        ("time_s,speed_mph\n0,1\n5,1\n2,1\n", "line 4: time goes back"),
        ("time_s,charge_power_w,discharge_power_w\n0,1,0\n1,0,1\n", "split the load"),
    ],
)
def test_a_trace_that_could_be_misread_is_refused(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_a_refusal_names_all_at_once_in_the_words_of_a_campaign_file(load):
    text = "time,power\n0,1\n1,2\n"
    advice = r'columns = { time = ":UNIT" }.*\n.*columns = { power = ":UNIT" }.*\n.*positive = "'
    with pytest.raises(InputError, match=advice):
        load(text)
    assert load(text, mapping={"time": ":s", "power": ":W"}, positive="charge")[1] == [1, 2]
