import pytest

from tests.benchmarks.simulated_cell import TARGETED, TEMPERATURE, error_mv, replay


@pytest.mark.parametrize("name", [*TARGETED, "10C_HWFET", "0C_UDDS"])
def test_the_panasonic_follows_logs_it_was_not_fitted_on_within_25_mv(name):
    assert error_mv(name) < 25


@pytest.mark.parametrize("name", ["25C_US06", "0C_US06"])
def test_the_panasonic_warms_as_the_real_cell_did(name):
    log, _, temperature_c = replay(name)
    assert abs(temperature_c - log[TEMPERATURE]).max() < 2.5
    assert log[TEMPERATURE].max() - log[TEMPERATURE][0] > 7


def test_the_lfp_cell_follows_the_drive_log_that_it_was_fitted_on():
    assert error_mv("25C_UDDS", 2.5, folder="a123_26650", cell_type="lfp-26650") < 25
