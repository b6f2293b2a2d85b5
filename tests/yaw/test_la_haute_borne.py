"""Two real years of four turbines, as they are and with known faults put in."""

import numpy as np
import pandas as pd
import pytest

from tests.yaw.faults import DAY, days_off, kinds, slipped, turned
from waketrack import yaw
from waketrack.io.tables import read_scada

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")


def period(farm, start, end):
    return {name: log.sel(time=slice(start, end)) for name, log in farm.items()}


def offsets(farm, quarter):
    quarter = pd.Period(quarter)
    logs = yaw.PreparedFarm(period(farm, quarter.start_time, quarter.end_time))
    return [yaw.static_offset(log, neighbours=logs) for log in logs.values()]


@pytest.fixture(scope="module")
def faults(shared_data):
    return shared_data / "faults/scada"


@pytest.mark.parametrize(
    ("name", "time", "size"),
    [
        ("R80711", "2014-07-10", -8),
        ("R80721", "2015-06-12", 8),
        ("R80736", "2015-02-11", -15),
        ("R80790", "2015-09-20", 10),
    ],
)
def test_a_slip_is_one_change_and_the_same_step_of_the_heading_is_none(haute_borne, name, time, size):
    logs = period(haute_borne, np.datetime64(time) - 61 * DAY, np.datetime64(time) + 61 * DAY)
    (change,) = yaw.monitor_offset(slipped(logs[name], time, size), neighbours=logs).changes
    assert (change.size, days_off(change, time)) == (pytest.approx(size, abs=2), pytest.approx(0, abs=3))
    marked = yaw.monitor_offset(turned(logs[name], time, -size), neighbours=logs)
    assert (marked.changes, kinds(marked)) == ((), ["north mark"])


def test_the_quarters_of_2015_agree(haute_borne):
    found = [[one.offset for one in offsets(haute_borne, f"2015Q{quarter}")] for quarter in range(1, 5)]
    assert np.ptp(found, axis=0).max() < 3


def test_the_quarter_that_read_39_degrees_gets_what_the_neighbours_support(haute_borne):
    # A rough regression on the neighbours' power gives 1 to 7 degrees more than in 2015.
    for result in offsets(haute_borne, "2014Q2"):
        assert result.offset_interval[0] < 7
        assert 0 < result.offset < 10


def test_the_untouched_years_have_no_slip_and_the_work_of_autumn_2014_is_farm_wide(haute_borne):
    assessed = yaw.assess_farm(haute_borne)
    for name, found in assessed.monitoring.turbines.items():
        assert found.changes == ()
        assert any(
            change.farm_wide and f"{change.time:%Y-%m}" == "2014-10" for change in found.sensor_changes
        )
        assert abs(assessed.static.turbines[name].offset) < 2
    jumps = assessed.monitoring.turbines["R80790"].heading_jumps
    assert [f"{jump.time:%m-%d}" for jump in jumps if jump.time.year == 2015] == ["06-09", "06-15"]


def test_a_derived_vane_gives_no_change_in_2015(haute_borne):
    logs = {name: log.drop_vars("vane") for name, log in period(haute_borne, "2015", "2015").items()}
    for found in yaw.assess_farm(logs).monitoring.turbines.values():
        assert found.selection.derived_vane
        assert found.changes == found.sensor_changes == ()


def test_the_slip_that_was_called_no_vane_fault(cli, faults):
    found = cli(
        "yaw", "monitor", faults / "slip-called-no-vane-fault/farm.csv.xz", "--turbine", "R80736", "--json"
    ).json
    (change,) = found["changes"]
    assert change["size_interval"][0] < 12 < change["size_interval"][1] < 14
    assert (change["time"][:10] in ("2015-07-31", "2015-08-01"), found["heading_jumps"]) == (True, [])


def test_a_lone_derived_vane_is_named_and_gives_no_change(cli, faults):
    printed = cli(
        "yaw", "monitor", faults / "derived-vane-false-changes/r80736.csv.xz", "--column", "vane="
    ).stdout
    assert "none found" in printed
    assert "derived as wind direction minus heading" in printed


def test_a_derived_vane_gives_the_fit_that_the_logged_one_does(faults):
    logged, derived = (
        yaw.static_offset(read_scada(faults / f"derived-vane-static/{name}_vane.csv.xz"))
        for name in ("with", "without")
    )
    peaks = [np.median([one.offset for one in result.bins]) for result in (logged, derived)]
    assert peaks[1] == pytest.approx(peaks[0], abs=1.2)
    assert derived.exponent_interval[0] < logged.exponent_interval[1]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("static fixed-exponent-hides-misfit/r80790_2015q3.csv.xz --exponent 2", "reject an exponent of 2"),
        ("static fixed-exponent-hides-misfit/r80790_2015q3.csv.xz", "no rotor has"),
        ("optimum fixed-exponent-hides-misfit/r80790_2015q3.csv.xz", "no rotor has"),
        ("static static-39-degrees/r80711_2014q2.csv.xz", "below the vane's readings"),
    ],
)
def test_a_misfit_gives_the_reason_and_no_angle(cli, faults, arguments, reason):
    command, file, *flags = arguments.split()
    outcome = cli("yaw", command, faults / file, *flags, "--json")
    assert (outcome.code, reason in outcome.json["no_answer"]) == (0, True)
    assert [outcome.json[key] for key in ("offset", "offset_interval", "energy_at_stake")] == [
        None,
        [None, None],
        None,
    ]


def test_a_change_of_shape_has_no_size(faults):
    changes = yaw.monitor_offset(read_scada(faults / "monitor-autumn-2014/r80721.csv.xz")).changes
    assert f"{changes[0].time:%Y-%m}" == "2014-10"
    assert all(np.isnan(change.size) and "changed shape" in change.no_answer for change in changes)


@pytest.mark.parametrize(("file", "plain"), [("arithmetic.csv", True), ("circular_control.csv.xz", False)])
def test_arithmetic_means_through_north_are_found_and_left_out(faults, file, plain):
    result = yaw.static_offset(read_scada(faults / "arithmetic-mean-directions" / file))
    assert result.offset == pytest.approx(6, abs=1)
    assert any("arithmetically" in warning for warning in result.warnings) == plain


def test_a_reversed_vane_gets_no_angle_and_hides_no_slip(haute_borne):
    logs = period(haute_borne, "2015-07-01", "2015-10-31")
    log = slipped(logs["R80711"], "2015-09-01", 12)
    log = log.assign(vane=-log.vane)
    for neighbours in (logs, None):
        result = yaw.static_offset(log, neighbours=neighbours)
        assert np.isnan(result.offset) and "turns away" in result.no_answer
    assert kinds(yaw.monitor_offset(log, neighbours=logs)) == ["slip or north mark"]
