"""From noisy centres of single snapshots to the wake's meandering."""

from typing import Any, NamedTuple

import numpy as np

from waketrack.core.arrays import Floats, median_of
from waketrack.core.compiled import compiled
from waketrack.wake.joint.batches import total

OFFSETS = np.round(np.arange(-12, 13) * 0.1, 1)
"""Where the deficit in the meandering frame is given, in rotor diameters from the centre."""
_FIRST_OFFSET, _OFFSET_STEP = float(OFFSETS[0]), float(OFFSETS[1] - OFFSETS[0])

# Only eddies above two diameters move the whole wake (Larsen et al. 2008, the dynamic wake meandering
# model), so centres are alike over the time in which the wind covers one diameter and over two downstream.
_COHERENT_TRAVEL = 1.0
_COHERENT_DISTANCE = 2.0
# A wake travels at about this share of the free wind.
_CONVECTION = 0.75
# A gust that misleads one fit also reaches its neighbours, so they count for less than their number.
_SHARED_ERROR = 2.0
# The least that a centre really differs from its neighbours, as a share of the meandering.
_LEAST_INDIVIDUALITY = 0.3
# The share of the meandering that is too quick for a scan to follow, as the wake moves while it is scanned.
_BLUR = 0.3
# The most variance that is restored for what blending damps, since noise that the fits missed looks alike.
_MOST_DAMPING = 1.2
_LEAST_SCALE = 0.3
_MEDIAN_OF_SQUARED_NORMAL = 0.455
# Half the height of the band through the centre from which the lateral profile is taken.
_BAND = 0.2


class Meandering(NamedTuple):
    """The wake's movement about its mean along one axis, in rotor diameters."""

    departure: Floats
    """(block, snapshot, station)"""
    variance: Floats
    """Of the error of `departure`."""
    size: Floats
    """(block, station) Standard deviation over time."""


def smooth(travel: Floats, x: Floats, departure: Floats, variance: Floats) -> Meandering:
    """Blend each centre with its neighbours in time and space, as far as its own noise calls for.

    `travel` (block, snapshot) is the distance that the free wind has covered and `x` (station) the stations,
    in rotor diameters. `departure` and `variance` are (block, snapshot, station), NaN where there is no
    centre. Precise centres stay as they are.
    """
    known = np.isfinite(departure + variance) & (variance > 0)
    # A stretch of wake keeps the direction in which it left the rotor: compare directions, at release time.
    own, own_variance = np.where(known, departure / x, 0.0), np.where(known, variance / x**2, np.nan)
    weight = np.where(known, 1 / own_variance, 0.0)
    weights, weighted = _around(travel, x, np.array([weight, weight * own]))
    weights[~known] = np.nan
    common = weighted / weights

    def median(values: Floats) -> Floats:
        return median_of(values.reshape(len(values), -1))[:, None, None]

    # Judge how far centres really differ from their neighbours by the more precise half of them.
    is_precise = own_variance <= median(own_variance)
    precise = np.where(is_precise, 1.0, np.nan)
    seen = median(precise * (own - common) ** 2) / _MEDIAN_OF_SQUARED_NORMAL
    expected = median(precise * (own_variance - 1 / weights))
    # Centres that agree better than their errors allow have smaller errors than the fits supposed.
    scale = np.fmax(np.divide(seen, expected, out=np.ones_like(seen), where=seen < expected), _LEAST_SCALE)
    own_variance *= scale
    common_variance = np.minimum(scale * _SHARED_ERROR / weights, own_variance)
    squares = total(np.where(is_precise, common**2, 0.0)).sum(axis=1) / np.maximum(
        is_precise.sum(axis=(1, 2)), 1
    )
    individuality = np.maximum(seen - expected, 0.0) + _LEAST_INDIVIDUALITY**2 * squares[:, None, None]
    trust = individuality / (individuality + own_variance)
    blended = common + trust * (own - common)
    blended_variance = trust * own_variance + (1 - trust) ** 2 * common_variance

    # Raw centres hold all of the meandering and all of the noise, blended ones less of each. Their
    # covariance holds the meandering, and only the noise that a centre passed on to itself.
    count = known.sum(axis=1)
    count = np.where(count > 2, count, np.nan)
    about_mean = own - (total(own) / count)[:, None]
    products = np.where(known, about_mean * blended - blended_variance, 0.0)
    size = np.sqrt(np.maximum(total(products) / (count - 1), 0.0))
    # Blending also damps the quick movement, alike at all stations. By how much shows in the raw centres'
    # variance less their noise, where that noise is small.
    noise = total(np.where(known, own_variance, 0.0)) / count
    undamped = total(np.where(known, about_mean**2, 0.0)) / (count - 1) - noise
    whole, damped = (np.nansum(each / noise**2, axis=1, keepdims=True) for each in (undamped, size**2))
    gain = np.sqrt(
        np.divide(whole, damped, out=np.ones_like(whole), where=damped > 0).clip(1.0, _MOST_DAMPING)
    )
    return Meandering(blended * x, (blended_variance + (_BLUR * size[:, None]) ** 2) * x**2, gain * size * x)


