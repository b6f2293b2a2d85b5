"""The one set of filters that picks normal operation out of a SCADA log.

`mark_stops` marks the rows that a log of stops covers. `filter_operation` then applies the filters at the
end of this file in their order, each to the rows that are left.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.angles import wrap_360
from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.errors import SettingsError, warn
from waketrack.core.settings.tables import FilterSettings, ScadaSettings
from waketrack.core.times import usual_step
from waketrack.io.stop_logs import ALL_TURBINES, read_stop_logs

# What the filters assume besides `FilterSettings`. All are judgements.
_RATED_QUANTILE = 0.999  # of a log's power that is taken as rated, if none is given
_IDLING = 0.25  # of the highest rotor speed, under which a turbine without a logged power stands
_NORMAL_STATUS_SHARE = 0.2  # of the producing rows, from which a status counts as normal
_PITCH_MARGIN = 2.0  # [deg] above the fine pitch, from which the blades are pitching
_DENSITY_RANGE = (0.7, 1.6)  # [kg/m3] wider than that of any site
_STUCK_ROWS = 3  # the fewest equal readings in a row that mean a stuck sensor
_POWER_BINS = 25  # across partial load, in each of which outliers of the wind speed are sought


LOGGED_STOP = "logged_stop"
"""The variable that is above 0 in a row that a logged stop or curtailment touches."""


def mark_stops(
    logs: Mapping[str, xr.Dataset], filters: FilterSettings | None, settings: ScadaSettings | None = None
) -> dict[str, xr.Dataset]:
    """Mark the rows that fall in a logged stop or curtailment, so that every method leaves them out.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        Each turbine's log along `time`, as `read_farm` gives them.
    filters : FilterSettings or None
        Its `stop_logs` are tables with the columns `start`, `end` and `turbine`. Without a column of names,
        a table is of the turbine that its title, sheet, file or folder names, or else of all. An end without
        a time of day includes that day. Rows whose `status` is informational or a warning do not count,
        unless their message tells of reduced power or of yawing by hand; a warning lists them.
    settings : ScadaSettings, optional
        For the time zone and the order of day and month, which the stop logs share with SCADA.

    Returns
    -------
    dict of str to xarray.Dataset
        The logs with `logged_stop`, which is 1 in each row that a spell touches, and which
        `filter_operation` acts on. Without `stop_logs` they come back unchanged.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> time = np.datetime64("2024-01-01", "ns") + np.arange(3) * np.timedelta64(10, "m")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "stops.csv")
    ...     _ = path.write_text("turbine,start,end\\nT1,2024-01-01 00:12,2024-01-01 00:20\\n")
    ...     logs = mark_stops({"T1": xr.Dataset(coords={"time": time})}, FilterSettings(stop_logs=path))
    >>> logs["T1"]["logged_stop"].values.tolist()
    [0.0, 1.0, 0.0]
    """
    if filters is None or not filters.stop_logs:
        return dict(logs)
    spells = read_stop_logs(filters.stop_logs, settings, list(logs))
    by_turbine = dict(list(spells.groupby("turbine")))
    marked = {}
    for name, log in logs.items():
        own = pd.concat([spells[:0], *(by_turbine[key] for key in {name, ALL_TURBINES} if key in by_turbine)])
        within = _touched(log["time"].values, own["start"].to_numpy(), own["end"].to_numpy())
        marked[name] = log.assign({LOGGED_STOP: ("time", within.astype(np.float32))})
    if by_turbine and not any(log[LOGGED_STOP].values.any() for log in marked.values()):
        warn("no stop in the stop logs falls within the SCADA data; check their dates")
    return marked


def _touched(time: Times, starts: Times, ends: Times) -> Bools:
    length = np.timedelta64(round(1e9 * np.nan_to_num(usual_step(time))), "ns")
    begun = np.searchsorted(np.sort(starts), time + max(length, np.timedelta64(1, "ns")), "left")
    return begun > np.searchsorted(np.sort(ends), time, "right")


# --- The filters

STANDARD_DENSITY = 1.225
"""kg/m3, at 15 degrees Celsius and sea level."""
PARTIAL_LOAD = ("full_load", "pitch")
"""The filters to skip for a method that also works above rated wind speed."""

_WIND_SENSORS = ("vane", "wind_speed", "wind_speed_1", "wind_speed_2")


@dataclass(frozen=True)
class Operation:
    """Which rows of a log show normal operation."""

    keep: Bools
    removed: dict[str, int]
    """Rows by the first filter that removed them, in the order applied. With `keep` they add up."""
    rated_power: float
    """kW, as given or as found; NaN for a log without power."""


@dataclass(frozen=True)
class _Log:
    scada: xr.Dataset
    settings: FilterSettings
    rated_power: float
    keep: Bools

    def __getitem__(self, name: str) -> Floats:
        """A column; all NaN if it is absent, so that every comparison with it is false."""
        if name not in self.scada:
            return np.full(self.keep.size, np.nan)
        return np.asarray(self.scada[name].values, dtype=float)


def filter_operation(
    scada: xr.Dataset,
    settings: FilterSettings | None = None,
    rated_power: float | None = None,
    *,
    require: Collection[str] = (),
    skip: Collection[str] = (),
) -> Operation:
    """Find the rows of normal operation at partial load in a log that is in time order.

    Parameters
    ----------
    scada : xarray.Dataset
        A log along `time`, as `read_scada` gives it. A filter whose variable is absent removes nothing.
    settings : FilterSettings, optional
        The filters' limits.
    rated_power : float, optional
        By default the highest power that the log holds for more than a moment. [kW]
    require : collection of str
        Rows without a value of one of these variables count as `missing`; other gaps pass.
    skip : collection of str
        Filters not to apply, of `stop_log` (the rows that `mark_stops` has marked), `stopped`, `fault`,
        `curtailed`, `full_load`, `pitch`, `temperature`, `air_density`, `stuck`, `sector`, `vane_range`
        and `outlier`.

    Returns
    -------
    Operation
        `keep` is true for each row of normal operation, `removed` counts the others by the first filter
        that took them, and `rated_power` is the one that was used.

    Examples
    --------
    >>> time = np.datetime64("2024-01-01", "ns") + np.arange(3) * np.timedelta64(10, "m")
    >>> log = xr.Dataset({"power": ("time", [-5.0, 700.0, 2000.0])}, {"time": time})
    >>> operation = filter_operation(log, rated_power=2000)
    >>> operation.keep.tolist(), operation.removed["stopped"], operation.removed["full_load"]
    ([False, True, False], 1, 1)
    """
    if unknown := sorted(set(skip) - set(_FILTERS)):
        raise SettingsError(None, f"there is no filter {unknown[0]}", f"Choose from {', '.join(_FILTERS)}")
    if rated_power is not None and not 0 < rated_power < np.inf:
        raise SettingsError(None, f"the rated power is {rated_power:g} kW", "Give a positive number")
    keep = np.ones(scada.sizes["time"], bool)
    log = _Log(scada, settings or FilterSettings(), rated_power or _highest_power(scada), keep)
    for name in require:
        keep &= np.isfinite(log[name])
    removed = {"missing": int(keep.size - keep.sum())}
    if LOGGED_STOP not in scada and not log.settings.stop_logs:
        skip = [*skip, "stop_log"]
    for name, rejects in _FILTERS.items():
        if name not in skip:
            rejected = keep & rejects(log) if keep.any() else keep
            removed[name] = int(rejected.sum())
            keep &= ~rejected
    return Operation(keep, removed, log.rated_power)


def relative_density(scada: xr.Dataset) -> Floats:
    """Air density over 1.225 kg/m3: as logged, else from the temperature at sea-level pressure, else 1.

    Gaps take the log's median.
    """
    density = np.full(scada.sizes["time"], np.nan)
    if "air_density" in scada:
        density = scada.air_density.values / STANDARD_DENSITY
    elif "temperature" in scada:
        density = 288.15 / (273.15 + scada.temperature.values)
    known = np.isfinite(density)
    return np.where(known, density, np.median(density[known]) if known.any() else 1.0)


def _highest_power(scada: xr.Dataset) -> float:
    if "power" not in scada or not np.isfinite(power := scada.power.values).any():
        return np.nan
    return max(float(np.quantile(power[np.isfinite(power)], _RATED_QUANTILE)), 0.0)


def _in_stop_log(log: _Log) -> Bools:
    if log.settings.stop_logs and LOGGED_STOP not in log.scada:
        # A script that has not marked its log itself still gets what its settings ask for.
        name = str(log.scada.attrs.get("turbine", ""))
        return mark_stops({name: log.scada}, log.settings)[name][LOGGED_STOP].values > 0
    return log[LOGGED_STOP] > 0


def _stopped(log: _Log) -> Bools:
    if np.isnan(log.rated_power):
        # Without power, a rotor that idles shows the same.
        speed = log["rotor_speed"]
        return speed <= _IDLING * np.max(speed, initial=0.0, where=np.isfinite(speed))
    return log["power"] <= log.settings.min_power_share * log.rated_power


def _fault(log: _Log) -> Bools:
    status = log["status"]
    known = np.isfinite(status)
    if not known.any():
        return known
    if log.settings.normal_status is not None:
        return known & ~np.isin(status, [_status_code(log.scada, one) for one in log.settings.normal_status])
    if not (log.keep & known).any():
        return ~log.keep
    codes, counts = np.unique(status[log.keep & known], return_counts=True)
    # A log may note only faults, and leave the cell empty otherwise.
    usual = min(_NORMAL_STATUS_SHARE * log.keep.sum(), max(counts.max(), (log.keep & ~known).sum()))
    return known & ~np.isin(status, codes[counts >= usual])


def _status_code(scada: xr.Dataset, state: float | str) -> float:
    labels = scada.status.attrs.get("flag_meanings", "").casefold().split()
    if (word := "_".join(str(state).casefold().split())) in labels:
        return float(scada.status.attrs["flag_values"][labels.index(word)])
    try:
        return float(state)
    except ValueError:
        known = ", ".join(labels) or "its number"
        cause = f"the log has no status {state!r}"
        raise SettingsError(scada.attrs.get("source"), cause, f"Name the normal state by {known}") from None


def _curtailed(log: _Log) -> Bools:
    limit = log["power_limit"]
    lowered = limit < log.settings.max_power_share * log.rated_power
    # Some loggers write 0 for no limit; a real limit of 0 has stopped the turbine.
    return lowered & (limit > 0) & (log["power"] >= (1 - log.settings.curtailment_margin) * limit)


def _full_load(log: _Log) -> Bools:
    return log["power"] > log.settings.max_power_share * log.rated_power


def _pitching(log: _Log) -> Bools:
    pitch = log["pitch"]
    if log.settings.max_pitch is not None:
        return pitch > log.settings.max_pitch
    # The lower quartile is the fine pitch even if most rows are curtailed.
    usual = pitch[log.keep & np.isfinite(pitch)]
    return pitch > (np.quantile(usual, 0.25) + _PITCH_MARGIN if usual.size else np.inf)


def _temperature(log: _Log) -> Bools:
    temperature = log["temperature"]
    return (temperature < log.settings.min_temperature) | (temperature > log.settings.max_temperature)


def _air_density(log: _Log) -> Bools:
    return (log["air_density"] < _DENSITY_RANGE[0]) | (log["air_density"] > _DENSITY_RANGE[1])


def _stuck(log: _Log) -> Bools:
    interval = usual_step(log.scada.time.values)
    rows = max(_STUCK_ROWS, 60 * log.settings.stuck_minutes / interval if interval > 0 else 0)
    stuck = np.zeros(log.keep.size, bool)
    for name in _WIND_SENSORS:
        if name in log.scada:
            lengths = np.diff(np.flatnonzero(np.diff(log[name], prepend=np.nan) != 0), append=stuck.size)
            stuck |= np.repeat(lengths >= rows, lengths)
    return stuck


def _sector(log: _Log) -> Bools:
    excluded = np.zeros(log.keep.size, bool)
    if not log.settings.excluded_sectors:
        return excluded
    # The heading comes first: a cut on the wind's direction would pick rows by their vane reading.
    name = "nacelle_position" if "nacelle_position" in log.scada else "wind_direction"
    if name not in log.scada:
        raise SettingsError(
            log.scada.attrs.get("source"),
            "sectors are to be excluded, but the log has neither a heading nor a wind direction",
            'Name the heading with `columns={"nacelle_position": "NAME"}`',
        )
    for start, end in log.settings.excluded_sectors:
        width = 360.0 if end - start >= 360 else wrap_360(end - start)
        excluded |= ~(wrap_360(log[name] - start) > width)
    return excluded


def _vane_range(log: _Log) -> Bools:
    return np.abs(log["vane"]) > log.settings.max_vane


def _outlier(log: _Log) -> Bools:
    outlier = np.zeros(log.keep.size, bool)
    power, speed = log["power"], log["wind_speed"]
    # At full load the power says nothing about the wind speed.
    rows = np.flatnonzero(log.keep & np.isfinite(power + speed) & ~_full_load(log))
    if rows.size == 0 or not log.rated_power > 0:
        return outlier
    low, high = log.settings.min_power_share, log.settings.max_power_share
    bins = np.floor((power[rows] / log.rated_power - low) / (high - low) * _POWER_BINS).clip(-1).astype(int)
    for number in np.unique(bins):
        members = rows[bins == number]
        deviation = np.abs(speed[members] - np.median(speed[members]))
        if (typical := np.median(deviation)) > 0:
            outlier[members] = deviation > log.settings.outlier_deviations * typical
    return outlier


_FILTERS: dict[str, Callable[[_Log], Bools]] = {
    "stop_log": _in_stop_log,
    "stopped": _stopped,
    "fault": _fault,
    "curtailed": _curtailed,
    "full_load": _full_load,
    "pitch": _pitching,
    "temperature": _temperature,
    "air_density": _air_density,
    "stuck": _stuck,
    "sector": _sector,
    "vane_range": _vane_range,
    "outlier": _outlier,
}
