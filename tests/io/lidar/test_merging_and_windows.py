from collections import Counter
from itertools import permutations

import numpy as np
import pytest

from tests.io.lidar.writers import assert_same_scans, halo_text, small_scans
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import (
    merge_scans,
    read_scan_file,
    read_scans,
    scan_files,
    scan_span,
    validate_scans,
    write_scans,
)

pytestmark = pytest.mark.filterwarnings("error::waketrack.core.errors.WaketrackWarning")
SCANS = small_scans(rays=10)


def test_overlaps_count_once_in_any_order():
    parts = [SCANS.isel(time=rows) for rows in (slice(6), slice(4, 10), [8, 2, 2, 5])]
    for order in permutations(parts):
        assert_same_scans(merge_scans(order), SCANS)


def test_the_copy_with_more_gates_wins():
    for order in permutations([SCANS.isel(gate=slice(2)), SCANS]):
        assert_same_scans(merge_scans(order), SCANS)


def test_differing_gates_are_padded():
    other = small_scans(1, 2, "2024-06-29T13:00").drop_vars("cnr").assign_coords(range=("gate", [50, 100]))
    last = merge_scans([other, SCANS]).isel(time=-1)
    np.testing.assert_array_equal(last.range, [50, 100, np.nan, np.nan])
    np.testing.assert_allclose(last.radial_velocity, [0, 0.1, np.nan, np.nan])
    assert last.cnr.isnull().all()


@pytest.mark.parametrize("azimuth", [SCANS.azimuth.values[::-1], np.zeros(10)])
def test_rays_under_one_coarse_stamp_are_no_copies(azimuth):
    coarse = SCANS.assign_coords(time=SCANS.time.dt.floor("5s").values, azimuth=("time", azimuth))
    assert_same_scans(merge_scans([coarse, coarse]), coarse)


def test_conflicting_copies_are_reported_and_settled_alike():
    other = SCANS.assign(radial_velocity=SCANS.radial_velocity + 1)
    with pytest.warns(WaketrackWarning, match="different speeds"):
        one, two = merge_scans([SCANS, other]), merge_scans([other, SCANS])
    assert one.sizes["time"] == 10
    assert one.equals(two)


def test_validation_sorts_and_transposes():
    assert_same_scans(validate_scans(SCANS.isel(time=slice(None, None, -1)).transpose()), SCANS)


@pytest.mark.parametrize(
    ("scans", "cause"),
    [
        (SCANS.drop_vars("azimuth"), "lacks azimuth"),
        (SCANS.assign_coords(time=np.arange(10)), "not a list of dates"),
        (SCANS.assign_coords(range=SCANS.range.assign_attrs(units="km")), "units 'km'"),
        (SCANS.isel(time=slice(0)), "no rays"),
        (SCANS.radial_velocity, "is a DataArray"),
    ],
)
def test_validation_names_the_fault(scans, cause):
    with pytest.raises(InputError, match=f"mine: .*{cause}"):
        validate_scans(scans, "mine")


@pytest.mark.parametrize("suffix", ["nc", "hpl"])
def test_window_of_time_and_range(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    write_scans(SCANS, path) if suffix == "nc" else path.write_text(halo_text(SCANS))
    found = read_scan_file(path, start=SCANS.time.values[2], end=SCANS.time.values[5], max_range=50)
    assert_same_scans(found, SCANS.isel(time=slice(2, 5), gate=slice(3)))
    assert read_scan_file(path, start="2025-01-01").sizes["time"] == 0


def test_windows_of_a_long_unsorted_file_add_up(tmp_path):
    scans = small_scans(rays=140_000, gates=1)
    scans.roll(time=70_001, roll_coords=True).to_netcdf(tmp_path / "a.nc")
    edges = [None, *scans.time.values[[100, 65_536, 139_000]], None]
    parts = [read_scan_file(tmp_path / "a.nc", start=edges[i], end=edges[i + 1]) for i in range(4)]
    assert [part.sizes["time"] for part in parts] == [100, 65_436, 73_464, 1000]
    assert_same_scans(merge_scans(parts), scans)
    span = scan_span(tmp_path / "a.nc")
    assert span[:4] == (*scans.time.values[[0, -1]], 140_000, 1)
    assert span.periods == Counter(scans.time.dt.floor("10min").values.view(np.int64).tolist())
    assert span.ranges.tolist() == [15]


def test_clock_offset_moves_times_spans_and_windows(tmp_path):
    write_scans(SCANS, tmp_path / "a.nc")
    settings = LidarSettings(clock_offset=-3600)
    found = read_scan_file(tmp_path / "a.nc", settings, end="2024-06-29T11:00:01")
    assert found.sizes["time"] == 2
    assert found.time[0] == scan_span(tmp_path / "a.nc", settings).first == np.datetime64("2024-06-29T11:00")


def test_an_instruments_folder(tmp_path):
    (tmp_path / "User1_99.hpl").write_text(halo_text(SCANS))
    (tmp_path / "Background_290624-120000.txt").write_text("575587.333333\n14902110.166667\n")
    (tmp_path / "Processed_Wind_Profile_99.hpl").write_text("2\n14.5 270.1 5.2\n43.5 271.0 6.0\n")
    assert_same_scans(read_scans(tmp_path), SCANS)

    (tmp_path / "User1_100.hpl").touch()
    with pytest.raises(InputError, match="User1_100"):
        read_scans(tmp_path)
    errors = []
    with pytest.warns(WaketrackWarning, match="left out .*User1_100"):
        assert_same_scans(read_scans(tmp_path, on_error=errors.append), SCANS)
    assert len(errors) == 1


def test_strays_in_a_folder_are_left_out_but_damaged_scans_are_not(tmp_path):
    for name in ("day_1.txt", "User1_99.hpl"):
        (tmp_path / name).write_text(halo_text(SCANS))
    damaged = ["day_2.txt", "zeros.hpl", "half.nc"]
    for name in damaged:
        (tmp_path / name).write_bytes(bytes(500))
    (tmp_path / "notes.txt").write_text("The lens was cleaned.")
    (tmp_path / "scada.csv").write_text("time,vane\n2024-06-29 12:00,3\n")
    (tmp_path / "site.png").write_bytes(b"\x89PNG\r\n" + bytes(range(256)))
    SCANS[["cnr"]].drop_vars("azimuth").to_netcdf(tmp_path / "wake.nc")
    with pytest.warns(WaketrackWarning, match=r"notes\.txt.*scada\.csv.*site\.png and 1 more"):
        assert {path.name for path in scan_files(tmp_path)} == {"day_1.txt", "User1_99.hpl", *damaged}
    with pytest.raises(InputError, match=r"notes\.txt: is not a lidar file"):
        read_scans([tmp_path / "day_1.txt", tmp_path / "notes.txt"])
