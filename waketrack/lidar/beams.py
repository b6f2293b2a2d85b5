"""Rays that point the same way."""

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.core.compiled import compiled

MAX_BEAMS = 400
# Where directions never repeat, cells grow until they hold this many rays on average.
_RAYS_PER_CELL = 5
# Radii of a beam in radians, tried in turn. Those up to about 2 degrees can be jitter.
_RADII = np.radians(0.1) * 1.5 ** np.arange(20)
_JITTER_RADII = 9
# Without fixed directions, each larger radius leaves at most two thirds of the groups.
_STEADY_SHARE = 0.85


def group_beams(direction: Floats, rays_per_snapshot: int) -> Ints:
    """Number unit vectors (3, ray) from 0 so that those that point the same way share a number.

    Fixed directions show as a number of groups that stays the same when the groups' radius grows.
    Without them, the groups are the smallest cells that hold several rays each. NaN gets -1.
    """
    cell_limit = min(max(direction.shape[1] // _RAYS_PER_CELL, rays_per_snapshot), MAX_BEAMS)
    # Missing rays make a snapshot smaller than the pattern.
    fixed_limit = min(2 * rays_per_snapshot, MAX_BEAMS)
    cells = None
    previous: Ints = np.empty(0, np.int64)
    previous_count = np.inf
    for attempt, radius in enumerate(_RADII):
        beam, count = _follow_leaders(direction, radius, max(cell_limit, fixed_limit))
        if count <= fixed_limit and count >= _STEADY_SHARE * previous_count:
            return previous if count >= previous_count else beam
        if cells is None and count <= cell_limit:
            cells = beam
        if cells is not None and (attempt >= _JITTER_RADII - 1 or count < rays_per_snapshot / 5):
            return cells
        previous, previous_count = beam, count
    return beam


def _follow_leaders(direction: Floats, radius: float, limit: int) -> tuple[Ints, int]:
    """Join each ray to a group whose mean is within `radius`, or found one; give up beyond `limit`."""
    beam = np.empty(direction.shape[1], np.int64)
    return beam, _join(
        direction, radius, limit, beam, np.zeros((4, limit + 1)), np.zeros(limit + 1, np.int64)
    )


@compiled(_nrt=False, error_model="numpy")
def _join(direction: Floats, radius: float, limit: int, beam: Ints, mean: Floats, successor: Ints) -> int:
    count, last = 0, 0
    for ray in range(beam.size):
        x, y, z = direction[0, ray], direction[1, ray], direction[2, ray]
        if x != x:
            beam[ray] = -1
            continue
        # In a repeating pattern, the group that came next last time spares the search.
        group = successor[last]
        dx, dy, dz = mean[0, group] - x, mean[1, group] - y, mean[2, group] - z
        if dx * dx + dy * dy + dz * dz > radius * radius / 4:
            group, nearest = count, radius * radius
            for other in range(count):
                dx, dy, dz = mean[0, other] - x, mean[1, other] - y, mean[2, other] - z
                distance = dx * dx + dy * dy + dz * dz
                if distance < nearest:
                    group, nearest = other, distance
        if group == count:
            count += 1
            if count > limit:
                break
        mean[3, group] += 1
        weight = 1 / mean[3, group]
        mean[0, group] += (x - mean[0, group]) * weight
        mean[1, group] += (y - mean[1, group]) * weight
        mean[2, group] += (z - mean[2, group]) * weight
        beam[ray] = successor[last] = group
        last = group
    return count
