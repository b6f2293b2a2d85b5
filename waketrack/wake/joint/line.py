"""From a block's fitted path to its angles, and what all blocks together add to that.

1. `lines_of` lays a straight line through each block's path, and takes the wind's direction from the path.
2. `learn` finds the origin, the bend and the lopsidedness that the blocks have in common.
3. `apply_priors` centres each block's priors on those. The fit is all but linear in the three, so this needs
   only the few numbers that step 1 keeps of each block.

The bend is what mends height times veer. Where the ground slopes or the platform leans by an angle t, a level
sweep cuts the wake a height t x from its centre. Veer v has carried that layer aside by v (t x) x. So the
path that is seen is a parabola, and the direction in which it leaves the rotor is still the right one.

Lengths are in rotor diameters, and slopes are tangents.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from waketrack.core.arrays import Bools, Floats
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
from waketrack.wake.joint.scan import BlockScans, MeanScans, cells_of, path_run
from waketrack.wake.model import VOLUME
from waketrack.wake.skew import skew_factor, skew_law_error, skew_reach


@dataclass(frozen=True)
class _Assumed:
    """What the angles assume. A spread is a standard deviation, and a judgement unless it says otherwise."""

    incline: float = 0.035  # spread of the wake's slope against a level scan: 2 deg of terrain, lean and tilt
    lift: float = 0.015  # the same against the streamlines: a shaft tilt of 5 deg times a skew of a sixth
    stable_shear: float = 0.2  # beyond this exponent the deficit is lopsided, which draws the fitted axis
    drawn: float = 0.03  # [D] up or down by this spread; up to 0.02 in the stable blocks of flow_alone
    nearest_wind: float = 1.0  # [D] nearer to the rotor the skew still builds up
    lopsided_chance: float = 0.5  # a wake that could not be shown to be lopsided may be so all the same
    extrapolation: float = 0.2  # error per slope that a path lies beside the scan; simulated up to 15 deg

    least_blocks: int = 3  # to learn from: the fewest that have a median
    usual_shear: float = 0.15  # neutral air; origin, bend and lopsidedness are lines in the shear about it
    shear_step: float = 0.15  # from there to a stable night
    spread: tuple[float, ...] = (0.05, 0.01, 0.5)  # of the three in a campaign, and of their change in a step
    # What the model's misfit mimics of them in all blocks. That of the bend is for stations around 1 D: it
    # shifts their centres by as much wherever they are, and so falls with the square of their distance.
    misfit: tuple[float, ...] = (0.005, 0.008, 0.05)
    # The same per mean slope of the paths, which a scan sees from one side. Seen in the demo's campaign, at
    # 1 D, and in those of benchmarks/drawn_campaigns.py, at 3 D.
    misfit_per_slope: tuple[float, ...] = (0.1, 0.1, 0.0)
    clear_sigmas: float = 3.0  # a convention
    rounds: int = 3  # of weighing the blocks by how well they agree


ASSUMED = _Assumed()

# --- One block: the line through its path, and the wind's direction.

_PATH = [VOLUME.index(name) for name in ("origin_y", "slope_y", "drift", "bend")]
_SLOPE, _DRIFT, _BEND = _PATH[1:]
_VEER = VOLUME.index("veer")
_RISE = [VOLUME.index(name) for name in ("origin_z", "slope_z")]
_TIED_BEND = NAMES.index("bend")

EVIDENCE = "evidence"
"""The variable (block, evidence_row, evidence_column) that only the first pass's result has."""
EVIDENCE_DIMS = ("block", "evidence_row", "evidence_column")
EVIDENCE_SHAPE = (12, len(NAMES))
LEARNT_FROM = (EVIDENCE, "misalignment", "shear", "station")
"""The variables that `learn` reads."""


class BlockEvidence(NamedTuple):
    """What the first pass keeps of each block. The wind's angle is the misalignment with its skew."""

    ties: Ties
    fitted: Floats
    """The values that the first pass gave the three parameters."""
    spread: Floats
    """Of their priors in that pass."""
    gain: Floats
    """Degrees of wake angle for a unit of each."""
    wind_gain: Floats
    variance: Floats
    """The part of the wake angle's variance that comes from them."""
    wind_variance: Floats
    skew_share: Floats
    slope: Floats
    bend_angle: Floats
    """Degrees from the wind's angle to that of the path's first slope, for a unit of bend."""
    cut: Floats
    """The spread of the bend that height times veer gives the path."""

    def packed(self) -> Floats:
        """An array of `EVIDENCE_SHAPE` for each block."""
        rows = *self.ties[1:], *self[1:5], np.stack(self[5:8], axis=1), np.stack(self[8:], axis=1)
        return np.concatenate([self.ties.information, np.stack(rows, axis=1)], axis=1)

    @classmethod
    def unpacked(cls, packed: Floats) -> "BlockEvidence":
        """The reverse of `packed`."""
        rows = packed[:, 3:].swapaxes(0, 1)
        return cls(Ties(packed[:, :3], *rows[:3]), *rows[3:7], *rows[7].T, *rows[8].T)


