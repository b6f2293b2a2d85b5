"""From a log to the rows that a method works on, with the account of what was left out."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.result import Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import as_datetime, usual_step
from waketrack.scada.directions import interpolated_rows, is_derived, unsound_vane
from waketrack.scada.filters import filter_operation, relative_density
from waketrack.scada.resample import missing_variable, tidy_log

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
    derived_vane: bool = False
    """Whether the log has no vane, so that wind direction minus heading stood in for it."""


@dataclass(frozen=True)
class OperatingRows:
    """Rows of normal operation, in time order. `power` is at standard air density."""

    time: Times
    columns: dict[str, Floats]
    interval: float
    removed: dict[str, int]
    rated_power: float
    source: str | None
    derived_vane: bool = False

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def where(self, keep: Bools, reason: str) -> "OperatingRows":
        """Fewer rows; the others are counted under `reason`. InsufficientDataError if too few are left."""
        return self.without({reason: ~keep})

    def without(self, reasons: dict[str, Bools]) -> "OperatingRows":
        """`where` for several reasons at once, each with the rows that it rejects."""
        keep, removed = np.ones(self.time.size, bool), dict(self.removed)
        for reason, rejected in reasons.items():
            removed[reason] = removed.get(reason, 0) + int((keep & rejected).sum())
            keep &= ~rejected
        if keep.sum() < MIN_ROWS:
            counts = ", ".join(f"{name} {count}" for name, count in removed.items() if count) or "none"
            raise InsufficientDataError(
                self.source,
                f"{keep.sum()} rows of normal operation are left, and {MIN_ROWS} are needed "
                f"(removed: {counts})",
                "Give a longer period, check the columns' units and `vane_zero=`, or relax a filter",
            )
        at = slice(None) if keep.all() else np.flatnonzero(keep)
        columns = {name: values[at] for name, values in self.columns.items()}
        return replace(self, time=self.time[at], columns=columns, removed=removed)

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
            derived_vane=self.derived_vane,
        )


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
            raise missing_variable(scada, name)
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
        time[operation.keep],
        kept,
        usual_step(time),
        operation.removed,
        operation.rated_power,
        source,
        derived_vane="vane" in require and is_derived(scada),
    )
    if (filled := interpolated_rows(scada)).any():
        rows = rows.where(~filled[operation.keep], "interpolated")
    if rows.derived_vane:
        for reason, unsound in unsound_vane(scada, operation.keep).items():
            rows = rows.where(~unsound[time.searchsorted(rows.time)], reason)
    return rows.where(np.ones(rows.time.size, bool), "missing")


def vane_warnings(selection: Selection) -> list[str]:
    """What a user must know about a vane that was derived."""
    if not selection.derived_vane:
        return []
    text = "the log has no vane, so it is derived as wind direction minus heading"
    if moved := selection.removed.get("nacelle_moved"):
        text += f"; {moved} rows in which the nacelle moved are left out, as the two need not match there"
    warnings = [f'{text}. If a vane is logged, name it with `columns={{"vane": "NAME"}}`']
    if near := selection.removed.get("through_north"):
        warnings.append(
            "directions were averaged arithmetically through north, where 359 and 1 make 180, so "
            f"{near} rows near north are left out. Export circular means if you can"
        )
    return warnings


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
