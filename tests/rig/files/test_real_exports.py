import json

import numpy as np
import pytest

from rig.files import read_log
from tests.rig.files.samples import said
from tests.support import shared


def test_every_vendor_file_gives_the_values_of_its_index():
    for entry in json.loads(shared("vendor", "index.json").read_text(encoding="utf-8")):
        log, expected = read_log(shared("vendor", entry["file"])), entry["expected"]
        if entry["file"] == "novonix_restart.csv":
            # The first part ends at 10.1047784 h, and the second starts 87 s later.
            expected["last_time_s"] += 10.1047784 * 3600 + 87
            assert "joined on one rising clock" in said(log)
        found = {
            "rows": len(log),
            "first_time_s": log.time_s[0],
            "last_time_s": log.time_s[-1],
            "min_voltage_V": log.voltage_v.min(),
            "max_voltage_V": log.voltage_v.max(),
            "min_current_A": log.current_a.min(),
            "max_current_A": log.current_a.max(),
        }
        assert found == pytest.approx(expected, rel=1e-7), entry["file"]
        assert log.format.lower() == entry["vendor"]
        assert np.all(np.diff(log.time_s) >= 0)
        assert "contradicts" not in said(log)


@pytest.mark.parametrize(
    ("cell", "original"),
    [("nissan_leaf_33ah", "25C_HPPC.bitrode.csv"), ("panasonic_18650pf", "25C_HPPC.mat")],
)
def test_an_original_equals_its_parquet_namesake(cell, original):
    expected = read_log(shared("cells", cell, "25C_HPPC.bdf.parquet"))
    np.testing.assert_equal(read_log(shared("cells", cell, original)).columns(), expected.columns())
