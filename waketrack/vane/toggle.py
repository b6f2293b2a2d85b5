"""A toggle test: the turbine runs with and without a correction in turns (Rott et al. 2023, section 3.3).

`toggle_schedule` or `read_toggle_modes` tells when the correction was on. `analyse_toggle` then compares

1. the work of the yaw drive at partial load, which is the paper's table 1, and
2. the two power curves in bins of 1 m/s, which a Weibull wind weighs into a change of annual energy.

The intervals come from resampling blocks of time.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.aep import CUT_OUT, Weibull, annual_energy
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Interval, Result
from waketrack.core.settings.tables import FilterSettings, ScadaSettings
from waketrack.core.times import usual_step
from waketrack.io.tables import read_scada
from waketrack.scada.filters import PARTIAL_LOAD, filter_operation
from waketrack.scada.resample import in_time_order, require, resample_means, source_of
from waketrack.stats.bootstrap import block_counts, bootstrap_interval, effective_blocks, longest_blocks
from waketrack.vane.log import fill_reported_on_change, log_in_operation


@dataclass(frozen=True)
class ToggleRules:
    """What the comparison of the two modes assumes."""

    period: float = 600.0  # [s] of the means in a power curve, by convention
    coverage: float = 0.8  # share of that period that a mean needs; a judgement
    least_means: int = 5  # of each mode in a bin; a judgement
    published_coverage: float = 2.576  # standard errors in the paper's 99 % error bars
    longest_spell: float = 12.0  # [h] a mode that lasts longer meets other weather; a judgement


TOGGLE = ToggleRules()
_WORDS_FOR_ON = ("1", "on", "true", "yes", "active", "enabled", "corrected")


class YawActivity(Result):
    """The work of the yaw drive in one mode of the controller."""

    days: float
    manoeuvres: int
    manoeuvres_per_10_min: float
    yaw_distance: float
    """Degrees."""
    yaw_distance_per_10_min: float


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
    """Half the width of the paper's 99 % error bar, which takes the means to be independent. Unlike other
    names that end in _error, it is no standard uncertainty."""


class PowerChange(Result):
    """The two power curves compared."""

    bins: list[PowerBin]
    aep_change: float
    """Per cent of the annual energy. Wind speeds without a bin count as unchanged."""
    aep_change_interval: Interval
    weibull_scale: float
    """m/s."""
    weibull_shape: float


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


def read_toggle_modes(settings: ScadaSettings, log: xr.Dataset, column: str, on: str | None = None) -> Floats:
    """Read from a column of the log when the correction of a toggle test was on.

    Parameters
    ----------
    settings : ScadaSettings
        The log's `files`, and how to read them.
    log : Dataset
        The log, as `read_scada` gives it. Only its `time` is used.
    column : str
        Heading of a column with two states. It may be written only when it changes.
    on : str, optional
        The state in which the correction is on; by default 1, on, true or the like.

    Returns
    -------
    ndarray
        For each row of `log`: 1 if on, 0 if off, and NaN before the first state.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import mkdtemp
    >>> file = Path(mkdtemp(), "log.csv")
    >>> _ = file.write_text("time,vane,Test\\n2024-06-01 12:00,3,off\\n2024-06-01 12:10,1,on\\n")
    >>> read_toggle_modes(ScadaSettings(files=[str(file)]), read_scada(file), "Test").tolist()
    [0.0, 1.0]
    """
    settings = settings.model_copy(update={"columns": {**settings.columns, "status": column}})
    status = read_scada(settings.files, settings, ["status"], variables=[]).status
    codes = status.dropna("time").reindex(time=log.time, method="ffill").values
    labels = status.attrs.get("flag_meanings", "").casefold().split()
    states = {
        labels[int(code)] if labels else f"{code:g}": code for code in np.unique(codes[~np.isnan(codes)])
    }
    words = ["_".join(on.casefold().split())] if on else _WORDS_FOR_ON
    wanted = [word for word in words if word in states]
    if not wanted or len(states) != 2:
        raise InputError(
            log.attrs.get("source"),
            f"column {column!r} holds {', '.join(list(states)[:5])}, which is not on and off",
            "Name a column with two states, and with `on=` the one that has the correction",
        )
    return np.where(np.isnan(codes), np.nan, codes == states[wanted[0]])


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
    elif (power := _compare_power(scada, wind, filters, rated_power, seed)) is None:
        notes.append(
            f"No power curves: no bin of wind speed has {TOGGLE.least_means} whole 10-min means in each mode."
        )
    if yaw is None and power is None:
        remedy = "Give some days of heading and vane at 1 Hz, or of power and wind speed"
        raise InsufficientDataError(source_of(scada), " ".join(notes), remedy)
    if _mean_spell(scada) > TOGGLE.longest_spell:
        notes.append(
            "The modes seldom alternate, so a change of weather will pass for an effect of the correction."
        )
    return ToggleResult(yaw=yaw, power=power, notes=notes)


def _mean_spell(scada: xr.Dataset) -> float:
    known = scada.corrected.dropna("time")
    hours = (known.time.values[-1] - known.time.values[0]) / np.timedelta64(1, "h")
    return float(hours / (1 + np.count_nonzero(np.diff(known.values))))


# --- The work of the yaw drive


def yaw_activity(days: float, manoeuvres: int, yaw_distance: float) -> YawActivity:
    """Totals and their rates.

    >>> round(yaw_activity(20.95, 2869, 21954).yaw_distance_per_10_min, 2)
    7.28
    """
    periods = days * 24 * 6 or np.nan
    return YawActivity(
        days=days,
        manoeuvres=manoeuvres,
        manoeuvres_per_10_min=manoeuvres / periods,
        yaw_distance=yaw_distance,
        yaw_distance_per_10_min=yaw_distance / periods,
    )


def reductions(normal: YawActivity, corrected: YawActivity) -> tuple[float, float]:
    """By how many per cent the rates of manoeuvres and of yaw distance fall; NaN if there were none."""
    return (
        100 * (1 - corrected.manoeuvres_per_10_min / (normal.manoeuvres_per_10_min or np.nan)),
        100 * (1 - corrected.yaw_distance_per_10_min / (normal.yaw_distance_per_10_min or np.nan)),
    )


def _compare_yaw(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None, seed: int
) -> YawChange:
    log, turns = log_in_operation(scada, filters, rated_power, partial_load=True)
    turns = turns[turns.counted]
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


# --- Power and energy


def _compare_power(
    scada: xr.Dataset,
    wind: Weibull | None,
    filters: FilterSettings | None,
    rated_power: float | None,
    seed: int,
) -> PowerChange | None:
    """From a log with `corrected` (0 or 1), `power` and `wind_speed`; None if no bin has both modes."""
    means = resample_means(scada, np.fmax(TOGGLE.period, usual_step(scada.time.values)), TOGGLE.coverage)
    # A cut on power or on the reading would select by the very thing that the correction changes.
    skip = (*PARTIAL_LOAD, "vane_range")
    operation = filter_operation(means, filters, rated_power, require=("power", "wind_speed"), skip=skip)
    keep = operation.keep & np.isin(means.corrected.values, (0, 1)) & (means.wind_speed.values < CUT_OUT)
    speed, power, mode = (means[name].values[keep] for name in ("wind_speed", "power", "corrected"))
    middle = np.floor(speed + 0.5)
    fewest = {m: min(np.sum((middle == m) & (mode == one)) for one in (0, 1)) for m in np.unique(middle)}
    middles = [m for m, count in fewest.items() if count >= TOGGLE.least_means]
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
        plain_error = np.sqrt(on.var(ddof=1) / on.size + off.var(ddof=1) / off.size)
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
                published_error=TOGGLE.published_coverage * plain_error,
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
