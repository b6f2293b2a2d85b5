"""The vane's slope from the turbine's own yaw manoeuvres (Rott et al. 2023, section 2.4.2).

`analyse_steps` takes these steps:

1. `log` finds the manoeuvres of the producing turbine.
2. A vane on another clock than the heading, or of the other sign, is refused.
3. `closed_loop` gives the slope, after `lag` has found how the logged vane follows the heading.
4. `published_steps`, at the end of this file, gives the paper's mean manoeuvres (eqs. 4 to 6) and its factor
   (eqs. 7 to 11). That takes the wind to be the same before and after a turn. But a controller turns just
   after a gust, so the reading would have fallen anyway, and the factor comes out too low.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, PositiveFloat, model_validator
from scipy.special import stdtrit

from waketrack.core.arrays import Floats, Ints
from waketrack.core.correction import Correction, LinearTransfer
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Details, FarmResult, Interval, Result
from waketrack.core.settings.base import Section
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.threads import one_thread
from waketrack.scada.resample import source_of
from waketrack.stats.bootstrap import block_counts, bootstrap_interval, effective_blocks
from waketrack.vane.closed_loop import ClosedLoopFit, closed_loop_slope
from waketrack.vane.lag import LAG, clock_offset
from waketrack.vane.log import EvenLog, Manoeuvres, log_in_operation


@dataclass(frozen=True)
class StepChecks:
    """When the analysis refuses, or adds a note. Judgements, unless the paper is named."""

    least_manoeuvres: int = 20  # from which a slope is given
    sign_window: float = 60.0  # [s] before and after a turn, in which the reading must not rise with it
    sign_errors: float = 3.0  # by more than this many standard errors
    wide: float = 0.2  # an interval wider than this cannot tell a sound vane from the paper's 0.8
    notable_lag: float = 2.0  # [s]
    usual_slopes: tuple[float, float] = (0.5, 1.5)  # that a rotor's thrust can explain
    band_level: float = 0.99  # of the bands about the mean manoeuvres, as in the paper


CHECKS = StepChecks()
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


class StepResult(Result):
    """The vane's slope, in true = slope * vane + offset. Manoeuvres say nothing about the offset."""

    slope: float
    """From an estimator that holds while the controller acts on this vane."""
    slope_interval: Interval
    correction_justified: bool
    """Whether the interval leaves out 1, a sound vane's slope."""
    manoeuvres: int
    """Turns that follow the wind, found while the turbine produced."""
    manoeuvres_used: int
    """Those with enough unbroken log around them for `slope`."""
    hours: float
    """Length of the log that was usable."""
    sampling_interval: float
    """Seconds."""
    vane_lag: float
    """Seconds by which the logged vane trails the logged heading. `slope` allows for it."""
    published: PublishedSteps
    estimates_agree: bool | None
    """Whether `published.slope` lies within `slope_interval`; null if there is none."""
    notes: list[str]
    """What to know before acting on the result."""
    composites: Details

    def correction(self) -> Correction:
        """The slope, without an offset, in the form that is saved and applied."""
        origin = f"vane steps on {self.manoeuvres} manoeuvres"
        return Correction(transfer=LinearTransfer(slope=self.slope), origin=origin)


FarmSteps = FarmResult[StepResult]
"""What `vane steps` prints for a farm."""


def analyse_steps(
    scada: xr.Dataset,
    selection: StepSelection | None = None,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
    *,
    partial_load: bool = False,
    seed: int = 0,
) -> StepResult:
    """Estimate the vane's slope from the turbine's own yaw manoeuvres.

    With the right slope, heading + slope * vane is the wind, in which a turn of the nacelle leaves no trace.
    The wind is forecast from its past, and `slope` is the value at which forecasts made at the start of a
    turn err no more towards the turn than against it. The factor of Rott et al. [1]_, which is biased low
    while a controller acts on the vane, is given beside it.

    Parameters
    ----------
    scada : Dataset
        `nacelle_position` and `vane` (or `wind_direction`) along `time`, clockwise, every 10 s or faster.
        [deg] Stops and curtailment are left out if it has `power`, `rotor_speed` or `power_limit`.
    selection : StepSelection, optional
        Which manoeuvres the published factor takes.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the highest power in the log. [kW]
    partial_load : bool
        Whether to leave out full load too.
    seed : int
        Of the resampling behind the intervals.

    Returns
    -------
    StepResult
        The slope in true = slope * vane + offset. Manoeuvres say nothing about the offset.

    Raises
    ------
    InsufficientDataError
        If the log does not settle the slope.

    References
    ----------
    .. [1] Rott et al. (2023), Wind vane correction during yaw misalignment for horizontal-axis wind turbines,
       section 2.4.2.

    Examples
    --------
    >>> from waketrack.vane import replay_wind
    >>> second = np.arange(40_000)
    >>> wind = 270 + np.random.default_rng(0).normal(0, 0.5, second.size).cumsum()
    >>> record = xr.Dataset({"wind_direction": ("time", wind)}, {"time": second.astype("datetime64[s]")})
    >>> replay = replay_wind(record, LinearTransfer(slope=0.8))
    >>> low, high = analyse_steps(replay.log("off")).slope_interval
    >>> low < 0.8 < high < 1
    True
    """
    source = source_of(scada)
    log, found = log_in_operation(scada, filters, rated_power, partial_load)
    del scada  # The rest can use its memory, unless the caller holds on to it.
    manoeuvres = found[found.counted]
    hours = log.vane.size * log.interval / 3600
    _require_enough(len(manoeuvres), f"in {hours:.1f} h of production", source)
    _check_clock(log, manoeuvres, source)
    _check_sign(log, manoeuvres, source)
    with one_thread():
        fit = closed_loop_slope(log, found[found.regular], seed)
    _require_enough(fit.manoeuvres, "with 3 unbroken minutes before them and 2 after", source)
    if not np.isfinite([fit.slope, *fit.interval]).all():
        raise InsufficientDataError(
            source,
            f"the vane shows too little of the {fit.manoeuvres} manoeuvres to settle its slope",
            "Give a longer log; check that the vane is relative to the nacelle, and on the same clock",
        )
    if fit.response.at_limit:
        raise InsufficientDataError(
            source,
            "the vane is too far ahead of or behind the heading to allow for it",
            "Export both unfiltered, every 10 s or faster, and on one clock",
        )
    published, composites = published_steps(log, manoeuvres, selection or StepSelection(), seed)
    low, high = fit.interval
    return StepResult(
        slope=fit.slope,
        slope_interval=fit.interval,
        correction_justified=not low <= 1 <= high,
        manoeuvres=len(manoeuvres),
        manoeuvres_used=fit.manoeuvres,
        hours=hours,
        sampling_interval=log.interval,
        vane_lag=fit.response.lag,
        published=published,
        estimates_agree=low <= published.slope <= high if np.isfinite(published.slope) else None,
        notes=_notes(fit, published, log.interval),
        composites=composites,
    )


