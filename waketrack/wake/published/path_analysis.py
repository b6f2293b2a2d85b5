"""The analysis of a result in Trujillo et al. (2016): paths by vane angle, and its tables 1 to 3.

Like the paper, these use only the blocks with a whole path, which are those with a good `block_status`.
"""

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.flags import BlockStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.times import block_length
from waketrack.core.variables import Variable, build_dataset
from waketrack.scada.resample import resample_means
from waketrack.stats.regression import ordinary_line
from waketrack.wake.provenance import settings_of
from waketrack.wake.published.paths import ANGLE_STATIONS, angle_of

# A judgement: a station that fewer blocks reach is seen in some winds only, and its mean would kink the path.
_LEAST_STATION_SHARE = 0.75

_STATION, _BIN, _PATH = ("station",), ("vane",), ("vane", "station")
_OFFSETS = {
    "station": RESULT_VARIABLES["station"],
    "count": Variable(_STATION, "number of blocks", "1", "int32"),
    "mean": Variable(_STATION, "mean of path_y", "m"),
    "std": Variable(_STATION, "standard deviation of path_y", "m"),
    "min": Variable(_STATION, "least path_y", "m"),
    "median": Variable(_STATION, "median of path_y", "m"),
    "max": Variable(_STATION, "greatest path_y", "m"),
    "slope": Variable((), "slope of the line through the means, per rotor diameter", "m"),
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
    """Tabulate the wake's lateral offset at each station, over all good blocks: table 1 of [1]_.

    Parameters
    ----------
    result : Dataset
        A tracking result of any method, with `path_y`, `path_z`, `block_status` and its attributes.

    Returns
    -------
    Dataset
        By `station` [D]: `count`, and the `mean`, `std`, `min`, `median` and `max` of `path_y` [m, left of
        the rotor axis looking downstream]. The line mean = `slope` x + `offset` [m per D, m] runs through
        the stations that most blocks reach, and `wake_angle` = -atan(`slope` / D) [deg, clockwise].

    References
    ----------
    .. [1] Trujillo et al. (2016), Full field assessment of wind turbine near wake deviation.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> offset_table(result)["mean"].values.round(1).tolist()
    [-10.0, -20.0, -30.0]
    """
    good = _good_blocks(result)
    paths = good.path_y.to_pandas()
    table = {name: paths.agg(name).to_numpy() for name in ("count", "mean", "std", "min", "median", "max")}
    line = ordinary_line(result.station, _whole_paths(good).path_y.mean("block"))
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
    """Average the wake paths of good blocks in bins of the vane angle: figure 8 of [1]_.

    Every point of a path is the mean of the same blocks. Stations that few blocks reach are NaN.

    Parameters
    ----------
    result : Dataset
        A tracking result of any method, with `path_y`, `path_z`, `block_status` and its attributes.
    vane : DataArray or Dataset
        Wind direction minus nacelle heading as the vane reads it, clockwise. It lies along `block`, or along
        `time` and is then averaged over each block. A SCADA table with `vane` will do. [deg]
    width : float
        Width of the bins, which are centred on its multiples. [deg]
    limit : float, optional
        Blocks with a larger vane angle of either sign are left out; 10.5 in the paper. [deg]
    min_blocks : int
        Bins with fewer blocks are left out.

    Returns
    -------
    Dataset
        By `vane` (the bin's middle) and `station` [D]: `path_y` and `path_z` [m, left and up], with their
        standard errors s / sqrt(N) in `path_y_error` and `path_z_error`. By `vane`: `blocks` and `vane_mean`.

    References
    ----------
    .. [1] Trujillo et al. (2016), Full field assessment of wind turbine near wake deviation.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> binned = bin_paths(result, xr.DataArray([7.0], {"block": result.block}))
    >>> binned.vane.item(), binned.path_y.values.round(1).tolist()
    (6.0, [[-10.0, -20.0, -30.0]])
    """
    if not width > 0:
        raise SettingsError(None, f"the bin width is {width}", "Give a positive number of degrees")
    good = _whole_paths(_good_blocks(result))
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
    # One turbine of a ground lidar's result may have its own diameter.
    own = {"settings": settings_of(result).model_dump_json()} if "turbine" in result.coords else {}
    return build_dataset(_BINS, table).assign_attrs(result.attrs | own)


def angle_table(binned: xr.Dataset) -> xr.Dataset:
    """Fit a straight line to the last three stations of each binned path: tables 2 and 3 of [1]_.

    For the line y = slope x + offset, with x in rotor diameters D, the wake angle is -atan(slope / D).

    Parameters
    ----------
    binned : Dataset
        The output of `bin_paths`, with its attributes.

    Returns
    -------
    Dataset
        By `vane` [deg]: `wake_angle` (the paper's gamma_w, clockwise) and `difference` (vane minus wake
        angle) [deg], `slope` [m per D], `offset` [m], `r_squared` and `blocks`.

    References
    ----------
    .. [1] Trujillo et al. (2016), Full field assessment of wind turbine near wake deviation.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = xr.DataArray([100.0, 200, 300], dims="x"), xr.DataArray(np.arange(-200.0, 201, 10), dims="y")
    >>> planes = xr.Dataset({"u": 8 - 3 * np.exp(-(((y + 0.1 * x) / 50) ** 2))}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> table = angle_table(bin_paths(result, xr.DataArray([7.0], {"block": result.block})))
    >>> round(table.wake_angle.item(), 1), round(table.difference.item(), 1)
    (5.7, 0.3)
    """
    paths = binned.path_y.transpose("vane", "station").dropna("station", how="all")
    far = paths.isel(station=slice(-ANGLE_STATIONS, None))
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
    """Find where the wake paths of all vane angles lie closest together, as in [1]_.

    The spread of the lines slope x + offset is least at x = -cov(slope, offset) / var(slope).

    Parameters
    ----------
    table : Dataset
        The output of `angle_table`: `slope` [m per D] and `offset` [m] by `vane`.

    Returns
    -------
    float
        Distance downstream of the rotor; NaN if the lines are parallel. [rotor diameters]

    References
    ----------
    .. [1] Trujillo et al. (2016), Full field assessment of wind turbine near wake deviation.

    Examples
    --------
    >>> convergence_distance(xr.Dataset({"slope": ("vane", [-10, 10]), "offset": ("vane", [5, -5])}))
    0.5
    """
    return -ordinary_line(table["slope"], table["offset"]).slope


def _good_blocks(result: xr.Dataset) -> xr.Dataset:
    if not {"path_y", "path_z", "block_status"} <= set(result.variables):
        raise InputError(
            result.encoding.get("source"), "it holds no paths", "Give a result of `waketrack track`"
        )
    if "turbine" in result.dims:
        raise InputError(None, "the result holds several turbines", 'Choose one, as result.sel(turbine="T1")')
    good = result[["path_y", "path_z"]].isel(block=(result.block_status == BlockStatus.GOOD).values)
    if not good.sizes["block"]:
        raise InsufficientDataError(None, "no block has a whole path", "See block_status for the reasons")
    return good.transpose("block", "station")


def _whole_paths(good: xr.Dataset) -> xr.Dataset:
    """The blocks that reach all the usual stations, with NaN at the others."""
    count = good.path_y.count("block")
    usual = count >= _LEAST_STATION_SHARE * count.max()
    return good.where(usual).isel(block=(good.path_y.notnull() | ~usual).all("station").values)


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
