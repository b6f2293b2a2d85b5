"""The mean wakes of planes, which are summed as they are read."""

import numpy as np
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Times
from waketrack.core.blocks import block_length, block_start
from waketrack.core.flags import FitStatus
from waketrack.core.settings import Settings
from waketrack.wake.shape import cells
from waketrack.wake.shape.fit import fit_shapes
from waketrack.wake.shape.scans import MIN_SNAPSHOTS


class PlaneShapes:
    """Collects the planes of each block and station."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sums: dict[tuple[np.datetime64, float], tuple[Floats, Floats]] = {}

    def add(
        self, station: float, time: Times, y: Floats, z: Floats, deficit: Floats, found: dict[str, NDArray]
    ) -> None:
        """Add deficits (time, y, z) in the unit of `found["free_speed"]`, given their centres."""
        diameter, time = self._settings.turbine.rotor_diameter, time.astype("M8[ns]")
        starts = block_start(time, block_length(self._settings.tracking.block_minutes))
        # A lateral profile is taken to run through the centre.
        height = np.where(np.isnan(found["centre_z"]), z.mean(), found["centre_z"])
        centres, tracked = np.column_stack([found["centre_y"], height]), np.isfinite(found["centre_y"])
        grid = np.repeat(y, z.size)[None, None], np.tile(z, y.size)[None, None]
        smear, batch = np.zeros((1, 2, y.size * z.size)), cells.batch_of(time, starts, diameter)
        for row in np.flatnonzero(tracked):
            # The mean centre is not known yet, and the first lies near enough to it.
            key = starts[row], float(station)
            if key not in self._sums:
                self._sums[key] = centres[row], cells.empty_sums(1)
            first, sums = self._sums[key]
            relative = deficit[row].reshape(1, 1, -1) / found["free_speed"][row]
            origins = np.array([[[first, centres[row]]]])
            cells.add_points(*grid, relative, smear, origins, batch[row : row + 1], diameter, sums)

    def variables(self, stations: Floats, blocks: dict[str, NDArray]) -> dict[str, NDArray]:
        """The result variables of the mean wake, given the others of each block."""
        parts = []
        for index, start in enumerate(blocks["block"].astype("M8[ns]")):
            sums, origin = cells.empty_sums(1, len(stations)), np.zeros((1, len(stations)))
            for column, station in enumerate(stations.tolist()):
                if blocks["path_status"][index, column] == FitStatus.GOOD:
                    (origin[0, column], _), (sums[0, column],) = self._sums[start, station]
            few = blocks["tracked_share"][index] * blocks["snapshots"][index] < MIN_SNAPSHOTS - 0.5
            sums[0, few, 1] = 0.0
            parts.append(fit_shapes(sums, origin, blocks["wake_angle"][index : index + 1], self._settings))
        out = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for frame in cells.FRAMES:
            np.copyto(out[f"{frame}_status"], blocks["path_status"], where=blocks["path_status"] != 0)
        return out
