"""The mean flow through a farm: one background wind, and a deficit behind each rotor.

All is in the frame of the block's first wind direction: `x` downwind, `y` to the left and `z` up, a wake's
in diameters from its hub. A beam with components (b_x, b_y) along x and y measures

    U(x, y, z) * ((b_x + b_y * v(y, z)) * exp(-sum of d) + b_y * sum of d * (drift + swirl * z)),

where v is the slope of the background's streamlines and d a wake's deficit. In the exponent, a wake inside
another takes its share of the wind that is left.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from waketrack.core.arrays import Bools, Floats, Ints
from waketrack.lidar.site import Site

LENGTH = 18.0
"""Diameters behind a rotor at which its wake has faded from the model."""
UPWIND = -2.5
"""Where the rotor's slowing of the wind begins."""

# Path, depth and width may each change course at these distances.
_KNOTS = np.array([0.0, 2.0, 4.0, 6.5, 10.0, LENGTH])
_JET_RADIUS, _JET_LENGTH, _EDGE_LENGTH = 0.2, 3.0, 4.0
_LN2 = np.log(2.0)

# Each parameter's usual value and how far it strays, from wakes in general and from no data set.
BACKGROUND = {
    "log_speed": (0.0, 1.0),
    "shear": (0.14, 0.2),
    "shear_bend": (0.0, 0.05),
    "speed_x": (0.0, 0.003),
    "speed_y": (0.0, 0.003),
    "slope": (0.0, 0.3),
    "veer": (0.0, 0.15),
    "slope_y": (0.0, 0.002),
}
"""Gradients are per diameter; `veer` is the change of `slope` over a diameter of height."""

WAKE = {
    "origin": (0.0, 0.06),
    "slope": (0.0, 0.035),
    **{f"bend_{k}": (0.0, 0.014 * float(length)) for k, length in enumerate(np.diff(_KNOTS))},
    "lean": (0.0, 0.15),
    "veer": (0.0, 0.04),
    "height": (0.0, 0.15),
    "rise": (0.0, 0.03),
    "log_radius": (np.log(0.55), 0.15),
    **{f"widening_{k}": (0.015 * float(length), 0.12) for k, length in enumerate(np.diff(_KNOTS))},
    "depth": (0.6, 0.5),
    **{f"fading_{k}": (-0.1 * float(length) * (k > 0), 0.25) for k, length in enumerate(np.diff(_KNOTS))},
    "top_heavy": (0.0, 0.4),
    "log_edge": (0.5, 0.7),
    "jet": (0.4, 0.4),
    "log_aspect": (0.0, 0.15),
    "drift": (0.0, 0.1),
    "swirl": (0.0, 0.3),
}
"""`slope` is that of the free wind at this rotor. It and `veer` stray from the background's, not from 0."""

INDEX = {name: index for index, name in enumerate(WAKE)}
ORIGIN, SLOPE, VEER, DEPTH = (INDEX[name] for name in ("origin", "slope", "veer", "depth"))
ACROSS = slice(0, INDEX["height"])
UP = slice(INDEX["height"], INDEX["log_radius"])
_RADIUS = slice(INDEX["log_radius"], DEPTH)
_FADING = slice(DEPTH + 1, INDEX["log_edge"])
_EDGE, _JET, _ASPECT, _DRIFT, _SWIRL = range(INDEX["log_edge"], len(WAKE))


@dataclass(frozen=True)
class WakeSection:
    """A wake at some points."""

    deficit: Floats
    sideways: Floats
    """Speed to the left per unit of deficit, as a share of the free wind."""
    aside: Floats
    """Distance left of the centre."""
    radius: Floats
    """Half the width at half the depth."""
    derivatives: Floats | None
    """(parameter, point) Of the deficit."""


