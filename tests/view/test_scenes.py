import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from tests.wake.fields import settings as plane_settings
from waketrack import (
    InputError,
    OutputError,
    SettingsError,
    WaketrackWarning,
    animate_scans,
    load_settings,
    open_result,
    read_scans,
    read_scene,
    read_snapshot,
    simulate,
    track_campaign,
    write_scans,
)
from waketrack.report import plot_scan, plot_scene
from waketrack.scenes.read import open_recording
from waketrack.scenes.recording import TrackedCampaign

START = np.datetime64("2024-06-01", "ns")


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def angle_of(line):
    return -np.degrees(np.arctan2(*(line[-1] - line[0])[::-1]))


@pytest.mark.parametrize(("time", "true"), [("2024-06-01T00:05", 10), ("2024-06-01T00:15", -6)])
def test_the_wake_and_the_lines_lie_on_the_simulated_side(tracked, time, true):
    scene = read_scene(tracked, time, station=1.4)
    assert angle_of(scene.above.marks["wind"]) == pytest.approx(true, abs=1.5)
    assert angle_of(scene.above.marks["vane"]) == pytest.approx(true - 5, abs=1.5)
    assert angle_of(scene.above.marks["path"]) == pytest.approx(1.17 * true, abs=2.5)
    far = scene.above.middles[:, 0] > 130
    for y, speed in [
        (scene.section.middles[:, 0], scene.section.measured),
        (scene.above.middles[far, 1], scene.above.measured[far]),
    ]:
        assert -np.sign(true) * y[speed < np.nanquantile(speed, 0.4)].mean() > 8
    assert scene.section.extent[0] > scene.section.extent[1]


@pytest.mark.filterwarnings("ignore:The scan does not show both edges")
@pytest.mark.parametrize("method", ["joint", "published"])
def test_the_residual_is_that_which_tracking_found(tracked, method, tmp_path):
    settings = load_settings(tracked.with_name("campaign.toml"))
    tracking = settings.tracking.model_copy(update={"method": method})
    track_campaign(settings.model_copy(update={"tracking": tracking}), tmp_path / "wake.nc", workers=1)
    with TrackedCampaign(tmp_path / "wake.nc") as campaign:
        block = campaign.block(0)
    stored = block.fits.residual.values[:, 2]
    # The joint method fits speeds along the beams, and the published one along the axis.
    shown = [block.scene(row, 2, 0.0, method == "joint").section for row in np.flatnonzero(stored > 0)]
    assert rms([rms(each.residual) for each in shown]) == pytest.approx(rms(stored), rel=0.2)
    assert shown[0].measured - shown[0].fitted == pytest.approx(shown[0].residual, nan_ok=True)


def test_a_blocks_mean_shows_the_stored_model(tracked):
    scene, stored = read_scene(tracked, line_of_sight=True), open_result(tracked).block_residual[0]
    assert rms(scene.section.residual) == pytest.approx(stored, rel=0.5) and not scene.notes


def test_a_wrong_centre_shows_in_the_residual(tracked, tmp_path):
    moved = open_result(tracked)
    moved["centre_y"] += 25
    moved.to_netcdf(tmp_path / "moved.nc")
    right, wrong = (
        rms(read_scene(each, snapshot=True).section.residual) for each in (tracked, tmp_path / "moved.nc")
    )
    assert wrong > 2 * right


@pytest.mark.parametrize("kind", ["tracked", "ground"])
def test_a_result_without_its_model_says_so_and_shows_the_rest(kind, request, tmp_path):
    old = open_result(request.getfixturevalue(kind))
    old.drop_vars(["wake_parameters", "fitted_flow"], errors="ignore").to_netcdf(tmp_path / "old.nc")
    scene = read_scene(tmp_path / "old.nc", snapshot=True)
    assert not scene.has_fit and any("did not store the fitted model" in note for note in scene.notes)
    assert np.isfinite(scene.above.measured).any() and {"path", "centre"} <= scene.above.marks.keys()


