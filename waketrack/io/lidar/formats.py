"""Telling a lidar file's format from its content."""

from pathlib import Path

from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.netcdf_file import netcdf_format
from waketrack.io.lidar.text_file import text_format
from waketrack.io.netcdf import is_netcdf
from waketrack.io.text import read_start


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
