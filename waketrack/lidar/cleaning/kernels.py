"""The compiled filters of `cleaning`.

They work on one period, as float32 arrays of (gate, ray). A removed gate gets its reason and a NaN speed.
A gate's neighbours are the same gate of the rays nearest in direction, and the gate before it on its own
ray. The gate after it is never consulted, so that cropping far gates changes nothing.
"""

import math
from typing import Any

import numpy as np

from waketrack.core.arrays import Floats, Ints
from waketrack.core.compiled import compiled_in_place, compiled_part
from waketrack.core.flags import Rejection

_LOW_CNR, _HARD_TARGET, _BLADE = int(Rejection.LOW_CNR), int(Rejection.HARD_TARGET), int(Rejection.BLADE)
_SPIKE = int(Rejection.SPIKE)

NEIGHBOURS = 4
_SEARCHED_RAYS = 8  # on each side: reaches the next row of a 7 x 7 grid and the next round of a DBS scan
_NEIGHBOUR_NANOSECONDS = 60_000_000_000
_NEIGHBOUR_CHORD_SQUARED = np.float32((2 * math.sin(math.radians(20) / 2)) ** 2)
# From a ray to those that are searched, by step: 0, 0, -1, 1, -2, 2 and so on.
_OFFSETS = np.outer(np.arange(_SEARCHED_RAYS + 1), [-1, 1]).ravel().astype(np.int32)
_STEP_BITS, _NO_NEIGHBOUR, _RANKS_PER_CHORD = 31, 1 << 30, np.float32(2**32)

# CNR histograms have 1 dB bins over this span; one more bin takes the gates without a CNR.
_LOWEST_DB, _BINS = -64.0, 160
# Wind lies within about 0.3 m/s of its closest neighbour (1 m/s in extreme turbulence), noise 3 m/s or
# more. Gaps are clipped so that a few wild ones cannot decide, and must add up to clear evidence.
_NOISE_GAP, _GAP_CLIP, _NOISE_EVIDENCE = 1.5, 6.0, 12.0
# Below the first CNR (dB) a speed is seldom wind, and below the second never.
_WEAK_DB, _SILENT_DB = -27.0, -37.0
_PEER_DB, _DOUBTFUL_DB = 6.0, 3.0
_POOLED_RAYS = 500  # with fewer rays in a period, nearer gates lend their evidence
_STILL = 0.75  # m/s: a mast or the ground, seen from a swaying nacelle
_POOLED_ECHO_RAYS = 25
# An echo must also stand out, by this part of the margin, from this share of the rays on both sides.
_ECHO_RAYS, _LOCAL_MARGIN, _WEAKER_SHARE = 25, 0.75, 0.25
# It is a blade if under this share of those weaker rays are within this many m/s of it.
_ALIKE_SHARE, _BLADE_GAP = 0.1, 2.0
_SPIKE_GAPS = 8.0  # mean gaps; Gaussian turbulence exceeds this for under 0.5 % of gates
_LEAST_VISITS, _LEAST_SAMPLES = 5, 100

_compiled = compiled_in_place(error_model="numpy")
_part = compiled_part(error_model="numpy")


def find_neighbours(directions: Floats, nanoseconds: Ints) -> Ints:
    """For each ray, the rays around it in time that are nearest in direction; itself where there are none.

    `directions` are unit vectors (3, ray).
    """
    count = len(nanoseconds)
    # Padding lies too far away in direction to be chosen.
    padded = np.full((3, count + 2 * _SEARCHED_RAYS), 9, np.float32)
    padded[:, _SEARCHED_RAYS:-_SEARCHED_RAYS] = directions
    clock = np.zeros(padded.shape[1], np.int64)
    clock[_SEARCHED_RAYS:-_SEARCHED_RAYS] = nanoseconds
    neighbours = np.empty((count, NEIGHBOURS), np.uint32)
    _rank_neighbours(padded, clock, np.full((NEIGHBOURS, count), _NO_NEIGHBOUR, np.int32), neighbours)
    return neighbours


