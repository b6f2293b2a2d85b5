"""The vane's slope from the turbine's own yaw manoeuvres, without a reference."""

import numpy as np
import xarray as xr

from waketrack.core.correction import Correction, LinearTransfer
from waketrack.core.errors import InputError, InsufficientDataError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.threads import one_thread
from waketrack.vane.log import EvenLog, Manoeuvres, log_in_operation, source_of
from waketrack.vane.steps.closed_loop import ClosedLoopFit, closed_loop_slope
from waketrack.vane.steps.lag import MAX_DELAY, clock_offset
from waketrack.vane.steps.published import PublishedSteps, StepSelection, published_steps

MIN_MANOEUVRES = 20
"""The fewest manoeuvres from which a slope is given."""
# An interval wider than this cannot tell a sound vane from the paper's.
_WIDE = 0.2
# Lags (s) and slopes beyond these are worth a word.
_NOTABLE_LAG, _USUAL_SLOPES = 2.0, (0.5, 1.5)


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
    manoeuvres = found[found.counted(log.interval)]
    hours = log.vane.size * log.interval / 3600
    _require_enough(len(manoeuvres), f"in {hours:.1f} h of production", source)
    _check_clock(log, manoeuvres, source)
    _check_sign(log, manoeuvres, source)
    with one_thread():
        fit = closed_loop_slope(log, found[found.regular(log.interval)], seed)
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
    if count < MIN_MANOEUVRES:
        raise InsufficientDataError(
            source,
            f"the log has {count} yaw manoeuvres {where}, and at least {MIN_MANOEUVRES} are needed",
            "Give a longer log with few gaps; a useful interval takes some hundreds, which is a few days",
        )


def _check_clock(log: EvenLog, manoeuvres: Manoeuvres, source: str | None) -> None:
    if offset := clock_offset(log, manoeuvres):
        raise InputError(
            source,
            f"the vane shows each turn about {abs(offset):.0f} s {'late' if offset > 0 else 'early'}",
            f"Put vane and heading on one clock, to within {MAX_DELAY:g} s",
        )


def _check_sign(log: EvenLog, manoeuvres: Manoeuvres, source: str | None) -> None:
    """A clockwise turn lowers the reading, both by itself and because a gust has passed."""
    reach = np.arange(log.samples(60))
    before = log.vane.take(manoeuvres.start[:, None] - reach, mode="clip").mean(axis=1)
    after = log.vane.take(manoeuvres.end[:, None] + reach, mode="clip").mean(axis=1)
    fall = (before - after) * np.sign(manoeuvres.size)
    if fall.mean() < -3 * fall.std() / np.sqrt(fall.size):
        raise InputError(
            source,
            "the reading grows as the nacelle turns clockwise, so vane and heading count in opposite senses",
            "Reverse the vane with --vane-sign, or export it unfiltered",
        )


def _notes(fit: ClosedLoopFit, published: PublishedSteps, interval: float) -> list[str]:
    low, high = fit.interval
    notes = []
    if np.isnan(published.slope):
        notes.append("No manoeuvre passes the paper's selection, so there is no published factor.")
    elif not low <= published.slope <= high:
        notes.append(
            f"The estimates disagree. Trust the slope: the published {published.slope:.2f} takes the wind "
            "to be the same after a turn as in the gust that set it off."
        )
    if high - low > _WIDE:
        notes.append("The interval is wide. Four times as many manoeuvres would about halve it.")
    if not _USUAL_SLOPES[0] < fit.slope < _USUAL_SLOPES[1]:
        notes.append("Rotor thrust does not explain such a slope. Check the units of vane and heading.")
    if abs(fit.response.lag) >= _NOTABLE_LAG:
        notes.append(
            f"The logged vane {'trails' if fit.response.lag > 0 else 'leads'} the heading by about "
            f"{abs(fit.response.lag):.0f} s. The slope allows for that, and its interval is wider for it."
        )
    if fit.heading_interval > max(2 * interval, 4):
        notes.append(
            "The heading is logged in jumps, which hides when each turn began and widens the interval."
        )
    return notes
