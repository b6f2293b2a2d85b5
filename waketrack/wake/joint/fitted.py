"""The flow that the joint method fitted, from a result, at any points.

A result holds each block's parameters of `VOLUME` and the wind profile that they scale. A snapshot's flow is
that wake moved, deepened and widened to the snapshot's own values at the stations, in the snapshot's gust.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.settings import Settings
from waketrack.wake.joint.scan import HEIGHTS, level, path_run
from waketrack.wake.model import HALF_WIDTH_PER_SIGMA, VOLUME, axis_at, mean_square_height, shape_at

PARAMETERS = (*VOLUME.parameters, *VOLUME.constants, "thrust", "hub_height")
"""What `wake_parameters` holds."""
LEVELS = (HEIGHTS >= -1) & (HEIGHTS <= 2) & (HEIGHTS * 8 % 1 == 0)
"""Which of `HEIGHTS` are kept in `inflow_profile`."""

_MOVED = ("origin_y", "origin_z", "log_depth", "log_width")
_GUST = ("gust", "gust_y", "gust_z")


class FittedFlow(NamedTuple):
    """The fitted flow at some points."""

    speed: Floats
    """Along the beam in m/s, averaged over the probe."""
    free_speed: Floats
    """The same without this rotor's wake."""

    @property
    def deficit(self) -> Floats:
        """The share of `free_speed` that the wake takes."""
        return 1 - self.speed / self.free_speed


def has_fitted_wake(result: xr.Dataset) -> bool:
    """Whether a result, or a block of it, holds what `fitted_flow` needs."""
    return "wake_parameters" in result


def fitted_flow(
    block: xr.Dataset,
    settings: Settings,
    place: Floats,
    beam: Floats,
    fits: xr.Dataset | None = None,
    snapshot: Ints | int = 0,
) -> FittedFlow:
    """The fitted flow of one `block` of a result; NaN where it has no fit, and upwind of the rotor.

    `place` (m, in the nacelle frame) and the unit vectors `beam` have x, y and z on their first axis, and
    broadcast. It is the block's mean flow, or with its snapshots `fits` (time, station) that of the rows
    `snapshot`. These are NaN around a station where the snapshot was not tracked.
    """
    diameter = settings.turbine.rotor_diameter
    own = dict(zip(block["parameter_name"].values, block["wake_parameters"].values.tolist(), strict=True))
    x, y, z = (np.asarray(each, float) / diameter for each in place)
    x = np.where(x > 0, x, np.nan)
    profile = block["inflow_profile"].values.astype(float)
    unit = float(np.interp(0.0, block["level"].values, profile))
    gust: Floats | float = 0.0
    if fits is not None:
        changes = _snapshot_changes(own, fits, unit, settings)
        *moved, even, across, up = between_stations(changes, snapshot, fits["station"].values, x)
        own |= {name: own[name] + change for name, change in zip(_MOVED, moved, strict=True)}
        gust = even + across * y + up * z
    inflow = np.interp(z, block["level"].values, profile / unit), level(z, own["hub_height"])
    point = x, y, z, *beam, *inflow, np.log(x / own["middle"]), path_run(x, own["thrust"])
    speed, free = (
        VOLUME.model(tuple(each[name] for name in PARAMETERS[:-2]), point)[0]
        for each in (own, own | {"log_depth": -np.inf})
    )
    return FittedFlow(unit * (speed + gust * free), unit * (1 + gust) * free)


def _snapshot_changes(own: dict[str, float], fits: xr.Dataset, unit: float, settings: Settings) -> Floats:
    """(change, snapshot, station) What each snapshot adds to the block's `_MOVED`, and then its `_GUST`."""
    p, x = tuple(own[name] for name in PARAMETERS), fits["station"].values
    centre_y, centre_z, lean, bow = axis_at(p, x, path_run(x, own["thrust"]))
    depth, log_width = shape_at(p, np.log(x / own["middle"]))[:2]
    y, z, width = (
        fits[name].values.astype(float) / settings.turbine.rotor_diameter
        for name in ("centre_y", "centre_z", "width_y")
    )
    # A scan at one height has no centre_z, and its centre_y is that of the bowed section's middle.
    aside = y - centre_y + np.isnan(z).all(axis=0) * bow * mean_square_height(log_width)
    half_width = (
        width * HALF_WIDTH_PER_SIGMA / np.sqrt(np.exp(-own["aspect"]) + lean**2 * np.exp(own["aspect"]))
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        size = np.log([fits["depth"].values / (unit * own["scale"] * depth), half_width / np.exp(log_width)])
    # A template's depth and width are those of another shape.
    size = size if settings.tracking.template is None else np.zeros_like(size)
    return np.array([aside, np.nan_to_num(z - centre_z), *size, *(fits[name].values for name in _GUST)])


def between_stations(table: Floats, snapshot: Ints | int, stations: Floats, x: Floats) -> Floats:
    """`table` (any, snapshot, station) at `x`. A station's values reach halfway to one without any."""
    position = np.interp(np.nan_to_num(x), stations, np.arange(stations.size))
    near, far = np.floor(position).astype(int), np.ceil(position).astype(int)
    share, before, after = position - near, table[:, snapshot, near], table[:, snapshot, far]
    between = before + share * (after - before)
    return np.where(np.isnan(between), np.where(share < 0.5, before, after), between)
