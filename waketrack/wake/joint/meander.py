"""From noisy centres of single snapshots to the wake's meandering."""

from math import ceil
from typing import NamedTuple

import numpy as np

from waketrack.core.arrays import Floats, median

OFFSETS = np.round(np.arange(-12, 13) * 0.1, 1)
"""Where the deficit in the meandering frame is given, in rotor diameters from the centre."""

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
    """(snapshot, station)"""
    variance: Floats
    """Of the error of `departure`."""
    size: Floats
    """(station) Standard deviation over time."""


def smooth(travel: Floats, x: Floats, departure: Floats, variance: Floats) -> Meandering:
    """Blend each centre with its neighbours in time and space, as far as its own noise calls for.

    `travel` (snapshot) is the distance that the free wind has covered and `x` (station) the stations, in
    rotor diameters. `departure` and `variance` are (snapshot, station), NaN where there is no centre.
    Precise centres stay as they are.
    """
    known = np.isfinite(departure + variance) & (variance > 0)
    if not known.any():
        return Meandering(np.full(known.shape, np.nan), variance, np.full(len(x), np.nan))
    # A stretch of wake keeps the direction in which it left the rotor: compare directions, at release time.
    own = np.where(known, departure / x, 0.0)
    weight = x**2 / np.where(known, variance, np.inf)
    step = max(median(travel[1:] - travel[:-1]), 0.1) if len(travel) > 1 else 1.0
    released = np.rint((travel[:, None] + (x[-1] - x) / _CONVECTION) / step).astype(int)
    place = released * len(x) + np.arange(len(x))
    size = (released.max() + 1) * len(x)
    grid = np.array([np.bincount(place.ravel(), each.ravel(), size) for each in (weight, weight * own)])
    width = _COHERENT_TRAVEL / step
    bell = np.exp(-0.5 * (np.arange(-ceil(4 * width), ceil(4 * width) + 1) / width) ** 2)
    nearness = np.exp(-0.5 * ((x[:, None] - x) / _COHERENT_DISTANCE) ** 2)
    series = (grid.reshape(2, -1, len(x)) @ nearness).swapaxes(1, 2).reshape(2 * len(x), -1)
    middle = slice(len(bell) // 2, len(bell) // 2 + series.shape[1])
    around = (
        np.array([np.convolve(each, bell)[middle] for each in series]).reshape(2, len(x), -1).swapaxes(1, 2)
    )
    total = np.where(known, around[0].take(place), np.nan)
    common = around[1].take(place) / total
    own_variance = variance / x**2

    # Judge how far centres really differ from their neighbours by the more precise half of them.
    precise = known & (own_variance <= median(own_variance[known]))
    seen = median((own - common)[precise] ** 2) / _MEDIAN_OF_SQUARED_NORMAL
    expected = median((own_variance - 1 / total)[precise])
    # Centres that agree better than their errors allow have smaller errors than the fits supposed.
    scale = max(seen / expected, _LEAST_SCALE) if seen < expected else 1.0
    own_variance *= scale
    common_variance = np.minimum(scale * _SHARED_ERROR / total, own_variance)
    individuality = max(seen - expected, 0.0)
    individuality += _LEAST_INDIVIDUALITY**2 * np.mean(common[precise] ** 2)
    trust = individuality / (individuality + own_variance)
    blended = common + trust * (own - common)
    blended_variance = trust * own_variance + (1 - trust) ** 2 * common_variance

    # Raw centres hold all of the meandering and all of the noise, blended ones less of each. Their
    # covariance holds the meandering, and only the noise that a centre passed on to itself.
    count = known.sum(axis=0)
    count = np.where(count > 2, count, np.nan)
    about_mean = own - own.sum(axis=0) / count
    products = np.where(known, about_mean * blended - blended_variance, 0.0)
    size = np.sqrt(np.maximum(products.sum(axis=0) / (count - 1), 0.0))
    # Blending also damps the quick movement, alike at all stations. By how much shows in the raw centres'
    # variance less their noise, where that noise is small.
    noise = np.where(known, own_variance, 0.0).sum(axis=0) / count
    undamped = np.where(known, about_mean**2, 0.0).sum(axis=0) / (count - 1) - noise
    whole, damped = np.nansum(undamped / noise**2), np.nansum((size / noise) ** 2)
    gain = np.sqrt(min(max(whole / damped, 1.0), _MOST_DAMPING)) if damped > 0 else 1.0
    return Meandering(blended * x, (blended_variance + (_BLUR * size) ** 2) * x**2, gain * size * x)


def meandering_deficit(dy: Floats, dz: Floats, deficit: Floats) -> Floats:
    """(station, offset) Mean deficit of points (snapshot, station, ray) by their distance from the centre."""
    near = np.flatnonzero((np.abs(dz) <= _BAND) & np.isfinite(deficit))
    column = np.rint((dy.take(near) - OFFSETS[0]) / (OFFSETS[1] - OFFSETS[0]))
    usable = (column >= 0) & (column < len(OFFSETS))
    _, stations, rays = dy.shape
    near = near[usable]
    cell = column[usable].astype(int) + near // rays % stations * len(OFFSETS)
    count = np.bincount(cell, minlength=stations * len(OFFSETS))
    sums = np.bincount(cell, deficit.take(near), len(count))
    return (sums / np.where(count > 0, count, np.nan)).reshape(stations, -1)
