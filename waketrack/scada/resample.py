"""Means over clock-aligned periods."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from waketrack.core.angles import direction_of, wrap_180
from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import SettingsError
from waketrack.core.times import usual_step

_COMPASS = ("nacelle_position", "wind_direction")
_RELATIVE = ("vane", "misalignment")
_SECOND = np.timedelta64(1, "s")
# The usual step of a long log shows in a sample of this many.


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
