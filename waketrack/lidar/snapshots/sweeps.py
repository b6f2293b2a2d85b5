"""Sweeps among the rays, found from their angles alone.

`find_strays` sets aside what belongs to no scan across the wake: stares, lone RHIs and wind profiles.
`find_sweeps` joins the level sweeps among the rest into snapshots: PPI sectors, stacks of them, and grids.
The tuned numbers are judgements, each with its reason.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, differences
from waketrack.core.compiled import compiled_in_place

# --- Strays.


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


# --- Level sweeps.

# Degrees by which the azimuth must come back before it counts as a reversal rather than jitter.
_REVERSAL = 1.5
# A level sweep rises by at most this share of its width: the top row of a flat +-45 degree grid does.
_MAX_RISE = 0.12
# At its ends it is steeper.
_MAX_SLOPE = 0.2
_MIN_SWEEP_STEPS = 3
# A return this many times as fast as the sweeps on both sides smears its rays.
_SWIPE_RATIO = 1.6
# So does one with rays this many times as far apart, however long it took.
_SPARSE_RATIO = 4
# Strokes on either side that vote on whether the pattern is one of sweeps, and the share needed.
_VOTERS = 5
_LEVEL_SHARE = 0.6
# Degrees between two elevations of a stack, at least.
_MIN_LEVEL_STEP = 0.15


@dataclass(frozen=True)
class Sweeps:
    """What the level sweeps among some rays make of them."""

    swept: Bools
    """(ray) Whether the ray lies in a stretch of level sweeps."""
    back_swipe: Bools
    """(ray) Whether it was taken on the fast way back."""
    starts: Ints
    """The first ray of each snapshot."""
    stacked: Bools
    """For each snapshot, whether it has several elevations."""


def find_sweeps(seconds: Floats, azimuth: Floats, elevation: Floats, interval: float) -> Sweeps:
    """Split two or more rays into sweeps, and join those into snapshots. `interval` is a ray's duration."""
    turn = differences(azimuth)
    turn -= 360 * np.rint(turn / 360)
    unwound = np.concatenate([azimuth[:1], azimuth[0] + np.cumsum(turn)])
    size, rise, wait = (
        np.abs(turn),
        np.abs(differences(elevation)),
        np.maximum(differences(seconds), interval),
    )

    # A stroke runs from one extreme of the azimuth to the next.
    room = np.empty(unwound.size + 1, np.int64)
    ends = room[: _reversals(unwound, room)]
    swipe = _back_swipes(size, wait, ends)
    edges: Ints = np.empty_like(ends)
    _share_out(unwound, rise, wait, ends, swipe, edges)
    edges, swipe = _split_circles(unwound, size, rise, edges, swipe)

    rays = differences(edges)
    filled = rays > 0
    first, swipe, rays = edges[:-1][filled], swipe[filled], rays[filled]
    level = np.add.reduceat(elevation, first) / rays
    spread = np.sqrt(np.maximum(np.add.reduceat(elevation**2, first) / rays - level**2, 0))
    width = np.abs(unwound[first + rays - 1] - unwound[first])
    # A ramp's range is sqrt(12) standard deviations.
    flat = (rays > _MIN_SWEEP_STEPS) & (width > 2 * _REVERSAL) & (3.5 * spread < STILL + _MAX_RISE * width)
    swept = _vote(rays * (flat & ~swipe), rays * ~swipe)

    rows = np.flatnonzero(swept & ~swipe)
    follows = differences(np.concatenate([[-1], (~swept).cumsum()[rows]])) == 0
    repeats, opening = np.zeros(rows.size + 4, bool), np.zeros(rows.size, bool)
    _stack(level[rows], np.maximum(spread[rows], _MIN_LEVEL_STEP), follows, repeats, opening)
    opens = np.flatnonzero(opening)
    return Sweeps(
        swept.repeat(rays),
        (swept & swipe).repeat(rays),
        first[rows[opens]],
        differences(np.concatenate([opens, [rows.size]])) > 1,
    )


def _back_swipes(size: Floats, wait: Floats, ends: Ints) -> Bools:
    """Which strokes are a jump, or a return with fewer rays that is much faster than its neighbours."""
    steps = differences(ends)
    width = np.maximum(np.add.reduceat(size, ends[:-1]), 1e-9)
    # Weighted by distance, so that neither pauses nor missing rays change it.
    speed, stride = np.add.reduceat(size**2 / wait, ends[:-1]) / width, width / steps
    padded = np.full((2, steps.size + 2), np.nan)
    padded[:, 1:-1] = speed, stride
    other_speed, other_stride = np.fmax(padded[:, :-2], padded[:, 2:])
    fast = (speed > _SWIPE_RATIO * other_speed) & (stride > other_stride)
    return (steps == 1) | fast | (stride > _SPARSE_RATIO * other_stride)


def _vote(level_rays: Ints, rays: Ints) -> Bools:
    """Whether each stroke lies among level sweeps."""
    swept = _nearby(level_rays) > _LEVEL_SHARE * _nearby(rays)
    changes = 1 + np.flatnonzero(swept[1:] != swept[:-1])
    if changes.size > 2:
        # A pattern on the borderline would flicker, so short stretches follow the majority.
        lengths = np.diff(changes, prepend=0, append=swept.size)
        swept[np.repeat(lengths <= 3 * _VOTERS, lengths)] = swept.mean() > 0.5
    return swept


