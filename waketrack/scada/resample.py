"""A log as the methods want it: checked, in time order, and as means over clock-aligned periods."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from waketrack.core.angles import direction_of, wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, warn
from waketrack.core.times import DAY, MINUTE, Moment, parse_moment, usual_step

_COMPASS = ("nacelle_position", "wind_direction")
_RELATIVE = ("vane", "misalignment")
_SECOND = np.timedelta64(1, "s")


def resample_means(
    table: xr.Dataset,
    period: float | np.timedelta64,
    min_coverage: float = 0.0,
    directions: Collection[str] = (),
) -> xr.Dataset:
    """Means of the numeric variables along `time` over clock-aligned periods, stamped with their start.

    `period` is in s, or a time difference. Periods without rows are left out. Headings and wind
    directions (and any named in `directions`) average circularly into [0, 360), `vane` and
    `misalignment` into [-180, 180). `status` is a code, and is kept only where it is the same
    throughout. The new variable `coverage` is the share of the period that has rows, at the table's
    usual sampling interval. A variable whose own values cover less than `min_coverage` is NaN.

    >>> time = np.datetime64("2024-01-01", "ns") + np.arange(3) * np.timedelta64(30, "s")
    >>> means = resample_means(xr.Dataset({"wind_direction": ("time", [350, 20, 90])}, {"time": time}), 60)
    >>> means.wind_direction.values.round(6).tolist(), means.coverage.values.tolist()
    ([5.0, 90.0], [1.0, 0.5])
    """
    seconds = float(period / _SECOND if isinstance(period, np.timedelta64) else period)
    if not 1e-9 <= seconds < 1e9:
        raise SettingsError(None, f"the averaging period is {seconds:g} s", "Give a positive period")
    if not table.indexes["time"].is_monotonic_increasing:
        table = table.isel(time=table.time.notnull().values).sortby("time")
    time = np.asarray(table.time.values, "datetime64[ns]")
    step = round(seconds * 1e9)
    number = time.view(np.int64) // step
    first = np.flatnonzero(np.r_[True, number[1:] != number[:-1]][: time.size])
    share = np.nan_to_num(usual_step(time) / seconds, nan=1.0)
    means = xr.Dataset(coords={"time": (number[first] * step).view("datetime64[ns]")}, attrs=table.attrs)
    for name, variable in table.data_vars.items():
        if "time" not in variable.dims:
            means[name] = variable
        elif variable.dims == ("time",) and name == "status":
            means[name] = ("time", _constant(variable.values, first), variable.attrs)
        elif variable.dims == ("time",) and variable.dtype.kind in "fiub":
            circular = name in directions or str(name).startswith(_COMPASS) or name in _RELATIVE
            mean, count = _mean(variable.values, first, circular)
            mean[np.minimum(count * share, 1.0) < min_coverage - 1e-9] = np.nan
            means[name] = ("time", wrap_180(mean) if name in _RELATIVE else mean, variable.attrs)
    coverage = np.minimum(np.diff(first, append=time.size) * share, 1.0)
    means["coverage"] = ("time", coverage, {"long_name": "share of the period that has rows", "units": "1"})
    return means


def _mean(values: Floats, first: Ints, circular: bool) -> tuple[Floats, Ints]:
    present = np.isfinite(values)
    count = np.add.reduceat(present, first, dtype=np.int64)
    values = np.where(present, values, 0.0).astype(float, copy=False)
    if circular:
        np.radians(values, out=values)
        sine = np.add.reduceat(np.sin(values), first)
        return direction_of(sine, np.add.reduceat(np.cos(values) * present, first)), count
    return np.add.reduceat(values, first) / np.where(count > 0, count, np.nan), count


def _constant(codes: np.ndarray, first: Ints) -> np.ndarray:
    changed = np.r_[False, codes[1:] != codes[:-1]][: codes.size]
    changed[first] = False
    mixed = np.logical_or.reduceat(changed, first)
    return np.where(mixed, np.nan if codes.dtype.kind in "fiub" else "", codes[first])


# --- Checking and tidying a log

_MAX_STRAY_ROWS = 100  # fewer than these, over a year from the rest, are left out; a judgement


def source_of(scada: xr.Dataset) -> str | None:
    """The file that a table came from, for messages."""
    return scada.attrs.get("source")


def require(scada: xr.Dataset, *names: str, instead_of: str | None = None) -> None:
    """Raise InputError unless the log has these variables along a time axis."""
    if "time" not in scada.coords or scada.time.dtype.kind != "M":
        raise InputError(source_of(scada), "the log has no time axis", "Give it a `time` coordinate of dates")
    for name in names:
        if name not in scada:
            raise missing_variable(scada, instead_of or name)


def missing_variable(scada: xr.Dataset, name: str) -> InputError:
    """The error for a variable that a log lacks."""
    remedy = f'Name its column with `columns={{"{name}": "NAME"}}`'
    return InputError(source_of(scada), f"the log has no {name}", remedy)


def in_time_order(scada: xr.Dataset) -> xr.Dataset:
    """The log sorted by time, without rows that have none."""
    require(scada)
    if scada.indexes["time"].is_monotonic_increasing:
        return scada
    return scada.isel(time=scada.time.notnull().values).sortby("time")


def vane_reading(scada: xr.Dataset) -> Floats:
    """The log's vane, or else its wind direction minus its heading."""
    if "vane" in scada:
        return np.asarray(scada.vane.values, dtype=float)
    require(scada, "wind_direction", "nacelle_position", instead_of="vane")
    return wrap_180(scada.wind_direction.values.astype(float) - scada.nacelle_position.values)


def tidy_log(scada: xr.Dataset) -> xr.Dataset:
    """The log in time order and in minutes at the fastest, with the vane and wind speed it implies."""
    scada = in_time_order(scada)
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
            source_of(log), f"the period holds no rows; the log runs from {span}", "Choose another"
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
