"""The density filter, after Beck and Kuehn (2017, Remote Sensing 9, 561).

Speed and CNR are taken relative to their means at the same beam and gate, so a steady wake is no
anomaly. Arrays and neighbours are those of `kernels`.
"""

import math
from typing import Any

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.core.compiled import compiled, compiled_part
from waketrack.core.flags import Rejection

_LOW_DENSITY = int(Rejection.LOW_DENSITY)

_BEAM_DEGREES = 2
# The cells are one standard deviation wide, but no finer than instruments resolve (m/s and dB).
_FINEST_SPEED, _FINEST_CNR, _CELLS = 0.25, 1.0, 25
_LEAST_VISITS, _LEAST_SAMPLES = 5, 100
_CONFIRMING_GAP, _CONFIRMING_NEIGHBOURS = 1.0, 2

_compiled = compiled(error_model="numpy", _nrt=False)
_part = compiled_part(error_model="numpy")


def number_beams(azimuth: Floats, elevation: Floats) -> Ints:
    """Number the rays from 0 by their direction, in cells of two degrees."""
    across = 360 // _BEAM_DEGREES
    place = np.array([azimuth, elevation], float) / _BEAM_DEGREES + 0.5
    column, row = np.floor(np.where(np.isfinite(place), place, 0.0)).astype(np.int32)
    cell = (column - column // across * across) * across + row - row // across * across
    numbers = np.zeros(across * across, np.uint32)
    numbers[cell] = 1
    used = np.flatnonzero(numbers == 1)
    numbers[used] = np.arange(used.size)
    return numbers.take(cell)


@_part
def _count_cells(speed: Floats, cnr: Floats, beams: Ints, sums: Floats, cells: Ints, counts: Floats) -> int:
    """Fill `cells` and their `counts` for one gate, and return the number of rays placed (the rest get 0)."""
    for beam in range(len(sums)):
        for kind in range(sums.shape[1]):
            sums[beam, kind] = 0.0
    for ray in range(len(speed)):
        if not math.isnan(speed[ray]):
            beam, own, level = (
                beams[ray],
                float(speed[ray]),
                float(cnr[ray]) if abs(cnr[ray]) < np.inf else 0.0,
            )
            sums[beam, 0] += 1
            sums[beam, 1] += own
            sums[beam, 2] += level
            sums[beam, 3] += own * own
            sums[beam, 4] += level * level
    samples = speed_squares = cnr_squares = 0.0
    for beam in range(len(sums)):
        visits = sums[beam, 0]
        if visits >= _LEAST_VISITS:
            samples += visits
            sums[beam, 1] /= visits
            sums[beam, 2] /= visits
            speed_squares += sums[beam, 3] - visits * sums[beam, 1] ** 2
            cnr_squares += sums[beam, 4] - visits * sums[beam, 2] ** 2
    if samples < _LEAST_SAMPLES:
        return 0
    speed_scale = 1 / math.sqrt(max(_FINEST_SPEED**2, speed_squares / samples))
    cnr_scale = 1 / math.sqrt(max(_FINEST_CNR**2, cnr_squares / samples))
    for ray in range(len(speed)):
        beam, level = beams[ray], float(cnr[ray]) if abs(cnr[ray]) < np.inf else 0.0
        cells[ray] = 0
        if sums[beam, 0] >= _LEAST_VISITS and not math.isnan(speed[ray]):
            row = min(max((speed[ray] - sums[beam, 1]) * speed_scale + _CELLS / 2, 1.0), _CELLS - 2.0)
            column = min(max((level - sums[beam, 2]) * cnr_scale + _CELLS / 2, 1.0), _CELLS - 2.0)
            cells[ray] = np.uint32(row) * _CELLS + np.uint32(column)
            counts[cells[ray]] += 1
    return int(samples)


def reject_rare(
    speed: Floats, cnr: Floats, neighbours: Ints, reason: Ints, beams: Ints, share: float
) -> None:
    """Remove unconfirmed gates whose departures in speed and CNR are rarer than `share` of the commonest."""
    scratch = np.empty((beams.max() + 1, 5)), np.empty_like(beams), np.empty(_CELLS**2), np.empty(_CELLS**2)
    _reject_rare(speed, cnr, neighbours, reason, beams, share, scratch)


@_compiled
def _reject_rare(
    speed: Floats, cnr: Floats, neighbours: Ints, reason: Ints, beams: Ints, share: float, scratch: Any
) -> None:
    gates, rays = speed.shape
    sums, cells, counts, density = scratch
    for gate in range(gates if rays >= _LEAST_SAMPLES else 0):
        for cell in range(len(counts)):
            counts[cell] = density[cell] = 0.0
        if not _count_cells(speed[gate], cnr[gate], beams, sums, cells, counts):
            continue
        peak = 0.0
        for cell in range(len(counts)):
            for step in range(9 if counts[cell] else 0):  # a 1-2-1 kernel on both axes
                down, across = step // 3 - 1, step % 3 - 1
                density[cell] += counts[cell + down * _CELLS + across] / ((1 + abs(down)) * (1 + abs(across)))
            peak = max(peak, density[cell])
        for ray in range(rays):
            # A gate does not count towards its own density.
            if density[cells[ray]] - 1 < share * peak and cells[ray]:
                own = speed[gate, ray]
                # Along the beam a wake changes slowly, so the gate before counts double.
                confirmed = 2 if gate > 0 and abs(own - speed[gate - 1, ray]) < _CONFIRMING_GAP else 0
                for slot in range(neighbours.shape[1]):
                    other = neighbours[ray, slot]
                    confirmed += other != ray and abs(own - speed[gate, other]) < _CONFIRMING_GAP
                # On a wake's flank no neighbour is close, but the two nearest lie on either side.
                flank = (own - speed[gate, neighbours[ray, 0]]) * (own - speed[gate, neighbours[ray, 1]]) < 0
                if confirmed < _CONFIRMING_NEIGHBOURS and not flank:
                    reason[gate, ray] = _LOW_DENSITY
