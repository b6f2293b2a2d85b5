"""From a log to the rows that a method works on, with the account of what was left out."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, warn
from waketrack.core.result import Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.core.times import as_datetime, usual_step
from waketrack.scada.filters import filter_operation, relative_density
from waketrack.scada.resample import resample_means

MINUTE = 60.0
DAY = np.timedelta64(1, "D")
MIN_ROWS = 100
MIN_BIN_ROWS = 30
# Bins are used whose 10th and 90th percentiles of power lie between these shares of rated power.
# Nearer to cut-in or to rated, the filters would cut off one side of the scatter.
_POWER_SHARES = (0.03, 0.9)


class Selection(Result):
    """Which rows of the log a result rests on."""

    start: datetime
    """The first row used."""
    end: datetime
    """The last row used."""
    interval: float
    """Seconds per row. A faster log is averaged to minutes first."""
    rows: int
    """Rows before filtering."""
    used: int
    """Rows after filtering."""
    removed: dict[str, int]
    """Rows by the first filter that removed them."""
    rated_power: float | None
    """kW, as given or as found in the log."""


@dataclass(frozen=True)
class OperatingRows:
    """Rows of normal operation, in time order. `power` is at standard air density."""

    time: Times
    columns: dict[str, Floats]
    interval: float
    removed: dict[str, int]
    rated_power: float
    source: str | None

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def where(self, keep: Bools, reason: str) -> "OperatingRows":
        """Fewer rows; the others are counted under `reason`. InsufficientDataError if too few are left."""
        removed = self.removed | {reason: self.removed.get(reason, 0) + int((~keep).sum())}
        if keep.sum() < MIN_ROWS:
            counts = ", ".join(f"{name} {count}" for name, count in removed.items() if count) or "none"
            raise InsufficientDataError(
                self.source,
                f"{keep.sum()} rows of normal operation are left, and {MIN_ROWS} are needed "
                f"(removed: {counts})",
                "Give a longer period, check the columns' units and --vane-zero, or relax a filter with "
                "--filter KEY=VALUE",
            )
        columns = {name: values[keep] for name, values in self.columns.items()}
        return replace(self, time=self.time[keep], columns=columns, removed=removed)

    @property
    def selection(self) -> Selection:
        """The account that results carry."""
        return Selection(
            start=as_datetime(self.time[0]),
            end=as_datetime(self.time[-1]),
            interval=self.interval,
            rows=self.time.size + sum(self.removed.values()),
            used=self.time.size,
            removed=self.removed,
            rated_power=self.rated_power if np.isfinite(self.rated_power) else None,
        )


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
        scada = scada.assign(vane=wrap_180(scada.wind_direction - scada.nacelle_position))
    cups = [scada[name] for name in ("wind_speed_1", "wind_speed_2") if name in scada]
    if "wind_speed" not in scada and cups:
        scada = scada.assign(wind_speed=(cups[0] + cups[-1]) / 2)
    if usual_step(scada.time.values) < 0.9 * MINUTE:
        scada = resample_means(scada, MINUTE)
        scada = scada.isel(time=scada.coverage.values >= 0.5).drop_vars("coverage")
    return scada


def _without_stray_stamps(scada: xr.Dataset) -> xr.Dataset:
    """A logger that restarts may stamp a few rows 1970, which would stretch the log over decades."""
    time = scada.time.values
    lengths = np.diff(np.r_[0, np.flatnonzero(np.diff(time) > 365 * DAY) + 1, time.size])
    stray = np.repeat((lengths < MIN_ROWS) & (lengths.max() >= MIN_ROWS), lengths)
    if not stray.any():
        return scada
    first = time[stray][0].astype("datetime64[D]")
    warn(f"rows left out because they are stamped over a year from the rest: {stray.sum()} (first {first})")
    return scada.isel(time=~stray)


def operating_rows(
    scada: xr.Dataset,
    require: Collection[str],
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
    skip: Collection[str] = (),
) -> OperatingRows:
    """The rows that pass the operating filters and have a value of each variable in `require`."""
    scada, filters = tidy_log(scada), filters or FilterSettings()
    source = scada.attrs.get("source")
    for name in require:
        if name not in scada:
            raise InputError(source, f"the log has no {name}", f"Name its column with --column {name}=NAME")
    operation = filter_operation(scada, filters, rated_power, require=require, skip=skip)
    columns = {
        str(name): np.asarray(values.values, dtype=float)
        for name, values in scada.items()
        if values.dims == ("time",) and values.dtype.kind in "fiu"
    }
    if "power" in columns and filters.correct_density:
        columns["power"] = columns["power"] / relative_density(scada)
    time = np.asarray(scada.time.values, "datetime64[ns]")
    # The filters' own counts stand, so the rows that they dropped are taken out uncounted.
    kept = {name: values[operation.keep] for name, values in columns.items()}
    rows = OperatingRows(
        time[operation.keep], kept, usual_step(time), operation.removed, operation.rated_power, source
    )
    return rows.where(np.ones(rows.time.size, bool), "missing")


@dataclass(frozen=True)
class SpeedBins:
    """Wind-speed bins, centred on multiples of their width."""

    centres: Floats
    index: Ints
    """Each row's bin."""

    @property
    def counts(self) -> Ints:
        """Rows per bin."""
        return np.bincount(self.index)

    def mean(self, values: Floats) -> Floats:
        """Each bin's mean of a column."""
        return np.bincount(self.index, values) / self.counts


def in_speed_bins(
    rows: OperatingRows, width: float = 0.5, speeds: tuple[float, float] | None = None
) -> tuple[OperatingRows, SpeedBins]:
    """The rows in well-filled bins whose centres lie within `speeds`, or else clear of cut-in and rated."""
    if not 0.05 <= width <= 30:
        raise SettingsError(None, f"the bin width is {width:g} m/s", "Give a width such as 0.5 or 1")
    if speeds is not None and not speeds[0] <= speeds[1]:
        raise SettingsError(None, "the range of wind speeds is empty", "Give the lower speed first")
    number = np.floor(rows["wind_speed"] / width + 0.5).clip(0).astype(int)
    usable = np.bincount(number) >= MIN_BIN_ROWS
    usable[0] = False
    for candidate in np.flatnonzero(usable):
        if speeds is not None:
            usable[candidate] = speeds[0] - 1e-9 <= candidate * width <= speeds[1] + 1e-9
        elif np.isfinite(rows.rated_power):
            low, high = np.nanquantile(rows["power"][number == candidate], [0.1, 0.9]) / rows.rated_power
            usable[candidate] = low >= _POWER_SHARES[0] and high <= _POWER_SHARES[1]
    keep = usable[number]
    bins = SpeedBins(np.flatnonzero(usable) * float(width), (np.cumsum(usable) - 1)[number[keep]])
    return rows.where(keep, "speed_range"), bins
