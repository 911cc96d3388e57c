"""The truth across a time in which the cycler went on and the rig did not look."""

from unittest.mock import Mock

import pytest

from drivers.cyclers.base import Sample
from rig.channel.followed_samples import Following, StepFinder
from rig.channel.truth import Truth
from rig.config.cell import load_cell


@pytest.fixture
def truth():
    return Truth(2.9, 10.0)


@pytest.fixture
def finder(truth):
    recorder = Mock()
    recorder.log.step = {"text": "Charge"}
    return StepFinder(Following(False), load_cell("panasonic-18650pf"), truth, recorder, 0.005)


def test_a_discharge_in_a_gap_after_a_full_charge_is_not_anchored_away(finder, truth):
    for time_s in range(5000, 5070):
        finder.add(Sample(4.2, 0.05, 1, (1, 1), time_s, time_s, None, (2.5, 0)), 0.05, 1, False)
    finder.add(Sample(3.9, 0, 0, (1, 3), 10, 5669, None, (2.5, 0.4)), 0, 600, True)
    assert truth.soc == pytest.approx(1 - 0.4 / 2.9)


def test_a_gap_that_ends_in_the_same_step_of_a_later_pass_is_unseen_charge(finder):
    finder.add(Sample(4.0, 0, 0, (0, 3), 100, 1000, 0.0), 0, 0.1, False)
    assert finder.add(Sample(4.0, 0, 0, (0, 3), 200, 1100, 0.0), 0, 100, True) == 0
    assert finder.add(Sample(3.8, 0, 0, (0, 3), 300, 3100, 0.0), 0, 2000, True) > 0.5


def test_charge_that_went_both_ways_in_a_gap_is_counted_both_ways(finder, truth):
    finder.add(Sample(3.8, -1, -1, (1, 2), 10, 1000, None, (2.5, 0.1)), -1, 0, False)
    finder.add(Sample(3.8, -1, -1, (1, 2), 610, 1600, None, (2.55, 0.3)), -1, 600, True)
    assert (truth.charged_ah, truth.net_ah) == pytest.approx((0.05, -0.15))
