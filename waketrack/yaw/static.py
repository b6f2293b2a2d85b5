"""The vane's static offset from the power that misalignment costs (Gao and Hong, 2021).

`static_offset` fits the cosine law against the neighbours' power where it can (`peak`), and else against the
log's own wind speed (`own_peak`): to the rows, to a reference power curve, or to bin means. `static_result`
turns any of these fits into the offset, its interval and the energy at stake.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.aep import DEFAULT_EXPONENT, energy_at_stake
from waketrack.core.arrays import Floats
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.result import Details, Interval, Result
from waketrack.core.settings.tables import FilterSettings
from waketrack.core.times import as_datetime
from waketrack.scada.directions import sign_conflict
from waketrack.stats.change_points import period_edges
from waketrack.stats.uncertainty import Uncertain
from waketrack.yaw import headline
from waketrack.yaw.anemometer import (
    WindSource,
    anemometer_warnings,
    false_offset,
    response_error,
    wind_source,
)
from waketrack.yaw.headline import NO_INTERVAL
from waketrack.yaw.monitor.own import Search, dated_changes
from waketrack.yaw.neighbours import WindReference, farm_around
from waketrack.yaw.peak import Mixture, PeakFit, peak_if_neighbours
from waketrack.yaw.power_curve import NEEDED, Benchmark, PowerCurve, fit_against_curve, on_curve
from waketrack.yaw.power_law import (
    MAX_OFFSET,
    BinOffsets,
    Blocks,
    as_interval,
    fit_power_law,
    ratio,
    relative_response,
    resampling_blocks,
)
from waketrack.yaw.rows import (
    MIN_BIN_ROWS,
    OperatingRows,
    Selection,
    SpeedBins,
    in_speed_bins,
    operating_rows,
    vane_warnings,
)
from waketrack.yaw.signals import power_signal

# --- The cosine law fitted to bin means of P / u^3, which is how OpenOA defines static yaw.

_MAX_VANE = 25
_MIN_CELL_ROWS = 50
_MIN_CELLS = 5
_ITERATIONS = 10


def fit_bin_means(rows: OperatingRows, bins: SpeedBins, blocks: Blocks) -> BinOffsets:
    """Fit A cos(vane + offset)^k to the 1-degree vane bins of each speed bin, all with equal weight."""
    vane = np.arange(-_MAX_VANE - 1, _MAX_VANE + 2)
    cell = bins.index * vane.size + (np.round(rows["vane"]).clip(vane[0], vane[-1]) - vane[0]).astype(int)
    shape = (-1, bins.centres.size, vane.size)
    performance = rows["power"] / rows["wind_speed"] ** 3
    performance /= bins.mean(performance)[bins.index]
    counts = blocks.sums(cell, shape[1] * shape[2]).reshape(shape)
    means = ratio(blocks.sums(cell, shape[1] * shape[2], performance).reshape(shape), counts, 0.0)
    used = (counts[0] > _MIN_CELL_ROWS) & (np.abs(vane) <= _MAX_VANE) & (counts > 0)
    offsets, exponents = _fit_cosine(vane.astype(float), means, used)
    found = (exponents > 0) & (np.abs(offsets) < MAX_OFFSET) & (used.sum(axis=-1) >= _MIN_CELLS)
    found &= found[0]
    exponent = ratio((exponents * found).sum(axis=1), found.sum(axis=1).astype(float))
    return BinOffsets(np.where(found, offsets, np.nan), np.ones(offsets.shape), exponent)


def _fit_cosine(vane: Floats, means: Floats, used: Floats) -> tuple[Floats, Floats]:
    """Gauss-Newton for every draw and speed bin at once."""
    level, exponent, offset = (np.full((*means.shape[:2], 1), start) for start in (0.0, 2.0, 0.0))
    for _ in range(_ITERATIONS):
        angle = np.radians(vane + offset)
        law = np.log(np.cos(angle))
        model = np.exp(level + exponent * law) * used
        design = np.stack([model, model * law, -model * np.tan(angle)], axis=-2)
        normal = design @ design.swapaxes(-1, -2) + 1e-12 * np.eye(3)
        step = np.linalg.solve(normal, design @ (means * used - model)[..., None])
        level = (level + step[..., 0, :]).clip(-5, 5)
        exponent = (exponent + step[..., 1, :]).clip(-50, 50)
        offset = (offset + np.degrees(ratio(step[..., 2, :], exponent, 0.0))).clip(-MAX_OFFSET, MAX_OFFSET)
    return offset[..., 0], exponent[..., 0]


# --- The peak of power against the turbine's own wind speed: the nacelle anemometer's, or a mast's.

# Degrees by which a reference curve's result may differ from the free form's without a warning.
_CURVE_TOLERANCE = 1.0


def own_peak(
    scada: xr.Dataset,
    rows: OperatingRows,
    reference: PowerCurve | Benchmark | None,
    *,
    binned: bool,
    exponent: float | None,
    vane_slope: float,
    bin_width: float | None,
    speeds: tuple[float, float] | None,
) -> PeakFit:
    """Fit the cosine law to the operating `rows` of a log; `static_offset` explains the arguments."""
    curve = reference.power_curve if isinstance(reference, Benchmark) else reference
    rows = replace(rows, columns=rows.columns | {"vane": vane_slope * rows["vane"]})
    rows = rows.where(np.abs(rows["vane"]) <= 85 - MAX_OFFSET, "vane_range")
    mixture = mixture_within(rows)
    width = (1.0 if binned else 0.5) if bin_width is None else bin_width
    rows, bins = in_speed_bins(on_curve(rows, curve) if curve else rows, width, speeds)
    blocks = resampling_blocks(rows.time)
    fit = fit_bin_means(rows, bins, blocks) if binned else fit_power_law(rows, bins, blocks)
    fitted = blocks.interval(fit.exponent)
    interval = fitted if exponent is None else None
    if exponent is None and isinstance(reference, Benchmark):
        exponent, interval = reference.exponent, reference.exponent_interval
    reasons = [headline.exponent_misfit(fit.exponent[0], fitted, exponent)]
    if exponent is not None:
        fit = fit_power_law(rows, bins, blocks, exponent)
    level_free = fit.mean(fit.offsets)[0]
    if curve and fit.exponent[0] > 0:
        fit = fit_against_curve(rows, bins, blocks, curve, fit.exponent[0])
    offset = fit.mean(fit.offsets)
    curved = interval is None or interval[0] > 0
    found = curved and abs(offset[0]) < MAX_OFFSET and np.isfinite(blocks.interval(offset)).all()
    if not found and not (exponent and reasons[0]):
        raise InsufficientDataError(
            rows.source,
            f"power shows no clear maximum over the vane's reading in these {rows.time.size} rows",
            "Give a longer log, best of one-minute means, or other turbines' logs in the same table",
        )
    # A peak that rests on a rejected exponent says nothing, not even where it lies.
    if not (exponent and reasons[0]):
        reasons.insert(0, headline.peak_misfit(offset[0], rows["vane"]))
    curvature = -fit.exponent[0] * np.radians(1) ** 2 / 2
    sensitivity = float(fit.mean(false_offset(rows, bins, "power", curvature)[None, :])[0])
    return PeakFit(
        rows=rows,
        bins=bins,
        blocks=blocks,
        by_bin=fit,
        offset=offset,
        exponent=float(fit.exponent[0]),
        exponent_interval=interval,
        relative=relative_response(rows, bins),
        wind_source=wind_source(scada),
        mixture=mixture,
        no_answer=sign_conflict(scada) or headline.no_answer(reasons, what_would_settle(scada)),
        sensitivity=sensitivity,
        response_error=response_error(scada),
        level_error=float(np.nan_to_num(offset[0] - level_free)),
        warnings=_curve_warnings(offset[0], level_free) + anemometer_warnings(scada, sensitivity),
    )


def what_would_settle(scada: xr.Dataset) -> str:
    """The remedy for a misfit against this log's wind speed."""
    return headline.BETTER_WIND if wind_source(scada) == "nacelle" else headline.MORE_DATA


