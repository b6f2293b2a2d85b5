"""What `wake_statistics` returns, and the means and slopes over blocks that give its intervals.

Lengths are in rotor diameters, and deficits are relative.
"""

from math import nan
from typing import NamedTuple

import numpy as np
from pydantic import Field
from scipy.special import ndtri, stdtrit

from waketrack.core.arrays import Floats, Ints, Times, known_mean
from waketrack.core.result import Details, Interval, Result
from waketrack.stats.bootstrap import MIN_BLOCKS, effective_blocks, longest_blocks

NO_INTERVAL = (nan, nan)


class WakeStation(Result):
    """A group's mean wake at one station. Lengths are in rotor diameters; intervals hold 95 %."""

    station: float
    """Distance along the result's x axis."""
    blocks: int
    """Number of blocks that have a depth here."""
    distance: float
    """Of the wake's centre from the rotor, along the wind."""
    far_wake: bool
    """Whether this station is one of those that give the growth rate."""
    depth: float
    """Largest deficit in the fixed frame, over the free wind."""
    depth_interval: Interval
    width: float
    """Standard deviation of the Gaussian that is as wide at half depth, across the path."""
    width_interval: Interval
    rotor_deficit: float
    """The deficit averaged over a rotor's disc on the wake's centre."""
    rotor_deficit_interval: Interval
    order: float
    """Exponent of the section's shape: 2 for a Gaussian, more for a flat top."""
    meandering_depth: float
    """This and the next two are the same in the frame that moves with the wake."""
    meandering_depth_interval: Interval
    meandering_width: float
    meandering_width_interval: Interval
    meandering_rotor_deficit: float
    meandering_rotor_deficit_interval: Interval
    centre_y: float
    """The centre, left of the result's x axis."""
    centre_y_interval: Interval
    deflection: float
    """The centre, left of the wind's line through the rotor."""
    deflection_interval: Interval
    implied_thrust: float
    """The thrust coefficient that the momentum deficit implies."""
    implied_thrust_interval: Interval
    meander_y: float
    """Standard deviation of the centre's lateral movement within a block."""
    meander_y_interval: Interval
    meander_z: float
    """The same in height."""
    meander_z_interval: Interval
    model_depth: float
    """This and the next two are those of the fitted Gaussian model; NaN in its near wake."""
    model_width: float
    model_deflection: float


class GaussianModel(Result):
    """The model of Bastankhah and Porte-Agel (2016), fitted to a group's far wake."""

    growth_rate: float
    """Its k, the same sideways and upwards."""
    growth_rate_interval: Interval
    near_wake_length: float
    """Its x_0 in rotor diameters, where the width is cos(misalignment) / sqrt(8)."""
    near_wake_length_interval: Interval
    thrust_coefficient: float
    """Of the aligned rotor."""
    misalignment: float
    """In degrees."""
    floris: dict[str, float]
    """For `gauss` in both `wake_velocity_parameters` and `wake_deflection_parameters`. Only `ka` and `kb`
    if the width reaches the model's first one before the rotor."""
    floris_limits: str | None = None
    """Set if `floris` holds at this thrust coefficient only: says so, and what to take instead."""
    pywake: dict[str, dict[str, float | list[float]]]
    """The arguments of each class in `py_wake.deficit_models.gaussian`."""


class WakeGroup(Result):
    """The wake in one group of blocks. A quantity that cannot be had is NaN, and `missing` says why."""

    label: str
    bins: dict[str, Interval | float | str]
    """For each grouping, the range (lower end included) or the value that the blocks share."""
    blocks: int
    misalignment: float
    """Mean, in degrees."""
    wind_speed: float
    """Mean, in m/s."""
    turbulence: float
    """Mean intensity: the one that was given, or else the scan's."""
    shear: float
    """Mean power-law exponent."""
    growth_rate: float
    """Slope of the Gaussian's standard deviation with distance in the far wake, in the fixed frame."""
    growth_rate_interval: Interval
    meandering_growth_rate: float
    """The same in the meandering frame."""
    meandering_growth_rate_interval: Interval
    recovery_exponent: float
    """The n with which the far wake's depth falls as distance^-n."""
    recovery_exponent_interval: Interval
    near_wake_length: float
    """Where the wake has become a bell as wide as the Gaussian model's first, in rotor diameters."""
    near_wake_length_interval: Interval
    implied_thrust: float
    """The thrust coefficient that the momentum deficit implies, from 2 rotor diameters on."""
    implied_thrust_interval: Interval
    given_thrust: float
    """The settings' thrust coefficient times cos^2 of the misalignment: its part along the wind."""
    meander_amplitude: float
    """Standard deviation of the centre's lateral movement at `meander_station`, in rotor diameters."""
    meander_amplitude_interval: Interval
    meander_station: float
    """The station nearest to 5 rotor diameters that shows the meandering."""
    peak_strouhal: float
    """The f D / U at which the meandering there has the most variance per octave."""
    strouhal_range: Interval
    """What the scan can show: slower movement outlasts a block, and faster falls between snapshots."""
    model: GaussianModel | None
    stations: list[WakeStation]
    missing: dict[str, str]
    """The reason for each quantity that is null."""


