"""The wake's radial profile: the rotor's loading, expanded and then diffused downstream.

Lengths are in rotor diameters and speeds in units of the free wind.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import solveh_banded

from waketrack.core.arrays import Floats
from waketrack.simulate.scenario import WakeShape

TIP_SPEED_RATIO = 7.5
REACH = 15.0
"""The profile develops as far as this, and then stays as it is."""
ROWS = 120
"""Row i of the table lies at x = REACH (i / ROWS)^2."""
RADIAL_STEP = 0.01
DEFICIT, SWIRL, ADDED_TURBULENCE = range(3)

_RADII = np.arange(400) * RADIAL_STEP
_BLADES = 3
_HUB_LOADING = 0.3
# Momentum theory ends at 1, where the wake would stand still.
_MAX_LOCAL_THRUST = 0.96
_ROOT_VORTEX_RADIUS = 0.06


def induction(thrust_coefficient: float) -> float:
    """Axial induction by momentum theory.

    >>> induction(0.75)
    0.25
    """
    return (1 - (1 - thrust_coefficient) ** 0.5) / 2


@lru_cache(maxsize=8)
def wake_table(shape: WakeShape, thrust_coefficient: float, turbulence_intensity: float) -> Floats:
    """Deficit, swirl over radius, and the added turbulence's deviation, on (row, radius, quantity)."""
    speed, flux = _expanded_wake(shape, thrust_coefficient)
    distances = REACH * (np.arange(ROWS + 1) / ROWS) ** 2
    deficits = []
    for x, step in zip(distances, np.diff(distances, prepend=0), strict=True):
        speed = _diffused(speed, flux, step * _eddy_viscosity(x, speed, flux, turbulence_intensity))
        # As on a vortex cylinder's axis: half the deficit at the rotor, the rest as pressure recovers.
        deficit = (1 - speed) * (1 + x / np.hypot(x, 0.5)) / 2
        faces = _faces(1 - deficit, flux)
        deficits.append(np.interp(_RADII, (faces[1:] + faces[:-1]) / 2, deficit, right=0))
    deficit = np.array(deficits)
    # Each stream tube keeps the angular momentum that goes with the head it lost.
    swirl = deficit * (2 - deficit) / (4 * TIP_SPEED_RATIO) / (_RADII**2 + _ROOT_VORTEX_RADIUS**2)
    # The dynamic wake meandering model's scaling with depth and gradient, which is in m/s; taken at 8 m/s.
    added = (0.6 * deficit + 0.35 * np.abs(np.gradient(deficit, 2 * RADIAL_STEP, axis=1))) / 8
    return np.stack([deficit, swirl, np.minimum(added, 0.15)], axis=-1)


def mean_square_height(table: Floats) -> Floats:
    """Each row's deficit-weighted mean of z^2."""
    weight = table[..., DEFICIT] * _RADII
    return (weight * _RADII**2).sum(axis=1) / weight.sum(axis=1) / 2


def skew_kept(table: Floats) -> Floats:
    """The share of the rotor's skew in the line from the rotor to each row's centre.

    The wake's sideways speed is diluted as its deficit is, so the skew falls with the deficit's own mean.
    """
    weight = table[..., DEFICIT] * _RADII
    depth = (weight * table[..., DEFICIT]).sum(axis=1) / weight.sum(axis=1)
    steps = np.diff(np.arange(ROWS + 1.0) ** 2, prepend=-1e-9)
    return np.cumsum(steps * depth / np.maximum.accumulate(depth)) / np.cumsum(steps)


def _expanded_wake(shape: WakeShape, thrust_coefficient: float) -> tuple[Floats, Floats]:
    """Speed and volume flux (over pi) of each stream tube once the pressure has recovered."""
    edges = np.linspace(0, 7, 561)
    span, area = (edges[1:] + edges[:-1]) / 2, np.diff(edges**2)
    if shape == "bell":
        deficit = min(2.4 * induction(thrust_coefficient), 0.8) * np.exp(-2 * span**2)
    else:
        loading = _loading(shape, span)
        local_thrust = thrust_coefficient * loading / (loading * area).sum()
        deficit = 1 - np.sqrt(1 - np.minimum(local_thrust, _MAX_LOCAL_THRUST))
    flux = (1 - deficit) * area
    # The wake is as wide as it must be to carry the thrust.
    return 1 - deficit, flux * thrust_coefficient / 8 / (flux * deficit).sum()


def _loading(shape: WakeShape, span: Floats) -> Floats:
    """Thrust per area along the blade, in any unit."""
    if shape == "disc":
        return (span < 1).astype(float)
    # Prandtl's loss at the tip. Inboard of the aerofoils only the drag of roots and nacelle is left.
    tip = np.arccos(np.exp(-_BLADES / 2 * TIP_SPEED_RATIO * np.maximum(1 - span, 0) / span))
    root = 0.45 if shape == "ring" else 0.2
    return tip * (1 - (1 - _HUB_LOADING) * np.exp(-((span / root) ** 3)))


def _faces(speed: Floats, flux: Floats) -> Floats:
    return np.sqrt(np.concatenate([[0], np.cumsum(flux / speed)]))


def _eddy_viscosity(x: float, speed: Floats, flux: Floats, turbulence_intensity: float) -> float:
    """Ainslie's: the wake's own shear plus the ambient turbulence, both held back in the near wake."""
    depth = 1 - speed.min()
    width = np.sqrt(3.56 * ((1 - speed) * flux / speed).sum() / depth)
    held_back = 0.65 + np.cbrt((x - 4.5) / 23.32) if x < 5.5 else 1.0
    return float(held_back * (0.015 * width * depth + 0.16 * turbulence_intensity))


def _diffused(speed: Floats, flux: Floats, viscosity_times_step: float) -> Floats:
    """One implicit step of the thin shear layer equation. Along stream tubes it keeps momentum exactly."""
    faces = _faces(speed, flux)
    exchange = 4 * viscosity_times_step * faces[1:-1] / (faces[2:] - faces[:-2])
    above, below = np.append(0, exchange), np.append(exchange, 0)
    return solveh_banded(np.array([-above, flux + above + below]), flux * speed, check_finite=False)