class PathLines(NamedTuple):
    """Each block's. Angles are clockwise in degrees."""

    angle: Floats
    angle_error: Floats
    drift: Floats
    """The part of `angle` that does not come from the wind over the rotor's disc and its skew."""
    drift_variance: Floats
    """What taking `drift` away adds to the variance. It is negative where their errors are shared."""
    height_error: Floats
    """Of the wind's angle, from the veer between the heights of lidar, wake and rotor."""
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
    slope = np.vecdot(of_slope, wake.parameters)
    wind = _wind_of(wake, scans, of_slope, centre[:, 0])
    degrees = np.degrees(1 / (1 + slope**2))

    ties = ties_of(wake.prior, wake.parameters, wake.covariance)
    tied, free = TiedValues(wake.parameters[:, TIED], tied_part(wake.covariance)), ties.free()
    gain, wind_gain = (
        -degrees[:, None] * gain_of(each, wake.covariance) for each in (of_slope, wind.weights)
    )
    bend_angle = degrees * wind.weights[:, _BEND]
    strained = strain(gain, tied, free)
    wind_strained = strain(wind_gain, tied, free) + bend_angle**2 * _unusual(wake.value("bend"))

    seen = cells_of(mean.y / x[:, None])
    beside = np.maximum(slope - np.fmax.reduce(seen, axis=1), np.fmin.reduce(seen, axis=1) - slope).clip(0.0)
    of_shape = ASSUMED.lopsided_chance * np.vecdot(of_slope, wake.if_lopsided) ** 2
    of_shape += (ASSUMED.extrapolation * beside) ** 2
    variance = degrees**2 * (variance_through(of_slope, wake.covariance) + of_shape) + strained
    of_neighbour = priors.pull_of(_unplaced_deficit(wake, scans), wake.middle) ** 2
    wind_variance = degrees**2 * (variance_through(wind.weights, wake.covariance) + of_shape + of_neighbour)

    origin_gain = gain_of(of_origin, wake.covariance)
    origin = np.vecdot(of_origin, wake.parameters) + (origin_gain * (free.values - tied.values)).sum(axis=1)
    origin_variance = variance_through(of_origin, wake.covariance)
    origin_variance += variance_through(origin_gain, free.covariance - tied.covariance)
    return PathLines(
        angle=-np.degrees(np.arctan(slope)),
        angle_error=np.sqrt(variance),
        drift=np.degrees(np.arctan(wind.slope) - np.arctan(slope)),
        drift_variance=wind_variance + wind_strained - variance,
        height_error=degrees * wind.height_error,
        origin=origin,
        origin_error=np.sqrt(origin_variance),
        evidence=BlockEvidence(
            ties,
            fitted=tied.values,
            spread=wake.prior.spread[:, TIED],
            gain=gain,
            wind_gain=wind_gain,
            variance=variance_through(gain, tied.covariance) + strained,
            wind_variance=variance_through(wind_gain, tied.covariance) + wind_strained,
            skew_share=wind.skew_share,
            slope=slope,
            bend_angle=bend_angle,
            cut=wind.cut,
        ),
    )


def _unusual(bend: Floats) -> Floats:
    """The square of a block's own bend beyond what meandering gives. It may be of height times veer too."""
    return np.maximum(bend**2 - priors.GENERAL.spread[_BEND] ** 2, 0.0)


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


class _Wind(NamedTuple):
    slope: Floats
    weights: Floats
    """(block, parameter) The derivatives of `slope`."""
    skew_share: Floats
    height_error: Floats
    cut: Floats