def _require_enough(count: int, where: str, source: str | None) -> None:
    if count < (least := CHECKS.least_manoeuvres):
        raise InsufficientDataError(
            source,
            f"the log has {count} yaw manoeuvres {where}, and at least {least} are needed",
            "Give a longer log with few gaps; a useful interval takes some hundreds, which is a few days",
        )


def _check_clock(log: EvenLog, manoeuvres: Manoeuvres, source: str | None) -> None:
    if offset := clock_offset(log, manoeuvres):
        raise InputError(
            source,
            f"the vane shows each turn about {abs(offset):.0f} s {'late' if offset > 0 else 'early'}",
            f"Put vane and heading on one clock, to within {LAG.longest_delay:g} s",
        )


def _check_sign(log: EvenLog, manoeuvres: Manoeuvres, source: str | None) -> None:
    """A clockwise turn lowers the reading, both by itself and because a gust has passed."""
    reach = np.arange(log.samples(CHECKS.sign_window))
    before = log.vane.take(manoeuvres.start[:, None] - reach, mode="clip").mean(axis=1)
    after = log.vane.take(manoeuvres.end[:, None] + reach, mode="clip").mean(axis=1)
    fall = (before - after) * np.sign(manoeuvres.size)
    if fall.mean() < -CHECKS.sign_errors * fall.std() / np.sqrt(fall.size):
        raise InputError(
            source,
            "the reading grows as the nacelle turns clockwise, so vane and heading count in opposite senses",
            "Reverse the vane with `vane_sign=`, or export it unfiltered",
        )


def _notes(fit: ClosedLoopFit, published: PublishedSteps, interval: float) -> list[str]:
    low, high = fit.interval
    notes = []
    if np.isnan(published.slope):
        notes.append("No manoeuvre passes the paper's selection, so there is no published factor.")
    elif not low <= published.slope <= high:
        notes.append(
            f"The paper's factor, {published.slope:.2f}, lies outside the slope's interval. Trust the slope: "
            "that factor takes the wind to be the same after a turn as in the gust that set it off."
        )
    if high - low > CHECKS.wide:
        notes.append("The interval is wide. Four times as many manoeuvres would about halve it.")
    if not CHECKS.usual_slopes[0] < fit.slope < CHECKS.usual_slopes[1]:
        notes.append("Rotor thrust does not explain such a slope. Check the units of vane and heading.")
    if abs(fit.response.lag) >= CHECKS.notable_lag:
        notes.append(
            f"The logged vane {'trails' if fit.response.lag > 0 else 'leads'} the heading by about "
            f"{abs(fit.response.lag):.0f} s. The slope allows for that, and its interval is wider for it."
        )
    if fit.heading_interval > max(2 * interval, 4):
        notes.append(
            "The heading is logged in jumps, which hides when each turn began and widens the interval."
        )
    return notes


# --- The paper's factor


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
    # Short turns, with a whole window of rest on either side.
    chosen = manoeuvres[
        ((manoeuvres.end - manoeuvres.start) * log.interval < selection.max_duration)
        & log.unbroken(manoeuvres.start - window, manoeuvres.end + window)
        & (manoeuvres.start - window >= np.r_[0, manoeuvres.end[:-1]])
        & (manoeuvres.end + window <= np.r_[manoeuvres.start[1:], log.vane.size])
    ]
    # Eqs. 4 to 6: the turn itself is cut out, and directions count from the new heading.
    steps = np.arange(-window, window + 1)
    rows = np.where(steps <= 0, chosen.start[:, None], chosen.end[:, None]) + steps
    vane, heading = log.vane[rows], np.outer(-chosen.size, steps <= 0)
    # Eqs. 7 and 8 for each manoeuvre, beside its turn.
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
        student = stdtrit(count - 1, (1 + CHECKS.band_level) / 2)
        found[1] = student * values.std(axis=0, ddof=1) / np.sqrt(count)
    return found
