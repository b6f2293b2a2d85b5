"""CfRadial 1 (all rays in the root) and CfRadial 2 (a group for each sweep)."""

from pathlib import Path

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.errors import warn
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar.model import check_dimensions, check_memory
from waketrack.io.lidar.netcdf_format import (
    Group,
    NetcdfFormat,
    attribute,
    copy_in_memory,
    read_numbers,
    read_text,
)


def sweep_groups(root: Group, path: Path) -> list[Group]:
    """The groups that hold rays. An aborted scan leaves some that are named but missing or empty."""
    groups = [group for group in root.groups.values() if _has_rays(set(group.variables))]
    groups = [group for group in groups if any(v.ndim == 2 and v.size for v in group.variables.values())]
    listed = read_text(root["sweep_group_name"]).size if "sweep_group_name" in root.variables else 0
    if 0 < len(groups) < listed:
        warn(f"{path}: cut short; {len(groups)} of its {listed} sweeps hold rays")
    return groups


def _has_rays(names: set[str]) -> bool:
    return "azimuth" in names and bool({"time", "timestamp"} & names)


def _recognise(root: Group) -> bool:
    conventions = " ".join(str(attribute(root, name, "")) for name in ("Conventions", "Sub_conventions"))
    return "radial" in conventions.lower() or bool(
        {"sweep_start_ray_index", "sweep_group_name"} & set(root.variables)
    )


def _sweeps(root: Group, path: Path) -> list[Group]:
    if "azimuth" not in root.variables and root.groups:
        return sweep_groups(root, path)
    # Every ray of a flat file is read, so its table of sweeps is not needed.
    return [_padded(root, path) if {"ray_n_gates", "ray_start_index"} <= set(root.variables) else root]


def _padded(root: Group, path: Path) -> Group:
    """Rays of unequal length are stored end to end; give them a row each."""
    shape = (root.dimensions["time"].size, root.dimensions["range"].size)
    check_dimensions(path, *shape)
    check_memory(path, *shape)
    first, count = (
        np.nan_to_num(read_numbers(root[name])).astype(int) for name in ("ray_start_index", "ray_n_gates")
    )
    gate = np.arange(shape[1])
    arrays = {}
    for name, variable in root.variables.items():
        if variable.dimensions == ("n_points",):
            values = read_numbers(variable, dtype=np.float32).take(first[:, None] + gate, mode="clip")
            arrays[name] = (("time", "range"), np.where(gate < count[:, None], values, np.nan))
        elif variable.dimensions in (("time",), ("range",)) and variable.dtype is not str:
            arrays[name] = (variable.dimensions, read_numbers(variable))
    copy = copy_in_memory(root, arrays)
    copy.setncatts({key: str(root.getncattr(key)) for key in root.ncattrs() if not key.startswith("_")})
    return copy


def _ranges(group: Group, rows: slice, gates: int, settings: LidarSettings) -> Floats | None:
    """Each ray's own ranges, where the spacing changes within the file."""
    names = ("ray_start_range", "ray_gate_spacing")
    if not set(names) <= set(group.variables):
        return None
    start, spacing = (read_numbers(group[name]).reshape(-1, 1) for name in names)
    if not (spacing > 0).all() or not start.size or (np.ptp(start) == 0 and np.ptp(spacing) == 0):
        return None
    return start[rows] + spacing[rows] * np.arange(gates)


LAYOUT = NetcdfFormat(
    "CfRadial",
    _recognise,
    {
        "radial_velocity": ("radial_wind_speed", "radial_velocity", "VEL", "VRADH", "VRAD", "VR", "velocity"),
        "cnr": ("cnr", "CNR", "SNR", "snr", "SNRH", "SNRHC", "signal_to_noise_ratio"),
        "intensity": ("intensity",),
    },
    flags={"radial_wind_speed_status": 1},
    sweeps=_sweeps,
    ranges=_ranges,
)
