"""Learning from all blocks what one cannot tell: the path's origin and bend, and the wake's lopsidedness.

Each is a straight line in the shear. Where the campaign shows one clearly, every block's prior is centred on
it instead of on zero. This needs only the few numbers that the first pass keeps of each block.
"""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.wake.joint.ties import NAMES, Ties, strain, times, variance_through
from waketrack.wake.skew import skew_factor

EVIDENCE = "evidence"
"""The variable (block, evidence_row, evidence_column) that only the first pass's result has."""
EVIDENCE_DIMS = ("block", "evidence_row", "evidence_column")
EVIDENCE_SHAPE = (9, len(NAMES))
LEARNT_FROM = (EVIDENCE, "misalignment", "shear")
"""The variables that `learn` reads."""

_MIN_BLOCKS = 3
_USUAL_SHEAR, _SHEAR_STEP = 0.15, 0.15
# How large each of the three may be, and change in one step of shear.
_CAMPAIGN_SPREAD = np.array([0.05, 0.01, 0.5] * 2)
# The model's misfit is common to all blocks and mimics this much of each, however many blocks there are.
_MISFIT = np.array([0.005, 0.001, 0.05] * 2)
_CLEAR_SIGMAS = 3.0
_ROUNDS = 3
_BEND = NAMES.index("bend")


class BlockEvidence(NamedTuple):
    """What the first pass keeps of each block. Lengths are in rotor diameters."""

    ties: Ties
    gain: Floats
    """Degrees of wake angle for a unit of each of the three parameters."""
    fitted: Floats
    """The values that the first pass gave them."""
    variance: Floats
    """The part of the wake angle's variance that comes from them."""
    bend_angle: Floats
    """Degrees between the path's first slope and its line, for a unit of bend."""
    skew_share: Floats

    def packed(self) -> Floats:
        """An array of `EVIDENCE_SHAPE` for each block."""
        rows = *self.ties[1:], self.gain, self.fitted, np.stack(self[-3:], axis=1)
        return np.concatenate([self.ties.information, np.stack(rows, axis=1)], axis=1)


class Lessons(NamedTuple):
    """The three parameters at the usual shear, then their change in a step of it; 0 where not clear."""

    coefficients: Floats
    covariance: Floats

    def attributes(self) -> dict[str, str]:
        """For the result file, if anything was learnt."""
        level, step = self.coefficients.reshape(2, -1)
        learnt = {
            name: {"constant": round(at - _USUAL_SHEAR * rise, 4), "per_shear": round(rise, 4)}
            for name, at, rise in zip(NAMES, level.tolist(), (step / _SHEAR_STEP).tolist(), strict=True)
            if at or rise
        }
        return {"learnt_from_campaign": json.dumps(learnt)} if learnt else {}


def learn(parts: Iterable[xr.Dataset]) -> Lessons:
    """From the first pass's results, in order of time. How they are cut into parts does not matter."""
    size = len(_CAMPAIGN_SPREAD)
    lessons = Lessons(np.zeros(size), np.zeros((size, size)))
    kept = [_usable(part)[1:] for part in parts if EVIDENCE in part]
    if sum(len(design) for _, design in kept) < _MIN_BLOCKS:
        return lessons
    packed, design = map(np.concatenate, zip(*kept, strict=True))
    ties = _unpacked(packed).ties
    # Blocks that disagree with the rest, such as a fit of the wrong thing, are loosely tied and count little.
    centre = np.median(ties.free().values, axis=0)
    for _ in range(_ROUNDS):
        scatter = np.linalg.inv(np.eye(3) + ties.information * ties.released(centre)[:, None] ** 2)
        normal = np.einsum("bia,bij,bjc->ac", design, scatter @ ties.information, design)
        normal += np.diag(_CAMPAIGN_SPREAD**-2)
        right = np.einsum("bia,bi->a", design, times(scatter, ties.pull))
        covariance = np.linalg.inv(normal)
        coefficients = covariance @ right
        centre = times(design, coefficients)
    clear = coefficients**2 > _CLEAR_SIGMAS**2 * (np.diag(covariance) + _MISFIT**2)
    both = np.ix_(clear, clear)
    lessons.covariance[both] = np.linalg.inv(normal[both])
    lessons.coefficients[clear] = lessons.covariance[both] @ right[clear]
    return lessons


def apply_lessons(part: xr.Dataset, lessons: Lessons) -> xr.Dataset:
    """A part of the first pass's result as a part of the final one."""
    if EVIDENCE not in part:
        return part
    good, packed, design = _usable(part)
    part = part.drop_vars(EVIDENCE)
    if not (lessons.coefficients.any() and good.any()):
        return part
    ties, gain, fitted, variance, bend_angle, share = _unpacked(packed)
    centre = times(design, lessons.coefficients)
    spread = ties.released(centre)
    tied = ties.estimate(centre, spread)
    turn = np.sum(gain * (tied.values - fitted), axis=-1)
    by_coefficient = times(design.swapaxes(1, 2), times(tied.covariance, gain) / spread**2)
    added = variance_through(gain, tied.covariance) + strain(gain, tied, ties.free(centre)) - variance
    added += variance_through(by_coefficient, lessons.covariance)
    # Of a path that bends, it is not known which stretch follows the wind.
    bent = (bend_angle * centre[:, _BEND]) ** 2
    factor = skew_factor(part["thrust_coefficient"].values[good], share)

    changed = {}
    for name, change in {
        "wake_angle": turn,
        "misalignment": turn / factor,
        "skew": turn - turn / factor,
        "wake_angle_error": added,
        "misalignment_error": (added + bent) / factor**2,
    }.items():
        values = part[name].values.copy()
        values[good] = np.sqrt(values[good] ** 2 + change) if "error" in name else values[good] + change
        changed[name] = part[name].copy(data=values)
    return part.assign(changed)


def _usable(part: xr.Dataset) -> tuple[np.ndarray, Floats, Floats]:
    """Which blocks have an angle, their packed evidence, and (block, parameter, coefficient) derivatives."""
    good = np.isfinite(part["misalignment"].values)
    step = np.nan_to_num(part["shear"].values[good] - _USUAL_SHEAR) / _SHEAR_STEP
    design = np.concatenate([np.eye(3) * each[:, None, None] for each in (np.ones_like(step), step)], axis=2)
    return good, part[EVIDENCE].values[good], design


def _unpacked(packed: Floats) -> BlockEvidence:
    pull, spread, mimicked, gain, fitted, rest = packed[:, 3:].swapaxes(0, 1)
    return BlockEvidence(Ties(packed[:, :3], pull, spread, mimicked), gain, fitted, *rest.T)
