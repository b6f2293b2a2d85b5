"""The same scans give the same result in every instrument's format, wherever its files end."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from tests.campaign.instrument_folder import ppi_campaign
from tests.campaign.made_campaign import assert_same_values, between, made_scans, settings_for
from tests.io.lidar.writers import as_an_instrument_records, halo_text, write_windcube
from waketrack import track_campaign
from waketrack.execution import store
from waketrack.inputs import chunks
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


@pytest.mark.parametrize("instrument", ["halo", "windcube"])
def test_a_small_file_is_parsed_once_and_the_result_is_the_same_if_not(instrument, tmp_path, monkeypatch):
    scans = made_scans(2, 15.0 + 30 * np.arange(10), step=2.0)
    for first in range(0, 20, 4):
        part, path = between(scans, first, first + 4), tmp_path / f"scan{first}"
        path.write_text(halo_text(part)) if instrument == "halo" else write_windcube(path, [part])
    settings, opened = settings_for(tmp_path.glob("scan*"), {"clock_offset": 70}, stations=(1, 1.5, 2)), []
    read_rays = chunks.read_rays
    monkeypatch.setattr(chunks, "read_rays", lambda *given: opened.append(given) or read_rays(*given))
    track_campaign(settings, tmp_path / "once.nc", workers=1)
    assert not opened
    assert not list(tmp_path.glob(".*partial*"))
    # As on a cluster whose workers do not see the output's folder.
    monkeypatch.setattr(store.Spooled, "read", lambda _: None)
    track_campaign(settings, tmp_path / "twice.nc", workers=1)
    assert opened
    assert_same_values(open_result(tmp_path / "once.nc"), open_result(tmp_path / "twice.nc"))


def test_the_spool_gives_back_only_what_was_put_there(tmp_path):
    with store.open_spool(tmp_path / "wake.nc") as spool:
        first, second = spool.put(b"one"), spool.put(b"two")
        Path(first.path).write_bytes(b"onetwi")
        assert (first.read(), second.read()) == (b"one", None)
    assert first.read() is None
    with (tmp_path / "small").open("wb") as file:
        assert store.Spool(file, room=2).put(b"one") is None
