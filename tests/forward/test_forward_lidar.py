"""The forward lidar, in winds that are worked out here from the conventions alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from waketrack import (
    ForwardStatus,
    InflowSource,
    InputError,
    InsufficientDataError,
    Settings,
    compare_vane,
    forward_wind,
    init_campaign,
    inspect_files,
    load_settings,
    open_result,
    read_correction,
    read_layout,
    read_scans,
    track_campaign,
    write_scans,
)
from waketrack.io.text import delimited
from waketrack.simulate import Scenario, write_campaign

FOUR, TWO = [(-15, 5), (15, 5), (-15, -5), (15, -5)], [(-20, 0), (20, 0)]
RANGES, START = (60, 100, 160, 240), np.datetime64("2025-03-10", "ns")
NUMBERED = {str(number): angles for number, angles in enumerate(FOUR)}


def gates(yaws, beams=FOUR, shear=0.0, veer=0.0, source=0.0, ranges=RANGES, step=2):
    """A row for each gate in 8 m/s, with speeds positive towards the lidar. `veer` is in deg/m."""
    second = np.arange(0, 600 * len(yaws), step)
    beam = np.arange(second.size) % len(beams)
    rays = pd.DataFrame({"time": START + second * 10**9, "beam": beam, "yaw": np.take(yaws, second // 600)})
    rays[["azimuth", "elevation"]] = np.take(beams, beam, axis=0)
    table = rays.merge(pd.DataFrame({"range": ranges}), how="cross")
    z = table.range * np.sin(np.radians(table.elevation))
    # A beam that points into the wind sees all of it.
    across = np.radians(table.azimuth - table.pop("yaw") - veer * z)
    speed = 8 * (1 + z / 90) ** shear * np.cos(across) * np.cos(np.radians(table.elevation))
    # A point source at the hub, which is the rotor's far field: a R^2 / (2 r^2).
    speed -= 8 * source * 50**2 / 2 / table.range**2
    noise = np.random.default_rng(1).normal(0, 0.05, len(table))
    return table.assign(rws=(speed + noise).round(3))


def settings_for(*paths, **keys):
    lidar = {"files": list(map(str, paths)), **keys}
    return Settings(turbine={"rotor_diameter": 100, "hub_height": 90}, forward_lidar=lidar)


@pytest.fixture
def fit(tmp_path):
    def run(table, **keys):
        table.to_csv(tmp_path / "beams.csv", index=False)
        return forward_wind(settings_for(tmp_path / "beams.csv", **keys))

    return run


def vane_log(readings):
    return xr.Dataset({"vane": ("time", readings)}, {"time": START + np.arange(len(readings)) * 600 * 10**9})


# --- The method


@pytest.mark.parametrize("beams", [TWO, FOUR, [(-30, 0), (0, 0), (12, 0)]], ids=len)
@pytest.mark.parametrize(("turn", "sign"), [(0, 1), (0, -1), (180, -1), (180, 1)])
def test_wind_from_the_right_is_positive_however_the_file_counts(fit, beams, turn, sign):
    table = gates([7, -3], beams)
    wind = fit(table.assign(azimuth=(table.azimuth + turn) % 360, rws=sign * table.rws))
    np.testing.assert_allclose(wind.misalignment, [7, -3], atol=0.2)
    np.testing.assert_allclose(wind.wind_speed, 8, atol=0.05)


def test_a_lidar_that_is_turned_to_the_right_sees_less_and_its_offset_gives_it_back(fit):
    np.testing.assert_allclose(fit(gates([5]), azimuth_offset=2).misalignment, 7, atol=0.2)


def test_four_beams_tell_shear_and_veer_and_two_level_ones_do_not(fit):
    wind = fit(gates([4], shear=0.3, veer=0.1)).squeeze()
    assert [wind.misalignment, wind.shear, 10 * wind.veer] == pytest.approx([4, 0.3, 1], rel=0.08)
    level = fit(gates([4], TWO, shear=0.3, veer=0.1))
    assert level.shear.isnull().all() and level.veer.isnull().all() and level.misalignment.notnull().all()


def test_the_speed_is_that_of_the_free_wind(fit):
    table = gates([10], source=0.25, ranges=(100, 130, 170))
    wind = fit(table).squeeze()
    assert wind.wind_speed == pytest.approx(8, abs=0.04) and wind.induction == pytest.approx(0.25, abs=0.07)
    assert wind.misalignment == pytest.approx(10, abs=0.3) and -25 < wind.travel_time < -10


def test_blades_a_blocked_beam_and_fog_are_removed(fit):
    table, random = gates([6] * 5), np.random.default_rng(2)
    block = (table.time - START) // pd.Timedelta("10min")
    blades = (block == 0) & (table.azimuth < 0) & (random.random(len(table)) < 0.3)
    table.loc[blades, "rws"] = random.uniform(0, 5, blades.sum())
    table.loc[(block == 1) & (table.beam == 2), "rws"] = 0.1
    table.loc[(block == 2) & (table.azimuth > 0), "rws"] = np.nan
    table.loc[block == 3, "rws"] = random.uniform(-30, 30, (block == 3).sum())
    table.loc[(block == 4) & (table.beam == 1) & (table.range == 60), "rws"] -= 3
    wind = fit(table)
    assert wind.block_status.values.tolist() == [0, 0, ForwardStatus.ONE_SIDE, ForwardStatus.NO_SIGNAL, 0]
    np.testing.assert_allclose(wind.misalignment, [6, 6, np.nan, np.nan, 6], atol=0.3)


@pytest.mark.parametrize("sign", ["turbulence", "ranges"])
def test_a_wake_on_one_side_is_left_out_and_counted(fit, sign):
    yaws = np.random.default_rng(3).normal(4, 5, 12)
    table = gates(yaws, TWO, ranges=(200,) if sign == "turbulence" else RANGES)
    waked = (table.azimuth < 0) & (table.time >= START + np.timedelta64(80, "m"))
    gusts = np.random.default_rng(4).normal(0, 0.5, len(table))
    table["rws"] -= waked * (1 + gusts if sign == "turbulence" else table.range / 240)
    found = compare_vane(vane_log(yaws - 4), forward=fit(table))
    assert found.forward_lidar_blocks == {"used": 8, "in another turbine's wake": 4}
    assert found.offset == pytest.approx(4, abs=0.3)
    assert any("4 in another turbine's wake" in reason for reason in found.verdict.reasons)


def test_the_layout_rules_out_the_headings_towards_a_neighbour(tmp_path):
    gates([0, 0, 0]).to_csv(tmp_path / "beams.csv", index=False)
    (tmp_path / "farm.csv").write_text("turbine,east,north,rotor_diameter\nA,0,0,100\nB,500,0,100\n")
    scada = vane_log([0.0] * 3).assign(nacelle_position=("time", [270, 95, 180])).assign_attrs(turbine="A")
    wind = forward_wind(settings_for(tmp_path / "beams.csv"), scada, read_layout(tmp_path / "farm.csv"))
    assert wind.block_status.values.tolist() == [0, ForwardStatus.WAKED, 0]


def test_the_mounting_stays_whole_in_the_offset_and_out_of_the_slope(fit):
    yaws = np.random.default_rng(5).normal(0, 6, 10)
    found = compare_vane(vane_log((yaws + 6) / 0.8), forward=fit(gates(yaws), mounting_uncertainty=0.7))
    assert (found.slope, found.offset) == pytest.approx((0.8, -6), rel=0.03)
    assert found.slope_source == found.offset_source == "forward_lidar" and found.correction_justified
    mounting = next(each for each in found.budget if each.component == "forward lidar's mounting")
    assert (mounting.offset_error, mounting.slope_error) == pytest.approx((0.7, 0), abs=1e-6)


# --- Files


def wide(table, index, name):
    """A column of speeds for each value of whatever is not in `index`."""
    rest = [column for column in ("beam", "range") if column not in index]
    table = table.assign(time=table.time if "beam" in index else table.time.dt.floor("8s"))
    table = table.pivot(index=index, columns=rest, values="rws")
    table.columns = [name.format(*np.atleast_1d(key)) for key in table.columns]
    return table.reset_index()


LAYOUTS = {
    "gates": lambda table: table.drop(columns=["azimuth", "elevation"]).rename(columns={"beam": "LOS index"}),
    "rays": lambda table: wide(table, ["time", "beam"], "RWS {}m [m/s]"),
    "ranges": lambda table: wide(table, ["time", "range"], "RWS{}"),
    "moments": lambda table: wide(table, ["time"], "LOS{} RWS ({} m)"),
    "terse": lambda table: wide(table, ["time"], "vlos_b{}_r{}"),
    "shuffled": lambda table: table.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_wind(fit, layout):
    wind = fit(LAYOUTS[layout](gates([7, -3], shear=0.25)), beams=NUMBERED)
    np.testing.assert_allclose(wind.misalignment, [7, -3], atol=0.2)
    np.testing.assert_allclose(wind.shear, 0.25, atol=0.02)


def test_named_beams_own_names_and_angles_in_columns(fit):
    table = wide(gates([7], TWO, ranges=(240,), step=4), ["time", "range"], "{}").drop(columns="range")
    named = table.set_axis(["time", "Fart Left", "Fart Right"], axis=1)
    keys = {"distance": 240, "names": {"radial_velocity": "Fart"}}
    assert fit(named, beams={"left": TWO[0], "right": TWO[1]}, **keys).misalignment == pytest.approx(
        7, abs=0.2
    )
    angled = table.set_axis(["time", "RWS 1", "RWS 2"], axis=1).assign(Azimuth1=160, Azimuth2=200)
    assert fit(angled, distance=240).misalignment == pytest.approx(7, abs=0.2)


def test_a_wind_iris_stamps_its_means_at_their_end_and_shows_wakes_in_its_turbulence(fit):
    means = gates([7, 7]).groupby([pd.Grouper(key="time", freq="10min", label="right"), "range", "beam"])
    table = means.rws.mean().unstack().add_prefix("RWS").reset_index()
    table = table.assign(**{"HWS hub": 8.0, "DIRECTION hub": 6.5}, **{f"TI{n}": 0.06 for n in range(4)})
    table.loc[len(RANGES) :, ["TI0", "TI2"]] = 0.14
    wind = fit(table, beams=NUMBERED)
    assert wind.block[0] == START and wind.block_status.values.tolist() == [0, ForwardStatus.WAKED]
    assert wind.misalignment[0] == pytest.approx(7, abs=0.2)
    assert fit(table).misalignment.values == pytest.approx(6.5)


def test_the_instruments_own_direction_serves_with_a_wider_interval(fit):
    yaws = np.random.default_rng(6).normal(3, 6, 12)
    table = pd.DataFrame({"time": vane_log(yaws).time, "Relative wind direction (deg)": yaws % 360})
    found = compare_vane(vane_log(yaws - 3), forward=fit(table, mounting_uncertainty=0))
    assert (found.slope, found.offset) == pytest.approx((1, 3), abs=0.01) and found.offset_interval[0] < 2
    np.testing.assert_allclose(fit(table, flip_sign=True).misalignment, -yaws)


def test_pieces_files_and_netcdf_give_the_same(tmp_path, fit, monkeypatch):
    table = gates([7, -3, 2])
    whole = fit(table).misalignment
    write_scans(read_scans(tmp_path / "beams.csv"), tmp_path / "beams.nc")
    for beam, rows in table.groupby("beam"):
        rows.to_csv(tmp_path / f"los{beam}.csv", index=False)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 3000)
    for name in ("lidar.forward", "io.lidar.beam_tables"):
        monkeypatch.setattr(f"waketrack.{name}.GATES_AT_ONCE", 1000)
    for name in ("beams.csv", "beams.nc", "los*.csv"):
        np.testing.assert_allclose(forward_wind(settings_for(tmp_path / name)).misalignment, whole, atol=0.1)
    later = forward_wind(
        settings_for(tmp_path / "beams.nc"), start="2025-03-10T00:10", end="2025-03-10T00:20"
    )
    assert later.misalignment.values == pytest.approx([-3], abs=0.2)


@pytest.mark.parametrize(
    ("change", "keys", "error", "remedy"),
    [
        (LAYOUTS["gates"], {}, InputError, "beam 0 .*beams = "),
        (LAYOUTS["ranges"], {"beams": {"0": (0, 0)}}, InputError, "beam . .*beams = "),
        (lambda table: table.drop(columns="range"), {}, InputError, "Set distance"),
        (lambda table: table[["time", "beam"]], {}, InputError, "names = "),
        (lambda table: table, {"names": {"cnr": "Signal"}}, InputError, "no column 'Signal'"),
        (lambda table: table.assign(range=table.range / 1000), {}, InsufficientDataError, "unit of their"),
    ],
)
def test_what_a_table_lacks_is_named(fit, change, keys, error, remedy):
    with pytest.raises(error, match=remedy):
        fit(change(gates([0])), **keys)


# --- Commands


def test_four_beams_of_another_simulator_correct_the_vane(cli, shared_data, tmp_path):
    folder = shared_data / "faults/verdict/four-beams"
    told = cli("inspect", folder / "campaign.toml").stdout
    assert "[forward_lidar]" in told and "azimuth_offset" not in told and "flip_sign" not in told
    keys = {
        "turbine": {"rotor_diameter": 178.3},
        "lidar": {"position": [-2, 0, 4], "mounting_uncertainty": 0.25},
    }
    init_campaign([folder / "beams.csv.xz", folder / "scada.csv"], tmp_path / "campaign.toml", keys)
    assert not load_settings(tmp_path / "campaign.toml").lidar.files
    found = cli("compare", tmp_path / "campaign.toml", "--json", "-o", tmp_path / "c.json").json
    assert found["offset_source"] == "forward_lidar" and found["verdict"]["outcome"] == "correct"
    assert found["slope_interval"][0] < 1 < found["slope_interval"][1]
    assert read_correction(tmp_path / "c.json").apply(0) == pytest.approx(4, abs=0.5)


def test_a_file_that_cannot_be_read_is_listed(cli, tmp_path):
    yaws = np.random.default_rng(7).normal(0, 6, 8)
    gates(yaws).to_csv(tmp_path / "day1.csv", index=False)
    (tmp_path / "day2.csv").write_text("")
    vane_log(yaws).to_dataframe().to_csv(tmp_path / "scada.csv")
    text = (
        '[turbine]\nrotor_diameter = 100\n[scada]\nfiles = "scada.csv"\n[forward_lidar]\nfiles = "day*.csv"'
    )
    (tmp_path / "campaign.toml").write_text(text)
    done = cli("compare", tmp_path / "campaign.toml", "--json")
    assert done.code == 3 and done.json["unreadable_files"][0]["file"].endswith("day2.csv")
    assert done.json["verdict"]["outcome"] == "leave"
    assert cli("compare", tmp_path / "campaign.toml", "--json", "--strict").code not in (0, 3)


def test_a_scan_of_an_induction_zone_looks_upwind_and_one_of_a_wake_does_not(tmp_path):
    sector = [(azimuth, 0) for azimuth in range(-30, 31, 3)]
    table = gates([5], sector, source=0.3, ranges=(60, 100, 150, 200, 300, 400), step=1).drop(columns="beam")
    table.to_csv(tmp_path / "ahead.csv", index=False)
    aside = table.range * np.sin(np.radians(table.azimuth))
    table.assign(rws=table.rws * (1 - 0.4 * np.exp(-((aside / 60) ** 2)))).to_csv(
        tmp_path / "wake.csv", index=False
    )
    wide(gates([0]), ["time", "range"], "RWS{}").to_csv(tmp_path / "table.csv", index=False)
    draft = init_campaign(tmp_path, tmp_path / "campaign.toml")
    assert draft.files == {"lidar": ["wake.csv"], "forward_lidar": ["ahead.csv", "table.csv"]}
    assert any("beams = " in task for task in draft.to_do)
    assert "induction zone" in inspect_files(tmp_path / "ahead.csv").summary()
    assert forward_wind(settings_for(tmp_path / "ahead.csv")).misalignment == pytest.approx(5, abs=0.3)


def test_a_simulated_forward_lidar_sees_the_truth_and_gives_tracking_its_inflow(tmp_path):
    scenario = Scenario(
        misalignments=(9, -4),
        turbulence_intensity=0,
        forward_beams=4,
        forward_mounting_error=2,
        snapshot_seconds=60,
    )
    settings = load_settings(write_campaign(scenario, tmp_path).settings_file, {"mast": {"files": []}})
    truth = xr.load_dataset(tmp_path / "truth.nc")
    np.testing.assert_allclose(forward_wind(settings).misalignment, truth.misalignment - 2, atol=0.5)
    track_campaign(settings, tmp_path / "wake.nc", workers=1)
    wake = open_result(tmp_path / "wake.nc")
    assert (wake.inflow_source == InflowSource.FORWARD_LIDAR).all()
    np.testing.assert_allclose(wake.inflow_speed, truth.wind_speed, rtol=0.02)
