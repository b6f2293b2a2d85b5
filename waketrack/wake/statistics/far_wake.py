"""Where a group's far wake begins, and how it grows and recovers. Lengths are in rotor diameters."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.result import Interval
from waketrack.wake.shape.integrals import BELL
from waketrack.wake.skew import ASSUMED_THRUST, induction
from waketrack.wake.statistics.estimates import GroupEstimate, known_mean, mean, slope
from waketrack.wake.statistics.gaussian_model import first_width

PRESSURE_RECOVERED = 1.95
"""From about two diameters on, the wake is at the ambient pressure."""

_MIN_SPAN = 0.9
# A station counts if it has this share of the blocks that the best one has.
_MIN_SHARE = 0.25
# Mixing has reached the axis once the depth is this share of momentum theory's.
_MIXED = 0.9
_LEAST_SCATTER = 0.004
_MAX_EXTRAPOLATION = 2.0


class FarWake(NamedTuple):
    """The stations of the far wake, and the model's line through their widths."""

    stations: Bools
    why_not: str | None
    growth_rate: GroupEstimate = GroupEstimate()
    start: GroupEstimate = GroupEstimate()
    """The model's x_0."""


def fit_far_wake(blocks: xr.Dataset, periods: Ints) -> FarWake:
    """The line through the widths at the stations where the wake is a bell that grows evenly."""
    distance, width, error = (
        blocks[name].values for name in ("distance", "fixed_width", "fixed_width_error")
    )
    yaw = blocks["misalignment"].values[:, None]
    excess = width - first_width(np.nan_to_num(yaw))
    x = known_mean(np.where(np.isnan(width), np.nan, distance))
    count = np.isfinite(width).sum(axis=0)
    seen = count >= max(_MIN_SHARE * count.max(), 1)
    bell = _from_then_on(_is_bell(blocks) & (blocks["station"].values >= PRESSURE_RECOVERED), seen)
    # The model's far wake starts with a given width. Before that its width is nearly constant.
    far = _from_then_on(known_mean(excess) >= 0, bell)
    if far.sum() < 3:
        # A narrower wake is past its near wake too, once it has begun to recover.
        far = _from_then_on(far | _is_mixed(blocks), bell)
    while far.sum() > 3 and _first_lies_above(x[far], known_mean(width)[far]):
        far[far.argmax()] = False
    if not far.any() or np.ptp(x[far]) < _MIN_SPAN:
        return FarWake(far, _why_not(blocks["station"].values, seen, far))

    rate = slope(distance[:, far], width[:, far], error[:, far], periods)
    if not rate.value > 0:
        return FarWake(far, None, rate)
    middle = float(x[far].mean())
    at_middle = known_mean((excess - rate.value * (distance - middle))[:, far], 1)
    level = mean(at_middle, known_mean(error[:, far], 1), periods)
    back = level.value / rate.value
    return FarWake(
        far, None, rate, GroupEstimate(middle - back, np.hypot(level.margin, back * rate.margin) / rate.value)
    )


def recovery_exponent(blocks: xr.Dataset, far: Bools, periods: Ints) -> GroupEstimate:
    """The n of depth ~ distance^-n."""
    x, depth, error = (
        blocks[name].values[:, far] for name in ("distance", "fixed_depth", "fixed_depth_error")
    )
    depth = np.where(depth > 0, depth, np.nan)
    return slope(np.log(np.where(x > 0, x, np.nan)), -np.log(depth), error / depth, periods)


def near_wake_length(blocks: xr.Dataset, far: FarWake) -> tuple[float, Interval] | str:
    """The later of where the flat top becomes a bell and where the model's far wake starts; or why not."""
    order, x = known_mean(blocks["fixed_order"].values), known_mean(blocks["distance"].values)
    recovering = x[far.stations][0] if far.stations.any() else np.inf
    # A narrow wake recovers long before it has the model's first width.
    narrow = far.start.interval[0] > recovering
    shaped = np.isfinite(order)
    x, order = x[shaped], order[shaped]
    flat = np.flatnonzero(order > BELL)
    if flat.size and flat[-1] == order.size - 1:
        return f"the wake still has a flat top at {x[-1]:.1f} D, the last station that shows its shape"
    # A lopsided near wake has a narrow bell on one side, which is no far wake yet.
    if flat.size and (np.isfinite(far.start.value) or far.stations[shaped][flat[-1] + 1]):
        before, after = flat[-1], flat[-1] + 1
        change = float(np.interp(1 / BELL, 1 / order[[before, after]], x[[before, after]]))
        if narrow or not far.start.interval[0] > change:
            return change, (float(x[before]), float(x[after]))
    if narrow:
        return f"it ends somewhere before {recovering:.1f} D, where the wake is recovering already"
    if np.isnan(far.start.value):
        return far.why_not or "the wake does not widen"
    first = float(
        np.nanmin(known_mean(blocks["distance"].values)[np.isfinite(blocks["fixed_width"].values).any(0)])
    )
    if far.start.value < max(first - _MAX_EXTRAPOLATION, 0.0):
        if not order.size and not far.stations[0]:
            return "this result does not tell the wake's shape"
        return f"it ends before the first station, at {first:.1f} D"
    return far.start.value, far.start.interval


def _is_bell(blocks: xr.Dataset) -> Bools:
    order = known_mean(blocks["fixed_order"].values)
    return np.where(np.isnan(order), _is_mixed(blocks), order <= BELL)


def _is_mixed(blocks: xr.Dataset) -> Bools:
    along = np.cos(np.radians(np.nan_to_num(blocks["misalignment"].values))) ** 2
    thrust = np.nan_to_num(blocks["thrust"].values, nan=ASSUMED_THRUST) * along
    return known_mean(blocks["fixed_depth"].values) < _MIXED * 2 * induction(thrust).mean()


def _from_then_on(holds: Bools, among: Bools) -> Bools:
    """The stations of `among` from which on all of them hold. One that fails at the far end is noise."""
    among = among & np.logical_or.accumulate((holds & among)[::-1])[::-1]
    return among & np.logical_and.accumulate((holds | ~among)[::-1])[::-1]


def _first_lies_above(x: Floats, width: Floats) -> bool:
    """Whether the first width belongs to the near wake's plateau rather than to the line of the others."""
    line = np.polyfit(x[1:], width[1:], 1)
    off, lever = width - np.polyval(line, x), x - x[1:].mean()
    scatter = max(np.sqrt(off[1:] @ off[1:] / (len(x) - 3)), _LEAST_SCATTER)
    return bool(
        off[0] > 2 * scatter * np.sqrt(1 + 1 / (len(x) - 1) + lever[0] ** 2 / (lever[1:] @ lever[1:]))
    )


def _why_not(stations: Floats, seen: Bools, far: Bools) -> str:
    if not seen.any():
        return "the scan shows the wake's width at no station; it takes a wider scan"
    reach = f"the width is seen as far as {stations[seen][-1]:g} D"
    if not far.any():
        return f"{reach}, which is still near wake; it takes a scan that reaches further"
    return (
        f"{reach} and the far wake from {stations[far][0]:g} D; it takes far-wake stations a diameter apart"
    )