def mixture_within(rows: OperatingRows) -> Mixture:
    """When and how far the peak of power moved, as far as these rows can tell."""
    with suppress(InsufficientDataError):
        rows, bins = in_speed_bins(rows)
        build = partial(power_signal, rows, bins)
        search = Search().suited_to(rows.selection)
        dates, signals = dated_changes({"power": build}, {"power": build(period_edges(rows.time))}, search)
        levels = signals["power"].series.levels(signals["power"].edges.searchsorted(dates[:, 0]))
        return Mixture(tuple(as_datetime(time) for time in dates[:, 0]), float(np.nan_to_num(np.ptp(levels))))
    return Mixture()


def _curve_warnings(offset: float, level_free: float) -> list[str]:
    if not abs(offset - level_free) > _CURVE_TOLERANCE:
        return []
    return [
        f"with the level of power left free, the offset is {level_free:+.1f} deg. "
        "The reference curve or the exponent may not suit this turbine"
        ": a curve 1 % too high passes for degrees of misalignment"
    ]


# --- The result

Method = Literal["free", "curve", "binned"]


class BinOffset(Result):
    """The fit's offset in one wind-speed bin; null where its power has no maximum."""

    wind_speed: float
    rows: int
    offset: float
    offset_interval: Interval
    """Statistical."""
    mean_vane: float


