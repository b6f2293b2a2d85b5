"""One block's scans or planes, from which any snapshot, layer and cross-section can be had."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from waketrack.campaign.reread import Plane
from waketrack.campaign.scenes import cells
from waketrack.campaign.scenes.cells import ScanCells
from waketrack.campaign.scenes.fitted import FitSamples, FittedWake
from waketrack.campaign.scenes.rays import Rays
from waketrack.core.arrays import Floats, Ints

# A beam more than 75 degrees off the wind would multiply its noise and the crosswind by four.
_LEAST_PROJECTION = 0.25
_COLOURED_SHARE = (0.01, 0.99)
# Heights that spread by less than this share of the lateral spread make a line, as in `plot_snapshot`.
_FLAT = 0.1
_LEAST_LAYERS = 3
MEAN_OF_PLANES = 20
"""A block's mean is taken over at most so many of its planes, which may each be megabytes."""
_STATIONS_FROM_ABOVE = 40


class CrossSection(NamedTuple):
    """A cross-section: where it really lies in m, and whether it is only a line."""

    cells: ScanCells
    x: float
    profile: bool


class ScanView:
    """A block of lidar scans. `wind` is the direction to which speeds are referred, as (x, y), if any."""

    def __init__(self, rays: Rays, wake: FittedWake | None, wind: tuple[float, float] | None) -> None:
        self.rays, self.wind, self.layers = rays, wind, np.unique(rays.layer)
        self._wake, focus, place = None, np.isfinite(rays.speed), rays.place
        if wake is not None:
            cuts = [_samples(rays.at_plane(x)) for x in wake.x]
            listed = (
                np.concatenate([each[..., 0] for each in parts], -1) for parts in zip(*cuts, strict=True)
            )
            self._wake = wake.completed(FitSamples(*listed))
            x, y, _ = place
            near = (x > 0) & (x < wake.x[-1] + wake.diameter) & (np.abs(y) < 2 * wake.diameter)
            focus = focus & near if (focus & near).any() else focus
        self._limits = {each: _limits((rays.speed / self._projection(rays, each))[focus]) for each in (0, 1)}
        heights = np.where(focus, np.abs(place[2]), np.nan)
        from_hub = [_mean(heights[rays.layer == layer].ravel()) for layer in self.layers]
        self.hub_layer = float(self.layers[np.lexsort(np.array([np.abs(self.layers), from_hub]))[0]])

    def outline(self) -> Floats:
        """(point, 2) What a picture from above should hold: the lidar, and gates as far out as any speed."""
        rays = self.rays[self.rays.layer == self.hub_layer]
        rays = rays[rays.snapshot == np.bincount(rays.snapshot).argmax()]
        reached = np.isfinite(self.rays.speed).any(axis=0)
        rays = replace(rays, range=np.where(reached | ~reached.any(), rays.range, np.nan))
        corners = cells.cells_from_above(rays, rays.speed[None]).corners
        return np.vstack([corners.reshape(-1, 2), rays.source[:, :2]])

    def quantity(self, line_of_sight: bool) -> tuple[str, tuple[float, float]]:
        """The name of the values, and the ends of their colour scale."""
        as_measured = line_of_sight or self.wind is None
        return "Line-of-sight speed (m/s)" if as_measured else "Wind speed (m/s)", self._limits[line_of_sight]

    def above(self, snapshot: int | None, layer: float, line_of_sight: bool) -> ScanCells:
        """One layer of a snapshot, or of the block's mean."""
        rays = self.rays[self.of(snapshot) & (self.rays.layer == layer)]
        return cells.cells_from_above(*self._values(rays, snapshot, line_of_sight))

    def section(self, snapshot: int | None, x: float, layer: float, line_of_sight: bool) -> CrossSection:
        """Where the beams cross the plane at `x`. Of a scan that is nearly level, only those of `layer`."""
        rays = self.rays[self.of(snapshot)].at_plane(x)
        _, y, z = rays.place
        profile = self.layers.size < _LEAST_LAYERS or (y.size > 1 and z.std() <= _FLAT * y.std())
        rays = rays[rays.layer == layer] if profile else rays
        found = cells.cells_on_plane(*self._values(rays, snapshot, line_of_sight), self.layers)
        return CrossSection(found, x, bool(profile))

    def of(self, snapshot: int | None) -> np.ndarray:
        """Which rays belong to the snapshot; all, for None."""
        return (self.rays.snapshot == snapshot) | (snapshot is None)

    def _values(self, rays: Rays, snapshot: int | None, line_of_sight: bool) -> tuple[Rays, Floats]:
        fitted = self._wake.speed(_samples(rays)) if self._wake else rays.speed * np.nan
        values = np.array([rays.speed, fitted, rays.speed - fitted]) / self._projection(rays, line_of_sight)
        return cells.mean_by_beam(rays, values) if snapshot is None else (rays, values)

    def _projection(self, rays: Rays, line_of_sight: int) -> Floats | float:
        if line_of_sight or self.wind is None:
            return 1.0
        share = rays.beam[:, :2] @ self.wind
        return np.where(np.abs(share) > _LEAST_PROJECTION, share, np.nan)[:, None]


