"""The power and energy that a correction gains in a toggle test."""

import numpy as np
import xarray as xr

from waketrack.core.aep import CUT_OUT, Weibull, annual_energy
from waketrack.core.arrays import Floats
from waketrack.core.bootstrap import block_counts, bootstrap_interval, effective_blocks, longest_blocks
from waketrack.core.result import Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.core.times import usual_step
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.scada.resample import resample_means

_PERIOD, _MIN_COVERAGE = 600.0, 0.8
MIN_MEANS = 5
"""Each mode needs this many 10-min means in a bin."""
_Z99 = 2.576


class PowerBin(Result):
    """One bin of 1 m/s. Powers are in kW, and differences are corrected minus normal."""

    wind_speed: float
    """The middle of the bin."""
    normal_means: int
    corrected_means: int
    normal_power: float
    difference: float
    """At equal wind speed: the power curve's rise within the bin is taken out."""
    difference_interval: Interval
    published_difference: float
    """Of the plain bin means."""
    published_error: float
    """The paper's 99 % error bar, which takes the means to be independent."""


class PowerChange(Result):
    """The two power curves compared."""

    bins: list[PowerBin]
    aep_change: float
    """Per cent of the annual energy. Wind speeds without a bin count as unchanged."""
    aep_change_interval: Interval
    weibull_scale: float
    """m/s."""
    weibull_shape: float


def compare_power(
    scada: xr.Dataset,
    wind: Weibull | None,
    filters: FilterSettings | None,
    rated_power: float | None,
    seed: int,
) -> PowerChange | None:
    """From a log with `corrected` (0 or 1), `power` and `wind_speed`; None if no bin has both modes."""
    means = resample_means(scada, np.fmax(_PERIOD, usual_step(scada.time.values)), _MIN_COVERAGE)
    # A cut on power or on the reading would select by the very thing that the correction changes.
    skip = (*PARTIAL_LOAD, "vane_range")
    operation = filter_operation(means, filters, rated_power, require=("power", "wind_speed"), skip=skip)
    keep = operation.keep & np.isin(means.corrected.values, (0, 1)) & (means.wind_speed.values < CUT_OUT)
    speed, power, mode = (means[name].values[keep] for name in ("wind_speed", "power", "corrected"))
    middle = np.floor(speed + 0.5)
    middles = [
        m
        for m in np.unique(middle)
        if min(((middle == m) & (mode == one)).sum() for one in (0, 1)) >= MIN_MEANS
    ]
    if not middles:
        return None
    blocks = longest_blocks(means.time.values[keep])
    sizes = np.bincount(blocks)
    # The first row is the log itself.
    counts = np.vstack([np.ones(sizes.size), block_counts(sizes.size, seed=seed)])
    bins, differences = [], []
    for each in middles:
        rows = middle == each
        level, corrected = _at_middle(speed[rows] - each, power[rows], mode[rows]), mode[rows] == 1
        resampled = [
            _weighted_mean(counts[:, blocks[rows][one]], level[one]) for one in (corrected, ~corrected)
        ]
        differences.append(difference := resampled[0] - resampled[1])
        on, off = power[rows][corrected], power[rows][~corrected]
        worth = effective_blocks(np.bincount(blocks[rows]))
        bins.append(
            PowerBin(
                wind_speed=each,
                normal_means=off.size,
                corrected_means=on.size,
                normal_power=resampled[1][0],
                difference=difference[0],
                difference_interval=tuple(bootstrap_interval(difference[0], difference[1:], worth)),
                published_difference=on.mean() - off.mean(),
                published_error=_Z99 * np.sqrt(on.var(ddof=1) / on.size + off.var(ddof=1) / off.size),
            )
        )
    wind = wind or Weibull.from_speeds(means.wind_speed.values)
    table = np.array(differences).T
    # A resample that lacks a rare bin says nothing new about it.
    change = np.where(np.isnan(table), table[0], table) @ _shares(bins, operation.rated_power, wind)
    return PowerChange(
        bins=bins,
        aep_change=change[0],
        aep_change_interval=tuple(bootstrap_interval(change[0], change[1:], effective_blocks(sizes))),
        weibull_scale=wind.scale,
        weibull_shape=wind.shape,
    )


def _at_middle(excess_speed: Floats, power: Floats, mode: Floats) -> Floats:
    """Each power moved to the middle of its bin, along a rise that both modes share."""
    design = np.c_[excess_speed, mode, 1 - mode]
    rise = np.linalg.lstsq(design, power)[0][0] if np.ptp(excess_speed) > 0.1 else 0.0
    return power - rise * excess_speed


def _weighted_mean(weights: Floats, values: Floats) -> Floats:
    total = weights.sum(axis=1)
    return weights @ values / np.where(total > 0, total, np.nan)


def _shares(bins: list[PowerBin], rated_power: float, wind: Weibull) -> Floats:
    """Per cent of the annual energy for one kW more in each bin."""
    speeds, powers = np.array([(each.wind_speed, each.normal_power) for each in bins]).T
    # Beyond the bins the curve goes with the cube of the wind, up to rated power.
    grid = np.arange(3.0, CUT_OUT + 1)
    beyond = np.maximum(grid / max(speeds[-1], 1.0), 1) * np.minimum(grid / max(speeds[0], 1.0), 1)
    curve = np.minimum(np.interp(grid, speeds, powers) * beyond**3, max(rated_power, powers.max()))
    edges = np.array([-0.5, 0.5 - 1e-6, 0.5])
    gains = [annual_energy((speed + edges, [1.0, 1.0, 0.0]), wind) for speed in speeds]
    return 100 * np.array(gains) / annual_energy((grid, curve), wind)