class StaticOffset(Result):
    """The offset in true = vane_slope * vane + offset at which the turbine makes most power."""

    offset: float
    """Degrees. Power peaks where the vane reads -offset / vane_slope."""
    offset_interval: Interval
    """95 %, with the systematic errors of the inflow and the wind reference."""
    offset_statistical_interval: Interval = NO_INTERVAL
    no_answer: str | None = None
    """Why the angles and the energy are null, and what would settle it."""
    peak_offset: float = np.nan
    """The offset by the peak in these rows alone. In a farm, `offset` also uses the slips before them."""
    peak_offset_interval: Interval = NO_INTERVAL
    exponent: float
    """Of the cosine in power ~ cos(misalignment)^exponent. Against neighbours, gusts add to it."""
    exponent_interval: Interval | None
    """Null if the exponent was given."""
    mean_misalignment: float
    """Degrees: the offset plus the mean vane reading, which is what the turbine ran at."""
    mean_misalignment_interval: Interval
    mean_misalignment_statistical_interval: Interval = NO_INTERVAL
    bin_mean: float
    """The plain mean of the bins' offsets (eq. 7). The free form's `offset` weights them by precision."""
    vane_slope: float
    """As given; power cannot tell it."""
    energy_at_stake: float
    """Share of annual energy that the mean misalignment costs a generic turbine and site."""
    energy_at_stake_interval: Interval = NO_INTERVAL
    """Its range over `mean_misalignment_interval`."""
    method: Method
    wind_source: WindSource
    neighbours: tuple[str, ...] = ()
    """The turbines whose power was the wind reference."""
    anemometer_sensitivity: float
    """Degrees of false offset if the wind speed reads low by 0.01 m/s per degree of misalignment."""
    changes: tuple[datetime, ...]
    """When the offset changed. If there is any, the result is a mixture, and its interval is wider."""
    possible_changes: tuple[datetime, ...] = ()
    """Events that may have been slips; `monitor_offset` tells more."""
    bins: tuple[BinOffset, ...]
    """For diagnosis: they are there even if there is no answer."""
    selection: Selection
    warnings: tuple[str, ...]
    details: Details
    """By degree of vane reading: the mean `relative_power`, its `rows`, and the fitted `law`."""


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
    neighbours: Mapping[str, xr.Dataset] | None = None,
    layout: xr.Dataset | None = None,
    wind_reference: WindReference = "auto",
) -> StaticOffset:
    """Find the vane's offset from the power that misalignment costs.

    Fits P = P0 cos(vane_slope * vane + offset)^exponent at partial load [1]_. P0 follows from the
    neighbours' power if there are any, and else from the wind speed. Where the law does not describe the
    data, the angles are NaN and `no_answer` says why.

    Parameters
    ----------
    scada : xarray.Dataset
        With `vane` [deg], `power` [kW], and without neighbours `wind_speed` [m/s].
    reference : PowerCurve or Benchmark, optional
        The reference power curve: an aligned turbine's P0, for the method `curve`.
    method : {"free", "curve", "binned"}, optional
        `free`, the default without a `reference`, leaves the level of P0 free for each day. `curve` is the
        paper's, in which that level counts too. `binned` fits bin means of P / u^3, as OpenOA does. Only
        `free` can use neighbours.
    exponent : float, optional
        By default the benchmark's, or else fitted. One that the data reject gives no answer.
    vane_slope : float
        Degrees of misalignment for each degree that the vane reads.
    bin_width : float, optional
        Of the wind-speed bins: 0.5, or 1 for `binned`. Neighbours have seven classes of power instead. [m/s]
    speeds : tuple of float, optional
        Centres of the first and last bin; by default those clear of cut-in and rated power. [m/s]
    filters : FilterSettings, optional
        What counts as normal operation.
    rated_power : float, optional
        By default the log's highest power. [kW]
    neighbours : mapping of str to xarray.Dataset, optional
        Other turbines' logs by name, or a `PreparedFarm`. The four that suit best are used.
    layout : xarray.Dataset, optional
        `east` and `north` [m] along `turbine`. Without it, neighbours and wakes are found from the data.
    wind_reference : {"auto", "neighbours", "anemometer"}
        `auto` takes the neighbours if their power follows this turbine's, unless the log's wind speed is
        a mast's or has been corrected.

    Returns
    -------
    StaticOffset
        The offset, clockwise positive, in true = vane_slope * vane + offset.

    Raises
    ------
    InsufficientDataError
        If too few rows are left, or power against the wind speed has no maximum at all.

    References
    ----------
    .. [1] Gao and Hong (2021), eqs. 4 to 7.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> round(static_offset(simulate_scada_log(10, offset=-5)).offset)
    -5
    """
    method = method or ("free" if reference is None else "curve")
    _check_arguments(method, reference, exponent, vane_slope)
    wind_reference = chosen_reference(
        scada, wind_reference, None if method == "free" else f"the method {method}"
    )
    others = None if wind_reference == "anemometer" else neighbours
    farm, name = farm_around(scada, others, layout, wind_reference, filters, rated_power)
    fit, warnings = peak_if_neighbours(farm, name, wind_reference, exponent, vane_slope, speeds)
    if fit is None:
        rows = operating_rows(farm[name], NEEDED, filters or farm.filters, farm.rated_power or rated_power)
        fit = own_peak(
            scada,
            rows,
            reference,
            binned=method == "binned",
            exponent=exponent,
            vane_slope=vane_slope,
            bin_width=bin_width,
            speeds=speeds,
        )
    return static_result(fit, method, vane_slope, warnings)