class PlaneView:
    """A block of planes. `read` gives that of a snapshot nearest to an x in m, if the files hold one."""

    def __init__(
        self, read: Callable[[int, float], Plane | None], wake: FittedWake, unit: str, snapshots: int
    ) -> None:
        self._read, self._wake, self._unit = read, wake, unit
        self.averaged: Ints = np.unique(np.linspace(0, snapshots - 1, MEAN_OF_PLANES).round().astype(int))
        self._shown = wake.x[:: -(-wake.x.size // _STATIONS_FROM_ABOVE)]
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
        diameter, parts = (
            self._wake.diameter,
            [cells.NO_CELLS],
        )
        for x, begins, ends in zip(self._shown, *cells.edges(self._shown, diameter / 2), strict=True):
            if found := self._field(snapshot, x):
                plane, values = found
                # Far apart, planes say nothing of the air between them.
                along = np.array([max(begins, x - diameter / 2)]), np.array([min(ends, x + diameter / 2)])
                row = values[:, None, :, np.abs(plane.z).argmin()]
                parts.append(cells.cells_of_grid(along, cells.edges(plane.y, diameter / 10), row))
        corners, rows, reasons = zip(*parts, strict=True)
        return ScanCells(np.concatenate(corners), np.concatenate(rows, axis=1), np.concatenate(reasons))

    def section(self, snapshot: int | None, x: float, layer: float, line_of_sight: bool) -> CrossSection:
        """The plane nearest to `x`."""
        if not (found := self._field(snapshot, x)):
            return CrossSection(cells.NO_CELLS, x, False)
        plane, values = found
        across, up = (cells.edges(each, self._wake.diameter / 10) for each in (plane.y, plane.z))
        return CrossSection(cells.cells_of_grid(across, up, values), plane.x, plane.z.size == 1)

    def _read_field(self, snapshot: int | None, x: float) -> tuple[Plane, Floats] | None:
        """The plane, thinned to what can be drawn, and its values (3, y, z)."""
        if snapshot is None:
            found = [each for row in self.averaged.tolist() if (each := self._field(row, x))]
            alike = [values for _, values in found if values.shape == found[0][1].shape]
            return (found[0][0], _mean(np.array(alike))) if found else None
        if (plane := self._read(snapshot, x)) is None:
            return None
        # Measured profiles may each have their own y, and are empty at those of the others.
        if (filled := np.isfinite(plane.deficit).any(axis=1)).any():
            plane = plane._replace(y=plane.y[filled], deficit=plane.deficit[filled])
        stride = int(np.ceil(np.sqrt(plane.deficit.size / cells.MOST_CELLS)))
        y, z, deficit = plane.y[::stride], plane.z[::stride], plane.deficit[::stride, ::stride].copy()
        fitted = self._wake.deficit(snapshot, np.array(np.broadcast_arrays(x, y[:, None], z)))
        return Plane(plane.x, y, z, deficit), np.array([deficit, fitted, deficit - fitted])


def _samples(rays: Rays) -> FitSamples:
    return FitSamples(rays.snapshot[:, None], rays.place, rays.beam.T[..., None], rays.speed)


def _limits(values: Floats, shares: tuple[float, float] = _COLOURED_SHARE) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, shares) if values.size else (0.0, 10.0)
    spare = max(0.05 * max(abs(low), abs(high)) - (high - low), 1e-6) / 2
    return float(low - spare), float(high + spare)


def _mean(table: Floats) -> Floats:
    """Along the first axis; unlike `nanmean`, silent where all are NaN."""
    count = np.isfinite(table).sum(axis=0)
    return np.nansum(table, axis=0) / np.where(count, count, np.nan)
