"""The mean flow through a farm: one background wind, and a deficit behind each rotor.

All is in the frame of the block's first wind direction: `x` downwind, `y` to the left and `z` up, a wake's
in diameters from its hub. A beam with components (b_x, b_y) along x and y measures

    U(x, y, z) * ((b_x + b_y * v(y, z)) * exp(-sum of d) + b_y * sum of d * (drift + swirl * z)),

where v is the slope of the background's streamlines and d a wake's deficit. In the exponent, a wake inside
another takes its share of the wind that is left. Nothing here knows a nacelle's heading.

A result stores the parameters, and `fitted_wind` gives their flow at any place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.farm import wind_frame
from waketrack.wake.model import super_gaussian

LENGTH = 18.0
"""Diameters behind a rotor at which its wake has faded from the model."""
UPWIND = -2.5
"""Where the rotor's slowing of the wind begins."""

# Path, depth and width may each change course at these distances.
KNOTS = np.array([0.0, 2.0, 4.0, 6.5, 10.0, LENGTH])
_JET_RADIUS, _JET_LENGTH, _EDGE_LENGTH = 0.2, 3.0, 4.0

# Each parameter's usual value and how far it strays, judged from wakes in general.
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
    "slope": (0.0, 0.2),
    **{f"bend_{k}": (0.0, 0.014 * float(length)) for k, length in enumerate(np.diff(KNOTS))},
    "lean": (0.0, 0.15),
    "veer": (0.0, 0.04),
    "height": (0.0, 0.15),
    "rise": (0.0, 0.03),
    "log_radius": (np.log(0.55), 0.15),
    **{f"widening_{k}": (0.015 * float(length), 0.12) for k, length in enumerate(np.diff(KNOTS))},
    "depth": (0.6, 0.5),
    **{f"fading_{k}": (-0.1 * float(length) * (k > 0), 0.25) for k, length in enumerate(np.diff(KNOTS))},
    "top_heavy": (0.0, 0.4),
    "induction": (0.0, 1.0),
    "log_edge": (0.5, 0.7),
    "jet": (0.4, 0.4),
    "log_aspect": (0.0, 0.15),
    "drift": (0.0, 0.1),
    "swirl": (0.0, 0.3),
}
"""`slope` is that of the wake's path. It and `veer` stray from the background's, not from 0.

`induction` is the logarithm of the slowing in front of the rotor, over that of a vortex cylinder."""

INDEX = {name: index for index, name in enumerate(WAKE)}
ORIGIN, SLOPE, VEER, DEPTH = (INDEX[name] for name in ("origin", "slope", "veer", "depth"))
ACROSS = slice(0, INDEX["height"])
BENDS, SHEARING = slice(SLOPE + 1, INDEX["lean"]), slice(INDEX["lean"], VEER + 1)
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
    """Points behind one rotor, in diameters from its hub, with all that does not depend on the wake."""

    def __init__(self, x: Floats, y: Floats | float = 0.0, z: Floats | float = 0.0) -> None:
        self.x, self.y, self.z = x, y, z = x, y + 0 * x, z + 0 * x
        behind, one = np.maximum(x, 0.0), np.ones_like(x)
        ramps = np.clip((x - KNOTS[:-1, None]) / np.diff(KNOTS)[:, None], 0.0, 1.0)
        # Near the rotor the wake's own rotation leans it; further on the veer does.
        self.across = np.vstack([one, behind, ramps, z * np.minimum(behind / 2, 1), z * behind])
        self.up = np.vstack([one, np.minimum(behind, 10.0)])
        self._radius, self._fading = np.vstack([one, ramps]), np.vstack([ramps, z, np.clip(-x, 0, 1)])
        # The speed on the axis of a vortex cylinder, tapered to nothing at both ends of the model.
        taper = np.clip((LENGTH - x) / 5, 0, 1) * np.clip(x - UPWIND, 0, 1)
        self._onset = (1 + x / np.hypot(x, 0.5)) / 2 * taper
        self._sharp, self._hollow = np.exp(-np.abs(x) / _EDGE_LENGTH), np.exp(-behind / _JET_LENGTH) * (x > 0)

    def centre(self, p: Floats) -> Floats:
        """Where the wake's middle lies across the wind, at each point's distance and height."""
        return p[ACROSS] @ self.across

    def section(self, p: Floats, derivatives: bool = False, shift: Floats | float = 0.0) -> WakeSection:
        """The wake with parameters `p`, moved `shift` to the left."""
        aside, above = self.y - self.centre(p) - shift, self.z - p[UP] @ self.up
        radius, squash = np.exp(p[_RADIUS] @ self._radius), np.exp(p[_ASPECT])
        square = aside**2 + squash * above**2 + 1e-9
        # A flat top with steep flanks, which becomes a Gaussian downstream, less a jet through the hub.
        steep = np.exp(p[_EDGE]) * self._sharp
        bell, by_width, by_order = super_gaussian(np.log(square / radius**2) / 2, 2 + 2 * steep)
        jet = self._hollow * np.exp(-square / (2 * _JET_RADIUS**2))
        level = self._onset * np.exp(p[_FADING] @ self._fading)
        hollowed = level * (1 - p[_JET] * jet)
        shape = hollowed * bell
        deficit, sideways = p[DEPTH] * shape, p[_DRIFT] + p[_SWIRL] * self.z
        if not derivatives:
            return WakeSection(deficit, sideways, aside, radius, None)
        by_jet, by_bell = -p[DEPTH] * level * bell * jet, p[DEPTH] * hollowed
        by_square = -by_bell * by_width / (2 * square) - by_jet * p[_JET] / (2 * _JET_RADIUS**2)
        out = np.zeros((len(WAKE), len(self.x)))
        out[ACROSS] = self.across * (-2 * aside * by_square)
        out[UP] = self.up * (-2 * squash * above * by_square)
        out[_RADIUS] = self._radius * (by_bell * by_width)
        out[DEPTH], out[_FADING] = shape, self._fading * deficit
        out[_EDGE], out[_JET] = by_bell * by_order * steep / (1 + steep), by_jet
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


