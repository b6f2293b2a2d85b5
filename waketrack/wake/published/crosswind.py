"""Deficits that are no wake, but a wind across the rotor axis.

The published method takes the wind as aligned. A wind of speed U at the angle g then shows as the deficit
U (1 - cos g) + U sin g e_y / e_x: a ramp, whose high end passes for a wake behind a stopped turbine.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats
from waketrack.core.flags import FitStatus
from waketrack.lidar.points import StationPoints
from waketrack.lidar.view import GOOD_WIDTH

# Sine of the largest angle tried, 45 degrees.
_MAX_SINE = 0.7
# The ramp must account for this share of the deficit within a rotor radius of the fitted centre.
_EXPLAINED_SHARE = 0.5
# Its residual may be this many times the Gaussian's, which has more parameters to follow eddies with.
_MAX_RESIDUAL = 2.0


def drop_crosswinds(
    fits: dict[str, NDArray], points: StationPoints, deficit: Floats, free_speed: Floats, diameter: float
) -> None:
    """Turn the fits that a crosswind explains into "no wake", in place."""
    with np.errstate(divide="ignore"):
        sideways = points.direction[:, 1] / points.direction[:, 0]
    spurious = _explained(
        points.y, deficit, sideways, free_speed, fits["centre_y"], fits["residual"], diameter
    )
    if not spurious.any():
        return
    # Where it explains most of a block's fits at a station, the others are the same ramp with an eddy on it.
    group = (points.block[:, None] * points.x.size + np.arange(points.x.size)).ravel()
    good = fits["status"] == FitStatus.GOOD
    most = np.bincount(group, spurious.ravel()) > np.bincount(group, good.ravel()) / 2
    spurious |= good & most[group].reshape(good.shape)
    for name, values in fits.items():
        values[spurious] = FitStatus.NO_WAKE if name == "status" else np.nan


@njit(cache=True, error_model="numpy")
def _explained(
    y: Floats,
    deficit: Floats,
    sideways: Floats,
    free_speed: Floats,
    centre: Floats,
    residual: Floats,
    diameter: float,
) -> Bools:
    """Which fits (snapshot, station) a crosswind matches about as well, and whose deficit it accounts for.

    `y` and `deficit` are (snapshot, station, ray), and `sideways` is e_y / e_x (snapshot, ray). `centre` and
    the root mean square `residual` are the fits', NaN where there is none.
    """
    explained = np.zeros(centre.shape, np.bool_)
    for snapshot, station in np.ndindex(centre.shape):
        count = total = squares = product = lean = lean_squares = 0.0
        near = near_total = near_lean = 0.0
        lowest, highest = np.inf, -np.inf
        for ray in range(deficit.shape[2]):
            value, slant = deficit[snapshot, station, ray], sideways[snapshot, ray]
            if np.isnan(value):
                continue
            count, total, squares = count + 1, total + value, squares + value * value
            product, lean, lean_squares = product + slant * value, lean + slant, lean_squares + slant * slant
            across = y[snapshot, station, ray] - centre[snapshot, station]
            lowest, highest = min(lowest, across), max(highest, across)
            if abs(across) < diameter / 2:
                near, near_total, near_lean = near + 1, near_total + value, near_lean + slant
        # The flank of a true wake looks like a ramp too, in a scan with no room for the rest of it.
        if not (near and highest - lowest >= GOOD_WIDTH * diameter):
            continue
        speed = float(free_speed[snapshot])
        offset = slope = 0.0
        # The offset is of second order in the angle, so two rounds settle it.
        for _ in range(2):
            sine = min(max((product - offset * lean) / lean_squares / speed, -_MAX_SINE), _MAX_SINE)
            offset, slope = speed * (1 - np.sqrt(1 - sine * sine)), speed * sine
        left = squares - 2 * (offset * total + slope * product)
        left += offset * offset * count + 2 * offset * slope * lean + slope * slope * lean_squares
        explained[snapshot, station] = (
            left < count * (_MAX_RESIDUAL * residual[snapshot, station]) ** 2
            and offset * near + slope * near_lean > _EXPLAINED_SHARE * near_total
        )
    return explained