class DeflectionSlope(Result):
    """How far misalignment moves the wake at one station, over all blocks."""

    station: float
    slope: float
    """Rotor diameters to the left, per degree."""
    slope_interval: Interval


class WakeStatistics(Result):
    """The wake's recovery, growth, deflection and meandering, for each group of blocks."""

    by: list[str]
    """What the blocks are grouped by."""
    blocks: int
    """Number of blocks in the groups."""
    groups: list[WakeGroup]
    """Without a grouping there is one."""
    deflection_reference: str | None
    """What gave the reference direction of the wind, from which deflections are measured."""
    deflection_slopes: list[DeflectionSlope]
    """Deflection against misalignment."""
    missing: dict[str, str]
    """The reason, if there are no such slopes."""
    notes: list[str]
    """What was left out or assumed, and what the scan cannot see."""
    files: list[str] = Field(default_factory=list)
    """Those that were written."""
    details: Details
    """The numbers above on `group` and `station`, the meandering's `spectrum` on `strouhal`, and each
    block's `block_group`, `block_misalignment` and `block_deflection`."""


# --- Means and slopes over blocks

# A judgement: the scatter of fewer periods says too little, so each block then counts on its own.
_ENOUGH_PERIODS = 6


class GroupEstimate(NamedTuple):
    """A value and half the length of its 95 % interval."""

    value: float = np.nan
    margin: float = np.nan

    @property
    def interval(self) -> Interval:
        """Lower and upper end."""
        return self.value - self.margin, self.value + self.margin

    def named(self, name: str) -> dict[str, float | Interval]:
        """As the two fields of a result."""
        return {name: self.value, f"{name}_interval": self.interval}


def periods_of(time: Times) -> Ints:
    """Number the blocks by periods of up to a day, within which the weather is alike. Few stand alone."""
    periods = longest_blocks(time)
    return periods if periods.max() + 1 >= _ENOUGH_PERIODS else np.arange(len(time))


def ratio(tops: Floats, bottoms: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """The sum of the blocks' `tops` over that of their `bottoms`; `errors` are those of the tops.

    The margin is Student's from the scatter between periods, or that from the errors if it is larger.
    """
    known = np.isfinite(tops) & (bottoms > 0)
    if not known.any():
        return GroupEstimate()
    tops, bottoms, errors, periods = tops[known], bottoms[known], errors[known], periods[known]
    value, weights = tops.sum() / bottoms.sum(), np.bincount(periods, bottoms)
    margin = ndtri(0.975) * np.sqrt(np.nansum(errors**2)) if np.isfinite(errors).any() else np.nan
    if np.count_nonzero(weights) >= MIN_BLOCKS:
        count = max(effective_blocks(weights), 2.0)
        scatter = np.sum(np.bincount(periods, tops - value * bottoms) ** 2) * count / (count - 1)
        margin = np.fmax(margin, stdtrit(count - 1, 0.975) * np.sqrt(scatter))
    return GroupEstimate(float(value), float(margin / bottoms.sum()))


def mean(values: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """The mean of the blocks' values."""
    return ratio(values, np.ones(len(values)), errors, periods)


def root_mean_square(values: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """For standard deviations, whose squares add."""
    square = mean(values**2, 2 * values * errors, periods)
    root = float(np.sqrt(square.value))
    return GroupEstimate(root, square.margin / (2 * root) if root > 0 else square.margin)


def slope(x: Floats, values: Floats, errors: Floats, periods: Ints) -> GroupEstimate:
    """The slope that the blocks' lines (block, station) have in common.

    Each has its own level, so it does no harm that the far stations are seen only in some weather.
    """
    known = np.isfinite(x + values)
    lever = np.where(known, x - known_mean(np.where(known, x, np.nan), 1)[:, None], np.nan)
    own = np.where(np.isfinite(lever * errors).any(axis=1), np.nansum((lever * errors) ** 2, axis=1), np.nan)
    return ratio(np.nansum(lever * values, axis=1), np.nansum(lever**2, axis=1), np.sqrt(own), periods)
