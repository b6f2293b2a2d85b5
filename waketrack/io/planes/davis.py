"""DaVis's plain text export of a vector field (.txt). Its .dat files are Tecplot's, and its .csv are tables.

One line of header, such as
    #DaVis 8.1.6 2D-vector 16 64 86 "position" "mm" "position" "mm" "velocity" "m/s"
is followed by a row for each vector, with a decimal point or comma: x, y, (z,) Vx, Vy(, Vz).
"""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError

_IMAGE_NUMBER = re.compile(r"B(\d{4,})\b")
_COLUMNS = {4: ("x", "y", "Vx", "Vy"), 5: ("x", "y", "Vx", "Vy", "Vz"), 6: ("x", "y", "z", "Vx", "Vy", "Vz")}


def is_davis(start: str) -> bool:
    """Whether a file that starts with this text is DaVis's."""
    return start.lstrip().lower().startswith("#davis")


def read_davis(text: str, path: str | Path) -> xr.Dataset:
    """The vectors along `point`. Raises ValueError or LookupError where the file departs from the format."""
    header, _, body = text.strip().partition("\n")
    rows = np.loadtxt(body.replace(",", ".").splitlines(), ndmin=2) if body else np.empty((0, 0))
    if "vector" not in header.lower() or rows.shape[1] not in _COLUMNS:
        raise InputError(path, "this DaVis export holds no field of vectors", "Export the vector field")
    units = re.findall(r'"([^"]*)"', header)[1::2]
    names = _COLUMNS[rows.shape[1]]
    counts = [int(word) for word in header.split('"')[0].split()[3:] if word.isdigit()][1:]
    if len(counts) > 1 and len(rows) < counts[0] * counts[1]:
        raise ValueError(f"it ends after {len(rows)} of {counts[0] * counts[1]} vectors")
    return xr.Dataset(
        {
            name: ("point", column, {"units": units[-1 if name[0] == "V" else int(name != "x")]})
            for name, column in zip(names, rows.T, strict=True)
        }
    )


def image_number(path: str | Path) -> int | None:
    """The place in its series of a file that is named as DaVis does, B00001."""
    found = _IMAGE_NUMBER.match(Path(path).name)
    return int(found[1]) if found else None
