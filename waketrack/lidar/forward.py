"""The wind ahead of the rotor, from a nacelle lidar that looks upwind.

1. The rays are cleaned like any scan, and reduced to cells: the mean speed of one beam at one range in one
   block, with its turbulence and noise. Speeds far from a cell's median, such as blade returns, are left out.
2. A wind model is fitted to all the cells of a block, after Borraccino et al. (2017), Wind Energ. Sci. 2,
   269: speed and direction at hub height, shear, veer, upflow and the rotor's induction. It is linear, and
   priors hold what the beams cannot tell.
3. The weights decide the accuracy. Ten minutes of wind differ from left to right, the more so the further
   the beams are apart, and 1 % of that looks like a degree. So near ranges are best, but for the induction.
   The fit is by generalised least squares with both in the covariance.
4. A neighbour's wake on one side looks like many degrees (Held and Mann 2019, Wind Energ. Sci. 4, 407). It
   shows as more turbulence on that side, as a direction that changes with range, or in the layout.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.settings import ForwardLidarSettings, Settings
from waketrack.core.times import Moment, block_length, block_start, parse_moment
from waketrack.farm import in_wake
from waketrack.io.lidar.beam_tables import GATES_AT_ONCE, read_beams
from waketrack.io.lidar.merge import merge_rays
from waketrack.io.lidar.model import Rays, Window, to_dataset
from waketrack.io.lidar.read import is_side_file
from waketrack.io.paths import expand_files
from waketrack.lidar.cleaning.filters import clean_scans
from waketrack.lidar.geometry import beam_direction, tilted
from waketrack.lidar.points import LEAST_BEAMS


class ForwardStatus(IntEnum):
    """Outcome of one block of the forward lidar."""

    GOOD = 0
    NO_SIGNAL = 1
    ONE_SIDE = 2
    WAKED = 3
    POOR_FIT = 4


@dataclass(frozen=True)
class Selection:
    """Which speeds make a cell. All are judgements."""

    reach: tuple[float, float] = (0.15, 5.0)  # [D] from the rotor's centre; nearer, the blades stir the air
    widest: float = 50.0  # [deg] from the rotor axis
    beam_width: float = 4.0  # [deg] rays this near to each other are one beam
    range_step: float = 0.1  # gates within this share of their range are one cell
    slowest: float = 1.5  # [m/s] below it lie blades, the nacelle and calms
    outlier: float = 5.0  # standard deviations from the cell's median,
    least_outlier: float = 1.5  # [m/s] and at least this
    least_share: float = 0.3  # of a beam's usual number of rays
    most_spread: float = 0.4  # of the speed; more is noise, as in fog
    stretches: int = 6  # into which a block is cut, to see how far its mean may be off
    aside: float = 2.0  # [deg] a beam nearer to the axis is on neither side
    even: float = 0.04  # share by which free wind may differ across a scan, and along it,
    least_gates: int = 4  # which takes this many gates to tell


@dataclass(frozen=True)
class WindModel:
    """What the fit assumes, as priors (mean, standard deviation). Judgements, unless an origin is given."""

    shear: tuple[float, float] = (0.14, 0.15)  # exponent
    veer: float = 8.0  # [deg] across the rotor
    upflow: float = 2.0  # [deg]
    induction: tuple[float, float] = (0.22, 0.12)
    # By what share of the axial wind's slowing the cross wind slows: 0 in Borraccino's model, about 0.6 ahead
    # of a skewed vortex cylinder, and over 1 in models that turn the induction zone with the wind.
    cross_slowing: tuple[float, float] = (0.6, 0.5)
    near_rotor: float = 0.25  # the slowing at which that uncertainty has doubled, as the models part ways
    induction_shape: float = 0.15  # of the induced speed, alike on both sides
    eddy: tuple[float, float] = (0.25, 0.4)  # [D] across and up, in which mean winds are alike; from Mann's
    small_eddies: float = 0.03  # share of their variance that is in smaller eddies; likewise
    own_air: float = 0.01  # and that differs from cell to cell
    mean_share: float = 0.2  # a ten-minute mean's error over the turbulence, where the rays do not tell
    turbulence: float = 0.1  # intensity, likewise
    least_noise: float = 0.001  # of the speed
    least_gusts: float = 0.1  # [m/s] below it, the two sides' noise may differ more than their wind
    hub_height: float = 0.8  # [D] if the settings give none


@dataclass(frozen=True)
class TypeB:
    """What no block shows, as standard uncertainties, and where a block is left out. All are judgements."""

    gradient: float = 0.005  # [1 / D] lasting change of the speed from left to right, as terrain makes it
    roll: float = 0.5  # [deg] in shear, a beam that is higher than its twin sees more wind
    opening: float = 0.01  # share by which the angle between the beams may be off
    # An instrument's own direction: its scatter [deg], its lasting error [deg], and the error of its scale.
    own_direction: tuple[float, float, float] = (1.5, 0.7, 0.04)
    side_turbulence: float = 0.11  # scatter of the logarithm of left over right in free wind
    deficit_per_turbulence: float = 0.3  # the share by which a wake is slower, for each unit of that
    waked: float = 3.5  # standard errors of either sign of a wake,
    waked_by_both: float = 2.5  # or of the two together
    stray_cell: float = 5.0  # standard errors from what the other cells predict,
    stray_share: float = 0.1  # for at most this share of the cells
    misfit: float = 3.0  # root of the reduced chi-square


_CELLS, _MODEL, TYPE_B = Selection(), WindModel(), TypeB()
_KEYS = ["block", "across", "up", "gate"]
_MATRIX_ENTRIES = 2_000_000
_STRAYS = 3  # the most that a block loses, one in each round of the fit
_IGNORED = 1e6  # the variance of a cell that is to have no say
_UNITS = {"wind_speed": "m s-1", "shear": "1", "veer": "degree m-1", "induction": "1", "travel_time": "s"}


def forward_wind(
    settings: Settings,
    scada: xr.Dataset | None = None,
    layout: xr.Dataset | None = None,
    *,
    start: Moment | None = None,
    end: Moment | None = None,
    on_error: Callable[[InputError], object] | None = None,
) -> xr.Dataset:
    """Fit each block's misalignment and free wind to the beams of a nacelle lidar that looks upwind.

    The method is described in docs/forward-lidar.md. The files are read a piece at a time.

    Parameters
    ----------
    settings : Settings
        With `[forward_lidar]` files, and the rotor's diameter. Blocks last `[tracking] block_minutes`.
    scada, layout : xarray.Dataset, optional
        The turbine's log and the farm, as `read_scada` and `read_layout` give them. With both, the blocks in
        which `nacelle_position` points at a neighbour are left out.
    start, end : str, date or numpy.datetime64, optional
        Only the blocks that begin from `start` on and before `end`; in UTC unless they name a zone.
    on_error : callable, optional
        Called with the error of each unreadable file, which is then left out.

    Returns
    -------
    xarray.Dataset
        Along `block`: `misalignment` and its `misalignment_error` [deg], the free `wind_speed` at hub height
        [m/s], the `shear` exponent, `veer` [deg/m], the axial `induction`, and the `travel_time` of the air
        since the rotor, which is negative [s]. What the beams cannot tell is NaN, and `block_status` says
        why a block has no angle. The other `*_error` are the errors that all blocks share, with their sign.

    Raises
    ------
    InputError
        If a file cannot be read; with `on_error`, only if none can.
    InsufficientDataError
        If no beam looks upwind with a valid speed in that time.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "beams.csv").write_text("time,RWS0,RWS1\\n2024-06-29T12:00Z,7.5,7.9\\n")
    ...     lidar = {"files": [folder], "distance": 250, "beams": {"0": (-15, 0), "1": (15, 0)}}
    ...     wind = forward_wind(Settings(turbine={"rotor_diameter": 80}, forward_lidar=lidar))
    >>> round(wind.misalignment.item(), 1), round(wind.wind_speed.item(), 1)
    (5.5, 8.0)
    """
    lidar, length = settings.forward_lidar, block_length(settings.tracking.block_minutes)
    if not lidar.files:
        raise SettingsError(None, "no forward lidar is named", 'Add files = ["..."] under [forward_lidar]')
    first, last = (parse_moment(each) if each else None for each in (start, end))
    wanted = Window(first, last, _CELLS.reach[1] * settings.turbine.rotor_diameter)
    cells, directions = [], []
    for piece in _pieces(lidar, wanted, on_error):
        if not isinstance(piece, pd.DataFrame):
            cells.append(_cells_of_rays(piece, settings))
        elif "relative_direction" in piece:
            directions.append(_direction_sums(piece, length))
        else:
            cells.append(_cells_of_means(piece, settings))
    rows = pd.concat(cells or directions or [pd.DataFrame({"block": np.empty(0, "M8[ns]")})])
    rows = rows[wanted.holds(rows.block.to_numpy())]
    if rows.empty:
        raise InsufficientDataError(
            lidar.files[0],
            "the forward lidar has no beam that looks upwind of the rotor"
            + " in that period" * bool(start or end),
            "Check the beams' directions, the unit of their ranges, and position in [forward_lidar]",
        )
    found = _fit_blocks(rows, settings) if cells else _own_direction(rows, lidar)
    status = found.pop("block_status")
    if scada is not None and layout is not None and "nacelle_position" in scada:
        heading = scada.nacelle_position.dropna("time").to_series().sort_index()
        heading = heading[~heading.index.duplicated()].reindex(
            found.index, method="nearest", tolerance=length
        )
        turbine = scada.attrs.get("turbine", settings.scada.turbine)
        status[in_wake(layout, str(turbine), heading)] = ForwardStatus.WAKED
    found[status != ForwardStatus.GOOD] = np.nan
    wind = xr.Dataset(
        {name: ("block", found[name].to_numpy(), {"units": _UNITS.get(name, "degree")}) for name in found},
        {"block": found.index.to_numpy("M8[ns]")},
        {"settings": settings.model_dump_json(), "method": "beams" if cells else "instrument"},
    )
    flags = {
        "flag_values": np.array(list(ForwardStatus), np.int8),
        "flag_meanings": " ".join(each.name.lower() for each in ForwardStatus),
    }
    return wind.assign(block_status=("block", status.to_numpy(np.int8), flags))


def upwind_signs(cleaned: xr.Dataset) -> str:
    """What shows that cleaned scans look at the wind ahead of a rotor, whatever their signs; else nothing."""
    folded, elevation = wrap_180(2 * cleaned.azimuth.values) / 2, cleaned.elevation.values
    x, y, z = beam_direction(folded, elevation)
    both_sides = folded.min() < -_CELLS.aside and folded.max() > _CELLS.aside
    if not both_sides or x.min() < np.cos(np.radians(_CELLS.widest)):
        return ""
    beam = np.unique(np.rint([folded, elevation]), axis=1, return_inverse=True)[1]
    rays = np.bincount(beam)
    if rays.size < LEAST_BEAMS:
        return f"{rays.size} fixed beams" * bool(rays.min() > 1)
    speed = np.abs(cleaned.radial_velocity.values) / x[:, None]
    means = pd.DataFrame(speed).groupby(beam).mean().dropna(axis=1).to_numpy()
    if means.shape[1] < _CELLS.least_gates:
        return ""
    # Free wind is a plane across the beams: shear tilts it one way, and misalignment the other.
    plane = pd.DataFrame({"level": 1.0, "y": y / x, "z": z / x}).groupby(beam).mean().to_numpy()
    level = means.mean(axis=0) / means[:, means.shape[1] // 2 :].mean()
    uneven = (means - plane @ np.linalg.lstsq(plane, means)[0]).std(axis=0) / means.mean(axis=0)
    # A wake, too, is slower near the rotor, but it stands out from its sides and is slow to recover.
    flat = uneven.max() < _CELLS.even and np.ptp(level[level.size // 2 :]) < _CELLS.even
    return "no wake, but the slower air of an induction zone" * bool(flat and level[0] < 1 - _CELLS.even)


# --- From files to cells


def _pieces(
    lidar: ForwardLidarSettings, wanted: Window, on_error: Callable[[InputError], object] | None
) -> Iterator[Rays | pd.DataFrame]:
    """Small files are joined, which saves time and keeps their blocks whole."""
    held, errors = list[Rays](), []
    known: dict[bytes, Any] = {}
    paths = [path for path in expand_files(lidar.files) if not is_side_file(path)]
    for path in paths:
        try:
            for piece in read_beams(path, lidar, wanted, known):
                if isinstance(piece, pd.DataFrame):
                    yield from [piece] * (not piece.empty)
                elif piece["radial_velocity"].size:
                    held.append(piece)
                if sum(each["radial_velocity"].size for each in held) >= GATES_AT_ONCE / 2:
                    yield merge_rays(held)
                    held = []
        except InputError as error:
            errors.append(error)
            if on_error is None or len(errors) == len(paths):
                raise errors[0] from None
            on_error(error)
    yield from [merge_rays(held)] if held else []


def _upwind(rows: Rays | pd.DataFrame, lidar: ForwardLidarSettings) -> tuple[Floats, Floats]:
    """Each ray's unit vector as it is mounted, and as it pointed with the recorded tilt."""
    azimuth = np.asarray(rows["azimuth"], float) + lidar.azimuth_offset
    ahead = np.mean(np.abs(wrap_180(azimuth)) < 90) > 0.5
    mounted = beam_direction(azimuth + 180 * ahead, rows["elevation"], lidar.pitch_offset, lidar.roll_offset)
    pitch, roll = (
        sign * np.nan_to_num(np.asarray(rows[name])) if sign and name in rows else None
        for name, sign in (("pitch", lidar.pitch_sign), ("roll", lidar.roll_sign))
    )
    return mounted, tilted(mounted, pitch, roll)