def test_rejected_blocks_say_why_and_show_their_gates(tracked):
    fog, stop = (
        read_scene(tracked, "2024-06-01T00:25", snapshot=True),
        read_scene(tracked, "2024-06-01T00:35"),
    )
    assert fog.verdict.startswith("Fog: ") and len(fog.above.marks["low_cnr"]) > fog.above.measured.size / 2
    assert stop.verdict.startswith("Turbine stopped: ") and float(stop.facts["Power"].split()[0]) <= 0
    assert np.isfinite(stop.above.measured).any() and np.isnan(stop.above.fitted).all()
    assert not {"path", "wind"} & stop.above.marks.keys()


@pytest.fixture
def sweeps(tmp_path):
    """Sweeps from 10 to 40 degrees in which the speed is the range over 100, and one gate has a spike."""
    azimuth, ranges = np.tile(np.arange(10.0, 41, 2), 12), np.arange(100.0, 401, 20)
    speed = np.tile(ranges / 100, (azimuth.size, 1))
    speed[16 + 10, 5] = 30
    coords = {
        "time": START + np.arange(azimuth.size) * np.timedelta64(1, "s"),
        "azimuth": ("time", azimuth),
        "elevation": ("time", 0 * azimuth),
        "range": ("gate", ranges),
    }
    write_scans(xr.Dataset({"radial_velocity": (("time", "gate"), speed)}, coords), tmp_path / "sweeps.nc")
    return tmp_path / "sweeps.nc"


def test_bare_scans_are_placed_and_cleaned(sweeps):
    scene = read_scene(sweeps, "2024-06-01T00:00:24", snapshot=True, station=200)
    # 200 m away, 30 degrees clockwise.
    assert scene.above.marks["spike"] == pytest.approx(np.array([[173.2, -100]]), abs=0.2)
    assert scene.facts["Spike"].startswith("1 ") and "rotor" not in scene.above.marks
    assert scene.section.profile
    assert scene.section.measured == pytest.approx(np.hypot(200, scene.section.middles[:, 0]) / 100, abs=0.1)
    x, y = scene.above.corners.T
    area = np.abs(np.sum(x * np.roll(y, 1, axis=0) - y * np.roll(x, 1, axis=0), axis=0)).sum() / 2
    assert area == pytest.approx(np.pi * (410**2 - 90**2) * 32 / 360, rel=0.01)
    assert "rotor" in read_scene(sweeps, settings={"turbine": {"rotor_diameter": 80}}).above.marks


def test_a_sector_that_looks_away_is_turned_into_view(sweeps, tmp_path):
    scans = read_scans(sweeps)
    write_scans(scans.assign_coords(azimuth=scans.azimuth + 200), tmp_path / "turned.nc")
    scene = read_scene(tmp_path / "turned.nc")
    assert "azimuth 225°" in scene.above.axes[0] and scene.section.measured.size == 16
    assert scene.above.middles[:, 1].mean() == pytest.approx(0, abs=0.1)


def test_settings_can_be_set_for_bare_scans_but_not_for_a_result(cli, sweeps, tracked, tmp_path):
    done = cli("view", sweeps, "--set", "lidar.no_such_key=1", "--figure", tmp_path / "a.png")
    assert done.code == 2 and "no_such_key" in done.stderr
    with pytest.warns(WaketrackWarning, match="those given are not used"):
        read_scene(tracked, settings={"lidar": {"flip_sign": True}})


def test_a_rosette_is_cut_into_bands_that_make_a_picture(tmp_path):
    written = simulate.write_campaign(
        simulate.Scenario(blocks=1, pattern="rosette", snapshot_seconds=60), tmp_path
    )
    with open_recording(written.settings_file, None) as recording:
        assert 5 < recording.block(0).layers.size < 13