class WakePoints:
    """Points (x, y, z) behind one rotor, with all that does not depend on the wake's parameters.

    Thrust carries the wake `deflection` (point) diameters aside for each radian between the wind and the
    rotor's axis, whose slope is `axis`.
    """

    def __init__(self, x: Floats, y: Floats, z: Floats, deflection: Floats, axis: float) -> None:
        self.x, self.y, self.z = x, y, z
        behind, one = np.maximum(x, 0.0), np.ones_like(x)
        ramps = np.clip((x - _KNOTS[:-1, None]) / np.diff(_KNOTS)[:, None], 0.0, 1.0)
        # Near the rotor the wake's own rotation leans it; further on the veer does.
        self.across = np.vstack([one, behind + deflection, ramps, z * np.minimum(behind / 2, 1), z * behind])
        self.fixed = -axis * deflection
        self.up = np.vstack([one, np.minimum(behind, 10.0)])
        self._radius, self._fading = np.vstack([one, ramps]), np.vstack([ramps, z])
        # The speed on the axis of a vortex cylinder, tapered to nothing at both ends of the model.
        taper = np.clip((LENGTH - x) / 5, 0, 1) * np.clip(x - UPWIND, 0, 1)
        self._onset = (1 + x / np.hypot(x, 0.5)) / 2 * taper
        self._sharp, self._hollow = np.exp(-np.abs(x) / _EDGE_LENGTH), np.exp(-behind / _JET_LENGTH) * (x > 0)

    def centre(self, p: Floats) -> Floats:
        """Where the wake's middle lies across the wind, at each point's distance and height."""
        return p[ACROSS] @ self.across + self.fixed

    def section(self, p: Floats, derivatives: bool = False, shift: Floats | float = 0.0) -> WakeSection:
        """The wake with parameters `p`, moved `shift` to the left."""
        aside, above = self.y - self.centre(p) - shift, self.z - p[UP] @ self.up
        radius, squash = np.exp(p[_RADIUS] @ self._radius), np.exp(p[_ASPECT])
        square = aside**2 + squash * above**2 + 1e-9
        # A flat top with steep flanks, which becomes a Gaussian downstream, less a jet through the hub.
        steep = np.exp(p[_EDGE]) * self._sharp
        log_reach = np.log(square / radius**2)
        power = _LN2 * np.exp(np.minimum((1 + steep) * log_reach, 4.0))
        jet = self._hollow * np.exp(-square / (2 * _JET_RADIUS**2))
        outline = self._onset * np.exp(p[_FADING] @ self._fading - power)
        shape = outline * (1 - p[_JET] * jet)
        deficit, sideways = p[DEPTH] * shape, p[_DRIFT] + p[_SWIRL] * self.z
        if not derivatives:
            return WakeSection(deficit, sideways, aside, radius, None)
        by_jet, flank = -p[DEPTH] * outline * jet, deficit * power
        by_square = -flank * (1 + steep) / square - by_jet * p[_JET] / (2 * _JET_RADIUS**2)
        out = np.zeros((len(WAKE), len(self.x)))
        out[ACROSS] = self.across * (-2 * aside * by_square)
        out[UP] = self.up * (-2 * squash * above * by_square)
        out[_RADIUS] = self._radius * (2 * flank * (1 + steep))
        out[DEPTH], out[_FADING] = shape, self._fading * deficit
        out[_EDGE], out[_JET] = -flank * log_reach * steep, by_jet
        out[_ASPECT] = by_square * squash * above**2
        return WakeSection(deficit, sideways, aside, radius, out)

    def speed_derivatives(self, section: WakeSection, along: Floats, across: Floats) -> Floats:
        """(parameter, point) Of the measured speed.

        `along` is what the beams see of the slowed wind, and `across` of a sideways speed equal to the free.
        """
        assert section.derivatives is not None
        out = section.derivatives * (across * section.sideways - along)
        out[_DRIFT] = across * section.deficit
        out[_SWIRL] = out[_DRIFT] * self.z
        return out


class Background:
    """The free wind at points (point, 3), given in diameters from the middle of the farm's ground."""

    def __init__(self, place: Floats, hub_height: float, unit_speed: float) -> None:
        x, y, z = place.T
        log_height, one = np.log(np.maximum(z / hub_height, 0.1)), np.ones_like(x)
        self.speed_terms = np.vstack([one, log_height, log_height**2, x, y])
        self.slope_terms = np.vstack([one, z - hub_height, y])
        self._unit_speed = unit_speed

    def wind(self, p: Floats) -> tuple[Floats, Floats]:
        """Speed along x in m/s, and the slope of the streamlines."""
        split = len(self.speed_terms)
        return self._unit_speed * np.exp(p[:split] @ self.speed_terms), p[split:] @ self.slope_terms


# --- A block's gates, averaged in cells that are just fine enough to show a wake.

# A cell's size in rotor diameters. Finer scans cost no more than this.
_ALONG_BEAM, _ACROSS_BEAM, _UPRIGHT = 1 / 3, 1 / 8, 1 / 6
# Air further than this above the highest hub, in diameters, says little about the wind at the rotors.
_CEILING = 1.2
# A cell that keeps less of its gates is no fair sample of the block.
_MIN_RETURNS = 0.3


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
    seconds: float = 600.0
    """From the first ray to the last."""

    def scatter(self) -> float:
        """The usual standard deviation of a cell's snapshots in m/s; 0 if no cell has several."""
        if not (often := self.visits > 1).any():
            return 0.0
        squares = self.snapshots.power(2).sum(axis=1) - self.snapshots.sum(axis=1) ** 2 / self.visits
        return float(np.sqrt(np.median(np.abs(squares[often]) / (self.visits[often] - 1))))

    def take(self, chosen: Bools | Ints) -> "MeanCells":
        """Only these cells."""
        parts = "place", "beam", "speed", "visits", "snapshots"
        return replace(self, **{name: getattr(self, name)[chosen] for name in parts})


def block_cells(
    beams: Floats, ranges: Floats, speed: Floats, snapshot: Ints, site: Site
) -> tuple[MeanCells, Floats]:
    """Average `speed` (ray, gate). Also returns the places (cell, 3) that were scanned but gave no speed.

    `beams` (ray, 3) point east, north and up, `ranges` are in m, and `snapshot` (ray) counts from 0.
    """
    diameter = float(np.median(site.diameters))
    height = site.lidar_height + beams[:, 2:] * ranges
    top = float(np.max(site.hubs[:, 2] + _CEILING * site.diameters))
    ray, gate = np.nonzero((height < top) & (height > 0) & (ranges > 0))
    distance, values = np.broadcast_to(ranges, speed.shape)[ray, gate], speed[ray, gate]

    # Cells follow the beams, so a beam that comes back always meets the same ones.
    shell = (distance / (_ALONG_BEAM * diameter)).astype(np.int64)
    radius = (shell + 0.5) * _ALONG_BEAM
    azimuth, elevation = np.arctan2(beams[:, 0], beams[:, 1]) + np.pi, np.arcsin(beams[:, 2]) + np.pi
    across = (azimuth[ray] * radius / _ACROSS_BEAM).astype(np.int64)
    level = (elevation[ray] * radius / _UPRIGHT).astype(np.int64)
    _, first, cell = np.unique(shell << 40 | level << 20 | across, return_index=True, return_inverse=True)

    known = np.isfinite(values)
    count = np.bincount(cell[known], minlength=first.size)
    kept = count >= _MIN_RETURNS * np.bincount(cell, minlength=first.size)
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
    return MeanCells(place, beam, mean(values), np.diff(sums.indptr).astype(float), snapshots), blind
