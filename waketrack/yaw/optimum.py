"""The vane reading of best production in each wind-speed bin (Mittelmeier and Kuehn, 2018, section 3.1).

`own_parabolas` fits a parabola in each bin. `find_optimum` takes those, or the fit against the neighbours'
power, and gives their mean peak, its trend with the wind and the rotor's speed, and the energy at stake.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.aep import DEFAULT_EXPONENT, Curve, Weibull, annual_energy, energy_at_stake
from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import DAY
from waketrack.scada.directions import sign_conflict
from waketrack.scada.filters import PARTIAL_LOAD
from waketrack.scada.resample import tidy_log
from waketrack.yaw import headline
from waketrack.yaw.anemometer import (
    WindSource,
    anemometer_warnings,
    false_offset,
    response_error,
    wind_source,
)
from waketrack.yaw.neighbours import WindReference, farm_around
from waketrack.yaw.peak import Mixture, PeakFit, peak_if_neighbours
from waketrack.yaw.power_law import (
    BinOffsets,
    Blocks,
    as_interval,
    centred,
    like_conditions,
    ratio,
    relative_response,
    resampling_blocks,
    without_first,
)
from waketrack.yaw.rows import (
    OperatingRows,
    Selection,
    SpeedBins,
    in_speed_bins,
    operating_rows,
    vane_warnings,
)
from waketrack.yaw.static import chosen_reference, mixture_within, what_would_settle

# --- A parabola of power or rotor speed against the vane in each bin of the log's own wind speed.


def own_parabolas(
    scada: xr.Dataset,
    rows: OperatingRows,
    response: str,
    width: float,
    speeds: tuple[float, float] | None,
) -> tuple[PeakFit, Bools, Floats, Floats]:
    """The fit against the log's wind speed; which bins have a maximum; and each bin's b and c."""
    mixture = mixture_within(rows) if "power" in scada else Mixture()
    rows, bins = in_speed_bins(rows.where(rows[response] > 0, "stopped"), width, speeds)
    blocks = resampling_blocks(rows.time)
    relative = relative_response(rows, bins, response)
    tilt, curvature, precision = _parabolas(rows, bins, blocks, relative)
    curved = blocks.intervals(curvature)[:, 1] < -1e-9
    offsets = inside_readings(ratio(tilt, 2 * np.where(curved & (curvature < 0), curvature, 0.0)), rows, bins)
    found = np.isfinite(offsets[0])
    exponents = -2 * (curvature * precision).sum(axis=1) / precision.sum(axis=1) / np.radians(1) ** 2
    # Each bin's own curvature is noisy, and weights that used it would favour the peaks nearest zero.
    fit = BinOffsets(offsets, precision, exponents)
    shifts = false_offset(rows, bins, response, np.where(curved, curvature[0], 0.0))
    sensitivity = float(np.nanmedian(shifts)) if curved.any() else np.nan
    interval, reasons = blocks.interval(exponents), []
    if not found.any():
        reasons.append("no wind-speed bin has a maximum inside its data")
    elif 2 * found.sum() < curved.sum():
        reasons.append("in most wind-speed bins the maximum lies outside the data")
    elif response == "power":
        reasons.append(headline.exponent_misfit(exponents[0], interval) or "")
    peak = PeakFit(
        rows=rows,
        bins=bins,
        blocks=blocks,
        by_bin=fit,
        offset=fit.mean(offsets),
        exponent=float(exponents[0]),
        exponent_interval=interval,
        relative=relative,
        wind_source=wind_source(scada),
        mixture=mixture,
        no_answer=sign_conflict(scada) or headline.no_answer(reasons, what_would_settle(scada)),
        sensitivity=sensitivity,
        response_error=response_error(scada),
        warnings=[*_peak_warnings(found, curved), *anemometer_warnings(scada, sensitivity)],
    )
    return peak, curved, tilt[0], curvature[0]


def inside_readings(offsets: Floats, rows: OperatingRows, bins: SpeedBins) -> Floats:
    """Draws of the bins' offsets, with NaN for the bins that peak outside their readings."""
    outside = [
        bool(headline.peak_misfit(offset, rows["vane"][bins.index == i]))
        for i, offset in enumerate(offsets[0])
    ]
    return np.where(outside, np.nan, offsets)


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


def _peak_warnings(found: Bools, curved: Bools) -> list[str]:
    if not found.any():
        return ["no wind-speed bin has a maximum inside its data, so there is no offset"]
    if (curved & ~found).any():
        return ["in some bins the maximum lies outside the data; leaving them out understates the offset"]
    return []


