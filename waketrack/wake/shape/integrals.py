"""What follows from the depth, widths, order and jet of `MEAN_WAKE`.

Widths are those of the Gaussian with the same width at half depth, as standard deviations in rotor diameters.
"""

import math

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.fit.templates.mean_wake import JET_WIDTH

HALF_WIDTH_PER_SIGMA = float(np.sqrt(2 * np.log(2)))
BELL = 3.0
"""Below this order a section is a bell, and above it flat-topped."""

# The middles of rings of equal area, in a quarter of the rotor's disc.
_DISC = (np.sqrt((np.arange(10) + 0.5) / 40)[:, None] * np.exp(1j * np.pi * np.array([1, 3]) / 8)).ravel()
_RADII = np.array([0.0, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45], complex)
# scipy's would add a twentieth of a second of imports to every run.
_gamma = np.vectorize(math.gamma, [float])
_GAUSSIAN, _NO_JET = np.array(2.0), np.array(0.0)


def _shape(place: Floats, width_y: Floats, width_z: Floats, order: Floats, jet: Floats) -> Floats:
    square = (place.real / width_y[..., None]) ** 2 + (place.imag / width_z[..., None]) ** 2
    power = (square / HALF_WIDTH_PER_SIGMA**2) ** (order[..., None] / 2)
    return np.exp2(-power) - jet[..., None] * np.exp(-0.5 * np.abs(place / JET_WIDTH) ** 2)


def peak_deficit(depth: Floats, width_y: Floats, width_z: Floats, order: Floats, jet: Floats) -> Floats:
    """The largest deficit on the level line through the centre."""
    return depth * _shape(_RADII, width_y, width_z, order, jet).max(axis=-1)


def rotor_deficit(
    depth: Floats, width_y: Floats, width_z: Floats, order: Floats = _GAUSSIAN, jet: Floats = _NO_JET
) -> Floats:
    """The deficit averaged over a rotor's disc on the wake's centre.

    >>> round(float(rotor_deficit(*np.array([1.0, 0.5, 0.5]))), 3)  # 2 (1 - exp(-1 / 2))
    0.787
    """
    return depth * _shape(_DISC, width_y, width_z, order, jet).mean(axis=-1)


def momentum_thrust(
    depth: Floats, width_y: Floats, width_z: Floats, order: Floats = _GAUSSIAN, jet: Floats = _NO_JET
) -> Floats:
    """The thrust coefficient 2 / A * integral of d (1 - d) over the section, for the deficit d.

    >>> round(float(momentum_thrust(*np.array([0.5, 8**-0.5, 8**-0.5]))), 6)
    0.75
    """
    area = HALF_WIDTH_PER_SIGMA**2 * width_y * width_z * _gamma(1 + 2 / order) / np.log(2) ** (2 / order)
    # The jet lies within the flat top.
    hole = 2 * JET_WIDTH**2 * jet * (1 - depth * (2 - jet / 2))
    return 8 * depth * (area * (1 - depth * 2 ** (-2 / order)) - hole)
