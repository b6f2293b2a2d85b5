"""Means of the vane beside those of a reference instrument (Rott et al. 2023, section 2.4.1).

`read_reference` reads a mast's or a nacelle lidar's table; a tracked wake serves as it is.
`pair_with_reference` averages both over one period, turns a compass direction into a misalignment by
subtracting the heading, and keeps partial load in the free sectors. `transfer` fits the pairs.
"""

from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.correction import NORTH_ERROR, WAKE_SCALE_ERROR
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings import MastSettings, ScadaSettings
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import usual_step
from waketrack.io.paths import Files, expand_files
from waketrack.io.settings_file import validate_section
from waketrack.io.tables import read_mast, read_scada
from waketrack.scada.filters import filter_operation
from waketrack.scada.resample import in_time_order, require, resample_means, source_of, vane_reading
from waketrack.vane.log import fill_reported_on_change

_MOUNTING_ERROR = 1.0  # [deg] of a nacelle lidar that states none; a judgement
_MIN_COVERAGE = 0.5  # share of a period that a mean needs; a judgement


def read_reference(
    files: Files,
    kind: Literal["mast", "lidar"],
    settings: ScadaSettings | MastSettings | None = None,
    column: str | None = None,
    time_zone: str | None = None,
) -> xr.Dataset:
    """Read the instrument that a vane is to be held against.

    Parameters
    ----------
    files : str, Path or a sequence of them
        Tables of any form that `read_scada` takes.
    kind : {"mast", "lidar"}
        A mast logs the compass direction of the wind, and a nacelle lidar the misalignment.
    settings : ScadaSettings or MastSettings, optional
        How to read the files. Give the turbine's own `ScadaSettings` if the reference is a column of its log.
    column : str, optional
        Heading of the reference's column. It is needed in the turbine's log, which has angles of its own.
    time_zone : str, optional
        Zone of the stamps, in place of that in `settings`.

    Returns
    -------
    Dataset
        `wind_direction` or `misalignment` along `time`, clockwise, for `pair_with_reference`. [deg]

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import mkdtemp
    >>> file = Path(mkdtemp(), "lidar.csv")
    >>> _ = file.write_text("time,Yaw\\n2024-06-01 12:00,2.5\\n2024-06-01 12:10,-1\\n")
    >>> read_reference(file, "lidar", column="Yaw").misalignment.values.tolist()
    [2.5, -1.0]
    """
    keys = settings.model_dump(exclude_defaults=True) if settings else {}
    keys |= {"time_zone": time_zone} if time_zone else {}
    in_log = isinstance(settings, ScadaSettings)
    if in_log and not column:
        first = expand_files(files)[0]
        raise SettingsError(first, "the reference is in the log itself", "Name it with `column=`")
    if kind == "mast" and not in_log:
        keys["columns"] = keys.get("columns", {}) | ({"wind_direction": column} if column else {})
        return read_mast(files, validate_section(MastSettings, keys), ["wind_direction"], variables=[])
    # A misalignment is read as a vane is, but the corrections of the turbine's own vane do not apply to it.
    variable = "vane" if kind == "lidar" else "wind_direction"
    clock = {key: name for key, name in keys.get("columns", {}).items() if key in ("time", "date", "turbine")}
    keys = {
        key: keys[key] for key in keys.keys() & ScadaSettings.model_fields.keys() - {"vane_zero", "vane_sign"}
    }
    keys["columns"] = clock | {variable: column or "misalignment"}
    table = read_scada(files, validate_section(ScadaSettings, keys), [variable], variables=[])
    return table.rename(vane="misalignment") if kind == "lidar" else table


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
    return table, float(np.diff(starts).min() / np.timedelta64(1, "s")) if starts.size > 1 else np.nan


def _span(table: xr.Dataset) -> str:
    time = table.time.values
    return " to ".join(np.datetime_as_string(time[[0, -1]], "m")) if time.size else "empty"