@_compiled
def _rank_neighbours(directions: Floats, nanoseconds: Ints, ranks: Ints, neighbours: Ints) -> None:
    """Keep each ray's lowest `ranks`: the squared chord to another ray, with its step in the last bits.

    So the rays can be handled side by side, without a branch.
    """
    for step in range(2, len(_OFFSETS)):
        shift = np.uint64(_SEARCHED_RAYS + _OFFSETS[step])
        # This settles ties, and ties but for rounding, in favour of the nearer time.
        handicap = np.float32(1e-5 * step)
        for ray in range(ranks.shape[1]):
            own, other = ray + _SEARCHED_RAYS, np.uint64(ray) + shift
            dx, dy = directions[0, other] - directions[0, own], directions[1, other] - directions[1, own]
            dz = directions[2, other] - directions[2, own]
            chord = dx * dx + dy * dy + dz * dz + handicap
            apart = abs(nanoseconds[other] - nanoseconds[own])
            near = (chord < _NEIGHBOUR_CHORD_SQUARED) & (apart <= _NEIGHBOUR_NANOSECONDS)
            rank = np.int32((chord if near else np.float32(0.0)) * _RANKS_PER_CHORD) & ~_STEP_BITS | step
            rank = np.int32(rank if near else _NO_NEIGHBOUR)
            for slot in range(NEIGHBOURS):
                held = ranks[slot, ray]
                ranks[slot, ray], rank = min(held, rank), max(held, rank)
    for ray in range(ranks.shape[1]):
        for slot in range(NEIGHBOURS):
            neighbours[ray, slot] = ray + _OFFSETS[ranks[slot, ray] & _STEP_BITS]


@_part
def _closest_gaps(
    speed: Floats, gate: int, neighbours: Ints, gaps: Floats, enough: float, every: int
) -> None:
    """Fill `gaps` with each speed's difference from its closest neighbour; infinite without any.

    To save time the search ends at the first difference below `enough`, except at `every`-th ray
    (a power of two).
    """
    here, before = speed[gate], speed[max(gate - 1, 0)]
    for ray in range(len(here)):
        own = here[ray]
        gap = abs(own - before[ray]) if gate > 0 else np.float32(np.inf)
        closest = gap if gap < np.inf else np.float32(np.inf)
        wanted = enough if ray & (every - 1) else 0.0
        for slot in range(0 if math.isnan(own) else NEIGHBOURS):
            if closest < wanted:
                break
            other = neighbours[ray, slot]
            gap = abs(own - here[other]) if other != ray else np.float32(np.inf)
            closest = gap if gap < closest else closest
        gaps[ray] = closest


@_part
def _cnr_bin(cnr: float) -> int:
    return _BINS if math.isnan(cnr) else int(min(max(cnr - _LOWEST_DB, 0.0), _BINS - 1.0))


@_part
def _add_evidence(
    speed: Floats, cnr: Floats, neighbours: Ints, gate: int, gaps: Floats, evidence: Floats
) -> None:
    """Add each gap of a gate to its CNR's bin: large ones speak for noise, and small ones against."""
    for ray in range(len(gaps)):
        counts = gaps[ray] < _NOISE_GAP
        # A hard target is far from its neighbours too, and so is a good gate in fog: neither is noise.
        # So a gap counts only if the speed moves, and some neighbour's signal is about as strong.
        if not counts and gaps[ray] < np.inf and abs(speed[gate, ray]) > _STILL:
            least = cnr[gate, ray] - _PEER_DB
            counts = gate > 0 and not (cnr[gate - 1, ray] < least or math.isnan(speed[gate - 1, ray]))
            for slot in range(NEIGHBOURS):
                other = neighbours[ray, slot]
                counts |= other != ray and not (cnr[gate, other] < least or math.isnan(speed[gate, other]))
        if counts:
            evidence[_cnr_bin(cnr[gate, ray])] += min(gaps[ray], _GAP_CLIP) - _NOISE_GAP


@_compiled
def reject_fillers(speed: Floats, cnr: Floats, reason: Ints) -> None:
    """Remove what is written where nothing was measured. Being constant, it would pass for a steady wind."""
    gates, rays = speed.shape
    for gate in range(gates):
        for ray in range(rays):
            own, level = speed[gate, ray], cnr[gate, ray]
            if level < _WEAK_DB and reason[gate, ray] == 0:
                filler = level < _SILENT_DB or own == 0
                filler |= gate > 0 and own == speed[gate - 1, ray] and level == cnr[gate - 1, ray]
                for other in (ray - 1, ray + 1):
                    filler |= 0 <= other < rays and own == speed[gate, other] and level == cnr[gate, other]
                if filler:
                    reason[gate, ray] = _LOW_CNR
    _blank(speed, reason)


