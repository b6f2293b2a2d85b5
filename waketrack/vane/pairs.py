"""Means of the vane beside those of a reference: a mast, a lidar or the wake."""

import numpy as np
import xarray as xr

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings.filters import FilterSettings
from waketrack.core.times import usual_step
from waketrack.core.uncertainty import NORTH_ERROR, WAKE_SCALE_ERROR
from waketrack.scada.filters import filter_operation
from waketrack.scada.resample import resample_means
from waketrack.vane.log import fill_reported_on_change, in_time_order, require, source_of, vane_reading

# In degrees, of a nacelle lidar that states none of its own.
_MOUNTING_ERROR = 1.0
_MIN_COVERAGE = 0.5
_SECOND = np.timedelta64(1, "s")


def pair_with_reference(
    scada: xr.Dataset,
    reference: xr.Dataset,
    period: float = 60.0,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> xr.Dataset:
    """Put means of the vane beside those of a reference, at partial load and outside excluded sectors.

    Parameters
    ----------
    scada : Dataset
        `vane` along `time`, and for a mast `nacelle_position`, both clockwise. [deg]
    reference : Dataset
        A tracking result, a nacelle lidar's table of `misalignment`, or a mast's of `wind_direction`. [deg]
    period : float
        Length of the means, unless an input's rows are longer. [s]
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the highest power in the log. [kW]

    Returns
    -------
    Dataset
        `vane` and the `reference` misalignment along `time` [deg], with `wind_speed` and `rotor_speed` if the
        log has them. Its attributes hold the reference's systematic errors, for `fit_transfer`.

    Examples
    --------
    >>> time = {"time": np.arange(2).astype("datetime64[m]")}
    >>> log = xr.Dataset({"vane": ("time", [9.0, 4]), "nacelle_position": ("time", [355.0, 355])}, time)
    >>> mast = xr.Dataset({"wind_direction": ("time", [2.0, 358])}, time)
    >>> pair_with_reference(log, mast).reference.values.round(3).tolist()
    [7.0, 3.0]
    """
    if not 1 <= period <= 86400:
        raise SettingsError(None, f"the averaging period is {period:g} s", "Give 1 to 86400 s; 60 is usual")
    scada = fill_reported_on_change(in_time_order(scada))
    scada = scada.assign(vane=("time", vane_reading(scada)))
    errors = _systematic_errors(reference)
    reference, interval = _reference_table(reference)
    slowest = np.nanmax([interval, usual_step(scada.time.values), 0.0])
    period = float(max(period, np.round(slowest)))
    means = resample_means(scada, period, _MIN_COVERAGE)
    operation = filter_operation(means, filters, rated_power, require=["vane"], skip=["vane_range"])
    # With rows missing the usual step may exceed a row's own length, and would then overstate coverage.
    other = resample_means(reference, period, _MIN_COVERAGE if interval < period else 0.0)
    other = other.reindex(time=means.time)
    if "misalignment" in other:
        true = other.misalignment.values
    else:
        require(scada, "nacelle_position")
        true = wrap_180(other.wind_direction.values - means.nacelle_position.values)
    if not np.isfinite(true).any():
        raise InsufficientDataError(
            source_of(scada),
            f"the log ({_span(scada)}) and the reference ({_span(reference)}) have no time in common",
            "Check the dates and the time zones of both",
        )
    pairs = means[[name for name in ("vane", "wind_speed", "rotor_speed") if name in means]]
    pairs["reference"] = ("time", true, {"long_name": "misalignment by the reference", "units": "degree"})
    pairs.attrs = {
        "source": source_of(scada) or "",
        "period": period,
        "compass_reference": int("misalignment" not in other),
        **errors,
    }
    pairs = pairs.isel(time=operation.keep & np.isfinite(true))
    # The range is cut across the cloud. A cut on the reading alone would bend the fitted curve at its ends.
    difference = pairs.reference.values - pairs.vane.values
    middle = pairs.vane.values + wrap_180(difference - circular_mean(difference)) / 2
    return pairs.isel(time=~(np.abs(middle) > (filters or FilterSettings()).max_vane))


def _systematic_errors(reference: xr.Dataset) -> dict[str, float]:
    if "misalignment" not in reference:
        return {"reference_offset_error": NORTH_ERROR}
    stated = reference.get("misalignment_mounting_error")
    return {
        "reference_offset_error": _MOUNTING_ERROR if stated is None else float(stated.max()),
        "reference_scale_error": WAKE_SCALE_ERROR * ("block" in reference.dims),
    }


def _reference_table(reference: xr.Dataset) -> tuple[xr.Dataset, float]:
    """The one variable that serves, along `time`, and the length of its rows in s."""
    name = next((name for name in ("misalignment", "wind_direction") if name in reference), None)
    if name is None:
        cause = "the reference has neither a misalignment nor a wind direction"
        raise InputError(source_of(reference), cause, "Name the column that holds one")
    if reference[name].dims != ("block",):
        table = in_time_order(reference[[name]])
        return table, usual_step(table.time.values)
    starts = reference.block.values
    table = xr.Dataset({name: ("time", reference[name].values)}, {"time": starts})
    return table, float(np.diff(starts).min() / _SECOND) if starts.size > 1 else np.nan


def _span(table: xr.Dataset) -> str:
    time = table.time.values
    return " to ".join(np.datetime_as_string(time[[0, -1]], "m")) if time.size else "empty"
