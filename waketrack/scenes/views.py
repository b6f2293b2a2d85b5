"""One block's scans or planes as cells to draw, for any snapshot, layer and cross-section.

1. `block_rays` puts the cleaned rays into the picture's frame and sorts them into layers of one elevation.
2. Each gate becomes a cell that reaches halfway to its neighbours, from above or where it crosses a plane.
3. `ScanView` and `PlaneView` give those cells their measured, fitted and residual values, and choose the
   frame and the colour scale for the whole block.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints, Times, known_mean
from waketrack.core.flags import Rejection
from waketrack.core.settings import Settings
from waketrack.farm import wind_frame
from waketrack.inputs.reread import Plane
from waketrack.lidar import Snapshots
from waketrack.lidar.geometry import Heading, beam_direction, beams_in_nacelle_frame
from waketrack.lidar.site import compass_beams
from waketrack.lidar.stations import Gates, group_beams

# --- Rays

# Degrees of elevation: nearer rays are of one layer, and a pattern without layers is cut into such bands.
_SAME_LAYER, _BAND = 0.3, 4.0
_FEW_LAYERS = 12
# A beam that runs nearly along a plane crosses it nowhere in particular.
_LEAST_AXIAL = 0.2


@dataclass(frozen=True)
class Rays:
    """Every array has the rays along its first axis."""

    snapshot: Ints
    angles: Floats
    """(ray, 2) Azimuth and elevation as recorded, in degrees."""
    layer: Floats
    """The mean elevation of the rays that make one picture from above."""
    source: Floats
    """(ray, 3) In m."""
    beam: Floats
    """(ray, 3) Unit vectors."""
    range: Floats
    """(ray, gate), as are `speed` and `reason`; NaN where a ray has no such gate."""
    speed: Floats
    reason: Ints

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def place(self) -> Floats:
        """(3, ray, gate) In m."""
        return self.source.T[..., None] + self.beam.T[..., None] * self.range

    def at_plane(self, x: float) -> "Rays":
        """The rays that reach the plane `x` m downstream, each with one gate that lies in it."""
        along = np.where(np.abs(self.beam[:, 0]) > _LEAST_AXIAL, self.beam[:, 0], np.nan)
        wanted = ((x - self.source[:, 0]) / along)[:, None]
        last = np.maximum(np.isfinite(self.range).sum(axis=1, keepdims=True) - 1, 0)
        after = np.clip((self.range < wanted).sum(axis=1, keepdims=True), np.minimum(last, 1), last)
        pair = np.hstack([np.maximum(after - 1, 0), after])
        ranges, speeds = (np.take_along_axis(each, pair, 1) for each in (self.range, self.speed))
        share = (wanted - ranges[:, :1]) / np.maximum(np.diff(ranges), 1.0)
        nearest = np.where(share < 0.5, pair[:, :1], pair[:, 1:])
        between = speeds[:, :1] + share.clip(0, 1) * np.diff(speeds)
        speed = np.where(np.isnan(between), np.take_along_axis(self.speed, nearest, 1), between)
        reason = np.take_along_axis(self.reason, nearest, 1)
        cut = Rays(self.snapshot, self.angles, self.layer, self.source, self.beam, wanted, speed, reason)
        return cut[np.abs(share[:, 0] - 0.5) <= 1.0]

    def count_gates(self) -> Ints:
        """The number of gates by `Rejection`."""
        return np.bincount(self.reason[np.isfinite(self.range)], minlength=len(Rejection))


FittedSpeeds = Callable[[Rays, bool], Floats]
"""The line-of-sight speeds (ray, gate) of a fitted model: of the block's mean if True, else of snapshots."""


