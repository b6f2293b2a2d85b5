"""What a yaw controller would do in a recorded wind, with and without a vane correction.

The wind is rebuilt from the log as heading plus corrected vane. `scada.controller` runs on it three times:
without the correction, and with it in the two ways that Rott et al. (2023, section 3.3) tried on a turbine.
"""

from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats, Times
from waketrack.core.correction import LinearTransfer, ThrustTransfer
from waketrack.core.errors import InsufficientDataError
from waketrack.core.result import Details, Result
from waketrack.scada.controller import YawController, run_controller
from waketrack.scada.resample import in_time_order, require, resample_means, source_of, vane_reading
from waketrack.vane.log import RULES, fill_reported_on_change, grid_interval, places_in_runs
from waketrack.vane.toggle import YawActivity, reductions, yaw_activity

Mode = Literal["off", "target", "both"]
Transfer = LinearTransfer | ThrustTransfer

_PERIOD = 60.0  # [s] of the means on which misalignment is judged, since no yaw drive follows single gusts
_MIN_AVERAGES = 10  # of the controller's, that the longest unbroken stretch must hold; a judgement


class ReplayedMode(YawActivity):
    """The outcome for one use of the correction."""

    manoeuvre_reduction: float
    """Per cent, against `off`."""
    yaw_distance_reduction: float
    """Per cent, against `off`."""
    mean_misalignment: float
    """Degrees."""
    rms_misalignment: float
    """Of the 60-s means, in degrees."""


class ReplayResult(Result):
    """One wind, replayed three times."""

    off: ReplayedMode
    """Without the correction."""
    target: ReplayedMode
    """The raw reading starts a manoeuvre, and the corrected one sets its size."""
    both: ReplayedMode
    """The corrected reading does both."""
    controller: YawController
    series: Details

    def log(self, mode: Mode) -> xr.Dataset:
        """The `vane` and `nacelle_position` that the turbine would have logged."""
        return self.series[["vane", "nacelle_position"]].sel(mode=mode, drop=True).dropna("time")


def replay_wind(
    scada: xr.Dataset,
    correction: Transfer,
    controller: YawController | None = None,
    vane: Transfer | None = None,
) -> ReplayResult:
    """Run a recorded wind through a dead-band yaw controller, with and without a vane correction.

    Parameters
    ----------
    scada : Dataset
        `nacelle_position` and `vane` along `time`, every 10 s or faster; the wind is then the heading plus
        the corrected reading. Without a heading, `wind_direction` is taken as true. [deg]
    correction : LinearTransfer or ThrustTransfer
        What the controller applies to the reading.
    controller : YawController, optional
        When and how far the nacelle turns.
    vane : LinearTransfer or ThrustTransfer, optional
        How the vane really behaves. By default the correction is exact.

    Returns
    -------
    ReplayResult
        Yaw activity and misalignment with the correction off, on the target only, and on trigger and target.

    Examples
    --------
    >>> second = np.arange(40_000)
    >>> wind = 270 + np.random.default_rng(0).normal(0, 0.5, second.size).cumsum()
    >>> record = xr.Dataset({"wind_direction": ("time", wind)}, {"time": second.astype("datetime64[s]")})
    >>> replay = replay_wind(record, LinearTransfer(slope=0.8))
    >>> replay.both.manoeuvres < replay.off.manoeuvres
    True
    """
    controller, vane = controller or YawController(), vane or correction
    time, wind, interval = _even_wind(scada, vane)
    if _longest_run(wind) * interval < _MIN_AVERAGES * controller.averaging:
        raise InsufficientDataError(
            source_of(scada),
            "the log has no unbroken stretch that is long enough for the controller",
            f"Give at least {_MIN_AVERAGES * controller.averaging / 60:.0f} minutes without a gap",
        )
    raw, corrected = LinearTransfer().true, correction.true
    curves = {"off": (raw, raw), "target": (raw, corrected), "both": (corrected, corrected)}
    runs = [run_controller(wind, interval, controller, vane.reading, *pair) for pair in curves.values()]
    headings, readings = np.array(runs).swapaxes(0, 1)
    degrees = {"units": "degree"}
    series = xr.Dataset(
        {
            "wind_direction": ("time", wind, degrees),
            "nacelle_position": (("mode", "time"), wrap_360(headings), degrees),
            "vane": (("mode", "time"), readings, degrees),
        },
        {"mode": list(curves), "time": time},
    )
    uncorrected = _activity(headings[0], interval)
    off, target, both = (_outcome(time, wind, heading, interval, uncorrected) for heading in headings)
    return ReplayResult(off=off, target=target, both=both, controller=controller, series=series)


def _even_wind(scada: xr.Dataset, vane: Transfer) -> tuple[Times, Floats, float]:
    """Evenly spaced samples. Short gaps hold the last value, and a long one is a single NaN."""
    scada = fill_reported_on_change(in_time_order(scada))
    if "nacelle_position" in scada:
        wind = scada.nacelle_position.values + vane.true(vane_reading(scada))
    else:
        has_only_a_vane = "vane" in scada and "wind_direction" not in scada
        require(scada, "nacelle_position" if has_only_a_vane else "wind_direction")
        wind = scada.wind_direction.values
    record = xr.Dataset({"wind_direction": ("time", wind)}, {"time": scada.time.values}).dropna("time")
    interval = grid_interval(record.time.values, source_of(scada))
    record = resample_means(record, interval)
    step, time = np.timedelta64(round(interval * 1e9), "ns"), record.time.values
    lasts = np.diff(time, append=time[-1] + step) // step
    broken = lasts > max(2, RULES.longest_gap / interval)
    lasts[broken] = 2
    row, age = places_in_runs(lasts)
    wind = np.where(broken[row] & (age > 0), np.nan, record.wind_direction.values[row])
    return time[row] + step * age, wind, interval


def _longest_run(wind: Floats) -> int:
    return int(np.diff(np.flatnonzero(np.isnan(wind)), prepend=-1, append=wind.size).max()) - 1


def _activity(heading: Floats, interval: float) -> YawActivity:
    turn = np.nan_to_num(np.diff(heading))
    starts = (turn != 0) & (np.diff(np.sign(turn), prepend=0) != 0)
    return yaw_activity(np.isfinite(heading).sum() * interval / 86400, int(starts.sum()), np.abs(turn).sum())


def _outcome(time: Times, wind: Floats, heading: Floats, interval: float, off: YawActivity) -> ReplayedMode:
    activity = _activity(heading, interval)
    table = xr.Dataset({"misalignment": ("time", wrap_180(wind - heading))}, {"time": time})
    means = resample_means(table, _PERIOD, min_coverage=0.5).misalignment.values
    fewer, shorter = reductions(off, activity)
    return ReplayedMode(
        **dict(activity),
        manoeuvre_reduction=fewer,
        yaw_distance_reduction=shorter,
        mean_misalignment=np.nanmean(means),
        rms_misalignment=np.sqrt(np.nanmean(means**2)),
    )
