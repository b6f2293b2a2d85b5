"""The yaw-step analysis as Rott et al. (2023, section 2.4.2) give it."""

from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator
from scipy.special import stdtrit

from waketrack.core.arrays import Floats, Ints
from waketrack.core.result import Interval, Result
from waketrack.core.settings.base import Section
from waketrack.stats.bootstrap import block_counts, bootstrap_interval, effective_blocks
from waketrack.vane.log import EvenLog, Manoeuvres

_BAND_LEVEL = 0.99
_DIRECTIONS = {"clockwise": 1, "anticlockwise": -1}


class StepSelection(Section):
    """Which manoeuvres and samples the published method takes. The defaults are the paper's."""

    max_duration: PositiveFloat = 30.0
    """A manoeuvre must take less than this many seconds."""
    window: float = Field(60.0, ge=10, le=600)
    """Seconds before and after it in which the nacelle must rest."""
    guard: float = Field(10.0, ge=0)
    """The seconds of each window that are next to the manoeuvre, and are left out of its mean."""

    @model_validator(mode="after")
    def _check_guard(self) -> Self:
        if self.guard >= self.window:
            raise ValueError("the guard must be shorter than the window")
        return self


class DirectionSteps(Result):
    """The mean manoeuvre of one direction. Angles are in degrees."""

    manoeuvres: int
    vane_before: float
    """Eq. 7."""
    vane_after: float
    """Eq. 8."""
    turn: float
    slope: float
    """Eq. 10: the turn over the fall of the reading."""
    slope_from_vane: float
    """Eq. 11, which assumes that the nacelle turns by what the vane read."""


class PublishedSteps(Result):
    """The paper's correction factor. It is biased in closed loop; null where no manoeuvre qualifies."""

    slope: float
    """Eq. 10 for both directions together, with the anticlockwise manoeuvres mirrored."""
    slope_interval: Interval
    """Covers chance alone, not the bias."""
    slope_from_vane: float
    """Eq. 11, likewise."""
    slope_from_vane_interval: Interval
    manoeuvres: int
    """Those that pass the paper's selection."""
    clockwise: DirectionSteps
    anticlockwise: DirectionSteps


def step_factor(
    vane_before: Floats | float, vane_after: Floats | float, turn: Floats | float | None = None
) -> Floats:
    """Give the published correction factor of one mean manoeuvre.

    factor = turn / (vane_before - vane_after), eq. 10 of [1]_. It is biased low under a yaw controller.

    Parameters
    ----------
    vane_before, vane_after : float or array
        Mean readings before and after the manoeuvre, clockwise. [deg]
    turn : float or array, optional
        Change of heading, clockwise. By default `vane_before`, which is eq. 11. [deg]

    Returns
    -------
    float or array
        The slope in true = slope * vane; NaN where the reading did not change.

    References
    ----------
    .. [1] Rott et al. (2023), Wind vane correction during yaw misalignment for horizontal-axis wind turbines,
       section 2.4.2.

    Examples
    --------
    >>> round(float(step_factor(9.23, -2.11)), 2)
    0.81
    """
    fall = np.subtract(vane_before, vane_after)
    return np.divide(vane_before if turn is None else turn, np.where(fall == 0, np.nan, fall))


def published_steps(
    log: EvenLog, manoeuvres: Manoeuvres, selection: StepSelection, seed: int = 0
) -> tuple[PublishedSteps, xr.Dataset]:
    """The factors, and the composites of eqs. 4 to 6 by `direction` and `tau` with their 99 % bands."""
    window = log.samples(selection.window)
    chosen = manoeuvres[
        ((manoeuvres.end - manoeuvres.start) * log.interval < selection.max_duration)
        & log.unbroken(manoeuvres.start - window, manoeuvres.end + window)
        & (manoeuvres.start - window >= np.r_[0, manoeuvres.end[:-1]])
        & (manoeuvres.end + window <= np.r_[manoeuvres.start[1:], log.vane.size])
    ]
    steps = np.arange(-window, window + 1)
    rows = np.where(steps <= 0, chosen.start[:, None], chosen.end[:, None]) + steps
    vane, heading = log.vane[rows], np.outer(-chosen.size, steps <= 0)
    guard = min(log.samples(selection.guard), window - 1)
    means = np.c_[vane[:, steps < -guard].mean(axis=1), vane[:, steps > guard].mean(axis=1), chosen.size]
    signs = np.sign(chosen.size)
    factors, intervals = _pooled(means * signs[:, None], log.block_of(chosen.start), seed)
    result = PublishedSteps(
        slope=factors[0],
        slope_interval=tuple(intervals[0]),
        slope_from_vane=factors[1],
        slope_from_vane_interval=tuple(intervals[1]),
        manoeuvres=len(chosen),
        **{name: _one_direction(means[signs == sign]) for name, sign in _DIRECTIONS.items()},
    )
    composites = xr.Dataset(coords={"direction": list(_DIRECTIONS), "tau": steps * log.interval})
    composites.tau.attrs = {"long_name": "time before the start, or after the end, of the turn", "units": "s"}
    for name, values in {"wind_direction": vane + heading, "heading": heading, "vane": vane}.items():
        both = np.array([_mean_and_band(values[signs == sign]) for sign in _DIRECTIONS.values()])
        composites[name] = (("direction", "tau"), both[:, 0], {"units": "degree"})
        band = {"long_name": "half width of the 99 % band", "units": "degree"}
        composites[f"{name}_band"] = (("direction", "tau"), both[:, 1], band)
    return result, composites.assign_attrs(guard=selection.guard)


def _one_direction(means: Floats) -> DirectionSteps:
    before, after, turn = means.mean(axis=0) if len(means) else np.full(3, np.nan)
    return DirectionSteps(
        manoeuvres=len(means),
        vane_before=before,
        vane_after=after,
        turn=turn,
        slope=float(step_factor(before, after, turn)),
        slope_from_vane=float(step_factor(before, after)),
    )


def _pooled(means: Floats, block: Ints, seed: int) -> tuple[Floats, Floats]:
    """Eqs. 10 and 11, and their intervals."""
    if not len(means):
        return np.full(2, np.nan), np.full((2, 2), np.nan)
    _, first, sizes = np.unique(block, return_index=True, return_counts=True)
    counts = np.vstack([np.ones(first.size), block_counts(first.size, seed=seed)])
    before, after, turn = (counts @ np.add.reduceat(means, first)).T
    factors = np.c_[step_factor(before, after, turn), step_factor(before, after)]
    return factors[0], bootstrap_interval(factors[0], factors[1:], effective_blocks(sizes))


def _mean_and_band(values: Floats) -> Floats:
    count = len(values)
    found = np.full((2, values.shape[1]), np.nan)
    if count:
        found[0] = values.mean(axis=0)
    if count > 1:
        found[1] = stdtrit(count - 1, (1 + _BAND_LEVEL) / 2) * values.std(axis=0, ddof=1) / np.sqrt(count)
    return found