def chosen_reference(scada: xr.Dataset, wanted: WindReference, obstacle: str | None) -> WindReference:
    """`anemometer` for `auto` if the log has a better wind speed, or if `obstacle` rules neighbours out."""
    if wind_source(scada) != "nacelle":
        obstacle = "a corrected or free wind speed"
    if obstacle and wanted == "neighbours":
        raise SettingsError(
            None, f"the neighbours' power does not go with {obstacle}", "Leave out one of the two"
        )
    return "anemometer" if obstacle and wanted == "auto" else wanted


def static_result(
    fit: PeakFit, method: Method, vane_slope: float, warnings: list[str], known: Uncertain | None = None
) -> StaticOffset:
    """What is reported of a fit; with the `known` offset in place of the fit's own, if there is one."""
    rows, bins, blocks, size = fit.rows, fit.bins, fit.blocks, fit.bins.centres.size
    mean_vane = blocks.sums(bins.index, size, rows["vane"]) / blocks.sums(bins.index, size).clip(1)
    offset, offset_interval, offset_statistical = fit.headline(fit.offset)
    misalignment, interval, statistical = fit.headline(fit.offset + fit.by_bin.mean(mean_vane))
    peak, peak_interval = offset, offset_interval
    if known and known.known:
        running = known + float(rows["vane"].mean())
        offset, offset_interval, offset_statistical = known.value, known.interval, known.statistical.interval
        misalignment, interval, statistical = running.value, running.interval, running.statistical.interval
        fit = replace(fit, no_answer=None)
    # What gusts add to the curvature against neighbours costs no energy.
    exponent = DEFAULT_EXPONENT if fit.neighbours and fit.exponent_interval else fit.exponent
    angles = (misalignment, np.clip(0, *interval), np.abs(interval).max())
    energy, least, most = (
        np.nan if fit.no_answer else energy_at_stake(float(one), exponent) for one in angles
    )
    ends = blocks.intervals(fit.by_bin.offsets)
    return StaticOffset(
        offset=offset,
        offset_interval=offset_interval,
        offset_statistical_interval=offset_statistical,
        no_answer=fit.no_answer,
        peak_offset=peak,
        peak_offset_interval=peak_interval,
        exponent=fit.exponent,
        exponent_interval=fit.exponent_interval,
        mean_misalignment=misalignment,
        mean_misalignment_interval=interval,
        mean_misalignment_statistical_interval=statistical,
        bin_mean=np.nan if np.isnan(peak) else np.nanmean(fit.by_bin.offsets[0]),
        vane_slope=vane_slope,
        energy_at_stake=energy,
        energy_at_stake_interval=(least, most),
        method=method,
        wind_source=fit.wind_source,
        neighbours=fit.neighbours,
        anemometer_sensitivity=fit.sensitivity,
        changes=fit.mixture.times,
        possible_changes=fit.mixture.possible,
        bins=tuple(
            BinOffset(
                wind_speed=bins.centres[i],
                rows=int(bins.counts[i]),
                offset=fit.by_bin.offsets[0, i],
                offset_interval=as_interval(ends[i]),
                mean_vane=mean_vane[0, i] / vane_slope,
            )
            for i in range(size)
        ),
        selection=rows.selection,
        warnings=(*fit.mixture.warnings, *fit.warnings, *warnings, *vane_warnings(rows.selection)),
        details=_power_by_vane(fit, vane_slope),
    )


