"""The vane's static offset from the power that misalignment costs (Gao and Hong, 2021)."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.aep import energy_at_stake
from waketrack.core.arrays import Floats
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.filters import FilterSettings
from waketrack.scada.change_points import period_edges
from waketrack.yaw.anemometer import (
    WindSource,
    anemometer_warnings,
    false_offset,
    offset_interval,
    wind_source,
)
from waketrack.yaw.binned import fit_bin_means
from waketrack.yaw.monitor.offset import dated_changes
from waketrack.yaw.monitor.signals import power_signal
from waketrack.yaw.power_curve import NEEDED, Benchmark, PowerCurve, fit_against_curve, on_curve
from waketrack.yaw.power_law import MAX_OFFSET, BinOffsets, fit_power_law, relative_response
from waketrack.yaw.rows import (
    MIN_BIN_ROWS,
    OperatingRows,
    Selection,
    as_datetime,
    in_speed_bins,
    operating_rows,
)
from waketrack.yaw.sums import as_interval, resampling_blocks

Method = Literal["free", "curve", "binned"]
_PLAUSIBLE_EXPONENTS = (1.0, 4.0)
# Degrees by which a reference curve's result may differ from the free form's without a warning.
_CURVE_TOLERANCE = 1.0


class BinOffset(Result):
    """The offset in one wind-speed bin; null where its power has no maximum."""

    wind_speed: float
    rows: int
    offset: float
    offset_interval: Interval
    mean_vane: float


class StaticOffset(Result):
    """The offset in true = vane_slope * vane + offset at which the turbine makes most power."""

    offset: float
    """Degrees. Power peaks where the vane reads -offset / vane_slope."""
    offset_interval: Interval
    exponent: float
    """Of the cosine in power ~ cos(misalignment)^exponent."""
    exponent_interval: Interval | None
    """Null if the exponent was given."""
    mean_misalignment: float
    """Degrees: the offset plus the mean vane reading, which is what the turbine ran at."""
    mean_misalignment_interval: Interval
    bin_mean: float
    """The plain mean of the bins' offsets (eq. 7). The free form's `offset` weights them by precision."""
    vane_slope: float
    """As given; power cannot tell it."""
    energy_at_stake: float
    """Share of annual energy that the mean misalignment costs a generic turbine and site."""
    method: Method
    wind_source: WindSource
    anemometer_sensitivity: float
    """Degrees of false offset if the wind speed reads low by 0.01 m/s per degree of misalignment."""
    changes: tuple[datetime, ...]
    """When the offset changed. If there is any, the result is a mixture."""
    bins: tuple[BinOffset, ...]
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """Mean relative power per degree of vane reading."""


def static_offset(
    scada: xr.Dataset,
    reference: PowerCurve | Benchmark | None = None,
    *,
    method: Method | None = None,
    exponent: float | None = None,
    vane_slope: float = 1.0,
    bin_width: float | None = None,
    speeds: tuple[float, float] | None = None,
    filters: FilterSettings | None = None,
    rated_power: float | None = None,
) -> StaticOffset:
    """Fit power ~ cos(vane_slope * vane + offset)^exponent in each wind-speed bin.

    `curve`, the default with a `reference`, is the paper's method: the level of power counts too.
    `free`, the default without, fits scale and exponent and needs no other turbine. `binned` fits
    bin means of P / u^3, as OpenOA does. Bins are 0.5 m/s wide (1 for `binned`); `speeds` gives the
    first and last centre in m/s, by default those clear of cut-in and rated power. The exponent is
    the one given, else the benchmark's, else fitted to this log.
    """
    method = method or ("free" if reference is None else "curve")
    _check_arguments(method, reference, exponent, vane_slope)
    curve = reference.power_curve if isinstance(reference, Benchmark) else reference
    rows = operating_rows(scada, NEEDED, filters, rated_power)
    rows = replace(rows, columns=rows.columns | {"vane": vane_slope * rows["vane"]})
    rows = rows.where(np.abs(rows["vane"]) <= 85 - MAX_OFFSET, "vane_range")
    changes = changes_within(rows)
    width = (1.0 if method == "binned" else 0.5) if bin_width is None else bin_width
    rows, bins = in_speed_bins(on_curve(rows, curve) if curve else rows, width, speeds)
    blocks = resampling_blocks(rows.time)
    exponent_interval = None
    if exponent is None and isinstance(reference, Benchmark):
        exponent, exponent_interval = reference.exponent, reference.exponent_interval
    binned = method == "binned"
    fit = fit_bin_means(rows, bins, blocks) if binned else fit_power_law(rows, bins, blocks, exponent)
    if exponent is None:
        exponent_interval = blocks.interval(fit.exponent)
    warnings = []
    if curve and fit.exponent[0] > 0:
        free, fit = fit, fit_against_curve(rows, bins, blocks, curve, fit.exponent[0])
        warnings += _curve_warnings(fit, free)
    offset = fit.mean(fit.offsets)
    _require_maximum(rows, offset[0], blocks.interval(offset), exponent_interval)
    size = bins.centres.size
    mean_vane = blocks.sums(bins.index, size, rows["vane"]) / blocks.sums(bins.index, size).clip(1)
    misalignment = fit.mean(fit.offsets + mean_vane)
    curvature = -fit.exponent[0] * np.radians(1) ** 2 / 2
    sensitivity = fit.mean(false_offset(rows, bins, "power", curvature)[None, :])[0]
    warnings += change_warnings(changes) + _fit_warnings(rows, offset[0], fit.exponent[0])
    ends = blocks.intervals(fit.offsets)
    return StaticOffset(
        offset=offset[0],
        offset_interval=offset_interval(scada, blocks, offset, sensitivity),
        exponent=fit.exponent[0],
        exponent_interval=exponent_interval,
        mean_misalignment=misalignment[0],
        mean_misalignment_interval=offset_interval(scada, blocks, misalignment, sensitivity),
        bin_mean=np.nanmean(fit.offsets[0]),
        vane_slope=vane_slope,
        energy_at_stake=energy_at_stake(float(misalignment[0]), fit.exponent[0]),
        method=method,
        wind_source=wind_source(scada),
        anemometer_sensitivity=sensitivity,
        changes=changes,
        bins=tuple(
            BinOffset(
                wind_speed=bins.centres[i],
                rows=int(bins.counts[i]),
                offset=fit.offsets[0, i],
                offset_interval=as_interval(ends[i]),
                mean_vane=mean_vane[0, i] / vane_slope,
            )
            for i in range(size)
        ),
        selection=rows.selection,
        warnings=(*warnings, *anemometer_warnings(scada, sensitivity)),
        details=_power_by_vane(rows["vane"] / vane_slope, relative_response(rows, bins)),
    )


def changes_within(rows: OperatingRows) -> tuple[datetime, ...]:
    """When the peak of power moved, as far as these rows can tell."""
    with suppress(InsufficientDataError):
        rows, bins = in_speed_bins(rows)
        edges, build = period_edges(rows.time), partial(power_signal, rows, bins)
        dates = dated_changes({"power": build}, {"power": build(edges)}, edges)[0]
        return tuple(as_datetime(time) for time in dates[:, 0])
    return ()


def change_warnings(changes: tuple[datetime, ...]) -> list[str]:
    """That a result mixes several offsets, if it does."""
    dates = ", ".join(f"{time:%Y-%m-%d %H:%M}" for time in changes)
    text = f"the offset changed within the period ({dates}), so this is a mixture. Use --start and --end"
    return [text] if changes else []


def _check_arguments(method: str, reference: object, exponent: float | None, vane_slope: float) -> None:
    if method not in ("free", "curve", "binned"):
        raise SettingsError(None, f"there is no method {method!r}", "Choose free, curve or binned")
    if (method == "curve") != (reference is not None):
        raise SettingsError(
            None,
            "a reference power curve goes with the method `curve`, and with no other",
            "Give --power-curve or --benchmark for that method, or neither",
        )
    if exponent is not None and (method == "binned" or not 0.1 <= exponent <= 10):
        cause = f"the method {method} cannot take an exponent of {exponent:g}"
        raise SettingsError(None, cause, "Give one such as 2 or 3, for the method free or curve")
    if not 0.1 <= vane_slope <= 3:
        raise SettingsError(None, f"the vane's slope is {vane_slope:g}", "Give a factor such as 0.8")


def _require_maximum(
    rows: OperatingRows, offset: float, interval: Interval, exponent: Interval | None
) -> None:
    curved = exponent is None or exponent[0] > 0
    if not (curved and abs(offset) < MAX_OFFSET and np.isfinite(interval).all()):
        raise InsufficientDataError(
            rows.source,
            f"power shows no clear maximum over the vane's reading in these {rows.time.size} rows",
            "Give a longer log, best of one-minute means, or fix the cosine's exponent with --exponent 2",
        )


def _curve_warnings(fit: BinOffsets, free: BinOffsets) -> list[str]:
    level_free = free.mean(free.offsets)[0]
    if not abs(fit.mean(fit.offsets)[0] - level_free) > _CURVE_TOLERANCE:
        return []
    return [
        f"with the level of power left free, the offset is {level_free:+.1f} deg. "
        "The reference curve or the exponent may not suit this turbine"
        ": a curve 1 % too high passes for degrees of misalignment"
    ]


def _fit_warnings(rows: OperatingRows, offset: float, exponent: float) -> list[str]:
    warnings = []
    low, high = np.quantile(rows["vane"], [0.01, 0.99])
    if not low <= -offset <= high:
        warnings.append("the peak of power lies outside the vane's readings, so the offset is extrapolated")
    if not _PLAUSIBLE_EXPONENTS[0] <= exponent <= _PLAUSIBLE_EXPONENTS[1]:
        warnings.append(
            f"an exponent of {exponent:.1f} is not that of a rotor (1 to 4). The vane may be noisy or have a "
            "slope far from 1, or its reading goes with turbulence; the offset's size is then in doubt"
        )
    return warnings


def _power_by_vane(vane: Floats, power: Floats) -> xr.Dataset:
    readings, cell, counts = np.unique(np.round(vane), return_inverse=True, return_counts=True)
    means = xr.Dataset(
        {"relative_power": ("vane", np.bincount(cell, power) / counts), "rows": ("vane", counts)},
        {"vane": readings},
    )
    return means.isel(vane=counts >= min(MIN_BIN_ROWS, counts.max()))
