"""Reading lidar files of any format into the scan model."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.merge import merge_rays, merge_scans
from waketrack.io.lidar.model import Window, cut_to_window, drop_unplaced, to_dataset
from waketrack.io.lidar.netcdf_file import open_sweeps
from waketrack.io.paths import Files, expand_files


class ScanSpan(NamedTuple):
    """When a file's rays begin and end (both inclusive), and how many there are at most."""

    first: np.datetime64
    last: np.datetime64
    rays: int
    gates: int


def read_scans(files: Files, settings: LidarSettings | None = None) -> xr.Dataset:
    """Read lidar files, folders or globs into one dataset of the scan model; see `merge_scans`."""
    return merge_scans(read_scan_file(path, settings) for path in expand_files(files))


def read_scan_file(
    path: str | Path,
    settings: LidarSettings | None = None,
    start: Any = None,
    end: Any = None,
    max_range: float | None = None,
) -> xr.Dataset:
    """Read one lidar file, whose format is told from its content, in order of time.

    Only rays with `start` <= time < `end` (UTC) are returned, which may be none, and only the gates out to
    the first one beyond `max_range` (m). Of a netCDF file nothing else is loaded.
    """
    path, settings = Path(path), settings or LidarSettings()
    shift = _clock_shift(settings)
    start, end = (None if time is None else np.datetime64(time, "ns") - shift for time in (start, end))
    window = Window(start, end, max_range)
    with open_sweeps(path, settings) as (layout, sweeps):
        name, parts = layout.name, [sweep.read(window) for sweep in sweeps]
    rays = merge_rays([drop_unplaced(cut_to_window(part, window), path) for part in parts])
    if start is None and end is None and not rays["radial_velocity"].size:
        raise _no_rays(path)
    return to_dataset({**rays, "time": rays["time"] + shift}, {"source_format": name})


def scan_span(path: str | Path, settings: LidarSettings | None = None) -> ScanSpan:
    """First time, last time, rays and gates of a file, with as little reading as its format allows."""
    path, settings = Path(path), settings or LidarSettings()
    with open_sweeps(path, settings) as (_, sweeps):
        time = np.concatenate([sweep.span().ravel() for sweep in sweeps])
        rays, gates = sum(sweep.rays for sweep in sweeps), max(sweep.gates for sweep in sweeps)
    time = time[~np.isnat(time)] + _clock_shift(settings)
    if not time.size or not gates:
        raise _no_rays(path)
    return ScanSpan(time.min(), time.max(), rays, gates)


def _clock_shift(settings: LidarSettings) -> np.timedelta64:
    return np.timedelta64(round(settings.clock_offset * 1e6) * 1000, "ns")


def _no_rays(path: Path) -> InputError:
    return InputError(path, "holds no whole ray", "Leave the file out, or copy it again if it was cut short")