def block_rays(
    cleaned: xr.Dataset, rows: Ints, snapshot: Ints, settings: Settings, heading: Heading | float | None
) -> Rays:
    """These `rows` of the scans. For a lidar on the ground, x runs downwind of the compass `heading`."""
    time, azimuth, elevation = (cleaned[name].values[rows] for name in ("time", "azimuth", "elevation"))
    if isinstance(heading, float):
        east, north, up = settings.lidar.ground_position or (0.0, 0.0, 0.0)
        beams = compass_beams(azimuth, elevation, settings.lidar).T
        beam = np.array([*wind_frame(beams[0], beams[1], heading), beams[2]])
        place = [*wind_frame(east, north, heading), up - (settings.turbine.hub_height or 0.0)]
        source = np.broadcast_to(np.array(place)[:, None], beam.shape)
    else:
        source, beam = beams_in_nacelle_frame(time, azimuth, elevation, settings, heading)
    ranges, speed, reason = Gates(cleaned).read(rows)
    angles = np.column_stack([azimuth, elevation]).astype(float)
    ranges = np.broadcast_to(ranges, speed.shape)
    rays = Rays(snapshot, angles, _fewest_layers(*angles.T), source.T, beam.T, ranges, speed, reason)
    return rays[np.isfinite(beam.sum(axis=0))]


def assign_rays(found: Snapshots, times: Times) -> tuple[Ints, Ints]:
    """The rows of the scans that belong to the snapshots at `times`, and the snapshot of each."""
    if not (found.time.size and times.size):
        return np.empty(0, int), np.empty(0, int)
    # An earlier release dated a snapshot by its recorded times, and not by the middles of its rays.
    nearest = np.searchsorted(times[:-1] + np.diff(times) / 2, found.time)
    leeway = np.diff(times).min() / 2 if times.size > 1 else np.timedelta64(5, "s")
    used = (found.rays >= 0) & (np.abs(found.time - times[nearest]) <= leeway)[:, None]
    return found.rays[used], nearest[np.nonzero(used)[0]]


def _fewest_layers(azimuth: Floats, elevation: Floats) -> Floats:
    """Sweeps keep their elevation. The rows of a grid on a plane keep their slope as seen from the side."""
    ahead, layers = np.cos(np.radians(azimuth)), _layers(elevation)
    if ahead.size and (ahead > 0.5).all():
        slope = np.degrees(np.arctan(np.tan(np.radians(elevation)) / ahead))
        choices = [(layers, elevation), (_layers(slope), slope)]
        costs = [np.unique(own).size * (np.abs(own - angle).mean() + _SAME_LAYER) for own, angle in choices]
        layers = choices[int(np.argmin(costs))][0]
    # The beams of a rosette each have an elevation nearly of their own, which makes no picture.
    count, beams = np.unique(layers).size, np.unique(layers + 1j * np.round(azimuth)).size
    return _layers(elevation, in_bands=True) if count > max(_FEW_LAYERS, 1.5 * np.sqrt(beams)) else layers


def _layers(elevation: Floats, in_bands: bool = False) -> Floats:
    """The mean elevation of each ray's layer.

    >>> _layers(np.array([1.0, 6.0, 1.2, 6.0])).tolist()
    [1.1, 6.0, 1.1, 6.0]
    """
    ordered = np.sort(elevation[np.isfinite(elevation)])
    if not ordered.size:
        return elevation
    gaps = np.diff(ordered)
    # A row may be uneven, but far less than the rows lie apart.
    wide = gaps > (np.inf if in_bands else np.clip(gaps.max(initial=0.0) / 4, _SAME_LAYER, _BAND / 3))
    layer = np.searchsorted(ordered[1:][wide], elevation, "right")
    spans = ordered[np.append(wide, True)] - ordered[np.insert(wide, 0, True)]
    band = np.where(spans[layer] > _BAND, np.round(np.nan_to_num(elevation) / _BAND), 0)
    group = np.unique(layer * 1000 + band, return_inverse=True)[1]
    return (np.bincount(group, np.nan_to_num(elevation)) / np.bincount(group))[group]


# --- Cells

# More than a panel has room for, or a browser draws at once. Beyond this, gates or points are skipped.
_MOST_CELLS = 12_000
# In radians: the width of a beam without neighbours, and the least step between two beams.
_LONE_WIDTH, _SAME_BEAM = np.radians([1.5, 0.05])
_LONE_LENGTH = 20.0
# In a block's mean, a gate counts as removed if it was in this share of the snapshots.
_OFTEN = 0.5


