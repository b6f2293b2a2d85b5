"""Wakes in velocity fields on planes, through the same fits and paths as lidar scans.

1. The planes are read a few at a time, and interpolated to the stations.
2. Each one's deficit (`centres`) gets a Gaussian, and three centres that need no template.
3. A line through each block's centres gives the wake angle, with an error for tilt and lopsidedness.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.correction import WAKE_SCALE_ERROR
from waketrack.core.errors import InputError, warn
from waketrack.core.flags import BlockStatus, FitStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.times import block_length, block_start
from waketrack.core.variables import build_dataset
from waketrack.io.planes import standardise_planes
from waketrack.io.planes.model import ASSUMED_METRES
from waketrack.io.planes.names import without_fill
from waketrack.wake.planes.centres import (
    CENTRE_NAMES,
    MIN_EXTENT,
    lopsidedness,
    separate_wake,
    template_free_centres,
)
from waketrack.wake.provenance import result_attributes
from waketrack.wake.published.gaussians import ASSUMED_TURBULENCE, fit_gaussians
from waketrack.wake.published.paths import ANGLE_STATIONS, angle_of, line_weights, mean_paths
from waketrack.wake.shape import PlaneShapes
from waketrack.wake.skew import misalignment_arrays, skew_share


@dataclass(frozen=True)
class _Assumptions:
    """D is the rotor diameter. A number with no origin named is a judgement."""

    same_place: float = 1e-3  # [D] a station this close to a plane takes that plane alone
    least_span: float = 2 / 3  # [D] data that span less fit inside a near wake wherever its centre is
    band: float = 0.75  # [D] heights further from the wake's are left out of its Gaussian; tried on SWiFT
    best_stations: tuple[float, float] = (1.0, 4.0)  # [D] nearer the nacelle shapes it; further skew fades
    max_origin: float = 2.0  # [D] a path that starts further aside comes from a rotor elsewhere
    height_error: float = 0.05  # [D] of the height whose wind carries the wake,
    height_error_without_hub: float = 0.15  # [D] and where the hub's height is unknown
    swirl_slope: float = 0.01  # swirl in shear moves a wake aside by so much: NTNU's and TUM's tunnels,
    lopsided: float = 0.02  # which may be so of any wake that is lopsided by this share of its depth
    farthest_first_station: float = 20.0  # [D] beyond this, and with
    widest_wake: float = 1.2  # [D] no Gaussian narrower than this, the unit of length is wrong


_PLANES = _Assumptions()

# --- From the centres in planes to each block's path, wake angle and misalignment.


def plane_method(settings: Settings) -> str:
    """The method that a result of planes names: the joint one needs beams, so planes have their own."""
    return "published" if settings.tracking.method == "published" else "planes"


def _block_variables(
    fits: dict[str, NDArray],
    free_speed: Floats,
    time: Times,
    stations: Floats,
    settings: Settings,
    from_hub: bool,
) -> dict[str, NDArray]:
    """The result variables of each block. `fits` and `free_speed` (m/s or NaN) are (time, station).

    `from_hub` says that z is measured from the hub.
    """
    tracking, diameter = settings.tracking, settings.turbine.rotor_diameter
    starts, block = np.unique(block_start(time, block_length(tracking.block_minutes)), return_inverse=True)
    out = mean_paths(
        fits, block, len(starts), stations * diameter, tracking.min_tracked_share, all_stations=False
    )
    share = np.ones(len(starts))
    if plane_method(settings) != "published":
        for index in range(len(starts)):
            used = angle_stations(stations, np.isfinite(out["path_y"][index]))
            if used.size > 1:
                own = {name: values[block == index][:, used] for name, values in fits.items()}
                line = _line(own, stations[used] * diameter, settings, from_hub)
                if abs(line["origin_y"]) > _PLANES.max_origin * diameter:
                    # The rotor is not at the origin, so the distances are unknown, and so is the fading.
                    share[index] = 0.5
                    continue
                for name, value in line.items():
                    out[name][index] = value
                out["block_status"][index], share[index] = BlockStatus.GOOD, skew_share(stations[used])
    speed = pd.DataFrame(free_speed).mean(axis=1).groupby(block).mean().to_numpy()
    out |= {"block": starts, "snapshots": np.bincount(block), "inflow_speed": speed}
    if settings.planes.frame == "wind":
        # Seen from the wind, the wake's angle is its skew alone, and says little of the rotor's.
        stated, unknown = settings.planes.misalignment, np.full(len(starts), np.nan)
        out |= {
            "deflection": out["path_y"] / diameter,
            "skew": out["wake_angle"],
            "misalignment_error": unknown,
        }
        return out | {"misalignment": unknown if stated is None else np.full(len(starts), stated)}
    angles = misalignment_arrays(out["wake_angle"], out["wake_angle_error"], speed, settings, share)
    del angles["misalignment_mounting_error"]
    if plane_method(settings) != "published":
        # On a smooth field no other error is left.
        model = WAKE_SCALE_ERROR * angles["misalignment"]
        angles["misalignment_error"] = np.hypot(angles["misalignment_error"], model)
    return out | angles


def angle_stations(stations: Floats, tracked: Bools) -> Ints:
    """The tracked stations at 1 to 4 D, and the nearest others until there are three a diameter apart.

    >>> angle_stations(np.array([0.5, 1, 2, 3, 5]), np.ones(5, bool)).tolist()
    [1, 2, 3]
    """
    outside = np.abs(stations - np.clip(stations, *_PLANES.best_stations))
    order = [index for index in np.argsort(outside, kind="stable") if tracked[index]]
    count = max(int((outside[tracked] == 0).sum()), ANGLE_STATIONS)
    while count < len(order) and np.ptp(stations[order[:count]]) < 1:
        count += 1
    return np.sort(np.array(order[:count], dtype=np.int64))


def _line(fits: dict[str, NDArray], x: Floats, settings: Settings, from_hub: bool) -> dict[str, float]:
    """One block's angle and origin with their errors, from its fits (time, station) at `x` in m."""
    diameter = settings.turbine.rotor_diameter
    # Veer shears the wake, so a centre above the hub has drifted with another wind than the rotor's.
    tilt = np.nan_to_num(fits["rho"] * fits["width_y"] / fits["width_z"])
    drift = tilt * np.nan_to_num(fits["centre_z"]) * from_hub
    centre = fits["centre_y"] - drift
    # The fit's own error takes all misfit for noise.
    error = fits["centre_y_error"] * np.fmin(fits["lopsidedness"] / np.maximum(fits["residual"], 1e-12), 1.0)
    block = np.zeros(len(centre), dtype=np.int64)
    paths = mean_paths(
        fits | {"centre_y": centre, "centre_y_error": error}, block, 1, x, 0.0, angle_stations=len(x)
    )
    weights = np.array(line_weights(x, len(x)))  # to slope and origin

    def line_of(table: Floats) -> Floats:
        return weights @ np.nanmean(np.where(np.isnan(centre), np.nan, table), axis=0)

    height = diameter * (_PLANES.height_error if from_hub else _PLANES.height_error_without_hub)
    slope_error, origin_error = np.hypot(line_of(tilt) * height, line_of(drift) / 2)
    lopsided = np.fmin(fits["lopsidedness"] / (_PLANES.lopsided * fits["depth"]), 1.0)[
        np.isfinite(centre)
    ].mean()
    slope_error = np.hypot(slope_error, _PLANES.swirl_slope * lopsided)
    slope, origin = line_of(centre)
    return {
        "wake_angle": float(angle_of(slope)),
        "wake_angle_error": np.hypot(paths["wake_angle_error"][0], np.degrees(slope_error / (1 + slope**2))),
        "origin_y": origin,
        "origin_y_error": np.hypot(paths["origin_y_error"][0], origin_error),
    }


