"""A toggle test: the turbine runs with and without a correction in turns (Rott et al. 2023, section 3.3)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.aep import Weibull
from waketrack.core.arrays import Floats, Times
from waketrack.core.bootstrap import block_counts, bootstrap_interval, effective_blocks, longest_blocks
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.vane.activity import YawActivity, reductions, yaw_activity
from waketrack.vane.log import fill_reported_on_change, in_time_order, require, source_of
from waketrack.vane.operation import log_in_operation
from waketrack.vane.toggle_power import MIN_MEANS, PowerChange, compare_power

# A mode that lasts longer than this many hours meets other weather than the other mode.
_MAX_SPELL = 12.0


class YawChange(Result):
    """The work of the yaw drive in both modes, at partial load."""

    normal: YawActivity
    corrected: YawActivity
    manoeuvre_reduction: float
    """Per cent."""
    manoeuvre_reduction_interval: Interval
    yaw_distance_reduction: float
    """Per cent."""
    yaw_distance_reduction_interval: Interval


class ToggleResult(Result):
    """What the correction changed. A part that the log cannot support is null, and a note says why."""

    yaw: YawChange | None
    power: PowerChange | None
    notes: list[str]


def toggle_schedule(time: Times, first_on: np.datetime64, minutes: float = 60.0) -> Floats:
    """Tell the mode of each row in a toggle test that switched by the clock.

    Parameters
    ----------
    time : ndarray of datetime64
        The log's stamps, in UTC.
    first_on : datetime64
        When the correction was first switched on, in UTC.
    minutes : float
        How long each mode lasts.

    Returns
    -------
    ndarray
        1 while the correction is on, 0 while it is off, and NaN before `first_on`.

    Examples
    --------
    >>> time = np.array(["2024-01-01T00:30", "2024-01-01T01:30", "2024-01-01T02:00"], "datetime64[ns]")
    >>> toggle_schedule(time, np.datetime64("2024-01-01T01:00")).tolist()
    [nan, 1.0, 0.0]
    """
    if not 0 < minutes < np.inf:
        raise SettingsError(None, f"each mode lasts {minutes:g} minutes", "Give a positive duration")
    spell = np.floor((time - first_on) / np.timedelta64(1, "m") / minutes)
    return np.where(spell >= 0, 1 - spell % 2, np.nan)


def analyse_toggle(
    scada: xr.Dataset,
    corrected: ArrayLike,
    wind: Weibull | None = None,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
    seed: int = 0,
) -> ToggleResult:
    """Compare yawing, power and annual energy between the two modes of a toggle test [1]_.

    The power curves use ten-minute means that lie wholly in one mode, in bins of 1 m/s with five of each.
    `difference` takes out the curve's rise within a bin; `published_difference` is the paper's plain one. The
    annual energy counts wind speeds without a bin as unchanged.

    Parameters
    ----------
    scada : Dataset
        For yaw activity, `vane` and `nacelle_position` [deg] along `time`, every 10 s or faster. For the
        power curves, `power` [kW] and `wind_speed` [m/s], every ten minutes or faster.
    corrected : array_like
        For each row: 1 if the correction was on, 0 if off, and NaN for neither.
    wind : Weibull, optional
        The site's wind. By default it is fitted to the log.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the highest power in the log. [kW]
    seed : int
        Of the resampling behind the intervals.

    Returns
    -------
    ToggleResult
        A part that the log cannot support is None, and a note says why.

    References
    ----------
    .. [1] Rott et al. (2023), Wind vane correction during yaw misalignment for horizontal-axis wind turbines,
       section 3.3.

    Examples
    --------
    >>> time = (10 * np.arange(2000)).astype("datetime64[m]")
    >>> speed, on = np.random.default_rng(0).uniform(4, 12, time.size), toggle_schedule(time, time[0])
    >>> columns = {"wind_speed": ("time", speed), "power": ("time", speed**3 * (1 + 0.02 * on))}
    >>> analyse_toggle(xr.Dataset(columns, {"time": time}), on).power.aep_change > 0
    True
    """
    require(scada)
    mode = np.asarray(corrected, dtype=float)
    if mode.shape != scada.time.shape or not np.isin(mode[~np.isnan(mode)], (0, 1)).all():
        cause = "the mode is not given as 0 or 1 for each row"
        raise InputError(source_of(scada), cause, "Give 1 where the correction is on, and 0 where it is off")
    if not ((mode == 0).any() and (mode == 1).any()):
        cause = f"the correction is never {'off' if (mode == 1).any() else 'on'} in the log"
        raise InsufficientDataError(source_of(scada), cause, "Check the schedule or the column of the mode")
    scada = fill_reported_on_change(in_time_order(scada.assign(corrected=("time", mode))))
    notes, yaw, power = [], None, None
    try:
        yaw = _compare_yaw(scada, filters, rated_power, seed)
    except (InputError, InsufficientDataError) as error:
        notes.append(f"No yaw statistics: {error.cause}.")
    if "power" not in scada or "wind_speed" not in scada:
        notes.append("No power curves: the log needs power and wind speed.")
    elif (power := compare_power(scada, wind, filters, rated_power, seed)) is None:
        notes.append(
            f"No power curves: no bin of wind speed has {MIN_MEANS} whole 10-min means in each mode."
        )
    if yaw is None and power is None:
        remedy = "Give some days of heading and vane at 1 Hz, or of power and wind speed"
        raise InsufficientDataError(source_of(scada), " ".join(notes), remedy)
    if _mean_spell(scada) > _MAX_SPELL:
        notes.append(
            "The modes seldom alternate, so a change of weather will pass for an effect of the correction."
        )
    return ToggleResult(yaw=yaw, power=power, notes=notes)


def _mean_spell(scada: xr.Dataset) -> float:
    known = scada.corrected.dropna("time")
    hours = (known.time.values[-1] - known.time.values[0]) / np.timedelta64(1, "h")
    return float(hours / (1 + np.count_nonzero(np.diff(known.values))))


def _compare_yaw(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, seed: int
) -> YawChange:
    log, turns = log_in_operation(scada, filters, rated_power, partial_load=True)
    turns = turns[turns.counted(log.interval)]
    row = np.searchsorted(scada.time.values, log.time, "right") - 1
    mode, blocks = scada.corrected.values[row], longest_blocks(log.time)
    sizes = np.bincount(blocks)
    # Days, manoeuvres and degrees, for each mode and block.
    totals = np.array(
        [
            [
                np.bincount(blocks, mode == one) * log.interval / 86400,
                np.bincount(blocks[turns.start], mode[turns.start] == one, sizes.size),
                np.bincount(blocks[turns.start], (mode[turns.start] == one) * np.abs(turns.size), sizes.size),
            ]
            for one in (0, 1)
        ]
    )

    def activities(counts: Floats) -> list[YawActivity]:
        return [yaw_activity(days, round(number), degrees) for days, number, degrees in totals @ counts]

    normal, corrected = activities(np.ones(sizes.size))
    if not (normal.manoeuvres and corrected.days):
        cause = "partial load has no manoeuvre without the correction, or no time with it"
        raise InsufficientDataError(source_of(scada), cause, "Give a longer log")
    fewer, shorter = estimate = reductions(normal, corrected)
    replicates = [reductions(*activities(counts)) for counts in block_counts(sizes.size, seed=seed)]
    intervals = bootstrap_interval(estimate, replicates, effective_blocks(sizes))
    return YawChange(
        normal=normal,
        corrected=corrected,
        manoeuvre_reduction=fewer,
        manoeuvre_reduction_interval=tuple(intervals[0]),
        yaw_distance_reduction=shorter,
        yaw_distance_reduction_interval=tuple(intervals[1]),
    )
