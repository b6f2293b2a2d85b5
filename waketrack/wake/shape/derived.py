"""The mean wake of a result that lacks its variables, as far as the others tell it."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.wake.shape import cells
from waketrack.wake.shape.fit import fit_shapes
from waketrack.wake.shape.integrals import momentum_thrust, rotor_deficit
from waketrack.wake.shape.scans import MIN_SNAPSHOTS

# Equally likely places of a wake that meanders by 1.
_PLACES = ndtri((np.arange(15) + 0.5) / 15)
_PLACES /= _PLACES.std()
# Standard deviation of the heights in the band from which `meandering_deficit` is taken, in diameters.
_BAND = 0.2 / np.sqrt(3)
# Gaussians whose centres are less certain, in diameters, have taken in gusts and are too wide.
_MAX_CENTRE_ERROR = 0.1
_BLOCKS_AT_ONCE = 32


def snapshot_edges(result: xr.Dataset) -> Ints:
    """The first row along `time` of each block, and the end of the last."""
    return np.append(np.searchsorted(result["time"].values, result["block"].values), result.sizes["time"])


def block_means(values: Floats, edges: Ints) -> Floats:
    """(block, station) The mean of the known values in the rows from each of `edges` to the next."""
    known = np.isfinite(values)
    count, total = (
        np.diff(np.vstack([np.zeros(values.shape[1]), each.cumsum(axis=0, dtype=float)])[edges], axis=0)
        for each in (known, np.where(known, values, 0.0))
    )
    return total / np.where(count > 0, count, np.nan)


def derived_shapes(result: xr.Dataset, settings: Settings) -> dict[str, NDArray]:
    """Variables (block, station) of one turbine, under the names that `fit_shapes` gives them."""
    if "meandering_deficit" in result:
        return _from_profiles(result, settings)
    if "depth" not in result:
        cause = "it has neither the mean wake's variables nor the snapshots"
        raise InputError(result.encoding.get("source"), cause, "Open it with its snapshots, or track again")
    return _from_gaussians(result, settings.turbine.rotor_diameter)


def _from_profiles(result: xr.Dataset, settings: Settings) -> dict[str, NDArray]:
    """The stored profile is the meandering frame's. Moved about as the wake was, it is the fixed frame's."""
    offset, parts = result["offset"].values, []
    for first in range(0, result.sizes["block"], _BLOCKS_AT_ONCE):
        part = result.isel(block=slice(first, first + _BLOCKS_AT_ONCE))
        sums = cells.empty_sums(part.sizes["block"], part.sizes["station"])
        shift = _PLACES[:, None] * part["meander_y"].values.ravel() / settings.turbine.rotor_diameter
        origins = np.zeros((*shift.shape, len(cells.FRAMES), 2))
        origins[..., 0, 0] = shift
        y, deficit = (
            np.broadcast_to(each, (*shift.shape, offset.size)).astype(float, order="C")
            for each in (offset, part["meandering_deficit"].values.reshape(-1, offset.size))
        )
        smear = np.zeros((len(shift), 2, offset.size))
        smear[:, 1] = _BAND * bool(result["path_z"].count())
        batch = np.zeros(len(shift), np.int64)
        cells.add_points(y, 0 * y, deficit, smear, origins, batch, 1.0, sums.reshape(-1, *sums.shape[2:]))
        parts.append(fit_shapes(sums, part["path_y"].values, part["wake_angle"].values, settings))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _from_gaussians(result: xr.Dataset, diameter: float) -> dict[str, NDArray]:
    """The snapshots' mean Gaussian is the wake in the meandering frame.

    The meandering adds its variance to the squared widths in the fixed frame, and keeps the product of depth
    and widths.
    """
    # The wider bell of a double Gaussian is no measure of the wake.
    single = np.where(result["jet_depth"].values > 0, np.nan, 1.0) if "jet_depth" in result else 1.0
    edges = snapshot_edges(result)
    depth, across, up = (
        block_means(result[name].values * single, edges) for name in ("depth", "width_y", "width_z")
    )
    if result["depth"].attrs.get("units") != "1":
        depth /= result["inflow_speed"].values[:, None]
    depth[np.isnan(result["path_y"].values)] = np.nan
    across *= np.cos(np.radians(np.nan_to_num(result["wake_angle"].values)))[:, None]
    up = np.where(np.isnan(up), across, up)
    wider_y, wider_z = (
        np.hypot(width, np.nan_to_num(result[name].values) if name in result else 0.0)
        for width, name in ((across, "meander_y"), (up, "meander_z"))
    )
    enough = result["tracked_share"].values * result["snapshots"].values[:, None] > MIN_SNAPSHOTS - 0.5
    sections = {
        "fixed": (depth * across * up / (wider_y * wider_z), wider_y, wider_z),
        "meandering": (np.where(enough, depth, np.nan), across, up),
    }
    errors = block_means(result["centre_y_error"].values, edges[[0, -1]])
    out: dict[str, NDArray] = {}
    for frame, (top, lateral, vertical) in sections.items():
        lateral = np.where(np.isnan(top) | (errors > _MAX_CENTRE_ERROR * diameter), np.nan, lateral)
        section = top, lateral / diameter, vertical / diameter
        out |= {
            f"{frame}_depth": top,
            f"{frame}_width": lateral,
            f"{frame}_rotor_deficit": rotor_deficit(*section),
            f"{frame}_thrust": momentum_thrust(*section),
        }
    return out
