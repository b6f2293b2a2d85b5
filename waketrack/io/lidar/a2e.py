"""The lidar netCDF of Atmosphere to Electrons (A2e, the Wind Data Hub), from Galion and Halo instruments.

Its `wind_speed` is the radial speed, and `range_gate` numbers the gates although its units say metres.
AWAKEN's pipeline gives metres for the elevation too, which is in degrees.
"""

from pathlib import Path

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.model import check_dimensions, check_memory
from waketrack.io.lidar.netcdf_format import (
    Group,
    NetcdfFormat,
    attribute,
    copy_in_memory,
    holds_text,
    numbered_gates,
    read_numbers,
)

_SPEEDS = ("wind_speed", "radial_wind_speed", "doppler", "Doppler")


def _recognise(root: Group) -> bool:
    gates = {"range_gate", "distance", "beamID"} & {*root.variables, *root.dimensions}
    return bool(gates) and "azimuth" in root.variables and any(name in root.variables for name in _SPEEDS)


def _sweeps(root: Group, path: Path) -> list[Group]:
    """Standardised files arrange their rays by beam and by scan; put them in one row."""
    if "time" not in root.variables or root["time"].ndim != 2 or holds_text(root["time"]):
        return [root]
    ray_dims, rays = root["time"].dimensions, root["time"].size
    arrays = {}
    for name, variable in root.variables.items():
        others = [dim for dim in variable.dimensions if dim not in ray_dims]
        if holds_text(variable) or len(others) > 1:
            continue
        gates = root.dimensions[others[0]].size if others else 1
        check_dimensions(path, rays, gates)
        check_memory(path, rays, gates)
        if set(ray_dims) <= set(variable.dimensions):
            axes = [variable.dimensions.index(dim) for dim in (*ray_dims, *others)]
            values = read_numbers(variable).transpose(axes)
            arrays[name] = (("ray", *others), values.reshape(rays, *values.shape[2:]))
        elif others and variable.ndim == 1:
            arrays[name] = (variable.dimensions, read_numbers(variable))
    return [copy_in_memory(root, arrays)]


def _ranges(group: Group, rows: slice, gates: int, settings: LidarSettings) -> Floats | None:
    held = group.variables
    if "distance_overlapped" in held and "overlap" in str(attribute(group, "Scan type")).lower():
        return read_numbers(held["distance_overlapped"])
    if "range" in held or "distance" in held or "range_gate" not in held:
        return None
    numbers = read_numbers(held["range_gate"])
    if numbers.size > 1 and (np.diff(numbers) != 1).any():
        return numbers  # these are metres after all
    length = attribute(group, "Range gate length (m)")
    return numbered_gates(numbers, settings, None if length is None else float(length))


LAYOUT = NetcdfFormat(
    "A2e netCDF",
    _recognise,
    {
        "radial_velocity": _SPEEDS,
        "range": ("range", "distance"),
        "cnr": ("SNR", "snr", "cnr"),
        "intensity": ("intensity", "Intensity"),
    },
    flags={"qc_wind_speed": 0, "qc_radial_wind_speed": 0},
    sweeps=_sweeps,
    ranges=_ranges,
    wrong_units={"elevation": "m"},
)
