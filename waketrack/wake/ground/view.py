"""What a ground lidar's scan shows, by geometry alone and before any fit.

A block's gates are averaged in cells. The cells say whether a turbine's wake can be seen in a given wind, and
so which turbines a scan serves.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.spatial import KDTree

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.core.flags import BlockStatus
from waketrack.core.result import Result
from waketrack.core.settings import Settings
from waketrack.farm import wind_frame, with_turbine_sizes
from waketrack.io.layout import read_layout
from waketrack.lidar import find_snapshots
from waketrack.lidar.site import Site, compass_beams, site_of


@dataclass(frozen=True)
class _Assumptions:
    """D is the rotor diameter. All are judgements, tried on simulated farms."""

    along_beam: float = 1 / 3  # [D] a cell's size; finer scans cost no more than this
    across_beam: float = 1 / 8  # [D]
    upright: float = 1 / 6  # [D]
    ceiling: float = 1.2  # [D] air further above the highest hub says little of the wind at the rotors
    least_returns: float = 0.3  # a cell that keeps less of its gates is no fair sample of the block
    nearest: float = 0.6  # [D] a wake is looked at from here
    farthest: float = 7.0  # [D] to here
    begins_by: float = 4.0  # [D] one that is first seen further from its rotor could be another turbine's
    height: float = 0.45  # [D] the beams must pass this near to hub height,
    inner_flank: float = 0.15  # [D] and on both sides between this distance from the path
    outer_flank: float = 0.9  # [D] and this,
    least_length: int = 2  # [D] over so much of the wake
    least_projection: float = 0.42  # beyond 65 deg to the wind a beam sees more sideways flow than deficit


_VIEW = _Assumptions()

# --- A block's gates, averaged in cells that are just fine enough to show a wake.

_PARTS = 60


@dataclass(frozen=True)
class MeanCells:
    """The mean scan of one block, and the snapshots that make it up."""

    place: Floats
    """(cell, 3) East, north and up in m."""
    beam: Floats
    """(cell, 3) Direction of the beams."""
    speed: Floats
    """(cell) Mean line-of-sight speed in m/s."""
    visits: Floats
    """(cell) Number of snapshots with a speed there."""
    snapshots: sparse.csr_array
    """(cell, snapshot) Each snapshot's mean speed, where it has one."""
    moments: Floats
    """(snapshot) Their middles, as shares of the block."""
    seconds: float
    """The block's length."""

    def scatter(self) -> float:
        """The usual standard deviation of a cell's snapshots in m/s; 0 if no cell has several."""
        if not (often := self.visits > 1).any():
            return 0.0
        squares = self.snapshots.power(2).sum(axis=1) - self.snapshots.sum(axis=1) ** 2 / self.visits
        return float(np.sqrt(np.median(np.abs(squares[often]) / (self.visits[often] - 1))))

    def unsampled(self, stretch: float, eddy: float) -> float:
        """By how many standard deviations of the wind its mean in the snapshots misses the block's mean.

        A snapshot shows `stretch` seconds of wind, and the wind forgets its past in `eddy` seconds.
        """
        time = (np.arange(_PARTS) + 0.5) / _PARTS
        half = max(stretch / self.seconds, 1 / _PARTS) / 2 + 1e-9
        seen = (np.abs(time[:, None] - self.moments) <= half).any(axis=1)
        weights = seen / seen.sum() - 1 / _PARTS
        return float(np.sqrt(weights @ np.exp(-np.abs(time[:, None] - time) * self.seconds / eddy) @ weights))

    def take(self, chosen: Bools | Ints) -> "MeanCells":
        """Only these cells."""
        parts = "place", "beam", "speed", "visits", "snapshots"
        return replace(self, **{name: getattr(self, name)[chosen] for name in parts})


def block_cells(
    beams: Floats, ranges: Floats, speed: Floats, snapshot: Ints, site: Site, moments: Floats, seconds: float
) -> tuple[MeanCells, Floats]:
    """Average `speed` (ray, gate). Also returns the places (cell, 3) that were scanned but gave no speed.

    `beams` (ray, 3) point east, north and up, `ranges` are in m, and `snapshot` (ray) counts from 0.
    """
    diameter = float(np.median(site.diameters))
    height = site.lidar_height + beams[:, 2:] * ranges
    top = float(np.max(site.hubs[:, 2] + _VIEW.ceiling * site.diameters))
    ray, gate = np.nonzero((height < top) & (height > 0) & (ranges > 0))
    distance, values = np.broadcast_to(ranges, speed.shape)[ray, gate], speed[ray, gate]

    # Cells follow the beams, so a beam that comes back always meets the same ones.
    shell = (distance / (_VIEW.along_beam * diameter)).astype(np.int64)
    radius = (shell + 0.5) * _VIEW.along_beam
    azimuth, elevation = np.arctan2(beams[:, 0], beams[:, 1]) + np.pi, np.arcsin(beams[:, 2]) + np.pi
    across = (azimuth[ray] * radius / _VIEW.across_beam).astype(np.int64)
    level = (elevation[ray] * radius / _VIEW.upright).astype(np.int64)
    _, first, cell = np.unique(shell << 40 | level << 20 | across, return_index=True, return_inverse=True)

    known = np.isfinite(values)
    count = np.bincount(cell[known], minlength=first.size)
    kept = count >= _VIEW.least_returns * np.bincount(cell, minlength=first.size)
    lidar = np.array([0.0, 0.0, site.lidar_height])
    blind = lidar + beams[ray[first[~kept]]] * distance[first[~kept], None]
    known &= kept[cell]
    cell, count = (np.cumsum(kept) - 1)[cell[known]], count[kept]
    ray, distance, values = ray[known], distance[known], values[known].astype(float)

    def mean(of: Floats) -> Floats:
        return np.bincount(cell, of, count.size) / count

    where, shape = (cell, snapshot[ray]), (count.size, int(snapshot.max()) + 1)
    # One complex sum keeps a speed of zero apart from no speed.
    sums = sparse.csr_array((values + 1j, where), shape)
    snapshots = sparse.csr_array((sums.data.real / sums.data.imag, sums.indices, sums.indptr), shape)
    place = lidar + np.column_stack([mean(beams[ray, axis] * distance) for axis in range(3)])
    beam = np.column_stack([mean(beams[ray, axis]) for axis in range(3)])
    visits = np.diff(sums.indptr).astype(float)
    return MeanCells(place, beam, mean(values), visits, snapshots, moments, seconds), blind


