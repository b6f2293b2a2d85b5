"""Whether a scan can show a turbine's wake in a given wind: geometry alone, before any fit."""

import numpy as np
from scipy.spatial import KDTree

from waketrack.core.arrays import Floats
from waketrack.core.flags import BlockStatus
from waketrack.farm import wind_frame
from waketrack.lidar.site import Site

# In diameters. A wake that is first seen further from its rotor could be another turbine's.
_NEAREST, _BEGINS_BY, _FARTHEST = 0.6, 4.0, 7.0
# The beams must pass within this height of the hub, on both flanks, over so many diameters of the wake.
_HEIGHT, _FLANK, _LEAST_LENGTH = 0.45, (0.15, 0.9), 2
# At more than 65 degrees to the wind, a beam sees more of the sideways flow than of the deficit.
_LEAST_PROJECTION = 0.42


class View:
    """The scanned places (point, 3), east, north and up from the lidar, around each turbine."""

    def __init__(self, places: Floats, site: Site) -> None:
        self._site = site
        around = KDTree(places[:, :2]).query_ball_point(site.hubs[:, :2], (_FARTHEST + 0.5) * site.diameters)
        self._near = []
        for near, hub, diameter in zip(around, site.hubs, site.diameters, strict=True):
            own = places[np.array(near, int)]
            self._near.append(own[np.abs(own[:, 2] - hub[2]) < _HEIGHT * diameter, :2])

    def status(self, turbine: int, wind_direction: float) -> BlockStatus:
        """Good, out of view, or across the beams."""
        places = self._near[turbine]
        apart = (places - self._site.hubs[turbine, :2]) / self._site.diameters[turbine]
        x, y = wind_frame(apart[:, 0], apart[:, 1], wind_direction)
        flank = (x > _NEAREST) & (x < _FARTHEST) & (np.abs(y) > _FLANK[0]) & (np.abs(y) < _FLANK[1])
        stretch = (x - _NEAREST).astype(int)
        seen = np.intersect1d(stretch[flank & (y > 0)], stretch[flank & (y < 0)])
        if seen.size < _LEAST_LENGTH or seen[0] + _NEAREST > _BEGINS_BY:
            return BlockStatus.OUT_OF_VIEW
        east, north = places[flank & np.isin(stretch, seen[:_LEAST_LENGTH])].T
        along, across = wind_frame(east, north, wind_direction)
        facing = np.mean(np.abs(along) / np.hypot(along, across))
        return BlockStatus.GOOD if facing >= _LEAST_PROJECTION else BlockStatus.ACROSS_BEAMS

    def ever(self, turbine: int) -> bool:
        """Whether the beams come near the turbine at all."""
        return len(self._near[turbine]) > 0
