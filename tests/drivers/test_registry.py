"""Drivers by name, their options, and addresses."""

import pytest
from pydantic import ValidationError

from drivers import Wire, lookup
from drivers.links.address import parse_address
from drivers.registry import driver_names
from drivers.sim.bench import SimBench
from tests.drivers.benches import VARIANTS, Clock, build
from tests.support import ROOT

VISA = "TCPIP::127.0.0.1::5025::SOCKET"
PLUGIN = """
from drivers import Spec
from drivers.chambers.binder import Options, build

BARE = Spec("chamber", Options, build)
WHOLE = Spec("chamber", Options, build, emulator="drivers.sim.emulators.binder:emulate")
"""
ENTRY_POINTS = """[cellrig.drivers]
acme-bare = acme_ovens:BARE
acme-whole = acme_ovens:WHOLE
acme-broken = acme_missing:SPEC
acme-wrong = acme_ovens:build
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    info = tmp_path / "acme_ovens-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme-ovens\nVersion: 1\n", encoding="utf-8")
    (info / "entry_points.txt").write_text(ENTRY_POINTS, encoding="utf-8")
    (tmp_path / "acme_ovens.py").write_text(PLUGIN, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)


def test_the_contract_suites_cover_every_driver_with_a_link():
    followed = ("arbin-cti", "neware-bts")  # test_cyclers.py holds these
    built_in = {name for kind in ("tester", "chamber", "sensor") for name in driver_names(kind)}
    assert {driver for driver, _ in VARIANTS.values()} == built_in - {"manual", *followed}


@pytest.mark.parametrize("kind", ["tester", "chamber", "sensor"])
def test_the_manual_names_every_driver_and_key(kind):
    pages = (ROOT / "docs" / f"{name}.md" for name in ("instruments", "cyclers", "sensors"))
    page = "".join(each.read_text(encoding="utf-8") for each in pages)
    for name in driver_names(kind):
        words = [name, *lookup(kind, name).options.model_fields]
        assert [word for word in words if f"`{word}`" not in page] == []


def test_another_package_adds_a_driver_and_its_emulator(plugin):
    sim, table = SimBench(Clock()), {"address": "rtu+tcp://127.0.0.1:10001"}
    sim.add_chamber("oven", "acme-whole", table)
    assert build("chamber", "acme-whole", table, Wire(local=sim.local)).open().simulated
    with pytest.raises(ValueError, match="'acme-bare' has no emulator"):
        sim.add_chamber("other", "acme-bare", table)


@pytest.mark.parametrize(
    ("kind", "name", "problem"),
    [
        ("tester", "keithley-2450", "did you mean 'keithley-24x0'"),
        ("tester", "watlow-f4t", "is for a chamber, not a tester"),
        ("chamber", "acme-hole", "did you mean 'acme-whole'"),
        ("chamber", "acme-broken", "does not load: No module named 'acme_missing'"),
        ("chamber", "acme-wrong", "must be a drivers.Spec"),
    ],
)
def test_a_name_that_gives_no_driver_says_why(plugin, kind, name, problem):
    with pytest.raises(ValueError, match=problem):
        lookup(kind, name)


def test_ratings_are_the_bench_files_until_the_instrument_gives_its_own(bench_for):
    bench = bench_for("ea-scpi")
    bench.table = {"address": bench.table["address"]}
    tester = bench.device = bench.another()
    assert tester.ratings.max_discharge_a == 1000
    tester.open()
    assert (tester.ratings.max_discharge_a, tester.ratings.max_power_w) == (60, 1500)


@pytest.mark.parametrize(
    ("kind", "name", "table", "problem"),
    [
        ("tester", "keithley-24x0", {"address": "tcp://host:502"}, "use a VISA resource"),
        ("tester", "keithley-24x0", {"address": VISA, "modle": 2450}, "modle"),
        ("tester", "keithley-24x0", {"address": VISA, "timeout_s": 0}, "greater than 0"),
        ("tester", "rigol-dp800-dl3000", {"address": VISA, "load_address": VISA}, "another"),
        ("chamber", "binder-mb1", {"address": "tcp://host:10001"}, r"rtu\+tcp://"),
        ("chamber", "watlow-f4t", {"address": VISA, "limit_slots": [1]}, "needs a Modbus address"),
        ("chamber", "manual", {"min_temperature_c": 200}, "must be below"),
        ("sensor", "modbus", {"address": VISA}, "not a Modbus address"),
        ("sensor", "scpi", {"address": VISA, "query": "READ?\nOUTP ON"}, "one SCPI command"),
        ("sensor", "scpi", {"address": VISA, "query": "READ"}, "nothing would answer"),
    ],
)
def test_bad_options_are_refused_with_the_reason(kind, name, table, problem):
    with pytest.raises(ValidationError, match=problem):
        lookup(kind, name).options(**table)


@pytest.mark.parametrize(
    "text",
    [
        *("", "192.168.0.5", "tcp://", "tcp://host:70000", "rtu+tcp://host", "http://host"),
        *("rtu://COM3?baud=fast", "rtu://COM3?speed=9600", "rtu://socket://host:1"),
        *("TCPIP::host::port::SOCKET", "TCPIP::host::5025::SOCKET\n", "x" * 100_000),
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_an_address_is_refused(text):
    with pytest.raises(ValueError, match=r"tcp://HOST|port"):
        parse_address(text)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("TCPIP0::LocalHost::5025::SOCKET", "rtu+tcp://127.0.0.1:5025"),
        ("tcp://oven", "tcp://OVEN:502"),
        ("ASRL3::INSTR", "rtu://com3?baud=19200&parity=E"),
        ("ASRL/dev/ttyUSB0::INSTR", "rtu:///dev/ttyUSB0"),
        ("USB0::0x1AB1::0x0E11::DL3A::INSTR", "USB0::0x1ab1::0x0e11::DL3A::INSTR"),
    ],
)
def test_spellings_of_one_address_have_one_key(one, other):
    assert parse_address(one).key == parse_address(other).key
