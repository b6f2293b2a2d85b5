"""Reading lidar files of any format into the scan model.

A file is opened and its format told from its first bytes. The format's reader gives plain arrays, which are
cut to the wanted window and joined with those of other files; only then do they become a dataset. The last
part tells lidar files from whatever else has gathered in an instrument's folder.
"""

import re
import stat
from codecs import BOM_UTF8
from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import deepcopy
from datetime import datetime
from fnmatch import fnmatch
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.core.times import parse_moment
from waketrack.execution.notices import recorded_warnings, warn_of_damage
from waketrack.io.archives import archive_files, file_identity, named_like_archive
from waketrack.io.lidar import delimited, galion, halo, spinner, windscanner
from waketrack.io.lidar.merge import FileRays, merge_files, merge_rays
from waketrack.io.lidar.model import (
    Rays,
    Window,
    cut_to_window,
    drop_unplaced,
    in_model_types,
    no_rays,
    refuse_planes,
    to_dataset,
)
from waketrack.io.lidar.netcdf_file import netcdf_format, open_sweeps
from waketrack.io.lidar.netcdf_sweep import Sweep
from waketrack.io.lidar.ray_middle import stated_shifts
from waketrack.io.lidar.windcube import AZIMUTH_CORRECTION, azimuth_correction
from waketrack.io.netcdf import is_netcdf
from waketrack.io.paths import Files, expand_files
from waketrack.io.text import decode, detect_encoding, open_bytes, read_start

# Each module has NAME, `recognise` and `read`. The first that recognises a file reads it.
_FORMATS = (halo, galion, windscanner, spinner, delimited)
# The formats whose header holds for the rays below it, and the keys that their headers begin with.
_HEADED = (halo, galion)
_FIRST_KEYS = (b"Filename:", b"Number of gates:", b"Rays in scan:")
_HEADER_BYTES, _HALO_KEY_BYTES = 8192, 256
# An instrument writes thousands of files below this size. Searching each for archives, packers and workbooks
# would take longer than parsing it, and all of those have other bytes than ASCII text in their first block.
_SMALL_BYTES, _FIRST_BLOCK = 1 << 20, 512
_START_BYTES = 1 << 16


def _small_text(path: Path) -> bytes | None:
    """The contents of a small file on disk that starts as plain text; None for any other."""
    with suppress(OSError):
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= _SMALL_BYTES:
            with path.open("rb", buffering=0) as file:
                start = file.read(_FIRST_BLOCK)
                if start.isascii() and start.strip() and 0 not in start:
                    return start + file.read()
    return None


def _text_format(start: bytes, settings: LidarSettings) -> Any:
    """The module that reads a file which starts with these bytes, or None."""
    if halo.recognise(start[:_HALO_KEY_BYTES].decode("latin-1"), settings):  # which spares decoding the rest
        return halo
    text = decode(start[:_START_BYTES])
    return next((module for module in _FORMATS if module.recognise(text, settings)), None)


def _read_text(
    path: Path, start: bytes, data: bytes | None, settings: LidarSettings
) -> tuple[str, list[Rays]]:
    """Name of the format, and the rays. `data` is the whole file, if that has been read already."""
    module = _text_format(start, settings)
    if module is None:
        refuse_planes(path)
        if start.startswith(b"version https://git-lfs"):
            raise InputError(path, "is only a Git LFS pointer to the data", "Fetch them with `git lfs pull`")
        if not start.strip(b"\0"):
            raise InputError(path, "starts with nothing but zero bytes", "Leave it out, or copy it again")
        raise InputError(
            path,
            "is not a lidar file of a known format (Halo, Galion, WindScanner, SpinnerLidar, netCDF)",
            "Leave it out or, for a CSV file with a row for each gate, name its columns under [lidar], as "
            'names = { azimuth = "...", elevation = "...", radial_velocity = "..." }. For a table of planes, '
            "name its columns y and u under [planes]",
        )
    if data is None:
        with open_bytes(path) as stream:
            data = stream.read()
        if detect_encoding(start).startswith(("utf-16", "utf-32")):
            data = decode(data).encode()
    files = _joined_files(data) if module in _HEADED else [data]
    if len(files) == 1:
        parts = module.read(path, data.removeprefix(BOM_UTF8), settings)
    else:
        parts = _read_each(files, module, path, settings)
    if settings.angle_lead is not None:
        parts = [part | stated_shifts(part, settings.angle_lead) for part in parts]
    return module.NAME, [drop_unplaced(part, path) for part in parts]