# --- The result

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
    """Statistical."""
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
    """Degrees: the mean over the bins with a peak, weighted by precision."""
    offset_interval: Interval
    """95 %, with the systematic errors of the inflow and the wind reference."""
    offset_statistical_interval: Interval = headline.NO_INTERVAL
    no_answer: str | None = None
    """Why the offset and the energy are null, and what would settle it."""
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
    neighbours: tuple[str, ...] = ()
    """The turbines whose power was the wind reference."""
    anemometer_sensitivity: float
    """Degrees of false offset if the wind speed reads low by 0.01 m/s per degree of misalignment."""
    changes: tuple[datetime, ...]
    """When the offset changed. If there is any, the result is a mixture."""
    possible_changes: tuple[datetime, ...] = ()
    """Events that may have been slips; `monitor_offset` tells more."""
    bins: tuple[BinOptimum, ...]
    """For diagnosis: they are there even if there is no answer."""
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
    neighbours: Mapping[str, xr.Dataset] | None = None,
    layout: xr.Dataset | None = None,
    wind_reference: WindReference = "auto",
) -> Optimum:
    """Find the vane reading of best production at each wind speed, and the energy at stake.

    In each wind-speed bin the response is fitted as a + b vane + c vane^2, which peaks at -b / (2 c) [1]_.
    A bin has a peak if c is clearly negative and the peak lies between the 1st and 99th percentile of its
    readings. Against neighbours, the bins are classes of their power and share one c.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg], `wind_speed` [m/s] and the `response`.
    response : {"power", "rotor_speed"}
        What should peak. Only power can be held against neighbours.
    bin_width : float
        Of the wind-speed bins. [m/s]
    speeds : tuple of float, optional
        Centres of the first and last bin; by default those clear of cut-in and rated power. [m/s]
    wind : Weibull, optional
        The site's wind, for the energy: by default the log's own if it spans a year, else Weibull(8, 2).
    exponent : float
        Of the cosine by which power falls with misalignment, for the energy.
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the log's highest power. [kW]
    neighbours : mapping of str to xarray.Dataset, optional
        Other turbines' logs by name, or a `PreparedFarm`.
    layout : xarray.Dataset, optional
        `east` and `north` [m] along `turbine`.
    wind_reference : {"auto", "neighbours", "anemometer"}
        As for `static_offset`.

    Returns
    -------
    Optimum
        The offset, clockwise positive, in true = vane + offset, and each bin's peak.

    References
    ----------
    .. [1] Mittelmeier and Kuehn (2018), section 3.1.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> round(find_optimum(simulate_scada_log(10, offset=4)).offset)
    4
    """
    if response not in ("power", "rotor_speed") or not 0.1 <= exponent <= 10:
        raise SettingsError(
            None, "the response or the exponent is unknown", "Choose power or rotor_speed, and 2 or 3"
        )
    wind_reference = chosen_reference(
        scada, wind_reference, None if response == "power" else "the rotor's speed"
    )
    others = None if wind_reference == "anemometer" else neighbours
    farm, name = farm_around(scada, others, layout, wind_reference, filters, rated_power)
    filters, rated_power = filters or farm.filters, farm.rated_power or rated_power
    fit, warnings = peak_if_neighbours(farm, name, wind_reference, speeds=speeds)
    if fit is None:
        needed = ("vane", "wind_speed", response, *(["power"] if "power" in scada else []))
        rows = operating_rows(scada, needed, filters, rated_power)
        fit, curved, tilt, curvature = own_parabolas(scada, rows, response, bin_width, speeds)
    else:
        curved = np.isfinite(fit.by_bin.offsets[0])
        curvature = np.full(curved.size, -fit.exponent * np.radians(1) ** 2 / 2)
        tilt = 2 * curvature * fit.by_bin.offsets[0]
        fit = replace(
            fit, by_bin=replace(fit.by_bin, offsets=inside_readings(fit.by_bin.offsets, fit.rows, fit.bins))
        )
    rows, bins, blocks, peaks = fit.rows, fit.bins, fit.blocks, -fit.by_bin.offsets
    found, ends, mean_vane = np.isfinite(peaks[0]), blocks.intervals(peaks), bins.mean(rows["vane"])
    offset, interval, statistical = fit.headline(fit.offset)
    rotor_speed = _mean_rotor_speed(rows, bins)
    wind = wind or _site_wind(scada, rows)
    curve = _measured_curve(scada, filters, rated_power)
    # Against neighbours single bins are noisy, and their noise would be priced as misalignment.
    misalignment = mean_vane + (offset if fit.neighbours else -peaks[0])
    share = np.nan if fit.no_answer else energy_at_stake((bins.centres, misalignment), exponent, curve, wind)
    return Optimum(
        offset=offset,
        offset_interval=interval,
        offset_statistical_interval=statistical,
        no_answer=fit.no_answer,
        by_wind_speed=None if fit.no_answer else _deflection(bins.centres, fit.by_bin, blocks),
        by_rotor_speed=None if fit.no_answer else _deflection(rotor_speed, fit.by_bin, blocks),
        energy_at_stake=share,
        energy_at_stake_mwh=annual_energy(curve, wind) * share / (1 - share) if curve else np.nan,
        weibull=(wind.scale, wind.shape),
        response=response,
        wind_source=fit.wind_source,
        neighbours=fit.neighbours,
        anemometer_sensitivity=fit.sensitivity,
        changes=fit.mixture.times,
        possible_changes=fit.mixture.possible,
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
        warnings=(*fit.warnings, *fit.mixture.warnings, *warnings, *vane_warnings(rows.selection)),
        details=_curves(rows, bins, fit.relative, tilt, curvature),
    )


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
    if "power" not in scada or "wind_speed" not in tidy_log(scada):
        return None
    rows = operating_rows(scada, ("wind_speed", "power"), filters, rated_power, skip=PARTIAL_LOAD)
    rows, bins = in_speed_bins(rows, 0.5, (0.0, np.inf))
    # At full load the power does not depend on density, so scaling it would overshoot.
    power = np.minimum(np.maximum.accumulate(bins.mean(rows["power"])), rows.rated_power)
    return bins.mean(rows["wind_speed"]), power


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
