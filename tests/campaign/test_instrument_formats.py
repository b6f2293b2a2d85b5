"""The same scans give the same result in every instrument's format, wherever its files end."""

from itertools import pairwise

import numpy as np
import pytest

from tests.campaign.instrument_folder import ppi_campaign
from tests.io.lidar.writers import as_an_instrument_records, halo_text, write_windcube
from waketrack.io.lidar import read_scans
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import read_mast
from waketrack.wake.track import track_scans


def write_parts(scans, folder, kind, gate_length):
    """Three files, cut within sweeps and named against the order of time."""
    folder.mkdir()
    rays = scans.sizes["time"]
    for number, (first, last) in enumerate(pairwise([0, rays // 3 + 5, rays // 2 + 17, rays])):
        part = scans.isel(time=slice(first, last))
        if kind == "halo":
            text = halo_text(as_an_instrument_records(part, gate_length), gate_length)
            (folder / f"User1_{9 - number}.hpl").write_text(text)
        else:
            write_windcube(
                folder / f"WLS_{9 - number}.nc", [part.isel(time=slice(30)), part.isel(time=slice(30, None))]
            )
    return folder


def assert_same_result(found, expected):
    """To the rounding of the formats: 0.01 degrees of azimuth and 0.0001 m/s."""
    assert np.isfinite(expected.wake_angle).all()
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.wake_angle, expected.wake_angle, atol=0.002)
    np.testing.assert_allclose(found.path_y, expected.path_y, atol=0.01)
    np.testing.assert_allclose(found.centre_y, expected.centre_y, atol=0.02)


@pytest.mark.parametrize("kind", ["halo", "windcube"])
def test_simulated_sweeps(tmp_path, kind):
    campaign = ppi_campaign()
    scans = read_scans(write_parts(campaign.scans, tmp_path / kind, kind, 30))
    assert_same_result(
        *(track_scans(each, campaign.settings, campaign.mast) for each in (scans, campaign.scans))
    )


@pytest.mark.parametrize("kind", ["halo", "windcube"])
def test_les_sweeps_in_python_and_by_command(cli, shared_data, tmp_path, kind):
    settings = load_settings(campaign := shared_data / "campaigns/les_ppi/campaign.toml")
    scans, mast = read_scans(settings.lidar.files), read_mast(settings.mast.files)
    expected = track_scans(scans, settings, mast)
    folder = write_parts(scans, tmp_path / kind, kind, 18)
    assert_same_result(track_scans(read_scans(folder), settings, mast), expected)
    assert cli("track", campaign, folder, "-o", tmp_path / "wake.nc", "--workers", 1).code == 0
    assert_same_result(open_result(tmp_path / "wake.nc"), expected)
