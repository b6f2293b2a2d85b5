"""A result depends on the data and the settings, and on nothing else."""

import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.campaign.made_campaign import (
    ANGLES,
    START,
    STATIONS,
    assert_same_values,
    between,
    made_scans,
    settings_for,
    write_campaign,
    write_tables,
)
from waketrack.campaign.track import track_campaign
from waketrack.core.errors import SettingsError, WaketrackWarning
from waketrack.core.flags import BlockStatus
from waketrack.execution import chunks
from waketrack.execution.chunks import PERIOD, Source
from waketrack.inputs import logs as tables
from waketrack.inputs.files import scan_chunks
from waketrack.io.lidar import read_scans, write_scans
from waketrack.io.results import open_result
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import read_mast, read_scada
from waketrack.wake.track import track_scans

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")


def tracked(settings, output):
    track_campaign(settings, output, workers=1)
    return open_result(output)


def in_memory(settings):
    mast, scada = read_mast(settings.mast.files), read_scada(settings.scada.files)
    return track_scans(read_scans(settings.lidar.files), settings, mast, scada)


def assert_as_in_memory(found, expected):
    # The file keeps times to the microsecond.
    assert abs(found.time.values - expected.time.values).max() <= np.timedelta64(1, "us")
    assert_same_values(found.assign_coords(time=expected.time), expected)


def test_the_made_angles_are_found(made_result):
    producing = [0, 1, 3, 4, 5]
    assert made_result.wake_angle.values[producing] == pytest.approx(np.take(ANGLES, producing), abs=1.5)


@pytest.mark.parametrize(("method", "minutes"), [("published", 10), ("joint", 10), ("published", 7.5)])
def test_chunks_give_what_the_whole_gives_in_memory(made_toml, tmp_path, block_chunks, method, minutes):
    settings = load_settings(made_toml, {"tracking": {"method": method, "block_minutes": minutes}})
    summary = track_campaign(settings, tmp_path / "wake.nc", workers=1)
    assert summary.chunks == summary.blocks == 60 / minutes
    assert_as_in_memory(open_result(tmp_path / "wake.nc"), in_memory(settings))


def test_chunks_that_are_halved_for_memory(made_toml, made_result, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1)
    assert track_campaign(made_toml, tmp_path / "wake.nc", workers=1).chunks == 6
    assert_same_values(open_result(tmp_path / "wake.nc"), made_result)


def test_file_boundaries_overlaps_and_copies(made_result, tmp_path, block_chunks):
    toml = write_campaign(tmp_path, edges=(0, 10, 11, 60))
    write_scans(between(made_scans(), 5, 37), tmp_path / "scans" / "a_overlap.nc")
    shutil.copy(tmp_path / "scans" / "scan_011.nc", tmp_path / "scans" / "z_copy.nc")
    assert_same_values(tracked(toml, tmp_path / "wake.nc"), made_result)


def test_stations_are_chosen_whatever_the_order_and_one_odd_file(tmp_path):
    scans = made_scans()
    for name, (first, last) in {"c": (10, 25), "a": (25, 41), "b": (41, 60)}.items():
        write_scans(between(scans, first, last), tmp_path / f"{name}.nc")
    write_scans(between(scans, 10, 60), tmp_path / "whole.nc")
    whole = tracked(settings_for([tmp_path / "whole.nc"]), tmp_path / "out" / "whole.nc")
    split = [tmp_path / f"{name}.nc" for name in "bca"]
    assert_same_values(tracked(settings_for(split), tmp_path / "out" / "split.nc"), whole)

    # A first file with few gates, and with the wind from behind.
    odd = between(scans, 0, 10).isel(gate=slice(3))
    write_scans(odd.assign(radial_velocity=-odd.radial_velocity), tmp_path / "0.nc")
    with_odd = tracked(settings_for([tmp_path / "0.nc", *split]), tmp_path / "out" / "odd.nc")
    assert with_odd.station.values.tolist() == whole.station.values.tolist()
    assert (with_odd.block_status.values == BlockStatus.GOOD).tolist() == [False] + [True] * 5


def test_one_sweep_across_the_edge_of_a_period_is_enough(tmp_path):
    sweep = made_scans(1).isel(time=slice(21, 28))
    seconds = np.arange(597, 604) * np.timedelta64(1, "s")
    write_scans(sweep.assign_coords(time=START + seconds), tmp_path / "sweep.nc")
    settings = settings_for([tmp_path / "sweep.nc"])
    assert_as_in_memory(
        tracked(settings, tmp_path / "wake.nc"), track_scans(read_scans(tmp_path / "sweep.nc"), settings)
    )


def test_files_with_more_gates_do_not_change_other_blocks(tmp_path, monkeypatch):
    scans = made_scans(4)
    write_scans(between(scans, 0, 30).isel(gate=slice(-2)), tmp_path / "in" / "short.nc")
    write_scans(between(scans, 30, 40), tmp_path / "in" / "long.nc")
    settings = settings_for([tmp_path / "in"], stations=STATIONS)
    whole = tracked(settings, tmp_path / "whole.nc")
    monkeypatch.setattr(chunks, "FRAME_MINUTES", 10)
    assert_same_values(tracked(settings, tmp_path / "blocks.nc"), whole)


