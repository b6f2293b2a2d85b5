"""Opening a text file of scans and telling which format it has."""

from codecs import BOM_UTF8
from pathlib import Path
from typing import Any

from waketrack.core.errors import InputError
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import delimited, galion, halo, spinner, windscanner
from waketrack.io.lidar.model import Rays
from waketrack.io.text import decode, detect_encoding, open_bytes

# Each module has NAME, `recognise` and `read`. The first that recognises a file reads it.
_FORMATS = (halo, galion, windscanner, spinner, delimited)


def text_format(start: bytes, settings: LidarSettings) -> Any:
    """The module that reads a file which starts with these bytes, or None."""
    text = decode(start)
    return next((module for module in _FORMATS if module.recognise(text, settings)), None)


def read_text_file(path: Path, start: bytes, settings: LidarSettings) -> tuple[str, list[Rays]]:
    """Name of the format, and the rays."""
    module = text_format(start, settings)
    if module is None:
        raise InputError(
            path,
            "is not a lidar file of a known format (Halo, Galion, WindScanner, SpinnerLidar, netCDF)",
            "Leave it out or, for a CSV file with a row for each gate, name its columns under [lidar], as "
            'names = { azimuth = "...", elevation = "...", radial_velocity = "..." }',
        )
    with open_bytes(path) as stream:
        data = stream.read()
    if detect_encoding(start).startswith(("utf-16", "utf-32")):
        data = decode(data).encode()
    return module.NAME, module.read(path, data.removeprefix(BOM_UTF8), settings)