def _around(travel: Floats, x: Floats, values: Floats) -> Floats:
    """At each centre, the sums of `values` (kind, block, snapshot, station), weighted by nearness."""
    kinds, blocks, _, stations = values.shape
    step = np.nan_to_num(median_of(np.diff(travel, axis=1, append=np.nan)), nan=1.0).clip(0.1)[:, None]
    released = np.rint((np.nan_to_num(travel)[..., None] + (x[-1] - x) / _CONVECTION) / step[..., None])
    width = _COHERENT_TRAVEL / step
    reach = int(np.ceil(4 * width).max())
    # A grid (station, block, release time), with room for the widest bell before and after each block.
    times = int(released.max()) + 1
    length = times + 2 * reach
    place = (
        (np.arange(stations) * blocks + np.arange(blocks)[:, None, None]) * length
        + reach
        + released.astype(int)
    )
    placed = np.array(
        [np.bincount(place.ravel(), each.ravel(), stations * blocks * length) for each in values]
    )
    placed = placed.reshape(kinds, stations, blocks, length)
    nearness = np.exp(-0.5 * ((x[:, None] - x) / _COHERENT_DISTANCE) ** 2)
    grid: Any = sum(placed[:, [own]] * nearness[own, :, None, None] for own in range(stations))
    sums = grid.copy()
    for lag in range(1, reach + 1):
        bell = np.where(lag <= np.ceil(4 * width), np.exp(-0.5 * (lag / width) ** 2), 0.0)
        before, after = (grid[..., reach + each : reach + each + times] for each in (-lag, lag))
        sums[..., reach:-reach] += bell * (before + after)
    return np.asarray(sums.reshape(kinds, -1).take(place, axis=1))


def meandering_deficit(y: Floats, z: Floats, deficit: Floats, centres: Floats, diameter: float) -> Floats:
    """(station, offset) Mean deficit of one block's points (snapshot, station, ray), whose y and z are in m,
    by their distance from the `centres` (snapshot, station, 2)."""
    sums = np.zeros((2, deficit.shape[1], len(OFFSETS)))
    _add_by_offset(y, z, deficit, centres, 1 / diameter, sums)
    return np.asarray(sums[0] / np.where(sums[1] > 0, sums[1], np.nan))


@compiled(_nrt=False)
def _add_by_offset(
    y: Floats, z: Floats, deficit: Floats, centres: Floats, scale: float, sums: Floats
) -> None:
    for snapshot in range(y.shape[0]):
        for station in range(y.shape[1]):
            centre_y, centre_z = centres[snapshot, station, 0], centres[snapshot, station, 1]
            for ray in range(y.shape[2]):
                if abs(z[snapshot, station, ray] * scale - centre_z) <= _BAND:
                    place = (
                        y[snapshot, station, ray] * scale - centre_y - _FIRST_OFFSET
                    ) / _OFFSET_STEP + 0.5
                    if 0 <= place < sums.shape[2] and abs(deficit[snapshot, station, ray]) < np.inf:
                        sums[0, station, int(place)] += deficit[snapshot, station, ray]
                        sums[1, station, int(place)] += 1