def _beams(rows: Rays | pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """For each ray: its block, the numbers of its beam, its unit vector, and a roll of unknown sign."""
    lidar, length = settings.forward_lidar, block_length(settings.tracking.block_minutes)
    mounted, (x, y, z) = _upwind(rows, lidar)
    across, up = np.rint(mounted[1:] / np.radians(_CELLS.beam_width)).astype(np.int64)
    roll = np.nan_to_num(np.asarray(rows["roll"])) if "roll" in rows and lidar.roll_sign is None else 0.0
    block = block_start(np.asarray(rows["time"]), length)
    return pd.DataFrame({"block": block, "across": across, "up": up, "x": x, "y": y, "z": z, "roll": roll})


def _cells_of_rays(rays: Rays, settings: Settings) -> pd.DataFrame:
    scans = clean_scans(to_dataset(rays), settings.forward_lidar)
    rays = {str(name): each.values for name, each in scans.variables.items()}
    beams, ranges = _beams(rays, settings), np.broadcast_to(rays["range"], rays["radial_velocity"].shape)
    # A continuous-wave lidar has one gate, whose range changes from ray to ray.
    groups = beams.assign(gate=_gate(ranges[:, 0])).groupby(_KEYS, sort=False)
    group, turn, counts = groups.ngroup().to_numpy(), groups.cumcount().to_numpy(), groups.size().to_numpy()
    series = np.full((counts.size, ranges.shape[1], counts.max()), np.nan, np.float32)
    series[group, :, turn] = np.abs(rays["radial_velocity"])
    each = groups.mean().reset_index()
    cells = each.loc[each.index.repeat(ranges.shape[1])].assign(
        range=ranges[turn == 0].ravel(),
        rays=np.repeat(counts, ranges.shape[1]),
        **{name: values.ravel() for name, values in _statistics(series, counts).items()},
    )
    return _in_reach(cells, settings)


def _statistics(series: Floats, counts: Ints) -> dict[str, Floats]:
    """Of speeds (beam, gate, ray), of which each beam has `counts`. All but the first two are variances."""
    series[series < _CELLS.slowest] = np.nan
    ordered, valid = np.sort(series), np.isfinite(series).sum(axis=2, keepdims=True)
    low, median, high = (np.take_along_axis(ordered, valid * k // 4, 2) for k in (1, 2, 3))
    # Blades spoil one side of the distribution, so the narrower side tells its width.
    reach = np.maximum(
        _CELLS.outlier * np.minimum(high - median, median - low) / 0.6745, _CELLS.least_outlier
    )
    series -= median
    series[np.abs(series) > reach] = np.nan
    kept = np.isfinite(series)
    filled, count = np.where(kept, series, 0), kept.sum(axis=2)
    stretch = np.arange(series.shape[2]) * _CELLS.stretches // counts[:, None]
    members = (stretch[..., None] == np.arange(_CELLS.stretches)).astype(np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = filled.sum(axis=2) / count
        next_ray, second_ray = _half_square_step(series, 1), _half_square_step(series, 2)
        of_stretches = _half_square_step((filled @ members) / (kept.astype(np.float32) @ members), 1)
        variance = np.einsum("ijk,ijk->ij", filled, filled) / count - mean**2
    return {
        "count": count,
        "speed": median[..., 0] + mean,
        "variance": np.where(count > _CELLS.stretches, variance, np.nan),
        "gusts": np.where(count > _CELLS.stretches, second_ray, np.nan),
        # Turbulence grows with the lag, and noise does not.
        "noise": np.maximum(2 * next_ray - second_ray, 0.1 * next_ray),
        "of_mean": of_stretches / _CELLS.stretches,
    }


def _half_square_step(series: Floats, lag: int) -> Floats:
    step = series[..., lag:] - series[..., :-lag]
    known = np.isfinite(step)
    step[~known] = 0
    return np.einsum("ijk,ijk->ij", step, step) / known.sum(axis=2) / 2


def _cells_of_means(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    rows = rows[np.isfinite(rows.azimuth + rows.elevation)]
    speed, variance = rows.radial_velocity.abs().to_numpy(), rows.spread.to_numpy() ** 2
    valid = (speed >= _CELLS.slowest) & ~np.asarray(rows.get("vendor_flag", False))
    cells = _beams(rows, settings).assign(range=rows.range.to_numpy(), rays=1, count=valid * 1, speed=speed)
    return _in_reach(cells.assign(variance=variance, gusts=variance, noise=np.nan, of_mean=np.nan), settings)


def _gate(ranges: Floats) -> Ints:
    return (np.log(np.fmax(ranges, 1.0)) / _CELLS.range_step).astype(np.int64)


def _in_reach(cells: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    lidar, diameter = settings.forward_lidar, settings.turbine.rotor_diameter
    ahead = -(lidar.position[0] + cells.range * cells.x)
    near = max(_CELLS.reach[0] * diameter, lidar.probe_length)
    inside = (ahead >= near) & (ahead <= _CELLS.reach[1] * diameter) & (cells.range >= lidar.range_min)
    cells = cells[inside & (-cells.x > np.cos(np.radians(_CELLS.widest)))]
    return cells.assign(gate=_gate(cells.range.to_numpy()))


def _usable_cells(cells: pd.DataFrame) -> pd.DataFrame:
    """One row for each cell, however many files and gates it came from, if it has measured the wind."""
    cells = cells.reset_index(drop=True)
    cells["count"] *= ~(cells.variance > (_CELLS.most_spread * cells.speed) ** 2)
    keys, values = [cells[name] for name in _KEYS], cells.drop(columns=[*_KEYS, "rays", "count"])
    weight = values.notna().mul(cells["count"], axis=0)
    pooled = (values * weight).groupby(keys).sum() / weight.groupby(keys).sum()
    totals = cells.groupby(_KEYS)[["count", "rays"]].sum()
    share = totals["count"] / totals.rays.groupby(_KEYS[1:]).transform("median")
    pooled = pooled.assign(count=totals["count"], share=share.clip(upper=1))
    return pooled[share >= _CELLS.least_share].reset_index()


# --- The fit


def _fit_blocks(rows: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    cells = _usable_cells(rows)
    aside = np.sin(np.radians(_CELLS.aside))
    cells["side"] = np.sign(cells.y) * (cells.y.abs() > aside)
    sides = cells.groupby("block").side.agg(["min", "max"]).reindex(np.unique(rows.block))
    both = sides["max"] - sides["min"] == 2
    status = np.select([both, sides["min"].notna()], [0, ForwardStatus.ONE_SIDE], ForwardStatus.NO_SIGNAL)
    found = pd.DataFrame({"block_status": status, "misalignment": np.nan}, sides.index)
    cells = cells[cells.block.isin(sides.index[both])]
    if cells.empty:
        return found.assign(misalignment_error=np.nan, wind_speed=np.nan, shear=np.nan)
    air, groups = _turbulence(cells), cells.groupby("block")
    block, place = groups.ngroup().to_numpy(), groups.cumcount().to_numpy()
    table = {}
    for name in ("x", "y", "z", "range", "speed", "noise", "count", "share", "roll"):
        table[name] = np.full((len(air), place.max() + 1), np.nan)
        table[name][block, place] = cells[name]
    step = max(_MATRIX_ENTRIES // (place.max() + 1) ** 2, 1)
    fitted = pd.concat(
        _fit({name: each[at : at + step] for name, each in table.items()}, air[at : at + step], settings)
        for at in range(0, len(air), step)
    )
    waked = _waked(air.rougher.fillna(0) / TYPE_B.side_turbulence, fitted.pop("slower"), settings)
    poor = ~(fitted.pop("misfit") <= TYPE_B.misfit)
    fitted["block_status"] = np.select([waked, poor], [ForwardStatus.WAKED, ForwardStatus.POOR_FIT], 0)
    return fitted.reindex(found.index).fillna({"block_status": found.block_status})


def _waked(rougher: pd.Series, slower: pd.Series, settings: Settings) -> pd.Series:
    """From the standard errors by which the left is more turbulent, and slower, than the right."""
    sharp = np.maximum(rougher.abs(), slower.abs()) > TYPE_B.waked
    both = (rougher + slower) / np.sqrt(1 + (slower.abs() > 0.01))
    # A wake lasts, so a faint one shows in a run of blocks. A plain one must not condemn its neighbours.
    length = pd.Timedelta(minutes=settings.tracking.block_minutes)
    run = both.clip(-TYPE_B.waked_by_both, TYPE_B.waked_by_both).rolling(3 * length, center=True)
    lasting = (run.sum() / np.sqrt(run.count()) * np.sign(both) > TYPE_B.waked_by_both) & (both.abs() > 0.5)
    return sharp | lasting | (both.abs() > TYPE_B.waked_by_both)


def _turbulence(cells: pd.DataFrame) -> pd.DataFrame:
    """By block: how much `rougher` the left is than the right, and the `variance` of a mean at one point."""
    # Only ranges that both sides have, and of those the further half, where a wake covers just one.
    sides = cells[cells.side != 0].groupby(["block", "gate", "side"]).gusts.mean().unstack().dropna()
    sides = sides.reindex(columns=[-1.0, 1.0]) + _MODEL.least_gusts**2
    gate = sides.index.get_level_values("gate").to_series(index=sides.index)
    far = sides[gate >= gate.groupby("block").transform("median")]
    means = cells.groupby("block")[["speed", "variance", "gusts", "of_mean"]].mean()
    rougher = (np.log(far[1.0] / far[-1.0]) / 2).groupby("block").mean().reindex(means.index)
    # A block's own figure rests on few stretches, so it is averaged with what its gusts usually mean.
    usual = means.gusts * (means.of_mean / means.gusts.clip(lower=1e-9)).dropna().median()
    assumed = _MODEL.mean_share**2 * means.variance.fillna((_MODEL.turbulence * means.speed) ** 2)
    # That of the calmer side, or a wake's turbulence would excuse its deficit.
    variance = ((usual + means.of_mean) / 2).fillna(assumed) / np.cosh(2 * rougher.fillna(0))
    return pd.DataFrame({"rougher": rougher, "variance": variance})


class _Cells(NamedTuple):
    """Some blocks' cells as (block, cell). Lengths are in diameters, and speeds in units of `rough`."""

    used: Bools
    beam: Floats
    """Unit vectors, along a first axis."""
    place: Floats
    speed: Floats
    rough: Floats
    """(block, 1) The wind speed in m/s, roughly, so that the priors can be those of the table."""
    height: Floats
    """Above the ground, over the hub's."""
    slowing: Floats
    """The induced speed over that at the rotor."""


def _placed(table: dict[str, Floats], settings: Settings) -> _Cells:
    diameter, used = settings.turbine.rotor_diameter, np.isfinite(table["speed"])
    hub = settings.turbine.hub_height or _MODEL.hub_height * diameter
    beam = np.nan_to_num([table[name] for name in "xyz"])
    place = np.reshape(settings.forward_lidar.position, (3, 1, 1)) + beam * table["range"]
    place = np.where(used, place / diameter, -1.0)
    rough = np.nanmedian(table["speed"] / -table["x"], axis=1, keepdims=True)
    # The rotor acts as a source: exact on the axis of a vortex cylinder, and in all directions far from it.
    distance = np.linalg.norm(place, axis=0)
    slowing = 1 - distance / np.hypot(distance, 0.5)
    height = np.maximum(1 + place[2] * diameter / hub, 0.1)
    return _Cells(used, beam, place, np.nan_to_num(-table["speed"] / rough), rough, height, slowing)


def _covariance(cells: _Cells, table: dict[str, Floats], variance: Floats) -> Floats:
    """Of the cells' means about the model. The same air passes cells that lie one behind the other."""
    variance = variance[:, None] / cells.rough**2
    apart = np.hypot(_apart(cells.place[1]) / _MODEL.eddy[0], _apart(cells.place[2]) / _MODEL.eddy[1])
    near = np.exp(-apart)
    covariance = variance[..., None] * (1 + apart + _MODEL.small_eddies * near**3) * near
    shape = _MODEL.induction_shape * _MODEL.induction[0] * cells.slowing
    distance = np.log(np.linalg.norm(cells.place, axis=0))
    covariance += shape[:, None] * shape[..., None] * np.exp(-_apart(distance))
    noise = np.nan_to_num(table["noise"] / table["count"] / cells.rough**2) + _MODEL.least_noise**2
    # A cell with gaps has seen other air than the rest.
    noise += variance * np.nan_to_num(_MODEL.own_air + 1 / table["share"] - 1) + _IGNORED * ~cells.used
    return covariance + noise[..., None] * np.eye(noise.shape[1])


def _design(cells: _Cells, found: Floats) -> Floats:
    """The cells' speeds per unit of each parameter, (block, cell, parameter), about the values `found`.

    The parameters are the wind along and across the axis, its shear, veer, upflow and induction, and by
    how many standard uncertainties the cross wind slows more than is expected.
    """
    along, across, shear, _, _, induction, _ = found.T[..., None]
    x, y, z = cells.beam
    profile = (cells.height ** _MODEL.shear[0] - 1) / _MODEL.shear[0]
    slowed = y * cells.slowing * induction / along
    cross = y * (1 + shear / along * profile) - _MODEL.cross_slowing[0] * slowed
    unsure = -_MODEL.cross_slowing[1] * (1 + cells.slowing / _MODEL.near_rotor) * slowed * across
    induced = cells.slowing * np.sum(cells.beam * cells.place, axis=0) / np.linalg.norm(cells.place, axis=0)
    return np.stack([x, cross, x * profile, y * cells.place[2], z, induced, unsure], axis=2)


def _fit(table: dict[str, Floats], air: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Some blocks at once. The arrays are (block, cell), and NaN where a block has fewer cells."""
    cells, diameter = _placed(table, settings), settings.turbine.rotor_diameter
    covariance = _covariance(cells, table, air.variance.to_numpy())
    prior = np.array([1, 0, _MODEL.shear[0], 0, 0, _MODEL.induction[0], 0])
    widths = np.array(
        [1, 1, _MODEL.shear[1], *np.radians([_MODEL.veer, _MODEL.upflow]), _MODEL.induction[1], 1]
    )
    found, precision = np.tile(prior, (len(air), 1)), np.linalg.inv(covariance)
    for rounds_left in range(_STRAYS, -1, -1):
        design = _design(cells, found)
        weighted, left = precision @ design, cells.speed - design @ prior
        posterior = np.linalg.inv(design.mT @ weighted + np.diag(widths**-2.0))
        gain = posterior @ weighted.mT
        found = prior + _times(gain, left)
        # What remains of the precision once the model has taken its share.
        remaining = precision - weighted @ gain
        pull = _times(remaining, left)
        stray = np.abs(pull) / np.sqrt(np.maximum(np.einsum("bcc->bc", remaining), 1e-9))
        # A wake spoils many cells, and must not be taken out one by one.
        spared = _STRAYS - rounds_left < np.maximum(TYPE_B.stray_share * cells.used.sum(axis=1), 1)
        if rounds_left and (rows := np.flatnonzero(spared & (stray.max(axis=1) > TYPE_B.stray_cell))).size:
            worst = stray[rows].argmax(axis=1)
            covariance[rows, worst, worst] += _IGNORED
            precision[rows] = np.linalg.inv(covariance[rows])

    along, across, shear, veer, _, induction, _ = found.T
    speed, (x, y, z) = np.hypot(along, across), cells.place
    seen = np.einsum("bpp->bp", posterior) < (widths / 2) ** 2
    # Wind from the right, facing upwind, is a positive misalignment and blows towards negative y.
    turn = np.degrees(np.column_stack([across, -along]) / speed[:, None] ** 2)
    effect = np.einsum("bp,bpc->bc", turn, gain[:, :2])

    def turned(change: Floats) -> Floats:
        """Degrees by which such a change of the cells' speeds moves the angle."""
        return np.sum(effect * change, axis=1)

    # A speed that grows to the left: what the ranges show of it, and what the two sides' turbulence implies.
    gradient = cells.beam[0] * y
    information = np.maximum(np.sum(gradient * _times(remaining, gradient), axis=1), 1e-9)
    evidence = np.sum(gradient * pull, axis=1)
    per_rougher = -TYPE_B.deficit_per_turbulence / np.ptp(y * cells.used, axis=1)
    rougher, trust = air.rougher.to_numpy(), (TYPE_B.side_turbulence * per_rougher) ** -2.0
    trust = trust * np.isfinite(rougher)
    shown = (evidence + trust * per_rougher * np.nan_to_num(rougher)) / (information + trust + 1)
    roll = np.radians(np.hypot(TYPE_B.roll, np.nanmean(table["roll"], axis=1)))
    hub = (settings.turbine.hub_height or _MODEL.hub_height * diameter) / diameter
    columns = {
        "misalignment": -np.degrees(np.arctan2(across, along)),
        "misalignment_error": np.sqrt(np.einsum("bp,bpq,bq->b", turn, posterior[:, :2, :2], turn)),
        "wind_speed": speed * cells.rough[:, 0],
        "shear": np.where(seen[:, 2], shear / along, np.nan),
        "veer": np.where(seen[:, 3], -np.degrees(veer / along) / diameter, np.nan),
        "induction": np.where(seen[:, 5], induction / along, np.nan),
        "travel_time": np.average(x, 1, np.abs(effect)) * diameter / cells.rough[:, 0],
        "gradient_error": turned(gradient) * TYPE_B.gradient,
        "wake_error": turned(gradient) * shown,
        "roll_error": turned(gradient / cells.height / hub) * shear * roll,
        "veer_error": turned(cells.beam[1] * z) * np.radians(_MODEL.veer),
        "induction_error": turned(design[..., -1]),
        "slower": -evidence / np.sqrt(information),
        "misfit": np.sqrt(np.abs(np.sum(pull * left, axis=1)) / cells.used.sum(axis=1)),
    }
    return pd.DataFrame(columns, air.index)


def _apart(values: Floats) -> Floats:
    return np.abs(values[:, None] - values[..., None])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


# --- The instrument's own direction


def _direction_sums(rows: pd.DataFrame, length: np.timedelta64) -> pd.DataFrame:
    # Doubled, since some instruments call a wind from ahead 180.
    angle = np.radians(2 * rows.relative_direction)
    parts = {"sine": np.sin(angle), "cosine": np.cos(angle), "count": angle.notna()}
    parts |= {"speed": rows.wind_speed, "speeds": rows.wind_speed.notna(), "range": rows.range.fillna(0)}
    sums = pd.DataFrame({"block": block_start(rows.time.to_numpy(), length), **parts})
    return sums.groupby(["block", "range"]).sum().reset_index()


def _own_direction(rows: pd.DataFrame, lidar: ForwardLidarSettings) -> pd.DataFrame:
    """The median over the ranges. No beams tell its error, so the scatter against the vane must."""
    sums = rows.groupby(["block", "range"]).sum()
    enough = sums["count"] >= _CELLS.least_share * sums["count"][sums["count"] > 0].median()
    angle = np.degrees(np.arctan2(sums.sine, sums.cosine)).where(enough) / (-2 if lidar.flip_sign else 2)
    found = pd.DataFrame({"misalignment": angle, "wind_speed": sums.speed / sums.speeds})
    found = found.groupby("block").median()
    found["misalignment"] += wrap_180(2 * lidar.azimuth_offset) / 2
    error, level, scale = TYPE_B.own_direction
    return found.assign(
        misalignment_error=error,
        shear=np.nan,
        travel_time=0.0,
        gradient_error=level,
        induction_error=scale * found.misalignment,
        block_status=np.where(found.misalignment.notna(), ForwardStatus.GOOD, ForwardStatus.NO_SIGNAL),
    )
