"""Each analysis against a made-up run whose answer has a closed form."""

import math

import numpy as np
import pytest
from pytest import approx

from rig.cycles.procedures import run_results
from rig.cycles.stored import run_cycling
from tests.rig.cycles.made import Made, cycling


class Marked(Made):
    """A made-up cell whose steps have tags and endings, and whose voltage can be bent."""

    def __init__(self, **options):
        super().__init__(**options)
        self.bend = lambda columns: None

    def do(self, current_a, seconds, tag=None, ended_by="time", **options):
        self.step(current_a, seconds, **options).steps[-1] |= {"tag": tag, "ended_by": ended_by}
        return self

    def columns(self, *without):
        columns = super().columns(*without)
        self.bend(columns)
        return columns


@pytest.fixture
def analysed(lab):
    lab.campaign()

    def analyse(made, name="anything", **options):
        run = lab.database.run(lab.steps(made, name, **options))
        return run_results(lab.database, run, run_cycling(lab.database, run))

    return analyse


def column(result, key):
    return [row[key] for row in result.rows]


@pytest.mark.parametrize(
    "name", ["formation", "rate", "gitt", "dcir", "storage", "entropy", "wltc"]
)
def test_a_name_alone_gives_no_result(analysed, name):
    assert analysed(cycling(6), name) == []


def formed(*halves_s, ending="voltage"):
    made = Marked().do(0, 600)
    for charge_s, discharge_s in halves_s:
        made.do(0.2, charge_s - 600, "formation-charge").do(0.2, 600, "formation-charge")
        made.do(-0.2, discharge_s, "formation-discharge", ending).do(0, 600)
    return made


def test_formation_gives_each_cycles_loss(analysed):
    (result,) = analysed(formed((36000, 32400), (32400, 32076)))
    assert column(result, "efficiency") == approx([0.9, 0.99])
    assert column(result, "lost_ah") == approx([0.2, 0.018])
    assert column(result, "c_rate") == approx([0.1, 0.1])
    assert "90.00 %: 0.2000 Ah is lost" in result.summary


def test_formation_claims_no_loss_that_it_did_not_see(analysed):
    assert "did not start empty" in analysed(formed((18000, 32400)))[0].summary
    (skipped,) = analysed(formed((36000, 600), ending="skipped"))
    assert column(skipped, "efficiency") == [None]


@pytest.mark.parametrize("tag", ["rate", None])
def test_a_rate_test_gives_the_capacity_that_the_resistance_leaves(analysed, tag):
    made = Marked().do(0, 600)
    for c_rate in (0.5, 1, 2):  # 3 V comes 0.1 of the capacity sooner for each C.
        seconds = 3600 * (1 - 0.1 * c_rate) / c_rate
        made.do(-2 * c_rate, seconds, tag, "voltage").do(2 * c_rate, seconds).do(0, 600)
    made.do(-6, 60, tag, "skipped")
    (result,) = analysed(made)
    assert column(result, "c_rate") == approx([0.5, 1, 2])
    assert column(result, "capacity_ah") == approx([1.9, 1.8, 1.6])
    assert column(result, "share") == approx([1, 1.8 / 1.9, 1.6 / 1.9])
    assert column(result, "mean_voltage_v") == approx([3.475, 3.45, 3.4])
    assert [(line.name, line.x[-1], line.y[-1]) for line in result.lines] == [
        (name, approx(ah), approx(3)) for name, ah in (("0.5C", 1.9), ("1C", 1.8), ("2C", 1.6))
    ]


@pytest.mark.parametrize(("tag", "per_s"), [("gitt", 2e-4), (None, 4e-4), ("gitt", 1e-2)])
def test_gitt_finds_the_diffusion_of_a_slab(analysed, tag, per_s):
    made = Marked(period_s=10).do(0, 600)
    for _ in range(5):
        made.do(-0.4, 600, tag).do(0, 30000, period_s=300)

    def diffuse(columns):
        """The surface of a slab under constant flux leads its mean (Crank, equation 4.55)."""
        n = np.arange(1, 200)[:, None]
        for pulse in made.steps[1::2]:
            for edge_s, sign in ((pulse["start_s"], 1), (pulse["end_s"], -1)):
                since_s = np.maximum(columns["time_s"] - edge_s, 0)
                modes = -np.expm1(-((n * np.pi) ** 2) * per_s * since_s) / (n * np.pi) ** 2
                columns["voltage_v"] -= sign * 0.4 / 7200 * 2 * modes.sum(0) / per_s

    made.bend = diffuse
    (result,) = analysed(made)
    assert column(result, "ocv_v") == approx([4 - n / 30 for n in range(1, 6)], abs=1e-5)
    assert ("too long" in result.summary) == (per_s == 1e-2)
    if per_s < 1e-2:
        assert column(result, "diffusion_per_s") == approx([per_s] * 5, rel=0.02)
    else:
        assert max(column(result, "diffusion_per_s")) < per_s
        assert column(result, "overpotential_v") == approx([-0.02 - 1 / 540] * 5, rel=0.01)


