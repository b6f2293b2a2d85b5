"""The peak of power against the turbine's own wind speed: the nacelle anemometer's, or a mast's."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from waketrack.core.errors import InsufficientDataError
from waketrack.core.times import as_datetime
from waketrack.scada.change_points import period_edges
from waketrack.scada.directions import sign_doubt
from waketrack.yaw import headline
from waketrack.yaw.anemometer import anemometer_warnings, false_offset, response_error, wind_source
from waketrack.yaw.binned import fit_bin_means
from waketrack.yaw.monitor.own import Search, dated_changes
from waketrack.yaw.monitor.signals import power_signal
from waketrack.yaw.peak import Mixture, PeakFit
from waketrack.yaw.power_curve import Benchmark, PowerCurve, fit_against_curve, on_curve
from waketrack.yaw.power_law import MAX_OFFSET, fit_power_law, relative_response
from waketrack.yaw.rows import OperatingRows, in_speed_bins
from waketrack.yaw.sums import resampling_blocks

# Degrees by which a reference curve's result may differ from the free form's without a warning.
_CURVE_TOLERANCE = 1.0


def own_peak(
    scada: xr.Dataset,
    rows: OperatingRows,
    reference: PowerCurve | Benchmark | None,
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
        rows,
        bins,
        blocks,
        fit,
        offset,
        float(fit.exponent[0]),
        interval,
        relative_response(rows, bins),
        wind_source(scada),
        mixture,
        sign_doubt(scada) or headline.no_answer(reasons, what_would_settle(scada)),
        sensitivity,
        response_error(scada),
        float(np.nan_to_num(offset[0] - level_free)),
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