# --- Whether the cells can show a turbine's wake in a given wind.


class View:
    """The scanned places (point, 3), east, north and up from the lidar, around each turbine."""

    def __init__(self, places: Floats, site: Site) -> None:
        self._site = site
        around = KDTree(places[:, :2]).query_ball_point(
            site.hubs[:, :2], (_VIEW.farthest + 0.5) * site.diameters
        )
        self._near = []
        for near, hub, diameter in zip(around, site.hubs, site.diameters, strict=True):
            own = places[np.array(near, int)]
            self._near.append(own[np.abs(own[:, 2] - hub[2]) < _VIEW.height * diameter, :2])

    def status(self, turbine: int, wind_direction: float) -> BlockStatus:
        """Good, out of view, or across the beams."""
        places = self._near[turbine]
        apart = (places - self._site.hubs[turbine, :2]) / self._site.diameters[turbine]
        x, y = wind_frame(apart[:, 0], apart[:, 1], wind_direction)
        flank = (
            (x > _VIEW.nearest)
            & (x < _VIEW.farthest)
            & (np.abs(y) > _VIEW.inner_flank)
            & (np.abs(y) < _VIEW.outer_flank)
        )
        stretch = (x - _VIEW.nearest).astype(int)
        seen = np.intersect1d(stretch[flank & (y > 0)], stretch[flank & (y < 0)])
        if seen.size < _VIEW.least_length or seen[0] + _VIEW.nearest > _VIEW.begins_by:
            return BlockStatus.OUT_OF_VIEW
        east, north = places[flank & np.isin(stretch, seen[: _VIEW.least_length])].T
        along, across = wind_frame(east, north, wind_direction)
        facing = np.mean(np.abs(along) / np.hypot(along, across))
        return BlockStatus.GOOD if facing >= _VIEW.least_projection else BlockStatus.ACROSS_BEAMS

    def ever(self, turbine: int) -> bool:
        """Whether the beams come near the turbine at all."""
        return len(self._near[turbine]) > 0


# --- Which turbines of a layout a ground lidar's scan can serve, and in which winds.

_STEP = 5


class ServedTurbine(Result):
    """The winds in which a ground lidar's scan shows one turbine's wake."""

    turbine: str
    """Its name in the layout."""
    distance: float
    """From the lidar, in m."""
    wind_directions: list[tuple[int, int]]
    """Compass sectors, each clockwise from its first to its second direction, to 5 degrees; may be empty."""


def served_turbines(
    cleaned: xr.Dataset, settings: Settings, has_diameter: bool = True
) -> list[ServedTurbine]:
    """Every turbine of the layout, judged by the gates that gave a speed in these cleaned scans."""
    layout = read_layout(str(settings.farm.layout))
    if not has_diameter and layout["rotor_diameter"].isnull().any():
        return []
    site = site_of(with_turbine_sizes(layout, settings.turbine), settings.lidar)
    table = find_snapshots(cleaned).rays
    if not table.size:
        return []
    sample = cleaned.isel(time=table[table >= 0])
    beams = compass_beams(sample["azimuth"].values, sample["elevation"].values, settings.lidar)
    ranges, speed = np.atleast_2d(sample["range"].values), sample["radial_velocity"].values
    cells, _ = block_cells(beams, ranges, speed, np.zeros(len(beams), int), site, np.zeros(1), 1.0)
    view = View(cells.place, site)
    return [
        ServedTurbine(
            turbine=name,
            distance=round(float(np.hypot(*site.hubs[k, :2]))),
            wind_directions=_sectors(
                np.array([view.status(k, d) == BlockStatus.GOOD for d in range(0, 360, _STEP)])
            ),
        )
        for k, name in enumerate(site.names)
    ]


def describe_served(turbines: list[ServedTurbine]) -> list[str]:
    """A line for each turbine that is ever served, and one for the others."""
    lines = [
        f"{each.turbine} in winds from " + ", ".join(f"{a} to {b}" for a, b in each.wind_directions)
        for each in turbines
        if each.wind_directions
    ]
    never = [each.turbine for each in turbines if not each.wind_directions]
    return lines + [f"{', '.join(never)} in no wind"] * bool(never)


def _sectors(served: Bools) -> list[tuple[int, int]]:
    """The runs of True around the compass.

    >>> _sectors(np.isin(np.arange(0, 360, 5), [0, 5, 180, 355]))
    [(180, 180), (355, 5)]
    """
    if served.all():
        return [(0, 360)]
    first, last = (np.flatnonzero(served & ~np.roll(served, shift)) for shift in (1, -1))
    last = np.roll(last, -1) if first.size and last[0] < first[0] else last
    return [(int(a) * _STEP, int(b) * _STEP) for a, b in zip(first, last, strict=True)]
