"""Reading lidar files of any format into the scan model."""

from collections.abc import Callable
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.core.times import parse_moment
from waketrack.io.archives import archive_files, file_identity
from waketrack.io.lidar.folders import read_beginning, scan_files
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
    """Read lidar files of any format into one dataset of the scan model.

    Each file's format is told from its content. Rays come in order of time; one that is in several files
    counts once, and those with fewer gates than others are padded with NaN. Values are as recorded, except
    that units and `settings.clock_offset` are applied and whole turns are taken off the azimuth.

    Parameters
    ----------
    files : str, Path or list of them
        Files, folders, zip or tar archives, or globs. An instrument's logs among them are passed over.
    settings : LidarSettings, optional
        Names, units, gate length and clock, for files that do not tell them.
    on_error : callable, optional
        Called with the error of each unreadable file, which is then left out with a warning.

    Returns
    -------
    Dataset
        On `time` (UTC) and `gate`: `azimuth`, clockwise seen from above, and `elevation`, up from horizontal
        [deg]; `range` [m]; `radial_velocity`, positive away from the lidar [m/s]. Where the files have them,
        also `cnr` [dB], `vendor_flag`, `pitch` and `roll` [deg], and `time_to_middle` [s],
        `azimuth_to_middle` and `elevation_to_middle` [deg], which `clean_scans` adds to the recorded values.

    Raises
    ------
    InputError
        If a file cannot be read; with `on_error`, only if none can.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     text = "time,azimuth,elevation,range,rws\\n2024-06-29T12:00:00Z,5,0,90,7.5\\n"
    ...     _ = Path(folder, "scan.csv").write_text(text)
    ...     read_scans(folder).radial_velocity.item()
    7.5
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
    start: str | datetime | np.datetime64 | None = None,
    end: str | datetime | np.datetime64 | None = None,
    max_range: float | None = None,
) -> xr.Dataset:
    """Read a window of time and range from one lidar file; of a netCDF file nothing else is loaded.

    Parameters
    ----------
    path : str or Path
        A file of any format, an archive of such files, or a file in one, as ``june.zip/a.hpl``.
    settings : LidarSettings, optional
        Names, units, gate length and clock, for files that do not tell them.
    start, end : str, datetime or datetime64, optional
        Only rays with `start` <= time < `end` are returned, which may be none. UTC unless a zone is given.
    max_range : float, optional
        Only the gates out to the first one beyond this range are returned. [m]

    Returns
    -------
    Dataset
        The rays in order of time, with the variables that `read_scans` lists.

    Raises
    ------
    InputError
        If the file cannot be read.

    Examples
    --------
    >>> import tempfile
    >>> rows = [f"2024-06-29T12:0{minute}:00Z,5,0,90,7.5\\n" for minute in range(5)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "scan.csv").write_text("time,azimuth,elevation,range,rws\\n" + "".join(rows))
    ...     read_scan_file(Path(folder, "scan.csv"), start="2024-06-29T12:03").sizes["time"]
    2
    """
    path, settings = Path(path), settings or LidarSettings()
    if len(archive_files(path) or ()) > 1:
        members = scan_files(path, settings)
        return merge_scans(read_scan_file(each, settings, start, end, max_range) for each in members)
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
