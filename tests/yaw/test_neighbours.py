"""Simulated farms: wakes, yaw controllers, and anemometers that respond by 0.03 m/s per degree."""

import numpy as np
import pandas as pd
import pytest

from tests.yaw.faults import days_off, kinds, slipped, turned
from waketrack import yaw
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.io.tables import read_farm
from waketrack.simulate import TurbineFaults, simulate_farm, simulate_scada_log

OFFSETS = {"T1": -7, "T2": 3, "T3": 0, "T4": 6, "T5": -2, "T6": -4}
NORTH_ERRORS = {"T1": 170, "T2": 25, "T3": 20, "T4": -10, "T5": 30, "T6": 22}
MIDDLE = "2024-03-01"


@pytest.fixture(scope="module")
def faulty():
    faults = {name: TurbineFaults(offset=OFFSETS[name], north_error=NORTH_ERRORS[name]) for name in OFFSETS}
    return simulate_farm(6, 240, faults, seed=1)


@pytest.fixture(scope="module")
def healthy():
    return simulate_farm(4, 120, seed=2).logs


def monitored(logs, **changed):
    farm = yaw.PreparedFarm(logs | changed)
    return {name: yaw.monitor_offset(log, neighbours=farm) for name, log in farm.items()}


@pytest.mark.parametrize("placed", [False, True])
def test_offsets_are_within_a_degree_and_inside_their_intervals(faulty, placed):
    assessed = yaw.assess_farm(faulty.logs, faulty.layout if placed else None)
    results = assessed.static.turbines
    assert np.sqrt(np.mean([(results[name].offset - OFFSETS[name]) ** 2 for name in OFFSETS])) < 1
    for name, result in results.items():
        (low, high), (least, most) = result.offset_interval, result.offset_statistical_interval
        assert low < min(OFFSETS[name], least) <= max(OFFSETS[name], most) < high
        assert (result.wind_source, assessed.monitoring.turbines[name].events) == ("neighbours", ())


def test_the_own_anemometer_gives_no_confident_angle_and_the_optimum_follows_the_neighbours(faulty):
    alone = yaw.static_offset(faulty.logs["T4"], neighbours=faulty.logs, wind_reference="anemometer")
    assert (alone.wind_source, np.isnan(alone.offset)) == ("nacelle", True)
    assert yaw.find_optimum(faulty.logs["T4"], neighbours=faulty.logs).offset == pytest.approx(6, abs=1.5)


def test_neighbours_need_neither_anemometer_nor_heading(faulty):
    logs = {name: log[["vane", "power"]] for name, log in faulty.logs.items()}
    assert yaw.static_offset(logs["T1"], neighbours=logs).offset == pytest.approx(-7, abs=2)


def test_a_rejected_exponent_gives_no_angle_against_neighbours_either(faulty):
    result = yaw.static_offset(faulty.logs["T1"], neighbours=faulty.logs, exponent=4)
    assert np.isnan([result.offset, result.energy_at_stake]).all()
    assert "reject an exponent of 4" in result.no_answer


def test_a_turbine_in_another_wind_is_no_reference():
    own, far = simulate_scada_log(20, 4, interval=600), {"far": simulate_scada_log(20, interval=600, seed=5)}
    result = yaw.static_offset(own, neighbours=far)
    assert (result.wind_source, "no other turbine's power follows" in result.warnings[-1]) == (
        "nacelle",
        True,
    )
    with pytest.raises(InsufficientDataError, match="no other turbine's power follows"):
        yaw.static_offset(own, neighbours=far, wind_reference="neighbours")
    with pytest.raises(SettingsError, match="method binned"):
        yaw.static_offset(own, method="binned", neighbours=far, wind_reference="neighbours")


def test_wakes_give_true_north_and_a_mirrored_layout_gives_none(faulty):
    north = yaw.calibrate_north(faulty.logs, faulty.layout)
    found = {name: stretch.correction for name, (stretch,) in north.turbines.items()}
    # The vane's offset turns the heading just as a north error does.
    assert found == pytest.approx({name: OFFSETS[name] - NORTH_ERRORS[name] for name in OFFSETS}, abs=1.5)
    mirrored = yaw.calibrate_north(faulty.logs, faulty.layout.assign(east=-faulty.layout.east))
    assert (north.true_north, mirrored.true_north) == (True, False)
    assert np.median([stretch.correction for (stretch,) in mirrored.turbines.values()]) == pytest.approx(
        0, abs=0.1
    )


@pytest.mark.parametrize("names", [("T1", "T2"), ("T1", "T2", "T3"), ("T1", "T2", "T3", "T4")])
def test_the_turbine_that_jumps_gets_the_stretches_and_its_log_is_mended(healthy, names):
    logs = {name: healthy[name] for name in names}
    logs["T2"] = turned(turned(logs["T2"], "2024-02-10T08:20", 179), "2024-04-01T15:00", 121)
    north = yaw.calibrate_north(logs)
    assert [len(one) for one in north.turbines.values()] == [3 if name == "T2" else 1 for name in names]
    error = (north.apply(logs)["T2"].nacelle_position - healthy["T2"].nacelle_position + 180) % 360 - 180
    assert np.mean(np.abs(error - np.median(error)) < 1.5) > 0.99


