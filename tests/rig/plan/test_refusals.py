"""Bad input is refused by name, before any instrument or database is touched."""

import re
import socket
import tomllib

import pytest

from rig.config.bench import load_bench
from rig.config.cell import BUILT_IN, load_cell
from rig.errors import InputError
from rig.plan.loading import load_plan
from tests.rig.benches import steps, write_bench, write_campaign, write_toml

REST = steps("Rest for 1 s")


@pytest.mark.parametrize(
    ("test", "top", "words"),
    [
        (steps("Rest for 1 s", "Charge at 4.2 V for 1 h"), {}, "test 1, step 2"),
        (steps("Discharge at 3C for 1 s"), {}, "step 1: .* 8.7 A, above channel ch1's 7 A"),
        (steps("Discharge at 11 A for 1 s"), {}, "11 A, above the cell's 10 A"),
        (steps("Discharge at 20 W for 1 s"), {}, "8 A, above channel ch1's 7 A"),
        (steps("Charge at 1C for 1 h", temperature_c=10), {}, "limit at 10 °C, 1.45 A"),
        (steps("Charge at 2C for 31 s"), {}, "limit at 25 °C, 2.9 A"),
        (steps("Charge at C/20 for 1 h", temperature_c=0), {}, "limit at 0 °C, 0 A"),
        (steps("Hold at 4.3 V for 1 s"), {}, "4.3 V is outside the cell's 2.5 to 4.2 V"),
        (steps("Discharge at 1C until 2 V"), {}, "2 V is outside"),
        (steps("Discharge at 1C until SOC 20 %"), {}, "unknown before a full charge"),
        (steps("Discharge at 1C until estimated SOC 20 %"), {}, "no estimator runs"),
        (
            steps("Discharge at 2C for 1 s", "Charge at 1 mA for 1 s"),
            {},
            "1 mA is below the 14.8 mA",
        ),
        (steps("Discharge at 2C for 1 s", "Charge at 50 uA for 1 s"), {}, "50 µA is below"),
        (steps("Rest for 1 s", temperature_c=70), {}, "70 °C is outside the cell's"),
        ({"profile": "dst", "parameters": {"peak_w": 18}}, {}, "dst: .*7.2 A, above channel"),
        ({"profile": "dts"}, {}, "unknown profile .*dst"),
        ({"profile": "dst", "temperatur_c": 5}, {}, "test 1: unknown key .*'temperature_c'"),
        ({"profile": "dst", "temperature_c": "5"}, {}, "should be a valid number"),
        ({"profile": "dst", "steps": ["Rest for 1 s"]}, {}, "exactly one of"),
        (REST | {"parameters": {"laps": 1}}, {}, "'parameters' does not go with 'steps'"),
        ({"test": [{"profile": "cycle"}], "repeat": 3, "until_soh": 0.8}, {}, "needs a prepared"),
        ({"test": [REST | {"repeat": 1000}], "repeat": 10**9}, {}, "more than 100,000 runs"),
        (REST, {"estimator": ["ah"]}, "unknown key 'estimator'; did you mean 'estimators'"),
        (REST, {"estimators": ["ekff"]}, "ekf"),
        (REST, {"settings": {"ekf": {}}}, "'ekf' is not among the estimators"),
        (REST, {"scenario": {"soc": 0.5}}, "scenario: unknown key 'soc'; did you mean 'soc0'"),
        (REST, {"serials": {"ch2": "A"}}, "unknown channel 'ch2'"),
        (REST, {"cell": "panasonic"}, "did you mean 'panasonic-18650pf'"),
        ({"profile": "hppc"}, {"cell": "ncm-70ah"}, "preparation charges at 70 A"),
    ],
)
def test_a_bad_campaign_is_refused_with_its_cause(tmp_path, test, top, words):
    with pytest.raises(InputError, match=words):
        load_plan(write_campaign(tmp_path, test, **top))


