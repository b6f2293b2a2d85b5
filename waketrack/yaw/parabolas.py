"""A parabola of power or rotor speed against the vane in each bin of the log's own wind speed."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats
from waketrack.scada.directions import sign_doubt
from waketrack.yaw import headline
from waketrack.yaw.anemometer import (
    anemometer_warnings,
    false_offset,
    response_error,
    wind_source,
)
from waketrack.yaw.own_peak import mixture_within, what_would_settle
from waketrack.yaw.peak import Mixture, PeakFit
from waketrack.yaw.power_law import BinOffsets, relative_response
from waketrack.yaw.rows import (
    OperatingRows,
    SpeedBins,
    in_speed_bins,
)
from waketrack.yaw.sums import (
    Blocks,
    centred,
    like_conditions,
    ratio,
    resampling_blocks,
    without_first,
)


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
        rows,
        bins,
        blocks,
        fit,
        fit.mean(offsets),
        float(exponents[0]),
        interval,
        relative,
        wind_source(scada),
        mixture,
        sign_doubt(scada) or headline.no_answer(reasons, what_would_settle(scada)),
        sensitivity,
        response_error(scada),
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