def test_each_fault_is_one_event_on_its_own_turbine():
    faults = {
        "T1": TurbineFaults(offset=3, slips=[(70, -9)]),
        "T2": TurbineFaults(north_steps=[(72, 20)]),
        "T4": TurbineFaults(north_steps=[(100, 4.5)]),
    }
    logs = simulate_farm(5, 150, faults, seed=3).logs
    log = logs["T3"]
    logs["T3"] = log.assign(wind_speed=log.wind_speed + 0.02 * log.vane * (log.time >= np.datetime64(MIDDLE)))
    assessed = yaw.assess_farm(logs)
    found = assessed.monitoring.turbines
    assert [kinds(found[name]) for name in ("T1", "T2", "T3", "T5")] == [
        ["vane slip"],
        ["north mark"],
        ["anemometer"],
        [],
    ]
    assert [jump.size for jump in found["T4"].heading_jumps] == pytest.approx([4.5], abs=1)
    (change,) = found["T1"].changes
    assert (change.size, days_off(change, "2024-03-11")) == pytest.approx((-9, 0), abs=1)
    assert assessed.static.turbines["T1"].offset == pytest.approx(-6, abs=2.5)
    mixture = yaw.static_offset(logs["T1"], neighbours=logs)
    assert mixture.offset_interval[0] < -6 < 3 < mixture.offset_interval[1]


def test_without_power_a_step_of_the_heading_is_left_open(healthy):
    logs = {name: log[["vane", "nacelle_position", "wind_direction"]] for name, log in healthy.items()}
    found = monitored(logs, T1=turned(logs["T1"], MIDDLE, 10))["T1"]
    assert (kinds(found), found.changes) == (["slip or north mark"], ())


@pytest.mark.parametrize(("fault", "kind"), [(slipped, "vane slip"), (turned, "north mark")])
def test_the_same_step_on_all_turbines_is_said_to_be_so(healthy, fault, kind):
    for found in monitored({name: fault(log, MIDDLE, 12) for name, log in healthy.items()}).values():
        (event,) = found.events
        assert (event.kind, event.farm_wide, abs(event.heading_step)) == (
            kind,
            True,
            pytest.approx(12, abs=2),
        )


@pytest.mark.parametrize(("size", "slipping"), [(2, 1), (4, 2), (4, 3)])
def test_a_turbine_that_stays_put_is_not_blamed_for_its_neighbours_slips(healthy, size, slipping):
    names = list(healthy)[:size]
    found = monitored(
        {name: healthy[name] for name in names},
        **{name: slipped(healthy[name], MIDDLE, 12) for name in names[:slipping]},
    )
    for number, name in enumerate(names):
        assert [change.size for change in found[name].changes] == pytest.approx(
            [12] * (number < slipping), abs=3
        )


def test_of_two_turbines_the_slip_is_reported_once_though_the_wakes_show_it_too():
    logs = simulate_farm(4, 40, {"T1": TurbineFaults(slips=[(20, 12)])}, two_anemometers=True).logs
    found = monitored({name: logs[name] for name in ("T1", "T2")})
    assert (kinds(found["T1"]), kinds(found["T2"])) == (["vane slip"], [])


def test_two_days_of_a_farm_cannot_be_called_healthy(healthy):
    assessed = yaw.assess_farm({name: log.isel(time=slice(288)) for name, log in healthy.items()})
    assert list(assessed.monitoring.failed) == list(healthy)


def test_the_commands_take_a_layout_and_a_stop_log_and_write_calibrated_logs(cli, tmp_path):
    farm = simulate_farm(3, 60, {"T2": TurbineFaults(north_error=50)}, seed=4)
    table, layout, stops, out = (
        tmp_path / name for name in ("farm.parquet", "layout.csv", "stops.csv", "out.csv")
    )
    pd.concat(
        {name: log.to_dataframe() for name, log in farm.logs.items()}, names=["turbine"]
    ).reset_index().to_parquet(table)
    farm.layout[["east", "north", "rotor_diameter"]].to_dataframe().to_csv(layout)
    farm.stops.to_csv(stops, index=False)
    found = cli("yaw", "static", table, "--turbine", "T1", "--stop-log", stops, "--json").json
    assert (sorted(found["neighbours"]), found["selection"]["removed"]["stop_log"] > 0) == (
        ["T2", "T3"],
        True,
    )
    printed = cli(
        "yaw", "north", table, "--layout", layout, "-o", out, "--figure", tmp_path / "north.png"
    ).stdout
    assert "from the wakes" in printed
    error = read_farm(out)["T2"].nacelle_position - farm.logs["T2"].nacelle_position
    assert float(np.median(error % 360)) == pytest.approx(310, abs=2)
    assert cli("yaw", "north", table, "--layout", layout, "-o", layout).code == 2
