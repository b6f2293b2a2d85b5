"""The wakes that a layout puts on a turbine's rotor, and in the view of the lidar on its nacelle."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats
from waketrack.farm import wind_frame

# Bastankhah and Porte-Agel's Gaussian wake: its width at the rotor and its growth, in diameters, for
# moderate turbulence. Nearer than `_NEAR` the model has no solution, and its deficit there is held.
_WIDTH, _GROWTH, _NEAR = 0.25, 0.035, 2.5
# In radians: the doubt about the wind's direction and its swings within a block both blur a wake.
_BLUR = np.radians(3.0)
# A neighbour's wake counts for the scan within this many diameters of the path.
_VIEW = 1.0

WAKED = 0.05
"""A rotor that loses this share of the wind stands in a wake."""


def neighbour_wakes(
    layout: xr.Dataset, turbine: str, wind_direction: Floats, running: Bools, thrust: Floats, station: float
) -> dict[str, Floats]:
    """What the neighbours' wakes should do in each block, under the names of the result's variables.

    `wind_direction` (compass degrees, NaN if unknown) and `thrust` lie along the blocks, and `running` is
    (block, turbine of the layout). The view is taken `station` diameters downstream.
    """
    own, diameter = layout["turbine"].values.tolist().index(turbine), layout["rotor_diameter"].values
    east, north = (layout[axis].values - layout[axis].values[own] for axis in ("east", "north"))
    x, y = wind_frame(east, north, wind_direction[:, None])

    def deficit(downstream: float, reach: float) -> tuple[Floats, Floats]:
        """Each wake's deficit (block, turbine) and all together, over the worst disc within `reach`."""
        behind = (downstream * diameter[own] - x) / diameter
        width = _WIDTH + _GROWTH * np.maximum(behind, _NEAR)
        depth = 1 - np.sqrt(1 - np.minimum(thrust[:, None] / (8 * width**2), 1.0))
        # Averaging over a disc of radius R spreads a Gaussian by R / 2.
        over_rotor = width**2 + (diameter[own] / diameter / 4) ** 2
        blurred = over_rotor + (_BLUR * behind) ** 2
        aside = np.maximum(np.abs(y) - reach * diameter[own], 0.0) / diameter
        lost = depth * width**2 / np.sqrt(over_rotor * blurred) * np.exp(-(aside**2) / (2 * blurred))
        lost = np.where((behind > 0) & running & (np.arange(len(diameter)) != own), lost, 0.0)
        return lost, np.where(np.isnan(wind_direction), np.nan, np.sqrt(np.sum(lost**2, axis=1)))

    (_, on_rotor), (each, in_view) = deficit(0.0, 0.0), deficit(station, _VIEW)
    chief = np.arange(len(each)), each.argmax(axis=1)
    named = np.where(in_view > WAKED / 2, 1 / diameter[own], np.nan)
    return {
        "neighbour_deficit": on_rotor,
        "neighbour_deficit_in_view": in_view,
        "neighbour_x": x[chief] * named,
        "neighbour_y": y[chief] * named,
    }
