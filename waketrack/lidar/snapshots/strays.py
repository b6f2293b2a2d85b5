"""Rays that belong to no scan across the wake: stares, lone RHIs and wind profiles."""

from enum import IntEnum

import numpy as np

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, differences
from waketrack.core.compiled import compiled_in_place


class RayUse(IntEnum):
    """Why a ray is in no snapshot."""

    USED = 0
    NO_ANGLE = 1
    STARE = 2
    RHI = 3
    STEEP = 4
    BACK_SWIPE = 5
    INCOMPLETE = 6


# Degrees within which a scanner counts as standing still; several times the jitter of real ones.
STILL = 0.5
# VAD and DBS wind profiles are taken within this many degrees of the zenith.
_STEEP_CONE = 31.0
# A stare lasts this many seconds, or holds many more rays than the pattern's other positions.
_STARE_SECONDS = 30.0
_STARE_RAYS = 10
_STARE_RATIO = 4
_RHI_POSITIONS = 4
# Vertical sweeps at this many azimuths, holding this share of the rays around them, are a raster.
_RASTER_COLUMNS = 4
_RASTER_SHARE = 0.35
_RASTER_NEIGHBOURS = 6


def run_edges(azimuth: Floats, elevation: Floats, elevation_tolerance: float) -> Ints:
    """Edges of the runs in which the beam stays where the run began."""
    edges = np.empty(azimuth.size + 1, np.int64)
    return edges[: _find_runs(azimuth, elevation, elevation_tolerance, edges)]


@compiled_in_place()
def _find_runs(azimuth: Floats, elevation: Floats, elevation_tolerance: float, edges: Ints) -> int:
    edges[0] = 0
    count = 1
    for ray in range(1, azimuth.size):
        first = edges[count - 1]
        turn = abs(azimuth[ray] - azimuth[first])
        if STILL < turn < 360 - STILL or abs(elevation[ray] - elevation[first]) > elevation_tolerance:
            edges[count] = ray
            count += 1
    edges[count] = azimuth.size
    return count + 1


def find_strays(seconds: Floats, azimuth: Floats, elevation: Floats) -> Ints:
    """A `RayUse` for each ray. The angles are finite, and the azimuths within one turn."""
    use = np.zeros(seconds.size, np.int8)
    use[np.abs(np.abs(elevation) - 90) < _STEEP_CONE] = RayUse.STEEP
    edges = run_edges(azimuth, elevation, STILL)
    rays = differences(edges)
    if rays.size == azimuth.size > 1:  # The head moves on with every ray.
        use[_lone_rhis(azimuth, elevation)] = RayUse.RHI
        return use
    duration = seconds[edges[1:] - 1] - seconds[edges[:-1]]
    if duration.max() >= _STARE_SECONDS:
        # A scanner that rests where it turns back is not staring.
        wait = np.diff(seconds, prepend=seconds[0])
        wait[edges[:-1]] = 0
        duration -= np.maximum.reduceat(wait, edges[:-1])
    stare = (duration >= _STARE_SECONDS) | (rays.size == 1)
    if rays.max() >= _STARE_RAYS:
        stare |= (rays >= _STARE_RAYS) & (rays > _STARE_RATIO * np.median(rays))
    moving = np.flatnonzero(~stare)
    if moving.size:
        rhi = np.zeros(rays.size, bool)
        rhi[moving] = _lone_rhis(azimuth[edges[moving]], elevation[edges[moving]])
        if rhi.any():
            use[np.repeat(rhi, rays)] = RayUse.RHI
    if stare.any():
        use[np.repeat(stare, rays)] = RayUse.STARE
    return use


def _lone_rhis(azimuth: Floats, elevation: Floats) -> Bools:
    """Which of the scanner's successive positions lie on a vertical sweep that is no part of a raster."""
    edges = run_edges(azimuth, elevation, np.inf)
    vertical = np.flatnonzero(differences(edges) >= _RHI_POSITIONS)
    rhi = np.zeros(azimuth.size, bool)
    if not vertical.size:
        return rhi
    first, stop = edges[vertical], edges[vertical + 1]
    order = np.arange(vertical.size)
    near = np.clip(order[:, None] + np.arange(-_RASTER_NEIGHBOURS, _RASTER_NEIGHBOURS + 1), 0, order[-1])
    columns = 1 + (np.diff(np.sort(wrap_180(azimuth[first[near]] - azimuth[first, None]))) > STILL).sum(1)
    held = np.concatenate([[0], np.cumsum(stop - first)])
    share = (held[near[:, -1] + 1] - held[near[:, 0]]) / (stop[near[:, -1]] - first[near[:, 0]])
    raster = (columns >= _RASTER_COLUMNS) & (share >= _RASTER_SHARE)

    # The side of a Lissajous figure is vertical too, but the beam glides into it and out again.
    across = np.abs(wrap_180(np.diff(azimuth, prepend=np.nan, append=np.nan)))
    up = np.abs(np.diff(elevation, prepend=np.nan, append=np.nan))
    pace = np.maximum(up[first + 1], up[stop - 1])
    ends = np.stack([first, stop])
    glides = (np.hypot(across[ends], up[ends]) < 3 * pace).all(0) & (up[ends] > 0.3 * across[ends]).any(0)
    for sweep in np.flatnonzero(~raster & ~glides):
        rhi[first[sweep] : stop[sweep]] = True
    return rhi