def test_every_instrument_file_can_be_shown(shared_data):
    cells = []
    for path in (shared_data / "lidar").iterdir():
        with open_recording(path, None) as recording:
            blocks = map(recording.block, range(min(recording.starts.size, 2)))
            cells.append(
                sum(each.scene(None, 0, each.nearest_layer(None)).above.measured.size for each in blocks)
            )
            first = recording.block(recording.first_block())
            left, right, bottom, top = first.scene(None, 0, first.nearest_layer(None)).above.extent
            assert first.view and 50 < right - left < 30_000 and top - bottom > (right - left) / 5, path
    assert len(cells) > 10 and all(cells)


def test_planes_show_their_deficit_and_its_gaussian(tmp_path):
    across = np.linspace(-200, 200, 41)
    planes = xr.Dataset(coords={"time": [0, 1], "x": [200, 300], "y": across, "z": across})
    deficit = 3 * np.exp(-((planes.y + 0.1 * planes.x + 10 * planes.time) ** 2 + (planes.z - 10) ** 2) / 3200)
    planes.assign(u=8 - deficit).to_netcdf(tmp_path / "planes.nc")
    track_campaign(plane_settings({"files": [str(tmp_path / "planes.nc")]}), tmp_path / "wake.nc", workers=1)
    scene = read_scene(tmp_path / "wake.nc", "1970-01-01T00:00:01", snapshot=True, station=3)
    assert scene.section.middles[scene.section.measured.argmax()] == pytest.approx([-40, 10])
    assert scene.section.measured.max() == pytest.approx(3, abs=0.02) and rms(scene.section.residual) < 0.01
    assert scene.above.middles[scene.above.measured.argmax(), 1] in (-30, -40)
    mean = read_scene(tmp_path / "wake.nc", station=3).section
    assert np.average(mean.middles[:, 0], weights=mean.measured) == pytest.approx(-35, abs=1)
    with pytest.raises(InputError, match="planes, not lidar scans"):
        read_scene(tmp_path / "planes.nc")


def test_a_ground_lidars_turbine_is_seen_in_its_own_frame(ground):
    layout, result = pd.read_csv(ground.with_name("layout.csv"), index_col=0), open_result(ground)
    scene = read_scene(ground, turbine="T1", station=3)
    downwind = np.radians(float(result.frame_direction.sel(turbine="T1").item()) + 180)
    for x, y, name in scene.above.names:
        east, north = layout.loc[name, ["east", "north"]] - layout.loc["T1", ["east", "north"]]
        assert (x, y) == pytest.approx(
            (
                east * np.sin(downwind) + north * np.cos(downwind),
                north * np.sin(downwind) - east * np.cos(downwind),
            )
        )
    assert len(scene.above.names) == len(layout) - 1 and "neighbour_path" in scene.above.marks
    y, speed = scene.section.middles[:, 0], scene.section.measured
    near = np.abs(y) < 150
    path = result.path_y.sel(turbine="T1", station=3).item()
    assert y[near][speed[near] < np.nanquantile(speed[near], 0.3)].mean() == pytest.approx(path, abs=20)
    assert rms(scene.section.residual[near]) < 0.4 * np.nanstd(speed[near])
    bare = read_scene(ground.with_name("campaign.toml")).above
    assert bare.marks["neighbour"][1] - bare.marks["neighbour"][0] == pytest.approx(
        (layout.iloc[1] - layout.iloc[0])[["east", "north"]].to_numpy(float)
    )
    with pytest.raises(SettingsError, match="holds the turbines T1"):
        read_scene(ground, turbine="T9")


def test_a_nacelle_lidars_neighbours_come_from_the_layout(tracked, tmp_path):
    shutil.copytree(tracked.parent, tmp_path / "copy")
    # The rotor faces 265 degrees: this is 4 D upwind, and half a diameter to the left looking downwind.
    (tmp_path / "layout.csv").write_text("turbine,east,north\nA,0,0\nB,-467.3,17.3\n")
    toml = tmp_path / "copy/campaign.toml"
    toml.write_text(
        toml.read_text().replace("[scada]", "[farm]\nlayout = '../layout.csv'\n[scada]\nturbine = 'A'")
    )
    track_campaign(toml, tmp_path / "wake.nc", workers=1)
    scene = read_scene(tmp_path / "wake.nc")
    assert scene.above.marks["neighbour"] == pytest.approx(np.array([[-464, 58]]), abs=2)
    assert scene.facts["Upwind"] == "B, 4.0 D ahead, 0.5 D left"