def reject_noise(speed: Floats, cnr: Floats, neighbours: Ints, reason: Ints) -> None:
    """Remove the gates below the CNR that best parts scattered speeds from coherent ones."""
    _reject_noise(
        speed, cnr, neighbours, reason, np.empty_like(speed[0]), np.zeros(_BINS + 1), np.empty(len(speed))
    )


@_compiled
def _reject_noise(
    speed: Floats, cnr: Floats, neighbours: Ints, reason: Ints, gaps: Floats, evidence: Floats, floors: Floats
) -> None:
    gates, rays = speed.shape
    memory = max(0.0, 1 - rays / _POOLED_RAYS)
    for gate in range(gates):
        _closest_gaps(speed, gate, neighbours, gaps, 0.0, np.int64(1))  # a plain 1 would get code of its own
        for level in range(_BINS + 1):
            evidence[level] *= memory
        _add_evidence(speed, cnr, neighbours, gate, gaps, evidence)
        floor, best, total = -1, _NOISE_EVIDENCE, 0.0
        for level in range(_BINS):
            total += evidence[level]
            if total > best:
                floor, best = level, total
        floors[gate] = _LOWEST_DB + floor + 1 if floor >= 0 else -np.inf
        noise_without_cnr = evidence[_BINS] > _NOISE_EVIDENCE
        for ray in range(rays if noise_without_cnr else 0):
            if reason[gate, ray] == 0 and math.isnan(cnr[gate, ray]):
                reason[gate, ray] = _SPIKE
        limit = floors[gate]
        for ray in range(rays):
            below = (reason[gate, ray] == 0) & (cnr[gate, ray] < limit)
            reason[gate, ray] = _LOW_CNR if below else reason[gate, ray]
    _blank(speed, reason)
    _reject_doubtful(speed, cnr, neighbours, reason, floors)


@_part
def _reject_doubtful(speed: Floats, cnr: Floats, neighbours: Ints, reason: Ints, floors: Floats) -> None:
    """Some noise reaches above the floor, so there a gate needs a neighbour that agrees."""
    gates, rays = speed.shape
    for gate in range(gates):
        limit = floors[gate] + _DOUBTFUL_DB
        for ray in range(rays):
            if (cnr[gate, ray] < limit) & (reason[gate, ray] == 0):
                own = speed[gate, ray]
                agreed = gate > 0 and abs(own - speed[gate - 1, ray]) <= _NOISE_GAP
                for slot in range(NEIGHBOURS):
                    other = neighbours[ray, slot]
                    agreed |= (other != ray) & (abs(own - speed[gate, other]) <= _NOISE_GAP)
                if not agreed:
                    reason[gate, ray] = _LOW_CNR
    _blank(speed, reason)


@_part
def _blank(speed: Floats, reason: Ints) -> None:
    for gate in range(speed.shape[0]):
        for ray in range(speed.shape[1]):
            speed[gate, ray] = speed[gate, ray] if reason[gate, ray] == 0 else np.float32(np.nan)


def reject_echoes(speed: Floats, cnr: Floats, reason: Ints, margin: float, still: bool, moving: bool) -> None:
    """Remove echoes `margin` dB above the median of the moving air: `still` ones, and `moving` ones."""
    _reject_echoes(speed, cnr, reason, margin, still, moving, np.zeros(_BINS + 1))


