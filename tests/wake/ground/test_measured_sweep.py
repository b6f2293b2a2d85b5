"""One measured sweep from FINO1 across two wakes of alpha ventus, and made-up wakes in the same beams."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from waketrack import BlockStatus, load_settings, open_result, read_scada, read_scans, track_scans
from waketrack.lidar import clean_scans, find_snapshots
from waketrack.lidar.site import compass_beams, ground_layout, site_of
from waketrack.wake.ground.fit import first_wind, fit_farm
from waketrack.wake.ground.model import fitted_wind
from waketrack.wake.ground.track import _mean_scans

DIAMETER = 116.0
AV07 = 395.0, -825.0
# The centroids lie left of a line from this direction.
LINE = 167.05


@pytest.fixture
def folder(shared_data):
    return shared_data / "field" / "fino1"


@pytest.fixture
def scan(folder):
    return read_scans(folder / "scan.csv")


def both(folder, scan, turn=np.eye(2), layout=None):  # noqa: B008
    """AV07 and AV10 with the layout, and AV07 without it; `turn` moves the towers about the lidar."""
    farm = {"farm": {"layout": str(layout)}} if layout else {}
    if layout:
        (pd.read_csv(folder / "layout.csv", index_col=0) @ turn.T).set_axis(["east", "north"], axis=1).to_csv(
            layout
        )
    place = {"lidar": {"ground_position": [*(-turn @ AV07), 23.5]}}
    found = track_scans(scan, load_settings(folder / "campaign.toml", farm)).isel(block=0, time=0)
    alone = track_scans(scan, load_settings(folder / "av07_alone.toml", place)).isel(block=0, time=0)
    return found.sel(turbine="AV07"), found.sel(turbine="AV10"), alone


@pytest.mark.parametrize("change", ["none", "every other ray", "every other gate", "noise"])
def test_both_wakes_are_found_with_and_without_the_layout(folder, scan, change):
    noise = np.random.default_rng(0).normal(0, 0.5, scan.radial_velocity.shape)
    scan = {
        "none": scan,
        "every other ray": scan.isel(time=slice(None, None, 2)),
        "every other gate": scan.isel(gate=slice(None, None, 2)),
        "noise": scan.assign(radial_velocity=scan.radial_velocity + noise),
    }[change]
    av07, av10, alone = both(folder, scan)
    assert abs(av07.wake_direction - alone.wake_direction) < 2
    centroids = pd.read_csv(folder / "centroids.csv", index_col=0).loc[av07.station.values]
    for wake, name, near_line in ((av07, "AV07", 165.6), (av10, "AV10", 170.0), (alone, "AV07", 165.6)):
        assert 1 < wake.wake_direction_error < 4
        assert abs(wake.wake_direction - near_line) < 2 * wake.wake_direction_error
        centre = wake.centre_y + np.radians(LINE - wake.frame_direction) * DIAMETER * wake.station
        miss = centre - centroids[name].values
        assert miss.count() >= 4 and np.sqrt((miss**2).mean()) < 10
        assert 0.3 < np.sqrt(((miss / wake.centre_y_error) ** 2).mean()) < 1.3


@pytest.mark.parametrize(
    ("sign", "degrees"), [(-1, 0.0), (1, 195.3)], ids=["mirrored", "turned through north"]
)
def test_the_answer_moves_with_the_site(folder, scan, tmp_path, sign, degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    moved = scan.assign_coords(azimuth=(sign * scan.azimuth + degrees) % 360)
    found = both(folder, moved, np.array([[sign * cosine, sine], [-sine, cosine]]), tmp_path / "layout.csv")
    for new, old in zip(found, both(folder, scan), strict=True):
        assert float(sign * (new.wake_direction - degrees) % 360) == pytest.approx(
            float(old.wake_direction), abs=0.8
        )


def test_the_direction_does_not_follow_the_heading(folder, scan):
    settings = load_settings(folder / "av07_alone.toml")
    unheaded = track_scans(scan, settings)
    assert unheaded.block_status.item() == BlockStatus.NO_HEADING and "turbine" not in unheaded.dims
    for heading in (157, 167, 172, 177):
        found = track_scans(scan, settings, scada=read_scada(folder / f"heading_{heading}.csv"))
        assert found.wake_direction.item() == unheaded.wake_direction.item()
        assert heading + found.wake_angle.item() == pytest.approx(found.wake_direction.item())
        assert 1.1 < found.wake_angle.item() / found.misalignment.item() < 1.17


@pytest.mark.parametrize("sweeps", [1, 10])
def test_a_wake_that_is_turned_in_a_steady_wind_turns_the_answer_as_far(folder, scan, sweeps):
    settings = load_settings(folder / "campaign.toml")
    beams = compass_beams(scan.azimuth.values, scan.elevation.values, settings.lidar)[:, None]
    east, north, up = np.moveaxis(beams * scan.range.values[:, None] - [*AV07, 90 - 23.5], -1, 0) / DIAMETER
    free = -8 * (1 + up * DIAMETER / 90) ** 0.12 * np.cos(np.radians(scan.azimuth.values[:, None] - 167))
    found = []
    for direction in np.radians([157, 167, 177]):
        x, y = (
            -east * np.sin(direction) - north * np.cos(direction),
            east * np.cos(direction) - north * np.sin(direction),
        )
        width = 0.33 + 0.025 * x.clip(0)
        deficit = (x > 0) * 0.06 / width**2 * np.exp(-(y**2 + up**2) / (2 * width**2))
        one = scan.assign(radial_velocity=(("time", "gate"), free * (1 - deficit)))
        many = [one.assign_coords(time=one.time + np.timedelta64(k, "m")) for k in range(sweeps)]
        result = track_scans(xr.concat(many, "time"), settings)
        found.append(result.wake_direction.sel(turbine="AV07").item())
    assert np.diff(found) == pytest.approx([10, 10], abs=0.5)
    assert found[1] == pytest.approx(167, abs=0.7)


@pytest.mark.parametrize("name", ["campaign", "av07_alone"])
def test_the_result_file_gives_back_the_wind_that_was_fitted(cli, folder, scan, tmp_path, name):
    outcome = cli("track", folder / f"{name}.toml", "-o", tmp_path / "wake.nc", "--workers", 1)
    block = open_result(tmp_path / "wake.nc").isel(block=0)
    direction, error = (block[name].values.flat[0] for name in ("wake_direction", "wake_direction_error"))
    assert f"wake from {direction:.1f} deg, standard error {error:.1f}" in outcome.stdout
    settings = load_settings(folder / f"{name}.toml")
    site, cleaned = site_of(ground_layout(settings, []), settings.lidar), clean_scans(scan, settings.lidar)
    ((_, cells, _),) = _mean_scans(cleaned, find_snapshots(cleaned), settings, site)
    fit = fit_farm(cells, site, first_wind(cells, site))
    stored, free = (
        (fitted_wind(block, fit.cells.place, wakes=wakes) * fit.cells.beam).sum(axis=1)
        for wakes in (True, False)
    )
    # The fit leaves out a wake's faint skirts.
    assert np.sqrt(np.mean((stored - fit.fitted) ** 2)) < 0.02 and np.abs(stored - free).max() > 4
    assert fitted_wind(block.drop_vars("fitted_flow"), fit.cells.place) is None


@pytest.mark.parametrize("tower", [(600, -1250), (600, -1500), (600, -1750), (800, -1250)])
def test_a_tower_in_the_free_wind_is_given_no_lull_and_no_neighbours_wake(folder, scan, tower):
    place = {"lidar": {"ground_position": [-tower[0], -tower[1], 23.5]}}
    assert not track_scans(scan, load_settings(folder / "av07_alone.toml", place)).wake_direction.count()


def test_a_result_without_a_layout_has_every_variable_that_it_had_in_format_2(folder, scan, shared_data):
    stored = xr.load_dataset(shared_data.parent / "released/8f01627/wake.nc")
    alone = track_scans(scan, load_settings(folder / "av07_alone.toml"))
    assert {name: alone[name].dims for name in stored.variables if name in alone.variables} == {
        name: variable.dims for name, variable in stored.variables.items()
    }
    assert not alone.meandering_deficit.count()


@pytest.mark.parametrize(
    ("lidar", "error"), [({}, 7.0), ({"north_offset": 3}, 2.0), ({"north_uncertainty": 0.5}, 0.5)]
)
def test_a_heading_that_was_not_surveyed_has_the_error_that_the_verdict_allows(folder, scan, lidar, error):
    settings = load_settings(folder / "av07_alone.toml", {"lidar": lidar})
    assert track_scans(scan, settings).heading_north_error == error
