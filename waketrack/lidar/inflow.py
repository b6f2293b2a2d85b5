"""The free wind profile of each block, from a mast or from the scan itself.

`mast_inflow` averages a mast's speeds over the blocks and fits a profile to them. `inflow_for` fills other
blocks from the air beside the wake, which only the published method needs. Both give an `Inflow`, and that is
all that tracking knows of its source. The tuned numbers are judgements, each with its reason.
"""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numba import njit
from numpy.typing import ArrayLike

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.errors import InputError, SettingsError, warn
from waketrack.core.flags import InflowSource
from waketrack.core.settings import Settings
from waketrack.core.times import block_length
from waketrack.lidar.geometry import RowClock
from waketrack.lidar.points import StationPoints
from waketrack.lidar.snapshots.cutting import MARGIN

# --- Wind profiles fitted to mean speeds at a few heights, for many blocks at once.
#
# Speeds are (block, height) with NaN where missing. Each block's result depends on its own row alone.

# Obukhov lengths are sought beyond +-10 m, on a scale that is linear near neutral.
_NEUTRAL_INVERSE_LENGTH = 1 / 2000
_STABILITY_LIMIT = float(np.arcsinh(0.1 / _NEUTRAL_INVERSE_LENGTH))
_SEARCH_POINTS = 21
_SEARCH_ROUNDS = 4
# Exponents beyond these come from a faulty sensor, and would be extrapolated to absurd speeds.
EXPONENT_LIMITS = (-0.5, 1.0)


def diabatic_shape(height: Floats, inverse_length: Floats) -> Floats:
    """ln z + psi(z / L), to which the Businger-Dyer speed is linear (Stull 1988). Heights are in m.

    psi is 4.7 z / L when stable. When unstable, with x = (1 - 15 z / L)^(1/4), it is
    -2 ln((1 + x) / 2) - ln((1 + x^2) / 2) + 2 atan x - pi / 2.

    >>> round(float(diabatic_shape(np.array(1.0), np.array(0.1))), 6)
    0.47
    """
    zeta = height * inverse_length
    x = np.sqrt(np.sqrt(1 - 15 * np.minimum(zeta, 0)))
    unstable = -np.log((1 + x) ** 2 * (1 + x**2) / 8) + 2 * np.arctan(x) - np.pi / 2
    return np.log(height) + np.where(zeta < 0, unstable, 4.7 * zeta)


def businger_dyer(heights: Floats, speeds: Floats, wanted: Floats) -> Floats:
    """Speeds (block, wanted) of the least-squares profile u* / k (ln(z / z0) + psi(z / L)).

    For a given L the fit is a straight line, so only L is searched. NaN where u* is not positive.
    """
    centre, reach = np.zeros(len(speeds)), _STABILITY_LIMIT
    for _ in range(_SEARCH_ROUNDS):
        trials = centre[:, None] + reach * np.linspace(-1, 1, _SEARCH_POINTS)
        trials = np.clip(trials, -_STABILITY_LIMIT, _STABILITY_LIMIT)
        shape = diabatic_shape(heights, _NEUTRAL_INVERSE_LENGTH * np.sinh(trials)[..., None])
        offset, slope = _line(shape, speeds[:, None])
        cost = np.nansum((offset + slope * shape - speeds[:, None]) ** 2, axis=-1)
        centre = trials[np.arange(len(speeds)), cost.argmin(axis=1)]
        reach *= 2 / (_SEARCH_POINTS - 1)
    inverse_length = _NEUTRAL_INVERSE_LENGTH * np.sinh(centre)[:, None]
    offset, slope = _line(diabatic_shape(heights, inverse_length), speeds)
    profile = np.maximum(offset + slope * diabatic_shape(wanted, inverse_length), 0)
    return np.where(slope > 0, profile, np.nan)


