"""Small made-up files in the forms of real exports that were once misread or refused."""

import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from rig.config.tables import read_toml
from rig.errors import InputError
from rig.files import import_log, load_log, read_log
from tests.rig.files.samples import said
from tests.support import require

CASES = Path(__file__).with_name("cases")
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))


def assert_as_expected(log, expected):
    found = {"rows": len(log), "duration_s": np.ptp(log.time_s)}
    found |= {name: [values.min(), values.max()] for name, values in log.columns().items()}
    by_current_ah = np.trapezoid(log.current_a, log.time_s) / 3600
    found["net_ah"] = by_current_ah if log.net_ah is None else log.trace().charge_ah()[-1]
    for name, value in expected.items():
        assert found[name] == pytest.approx(value, abs=1e-5), name


@pytest.mark.parametrize("name", EXPECTED)
def test_a_case_is_read_with_no_options(name):
    require(not name.endswith("ndax") or find_spec("fastnda"), "needs the package fastnda")
    assert_as_expected(read_log(CASES / name), EXPECTED[name])


def test_gamry_is_also_read_with_a_mapping():
    log = read_log(CASES / "gamry_footer.DTA", {"voltage": "Vf", "current": "Im"})
    assert_as_expected(log, EXPECTED["gamry_footer.DTA"])


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("biologic_three_electrode.mpt", "voltage is read from 'Ewe-Ece/V', not from 'Ewe/V'"),
        ("chroma_traditional.csv", r"passed over the temperature(s) 'Aux T2'"),
        ("neware_resaved_by_excel.csv", "the times have lost their hours"),
        ("maccor_cut_line.txt", "line 14 is cut short"),
        ("maccor_offline_under_load.001", "before line 8; no charge is counted"),
        ("neware_summer_time.csv", "changes by an hour 1 time(s), first before line 8"),
        ("bdf_step_start_zero.bdf.csv", "time slips back 3 time(s)"),
    ],
)
def test_what_was_decided_is_announced(name, notice):
    assert notice in said(read_log(CASES / name))


@pytest.mark.parametrize("mapping", [None, {"positive": "discharge"}])
def test_an_unsigned_current_is_called_so(mapping):
    notices = said(read_log(CASES / "unsigned_current.bdf.csv", mapping))
    assert "the current is unsigned" in notices
    assert "positive=" not in notices


def test_a_table_with_no_header_is_read_by_following_the_refusal():
    path = CASES / "bitrode_no_header.csv"
    with pytest.raises(InputError, match=r"(?s)no header .* columns by number.* 10: 3\.9"):
        read_log(path)
    log = read_log(path, ["time=2:s", "voltage=10:V", "current=9:A"])
    assert_as_expected(log, EXPECTED["gamry_footer.DTA"])


def test_all_missing_units_are_named_at_once():
    path = CASES / "no_units.mat"
    with pytest.raises(InputError, match=r"time=:UNIT.*\n.*voltage=:UNIT.*\n.*current=:UNIT"):
        read_log(path)
    log = read_log(path, ["time=:s", "voltage=:V", "current=:A"])
    assert_as_expected(log, EXPECTED["gamry_footer.DTA"])


def test_an_estimator_counts_no_charge_while_the_cell_was_off_the_tester(tmp_path):
    run_id = import_log(CASES / "maccor_offline_under_load.001", tmp_path / "rig.db").run_id
    trace = load_log(run_id, tmp_path / "rig.db").trace()
    assert trace.current_a @ trace.dt_s == pytest.approx(-2 * 100, abs=0.01)


def test_a_no_break_space_in_toml_is_a_space():
    assert read_toml(CASES / "campaign_nbsp.toml")["name"] == "trial"


def test_toml_in_shift_jis_is_refused_as_not_utf_8(rig):
    done = rig("check", CASES / "campaign_cp932.toml")
    assert done.code == 2
    assert "the file is not UTF-8" in done.err


def test_spaces_within_toml_strings_are_kept(write):
    text = 'a\u3000=\u00a0\'1\u00a0A\' # it\'s\nb = """"\n\u00a0"""\n\u200bc = "\\"\u00a0"'
    assert read_toml(write(text)) == {"a": "1\u00a0A", "b": '"\n\u00a0', "c": '"\u00a0'}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("name = “trial”", "left double quotation mark"),
        ("low = \N{MINUS SIGN}20", "minus sign"),
        ('bench = "C:\\Users\\lab\\bench.toml"', "in single quotes"),
        ("limit = 4,2", "decimal point"),
        ("limit = 4.2 V", "with no unit"),
        ("```toml", "remove the lines of ```"),
        ("name = trial", "put text in quotes"),
    ],
)
def test_a_slip_in_toml_is_named(write, line, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read_toml(write(f"a = 1\n{line}\n"))