def _nearby(values: Ints) -> Ints:
    return np.convolve(values, np.ones(2 * _VOTERS + 1, int))[_VOTERS:-_VOTERS]


def _split_circles(
    unwound: Floats, size: Floats, rise: Floats, edges: Ints, swipe: Bools
) -> tuple[Ints, Bools]:
    """Cut strokes that go round and round: at their blind sector, at a new elevation, or else at 180."""
    last = np.maximum(edges[1:] - 1, 0)
    cuts = []
    for stroke in np.flatnonzero(np.abs(unwound[last] - unwound[np.minimum(edges[:-1], last)]) > 400):
        inside = slice(edges[stroke], last[stroke])
        widest = inside.start + np.argmax(size[inside])
        steepest = inside.start + np.argmax(rise[inside])
        seam = 180.0 - 1e-3
        if size[widest] > max(30, 4 * np.median(size[inside])):
            seam = (unwound[widest] + unwound[widest + 1]) / 2
        elif rise[steepest] > 1.9 * STILL:
            seam = (unwound[steepest] + unwound[steepest + 1]) / 2
        laps = np.floor((unwound[inside.start : inside.stop + 1] - seam) / 360)
        cuts.append(inside.start + 1 + np.flatnonzero(np.diff(np.maximum.accumulate(np.abs(laps - laps[0])))))
    if not cuts:
        return edges, swipe
    new = np.concatenate(cuts)
    places = np.searchsorted(edges, new)
    return np.insert(edges, places, new), np.insert(swipe, places, swipe[places - 1])


@compiled_in_place()
def _reversals(azimuth: Floats, ends: Ints) -> int:
    """Fill `ends` with the first ray, those at which the azimuth turns back, and the last; and count them."""
    ends[0] = 0
    count, extreme, sense = 1, 0, 0.0
    for ray in range(1, azimuth.size):
        moved = azimuth[ray] - azimuth[extreme]
        if sense == 0:
            if abs(moved) > _REVERSAL:
                sense, extreme = (1.0 if moved > 0 else -1.0), ray
        elif sense * moved > 0:
            extreme = ray
        elif sense * moved < -_REVERSAL:
            ends[count] = extreme
            count, sense, extreme = count + 1, -sense, ray
    ends[count] = azimuth.size - 1
    return count + 1


@compiled_in_place()
def _share_out(azimuth: Floats, rise: Floats, wait: Floats, ends: Ints, swipe: Bools, edges: Ints) -> None:
    """Fill `edges` with each stroke's first ray, once those at each reversal are given to one side."""
    edges[0], edges[-1] = 0, azimuth.size
    for stroke in range(1, ends.size - 1):
        low = high = ends[stroke]
        while low - 1 > ends[stroke - 1] and abs(azimuth[low - 1] - azimuth[ends[stroke]]) < STILL:
            low -= 1
        while high + 1 < ends[stroke + 1] and abs(azimuth[high + 1] - azimuth[ends[stroke]]) < STILL:
            high += 1
        # The cut goes where the elevation changes, or else the scanner pauses, or else in the middle.
        cut = (low + high) // 2
        for step in range(low - 1, high + 1):
            if wait[step] > 2.5 * wait[cut]:
                cut = step
        for step in range(low - 1, high + 1):
            along_sweep = _MAX_SLOPE * abs(azimuth[step + 1] - azimuth[step])
            if rise[step] > max(2 * rise[cut] + STILL / 2, along_sweep):
                cut = step
        if swipe[stroke] != swipe[stroke - 1]:
            cut = high if swipe[stroke] else low - 1
        edges[stroke] = max(cut + 1, edges[stroke - 1])


@compiled_in_place()
def _stack(level: Floats, tolerance: Floats, follows: Bools, repeats: Bools, opens: Bools) -> None:
    """Mark which sweep `opens` a snapshot: once an elevation recurs, the one after the largest change."""
    count = level.size
    for row in range(1, count):
        repeats[row + 2] = abs(level[row] - level[row - 1]) < max(tolerance[row], tolerance[row - 1])
    start = 0
    for row in range(count):
        if row == 0 or not follows[row]:
            opens[row], start = True, row
        elif repeats[row + 2]:
            # Some stacks go there and back at every elevation.
            if repeats[row + 1] or repeats[row + 3] or not (repeats[row] or repeats[row + 4]):
                opens[row], start = True, row
        else:
            for earlier in range(row - 2, start - 1, -1):
                if abs(level[row] - level[earlier]) < max(tolerance[row], tolerance[earlier]):
                    cut, largest = row, 0.0
                    for later in range(earlier + 1, row + 1):
                        change = level[later] - level[later - 1]
                        # Of equal changes take the last, but between two elevations the downward one.
                        weight = 1.5 if change < 0 and earlier - start < 2 and row - start < 3 else 1.0
                        if weight * abs(change) > 0.8 * largest:
                            cut, largest = later, max(largest, weight * abs(change))
                    opens[cut], start = True, cut
                    break
