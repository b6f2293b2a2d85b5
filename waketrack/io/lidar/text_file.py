"""Opening a text file of scans and telling which format it has."""

import re
from codecs import BOM_UTF8
from itertools import pairwise
from pathlib import Path
from typing import Any

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import delimited, galion, halo, spinner, windscanner
from waketrack.io.lidar.model import Rays, refuse_planes
from waketrack.io.lidar.ray_middle import stated_shifts
from waketrack.io.text import decode, detect_encoding, open_bytes

# Each module has NAME, `recognise` and `read`. The first that recognises a file reads it.
_FORMATS = (halo, galion, windscanner, spinner, delimited)
# The formats whose header holds for the rays below it, and the keys that their headers begin with.
_HEADED = (halo, galion)
_FIRST_KEYS = (b"Filename:", b"Number of gates:", b"Rays in scan:")
_HEADER_BYTES = 8192


def text_format(start: bytes, settings: LidarSettings) -> Any:
    """The module that reads a file which starts with these bytes, or None."""
    text = decode(start)
    return next((module for module in _FORMATS if module.recognise(text, settings)), None)


def read_text_file(path: Path, start: bytes, settings: LidarSettings) -> tuple[str, list[Rays]]:
    """Name of the format, and the rays."""
    module = text_format(start, settings)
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
            "give `track` --name y=... --name u=...",
        )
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
    return module.NAME, parts


def _joined_files(data: bytes) -> list[bytes]:
    """The files that were joined end to end, as `cat` does, cut before each header."""
    key = next((key for key in _FIRST_KEYS if key in data[:_HEADER_BYTES]), None)
    cuts = [found.start() for found in re.finditer(re.escape(key), data)][1:] if key else []
    return [data[first:last] for first, last in pairwise([0, *cuts, None])] if cuts else [data]


def _read_each(files: list[bytes], first_format: Any, path: Path, settings: LidarSettings) -> list[Rays]:
    """Each by its own header. One that is damaged is left out, as it would be in a folder."""
    parts, errors = [], []
    for data in files:
        module = text_format(data[:_HEADER_BYTES], settings)
        try:
            reader = module if module in _HEADED else first_format
            parts += reader.read(path, data.removeprefix(BOM_UTF8).removesuffix(BOM_UTF8), settings)
        except InputError as error:
            errors.append(error)
    if not parts:
        raise errors[0]
    if errors:
        warn(f"{path}: left out {len(errors)} of the {len(files)} files joined in it ({errors[0].cause})")
    return parts
