import numpy as np
import pytest

from estimators import Trace
from estimators.hppc import find_pulses

R0_OHM, R1_OHM, TAU_S = 0.02, 0.01, 10.0
POINT = [(600, 0), (10, -2), (40, 0), (10, 1.5), (40, 0), (360, -2)]


def hppc(steps):
    """A 2 Ah cell with one RC pair, whose OCV is 3 V + SOC, logged at 10 Hz."""
    current_a = np.concatenate([np.broadcast_to(a, round(10 * s)) for s, a in steps]).astype(float)
    soc, kept, u = 0.9 + np.cumsum(current_a) / 72_000, np.exp(-0.1 / TAU_S), 0.0
    pair_v = [u := kept * u + (1 - kept) * R1_OHM * i for i in current_a]
    voltage_v = 3 + soc + R0_OHM * current_a + pair_v
    return Trace(np.arange(len(soc)) / 10, current_a, voltage_v, np.full(len(soc), 25)), soc


def test_pulses_give_the_manuals_resistance_and_power():
    pulses = find_pulses(*hppc(POINT * 2), 2.5, 4.2)
    assert [pulse.current_a for pulse in pulses] == [-2, 1.5, -2, 1.5]
    out, back = pulses[:2]
    ohms = R0_OHM + R1_OHM * (1 - np.exp(-1)) + 10 / 7200
    assert (out.soc, out.ocv_v, out.duration_s) == pytest.approx((0.9, 3.9, 10))
    assert out.r0_ohm == pytest.approx(R0_OHM, rel=0.01)
    assert out.resistance_ohm == pytest.approx(ohms)
    assert out.power_w == pytest.approx(2.5 * (3.9 - 2.5) / ohms)
    # The charge pulse's OCV is the rested curve's, not the voltage before it.
    assert back.ocv_v == pytest.approx(3.9 - 20 / 7200, abs=1e-6)
    assert back.power_w == pytest.approx(4.2 * (4.2 - back.ocv_v) / back.resistance_ohm)


@pytest.mark.parametrize("spoilt", [(10, np.minimum(2, np.linspace(3, 1.6, 100)) * -1), (4, -2)])
def test_a_pulse_that_tapers_or_ends_early_has_no_figures(spoilt):
    *whole, last = find_pulses(*hppc([*POINT * 2, (600, 0), spoilt, (40, 0)]), 2.5, 4.2)
    assert all(pulse.valid for pulse in whole)
    assert (last.valid, last.r0_ohm, last.resistance_ohm, last.power_w) == (False, None, None, None)


def test_an_interrupted_pulse_is_marked():
    pulses = find_pulses(*hppc(POINT), 2.5, 4.2, invalid=[(603, 604)])
    assert [pulse.valid for pulse in pulses] == [False, True]


def test_a_rest_holds_no_pulses():
    assert find_pulses(*hppc([(60, 0)]), 2.5, 4.2) == []
