"""The cosine law with its scale and exponent free: P = scale(u, day) cos(vane + offset)^exponent."""

from dataclasses import dataclass

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.yaw.rows import OperatingRows, SpeedBins
from waketrack.yaw.sums import Blocks, centred, like_conditions, ratio, without_first

MAX_OFFSET = 40.0
"""Degrees. With the widest vane reading that the filters allow, the cosine is still positive."""
_ITERATIONS = 6
_CONVERGED = 0.05
# Keeps the weights finite on a log without noise.
_MIN_VARIANCE = 1e-8


@dataclass(frozen=True)
class BinOffsets:
    """Draws of what each static method finds."""

    offsets: Floats
    """Degrees, by draw and speed bin; NaN where a bin has no maximum."""
    weights: Floats
    """Of each bin in the overall offset, by draw and bin."""
    exponent: Floats

    def mean(self, values: Floats) -> Floats:
        """Draws of the mean over those bins that have an offset, under the method's weights."""
        weights = np.where(np.isfinite(self.offsets + values), self.weights, 0.0)
        return ratio((weights * np.nan_to_num(values)).sum(axis=1), weights.sum(axis=1))


def fit_power_law(
    rows: OperatingRows, bins: SpeedBins, blocks: Blocks, exponent: float | None = None
) -> BinOffsets:
    """An offset per speed bin, weighted by its precision, and one exponent unless that is given.

    In logarithms, and about a trial offset t, the law is linear in log cos(vane + t) and its
    derivative -tan(vane + t). Log wind speed is a third regressor, for the spread within a bin.
    """
    group = like_conditions(rows.time, blocks, bins)
    speed, power = (centred(np.log(rows[name]), group) for name in ("wind_speed", "power"))
    trial = 0.0
    for _ in range(_ITERATIONS):
        angle = np.radians(rows["vane"] + trial)
        turn, law = centred(-np.tan(angle), group), centred(np.log(np.cos(angle)), group)
        sums = without_first(blocks.products(bins, [speed, turn, law, power]))
        curved = without_first(sums)
        variance = without_first(curved[0])[:, 0, 0] / bins.counts
        precision = 1 / np.maximum(variance, _MIN_VARIANCE)
        fitted = ratio(curved[..., 0, 1] @ precision, curved[..., 0, 0] @ precision)
        exponents = fitted if exponent is None else np.full(fitted.size, exponent)
        positive = np.where(exponents > 0, exponents, np.nan)[:, None]
        step = ratio(sums[..., 0, 2] / positive - sums[..., 0, 1], sums[..., 0, 0])
        fit = BinOffsets(trial + np.degrees(step), sums[..., 0, 0] * precision, exponents)
        better = np.clip(fit.mean(fit.offsets)[0], -MAX_OFFSET, MAX_OFFSET)
        if not abs(better - trial) > _CONVERGED:
            break
        trial = better
    return fit


def speed_exponents(rows: OperatingRows, bins: SpeedBins, name: str = "power") -> Floats:
    """Each bin's n in `name` ~ wind speed^n."""
    speed, response = (centred(np.log(rows[column]), bins.index) for column in ("wind_speed", name))
    return ratio(np.bincount(bins.index, speed * response), np.bincount(bins.index, speed**2), 0.0)


def relative_response(rows: OperatingRows, bins: SpeedBins, name: str = "power") -> Floats:
    """A column over what is usual at each row's wind speed."""
    speed, response = (centred(np.log(rows[column]), bins.index) for column in ("wind_speed", name))
    relative = np.exp(response - speed_exponents(rows, bins, name)[bins.index] * speed)
    return relative / bins.mean(relative)[bins.index]