class ScanCells(NamedTuple):
    """What a `Picture` shows."""

    corners: Floats
    """(cell, 4, 2)"""
    values: Floats
    """(3, cell) Measured, fitted and residual."""
    reason: Ints
    """(cell) A `Rejection`."""


NO_CELLS = ScanCells(np.empty((0, 4, 2)), np.empty((3, 0)), np.empty(0, int))


def _mean_by_beam(rays: Rays, values: Floats) -> tuple[Rays, Floats]:
    """One ray for each beam of the pattern, and the means of `values` (3, ray, gate) over its visits."""
    if not rays.snapshot.size:
        return rays, values
    directions = np.ascontiguousarray(beam_direction(*rays.angles.T))
    beam = group_beams(directions, int(np.bincount(rays.snapshot).max()))
    beam = np.unique(beam, return_inverse=True)[1]
    order = np.argsort(beam, kind="stable")
    first = np.flatnonzero(np.diff(beam[order], prepend=-1))

    def mean(table: Floats) -> Floats:
        known = np.isfinite(table[order])
        count = np.add.reduceat(known, first, dtype=int)
        return np.add.reduceat(np.where(known, table[order], 0.0), first) / np.where(count, count, np.nan)

    shares = np.array([mean((rays.reason == reason) * 1.0) for reason in Rejection])
    reason = np.where(shares[Rejection.KEPT] > _OFTEN, Rejection.KEPT, shares[1:].argmax(axis=0) + 1)
    one = rays[order[first]]
    geometry = (mean(each) for each in (rays.source, rays.beam, rays.range, rays.speed))
    source, direction, ranges, speed = geometry
    means = Rays(one.snapshot, one.angles, one.layer, source, direction, ranges, speed, reason)
    means_of_values = np.array([mean(each) for each in values])
    # The few speeds that are left of such a gate say little of the block's wind.
    means_of_values[::2, reason != Rejection.KEPT] = np.nan
    return means, means_of_values


