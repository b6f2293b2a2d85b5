"""The filters in their order, and the count of what each removed."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError, SettingsError, warn
from waketrack.core.flags import Rejection
from waketrack.core.settings import LidarSettings
from waketrack.core.times import block_length, block_start
from waketrack.core.variables import REJECTION
from waketrack.io.lidar.model import Rays, to_rays
from waketrack.io.lidar.ray_middle import to_ray_middles
from waketrack.lidar.cleaning import kernels
from waketrack.lidar.cleaning.kernels import number_beams, reject_rare

PERIOD = block_length(10)
"""Each clock-aligned period of this length is cleaned on its own."""

# Beyond any lidar's band and any wind that a turbine runs in.
MAX_SPEED = 75.0
# The sign is called wrong when this share of at least so many speeds is negative; slow ones have no say.
_WRONG_SIGN_SHARE, _WRONG_SIGN_COUNT, _SIGNED_SPEED = 0.8, 20, 1.0


def clean_scans(scans: xr.Dataset, settings: LidarSettings | None = None) -> xr.Dataset:
    """Remove the gates that do not measure the wind: noise, echoes of towers and blades, and spikes.

    The filters are described in docs/cleaning.md; the last follows Beck and Kuehn [1]_. A gate's outcome
    depends only on the rays of its clock-aligned 10 minutes, and only on gates that are no further out.

    Parameters
    ----------
    scans : xarray.Dataset
        As from `read_scans`: `time` in order, `azimuth`, `elevation`, `range`, `radial_velocity` and, where
        the instrument gives them, `cnr` and `vendor_flag`.
    settings : LidarSettings, optional
        Which filters run, and their limits. `flip_sign` is applied here.

    Returns
    -------
    xarray.Dataset
        The scans with `radial_velocity` NaN where it was removed, and the `Rejection` in `rejection`.
        `time`, `azimuth` and `elevation` are those of each ray's middle, and `*_to_middle` are dropped.

    References
    ----------
    .. [1] Beck and Kuehn (2017), Remote Sensing 9, 561.

    Examples
    --------
    >>> scans = xr.Dataset(
    ...     {"radial_velocity": (("time", "gate"), [[8.0, 99.0]])},
    ...     {
    ...         "time": [np.datetime64("2024-06-29", "ns")],
    ...         "azimuth": ("time", [0.0]),
    ...         "elevation": ("time", [0.0]),
    ...         "range": ("gate", [100.0, 130.0]),
    ...     },
    ... )
    >>> clean_scans(scans).radial_velocity.values.tolist()
    [[8.0, nan]]
    """
    settings = settings or LidarSettings()
    rays = to_rays(scans, "scans")
    if not (rays["time"][1:] >= rays["time"][:-1]).all():
        raise InputError("scans", "the rays are not in order of time", "Pass them through validate_scans")
    if "cnr" not in rays and (settings.cnr_min is not None or settings.cnr_max is not None):
        warn("the scans have no CNR, so cnr_min and cnr_max do nothing; name it with names under [lidar]")
    speed = np.array(rays["radial_velocity"], np.result_type(rays["radial_velocity"], np.float32), order="C")
    rejection = np.empty(speed.shape, np.int8)
    directions = _unit_vectors(rays["azimuth"], rays["elevation"])
    period = block_start(rays["time"], PERIOD).view(np.int64)
    edges = [0, *(np.flatnonzero(period[1:] != period[:-1]) + 1), len(period)] if speed.size else []
    for first, last in pairwise(edges):
        rows = slice(first, last)
        rejection[rows] = _clean_period(rays, rows, directions[:, rows], settings).T

    if "rejection" in scans:  # cleaned before: the first reasons stand, and the sign is already right
        earlier = scans["rejection"].values
        rejection = np.where(earlier != Rejection.KEPT, earlier, rejection).astype(np.int8)
    elif settings.flip_sign:
        np.negative(speed, out=speed)
    np.putmask(speed, rejection != Rejection.KEPT.value, np.nan)
    recorded = scans["radial_velocity"].transpose(scans["time"].dims[0], ...)
    cleaned = scans.assign(
        radial_velocity=(recorded.dims, speed, recorded.attrs),
        rejection=(recorded.dims, rejection, REJECTION.attributes()),
    )
    # Last, so that the periods are those of the recorded times, by which files are read.
    return to_ray_middles(cleaned)


def count_rejections(cleaned: xr.Dataset) -> dict[str, int]:
    """Count the gates that cleaning kept, and those that it removed for each reason.

    Parameters
    ----------
    cleaned : xarray.Dataset
        From `clean_scans`, with its `rejection`.

    Returns
    -------
    dict
        Number of gates by the lower-case name of each `Rejection`.

    Examples
    --------
    >>> counts = count_rejections(xr.Dataset({"rejection": ("gate", [0, 0, Rejection.SPIKE])}))
    >>> counts["kept"], counts["spike"]
    (2, 1)
    """
    counts = np.bincount(cleaned["rejection"].values.ravel(), minlength=len(Rejection))
    return {reason.name.lower(): int(counts[reason]) for reason in Rejection}


def check_sign(speeds: ArrayLike, source: str | Path | None = None) -> None:
    """Raise `SettingsError` if cleaned speeds (m/s) of beams that look downstream point at the lidar.

    Pass speeds from a running turbine where possible: the wind may blow from behind a parked one.
    """
    values = np.asarray(speeds)
    towards = np.count_nonzero(values < -_SIGNED_SPEED)
    count = towards + np.count_nonzero(values > _SIGNED_SPEED)
    calm = 2 * count < np.count_nonzero(np.isfinite(values))
    if count >= _WRONG_SIGN_COUNT and towards > _WRONG_SIGN_SHARE * count and not calm:
        raise SettingsError(
            source,
            f"{towards / count:.0%} of the radial speeds point towards the lidar, "
            "but the wind blows away from a lidar that looks downstream",
            "Find out which way it looks: one that looks upwind sees no wake: name it in [forward_lidar]. "
            "Only if it looks downstream, and the files count speeds towards it as positive, set "
            "flip_sign = true under [lidar] (if it is set, remove it)",
        )


def _unit_vectors(azimuth: Floats, elevation: Floats) -> Floats:
    azimuth, elevation = (np.radians(angle).astype(np.float32) for angle in (azimuth, elevation))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def _clean_period(rays: Rays, rows: slice, directions: Floats, settings: LidarSettings) -> Ints:
    """Reasons as (gate, ray): the filters work on one gate at a time, from the nearest outwards."""
    speed = np.array(rays["radial_velocity"][rows].T, np.float32, order="C")
    cnr = (
        np.array(rays["cnr"][rows].T, np.float32, order="C") if "cnr" in rays else np.full_like(speed, np.nan)
    )
    reason = _apply_limits(rays, rows, speed, cnr, settings)
    np.putmask(speed, reason != Rejection.KEPT.value, np.nan)
    neighbours = kernels.find_neighbours(directions, rays["time"][rows].view(np.int64))
    if settings.noise_filter and settings.cnr_min is None:
        kernels.reject_fillers(speed, cnr, reason)
        kernels.reject_noise(speed, cnr, neighbours, reason)
    if settings.hard_target_filter or settings.blade_filter:
        kernels.reject_echoes(
            speed, cnr, reason, settings.echo_margin, settings.hard_target_filter, settings.blade_filter
        )
    if settings.spike_filter:
        kernels.reject_spikes(speed, neighbours, reason, settings.spike_threshold)
    if settings.density_filter:
        beams = number_beams(rays["azimuth"][rows], rays["elevation"][rows])
        reject_rare(speed, cnr, neighbours, reason, beams, settings.density_threshold)
    return reason


def _apply_limits(rays: Rays, rows: slice, speed: Floats, cnr: Floats, settings: LidarSettings) -> Ints:
    """The tests that need no neighbours. Where several apply, the last one names the reason."""
    reason = np.zeros(speed.shape, np.int8)
    size = np.abs(speed)
    reason[size > MAX_SPEED] = Rejection.SPIKE
    if settings.blade_speed:
        reason[size < settings.blade_speed] = Rejection.BLADE
    if settings.cnr_max is not None:
        reason[cnr > settings.cnr_max] = Rejection.HARD_TARGET
    if settings.cnr_min is not None:
        reason[cnr < settings.cnr_min] = Rejection.LOW_CNR
        # A gate without a CNR cannot pass the limit, unless the instrument records none at all.
        unknown = np.isnan(cnr)
        reason[unknown & ~unknown.all(axis=1, keepdims=True)] = Rejection.MISSING
    if settings.use_vendor_flags and "vendor_flag" in rays:
        reason[rays["vendor_flag"][rows].T] = Rejection.VENDOR_FLAG
    ranges = rays["range"][rows].T if rays["range"].ndim == 2 else rays["range"][:, None]
    np.copyto(reason, Rejection.BLIND_ZONE.value, where=ranges < settings.range_min)
    reason[~(np.isfinite(speed) & (ranges >= 0))] = Rejection.MISSING
    return reason
