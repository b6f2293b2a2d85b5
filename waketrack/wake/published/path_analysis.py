"""The analysis of a result in Trujillo et al. (2016): paths by vane angle, and its tables 1 to 3.

Like the paper, these use only the blocks with a whole path, which are those with a good `block_status`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.blocks import block_length
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.flags import BlockStatus
from waketrack.core.regression import ordinary_line
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.variables import Variable, build_dataset
from waketrack.scada.resample import resample_means
from waketrack.wake.provenance import settings_of
from waketrack.wake.published.paths import ANGLE_STATIONS, angle_of

_STATION, _BIN, _PATH = ("station",), ("vane",), ("vane", "station")
_OFFSETS = {
    "station": RESULT_VARIABLES["station"],
    "count": Variable(_STATION, "number of blocks", "1", "int32"),
    "mean": Variable(_STATION, "mean of path_y", "m"),
    "std": Variable(_STATION, "standard deviation of path_y", "m"),
    "min": Variable(_STATION, "least path_y", "m"),
    "median": Variable(_STATION, "median of path_y", "m"),
    "max": Variable(_STATION, "greatest path_y", "m"),
    "slope": Variable((), "slope of the line through all the means, per rotor diameter", "m"),
    "offset": Variable((), "that line at the rotor", "m"),
    "wake_angle": Variable((), "angle of that line, clockwise", "degree"),
}
_BINS = {
    "station": RESULT_VARIABLES["station"],
    "vane": Variable(_BIN, "middle of the bin of vane angles", "degree"),
    "vane_mean": Variable(_BIN, "mean vane angle in the bin", "degree"),
    "blocks": Variable(_BIN, "number of blocks", "1", "int32"),
    "path_y": Variable(_PATH, "mean wake centre, left of the rotor axis", "m"),
    "path_y_error": Variable(_PATH, "standard error of path_y", "m"),
    "path_z": Variable(_PATH, "mean wake centre, above the rotor axis", "m"),
    "path_z_error": Variable(_PATH, "standard error of path_z", "m"),
    "wake_angle": Variable(_BIN, "angle of the line through the last three stations, clockwise", "degree"),
    "difference": Variable(_BIN, "vane minus wake angle", "degree"),
    "slope": Variable(_BIN, "slope of the line, per rotor diameter", "m"),
    "offset": Variable(_BIN, "the line at the rotor", "m"),
    "r_squared": Variable(_BIN, "share of the path's variance that the line explains", "1"),
}


def offset_table(result: xr.Dataset) -> xr.Dataset:
    """The paper's table 1: `count`, `mean`, `std`, `min`, `median` and `max` of `path_y` (m) by station.

    `slope` (m per D), `offset` (m) and `wake_angle` (degrees) describe the line through all the means.
    """
    paths = _good_blocks(result).path_y.to_pandas()
    table = {name: paths.agg(name).to_numpy() for name in ("count", "mean", "std", "min", "median", "max")}
    line = ordinary_line(result.station, table["mean"])
    angle = angle_of(np.asarray(line.slope / settings_of(result).turbine.rotor_diameter))
    summary = {"station": result.station, "slope": line.slope, "offset": line.offset, "wake_angle": angle}
    return build_dataset(_OFFSETS, table | summary).assign_attrs(result.attrs)


def bin_paths(
    result: xr.Dataset,
    vane: xr.DataArray | xr.Dataset,
    width: float = 3.0,
    limit: float | None = None,
    min_blocks: int = 1,
) -> xr.Dataset:
    """Mean paths in bins of the vane angle, with standard errors s / sqrt(N): the paper's figure 8.

    `vane` (degrees) lies along `block`, or along `time` and is then averaged over each block; a SCADA table
    will do. Bins are `width` degrees wide and centred on its multiples. Vane angles beyond +-`limit` (10.5
    in the paper) and bins with fewer than `min_blocks` blocks are left out.
    """
    if not width > 0:
        raise SettingsError(None, f"the bin width is {width}", "Give a positive number of degrees")
    good = _good_blocks(result)
    angle = _vane_of_blocks(good, vane)
    angle[np.abs(angle) > (np.inf if limit is None else limit)] = np.nan
    middle = np.floor(angle / width + 0.5) * width
    bins, counts = np.unique(middle[np.isfinite(middle)], return_counts=True)
    if not (counts >= min_blocks).any():
        cause = f"no bin has {min_blocks} or more good blocks with a vane angle"
        raise InsufficientDataError(None, cause, "Check that the SCADA data cover the scans' times, in UTC")
    kept = bins[counts >= min_blocks]
    table = {"vane": kept, "station": result.station.values, "blocks": counts[counts >= min_blocks]}
    table["vane_mean"] = np.array([angle[middle == each].mean() for each in kept])
    for name in ("path_y", "path_z"):
        groups = pd.DataFrame(good[name].values).groupby(middle)
        table[name], table[f"{name}_error"] = groups.mean().loc[kept], groups.sem().loc[kept]
    return build_dataset(_BINS, table).assign_attrs(result.attrs)


def angle_table(binned: xr.Dataset) -> xr.Dataset:
    """The paper's tables 2 and 3, from the output of `bin_paths`: a line through the last three stations.

    For each bin: `wake_angle` (gamma_w), `difference` (vane minus wake angle), `slope` (m per D), `offset`
    (m) and `r_squared`.
    """
    far = binned.path_y.transpose("vane", "station").isel(station=slice(-ANGLE_STATIONS, None))
    lines = [ordinary_line(far.station, path) for path in far.values]
    slope, offset = np.array([(line.slope, line.offset) for line in lines]).T
    angle = angle_of(slope / settings_of(binned).turbine.rotor_diameter)
    misfit = far.copy(data=far.values - [line(far.station) for line in lines])
    spread = far.var("station")
    table = {
        "vane": binned.vane,
        "blocks": binned.blocks,
        "wake_angle": angle,
        "difference": binned.vane.values - angle,
        "slope": slope,
        "offset": offset,
        "r_squared": 1 - misfit.var("station") / spread.where(spread > 0),
    }
    return build_dataset(_BINS, table).assign_attrs(binned.attrs)


def convergence_distance(table: xr.Dataset) -> float:
    """Distance in D at which the lines of `angle_table` lie closest together; NaN if they are parallel.

    The spread of slope x + offset is least at x = -cov(slope, offset) / var(slope).

    >>> convergence_distance(xr.Dataset({"slope": ("vane", [-10, 10]), "offset": ("vane", [5, -5])}))
    0.5
    """
    return -ordinary_line(table["slope"], table["offset"]).slope


def _good_blocks(result: xr.Dataset) -> xr.Dataset:
    if not {"path_y", "path_z", "block_status"} <= set(result.variables):
        raise InputError(
            result.encoding.get("source"), "it holds no paths", "Give a result of `waketrack track`"
        )
    good = result[["path_y", "path_z"]].isel(block=(result.block_status == BlockStatus.GOOD).values)
    if not good.sizes["block"]:
        raise InsufficientDataError(None, "no block has a whole path", "See block_status for the reasons")
    return good.transpose("block", "station")


def _vane_of_blocks(result: xr.Dataset, vane: xr.DataArray | xr.Dataset) -> Floats:
    angle = vane.get("vane") if isinstance(vane, xr.Dataset) else vane
    if angle is None or angle.dims not in (("block",), ("time",)):
        raise InputError(None, "there is no vane angle along time or block", "Give a SCADA table with a vane")
    if angle.dims == ("time",):
        period = block_length(settings_of(result).tracking.block_minutes)
        angle = resample_means(xr.Dataset({"vane": angle}), period)["vane"].rename(time="block")
    elif "block" not in angle.coords:
        raise InputError(
            None, "the vane angles have no block coordinate", "Assign the result's `block` to them"
        )
    return wrap_180(angle.reindex(block=result.block).values.astype(float))
