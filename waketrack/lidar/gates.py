"""The gates of the scans as plain arrays, a few rays at a time."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.flags import Rejection


class Gates:
    """Ranges, speeds and rejections in the one layout that the compiled code takes."""

    def __init__(self, scans: xr.Dataset) -> None:
        for name, allowed in (
            ("radial_velocity", [{"time", "gate"}]),
            ("range", [{"gate"}, {"time", "gate"}]),
        ):
            if name not in scans.variables or set(scans[name].dims) not in allowed:
                raise InputError(None, f"the scans have no {name} by gate", "Read them with read_scans")
        self.count = scans.sizes["gate"]
        self._ranges = np.atleast_2d(scans["range"].transpose(..., "gate").values)
        self._velocity = scans["radial_velocity"].transpose("time", "gate").values
        self._rejection = (
            scans["rejection"].transpose("time", "gate").values if "rejection" in scans else None
        )

    def rejection(self, rays: slice | Ints) -> Ints:
        """The `Rejection` of each gate (ray, gate)."""
        if self._rejection is None:
            return np.isnan(self._velocity[rays]) * np.int8(Rejection.MISSING)
        return np.array(self._rejection[rays], np.int8, order="C")

    def read(self, rays: slice | Ints) -> tuple[Floats, Floats, Ints]:
        """Ranges (one row, or one for each ray), speeds and rejections, with the gates going outwards."""
        ranges = np.array(self._ranges[rays] if len(self._ranges) > 1 else self._ranges, float, order="C")
        velocity, rejection = np.array(self._velocity[rays], float, order="C"), self.rejection(rays)
        # All rays in one row, as numpy is slow on many short ones.
        flat = ranges.ravel()
        outwards = (flat[1:] >= flat[:-1]) | np.isnan(flat[1:])
        outwards[self.count - 1 :: max(self.count, 1)] = True
        if not outwards.all():
            order = np.argsort(ranges, axis=1)
            ranges, velocity = np.take_along_axis(ranges, order, 1), np.take_along_axis(velocity, order, 1)
            rejection = np.take_along_axis(rejection, order, 1)
        return ranges, velocity, rejection