def _joined_files(data: bytes) -> list[bytes]:
    """The files that were joined end to end, as `cat` does, cut before each header."""
    key = next((key for key in _FIRST_KEYS if key in data[:_HEADER_BYTES]), None)
    if key is None or data.find(key, data.index(key) + 1) < 0:
        return [data]
    cuts = [found.start() for found in re.finditer(re.escape(key), data)][1:]
    return [data[first:last] for first, last in pairwise([0, *cuts, None])]


def _read_each(files: list[bytes], first_format: Any, path: Path, settings: LidarSettings) -> list[Rays]:
    """Each by its own header. One that is damaged is left out, as it would be in a folder."""
    parts, errors = [], []
    for data in files:
        module = _text_format(data[:_HEADER_BYTES], settings)
        try:
            reader = module if module in _HEADED else first_format
            parts += reader.read(path, data.removeprefix(BOM_UTF8).removesuffix(BOM_UTF8), settings)
        except InputError as error:
            errors.append(error)
    if not parts:
        raise errors[0]
    if errors:
        warn_of_damage(
            path, f"left out {len(errors)} of the {len(files)} files joined in it ({errors[0].cause})"
        )
    return parts


# Telling lidar files by their content

# What instruments leave beside their scans: Halo's noise floors, wind profiles and logs, and the
# WindScanner's logs of its head and system.
_SIDE_FILES = (
    "background_*.txt", "processed_wind_profile_*.hpl", "system_parameters_*.txt", "time_sync_*.txt",
    "*_scanner.txt", "*_system.txt", "thumbs.db", "desktop.ini",
)  # fmt: skip
_LIDAR_SUFFIXES = {".hpl", ".scn", ".nc", ".nc4", ".cdf"}
_STRAYS_NAMED = 3


def scan_format(path: str | Path, settings: LidarSettings | None = None) -> str | None:
    """Name of the file's lidar format, or None if it is no lidar file."""
    path, settings = Path(path), settings or LidarSettings()
    beginning = read_beginning(path)
    if is_netcdf(beginning):
        return netcdf_format(path, settings)
    module = _text_format(beginning, settings)
    return None if module is None else str(module.NAME)


def read_beginning(path: Path) -> bytes:
    """Enough of a file to tell its format by."""
    beginning = read_start(path)
    if not beginning.strip():
        raise InputError(path, "the file is empty", "Leave it out, or copy it again")
    return beginning


def scan_files(files: Files, settings: LidarSettings | None = None) -> list[Path]:
    """The lidar files that names, folders, archives and globs stand for.

    An instrument's logs and noise floors are left out. So are, with a warning, the other files in a folder
    or glob that hold no scans. A file that is named itself, or that may be a damaged lidar file, stays.
    """
    given = [files] if isinstance(files, str | Path) else list(files)
    return scans_among(expand_files(given), {Path(file).expanduser() for file in given}, settings)


def scans_among(paths: list[Path], named: set[Path], settings: LidarSettings | None) -> list[Path]:
    """`scan_files` of files that are listed already, some of which the user has `named`."""
    kept: set[Path] = set()
    strays: list[Path] = []
    for family in name_families(paths).values():
        if is_side_file(family[0]):
            kept.update(family if _holds_scans(family[0], settings) else ())
        # One file speaks for all that are named like it, so a campaign's thousands are not opened here.
        elif named.issuperset(family) or any(_holds_scans(path, settings) for path in family):
            kept.update(family)
        else:
            kept.update(path for path in family if path in named or may_be_damaged_scans(path))
            strays += [path for path in family if path not in kept]
    if kept and strays:
        more = f" and {len(strays) - _STRAYS_NAMED} more" if len(strays) > _STRAYS_NAMED else ""
        warn(f"no scans in, and so left out: {', '.join(map(str, strays[:_STRAYS_NAMED]))}{more}")
    return [path for path in paths if path in kept] or paths


def name_families(paths: Iterable[Path]) -> dict[str, list[Path]]:
    """Files whose paths differ only in their numbers, as an instrument's or a logger's do.

    >>> list(name_families(map(Path, ["User1_0629.hpl", "Stare_0629.hpl", "User1_0630.hpl"])))
    ['User0_0.hpl', 'Stare_0.hpl']
    """
    families: dict[str, list[Path]] = {}
    for path in paths:
        families.setdefault(re.sub(r"\d+", "0", str(path)), []).append(path)
    return families


def is_side_file(path: Path) -> bool:
    """Whether a file is named like the logs that instruments keep beside their scans."""
    return any(fnmatch(path.name.lower(), form) for form in _SIDE_FILES)


