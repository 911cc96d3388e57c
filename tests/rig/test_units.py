import pytest

from rig.units import quantity


@pytest.mark.parametrize(
    ("value", "unit", "capacity_ah", "text"),
    [
        (0.00498712, "Ah", 0.005, "4.9871 mAh"),
        (0.0184567, "Wh", 0.005, "18.457 mWh"),
        (-0.00025, "A", 0.005, "-0.250 mA"),
        (12.34567, "ohm", 0.005, "12.3457 ohm"),
        (0.0000498712, "Ah", 0.00005, "0.049871 mAh"),
        (2.90123, "Ah", 2.9, "2.9012 Ah"),
        (0.0251234, "ohm", 2.9, "25.123 mohm"),
        (279.456, "Ah", 280, "279.46 Ah"),
        (-1e-9, "Ah", None, "0.0000 Ah"),
    ],
)
def test_a_value_keeps_its_digits_whatever_the_size_of_the_cell(value, unit, capacity_ah, text):
    assert quantity(value, unit, capacity_ah) == text