def test_a_version_1_result_without_its_scans_still_shows_its_path():
    old = Path(__file__).parents[1] / "io/fixtures/result_v1.nc"
    scene = read_scene(old)
    assert "input files cannot be read" in scene.notes[0] and not scene.above.measured.size
    assert scene.above.marks["path"][:, 1] == pytest.approx(open_result(old).path_y.values[0], nan_ok=True)
    plot_scene(scene).draw_without_rendering()


def test_scans_that_have_moved_are_found_by_a_campaign_file(tracked, tmp_path):
    lost = open_result(tracked)
    lost.attrs["settings"] = lost.attrs["settings"].replace("simulated_", "gone_")
    lost.to_netcdf(tmp_path / "lost.nc")
    assert not read_scene(tmp_path / "lost.nc").above.measured.size
    assert read_scene([tmp_path / "lost.nc", tracked.with_name("campaign.toml")]).above.measured.size


def test_figures_hold_the_scenes_values_and_take_names_as_text(tracked, ground):
    scene = read_scene(tracked, snapshot=True)
    ax = plot_scan(scene, view="section", field="fitted")
    brightness = ax.collections[0].get_facecolors()[:, 1]
    assert np.corrcoef(brightness, scene.section.fitted)[0, 1] > 0.98 and ax.xaxis_inverted()
    assert {"Rotor", "Centre", "Fitted width"} <= {each.get_text() for each in ax.get_legend().get_texts()}
    figure = plot_scene(read_scene(ground, turbine=open_result(ground).turbine.values[1]))
    figure.draw_without_rendering()  # which fails on $$a$$ as mathematics
    assert figure.get_suptitle().startswith("<img")


@pytest.mark.parametrize("plot", [plot_scan, plot_scene])
def test_scans_in_place_of_a_scene_are_pointed_to_read_scene(plot, sweeps):
    with pytest.raises(InputError, match=r"a Dataset is no scene.*read_scene"):
        plot(read_scans(sweeps))


def test_an_animation_has_a_frame_for_each_snapshot_or_block(tracked, tmp_path, cli):
    times = "2024-06-01T00:09:30", "2024-06-01T00:10:30"
    assert animate_scans(tracked, tmp_path / "a.gif", *times) == 2
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 2
    done = cli(
        "view", tracked, "--time", "2024-06-01T00:30", "--means", "--animation", tmp_path / "b.webp", "--json"
    )
    assert done.json["frames"] == 1 and (tmp_path / "b.webp").exists()
    with pytest.raises(OutputError, match="no animation format"):
        animate_scans(tracked, tmp_path / "a.png")
    with pytest.raises(SettingsError, match="0 frames"):
        animate_scans(tracked, tmp_path / "c.gif", *times[::-1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--time", "2020-01-01"], "The nearest starts at 2024-06-01T00:00 UTC"),
        (["--turbine", "T1"], "Leave out the turbine"),
        (["--means"], "Add --animation"),
        (["other.nc"], "a result is viewed alone"),
    ],
)
def test_bad_arguments_get_one_message(cli, tracked, arguments, message):
    done = cli("view", tracked, *arguments, "--no-browser")
    assert done.code == 2 and message in done.stderr


def test_a_near_snapshot_has_its_deficits_without_a_mast(tracked, tmp_path):
    settings = load_settings(tracked.with_name("campaign.toml"))
    inflow = settings.inflow.model_copy(update={"source": "scan"})
    track_campaign(settings.model_copy(update={"inflow": inflow}), tmp_path / "wake.nc", workers=1)
    own, by_mast = (
        read_snapshot(each, "2024-06-01T00:05", 0.6).deficit for each in (tmp_path / "wake.nc", tracked)
    )
    assert np.nanmean(own) == pytest.approx(np.nanmean(by_mast), abs=1)
