"""Real files, against values read from their text or from a plain dump of their variables."""

import numpy as np
import pytest

from waketrack.core.errors import WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import read_scan_file, read_scans, scan_span, write_scans

pytestmark = pytest.mark.filterwarnings("ignore::waketrack.core.errors.WaketrackWarning")


def db(intensity):
    return 10 * np.log10(intensity - 1)


# Rays and gates; the first ray's time, azimuth and elevation; its second gate's range, speed and CNR.
FILES = {
    "User5*": ((528, 150), "2019-03-08T20:05:03.232", 39.81, 0, 45, -0.2173, db(1.127027)),
    "eriswil*": ((2, 250), "2022-12-14T11:00:17.980", 0, 90, 72, -0.0764, db(1.014089)),
    "soverato*": ((2, 400), "2021-06-24T17:01:14.590", 360, 75, 45, -26.7543, db(1.015366)),
    "warsaw-2021*": ((1, 3000), "2021-10-01T18:00:23.910", 90.01, 90, 48, -0.4204, -60),
    "warsaw-2022*": ((2, 333), "2022-12-13T04:00:23.340", 359.99, 90.01, 45, -2.2932, -60),
    "1352170*": ((288, 42), "2017-06-06T05:57:02.531", 244.5, 9, 45, 38.505512, db(1.050558)),
    "Galion*": ((16, 100), "2019-07-23T06:03:54.290", 0, 40, 45, 38.315979, -60),
    "nwtc*": ((16, 100), "2019-07-23T06:03:54.290", 0, 40, 45, 38.315979, -60),
    "*_wind.txt": ((599, 97), "2016-12-13T16:59:59.764", 106.53, 6.78, 250, -2.29, -7.518),
    "DWL*": ((12, 120), "2024-07-10T12:11:42.694", 0, 75, 155, -0.49, -21.8),
    "WLS*274*": ((9, 146), "2021-03-31T13:20:58.594", 49.979, 5.001, 300, 0.9, -14.28),
    "WLS*275*": ((120, 145), "2021-03-31T13:22:31.250", 2.909, 20.001, 300, -0.45, -13.69),
    "cfrad*": ((360, 80), "2021-06-30T15:20:22.627", 0.979, 35.301, 150, -3.6, -19.64),
    "sgpdl*": ((8, 4000), "2019-10-15T12:00:23.130", 90.9, 60, 45, 0.1416, db(1.183338)),
}


def find(shared_data, pattern):
    return next((shared_data / "lidar").glob(pattern))


@pytest.mark.parametrize("pattern", FILES)
def test_values_as_recorded(shared_data, pattern):
    shape, time, *values = FILES[pattern]
    scans = read_scan_file(find(shared_data, pattern))
    assert scans.radial_velocity.shape == shape
    gate = scans.isel(time=0, gate=1)
    assert abs(gate.time.values - np.datetime64(time)) < np.timedelta64(1, "ms")
    found = [float(gate[name]) for name in ("azimuth", "elevation", "range", "radial_velocity", "cnr")]
    assert found == pytest.approx(values, abs=1e-4)
    assert scan_span(find(shared_data, pattern))[:4] == (*scans.time.values[[0, -1]], *shape)


def test_spinner_rosette(shared_data):
    with pytest.warns(WaketrackWarning, match="do not state their axes"):
        scans = read_scan_file(find(shared_data, "Spinner*"))
    first = scans.isel(time=0, gate=0)
    azimuth, elevation = np.radians([first.azimuth, first.elevation])
    assert [-np.cos(elevation) * np.sin(azimuth), np.sin(elevation)] == pytest.approx([0.45019, 0.16435])
    assert [first.range, first.radial_velocity] == pytest.approx([70, 6.9967])
    assert len(np.unique(scans.time)) == 312


def test_galion_text_equals_the_a2e_conversion(shared_data):
    settings = LidarSettings(gate_length=18)
    paths = [find(shared_data, pattern) for pattern in ("Galion*", "nwtc*")]
    text, converted = (read_scan_file(path, settings) for path in paths)
    for name in ("time", "azimuth", "elevation", "range", "radial_velocity", "pitch", "roll"):
        np.testing.assert_array_equal(text[name], converted[name])
    np.testing.assert_allclose(text.cnr, converted.cnr, atol=1e-4)
    assert text.range[0] == 9
    assert read_scans(paths, settings).sizes["time"] == 16


def test_all_files_merge_and_reopen_whole(shared_data, tmp_path):
    scans = read_scans(shared_data / "lidar")
    assert scans.sizes["time"] == sum(shape[0] for shape, *_ in FILES.values()) + 312 - 16
    scans = scans.isel(gate=slice(100))
    write_scans(scans, tmp_path / "all.nc")
    assert read_scans(tmp_path / "all.nc").equals(scans)