def _wind_of(wake: BlockFits, scans: BlockScans, of_slope: Floats, centre: Floats) -> _Wind:
    """The path's slope without drift, at the height that stands for the rotor's disc.

    `centre` is the stations' mean x. A single block's bend is mostly meandering, so the slope is that of the
    chord from the rotor to there, which depends on it least.
    """
    weights = of_slope.copy()
    chord = np.minimum(of_slope[:, _BEND], np.maximum(centre, 2 * ASSUMED.nearest_wind))
    weights[:, _SLOPE], weights[:, _DRIFT], weights[:, _BEND] = (
        path_run(chord, scans.thrust) / chord,
        0.0,
        chord,
    )

    # Strong shear draws the fitted axis up or down, and so aside along the lean that veer gives the section.
    # An axis that follows the ground has not been drawn: the further out, the likelier is that.
    # A neighbour's flank and swirl lean the section too, and that lean is no turn of the wind.
    shear = shear_exponent(wake.parameters, scans, wake.is_flat)
    is_drawn = (shear > ASSUMED.stable_shear) & ~wake.has_neighbour
    incline = np.hypot(ASSUMED.incline, scans.unknown_tilt)
    share = 1 / (1 + (incline * centre / ASSUMED.drawn) ** 2)
    of_height = np.zeros_like(of_slope)
    of_height[:, _RISE] = np.column_stack([is_drawn, is_drawn * share * centre])
    disc = disc_height(shear, scans.hub_height)
    weights[:, _VEER] = disc - np.vecdot(of_height, wake.parameters)

    # A vane reads the wind at the hub and not over the disc. A level scan shows it at the lidar's height.
    veer = np.hypot(wake.value("veer"), wake.error("veer"))
    height = np.hypot(disc, is_drawn * ASSUMED.drawn * np.sqrt(1 - share))
    return _Wind(
        slope=np.vecdot(weights, wake.parameters),
        weights=weights - wake.value("veer")[:, None] * of_height,
        skew_share=skew_reach(chord) / chord,
        height_error=np.hypot(veer * height, wake.error("veer") * scans.lidar_height),
        cut=veer * np.where(wake.is_flat, incline, ASSUMED.lift),
    )


# --- All blocks: what one alone cannot tell.

# The coefficients are the three parameters at the usual shear, their change in a step of it, and last the
# bend from height times veer in units of each block's `cut`. That one is always expected, and always used.
_SPREAD = np.array([*ASSUMED.spread, *ASSUMED.spread, 1.0])
_EXPECTED = np.arange(_SPREAD.size) == _SPREAD.size - 1
# Equally likely sizes of a normal factor.
_FACTORS = ndtri(0.5 + (np.arange(12) + 0.5) / 24)


class CampaignPriors(NamedTuple):
    """The coefficients, 0 where the campaign does not show them clearly."""

    coefficients: Floats
    covariance: Floats
    cut: float = 0.0
    """The blocks' mean."""

    def attributes(self) -> dict[str, str]:
        """For the result file, if anything is clear."""
        level, step = self.coefficients[:-1].reshape(2, -1).copy()
        if (
            self.coefficients[-1] ** 2 > ASSUMED.clear_sigmas**2 * self.covariance[-1, -1]
            or level[_TIED_BEND]
        ):
            level[_TIED_BEND] += self.coefficients[-1] * self.cut
        learnt = {
            name: {"constant": round(at - ASSUMED.usual_shear * rise, 4), "per_shear": round(rise, 4)}
            for name, at, rise in zip(
                NAMES, level.tolist(), (step / ASSUMED.shear_step).tolist(), strict=True
            )
            if at or rise
        }
        return {"learnt_from_campaign": json.dumps(learnt)} if learnt else {}


def learn(parts: Iterable[xr.Dataset]) -> CampaignPriors:
    """From the first pass's results, in order of time. How they are cut into parts does not matter."""
    kept = [(*_usable(part)[1:], part["station"].values) for part in parts if EVIDENCE in part]
    if sum(len(packed) for packed, _, _ in kept) < ASSUMED.least_blocks:
        return CampaignPriors(np.zeros(_SPREAD.size), np.diag(_EXPECTED * _SPREAD**2))
    packed, design, _ = map(np.concatenate, zip(*kept, strict=True))
    blocks = BlockEvidence.unpacked(packed)
    ties, prior = blocks.ties, np.diag(_SPREAD**-2)
    # Blocks that disagree with the rest, such as a fit of the wrong thing, are loosely tied and count little.
    centre = np.median(ties.free().values, axis=0)
    for _ in range(ASSUMED.rounds):
        scatter = np.linalg.inv(np.eye(3) + ties.information * ties.released(centre)[:, None] ** 2)
        normal = np.einsum("bia,bij,bjc->ac", design, scatter @ ties.information, design)
        right = np.einsum("bia,bi->a", design, times(scatter, ties.pull))
        centre = times(design, np.linalg.solve(normal + prior, right))

    # No number of blocks tells the coefficients from the misfit that they all share.
    misfit = np.hypot(ASSUMED.misfit, np.multiply(ASSUMED.misfit_per_slope, blocks.slope.mean()))
    misfit = np.array([misfit, ASSUMED.misfit])
    misfit[:, _TIED_BEND] /= kept[0][-1].mean() ** 2
    blurred = np.linalg.inv(np.eye(_SPREAD.size) + normal * np.append(misfit, 0.0) ** 2)
    known, pull = blurred @ normal + prior, blurred @ right
    covariance = np.linalg.inv(known)
    used = _EXPECTED | ((covariance @ pull) ** 2 > ASSUMED.clear_sigmas**2 * np.diag(covariance))
    both, coefficients, covariance = np.ix_(used, used), np.zeros(_SPREAD.size), np.zeros_like(known)
    covariance[both] = np.linalg.inv(known[both])
    # What is clear is taken as the blocks see it, and the expected bend from what that leaves.
    coefficients[used] = np.linalg.solve((normal + prior)[both], right[used])
    coefficients[-1] = (pull[-1] - known[-1, :-1] @ coefficients[:-1]) / known[-1, -1]
    return CampaignPriors(*_as_product(coefficients, covariance), float(blocks.cut.mean()))