def power_law(heights: Floats, speeds: Floats, wanted: Floats, exponent: float) -> Floats:
    """Speeds (block, wanted) of u = c z^alpha, fitted in logarithms; alpha = `exponent` with one height."""
    x, y = np.log(heights), np.log(speeds)
    slope = np.clip(np.nan_to_num(_line(x, y)[1], nan=exponent), *EXPONENT_LIMITS)
    return np.exp(_mean(y - slope * x) + slope * np.log(wanted))


def _line(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    x = np.where(np.isnan(y), np.nan, x)
    centred = x - _mean(x)
    variance = _mean(centred**2)
    slope = _mean(centred * y) / np.where(variance > 1e-12, variance, np.nan)
    return _mean(y - slope * x), slope


def _mean(values: Floats) -> Floats:
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    return np.nansum(values, axis=-1, keepdims=True) / np.where(count > 0, count, np.nan)


# --- The free wind from the part of a scan that lies beside the wake.
#
# All sums run over one block's cells in a fixed order, so no block depends on the others.

# Distances from the wake's centre in rotor diameters. Nothing within the first is free stream. Beyond
# the second, plus the growth for each diameter downstream, all is. The third keeps neighbours' wakes out.
_INSIDE = 0.55
_CLEAR = 0.75
_GROWTH = 0.05
_FARTHEST = 2.5
# A scan that sees little clear air uses this share of its cells, the outermost.
_OUTER_SHARE = 0.04
_MIN_CELLS = 3
# Beams more than 60 degrees off the axis see mostly the cross wind.
_MIN_AXIAL = 0.5
# Weight of the assumed shear and of zero cross wind, against a total of 1 for the data: the square of
# a cell's typical error (1 %) over that of the assumption (0.2).
_PRIOR_WEIGHT = 0.0025
# Cells slower than the fit by this share count half. They lie in a wake; faster ones seldom err.
_SLOW_SHARE = 0.04
_ROUNDS = 5
_MIN_SPEED = 1.0


@dataclass(frozen=True)
class FreeStream:
    """A power law for each block; NaN where the scan sees no free stream."""

    hub_speed: Floats
    exponent: Floats
    marginal: Bools
    """Whether it rests on the wake's edge, and so is likely too slow."""


def fit_free_stream(
    points: StationPoints, wanted: Bools, diameter: float, hub_height: float, exponent: float
) -> FreeStream:
    """Fit v / e_x = (U + V e_y / e_x) (1 + z / H)^alpha to the mean speeds outside the wake.

    Only the `wanted` blocks are fitted. The hub speed is the length of (U, V). Alpha stays near
    `exponent` unless the free stream is seen at several heights.
    """
    blocks = points.blocks.size
    block, station, y, z, speed, sideways = _mean_cells(points, wanted, hub_height)
    height = np.log1p(z / hub_height)
    x, y, z = points.x[station] / diameter, y / diameter, z / diameter
    plane = block * points.x.size + station
    radius = np.hypot(y - _wake_centre(plane, x, y, z, speed * np.exp(-exponent * height))[plane], z)

    clearance = radius - _CLEAR - _GROWTH * x
    needed = np.minimum(_quantile(block, clearance, 1 - _OUTER_SHARE, blocks), 0)
    free = (clearance >= needed[block]) & (radius > _INSIDE) & (radius < _FARTHEST)
    block, speed, height, sideways = block[free], speed[free], height[free], sideways[free]

    terms = (np.ones(block.size), height, sideways)
    weight, alpha = np.ones(block.size), np.full(blocks, exponent)
    for _ in range(_ROUNDS):
        weight = weight / np.bincount(block, weight, blocks)[block]
        # Linear in the exponent's departure from the assumed one, with the remainder from the last round.
        change = (alpha[block] - exponent) * height
        level = speed * np.exp(-alpha[block] * height) * (1 + change)
        normal = np.array([[np.bincount(block, weight * a * b, blocks) for a in terms] for b in terms]).T
        right = np.array([np.bincount(block, weight * a * level, blocks) for a in terms]).T
        normal = normal + np.diag([1e-12, _PRIOR_WEIGHT, _PRIOR_WEIGHT])
        axial, shear, cross = np.linalg.solve(normal, right[..., None])[..., 0].T
        scale = np.maximum(axial, _MIN_SPEED)
        alpha = np.clip(exponent + shear / scale, *EXPONENT_LIMITS)
        shortfall = (axial[block] + shear[block] * height + cross[block] * sideways - level) / scale[block]
        weight = 1 / (1 + (np.maximum(shortfall, 0) / _SLOW_SHARE) ** 2)
    found = (np.bincount(block, minlength=blocks) >= _MIN_CELLS) & (axial > _MIN_SPEED)
    return FreeStream(
        np.where(found, np.hypot(axial, cross), np.nan), np.where(found, alpha, np.nan), found & (needed < 0)
    )


def _mean_cells(
    points: StationPoints, wanted: Bools, hub_height: float
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """Block, station, and mean y, z, axial speed and e_y / e_x of each beam on each station."""
    beams = int(points.beam.max(initial=0)) + 1
    axial = points.direction[:, 0]
    usable = wanted[points.block, None] & (axial >= _MIN_AXIAL)
    cell = points.block[:, None] * beams + points.beam
    parts = []
    for station in range(points.x.size):
        # The power law means nothing right above the ground.
        valid = usable & np.isfinite(points.speed[:, station]) & (points.z[:, station] > -0.85 * hub_height)
        index = cell[valid]
        count = np.bincount(index)
        seen = np.flatnonzero(count)
        y, z, speed, along, across = (
            np.bincount(index, values[valid])[seen] / count[seen]
            for values in (
                points.y[:, station],
                points.z[:, station],
                points.speed[:, station],
                axial,
                points.direction[:, 1],
            )
        )
        parts.append((seen // beams, np.full(seen.size, station), y, z, speed / along, across / along))
    block, stations, y, z, speed, sideways = (np.concatenate(part) for part in zip(*parts, strict=True))
    return block, stations, y, z, speed, sideways


def _wake_centre(plane: Ints, x: Floats, y: Floats, z: Floats, speed: Floats) -> Floats:
    """Lateral centroid of the slowest cells of each plane, among those that a wake could reach."""
    planes = int(plane.max(initial=0)) + 1
    near = (np.abs(z) < 0.5) & (np.abs(y) < 0.75 + 0.35 * x)
    plane, y, speed = plane[near], y[near], speed[near]
    halfway = (_quantile(plane, speed, 0.05, planes) + _quantile(plane, speed, 0.95, planes)) / 2
    weight = np.maximum(halfway[plane] - speed, 0)
    return np.bincount(plane, weight * y, planes) / (np.bincount(plane, weight, planes) + 1e-9)


def _quantile(group: Ints, values: Floats, share: float, groups: int) -> Floats:
    """The value at `share` of the way through each group in order; NaN for empty groups."""
    count = np.bincount(group, minlength=groups)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    return ordered[np.where(count > 0, np.cumsum(count) - count + (share * (count - 1)).astype(int), -1)]


# --- Each block's profile.

_SPEED_NAME = re.compile(r"wind_speed_(\d+(?:\.\d+)?)m")
# Profiles are tabulated at these heights above the hub, in rotor diameters.
_LEVELS = np.arange(-128, 129) / 64
_HUB_LEVEL = 128
# Profiles are held constant below this share of the hub height, where their logarithm runs away.
_LOWEST = 0.02
# Hub height in diameters when none is given; it only shapes the curvature of a profile from the scan.
_USUAL_HUB_HEIGHT = 0.85
# The model has three parameters, and a fourth height keeps one sensor's error from bending it.
_BUSINGER_DYER_HEIGHTS = 4
# Share of a block that a height's readings must cover.
_MIN_COVERAGE = 0.3
# A cup with less than this share of the speed at the other heights is iced or broken.
_STALLED_SHARE = 0.4
_MAX_SPEED = 75.0


@dataclass(frozen=True)
class Inflow:
    """The free wind of each block. Blocks without a profile hold NaN."""

    hub_speed: Floats
    """(block) Speed at hub height in m/s."""
    source: Ints
    """(block) An `InflowSource`."""
    z: Floats
    """(level) Evenly spaced heights above the hub in m."""
    speed: Floats
    """(block, level) Speed in m/s."""
    heights: Ints | None = None
    """(block) How many of a mast's heights the profile rests on."""

    def speed_at(self, block_index: ArrayLike, z: ArrayLike) -> Floats:
        """Speed in m/s at `z` m above the hub; the arguments broadcast. Constant beyond the levels."""
        blocks, heights = np.broadcast_arrays(np.asarray(block_index, np.int64), np.asarray(z, float))
        if blocks.size and not 0 <= np.min(block_index) <= np.max(block_index) < len(self.speed):
            raise IndexError("there is no such block")
        speed = _look_up(self.speed, self.z[0], self.z[1] - self.z[0], blocks.flatten(), heights.flatten())
        return speed.reshape(heights.shape)[()]


@njit(cache=True)
def _look_up(table: Floats, lowest: float, step: float, block: Ints, z: Floats) -> Floats:
    """Replace each height in `z` by its block's speed there."""
    top, per_metre = table.shape[1] - 1, 1 / step
    for point in range(z.size):
        if not np.isnan(z[point]):
            place = min(max((z[point] - lowest) * per_metre, 0.0), top)
            level = min(int(place), top - 1)
            below, above = table[block[point], level], table[block[point], level + 1]
            z[point] = below + (place - level) * (above - below)
    return z


def mast_inflow(mast: xr.Dataset | None, blocks: Times, settings: Settings) -> Inflow:
    """Profiles fitted to the means of a mast's `wind_speed_<height>m` over the blocks that start at `blocks`.

    The fit is Businger-Dyer, as in Trujillo et al. (2016), or a power law: by `[inflow] profile`,
    with under four heights, or where the speed falls with height.
    """
    if settings.inflow.source == "mast" and mast is None:
        raise SettingsError(
            None,
            'source = "mast" in [inflow], but there is no mast',
            'Name its files in [mast], or use "auto"',
        )
    z = _LEVELS * settings.turbine.rotor_diameter
    speed = np.full((len(blocks), z.size), np.nan)
    source = np.full(len(blocks), InflowSource.NONE, np.int8)
    known = np.zeros(len(blocks), int)
    if mast is not None and settings.inflow.source != "scan":
        hub_height = settings.turbine.hub_height
        if hub_height is None:
            raise SettingsError(
                None,
                "the mast's heights are above the ground, and the hub's height is not given",
                'Set hub_height in [turbine], or source = "scan" in [inflow]',
            )
        heights, means = block_means(mast, blocks, block_length(settings.tracking.block_minutes))
        wanted = np.maximum(hub_height + z, _LOWEST * hub_height)
        known = np.isfinite(means).sum(axis=1)
        if settings.inflow.profile == "businger_dyer":
            rows = known >= _BUSINGER_DYER_HEIGHTS
            speed[rows] = businger_dyer(heights, means[rows], wanted)
            source[np.isfinite(speed[:, _HUB_LEVEL])] = InflowSource.MAST_BUSINGER_DYER
        rows = (known > 0) & (source == InflowSource.NONE)
        speed[rows] = power_law(heights, means[rows], wanted, settings.inflow.shear_exponent)
        source[rows] = (
            InflowSource.FORWARD_LIDAR if mast.attrs.get("forward_lidar") else InflowSource.MAST_POWER_LAW
        )
    return Inflow(speed[:, _HUB_LEVEL].copy(), source, z, speed, known)


def inflow_for(points: StationPoints, mast: xr.Dataset | None, settings: Settings) -> Inflow:
    """The inflow of each block of `points`: the mast's, or else a power law fitted beside the wake.

    A block whose scan lies wholly inside the wake gets no profile. One that sees only the wake's
    edge gets a profile that is likely too slow, with a warning.
    """
    inflow = mast_inflow(mast, points.blocks, settings)
    wanted = inflow.source == InflowSource.NONE
    if settings.inflow.source == "mast" or not wanted.any():
        return inflow
    diameter = settings.turbine.rotor_diameter
    hub_height = settings.turbine.hub_height or _USUAL_HUB_HEIGHT * diameter
    free = fit_free_stream(points, wanted, diameter, hub_height, settings.inflow.shear_exponent)
    # The scans often run a few seconds past the mast's last row, which is not worth a warning.
    unaided = mast is None or settings.inflow.source == "scan"
    if (free.marginal & (unaided | (np.bincount(points.block) > 1))).any():
        warn(
            f"{'Without a mast' if unaided else 'Where the mast has no data,'} the inflow comes from the "
            "scan, which sees little beyond the wake's edge: the inflow speed and the wake's depth may be "
            "too low. Mast data or a wider scan avoid this."
        )
    found = np.isfinite(free.hub_speed)
    shape = np.log(np.maximum(1 + inflow.z / hub_height, _LOWEST))
    fitted = free.hub_speed[:, None] * np.exp(free.exponent[:, None] * shape)
    speed = np.where(found[:, None], fitted, inflow.speed)
    source = np.where(found, np.int8(InflowSource.SCAN), inflow.source)
    return Inflow(speed[:, _HUB_LEVEL].copy(), source, inflow.z, speed, inflow.heights)


def block_means(mast: xr.Dataset, blocks: Times, length: np.timedelta64) -> tuple[Floats, Floats]:
    """The heights, and mean speeds (block, height). A row counts by its interval's overlap with the block."""
    matches = filter(None, (_SPEED_NAME.fullmatch(str(name)) for name in mast.data_vars))
    sensors = sorted((float(match[1]), match[0]) for match in matches if float(match[1]) > 0)
    if not sensors:
        raise InputError(
            None,
            f"the mast has no wind_speed_<height>m among {', '.join(map(str, mast.data_vars)) or 'nothing'}",
            "Map its columns in [mast], to names such as wind_speed_80m",
        )
    if not mast.indexes["time"].is_monotonic_increasing:
        mast = mast.sortby("time")
    time = np.asarray(mast["time"].values, "datetime64[ns]").view(np.int64)
    opens, span = np.asarray(blocks, "datetime64[ns]").view(np.int64), int(length.astype(np.int64))
    clock, margin = RowClock(time, span), int(MARGIN.astype(np.int64))
    interval = np.array([clock.interval(each - margin, each + span + margin) for each in opens], np.int64)
    first, stop = np.searchsorted(time, opens - interval, "right"), np.searchsorted(time, opens + span)
    block = np.repeat(np.arange(opens.size), stop - first)
    row = np.arange(block.size) + (stop - np.cumsum(stop - first))[block]
    since = time[row] - opens[block]
    overlap = np.minimum(since + interval[block], span) - np.maximum(since, 0)

    means = np.full((opens.size, len(sensors)), np.nan)
    for column, (_, name) in enumerate(sensors):
        values = mast[name].values[row].astype(float)
        valid = (values > 0) & (values < _MAX_SPEED)
        weight = overlap[valid] / span
        covered = np.bincount(block[valid], weight, opens.size)
        total = np.bincount(block[valid], weight * values[valid], opens.size)
        np.divide(total, covered, out=means[:, column], where=covered >= _MIN_COVERAGE)
    # The upper median, which of two cups is the one that turns.
    middle = np.take_along_axis(np.sort(means), np.isfinite(means).sum(axis=1, keepdims=True) // 2, 1)
    means[means < _STALLED_SHARE * middle] = np.nan
    return np.array([height for height, _ in sensors]), means