# --- From the planes to their centres.

# Values read and fitted at a time, unless one plane holds more: 8 MB.
_VALUES_AT_ONCE = 2**20
_NO_TIME = np.array([0], "datetime64[ns]")
_WITHOUT_WAKE = (FitStatus.TOO_FEW_POINTS, FitStatus.NO_WAKE, FitStatus.NO_INFLOW)


@dataclass(frozen=True)
class _Run:
    """What was found at one station at some times."""

    station: float
    time: Times
    found: dict[str, NDArray]
    source: str | None


def track_planes(planes: xr.Dataset | Iterable[xr.Dataset], settings: Settings) -> xr.Dataset:
    """Track the wake in velocity fields on planes, from LES, PIV or measured profiles.

    A uniform background is removed from each plane's deficit, and a Gaussian is fitted to it [1]_. The wake
    angle, -atan(dy/dx), is that of a straight line through the centres at hub height, 1 to 4 diameters
    downstream or as near to there as there are stations. Its error includes what the wake's lopsidedness
    and tilt leave open. With ``tracking.method = "published"`` it is the paper's instead: from the last
    three stations, with a statistical error only. The joint method needs lidar beams, and does not apply.

    Parameters
    ----------
    planes : Dataset or iterable of Dataset
        A field `u` with the coordinates `x` (downstream), `y` (left, looking downstream) and optionally
        `z` (up) in m from the rotor's centre, and optionally `time`; on a grid or point by point. Several
        datasets may each hold some of the times or stations. They are read a few planes at a time, so
        those from `open_planes` need not fit in memory.
    settings : Settings
        `settings.planes` says what the field holds, where the inflow comes from and what x runs along.
        The stations are the planes behind the rotor, or those of `settings.tracking`, interpolated.

    Returns
    -------
    Dataset
        The variables of a lidar campaign's result, with `background` and three template-free centres.
        Without `time` there is one snapshot, dated 1970-01-01. In the wind frame there is `deflection` [D],
        `wake_angle` is measured from the wind, and `misalignment` is NaN unless the settings state it.

    References
    ----------
    .. [1] Trujillo et al. (2016), eq. 1 and 2.

    Examples
    --------
    >>> y = np.linspace(-200, 200, 41)
    >>> u = 8 - 3 * np.exp(-((y[:, None] + 20) ** 2 + y**2) / 40**2 / 2)
    >>> planes = xr.Dataset({"u": (("y", "z"), u)}, {"x": 300.0, "y": y, "z": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> round(result.centre_y.item()), round(result.centroid_y.item())
    (-20, -20)
    """
    runs: list[_Run] = []
    shapes = PlaneShapes(settings)
    sources, assumed_metres, from_hub = [], False, True
    for dataset in [planes] if isinstance(planes, xr.Dataset) else planes:
        standard = standardise_planes(dataset, settings)
        sources.append(standard.encoding.get("source"))
        assumed_metres |= bool(standard.attrs.get(ASSUMED_METRES))
        from_hub &= bool(standard["z"].min() < 0 < standard["z"].max())
        runs.extend(_track_dataset(standard, settings, shapes))
    stations = np.unique([run.station for run in runs])
    lacking = sorted(set(settings.tracking.stations or ()) - set(stations.tolist()))
    if lacking or not runs:
        where = f"at or around {', '.join(f'{each:g}' for each in lacking)} D" if lacking else "at x > 0"
        remedy = "Check tracking.stations, the rotor diameter, planes.length_unit and planes.origin"
        raise InputError(sources[0] if len(sources) == 1 else None, f"there is no plane {where}", remedy)

    time = np.unique(np.concatenate([run.time for run in runs]))
    fits = _lay_out(runs, time, stations)
    free_speed = fits.pop("free_speed")
    if np.isnan(free_speed).all() and (fits["status"] == FitStatus.TOO_FEW_POINTS).all():
        remedy = "Check that the right variable is read (planes.names), and its unit"
        raise InputError(sources[0], "the field holds no values that could be wind", remedy)
    _check_inflow(fits["status"], free_speed, settings, sources[0])
    _check_distances(stations, fits["width_y"], assumed_metres, settings, sources[0])
    speed = np.where((free_speed > 0) & (not _is_relative(settings)), free_speed, np.nan)
    blocks = _block_variables(fits, speed, time, stations, settings, from_hub)
    blocks |= shapes.variables(stations, blocks)
    del fits["lopsidedness"]
    result = build_dataset(RESULT_VARIABLES, {"time": time, "station": stations} | fits | blocks)
    if _is_relative(settings):
        for name in {"depth", "jet_depth", "residual", "background"} & set(fits):
            result[name].attrs["units"] = "1"
    return result.assign_attrs(result_attributes(settings, plane_method(settings), filter(None, sources)))


