import pytest

from rig.errors import InputError
from tests.rig.files.samples import said, table


def timed(label, times):
    times = times.split("|") if isinstance(times, str) else times
    return table(f"{label};Voltage / V;Current / A", times, *[[3] * len(times)] * 2, separator=";")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("25:19:08.386", 91148.386),
        ("0d 00:00:5.05", 5.05),
        ("2 days 01:00:00", 176400),
        ("1.02:03:04,5", 93784.5),
        ("1:02:03:04", 93784),
        ("1:02:03:040", 3723.04),
        ("12:30.5", 750.5),
        ("1:00:00 PM", 46800),
    ],
)
def test_a_duration_is_read_in_seconds(read, text, seconds):
    assert read(timed("Time", ["0:00:00", text])).time_s[1] == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        ("2024-02-28T23:59:59.5Z|2024-03-01T00:00:00.25Z", 86400.75),
        ("12/31/2023 11:59 PM|1/1/2024 12:01 AM", 120),
        ("31.01.2024 12:00:00|01.02.2024 12:00:00", 86400),
        ("30-Nov-23 3:00:00 PM|01-Dec-23 3:00:00 AM", 43200),
    ],
)
def test_date_times_count_from_the_first(read, times, seconds):
    assert read(timed("Date Time", times)).time_s.tolist() == [0, seconds]


def test_a_choice_between_day_and_month_is_announced(read):
    log = read(timed("Time", "01/02/2024 23:00|02/02/2024 01:00"))
    assert log.time_s[1] == 7200
    assert "day and month" in said(log)


def test_a_time_of_day_runs_on_over_midnight(read):
    assert read(timed("Time", "23:59:59|00:00:01")).time_s.tolist() == [86399, 86401]


def test_a_time_with_no_unit_and_no_clock_is_refused(read):
    with pytest.raises(InputError, match="'TestTime' shows no unit; give it with --map time=:UNIT"):
        read("Rec#,TestTime,Amps,Volts\n1,0,0,3.7\n2,1,0,3.7\n")


def test_a_gap_is_kept_and_reported_but_a_change_of_period_is_none(read):
    times = [0, 1, 2, 3, 63, 123, 183, 184, 185, 5185, 5186]
    log = read(timed("Test Time / s", times))
    assert log.time_s.tolist() == times
    assert "1 gap(s) in time are kept; the longest is 5,000.0 s, before line 11" in said(log)


def test_a_cyclers_restart_is_joined_and_a_stray_row_keeps_its_place(read):
    log = read(timed("Program Duration#s", [0, 10, 20, 30, 0, 10, 20, 5, 30]))
    assert log.time_s.tolist() == [0, 10, 20, 30, 30, 40, 50, 50, 60]
    assert "restarts 1 time(s), first at line 6" in said(log)
    assert "slips back 1 time(s), first at line 9" in said(log)


def test_time_going_back_in_bdf_is_refused_unless_it_is_called_a_restart(read):
    text = timed("Test Time / s", [0, 10, 20, 0, 10])
    with pytest.raises(InputError, match="line 5: time goes back from 20 s to 0 s"):
        read(text)
    assert read(text, "restarts=join").time_s.tolist() == [0, 10, 20, 20, 30]


@pytest.mark.parametrize(
    ("day", "times", "last_s"),
    [
        ("2026-03-29", "01:40 01:50 03:00 03:10", 1800),
        ("2026-10-25", "02:40 02:50 02:00 02:10", 1800),
        ("2026-03-25", "01:40 01:50 03:00 03:10", 5400),
        ("2026-03-29", "01:40Z 01:50Z 03:00Z 03:10Z", 5400),
    ],
    ids=["forward", "back", "on a Wednesday", "in UTC"],
)
def test_summer_time_on_a_local_clock_is_no_time(read, day, times, last_s):
    log = read(timed("Date Time", [f"{day} {time}" for time in times.split()]))
    assert log.time_s[-1] == last_s
    assert ("summer time" in said(log)) == (last_s == 1800)


@pytest.mark.parametrize(
    ("label", "times"), [("Test Time (s)", "0|10|20|0|10"), ("Step Time (s)", "0|10|20|20|30")]
)
def test_no_charge_is_counted_while_the_tester_stood(read, label, times):
    clock = [f"2026-03-17 {t}" for t in ("9:00:00", "9:00:10", "9:00:20", "11:30:20", "11:30:30")]
    log = read(table(f"Rec#,{label},DPt Time,Amps,Volts", range(5), times, clock, *[[3.6] * 5] * 2))
    trace = log.trace()
    assert log.time_s[-1] == 9030
    assert trace.charge_ah()[-1] == pytest.approx(0.03)
    assert trace.current_a @ trace.dt_s / 3600 == pytest.approx(0.03)


def test_nor_across_a_gap_in_which_the_counter_stood(read):
    labels = "Data_Point,Test_Time(s),Current(A),Voltage(V),Capacity(Ah)"
    columns = range(5), [0, 10, 20, 9020, 9030], [3.6] * 5, [3.6] * 5, [0, 0.01, 0.02, 0.02, 0.03]
    assert read(table(labels, *columns)).trace().charge_ah()[-1] == pytest.approx(0.03)


def test_lost_hours_are_refused_where_the_periods_cannot_give_them_back(read):
    with pytest.raises(InputError, match="line 5: the times have lost their hours"):
        read(timed("Time", "10:00.5|10:10.5|10:20.5|05:00.5"))


def test_stray_rows_are_not_blamed_on_the_order(read):
    with pytest.raises(InputError, match=r"1 stray row.* restarts=join"):
        read(timed("Test Time / s", [0, 10, 20, 5, 40]))
