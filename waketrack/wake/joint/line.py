"""The straight line through a fitted path, and the errors of its angle."""

import json
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.wake.joint import priors
from waketrack.wake.joint.block_fit import BlockFits
from waketrack.wake.joint.priors import (
    NAMES,
    TIED,
    TiedValues,
    Ties,
    disc_height,
    gain_of,
    shear_exponent,
    strain,
    tied_part,
    ties_of,
    times,
    variance_through,
)
from waketrack.wake.joint.scan import BlockScans, MeanScans, cells_of
from waketrack.wake.model import VOLUME
from waketrack.wake.skew import skew_factor, skew_reach

# --- Learning from all blocks what one cannot tell: the path's origin and bend, and the wake's lopsidedness.
#
# Each is a straight line in the shear. Where the campaign shows one clearly, every block's prior is centred
# on
# it instead of on zero. This needs only the few numbers that the first pass keeps of each block.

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
_TIED_BEND = NAMES.index("bend")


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
    bent = (bend_angle * centre[:, _TIED_BEND]) ** 2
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


# --- The straight line through a fitted path, and the errors of its angle.

_PATH = [VOLUME.index(name) for name in ("origin_y", "slope_y", "drift", "bend")]
_DRIFT, _BEND = _PATH[2:]
_VEER = VOLUME.index("veer")
_RISE = [VOLUME.index(name) for name in ("origin_z", "slope_z")]
# Shear beyond this exponent means stable air, which has no updraughts to explain an axis off hub height.
_STABLE_SHEAR = 0.2
# A wake that could not be shown to be lopsided may be so all the same.
_RIVAL_CHANCE = 0.5
# Where the path lies beside the scan, its slope rests on the assumed shape, and this share of the
# distance is added to its error. Simulated wakes up to 15 degrees outside a scan are off by as much.
EXTRAPOLATION = 0.2


class PathLines(NamedTuple):
    """Each block's. Angles are clockwise in degrees, and lengths in rotor diameters."""

    angle: Floats
    angle_error: Floats
    drift: Floats
    """The part of `angle` that does not come from the wind over the rotor's disc and its skew."""
    drift_variance: Floats
    """What taking `drift` away adds to the variance. It is negative where their errors are shared."""
    origin: Floats
    """Where the line meets the rotor plane if the path is not tied to the rotor."""
    origin_error: Floats
    evidence: BlockEvidence


def lines_of(wake: BlockFits, scans: BlockScans, mean: MeanScans) -> PathLines:
    """The line through each block's path at the stations."""
    x, count = scans.x, wake.seen.sum(axis=1, keepdims=True)
    centre = (wake.seen * x).sum(axis=1, keepdims=True) / count
    # Each station's weight in the slope and in the intercept. One station's line starts at the rotor.
    lever = wake.seen * (x - centre * (count > 1))
    lever /= (lever * x).sum(axis=1, keepdims=True)
    of_slope = _through_path(lever, scans)
    of_origin = _through_path(np.where(count > 1, wake.seen / count - lever * centre, np.nan), scans)

    slope, variance = np.vecdot(of_slope, wake.parameters), variance_through(of_slope, wake.covariance)
    ties = ties_of(wake.prior, wake.parameters, wake.covariance)
    tied, free = TiedValues(wake.parameters[:, TIED], tied_part(wake.covariance)), ties.free()
    gain = gain_of(of_slope, wake.covariance)
    strained = strain(gain, tied, free)
    doubt = strained + _RIVAL_CHANCE * np.vecdot(of_slope, wake.rival) ** 2
    seen = cells_of(mean.y / x[:, None])
    beside = np.maximum(slope - np.fmax.reduce(seen, axis=1), np.fmin.reduce(seen, axis=1) - slope).clip(0.0)

    wind_slope, wind_variance = _wind_slope(wake, scans, of_slope, centre[:, 0])
    # Of a path that clearly bends, it is not known which stretch follows the wind.
    is_bent = wake.prior.spread[:, _BEND] > priors.GENERAL.spread[_BEND]
    wind_variance += is_bent * (of_slope[:, _BEND] * wake.value("bend")) ** 2
    wind_variance += priors.pull_of(_unplaced_deficit(wake, scans), wake.middle) ** 2
    origin_gain = gain_of(of_origin, wake.covariance)
    origin = np.vecdot(of_origin, wake.parameters) + (origin_gain * (free.values - tied.values)).sum(axis=1)
    origin_variance = variance_through(of_origin, wake.covariance)
    origin_variance += variance_through(origin_gain, free.covariance - tied.covariance)
    degrees = np.degrees(1 / (1 + slope**2))
    return PathLines(
        angle=-np.degrees(np.arctan(slope)),
        angle_error=degrees * np.sqrt(variance + doubt + (EXTRAPOLATION * beside) ** 2),
        drift=-degrees * (slope - wind_slope),
        drift_variance=degrees**2 * (wind_variance - variance),
        origin=origin,
        origin_error=np.sqrt(origin_variance),
        evidence=BlockEvidence(
            ties,
            gain=-degrees[:, None] * gain,
            fitted=tied.values,
            variance=degrees**2 * (variance_through(gain, tied.covariance) + strained),
            bend_angle=degrees * of_slope[:, _BEND] * ~is_bent,
            skew_share=(lever * skew_reach(x)).sum(axis=1),
        ),
    )


def _through_path(of_stations: Floats, scans: BlockScans) -> Floats:
    """Each parameter's weight in a sum of the path's offsets with the weights (block, station)."""
    weights = np.zeros((len(of_stations), len(VOLUME.parameters)))
    for index, offset in zip(_PATH, (scans.x**0, scans.run, scans.x, scans.x**2), strict=True):
        weights[:, index] = (of_stations * offset).sum(axis=1)
    return weights


def _unplaced_deficit(wake: BlockFits, scans: BlockScans) -> Floats:
    """How much of a neighbour's deficit cannot be told from ours, and may move the path either way."""
    # Where two edges meet their deficits add up, and a scan at one height has no outlines to part them by.
    width = np.exp(wake.value("log_neighbour_width"))
    gap = abs(wake.value("neighbour_y")) - width - np.exp(wake.value("log_width"))
    shared = wake.is_flat * wake.value("neighbour_depth") * np.exp2(1 - (2 * gap / width) ** 2)
    return np.where(wake.has_neighbour, shared, priors.hidden_neighbour(wake.depth, scans))


def _wind_slope(
    wake: BlockFits, scans: BlockScans, of_slope: Floats, centre: Floats
) -> tuple[Floats, Floats]:
    """The line's slope without drift, at the height that stands for the rotor's disc; and its variance.

    Strong shear makes the deficit lopsided. That draws the fitted axis up or down, and so aside along the
    lean that veer gives the section. `centre` is the stations' mean x.
    """
    shear = shear_exponent(wake.parameters, scans, wake.is_flat)
    # A neighbour's flank and swirl lean the section too, and that lean is no turn of the wind.
    is_drawn = (shear > _STABLE_SHEAR) & ~wake.has_neighbour
    of_height = np.zeros_like(of_slope)
    of_height[:, _RISE] = np.column_stack([is_drawn, is_drawn * centre])
    weights = of_slope.copy()
    weights[:, _DRIFT] = 0.0
    weights[:, _VEER] = disc_height(shear, scans.hub_height) - np.vecdot(of_height, wake.parameters)
    derivatives = weights - wake.value("veer")[:, None] * of_height
    return np.vecdot(weights, wake.parameters), variance_through(derivatives, wake.covariance)
