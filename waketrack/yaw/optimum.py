"""The vane reading of best production in each wind-speed bin (Mittelmeier and Kuehn, 2018, section 3.1)."""

from datetime import datetime
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.aep import DEFAULT_EXPONENT, Curve, Weibull, annual_energy, energy_at_stake
from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.scada.filters import PARTIAL_LOAD
from waketrack.scada.tidy import DAY
from waketrack.yaw.anemometer import (
    WindSource,
    anemometer_warnings,
    false_offset,
    offset_interval,
    wind_source,
)
from waketrack.yaw.power_law import BinOffsets, relative_response
from waketrack.yaw.rows import OperatingRows, Selection, SpeedBins, in_speed_bins, operating_rows
from waketrack.yaw.static import change_warnings, changes_within
from waketrack.yaw.sums import (
    Blocks,
    as_interval,
    centred,
    like_conditions,
    ratio,
    resampling_blocks,
    without_first,
)

Response = Literal["power", "rotor_speed"]
# A shorter log's wind says little about the year's.
_WHOLE_YEAR = 330 * DAY
_MIN_CELL_ROWS = 10


class BinOptimum(Result):
    """The parabola of one wind-speed bin."""

    wind_speed: float
    rotor_speed: float
    """The bin's mean in rpm."""
    rows: int
    status: Literal["ok", "no maximum", "maximum outside the data"]
    peak: float
    """The vane reading of best production in degrees; null unless the status is ok."""
    peak_interval: Interval
    mean_vane: float


class Deflection(Result):
    """offset = intercept + slope * speed, through the bins that have a peak."""

    intercept: float
    """Degrees."""
    slope: float
    """Degrees per m/s, or per rpm."""
    slope_interval: Interval


class Optimum(Result):
    """Where production peaks. The offset, or deflection, in true = vane + offset is minus that reading."""

    offset: float
    """Degrees: the mean over the bins with a peak, weighted by precision. Null if none has one."""
    offset_interval: Interval
    by_wind_speed: Deflection | None
    by_rotor_speed: Deflection | None
    energy_at_stake: float
    """Share of annual energy lost by running at each bin's mean vane reading instead of its peak."""
    energy_at_stake_mwh: float
    """The same in MWh a year, by the log's own power curve."""
    weibull: tuple[float, float]
    """Scale in m/s and shape of the wind that was assumed."""
    response: Response
    wind_source: WindSource
    anemometer_sensitivity: float
    """Degrees of false offset if the wind speed reads low by 0.01 m/s per degree of misalignment."""
    changes: tuple[datetime, ...]
    """When the offset changed. If there is any, the result is a mixture."""
    bins: tuple[BinOptimum, ...]
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """The mean relative response and its parabola, by wind speed and degree of vane reading."""


