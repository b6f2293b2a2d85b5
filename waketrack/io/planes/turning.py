"""Planes whose downstream axis is not the files' x axis, as in an LES with the wind from 240 degrees."""

from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.io.planes.fill import MAX_SPEED
from waketrack.io.planes.lazy import lazy_variable

Component = TypeVar("Component", Floats, xr.Variable)

# Radians within which the steps from point to point agree, seen from above, if they run along planes.
_STRAIGHT = 0.02


def turned(x: Component, y: Component, azimuth: float) -> tuple[Component, Component]:
    """The components along and to the left of an axis that lies `azimuth` degrees clockwise from x.

    >>> np.round(turned(np.array(1.0), np.array(-2.0), 90), 9).tolist()
    [2.0, 1.0]
    """
    cos, sin = np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))
    return x * cos - y * sin, x * sin + y * cos


def downstream_field(u: xr.Variable, v: xr.Variable, azimuth: float) -> xr.Variable:
    """The velocity along the downstream axis, from that along x and y. It is read when asked for."""
    v = v.transpose(*u.dims)

    def read(*key: slice) -> Floats:
        along, across = u[key].values.astype(float), v[key].values.astype(float)
        # A fill value is passed on as it is, so that it is still known for one.
        larger = np.where(np.abs(along) > np.abs(across), along, across)
        return np.where(np.abs(larger) >= MAX_SPEED, larger, turned(along, across, azimuth)[0])

    return lazy_variable(u.sizes, read)


def askew_error(points: Floats, azimuth: float, source: str | Path | None) -> InputError:
    """The refusal of points (point, xyz), already turned by `azimuth`, with the one that they need."""
    from scipy import spatial  # slow to import

    cause = "the points lie neither in planes at constant x nor in a level plane or a volume"
    feet = np.unique(points[:, :2], axis=0)
    if len(feet) > 1:
        sample = feet[:: 1 + len(feet) // 200]
        x, y = (feet[spatial.KDTree(feet).query(sample, k=2)[1][:, 1]] - sample).T
        facing = (np.arctan2(x, y) + np.pi / 2) % np.pi - np.pi / 2
        usual = np.median(facing)
        if np.mean(np.abs(facing - usual) < _STRAIGHT) > 0.8 and abs(usual) > 1e-3:
            wanted = azimuth + np.degrees(usual)
            remedy = f"They stand askew: set planes.axis_azimuth to {wanted:.1f}, or to {wanted + 180:.1f}"
            return InputError(source, cause, f"{remedy} if the wind blows the other way, and planes.origin")
    return InputError(
        source, cause, "Set planes.axis_azimuth so that x runs downstream, and check planes.length_unit"
    )