def _is_relative(settings: Settings) -> bool:
    return settings.planes.quantity.startswith("relative") and settings.planes.free_speed is None


def _own_inflow(settings: Settings) -> bool:
    return settings.planes.quantity == "speed" and settings.planes.free_speed is None


def _track_dataset(planes: xr.Dataset, settings: Settings, shapes: PlaneShapes) -> Iterator[_Run]:
    diameter, source = settings.turbine.rotor_diameter, planes.encoding.get("source")
    x, y, z = (np.atleast_1d(planes[name].values).astype(float) for name in "xyz")
    time = np.atleast_1d(planes.time.values) if "time" in planes.coords else _NO_TIME
    across, up = np.ix_(np.argsort(y), np.argsort(z))
    y, z = np.sort(y), np.sort(z)
    step = max(_VALUES_AT_ONCE // (y.size * z.size), 1)
    for station in settings.tracking.stations or np.round(x[x > 0] / diameter, 6):
        weights = _neighbours(x / diameter, station)
        for first in range(0, len(time) if weights else 0, step):
            times = slice(first, first + step)
            read = [_read(planes, times, index)[:, across, up] for index in weights]
            fields = read[0] if len(read) == 1 else _between(read, list(weights.values()), y, settings)
            found = _track_fields(fields, y, z, settings, "time" in planes.coords)
            shapes.add(station, time[times], y, z, fields, found)
            yield _Run(station, time[times], found, source)


def _neighbours(x: Floats, station: float) -> dict[int, float]:
    """The planes that a station is interpolated from, with their weights; none outside their range."""
    offset = x - station
    if np.abs(offset).min() <= _PLANES.same_place:
        return {int(np.abs(offset).argmin()): 1.0}
    if not offset.min() < 0 < offset.max():
        return {}
    before, after = (
        np.where(offset < 0, offset, -np.inf).argmax(),
        np.where(offset > 0, offset, np.inf).argmin(),
    )
    share = offset[after] / (offset[after] - offset[before])
    return {int(before): share, int(after): 1 - share}


def _between(planes: list[Floats], weights: list[float], y: Floats, settings: Settings) -> Floats:
    """The weighted mean of two planes (time, y, z), of which each may have values at its own y."""
    planes = [np.array(without_fill(plane, settings.planes)) for plane in planes]
    for plane in planes:
        for time, height in np.argwhere(np.isnan(plane).any(axis=1) & np.isfinite(plane).any(axis=1)):
            row = plane[time, :, height]
            known = np.isfinite(row)
            row[:] = np.interp(y, y[known], row[known], left=np.nan, right=np.nan)
    return weights[0] * planes[0] + weights[1] * planes[1]


def _read(planes: xr.Dataset, times: slice, plane: int) -> Floats:
    """One plane at some times, as (time, y, z)."""
    field = planes["u"].variable.isel({"time": times, "x": plane}, missing_dims="ignore")
    try:
        field = field.compute()
    except (OSError, RuntimeError) as error:
        cause = f"the field cannot be read ({error})"
        raise InputError(planes.encoding.get("source"), cause, "Copy or export the file again") from error
    sizes = {dim: field.sizes.get(dim, 1) for dim in ("time", "y", "z")}
    return np.asarray(field.set_dims(sizes).values, dtype=float)


def _track_fields(
    fields: Floats, y: Floats, z: Floats, settings: Settings, snapshots: bool
) -> dict[str, NDArray]:
    """What is found in each of `fields` (time, y, z), which are replaced by their deficits."""
    speed, background, plain = np.empty(len(fields)), np.empty(len(fields)), np.empty(len(fields), bool)
    empty = np.empty(len(fields), bool)
    for at, field in enumerate(fields):
        field = without_fill(field, settings.planes)
        empty[at] = not np.isfinite(field).any()
        fields[at], speed[at], background[at], plain[at] = separate_wake(field, y, z, settings, snapshots)
    # A mean field has no gusts, and a plane's own free stream carries them too.
    turbulence = ASSUMED_TURBULENCE if snapshots and not _own_inflow(settings) else 0.0
    grid = np.repeat(y, z.size), np.tile(z, y.size)
    fits = fit_gaussians(
        *grid, fields.reshape(len(fields), 1, -1), speed, settings, turbulence=turbulence, plain=plain
    )
    found = {name: values[:, 0] for name, values in fits.items()}
    seen = np.where(np.isfinite(fields).any(axis=2), y, np.nan)
    span = np.fmax.reduce(seen, axis=1) - np.fmin.reduce(seen, axis=1)
    blind = (found["status"] == FitStatus.GOOD) & (
        span < _PLANES.least_span * settings.turbine.rotor_diameter
    )
    for name, values in found.items():
        values[blind] = FitStatus.UNCERTAIN if name == "status" else np.nan
    found |= {
        "free_speed": np.where(empty, np.nan, speed),
        "background": np.where(empty | np.isnan(speed), np.nan, background),
    }
    found["status"][empty] = FitStatus.TOO_FEW_POINTS
    found |= {name: np.full(len(fields), np.nan) for name in (*CENTRE_NAMES, "lopsidedness")}
    for index in np.flatnonzero(~np.isin(found["status"], _WITHOUT_WAKE)).tolist():
        centres = template_free_centres(y, z, fields[index], speed[index], settings.turbine.rotor_diameter)
        for name, value in centres.items():
            found[name][index] = value
    if plane_method(settings) != "published":
        _refit_in_band(found, fields, y, z, speed, settings)
    # In a narrower plane the error is mostly that the wake's edges are out of view.
    whole = span >= settings.turbine.rotor_diameter * MIN_EXTENT
    for index in np.flatnonzero(whole & (found["status"] == FitStatus.GOOD)).tolist():
        centre = found["centre_y"][index], found["centre_z"][index]
        found["lopsidedness"][index] = lopsidedness(y, z, fields[index], *centre)
    return found


def _refit_in_band(
    found: dict[str, NDArray], deficits: Floats, y: Floats, z: Floats, speed: Floats, settings: Settings
) -> None:
    """Fit the wakes that were `found` again, in place, at the heights around their slowest disc.

    Far below and above lie the ground's streaks and the inflow profile's errors, which draw a Gaussian.
    """
    height = np.where(np.isnan(found["least_power_z"]), found["centre_z"], found["least_power_z"])
    beyond = np.abs(z - height[:, None]) > _PLANES.band * settings.turbine.rotor_diameter
    rows = np.flatnonzero((found["status"] == FitStatus.GOOD) & beyond.any(axis=1))
    if not rows.size:
        return
    band = np.where(beyond[rows, None], np.nan, deficits[rows]).reshape(rows.size, 1, -1)
    fits = fit_gaussians(np.repeat(y, z.size), np.tile(z, y.size), band, speed[rows], settings, plain=True)
    good = (fits["status"][:, 0] == FitStatus.GOOD) & np.isfinite(fits["centre_z"][:, 0])
    for name, values in fits.items():
        found[name][rows[good]] = values[good, 0]


def _lay_out(runs: list[_Run], time: Times, stations: Floats) -> dict[str, NDArray]:
    """The runs as (time, station) arrays."""
    shape = (len(time), len(stations))
    tables: dict[str, NDArray] = {name: np.full(shape, np.nan) for name in runs[0].found}
    tables["status"] = np.full(shape, FitStatus.TOO_FEW_POINTS, dtype=np.int8)
    filled = np.zeros(shape, dtype=bool)
    for run in runs:
        at = np.searchsorted(time, run.time), np.searchsorted(stations, run.station)
        if filled[at].any():
            cause = f"the plane at {run.station:g} D is given twice for the same time"
            raise InputError(
                run.source,
                cause,
                "Track one case and one kind of slice at a time, or give each file its time",
            )
        filled[at] = True
        for name, values in run.found.items():
            tables[name][at] = values
    return tables


def _check_inflow(status: NDArray, free_speed: Floats, settings: Settings, source: str | None) -> None:
    if (free_speed <= 0).any() and not (free_speed > 0).any():
        remedy = "If the field is a deficit, set planes.quantity; if it points upstream, planes.flip_sign"
        raise InputError(source, "the wind beside the wake does not blow downstream", remedy)
    if (status == FitStatus.NO_WAKE).any() and not (status == FitStatus.GOOD).any():
        warn(
            f"No wake is found in planes that are read as {settings.planes.quantity.replace('_', ' ')}. If "
            "they hold something else, set planes.quantity or planes.flip_sign."
        )
    lacking = int(((status == FitStatus.NO_INFLOW) & np.isnan(free_speed)).sum())
    if lacking:
        warn(
            f"{lacking} of {status.size} planes show no free stream: their data span {MIN_EXTENT} rotor "
            "diameters or less. Set planes.free_speed to track them."
        )


def _check_distances(
    stations: Floats, width: Floats, assumed: bool, settings: Settings, source: str | None
) -> None:
    """Ask about the unit of planes that lie where hardly a wake is left."""
    if stations[0] <= _PLANES.farthest_first_station:
        return
    where = f"{stations[0]:.0f}" + f" to {stations[-1]:.0f}" * (stations.size > 1)
    cause = f"the planes lie {where} rotor diameters downstream"
    question = (
        "Are the lengths in diameters or mm? Set planes.length_unit, and check planes.origin and the diameter"
    )
    if assumed and not (width < _PLANES.widest_wake * settings.turbine.rotor_diameter).any():
        raise InputError(source, f"{cause}, if their lengths are in m", question)
    warn(f"{cause.capitalize()}. {question}.")