def _check_arguments(method: str, reference: object, exponent: float | None, vane_slope: float) -> None:
    if method not in ("free", "curve", "binned"):
        raise SettingsError(None, f"there is no method {method!r}", "Choose free, curve or binned")
    if (method == "curve") != (reference is not None):
        raise SettingsError(
            None,
            "a reference power curve goes with the method `curve`, and with no other",
            "Give a power curve or a benchmark for that method, or neither",
        )
    if exponent is not None and (method == "binned" or not 0.1 <= exponent <= 10):
        cause = f"the method {method} cannot take an exponent of {exponent:g}"
        raise SettingsError(None, cause, "Give one such as 2 or 3, for the method free or curve")
    if not 0.1 <= vane_slope <= 3:
        raise SettingsError(None, f"the vane's slope is {vane_slope:g}", "Give a factor such as 0.8")


def _power_by_vane(fit: PeakFit, vane_slope: float) -> xr.Dataset:
    degree = np.round(fit.rows["vane"] / vane_slope).astype(int)
    cell, weight = degree - degree.min(), np.ones(degree.size) if fit.weight is None else fit.weight
    counts = np.bincount(cell)
    shown = np.flatnonzero(counts >= min(MIN_BIN_ROWS, counts.max()))
    total, readings = np.bincount(cell, weight)[shown], (shown + degree.min()).astype(float)
    power = np.bincount(cell, weight * fit.relative)[shown] / total
    law = np.cos(np.radians(vane_slope * readings + fit.offset[0])).clip(0.01) ** fit.exponent
    variables = {"relative_power": power, "rows": counts[shown], "law": law * (total @ power) / (total @ law)}
    return xr.Dataset({name: ("vane", values) for name, values in variables.items()}, {"vane": readings})
