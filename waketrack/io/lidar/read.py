"""Reading lidar files of any format into the scan model."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.errors import InputError, SettingsError, WaketrackWarning, warn
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.merge import merge_rays, merge_scans
from waketrack.io.lidar.model import Rays, Window, cut_to_window, drop_unplaced, no_rays, to_dataset
from waketrack.io.lidar.netcdf_file import netcdf_format, open_sweeps
from waketrack.io.lidar.netcdf_sweep import file_identity
from waketrack.io.lidar.text_file import read_text_file, text_format
from waketrack.io.netcdf import is_netcdf
from waketrack.io.paths import Files, expand_files
from waketrack.io.text import read_start

# What instruments leave beside their scans: Halo's noise floors, wind profiles and logs, and the
# WindScanner's logs of its head and system.
_SIDE_FILES = (
    "background_*.txt", "processed_wind_profile_*.hpl", "system_parameters_*.txt", "time_sync_*.txt",
    "*_scanner.txt", "*_system.txt", "thumbs.db", "desktop.ini",
)  # fmt: skip


class ScanSpan(NamedTuple):
    """When a file's rays begin and end (both inclusive), and how many there are at most."""

    first: np.datetime64
    last: np.datetime64
    rays: int
    gates: int


def scan_files(files: Files, settings: LidarSettings | None = None) -> list[Path]:
    """The files that names, folders and globs stand for, without an instrument's logs and noise floors."""
    paths = expand_files(files)
    beside = {path for path in paths if any(Path(path.name.lower()).match(form) for form in _SIDE_FILES)}
    return [path for path in paths if path not in beside or _holds_scans(path, settings)] or paths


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
    shift = _clock_shift(settings)
    first, last = (None if time is None else _as_time(time) - shift for time in (start, end))
    window, whole = Window(first, last, max_range), start is None and end is None
    beginning = _beginning(path)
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


def scan_span(path: str | Path, settings: LidarSettings | None = None) -> ScanSpan:
    """First time, last time, rays and gates of a file. Of a netCDF file only the times are read.

    Warnings about the file are left to `read_scan_file`.
    """
    path, settings = Path(path), settings or LidarSettings()
    beginning = _beginning(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WaketrackWarning)
        if is_netcdf(beginning):
            with open_sweeps(path, settings) as (_, sweeps):
                times, shapes = [s.span().ravel() for s in sweeps], [(s.rays, s.gates) for s in sweeps]
        else:
            _, parts = read_text_file(path, beginning, settings)
            times, shapes = (
                [part["time"] for part in parts],
                [part["radial_velocity"].shape for part in parts],
            )
    time = np.concatenate(times)
    time = time[~np.isnat(time)] + _clock_shift(settings)
    rays, gates = zip(*shapes, strict=True)
    if not time.size or not max(gates):
        raise no_rays(path)
    return ScanSpan(time.min(), time.max(), sum(rays), max(gates))


def scan_format(path: str | Path, settings: LidarSettings | None = None) -> str | None:
    """Name of the file's lidar format, or None if it is no lidar file."""
    path, settings = Path(path), settings or LidarSettings()
    beginning = _beginning(path)
    if is_netcdf(beginning):
        return netcdf_format(path, settings)
    module = text_format(beginning, settings)
    return None if module is None else str(module.NAME)


def _holds_scans(path: Path, settings: LidarSettings | None) -> bool:
    try:
        return scan_format(path, settings) is not None
    except InputError:
        return False


def _beginning(path: Path) -> bytes:
    beginning = read_start(path)
    if not beginning.strip():
        raise InputError(path, "the file is empty", "Leave it out, or copy it again")
    return beginning


@lru_cache(maxsize=1)
def _last_text_file(path: Path, identity: object, settings_json: str) -> tuple[str, list[Rays]]:
    """Text must be parsed whole, so the file is kept for its next window."""
    return read_text_file(path, _beginning(path), LidarSettings.model_validate_json(settings_json))


def _as_time(time: Any) -> np.datetime64:
    try:
        stamp = pd.Timestamp(time)
        return np.datetime64(
            (stamp.tz_convert(None) if stamp.tzinfo else stamp).as_unit("ns").to_datetime64()
        )
    except (ValueError, TypeError, OverflowError) as error:
        raise SettingsError(None, f"{time!r} is not a time", "Write it as 2024-06-29T12:00") from error


def _clock_shift(settings: LidarSettings) -> np.timedelta64:
    return np.timedelta64(round(settings.clock_offset * 1e6) * 1000, "ns")