def test_dcir_is_the_resistance_with_the_fall_of_the_open_circuit_voltage(analysed):
    made = Marked(period_s=0.1)
    for current_a in (-2, 1.5, 4):
        made.do(0, 60).do(current_a, 10, "pulse-dcir")
    made.steps[-1]["valid"] = False
    (result,) = analysed(made)
    assert column(result, "resistance_ohm") == [approx(0.05 + 10 / 7200)] * 2 + [None]
    assert column(result, "r0_ohm")[:2] == approx([0.05 + 0.1 / 7200] * 2)
    assert result.summary.startswith("51.389 mohm, after 10 s of discharge at 2.000 A")


def test_storage_tells_self_discharge_from_fade(analysed):
    made = Marked(period_s=600)

    def take(amount_ah, tag):
        made.do(-1, 3600 * amount_ah, f"storage-{tag}", "voltage")

    take(2, "reference")
    for last_ah, left_ah, back_ah in ((2, 1.4, 1.96), (1.96, 1.41, 1.94)):
        made.do(1, 3600 * last_ah)
        take(0.5, "depth")
        made.do(0, 5 * 86400, "storage", period_s=3600)
        take(left_ah, "retained")
        made.do(1, 3600 * back_ah)
        take(back_ah, "recovered")

    def leak(columns):
        columns["voltage_v"] -= 0.002 * columns["time_s"] / 86400

    made.bend = leak
    (result,) = analysed(made)
    assert column(result, "stored_s") == approx([5 * 86400, 10 * 86400])
    assert column(result, "soc") == approx([0.75, 1.46 / 1.96])
    assert column(result, "retained") == approx([0.95, 1.91 / 1.96])
    assert column(result, "recovered") == approx([0.98, 0.97])
    assert column(result, "self_discharge_ah") == approx([0.06, 0.03])
    assert column(result, "lost_ah") == approx([0.04, 0.02])
    assert column(result, "drift_v_per_s") == approx([-0.002 / 86400] * 2, rel=1e-3)


def soaked(*temperatures_c):
    made = Marked().do(-2, 1800).do(0, 7200)
    for each_c in temperatures_c:
        made.do(0, 7200, text=f"Soak at {each_c} °C for 2 h")

    def warm(columns):
        """-0.12 mV/K, under a relaxation of 20 mV with a time constant of 3 h."""
        columns["cell_temperature_c"] = np.array([25, 25, *temperatures_c], float)[
            columns["step"] - 1
        ]
        relaxing_v = 0.02 * np.exp(-columns["time_s"] / 10800)
        columns["voltage_v"] += -1.2e-4 * (columns["cell_temperature_c"] - 25) - relaxing_v

    made.bend = warm
    return made


def test_entropy_is_told_from_a_relaxation_that_is_larger(analysed):
    (row,) = analysed(soaked(25, 35, 25, 15, 25))[0].rows
    assert row["du_dt_v_per_k"] == approx(-1.2e-4, abs=1e-5)
    assert row["entropy_j_per_mol_k"] == approx(-11.58, abs=1)
    assert row["drift_v"] == approx(0.02 * (math.exp(-4.3 / 3) - math.exp(-12.3 / 3)), rel=0.05)


def test_temperatures_that_only_rise_give_no_entropy(analysed):
    assert analysed(soaked(15, 25, 35)) == []


def test_a_drive_cycle_gives_its_distance(analysed):
    made = Marked(period_s=1).do([-2, -2, -2, 1], 1800, "WLTC").do(-1, 589, "WLTC", "voltage")
    (row,) = analysed(made)[0].rows
    # The regulation's sums of speeds: the whole cycle, and its first phase.
    assert row["distance_m"] == approx((83758.6 + 11140.3) / 3.6)
    assert (row["laps"], row["ended_by"]) == (approx(1 + 589 / 1800), "voltage")
    assert (row["discharge_ah"], row["charge_ah"]) == approx((0.75 + 589 / 3600, 0.125))


@pytest.mark.parametrize(("ending", "note"), [("soc", "lead-in"), ("voltage", None)])
def test_the_way_down_to_a_window_is_no_reference_for_retention(lab, ending, note):
    made = Marked()
    for seconds in (2880, 2160, 2160):
        made.do(-2, seconds, ended_by=ending).do(2, 2160, ended_by=ending)
    lab.campaign()
    first, *_, last = run_cycling(lab.database, lab.database.run(lab.steps(made))).cycles
    assert (first.note, last.retention) == (note, approx(1 if note else 0.75))
