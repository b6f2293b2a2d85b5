"""Telling lidar files by their content, among whatever else has gathered in an instrument's folder."""

import re
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.io.archives import archive_files, named_like_archive
from waketrack.io.lidar.netcdf_file import netcdf_format
from waketrack.io.lidar.text_file import text_format
from waketrack.io.netcdf import is_netcdf
from waketrack.io.paths import Files, expand_files
from waketrack.io.text import read_start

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
    module = text_format(beginning, settings)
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
    paths = expand_files(given)
    named = {Path(file).expanduser() for file in given}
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