def test_far_gates_are_not_read_and_change_no_fit(tmp_path):
    write_scans(made_scans(1, np.arange(60.0, 6000.0, 20.0)), tmp_path / "far.nc")
    settings = settings_for([tmp_path / "far.nc"], stations=STATIONS)
    found, expected = (
        tracked(settings, tmp_path / "wake.nc"),
        track_scans(read_scans(tmp_path / "far.nc"), settings),
    )
    assert found.gates.sum() < expected.gates.sum() / 4
    assert_as_in_memory(found.drop_vars("gates"), expected.drop_vars("gates"))


def test_a_stray_time_stamp_costs_one_chunk(tmp_path):
    scans = made_scans(1)
    time = scans.time.values.copy()
    time[0] = np.datetime64("1970-01-02")
    write_scans(scans.assign_coords(time=time), tmp_path / "scans.nc")
    summary = track_campaign(settings_for([tmp_path / "scans.nc"], stations=STATIONS), tmp_path / "wake.nc")
    assert (summary.chunks, summary.blocks, summary.start.year) == (2, 1, 2024)


def test_large_tables_are_read_in_pieces_to_the_same_result(made_toml, tmp_path, block_chunks, monkeypatch):
    write_tables(made_toml.parent, step=1)
    monkeypatch.setattr(tables, "AT_ONCE_BYTES", 0)
    settings = load_settings(made_toml, {"tracking": {"method": "joint"}})
    found = tracked(settings, tmp_path / "wake.nc")
    assert found.block_status.values[2] == BlockStatus.TURBINE_STOPPED
    assert_as_in_memory(found, in_memory(settings))


def test_a_ground_lidar_fails_only_the_blocks_without_a_heading(tmp_path, block_chunks):
    scans = made_scans(1)
    late = scans.assign_coords(time=scans.time + np.timedelta64(5, "h"))
    write_scans(xr.concat([scans, late], "time"), tmp_path / "scans" / "scans.nc")
    write_tables(tmp_path)
    # At the hub of a turbine that faces west, the scans' azimuth 0 points east.
    lidar = {"ground_position": (0, 0, 90), "azimuth_offset": 90}
    settings = settings_for([tmp_path / "scans"], lidar, stations=STATIONS)
    scada = settings.scada.model_copy(update={"files": (str(tmp_path / "scada.csv"),)})
    angles = tracked(settings.model_copy(update={"scada": scada}), tmp_path / "wake.nc").wake_angle.values
    assert angles[0] == pytest.approx(ANGLES[0], abs=1.0)
    assert np.isnan(angles[1:]).all()


@pytest.mark.parametrize(
    ("lidar", "stations", "message"),
    [
        ({"flip_sign": True}, STATIONS, "flip_sign"),
        ({"azimuth_offset": 180}, None, "upstream"),
        ({}, (9,), "9 D"),
    ],
)
def test_wrong_geometry_or_sign_is_refused(made_toml, tmp_path, lidar, stations, message):
    with pytest.raises(SettingsError, match=message):
        track_campaign(
            settings_for([made_toml.parent / "scans"], lidar, stations=stations), tmp_path / "o" / "w.nc"
        )
    assert not (tmp_path / "o" / "w.nc").exists()


def test_tables_of_another_time_are_pointed_out(made_toml, tmp_path):
    settings = load_settings(made_toml, {"lidar": {"clock_offset": 86400}})
    with pytest.warns(WaketrackWarning) as warnings:
        track_campaign(settings, tmp_path / "wake.nc", workers=1)
    told = " ".join(str(each.message) for each in warnings)
    assert "time_zone in [mast]" in told
    assert "time_zone in [scada]" in told


@given(
    st.dictionaries(st.integers(-5, 400), st.integers(1, 300_000), min_size=1, max_size=30),
    st.sampled_from([1, 7.5, 10, 16, 60, 1440]),
)
def test_chunks_cover_every_period_once_in_whole_blocks(rays, minutes):
    origin, block = int(START.astype(np.int64)), int(minutes * 60 * 10**9)
    sources = [Source(f"{n}.nc", "", {origin + n * PERIOD: count}, 50, [100.0]) for n, count in rays.items()]
    cut = scan_chunks(sources, settings_for([], stations=STATIONS, block_minutes=minutes))
    edges = np.ravel([chunk.span for chunk in cut])
    assert (np.diff(edges) >= 0).all()
    assert not (edges % block).any()
    for source in sources:
        (period,) = source.periods
        overlaps = [min(chunk.span[1], period + PERIOD) - max(chunk.span[0], period) for chunk in cut]
        assert sum(max(each, 0) for each in overlaps) == PERIOD
        # It goes to every chunk that it lies within ten minutes of.
        assert [source in chunk.sources for chunk in cut] == [each > -PERIOD for each in overlaps]
