"""The level of power, what events cost, and faults of the log: on a simulated farm and on real ones."""

import numpy as np
import pytest

from tests.yaw.faults import days_off, kinds, slipped, turned
from waketrack import yaw
from waketrack.compare import compare_farm
from waketrack.compare.farm import discoveries
from waketrack.io.tables import read_farm
from waketrack.scada.directions import interpolated_rows
from waketrack.simulate import simulate_farm

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")

START, END = np.datetime64("2024-02-10"), np.datetime64("2024-03-21")


@pytest.fixture(scope="module")
def healthy():
    return simulate_farm(4, 120, seed=2).logs


def during(log, start=START, end=END):
    return (log.time >= start) & (log.time < end)


def weakened(log, factor, start=START, end=END):
    """Less power wherever the blades are not pitched."""
    partial = (
        during(log, start, end) & (log.power < 0.95 * log.power.max()) & (log.pitch < log.pitch.median() + 1)
    )
    return log.assign(power=log.power.where(~partial, factor * log.power))


def holds(interval, value):
    return interval[0] < value < interval[1]


def test_a_loss_is_priced_paired_with_its_end_and_stays_with_its_own_turbine(healthy):
    weak = weakened(healthy["T2"], 0.75)
    found = yaw.assess_farm(healthy | {"T2": weak}).monitoring.turbines
    loss, gain = found.pop("T2").events
    assert [(one.kind, one.status) for one in (loss, gain)] == [
        ("power loss", "repaired"),
        ("power gain", "repair"),
    ]
    assert max(days_off(loss, START), days_off(gain, END)) <= 2 and loss.repaired == gain.time
    assert holds(loss.power_change_interval, -0.25) and np.ptp(loss.power_change_interval) < 0.1
    assert holds(gain.power_change_interval, 1 / 3)
    true = float((healthy["T2"].power - weak.power).sum()) / 6000
    assert holds(loss.energy_lost_interval, true) and loss.energy_lost == pytest.approx(true, rel=0.15)
    assert (gain.energy_lost, [each.events for each in found.values()]) == (0, [()] * 3)


@pytest.mark.parametrize("cause", ["stop", "limit", "ice", "short spell"])
def test_stops_limits_and_ice_are_no_loss(healthy, cause):
    log = healthy["T2"].drop_vars(["pitch", "status", "power_limit"], errors="ignore")
    changes = {
        "stop": {"power": log.power.where(~during(log), 0)},
        "limit": {"power": log.power.where(~during(log), log.power.clip(max=0.15 * log.power.max()))},
        "ice": {"power": weakened(healthy["T2"], 0.6).power, "temperature": 10 - 13.0 * during(log)},
        "short spell": {"power": weakened(healthy["T2"], 0.6, end=START + 4).power},
    }
    assert yaw.monitor_offset(log.assign(changes[cause]), neighbours=healthy).events == ()


def test_a_named_date_tells_whether_a_correction_paid(healthy):
    log = weakened(healthy["T1"], 0.94, np.datetime64("2024"), np.datetime64("2024-03-01"))
    found = yaw.monitor_offset(log, neighbours=healthy, dates=["2024-03-01", "2031-01-01"])
    paid, beyond = found.power_changes
    assert 0 < paid.power_change_interval[0] < 1 / 0.94 - 1 < paid.power_change_interval[1]
    # The lower power held for half of these 120 days.
    true = float((healthy["T1"].power - weakened(healthy["T1"], 0.94, log.time[0], log.time[-1]).power).sum())
    assert holds(paid.energy_gain_per_year_interval, true / 6000 * 365 / 120)
    assert np.isnan(beyond.power_change) and "three days" in beyond.no_answer


def test_the_work_list_is_in_order_of_energy_and_holds_a_heading_off_north(healthy):
    found = compare_farm(
        healthy
        | {
            "T1": turned(healthy["T1"], "2024-01-25", 12),
            "T2": slipped(healthy["T2"], "2024-03-01", -11),
            "T3": weakened(healthy["T3"], 0.8, end=np.datetime64("2025")),
        }
    )
    loss, vane, north = found.work_list
    assert [(*item.turbines, item.task) for item in found.work_list] == [
        ("T3", "find power loss"),
        ("T2", "adjust vane"),
        ("T1", "set north"),
    ]
    assert (vane.angle, north.angle) == pytest.approx((-11, -12), abs=2.5)
    assert holds(vane.angle_interval, -11) and holds(north.angle_interval, -12)
    assert (f"{vane.since:%m-%d}" in ("02-29", "03-01"), vane.certainty) == (True, "sure")
    assert (found.north.true_north, north.certainty) == (False, "likely")
    # A fifth, against 1 - cos(11 deg)^2.
    assert loss.energy_per_year / vane.energy_per_year == pytest.approx(0.2 / 0.036, rel=0.4)
    assert all(holds(item.energy_per_year_interval, item.energy_per_year) for item in (loss, vane))
    assert (found.verdict.counts["work"], sum(found.verdict.counts.values())) == (3, 4)


def test_discoveries_are_those_of_scipy():
    from scipy.stats import false_discovery_control

    for chances in np.random.default_rng(0).random((20, 12)) ** 4:
        expected = np.flatnonzero(false_discovery_control(chances) <= 0.05)
        assert discoveries(dict(enumerate(chances))) == set(expected)