@_compiled
def _reject_echoes(
    speed: Floats, cnr: Floats, reason: Ints, margin: float, still: bool, moving: bool, counts: Floats
) -> None:
    gates, rays = speed.shape
    memory = max(0.0, 1 - rays / _POOLED_ECHO_RAYS)
    limit = np.inf
    for gate in range(gates):
        for level in range(_BINS + 1):
            counts[level] *= memory
        for ray in range(rays):
            if abs(speed[gate, ray]) > _STILL:
                counts[_cnr_bin(cnr[gate, ray])] += 1
        total = below = 0.0
        for level in range(_BINS):
            total += counts[level]
        # In fog no air is seen as far as this gate, and an echo has only the noise to stand out from.
        blind = total < _LEAST_VISITS and limit == np.inf and rays >= _POOLED_ECHO_RAYS
        for ray in range(rays if blind else 0):
            if reason[gate, ray] == _LOW_CNR and not math.isnan(cnr[gate, ray]):
                counts[_cnr_bin(cnr[gate, ray])] += 1
                total += 1
        # Where next to nothing moves, as in a wall, the limit of the gate before stands.
        for level in range(_BINS if total >= _LEAST_VISITS else 0):
            below += counts[level]
            if 2 * below >= total:
                limit = _LOWEST_DB + level + 0.5 + margin
                break
        for ray in range(rays):
            if cnr[gate, ray] > limit and not math.isnan(speed[gate, ray]):
                echo = _judge_echo(speed[gate], cnr[gate], ray, margin)
                # Clear air among rays of noise stands out like a blade, but it goes on along the beam.
                goes_on = (
                    gate > 0
                    and reason[gate - 1, ray] == 0
                    and abs(speed[gate, ray] - speed[gate - 1, ray]) < _BLADE_GAP
                    and cnr[gate, ray] - cnr[gate - 1, ray] < _LOCAL_MARGIN * margin
                )
                if (echo == _HARD_TARGET and still) or (echo == _BLADE and moving and not goes_on):
                    reason[gate, ray] = echo
    _blank(speed, reason)


@_part
def _judge_echo(speed: Floats, cnr: Floats, ray: int, margin: float) -> int:
    """Tell a target from a spell of haze or rain, in which the rays before and after are as strong."""
    moving = weaker = alike = 0
    for other in range(max(0, ray - _ECHO_RAYS), min(len(speed), ray + _ECHO_RAYS + 1)):
        if other != ray and abs(speed[other]) > _STILL:
            moving += 1
            if cnr[other] < cnr[ray] - _LOCAL_MARGIN * margin:
                weaker += 1
                alike += abs(speed[other] - speed[ray]) < _BLADE_GAP
    if weaker < _WEAKER_SHARE * moving:
        return 0
    if abs(speed[ray]) <= _STILL:
        return _HARD_TARGET
    return _BLADE if weaker >= _LEAST_VISITS and alike < _ALIKE_SHARE * weaker else 0


def reject_spikes(speed: Floats, neighbours: Ints, reason: Ints, threshold: float) -> None:
    """Remove speeds that are further than `threshold`, or than the turbulence allows, from all neighbours."""
    _reject_spikes(speed, neighbours, reason, threshold, np.empty_like(speed[0]))


@_compiled
def _reject_spikes(speed: Floats, neighbours: Ints, reason: Ints, threshold: float, gaps: Floats) -> None:
    gates, rays = speed.shape
    every = 16 if rays > 16 * _LEAST_SAMPLES else 1  # a sample is enough for the mean gap
    for gate in range(gates):
        _closest_gaps(speed, gate, neighbours, gaps, threshold, every)
        total, count = 0.0, 1
        for ray in range(0, rays, every):
            if gaps[ray] < threshold:
                total += gaps[ray]
                count += 1
        limit = max(threshold, _SPIKE_GAPS * total / count)
        for ray in range(rays):
            if limit < gaps[ray] < np.inf:
                # With no gate before it to vouch for it, this may be the only beam in a narrow wake.
                alone = gate == 0 or math.isnan(speed[gate - 1, ray])
                if not alone or gaps[ray] > 2 * limit:
                    reason[gate, ray] = _SPIKE
    _blank(speed, reason)


# --- The density filter, after Beck and Kuehn (2017, Remote Sensing 9, 561).
#
# Speed and CNR are taken relative to their means at the same beam and gate, so a steady wake is no
# anomaly. Arrays and neighbours are those of `kernels`.

_LOW_DENSITY = int(Rejection.LOW_DENSITY)

_BEAM_DEGREES = 2
# The cells are one standard deviation wide, but no finer than instruments resolve (m/s and dB).
_FINEST_SPEED, _FINEST_CNR, _CELLS = 0.25, 1.0, 25
_CONFIRMING_GAP, _CONFIRMING_NEIGHBOURS = 1.0, 2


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
