"""A log as the methods want it: in time order, without repeats, and in minutes at the fastest."""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.errors import InputError, InsufficientDataError, warn
from waketrack.core.times import Moment, parse_moment, usual_step
from waketrack.scada.resample import resample_means

MINUTE = 60.0
DAY = np.timedelta64(1, "D")
_MAX_STRAY_ROWS = 100


def tidy_log(scada: xr.Dataset) -> xr.Dataset:
    """The log in time order and in minutes at the fastest, with the vane and wind speed it implies."""
    source = scada.attrs.get("source")
    if "time" not in scada.coords or scada.time.dtype.kind != "M":
        raise InputError(source, "the log has no time axis", "Give it a `time` coordinate of dates")
    if not scada.indexes["time"].is_monotonic_increasing:
        scada = scada.isel(time=scada.time.notnull().values).sortby("time")
    if not scada.indexes["time"].is_unique:
        scada = scada.drop_duplicates("time")
    scada = _without_stray_stamps(scada)
    if "vane" not in scada and "wind_direction" in scada and "nacelle_position" in scada:
        vane = wrap_180(scada.wind_direction - scada.nacelle_position)
        scada = scada.assign(vane=vane.assign_attrs(derived="wind_direction - nacelle_position"))
    cups = [scada[name] for name in ("wind_speed_1", "wind_speed_2") if name in scada]
    if "wind_speed" not in scada and cups:
        scada = scada.assign(wind_speed=(cups[0] + cups[-1]) / 2)
    if usual_step(scada.time.values) < 0.9 * MINUTE:
        scada = resample_means(scada, MINUTE)
        scada = scada.isel(time=scada.coverage.values >= 0.5).drop_vars("coverage").assign_attrs(averaged=1)
    return scada


def between(log: xr.Dataset, start: Moment | None, end: Moment | None) -> xr.Dataset:
    """The rows of a sorted log from `start` up to, but not including, `end`."""
    time = log.time.values
    first = time.searchsorted(parse_moment(start)) if start else 0
    last = time.searchsorted(parse_moment(end)) if end else time.size
    if first >= last:
        span = " to ".join(str(time[row].astype("datetime64[m]")) for row in (0, -1))
        raise InsufficientDataError(
            log.attrs.get("source"), f"the period holds no rows; the log runs from {span}", "Choose another"
        )
    return log.isel(time=slice(first, last))


def _without_stray_stamps(scada: xr.Dataset) -> xr.Dataset:
    """A logger that restarts may stamp a few rows 1970, which would stretch the log over decades."""
    time = scada.time.values
    lengths = np.diff(np.r_[0, np.flatnonzero(np.diff(time) > 365 * DAY) + 1, time.size])
    stray = np.repeat((lengths < _MAX_STRAY_ROWS) & (lengths.max() >= _MAX_STRAY_ROWS), lengths)
    if not stray.any():
        return scada
    first = time[stray][0].astype("datetime64[D]")
    warn(f"rows left out because they are stamped over a year from the rest: {stray.sum()} (first {first})")
    return scada.isel(time=~stray)
