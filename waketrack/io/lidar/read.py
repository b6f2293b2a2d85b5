"""Reading lidar files of any format into the scan model."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.core.times import parse_moment
from waketrack.io.archives import file_identity
from waketrack.io.lidar.folders import scan_files
from waketrack.io.lidar.formats import read_beginning
from waketrack.io.lidar.merge import merge_rays, merge_scans
from waketrack.io.lidar.model import Rays, Window, cut_to_window, drop_unplaced, no_rays, to_dataset
from waketrack.io.lidar.netcdf_file import open_sweeps
from waketrack.io.lidar.text_file import read_text_file
from waketrack.io.netcdf import is_netcdf
from waketrack.io.paths import Files


def read_scans(
    files: Files,
    settings: LidarSettings | None = None,
    *,
    on_error: Callable[[InputError], object] | None = None,
) -> xr.Dataset:
    """Read lidar files, folders or globs into one dataset of the scan model; see `merge_scans`.

    A file that cannot be read raises `InputError`. With `on_error`, that is called instead and the file
    is left out with a warning, unless no file can be read.
    """
    datasets, errors = [], []
    for path in scan_files(files, settings):
        try:
            datasets.append(read_scan_file(path, settings))
        except InputError as error:
            if on_error is None:
                raise
            errors.append(error)
    if not datasets:
        raise errors[0]
    for skipped in errors if on_error else []:
        warn(f"left out {skipped}")
        on_error(skipped)  # type: ignore[misc]
    return datasets[0] if len(datasets) == 1 else merge_scans(datasets)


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
    shift = clock_shift(settings)
    first, last = (None if time is None else parse_moment(time) - shift for time in (start, end))
    window, whole = Window(first, last, max_range), start is None and end is None
    beginning = read_beginning(path)
    if is_netcdf(beginning):
        with open_sweeps(path, settings) as (layout, sweeps):
            name, parts = layout.name, [sweep.read(window) for sweep in sweeps]
        parts = [cut_to_window(part, window) for part in parts]
    elif whole:
        name, parts = read_text_file(path, beginning, settings)
        parts = [cut_to_window(part, window) for part in parts]
    else:
        name, parts = _last_text_file(path, file_identity(path), settings.model_dump_json())
        parts = [
            {key: values.copy() for key, values in cut_to_window(part, window).items()} for part in parts
        ]
    rays = merge_rays([drop_unplaced(part, path) for part in parts])
    if whole and not rays["radial_velocity"].size:
        raise no_rays(path)
    return to_dataset({**rays, "time": rays["time"] + shift}, {"source_format": name})


@lru_cache(maxsize=1)
def _last_text_file(path: Path, identity: object, settings_json: str) -> tuple[str, list[Rays]]:
    """Text must be parsed whole, so the file is kept for its next window."""
    return read_text_file(path, read_beginning(path), LidarSettings.model_validate_json(settings_json))


def clock_shift(settings: LidarSettings) -> np.timedelta64:
    """What to add to the lidar's clock to get UTC."""
    return np.timedelta64(round(settings.clock_offset * 1e6) * 1000, "ns")