def test_faults_of_a_log_are_named_and_make_no_events(healthy):
    late, frozen, filled = (healthy[name] for name in ("T1", "T2", "T3"))
    late = late.assign_coords(time=late.time - np.timedelta64(3, "h") * (late.time < START))
    frozen = frozen.assign(nacelle_position=frozen.nacelle_position.where(~during(frozen), 77.0))
    rows = np.arange(filled.sizes["time"])
    kept = rows[~during(filled).values | (rows % 50 == 0)]
    filled = filled.assign(
        {
            name: ("time", np.interp(rows, kept, filled[name][kept]))
            for name in ("vane", "power", "wind_speed")
        }
    )
    found = yaw.assess_farm(healthy | {"T1": late, "T2": frozen, "T3": filled}).monitoring.turbines
    assert [[fault.kind for fault in each.faults] for each in found.values()] == [
        ["clock"],
        ["frozen signal"],
        ["interpolated rows"],
        [],
    ]
    assert "3 h behind" in found["T1"].faults[0].finding and not found["T1"].faults[0].active
    assert f"{found['T2'].faults[0].start:%m-%d} {found['T2'].faults[0].end:%m-%d}" == "02-10 03-20"
    assert [each.events for each in found.values()] == [()] * 4


def test_coarse_signals_do_not_pass_for_interpolated(healthy):
    log = healthy["T1"]
    assert not interpolated_rows(log.assign(vane=log.vane.round(), wind_speed=log.wind_speed.round(1))).any()


def test_a_drifting_heading_is_followed_called_unreliable_and_makes_no_event(healthy):
    log = healthy["T2"]
    drift = 2.0 * (np.arange(log.sizes["time"]) / 144 % 30)
    logs = healthy | {"T2": log.assign(nacelle_position=(log.nacelle_position + drift) % 360)}
    found = yaw.assess_farm(logs)
    assert (list(found.north.unreliable), found.monitoring.turbines["T2"].events) == (["T2"], ())
    left = found.north.correction("T2", log.time.values) + drift
    assert np.quantile(np.abs(left - np.median(left)), 0.9) < 8
    stretches = found.north.turbines["T2"]
    starts = np.array([one.start.replace(tzinfo=None) for one in stretches[1:]], "datetime64[ns]")
    widths = np.array([np.ptp(one.correction_interval) for one in stretches])[starts.searchsorted(log.time)]
    assert np.mean(np.abs(left - np.median(left)) < widths / 2) > 0.9
    assert np.median(widths) > np.ptp(found.north.turbines["T1"][0].correction_interval)


def test_the_real_slip_of_sdwpf_and_its_repair(shared_data):
    logs = read_farm(shared_data / "scada/sdwpf/turbines_118_to_122.parquet")
    found = compare_farm({name: log.sel(time=slice("2020-06", None)) for name, log in logs.items()})
    slip, repair = found.monitoring["120"].changes
    assert max(days_off(slip, "2020-10-16"), days_off(repair, "2020-12-11")) <= 5
    assert slip.size < -20 and repair.size > 20
    slip, repair = (one for one in found.monitoring["120"].events if one.kind == "vane slip")
    assert (slip.power_change, slip.repaired) == (pytest.approx(-0.25, abs=0.05), repair.time)
    assert max(found.ranking, key=lambda rank: rank.energy_lost).turbine == "120"
    assert not any(item.energy_per_year for item in found.work_list)


def test_a_slip_on_a_restless_encoder_is_found_by_all_signals_together(shared_data):
    logs = read_farm(shared_data / "scada/sdwpf/turbines_1_to_24.parquet")
    logs = {name: logs[name].assign(wind_direction=logs[name].nacelle_position) for name in "45678"}
    found = yaw.monitor_offset(slipped(logs["5"], "2020-06-10", -12), neighbours=logs)
    (slip,) = (one for one in found.events if one.kind == "vane slip")
    assert slip.sure_slip and days_off(slip, "2020-06-10") <= 3 and holds(slip.size_interval, -12)
    assert "unreliable encoder" in [fault.kind for fault in found.faults] and "north mark" not in kinds(found)


def test_a_correction_uses_the_slips_size_and_the_clock_is_named(shared_data):
    found = compare_farm(read_farm(shared_data / "faults/farm/local-clock.csv.xz"))
    assert [name for name, each in found.turbines.items() if each.correction_justified] == ["T4"]
    own = found.turbines["T4"]
    assert own.verdict.correction.transfer.offset == pytest.approx(10, abs=2) and own.power.peak_offset < 6
    assert any("2 h ahead of the other turbines' from 2015-03-29" in text for text in own.verdict.cautions)


def test_a_turned_reference_is_a_step_against_the_mast(cli, shared_data):
    found = cli("compare", shared_data / "faults/farm/reference-turned/campaign.toml", "--json").json
    (caution,) = (text for text in found["verdict"]["cautions"] if "against the mast" in text)
    assert "2015-03-01" in caution or "2015-02-28" in caution
    assert found["verdict"]["outcome"] != "correct"