def _cells_from_above(rays: Rays, values: Floats) -> ScanCells:
    """Each gate of one layer, reaching halfway to its neighbours."""
    stride = -(-max(rays.speed.size, 1) // _MOST_CELLS)
    ranges, values, reason = rays.range[:, ::stride], values[..., ::stride], rays.reason[:, ::stride]
    near, far = (each * np.hypot(*rays.beam.T[:2])[:, None] for each in _edges(ranges, _LONE_LENGTH))
    right, left = (each[:, None] for each in _bearings(rays))
    outline = [(near, right), (far, right), (far, left), (near, left)]
    corners = np.array([[reach * np.cos(angle), reach * np.sin(angle)] for reach, angle in outline])
    corners = corners.transpose(2, 3, 0, 1) + rays.source[:, None, None, :2]
    shown = np.isfinite(ranges)
    return ScanCells(corners[shown], values[:, shown], reason[shown])


def _cells_on_plane(rays: Rays, values: Floats, layers: Floats) -> ScanCells:
    """The crossings that `Rays.at_plane` gives, in a scan with the elevations `layers`."""
    (x, y, z), reach = rays.place[..., 0], rays.range[:, 0]
    level = np.hypot(*rays.beam.T[:2])
    bearing = np.arctan2(rays.beam[:, 1], rays.beam[:, 0])
    per_radian = (x - rays.source[:, 0]) / np.cos(bearing) ** 2
    one, other = (y + (side - bearing) * per_radian for side in _bearings(rays))
    own = np.searchsorted(layers, rays.layer)
    angles = np.radians(layers)
    bottom, top = (z + (side - angles)[own] * reach / level for side in _edges(angles, _LONE_WIDTH))
    return ScanCells(_rectangles(one, other, bottom, top), values[..., 0], rays.reason[:, 0])


def _cells_of_grid(first: tuple[Floats, Floats], second: tuple[Floats, Floats], values: Floats) -> ScanCells:
    """`values` (3, first, second), given the `_edges` along each axis."""
    corners = _rectangles(first[0][:, None], first[1][:, None], *second).reshape(-1, 4, 2)
    return ScanCells(corners, values.reshape(3, -1), np.zeros(len(corners), int))


def _edges(middles: Floats, lone: float) -> tuple[Floats, Floats]:
    """Where cells begin and end along the last axis. One without a neighbour is `lone` long.

    >>> [each.tolist() for each in _edges(np.array([10.0, 20.0, 40.0]), 1.0)]
    [[5.0, 15.0, 30.0], [15.0, 30.0, 50.0]]
    """
    before, after = np.diff(middles, prepend=np.nan), np.diff(middles, append=np.nan)
    before, after = np.where(np.isnan(before), after, before), np.where(np.isnan(after), before, after)
    return middles - np.nan_to_num(before, nan=lone) / 2, middles + np.nan_to_num(after, nan=lone) / 2


def _bearings(rays: Rays) -> tuple[Floats, Floats]:
    """Each ray's right and left edge in radians from x towards y, halfway to the next of its layer."""
    bearing = np.arctan2(rays.beam[:, 1], rays.beam[:, 0])
    right, left = bearing.copy(), bearing.copy()
    for layer in np.unique(rays.layer):
        own = np.flatnonzero(rays.layer == layer)
        own = own[np.argsort(bearing[own])]
        gaps = np.diff(bearing[own], append=bearing[own[0]] + 2 * np.pi)
        steps = gaps[(gaps > _SAME_BEAM) & (gaps < np.pi / 4)]
        usual = np.quantile(steps, 0.75) if steps.size else _LONE_WIDTH
        gaps = np.where(gaps < 2.5 * usual, gaps, usual)
        left[own] += gaps / 2
        right[own] -= np.roll(gaps, 1) / 2
    return right, left


def _rectangles(left: Floats, right: Floats, bottom: Floats, top: Floats) -> Floats:
    left, right, bottom, top = np.broadcast_arrays(left, right, bottom, top)
    return np.stack([np.stack([left, right, right, left], -1), np.stack([bottom, bottom, top, top], -1)], -1)


# --- Views

# A beam more than 75 degrees off the wind would multiply its noise and the crosswind by four.
_LEAST_PROJECTION = 0.25
_COLOURED_SHARE = (0.01, 0.99)
# Heights that spread by less than this share of the lateral spread make a line, as in `plot_snapshot`.
_FLAT = 0.1
_LEAST_LAYERS = 3
# In degrees: steeper beams show next to nothing from above.
_STEEPEST = 80.0
# A block's mean is taken over at most so many of its planes, which may each be megabytes.
_MEAN_OF_PLANES = 20
_STATIONS_FROM_ABOVE = 40


class CrossSection(NamedTuple):
    """A cross-section: where it really lies in m, and whether it is only a line."""

    cells: ScanCells
    x: float
    profile: bool


class ScanView:
    """A block of lidar scans.

    `wind` is the direction to which speeds are referred, as (x, y), if any. `box` is how far downstream and
    to either side the wake is sought, in m: the colours and the first layer are chosen for that part.
    """

    def __init__(
        self,
        rays: Rays,
        fitted: FittedSpeeds | None = None,
        wind: tuple[float, float] | None = None,
        box: tuple[float, float] | None = None,
    ) -> None:
        self.rays, self.wind, self.layers, self._fitted = rays, wind, np.unique(rays.layer), fitted
        self._reach = _gates_in_reach(rays)
        self.focus = np.isfinite(rays.speed) & self._reach
        x, y, z = rays.place
        if box and (near := self.focus & (x > 0) & (x < box[0]) & (np.abs(y) < box[1])).any():
            self.focus = near
        heights = np.where(self.focus, np.abs(z), np.nan)
        from_hub = [known_mean(heights[rays.layer == layer].ravel()) for layer in self.layers]
        order = np.lexsort(np.array([np.abs(self.layers), from_hub, self.layers > _STEEPEST]))
        self.hub_layer = float(self.layers[order[0]])
        self._limits = {
            each: _speed_limits((rays.speed / self._projection(rays, each))[self.focus])
            for each in (False, True)
        }

    def outline(self) -> Floats:
        """(point, 2) What a picture from above should hold: the lidar, and the gates within its reach."""
        rays = self.rays[self.rays.layer == self.hub_layer]
        rays = rays[rays.snapshot == np.bincount(rays.snapshot).argmax()]
        rays = replace(rays, range=np.where(self._reach, rays.range, np.nan))
        corners = _cells_from_above(rays, rays.speed[None]).corners
        return np.vstack([corners.reshape(-1, 2), rays.source[:, :2]])

    def quantity(self, line_of_sight: bool) -> tuple[str, tuple[float, float]]:
        """The name of the values, and the ends of their colour scale."""
        as_measured = line_of_sight or self.wind is None
        return "Line-of-sight speed (m/s)" if as_measured else "Wind speed (m/s)", self._limits[line_of_sight]

    def above(self, snapshot: int | None, layer: float, line_of_sight: bool) -> ScanCells:
        """One layer of a snapshot, or of the block's mean."""
        rays = self.rays[self.of(snapshot) & (self.rays.layer == layer)]
        return _cells_from_above(*self._values(rays, snapshot, line_of_sight))

    def section(self, snapshot: int | None, x: float, layer: float, line_of_sight: bool) -> CrossSection:
        """Where the beams cross the plane at `x`. Of a scan that is nearly level, only those of `layer`."""
        rays = self.rays[self.of(snapshot)].at_plane(x)
        _, y, z = rays.place
        profile = self.layers.size < _LEAST_LAYERS or (y.size > 1 and z.std() <= _FLAT * y.std())
        rays = rays[rays.layer == layer] if profile else rays
        found = _cells_on_plane(*self._values(rays, snapshot, line_of_sight), self.layers)
        return CrossSection(found, x, bool(profile))

    def of(self, snapshot: int | None) -> np.ndarray:
        """Which rays belong to the snapshot; all, for None."""
        return (self.rays.snapshot == snapshot) | (snapshot is None)

    def _values(self, rays: Rays, snapshot: int | None, line_of_sight: bool) -> tuple[Rays, Floats]:
        fitted = self._fitted(rays, snapshot is None) if self._fitted else rays.speed * np.nan
        values = np.array([rays.speed, fitted, rays.speed - fitted]) / self._projection(rays, line_of_sight)
        return _mean_by_beam(rays, values) if snapshot is None else (rays, values)

    def _projection(self, rays: Rays, line_of_sight: bool) -> Floats | float:
        if line_of_sight or self.wind is None:
            return 1.0
        share = rays.beam[:, :2] @ self.wind
        return np.where(np.abs(share) > _LEAST_PROJECTION, share, np.nan)[:, None]


class PlaneView:
    """A block of planes at the `stations`, in m.

    `read` gives a snapshot's plane nearest to an x, if the files hold one, and `fitted` its fitted deficit at
    some places.
    """

    def __init__(
        self,
        read: Callable[[int, float], Plane | None],
        fitted: Callable[[int, Floats], Floats],
        stations: Floats,
        diameter: float,
        unit: str,
        snapshots: int,
    ) -> None:
        self._read, self._fitted, self._diameter, self._unit = read, fitted, diameter, unit
        self.averaged: Ints = np.unique(np.linspace(0, snapshots - 1, _MEAN_OF_PLANES).round().astype(int))
        self._shown = stations[:: -(-stations.size // _STATIONS_FROM_ABOVE)]
        self._field = lru_cache(2 * _STATIONS_FROM_ABOVE)(self._read_field)
        first = [found[1][0].ravel() for x in self._shown if (found := self._field(0, x))]
        self._limits = _limits(np.concatenate([[0.0], *first]), (0.005, 0.999))

    def quantity(self, line_of_sight: bool) -> tuple[str, tuple[float, float]]:
        """The name of the values, and the ends of their colour scale."""
        return f"Deficit ({self._unit})", self._limits

    def outline(self) -> Floats:
        """(point, 2) What a picture from above should hold."""
        return self.above(0, 0.0, False).corners.reshape(-1, 2)

    def above(self, snapshot: int | None, layer: float, line_of_sight: bool) -> ScanCells:
        """The row of each station's plane that is nearest to the hub's height."""
        diameter, parts = self._diameter, [NO_CELLS]
        for x, begins, ends in zip(self._shown, *_edges(self._shown, diameter / 2), strict=True):
            if found := self._field(snapshot, x):
                plane, values = found
                # Far apart, planes say nothing of the air between them.
                along = np.array([max(begins, x - diameter / 2)]), np.array([min(ends, x + diameter / 2)])
                row = values[:, None, :, np.abs(plane.z).argmin()]
                parts.append(_cells_of_grid(along, _edges(plane.y, diameter / 10), row))
        corners, rows, reasons = zip(*parts, strict=True)
        return ScanCells(np.concatenate(corners), np.concatenate(rows, axis=1), np.concatenate(reasons))

    def section(self, snapshot: int | None, x: float, layer: float, line_of_sight: bool) -> CrossSection:
        """The plane nearest to `x`."""
        if not (found := self._field(snapshot, x)):
            return CrossSection(NO_CELLS, x, False)
        plane, values = found
        across, up = (_edges(each, self._diameter / 10) for each in (plane.y, plane.z))
        return CrossSection(_cells_of_grid(across, up, values), plane.x, plane.z.size == 1)

    def _read_field(self, snapshot: int | None, x: float) -> tuple[Plane, Floats] | None:
        """The plane, thinned to what can be drawn, and its values (3, y, z)."""
        if snapshot is None:
            found = [each for row in self.averaged.tolist() if (each := self._field(row, x))]
            alike = [values for _, values in found if values.shape == found[0][1].shape]
            return (found[0][0], known_mean(np.array(alike))) if found else None
        if (plane := self._read(snapshot, x)) is None:
            return None
        # Measured profiles may each have their own y, and are empty at those of the others.
        if (filled := np.isfinite(plane.deficit).any(axis=1)).any():
            plane = plane._replace(y=plane.y[filled], deficit=plane.deficit[filled])
        stride = int(np.ceil(np.sqrt(plane.deficit.size / _MOST_CELLS)))
        y, z, deficit = plane.y[::stride], plane.z[::stride], plane.deficit[::stride, ::stride].copy()
        fitted = self._fitted(snapshot, np.array(np.broadcast_arrays(x, y[:, None], z)))
        return Plane(plane.x, y, z, deficit), np.array([deficit, fitted, deficit - fitted])


def _gates_in_reach(rays: Rays) -> Bools:
    """(gate) Up to where the signal ends. Beyond, cleaning leaves only stray speeds."""
    share = np.isfinite(rays.speed).mean(axis=0)
    gain = np.cumsum(np.where(np.logical_or.accumulate(share > 0), share - share.max() / 2, 0.0))
    return np.arange(share.size) <= (gain.argmax() if share.any() else share.size)


def _speed_limits(speeds: Floats) -> tuple[float, float]:
    """A wake only slows the wind, so speeds far above most are junk, such as a blind zone's."""
    speeds = speeds[np.isfinite(speeds)]
    fastest = 2 * np.quantile(np.abs(speeds), 0.8) if speeds.size else 0.0
    low, high = _limits(speeds[np.abs(speeds) <= fastest], _COLOURED_SHARE)
    # Wind that comes and goes along the beams gets a scale with zero in its middle.
    both_ways = min(-low, high) > max(-low, high) / 3
    return (min(low, -high), max(-low, high)) if both_ways else (low, high)


def _limits(values: Floats, shares: tuple[float, float]) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, shares) if values.size else (0.0, 10.0)
    spare = max(0.05 * max(abs(low), abs(high)) - (high - low), 1e-6) / 2
    return float(low - spare), float(high + spare)