def test_a_refusal_touches_neither_instrument_nor_database(rig, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as instrument:
        address = f"TCPIP::127.0.0.1::{instrument.getsockname()[1]}::SOCKET"
        channel = {"driver": "keithley-24x0", "address": address}
        write_toml(tmp_path / "bench.toml", {"channels": {"ch1": channel}})
        done = rig("run", write_campaign(tmp_path, steps("Discharge at 3C for 1 s")))
        instrument.setblocking(False)
        with pytest.raises(BlockingIOError):
            instrument.accept()
    assert done.code == 2
    assert "campaign.toml, test 1, step 1" in done.err
    assert not (tmp_path / "rig.db").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (('"chamber" = "oven"', '"chamber" = "ovn"'), "unknown chamber 'ovn'; did you mean 'oven'"),
        (('"chamber" = "oven"', '"chamer" = "oven"'), "ch1: unknown key 'chamer'.*'chamber'"),
        (("keithley-24x0", "keithley-2450"), "did you mean 'keithley-24x0'"),
        (('"channel" = "ch1"', '"channel" = "ch9"'), "sensor t1: unknown channel"),
        (("channels = {", "channels = {{"), "not valid TOML.*line 1"),
    ],
)
def test_a_bad_bench_is_refused_with_its_cause(tmp_path, change, words):
    path = write_bench(tmp_path)
    path.write_text(path.read_text(encoding="utf-8").replace(*change), encoding="utf-8")
    with pytest.raises(InputError, match=words):
        load_bench(path)


def test_a_safe_temperature_must_be_safe_for_the_cell(tmp_path):
    bench = write_bench(tmp_path)
    text = bench.read_text(encoding="utf-8")
    hot = text.replace('"watlow-f4t"', '"watlow-f4t", safe_temperature_c = 70')
    bench.write_text(hot, encoding="utf-8")
    with pytest.raises(InputError, match="safe_temperature_c, 70 °C, is outside"):
        load_plan(write_campaign(tmp_path, REST))


def test_two_channels_cannot_share_a_tester(tmp_path):
    channel = {"driver": "keithley-24x0", "address": "TCPIP::127.0.0.1::15025::SOCKET"}
    path = write_toml(tmp_path / "bench.toml", {"channels": {"a": channel, "b": channel}})
    with pytest.raises(InputError, match="a and b have the same address"):
        load_bench(path)


def test_benches_in_two_folders_are_not_taken_for_one(tmp_path):
    (tmp_path / "other").mkdir()
    assert (
        load_bench(write_bench(tmp_path)).name != load_bench(write_bench(tmp_path / "other")).name
    )


@pytest.mark.parametrize(
    ("table", "key", "value", "words"),
    [
        ("trips", "max_voltage_v", 4.1, "limits.max_voltage_v (4.2) must be below trips"),
        ("trips", "max_charge_a", 5.0, "the highest pulse_a (5.8) must be below"),
        ("charge", "current_a", 4.0, "limits.charge allows 2.9 A at 25 °C"),
    ],
)
def test_a_cell_file_must_agree_with_itself(tmp_path, table, key, value, words):
    data = tomllib.loads(BUILT_IN["panasonic-18650pf"].read_text(encoding="utf-8"))
    data[table][key] = value
    with pytest.raises(InputError, match=re.escape(words)):
        load_cell(str(write_toml(tmp_path / "cell.toml", data)))


def test_the_charge_limit_is_linear_between_rows_and_zero_outside():
    limits = load_cell("panasonic-18650pf").limits
    assert limits.charge_a(15) == pytest.approx(((1.45 + 2.9) / 2, (2.9 + 5.8) / 2))
    assert limits.charge_a(-0.1) == limits.charge_a(49) == (0, 0)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_gives_the_same_plan(tmp_path, encoding):
    path = write_campaign(tmp_path, {"profile": "HPPC", "temperature_c": 15})
    clean = load_plan(path).describe()
    text = "# at 15 °C\n" + path.read_text(encoding="utf-8")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_plan(path).describe() == clean
    assert clean["runs"][0]["profile"] == "hppc"


def test_a_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    path = write_campaign(tmp_path, REST, serials={"ch1": "Ячейка"})
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1251"))
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_plan(path)
