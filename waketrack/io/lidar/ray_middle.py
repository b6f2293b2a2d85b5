"""From the time and angles that an instrument records to those at the middle of each ray.

A head that turns while it measures sweeps an arc with every ray. An angle recorded at the arc's end is half
a step off, which in a scan that always turns one way goes straight into the wake angle. Readers keep the
recorded values and put the differences beside them; `to_ray_middles` adds the two.
"""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import warn
from waketrack.core.variables import TO_MIDDLE
from waketrack.io.lidar.model import Rays

NEIGHBOURS = 2
"""A ray's step depends on this many rays before and after it."""

# A step this many times longer or wider than those beside it is a pause or a flight back, and no ray.
_JUMP = 1.5
_UNKNOWN = (
    "these lidar files do not say at which point of a ray its angles were recorded, so they are taken as "
    "its middle. If the head turned while it measured, they may be off by half a step or more, and so is "
    "the wake angle of a scan that always turns one way. Set angle_lead under [lidar]: 0.5 for the ray's "
    "end, -0.5 for its start, 0 for its middle or a head that stood still"
)


def ray_steps(time: Times, azimuth: Floats, elevation: Floats, at_end: bool = True) -> Floats:
    """Seconds, degrees of azimuth and degrees of elevation that pass during each ray, as three rows.

    A ray recorded `at_end` spans the step from the ray before it; else that to the next. Where this step is
    a jump, as into the first ray of a sweep, the step on its other side stands in. Failing both, it is 0.

    >>> time = np.array([0, 1, 2, 6, 7, 8], "datetime64[s]")
    >>> ray_steps(time, np.array([358.0, 0, 2, 358, 0, 2]), np.zeros(6))[1].tolist()
    [2.0, 2.0, 2.0, 2.0, 2.0, 2.0]
    """
    order = np.argsort(time, kind="stable")
    steps = np.full((3, len(time) + 2 * NEIGHBOURS - 1), np.nan)
    with np.errstate(invalid="ignore"):
        steps[:, NEIGHBOURS:-NEIGHBOURS] = (
            np.diff(time[order]) / np.timedelta64(1, "s"),
            wrap_180(np.diff(azimuth[order])),
            wrap_180(np.diff(elevation[order])),
        )
    seconds, arc = steps[0], np.hypot(steps[1], steps[2])
    # A coarse clock stamps rays alike, so only a step of time beside one that is not 0 can be a pause.
    ticking = np.where(seconds > 0, seconds, np.nan)
    pause = seconds[1:-1] > _JUMP * np.fmin(ticking[:-2], ticking[2:])
    flight = arc[1:-1] > _JUMP * np.fmax(arc[:-2], arc[2:])
    even = np.where(pause | flight | np.isnan(arc[1:-1]), np.nan, steps[:, 1:-1])
    own, other = (even[:, :-1], even[:, 1:]) if at_end else (even[:, 1:], even[:, :-1])
    spanned = np.empty((3, len(time)))
    spanned[:, order] = np.nan_to_num(np.where(np.isnan(own), other, own))
    return spanned


def stated_shifts(rays: Rays, angle_lead: float) -> Rays:
    """The differences to the middle by the setting `angle_lead`; a format's own for the time stands."""
    seconds, azimuth, elevation = ray_steps(rays["time"], rays["azimuth"], rays["elevation"], angle_lead >= 0)
    return {
        "time_to_middle": rays.get("time_to_middle", -np.clip(angle_lead, -0.5, 0.5) * seconds),
        "azimuth_to_middle": -angle_lead * azimuth,
        "elevation_to_middle": -angle_lead * elevation,
    }


def unknown_shifts(rays: int) -> Rays:
    """The mark of a head that may have turned during its rays, in a format that does not say how."""
    return {"azimuth_to_middle": np.full(rays, np.nan)}


def to_ray_middles(scans: xr.Dataset) -> xr.Dataset:
    """The scans with the time and angles of each ray's middle, in order of time, and without the shifts."""
    moved = {}
    for name, shift_name in TO_MIDDLE.items():
        if shift_name not in scans.variables:
            continue
        recorded, shift = scans[name].variable, scans[shift_name].values.astype(float)
        if np.isnan(shift).any():
            warn(_UNKNOWN)
        shift = np.nan_to_num(shift)
        step = np.rint(shift * 1e6).astype("timedelta64[us]") if name == "time" else shift
        moved[name] = (recorded.dims, recorded.values + step, recorded.attrs)
    if not moved:
        return scans
    scans = scans.drop_vars(list(TO_MIDDLE.values()), errors="ignore").assign_coords(moved)
    time = scans["time"].values
    return scans if (time[1:] >= time[:-1]).all() else scans.sortby("time")
