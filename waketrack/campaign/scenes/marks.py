"""What is drawn over a scan: rotor, path, centres, the wind by wake and vane, and the neighbours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.farm import wind_frame

Marks = dict[str, Floats]
Extent = tuple[float, float, float, float]

_TURN = np.linspace(0, 2 * np.pi, 73)
_BREAK = np.full((1, 2), np.nan)
# In diameters: how far downwind of a neighbour its line is drawn.
_WAKE_LENGTH = 15.0
# In a profile, marks are upright lines. This is their reach, which no value comes near.
_UPRIGHT = np.array([-1e3, 1e3])


class Neighbour(NamedTuple):
    """Another turbine, in the frame of the picture and in m."""

    name: str
    x: float
    y: float
    rotor: Floats | None = None
    """(2, 2) Its tips, if its heading is known."""
    path: Floats | None = None
    """(station, 2) Its wake, if that was tracked."""


def layout_neighbours(layout: xr.Dataset, own: str, frame: float) -> list[Neighbour]:
    """The other turbines of a layout, or of one block of a ground lidar's result, with their paths.

    The picture's x axis runs from the compass direction `frame`.
    """
    names = layout["turbine"].values.tolist()
    east, north = (layout[axis].values - layout[axis].values[names.index(own)] for axis in ("east", "north"))
    found = []
    for index, (name, x, y) in enumerate(zip(names, *wind_frame(east, north, frame), strict=True)):
        neighbour = Neighbour(name, float(x), float(y))
        if "frame_direction" in layout and np.isfinite(own_frame := layout["frame_direction"].values[index]):
            turn, diameter = np.radians(frame - own_frame), layout["rotor_diameter"].values[index]
            axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
            path = np.column_stack([layout["station"].values * diameter, layout["path_y"].values[index]])
            tips = np.array([[0, -0.5], [0, 0.5]]) * diameter
            neighbour = neighbour._replace(rotor=tips @ axes + (x, y), path=path @ axes + (x, y))
        found += [neighbour] * (name != own)
    return found


def neighbour_marks(neighbours: Sequence[Neighbour], wind: float, diameter: float) -> Marks:
    """`wind` is the misalignment in degrees, along which the wakes that were not tracked are drawn."""
    downwind = _ray(wind, _WAKE_LENGTH * diameter)
    untracked = [each for each in neighbours if each.path is None]
    return {
        "neighbour": np.array([(each.x, each.y) for each in neighbours]).reshape(-1, 2),
        "neighbour_rotor": _joined([each.rotor for each in neighbours if each.rotor is not None]),
        "neighbour_path": _joined([each.path for each in neighbours if each.path is not None]),
        "neighbour_wake": _joined(
            [downwind + np.array([each.x, each.y]) for each in untracked if each.x < -diameter]
        ),
    }


def wake_from_above(block: xr.Dataset, fits: xr.Dataset, diameter: float, vane: float, reach: float) -> Marks:
    """`fits` are those of one snapshot, or along `time` those of the whole block."""
    x, centres = block["station"].values * diameter, fits["centre_y"].values
    return {
        "path": np.column_stack([x, block["path_y"].values]),
        "centres" if centres.ndim > 1 else "centre": np.stack(np.broadcast_arrays(x, centres), -1),
        "wind": _ray(float(block["misalignment"]), reach),
        "vane": _ray(vane, reach),
    }


def wake_in_section(block: xr.Dataset, fits: xr.Dataset, profile: bool) -> Marks:
    """`block` and `fits` are those of one station."""
    y, z = fits["centre_y"].values, fits["centre_z"].values
    width_y, width_z, rho = (
        fits[name].values if name in fits else y * np.nan for name in ("width_y", "width_z", "rho")
    )
    if profile:
        marks = {"path": upright([float(block["path_y"])])}
        return marks if y.ndim else marks | {"width": upright([y - width_y, y, y + width_y])}
    marks = {"mean_centre": np.array([[block["path_y"], np.nan_to_num(block["path_z"])]], float)}
    marks["centres" if y.ndim else "centre"] = np.stack([y, np.nan_to_num(z)], -1)
    if not y.ndim:
        up = np.nan_to_num(rho) * np.cos(_TURN) + np.sqrt(1 - np.nan_to_num(rho) ** 2) * np.sin(_TURN)
        marks["width"] = np.column_stack([y + width_y * np.cos(_TURN), z + width_z * up])
    return marks


def rotor_from_above(diameter: float) -> Floats:
    """The line from tip to tip."""
    return np.array([[0, -0.5], [0, 0.5]]) * diameter


def rotor_in_section(diameter: float, profile: bool) -> Floats:
    """The disc's outline, or in a profile its two sides."""
    circle = np.column_stack([np.cos(_TURN), np.sin(_TURN)]) * diameter / 2
    return upright([-diameter / 2, diameter / 2]) if profile else circle


def upright(places: Sequence[float | Floats]) -> Floats:
    """Lines across a profile, at these y."""
    return _joined([np.column_stack([np.full(2, each), _UPRIGHT]) for each in places])


def extent_of(points: Floats, within: Extent | None = None) -> Extent:
    """The box around the finite ones of `points` (any, 2), moved inside `within`, with a small margin."""
    points = points.reshape(-1, 2)[np.isfinite(points.reshape(-1, 2)).all(axis=1)]
    points = points if len(points) else np.array([[-100.0, -100.0], [100.0, 100.0]])
    points = points if within is None else points.clip(within[::2], within[1::2])
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * max(right - left, top - bottom, 1e-3)
    return float(left - margin), float(right + margin), float(bottom - margin), float(top + margin)


def _ray(angle: float, length: float) -> Floats:
    """From the rotor's centre downwind. A positive angle carries the wake to negative y."""
    if np.isnan(angle):
        return _BREAK
    return np.array([[0.0, 0.0], [np.cos(np.radians(angle)), -np.sin(np.radians(angle))]]) * length


def _joined(lines: Sequence[Floats]) -> Floats:
    return np.concatenate([_BREAK, *(part for line in lines for part in (line, _BREAK))])[1:-1]