def _as_product(coefficients: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """With the last one's normal prior replaced by that of a product of two normal factors.

    Most sites lack either veer or incline, and a few have much of both.
    """
    mean, variance = coefficients[-1], covariance[-1, -1]
    variances = 1 / (1 / variance - 1 + _FACTORS**-2)
    means = variances * mean / variance
    log_weights = np.log(variances / _FACTORS**2) / 2 + means**2 / variances / 2
    weights = np.exp(log_weights - log_weights.max())
    new_mean = np.average(means, weights=weights)
    new_variance = np.average(variances + (means - new_mean) ** 2, weights=weights)
    gain = covariance[-1] / variance
    return coefficients + gain * (new_mean - mean), covariance + np.outer(gain, gain) * (
        new_variance - variance
    )


def apply_priors(part: xr.Dataset, campaign: CampaignPriors) -> xr.Dataset:
    """A part of the first pass's result as a part of the final one."""
    if EVIDENCE not in part:
        return part
    good, packed, design = _usable(part)
    blocks, centre = BlockEvidence.unpacked(packed), times(design, campaign.coefficients)
    spread = np.where(centre == 0, blocks.spread, blocks.ties.released(centre))
    tied, free = blocks.ties.estimate(centre, spread), blocks.ties.free(centre)

    def moved(gain: Floats) -> tuple[Floats, Floats, Floats]:
        """An angle's change, its variance from the three parameters, and its derivatives by `centre`."""
        variance = variance_through(gain, tied.covariance) + strain(gain, tied, free)
        change = np.sum(gain * (tied.values - blocks.fitted), axis=-1)
        return change, variance, times(tied.covariance, gain) / spread**2

    def shared(by_centre: Floats) -> Floats:
        return variance_through(times(design.swapaxes(1, 2), by_centre), campaign.covariance)

    turn, variance, by_centre = moved(blocks.gain)
    variance += shared(by_centre * campaign.coefficients[:-1].any())
    wind_turn, wind_variance, by_centre = moved(blocks.wind_gain)
    # A bend that lasts is followed back to the rotor.
    wind_turn += blocks.bend_angle * centre[:, _TIED_BEND]
    by_centre[:, _TIED_BEND] += blocks.bend_angle
    wind_variance += blocks.bend_angle**2 * _unusual((tied.values - centre)[:, _TIED_BEND])
    thrust = part["thrust_coefficient"].values[good]
    factor = skew_factor(thrust, blocks.skew_share)

    changed = {}
    for name, change in {
        "wake_angle": turn,
        "misalignment": wind_turn / factor,
        "skew": turn - wind_turn / factor,
        "wake_angle_error": variance - blocks.variance,
        "misalignment_error": (wind_variance - blocks.wind_variance) / factor**2,
        "misalignment_height_error": shared(by_centre) / factor**2,
    }.items():
        values = part[name].values.copy()
        values[good] = np.sqrt(values[good] ** 2 + change) if "error" in name else values[good] + change
        changed[name] = part[name].copy(data=values)
    of_law = np.abs(changed["misalignment"].values)
    of_law[good] *= skew_law_error(thrust, blocks.skew_share)
    changed["misalignment_skew_error"] = part["misalignment_skew_error"].copy(data=of_law)
    return part.drop_vars(EVIDENCE).assign(changed)


def _usable(part: xr.Dataset) -> tuple[Bools, Floats, Floats]:
    """Which blocks have an angle, their packed evidence, and (block, parameter, coefficient) derivatives."""
    good = np.isfinite(part["misalignment"].values)
    packed = part[EVIDENCE].values[good]
    step = np.nan_to_num(part["shear"].values[good] - ASSUMED.usual_shear) / ASSUMED.shear_step
    columns = [np.eye(3) * each[:, None, None] for each in (np.ones_like(step), step)]
    cut = np.eye(3)[:, [_TIED_BEND]] * BlockEvidence.unpacked(packed).cut[:, None, None]
    return good, packed, np.concatenate([*columns, cut], axis=2)
