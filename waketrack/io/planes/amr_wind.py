"""AMR-Wind's sampling output in netCDF.

The root holds `time`. Each sampler is a group with `coordinates` (num_points, ndim) and `velocityx`
(num_time_steps, num_points). Source: amr-wind/utilities/sampling in github.com/Exawind/amr-wind.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.io.netcdf import netcdf_root, open_netcdf
from waketrack.io.planes.lazy import lazy_variable
from waketrack.io.planes.model import turned
from waketrack.io.planes.names import lateral_name


def samplers(path: str | Path) -> list[str]:
    """The groups of a netCDF file that are AMR-Wind's samplers."""
    with netcdf_root(path) as root:
        groups = root.groups.items()
        return [
            name
            for name, group in groups
            if "coordinates" in group.variables and "num_points" in group.dimensions
        ]


@contextmanager
def open_amr_wind(
    path: str | Path, groups: list[str], names: Mapping[str, str], axis_azimuth: float
) -> Iterator[xr.Dataset]:
    """The points of the samplers across the wake, or of the one that `names` gives as "group/variable"."""
    chosen, _, field = names.get("u", "velocityx").rpartition("/")
    with ExitStack() as files:
        root = files.enter_context(open_netcdf(path))
        held = {
            name: files.enter_context(open_netcdf(path, name, cache=False))
            for name in groups
            if chosen in ("", name)
        }
        usable = {
            name: group
            for name, group in held.items()
            if field in group
            and group[field].ndim == 2
            and group["coordinates"].shape == (group[field].shape[1], 3)
        }
        if not usable or "time" not in root:
            cause = f"no sampler ({', '.join(groups)}) holds a series of {names.get('u', field)} on a grid"
            raise InputError(
                path, cause, 'Sample the velocity on planes, or name the field with `names={"u": "NAME"}`'
            )
        parts = [usable[name] for name in _across_the_wake(usable, field, axis_azimuth, path)]
        x, y, z = np.concatenate([part["coordinates"].values for part in parts]).T
        # A run that was stopped leaves its last step unwritten.
        time = root["time"].values
        written = np.flatnonzero(np.abs(time) < 1e30)
        # A restart writes some steps again.
        steps = written[np.unique(time[written], return_index=True)[1]]

        def read(name: str, times: slice, points: slice) -> Floats:
            return np.concatenate([part[name].variable[steps[times]].values for part in parts], axis=1)[
                :, points
            ]

        lateral = lateral_name(field, set.intersection(*({*map(str, part)} for part in parts)))
        values = {
            f"{chosen}/" * bool(chosen) + name: lazy_variable(
                {"time": steps.size, "point": x.size}, partial(read, name)
            )
            for name in ([field, lateral] if lateral and axis_azimuth else [field])
        }
        coords = {"time": time[steps], "x": ("point", x), "y": ("point", y), "z": ("point", z)}
        yield xr.Dataset(values, coords)


def _across_the_wake(
    groups: Mapping[str, xr.Dataset], field: str, azimuth: float, path: str | Path
) -> list[str]:
    """All samplers of planes at constant x, or else the only one that spans y."""
    spanning, crossing = [], []
    for name, group in groups.items():
        x, y, z = group["coordinates"].values.T
        x, y = turned(x, y, azimuth)
        plane = int(np.prod(np.atleast_1d(group.attrs.get("ijk_dims", x.size))[:2]))
        if np.ptp(y) > 5e-3 * np.ptp(x):
            spanning.append(name)
            if np.ptp(x[:plane]) < 5e-3 * np.ptp(y):
                crossing.append((name, bool(np.ptp(z))))
    planes = [name for name, tall in crossing if tall] or [name for name, _ in crossing]
    if planes or len(spanning) == 1 or len(groups) == 1:
        return planes or spanning or list(groups)
    cause = f"none of its samplers ({', '.join(groups)}) is a plane at constant x"
    remedy = f'Choose one, as `names={{"u": "{next(iter(spanning or groups))}/{field}"}}`'
    raise InputError(path, cause, f"{remedy}, or set planes.axis_azimuth if they stand askew")