class Frame(NamedTuple):
    """What a block's parameters count from."""

    direction: float
    """Compass direction from which x runs, in degrees."""
    middle_x: float
    middle_y: float
    """Of the scanned area, in m from the lidar."""
    diameter: float
    hub_height: float
    """The usual ones, in m."""
    speed: float
    """In m/s."""


FLOW_PARAMETERS = (*Frame._fields, *BACKGROUND)
"""Those of a result's `fitted_flow`."""


def in_wind_frame(vectors: Floats, direction: float) -> Floats:
    """(point, 3) East, north and up as downwind, left and up."""
    return np.column_stack([*wind_frame(vectors[:, 0], vectors[:, 1], direction), vectors[:, 2]])


class Background:
    """The free wind at points (point, 3), given in m downwind, left and up from the lidar's foot."""

    def __init__(self, place: Floats, frame: Frame) -> None:
        x, y, z = ((place - [frame.middle_x, frame.middle_y, frame.hub_height]) / frame.diameter).T
        log_height, one = np.log(np.maximum(place[:, 2] / frame.hub_height, 0.1)), np.ones_like(x)
        self.speed_terms = np.vstack([one, log_height, log_height**2, x, y])
        self.slope_terms = np.vstack([one, z, y])
        self._unit_speed = frame.speed

    def wind(self, p: Floats) -> tuple[Floats, Floats]:
        """Speed along x in m/s, and the slope of the streamlines."""
        split = len(self.speed_terms)
        return self._unit_speed * np.exp(p[:split] @ self.speed_terms), p[split:] @ self.slope_terms


def fitted_wind(block: xr.Dataset, place: Floats, *, wakes: bool = True) -> Floats | None:
    """The mean wind that was fitted to one block of a ground lidar's scans.

    Parameters
    ----------
    block : Dataset
        One block of a result, with all its turbines.
    place : array (point, 3)
        East, north and up from the ground below the lidar. [m]
    wakes : bool
        False gives the background alone.

    Returns
    -------
    array (point, 3) or None
        The wind towards east, north and up (always 0), so a beam measures its scalar product with this.
        None if the block has no fit, or the result is older than format 3. [m/s]
    """
    if "fitted_flow" not in block or not np.isfinite(flow := block["fitted_flow"].values).all():
        return None
    frame = Frame(*flow[: len(Frame._fields)])
    place = in_wind_frame(place, frame.direction)
    free, slope = Background(place, frame).wind(flow[len(Frame._fields) :])
    hubs = np.column_stack([block[name].values.ravel() for name in ("east", "north", "hub_height")])
    deficit, sideways = np.zeros((2, len(place)))
    for p, hub, diameter in zip(
        np.atleast_2d(block["fitted_wake"].values),
        in_wind_frame(hubs, frame.direction),
        block["rotor_diameter"].values.ravel(),
        strict=True,
    ):
        if wakes and np.isfinite(p).all():
            x, y, z = ((place - hub) / diameter).T
            near = (x > UPWIND) & (x < LENGTH) & (np.abs(y) < LENGTH / 2)
            section = WakePoints(x[near], y[near], z[near]).section(p)
            deficit[near] += section.deficit
            sideways[near] += section.deficit * section.sideways
    along = free * np.exp(-deficit)
    wind = np.column_stack([along, along * slope + free * sideways, 0 * along])
    return wind @ in_wind_frame(np.eye(3), frame.direction).T