def may_be_damaged_scans(path: Path) -> bool:
    """Whether a file in which no scans were found may yet be a lidar's, or an archive of them."""
    try:
        if named_like_archive(path):
            return not archive_files(path)
        if not _LIDAR_SUFFIXES & {suffix.lower() for suffix in path.suffixes[-2:]}:
            return False
        return scan_format(path) is not None or not is_netcdf(read_beginning(path))
    except InputError:
        return True


def _holds_scans(path: Path, settings: LidarSettings | None) -> bool:
    try:
        return scan_format(path, settings) is not None
    except InputError:
        return False


# Files to datasets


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
        The attribute `azimuth_correction` [deg] is what a WindCube has itself added to `azimuth` already.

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
    parts, errors = [], []
    for path in scan_files(files, settings):
        try:
            parts.append(read_rays(path, settings or LidarSettings(), Window()))
        except InputError as error:
            if on_error is None:
                raise
            errors.append(error)
    if not parts:
        raise errors[0]
    for skipped in errors if on_error else []:
        warn(f"left out {skipped}")
        on_error(skipped)  # type: ignore[misc]
    return to_dataset(*merge_files(parts))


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
    first, last = (None if time is None else parse_moment(time) for time in (start, end))
    return to_dataset(*read_rays(Path(path), settings or LidarSettings(), Window(first, last, max_range)))


def read_rays(path: Path, settings: LidarSettings, wanted: Window) -> FileRays:
    """`read_scan_file` as plain arrays, since a dataset takes longer to make than a small file to read."""
    whole, data = wanted.start is None and wanted.end is None, _small_text(path)
    if data is None and len(archive_files(path) or ()) > 1:
        return merge_files([read_rays(each, settings, wanted) for each in scan_files(path, settings)])
    if data is None and is_netcdf(read_beginning(path)):
        with open_sweeps(path, settings) as (_, sweeps):
            found = parse_sweeps(sweeps, wanted.by_clock(clock_shift(settings))).within(wanted, settings)
    elif data or whole:
        found = _parse_text(path, settings, data).within(wanted, settings)
    else:
        kept = _last_text_file(path, file_identity(path), settings.model_dump_json())
        found = deepcopy(kept.within(wanted, settings))
    if whole and not found.rays["radial_velocity"].size:
        raise no_rays(path)
    return found


class Parsed(NamedTuple):
    """What a reader made of a file: rays by the lidar's clock, which can be cut to any window."""

    format: str
    parts: list[Rays]
    warnings: list[str]
    azimuth_correction: float | None = None

    def within(self, wanted: Window, settings: LidarSettings) -> FileRays:
        """The rays of a window, in UTC. The warnings are given each time."""
        for message in self.warnings:
            warn(message)
        shift, correction = clock_shift(settings), self.azimuth_correction
        rays = merge_rays([cut_to_window(part, wanted.by_clock(shift)) for part in self.parts])
        stated = {} if correction is None else {AZIMUTH_CORRECTION: correction}
        return FileRays(
            in_model_types(rays | {"time": rays["time"] + shift}), {"source_format": self.format} | stated
        )


def parse_sweeps(sweeps: list[Sweep], window: Window) -> Parsed:
    """The rows of an open netCDF file that span a window of the lidar's clock."""
    with recorded_warnings() as warnings:
        parts = [drop_unplaced(cut_to_window(each.read(window), window), each.path) for each in sweeps]
    return Parsed(sweeps[0].layout.name, parts, warnings, azimuth_correction(sweeps[0].group))


def parse_if_text(path: Path, settings: LidarSettings) -> Parsed | None:
    """A whole text file; None for a netCDF file."""
    data = _small_text(path)
    return None if data is None and is_netcdf(read_beginning(path)) else _parse_text(path, settings, data)


def _parse_text(path: Path, settings: LidarSettings, data: bytes | None) -> Parsed:
    with recorded_warnings() as warnings:
        name, parts = _read_text(path, data or read_beginning(path), data, settings)
    return Parsed(name, parts, warnings)


@lru_cache(maxsize=1)
def _last_text_file(path: Path, identity: object, settings_json: str) -> Parsed:
    """Text must be parsed whole, so a long file is kept for its next window."""
    return _parse_text(path, LidarSettings.model_validate_json(settings_json), None)


def clock_shift(settings: LidarSettings) -> np.timedelta64:
    """What to add to the lidar's clock to get UTC."""
    return np.timedelta64(round(settings.clock_offset * 1e6) * 1000, "ns")
