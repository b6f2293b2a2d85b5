"""From the centres in planes to each block's path, wake angle and misalignment."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.blocks import block_length, block_start
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.core.uncertainty import WAKE_SCALE_ERROR
from waketrack.wake.published.paths import ANGLE_STATIONS, angle_of, line_weights, mean_paths
from waketrack.wake.skew import misalignment_arrays, skew_share

# Lengths are in rotor diameters. Nearer, the nacelle shapes the wake; farther, the skew has faded and the
# wake has drifted with the wind above and below the rotor.
_BEST_STATIONS = (1.0, 4.0)
# A path that starts farther aside comes from a rotor elsewhere. Its last stations then give the angle.
_MAX_ORIGIN = 2.0
# The height whose wind carries the wake is known to this; without the hub's height, to the second.
_HEIGHT_DOUBT, _HEIGHT_DOUBT_WITHOUT_HUB = 0.05, 0.15
# Swirl in shear makes a wake lopsided, and moves it aside even behind an aligned rotor: in wind tunnels by
# about 0.01 of the distance. That is a doubt of any wake that is lopsided by this share of its depth.
_SWIRL_SLOPE, _LOPSIDED = 0.01, 0.02


def plane_method(settings: Settings) -> str:
    """The method that a result of planes names: the joint one needs beams, so planes have their own."""
    return "published" if settings.tracking.method == "published" else "planes"


def block_variables(
    fits: dict[str, NDArray],
    free_speed: Floats,
    time: Times,
    stations: Floats,
    settings: Settings,
    from_hub: bool,
) -> dict[str, NDArray]:
    """The result variables of each block. `fits` and `free_speed` (m/s or NaN) are (time, station).

    `from_hub` says that z is measured from the hub.
    """
    tracking, diameter = settings.tracking, settings.turbine.rotor_diameter
    starts, block = np.unique(block_start(time, block_length(tracking.block_minutes)), return_inverse=True)
    out = mean_paths(
        fits, block, len(starts), stations * diameter, tracking.min_tracked_share, all_stations=False
    )
    share = np.ones(len(starts))
    if plane_method(settings) != "published":
        for index in range(len(starts)):
            used = angle_stations(stations, np.isfinite(out["path_y"][index]))
            if used.size > 1:
                own = {name: values[block == index][:, used] for name, values in fits.items()}
                line = _line(own, stations[used] * diameter, settings, from_hub)
                if abs(line["origin_y"]) > _MAX_ORIGIN * diameter:
                    # The rotor is not at the origin, so the distances are unknown, and so is the fading.
                    share[index] = 0.5
                    continue
                for name, value in line.items():
                    out[name][index] = value
                out["block_status"][index], share[index] = BlockStatus.GOOD, skew_share(stations[used])
    speed = pd.DataFrame(free_speed).mean(axis=1).groupby(block).mean().to_numpy()
    out |= {"block": starts, "snapshots": np.bincount(block), "inflow_speed": speed}
    if settings.planes.frame == "wind":
        # Seen from the wind, the wake's angle is its skew alone, and says little of the rotor's.
        stated, unknown = settings.planes.misalignment, np.full(len(starts), np.nan)
        out |= {
            "deflection": out["path_y"] / diameter,
            "skew": out["wake_angle"],
            "misalignment_error": unknown,
        }
        return out | {"misalignment": unknown if stated is None else np.full(len(starts), stated)}
    angles = misalignment_arrays(out["wake_angle"], out["wake_angle_error"], speed, settings, share)
    del angles["misalignment_mounting_error"]
    if plane_method(settings) != "published":
        # On a smooth field no other error is left.
        model = WAKE_SCALE_ERROR * angles["misalignment"]
        angles["misalignment_error"] = np.hypot(angles["misalignment_error"], model)
    return out | angles


def angle_stations(stations: Floats, tracked: Bools) -> Ints:
    """The tracked stations at 1 to 4 D, and the nearest others until there are three a diameter apart.

    >>> angle_stations(np.array([0.5, 1, 2, 3, 5]), np.ones(5, bool)).tolist()
    [1, 2, 3]
    """
    outside = np.abs(stations - np.clip(stations, *_BEST_STATIONS))
    order = [index for index in np.argsort(outside, kind="stable") if tracked[index]]
    count = max(int((outside[tracked] == 0).sum()), ANGLE_STATIONS)
    while count < len(order) and np.ptp(stations[order[:count]]) < 1:
        count += 1
    return np.sort(np.array(order[:count], dtype=np.int64))


def _line(fits: dict[str, NDArray], x: Floats, settings: Settings, from_hub: bool) -> dict[str, float]:
    """One block's angle and origin with their errors, from its fits (time, station) at `x` in m."""
    diameter = settings.turbine.rotor_diameter
    # Veer shears the wake, so a centre above the hub has drifted with another wind than the rotor's.
    tilt = np.nan_to_num(fits["rho"] * fits["width_y"] / fits["width_z"])
    drift = tilt * np.nan_to_num(fits["centre_z"]) * from_hub
    centre = fits["centre_y"] - drift
    # The fit's own error takes all misfit for noise.
    error = fits["centre_y_error"] * np.fmin(fits["lopsidedness"] / np.maximum(fits["residual"], 1e-12), 1.0)
    block = np.zeros(len(centre), dtype=np.int64)
    paths = mean_paths(
        fits | {"centre_y": centre, "centre_y_error": error}, block, 1, x, 0.0, angle_stations=len(x)
    )
    weights = np.array(line_weights(x, len(x)))  # to slope and origin

    def line_of(table: Floats) -> Floats:
        return weights @ np.nanmean(np.where(np.isnan(centre), np.nan, table), axis=0)

    height = diameter * (_HEIGHT_DOUBT if from_hub else _HEIGHT_DOUBT_WITHOUT_HUB)
    slope_doubt, origin_doubt = np.hypot(line_of(tilt) * height, line_of(drift) / 2)
    lopsided = np.fmin(fits["lopsidedness"] / (_LOPSIDED * fits["depth"]), 1.0)[np.isfinite(centre)].mean()
    slope_doubt = np.hypot(slope_doubt, _SWIRL_SLOPE * lopsided)
    slope, origin = line_of(centre)
    return {
        "wake_angle": float(angle_of(slope)),
        "wake_angle_error": np.hypot(paths["wake_angle_error"][0], np.degrees(slope_doubt / (1 + slope**2))),
        "origin_y": origin,
        "origin_y_error": np.hypot(paths["origin_y_error"][0], origin_doubt),
    }
