"""Which echo is which tower, and the turn and shift of the lidar that put them on each other.

Places are complex numbers, east + i north in m from where the settings put the lidar.
"""

from typing import NamedTuple

import numpy as np
import scipy  # It imports each of its parts when that is first used.
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints
from waketrack.lidar.alignment.echoes import Echoes

Places = NDArray[np.complexfloating]

# Standard errors in m: of a place in a layout, with the side of the tower that the beam meets; of the
# lidar's own place from a survey; and of the zero of its range.
_TOWER_ERROR, _POSITION_ERROR, _RANGE_ZERO_ERROR = 2.0, 2.0, 8.0
# The lidar is sought within this many m of where the settings put it, from pairs of so many targets.
_FARTHEST_SHIFT, _ANCHORS = 1000.0, 8
# A target is this many standard errors from its tower at most.
_MATCH = 3.5
# A north within this many degrees of the settings' is the likelier one.
_LIKELY_TURN = 10.0
# The lead, in matched towers, that a pairing needs over any other; and the chance that it may be an accident.
_MARGIN, _FALSE_MATCH = 0.25, 0.01


class Placement(NamedTuple):
    """The lidar's turn and shift from its settings."""

    turn: float
    """To be added to the azimuths, in degrees."""
    shift: complex
    errors: Floats
    """Standard errors of the turn, and of the shift east and north."""
    misfit: float
    """Chi-square."""

    def moved(self, places: Places) -> Places:
        """Where echoes lie with this placement."""
        return places * np.exp(-1j * np.radians(self.turn)) + self.shift


def match_targets(targets: Echoes, towers: Places, movable: bool) -> Ints | None:
    """For each target the index of its tower, or -1. None if no one way to pair them stands out."""
    places = targets.places
    reach = _MATCH * np.hypot(*_errors(targets)) + _RANGE_ZERO_ERROR
    # Each guess puts one target on a tower by turning, or two on two by turning and shifting.
    target, tower = np.nonzero(np.abs(np.abs(places)[:, None] - np.abs(towers)) < reach[:, None])
    turns, shifts = [towers[tower] / places[target]], [np.zeros(target.size, complex)]
    one, other = np.nonzero(~np.eye(len(towers), dtype=bool))
    for first, second in zip(*np.triu_indices(min(len(places), _ANCHORS) * movable, 1), strict=True):
        seen, true = places[second] - places[first], towers[other] - towers[one]
        alike = np.abs(np.abs(true) - abs(seen)) < (reach[first] + reach[second]) / 2
        turn = np.exp(1j * np.angle(true[alike] / seen))
        shift = (towers[one] + towers[other])[alike] / 2 - turn * (places[first] + places[second]) / 2
        turns.append(turn[np.abs(shift) < _FARTHEST_SHIFT])
        shifts.append(shift[np.abs(shift) < _FARTHEST_SHIFT])
    angle, shift = np.angle(np.concatenate(turns)), np.concatenate(shifts)
    if not angle.size:
        return None
    moved = places * np.exp(1j * angle)[:, None] + shift[:, None]
    tree = scipy.spatial.KDTree(np.column_stack([towers.real, towers.imag]))
    apart, nearest = tree.query(np.stack([moved.real, moved.imag], axis=-1), distance_upper_bound=reach.max())
    pairs = np.where(apart < reach, nearest, -1)
    ranked = np.sort(pairs, axis=1)
    count = np.sum(np.diff(ranked, axis=1, prepend=-1) > 0, axis=1)

    # A shift can put a second target on a tower by itself, and the settings are likelier right than not.
    doubt = (shift != 0) * (1.0 + np.abs(shift) / _FARTHEST_SHIFT)
    doubt += 0.5 * np.minimum(np.abs(np.degrees(angle)) / _LIKELY_TURN, 1.0) ** 2
    score = count - doubt
    best = int(score.argmax())
    rivals, shifted = ~((pairs == pairs[best]) & (pairs >= 0)).any(axis=1), shift[best] != 0
    if score[best] < _MARGIN + max(score[rivals].max(initial=0.0), 1.0 if shifted else 0.5):
        return None
    if count[best] == 1:
        # Any lone tree lies at the range of some tower, and near its bearing, if the towers stand close.
        patch = np.sum(2 * reach * np.radians(_LIKELY_TURN) * np.abs(places))
        if patch * len(towers) / (np.pi * np.abs(towers).max() ** 2) > 2 * _FALSE_MATCH:
            return None
    if 2 * count[best] < len(places):
        # Among many strange targets, some fall on towers by chance in one of the guesses as likely as this.
        area = (np.ptp(places.real) + 2 * reach.max()) * (np.ptp(places.imag) + 2 * reach.max())
        expected = min(len(towers), len(places)) * np.pi * np.sum(reach**2) / area
        guesses = np.sum(doubt <= doubt[best] + _MARGIN)
        if guesses * scipy.special.gammainc(count[best] - 1 - shifted, expected) > _FALSE_MATCH:
            return None
    chosen = pairs[best].copy()
    for index in np.flatnonzero(chosen >= 0):
        if (apart[best][pairs[best] == chosen[index]] < apart[best, index]).any():
            chosen[index] = -1
    return chosen


def place_lidar(targets: Echoes, towers: Places, free: bool) -> tuple[Placement, Floats]:
    """Least squares of targets on their towers, and each one's distance from it in standard errors.

    Unless the position is `free`, it stays, and only the doubt about it goes into the turn's error.
    """
    across, along = _errors(targets)
    places, count = targets.places, len(towers)
    middle, true = (places.mean(), towers.mean()) if free and count > 1 else (0, 0)
    angle = np.angle(np.sum((towers - true) * np.conj(places - middle)))
    p = np.array([angle, 0.0, 0.0, 0.0])
    prior = np.array([0.0, *[1 / (_FARTHEST_SHIFT if free else 1e-3)] * 2, 1 / _RANGE_ZERO_ERROR])
    for _ in range(6):
        out = places / np.abs(places) * np.exp(1j * p[0])
        miss = (towers - complex(p[1], p[2])) / out - np.abs(places) - p[3]
        terms = np.column_stack([1j * np.abs(places), 1 / out, 1j / out, np.ones(count)])
        design = np.vstack([terms.real / along[:, None], terms.imag / across[:, None], np.diag(prior)])
        residual = np.concatenate([miss.real / along, miss.imag / across, -prior * p])
        solver = np.linalg.pinv(design)
        p += solver @ residual
    misfit = float(residual @ residual)
    # A fit that is worse than the beams' spacing explains has larger errors.
    scale = max(misfit / max(2 * count - (3 if free else 1), 1), 1.0)
    errors = np.sqrt(scale * np.sum(solver**2, axis=1))[:3]
    if not free:
        by_position = solver[0, : 2 * count] @ design[: 2 * count, 1:3]
        errors[0] = np.hypot(errors[0], _POSITION_ERROR * np.linalg.norm(by_position))
    errors[0] = np.degrees(errors[0])
    shift = complex(p[1], p[2]) if free else 0j
    distance = np.hypot(residual[:count], residual[count : 2 * count])
    return Placement(-float(np.degrees(p[0])), shift, errors, misfit), distance


def _errors(targets: Echoes) -> tuple[Floats, Floats]:
    """Standard errors in m across and along the beam: a target may lie anywhere between beams and gates."""
    across = np.radians(targets.step) * targets.distance
    return np.hypot(across / np.sqrt(12), _TOWER_ERROR), np.hypot(targets.gate / np.sqrt(12), _TOWER_ERROR)
