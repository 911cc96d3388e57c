"""The rate that `rig probe` reports is one that a slow tester holds."""

import pytest

from rig.scheduler.probe import measure_pace
from tests.drivers.benches import charge, discharge, simulated


@pytest.mark.parametrize("variant", ["keithley", "ea-modbus-tcp", "ea-scpi", "itech", "rigol"])
def test_a_tick_fits_the_reported_rate_with_a_reply_time_of_26_ms(tmp_path, variant):
    with simulated(variant, tmp_path, flaws={"reply_s": 0.026}) as bench:
        tester, clock = bench.start(), bench.clock
        period_s = 1 / measure_pace(tester, clock).rate_hz

        def tick_s(setpoint):
            start_s = clock.now()
            tester.read()
            tester.apply(setpoint)
            tester.verify_part()
            return clock.now() - start_s

        tester.apply(discharge(0.5))
        tester.read()
        steady_s = max(tick_s(discharge(1 + step / 10)) for step in range(30))
        reversing_s = max(map(tick_s, [charge(1.0), discharge(1.0)] * 15))
    assert 0.6 * period_s < steady_s < period_s
    assert reversing_s < 1.8 * period_s  # The next tick is then late, but not missed.