def find_optimum(
    scada: xr.Dataset,
    response: Response = "power",
    *,
    bin_width: float = 1.0,
    speeds: tuple[float, float] | None = None,
    wind: Weibull | None = None,
    exponent: float = DEFAULT_EXPONENT,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> Optimum:
    """Fit a parabola of power or rotor speed against the vane in each wind-speed bin.

    A bin has a peak if its parabola clearly opens downwards and turns between the 1st and 99th
    percentile of its vane readings. `wind` and `exponent` price the misalignment; the wind is by
    default the log's own if that spans a year, else Weibull(8, 2).
    """
    if response not in ("power", "rotor_speed") or not 0.1 <= exponent <= 10:
        raise SettingsError(
            None, "the response or the exponent is unknown", "Choose power or rotor_speed, and 2 or 3"
        )
    needed = ("vane", "wind_speed", response, *(["power"] if "power" in scada else []))
    rows = operating_rows(scada, needed, filters, rated_power)
    changes = changes_within(rows) if "power" in needed else ()
    rows, bins = in_speed_bins(rows.where(rows[response] > 0, "stopped"), bin_width, speeds)
    blocks = resampling_blocks(rows.time)
    relative = relative_response(rows, bins, response)
    tilt, curvature, precision = _parabolas(rows, bins, blocks, relative)
    peaks = ratio(-tilt, 2 * np.where(curvature < 0, curvature, 0.0))
    low, high = np.transpose(
        [np.quantile(rows["vane"][bins.index == i], [0.01, 0.99]) for i in range(len(tilt.T))]
    )
    curved = blocks.intervals(curvature)[:, 1] < -1e-9
    found = curved & (peaks[0] >= low) & (peaks[0] <= high)
    peaks[:, ~found] = np.nan
    # Each bin's own curvature is noisy, and weights that used it would favour the peaks nearest zero.
    fit = BinOffsets(-peaks, precision, np.full(len(peaks), exponent))
    offset, ends, mean_vane = fit.mean(fit.offsets), blocks.intervals(peaks), bins.mean(rows["vane"])
    rotor_speed = _mean_rotor_speed(rows, bins)
    shifts = false_offset(rows, bins, response, np.where(curved, curvature[0], 0.0))
    sensitivity = float(np.nanmedian(shifts)) if curved.any() else np.nan
    wind = wind or _site_wind(scada, rows)
    curve = _measured_curve(scada, filters, rated_power)
    share = energy_at_stake((bins.centres, mean_vane - peaks[0]), exponent, curve, wind)
    return Optimum(
        offset=offset[0],
        offset_interval=offset_interval(scada, blocks, offset, sensitivity),
        by_wind_speed=_deflection(bins.centres, fit, blocks),
        by_rotor_speed=_deflection(rotor_speed, fit, blocks),
        energy_at_stake=share,
        energy_at_stake_mwh=annual_energy(curve, wind) * share / (1 - share) if curve else np.nan,
        weibull=(wind.scale, wind.shape),
        response=response,
        wind_source=wind_source(scada),
        anemometer_sensitivity=sensitivity,
        changes=changes,
        bins=tuple(
            BinOptimum(
                wind_speed=bins.centres[i],
                rotor_speed=rotor_speed[i],
                rows=int(bins.counts[i]),
                status="ok" if found[i] else "maximum outside the data" if curved[i] else "no maximum",
                peak=peaks[0, i],
                peak_interval=as_interval(ends[i]),
                mean_vane=mean_vane[i],
            )
            for i in range(found.size)
        ),
        selection=rows.selection,
        warnings=(
            *_peak_warnings(found, curved),
            *change_warnings(changes),
            *anemometer_warnings(scada, sensitivity),
        ),
        details=_curves(rows, bins, relative, tilt[0], curvature[0]),
    )


def _parabolas(
    rows: OperatingRows, bins: SpeedBins, blocks: Blocks, relative: Floats
) -> tuple[Floats, Floats, Floats]:
    """Draws of each bin's linear and square coefficient, and of the first one's precision."""
    group = like_conditions(rows.time, blocks, bins)
    columns = [
        centred(values, group) for values in (rows["wind_speed"], rows["vane"], rows["vane"] ** 2, relative)
    ]
    sums = without_first(blocks.products(bins, columns))
    curved = without_first(sums)
    curvature = ratio(curved[..., 0, 1], curved[..., 0, 0], 0.0)
    tilt = ratio(sums[..., 0, 2] - curvature * sums[..., 0, 1], sums[..., 0, 0], 0.0)
    variance = without_first(curved[0])[:, 0, 0] / bins.counts
    return tilt, curvature, sums[..., 0, 0] / np.maximum(variance, 1e-8)


def _mean_rotor_speed(rows: OperatingRows, bins: SpeedBins) -> Floats:
    speed = rows.columns.get("rotor_speed", np.full(rows.time.size, np.nan))
    return ratio(np.bincount(bins.index, np.nan_to_num(speed)), np.bincount(bins.index, np.isfinite(speed)))


def _deflection(speed: Floats, fit: BinOffsets, blocks: Blocks) -> Deflection | None:
    known = np.isfinite(speed + fit.offsets[0])
    if known.sum() < 3 or np.ptp(speed[known]) == 0:
        return None
    speeds = np.where(known, speed, np.nan) + 0 * fit.offsets
    apart = speeds - fit.mean(speeds)[:, None]
    slope = ratio(fit.mean(apart * fit.offsets), fit.mean(apart**2))
    intercept = fit.mean(fit.offsets - slope[:, None] * speeds)[0]
    return Deflection(intercept=intercept, slope=slope[0], slope_interval=blocks.interval(slope))


def _site_wind(scada: xr.Dataset, rows: OperatingRows) -> Weibull:
    whole_year = rows.time[-1] - rows.time[0] >= _WHOLE_YEAR and "wind_speed" in scada
    return Weibull.from_speeds(scada.wind_speed.values) if whole_year else Weibull()


def _measured_curve(
    scada: xr.Dataset, filters: FilterSettings | None, rated_power: float | None
) -> Curve | None:
    if "power" not in scada:
        return None
    rows = operating_rows(scada, ("wind_speed", "power"), filters, rated_power, skip=PARTIAL_LOAD)
    rows, bins = in_speed_bins(rows, 0.5, (0.0, np.inf))
    # At full load the power does not depend on density, so scaling it would overshoot.
    power = np.minimum(np.maximum.accumulate(bins.mean(rows["power"])), rows.rated_power)
    return bins.mean(rows["wind_speed"]), power


def _peak_warnings(found: Bools, curved: Bools) -> list[str]:
    if not found.any():
        return ["no wind-speed bin has a maximum inside its data, so there is no offset"]
    if (curved & ~found).any():
        return ["in some bins the maximum lies outside the data; leaving them out understates the offset"]
    return []


def _curves(
    rows: OperatingRows, bins: SpeedBins, relative: Floats, tilt: Floats, curvature: Floats
) -> xr.Dataset:
    readings, column = np.unique(np.round(rows["vane"]), return_inverse=True)
    shape = (bins.centres.size, readings.size)
    cell = bins.index * readings.size + column
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    means = ratio(
        np.bincount(cell, relative, counts.size).reshape(shape), counts * (counts >= _MIN_CELL_ROWS)
    )
    level = 1 - tilt * bins.mean(rows["vane"]) - curvature * bins.mean(rows["vane"] ** 2)
    parabola = level[:, None] + tilt[:, None] * readings + curvature[:, None] * readings**2
    dims = ("wind_speed", "vane")
    return xr.Dataset(
        {"mean": (dims, means), "parabola": (dims, np.where(np.isfinite(means), parabola, np.nan))},
        {"wind_speed": bins.centres, "vane": readings},
    )
