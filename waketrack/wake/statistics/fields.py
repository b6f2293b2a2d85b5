"""A group's mean and variance of the wind on a regular grid, from the points of its blocks."""

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats
from waketrack.core.errors import InsufficientDataError
from waketrack.core.plane_variables import PLANE_VARIABLES
from waketrack.core.variables import Variable, build_dataset
from waketrack.core.version import __version__
from waketrack.wake.statistics.barnes import STEP, Samples, barnes

# A wake changes twice as slowly along the wind as across it, at the least.
_ALONG_PER_ACROSS = 2.0
# In rotor diameters: how far from the wind's line through the hub the field goes, sideways and in height.
_ASIDE, _UP = 2.5, 1.5
# Points whose heights differ from a plane by less than this many diameters are of one sweep.
_THIN = 0.05
_MAX_TILT = 0.5

_GRID = ("x", "y", "z")
_VARIABLES = {
    **{name: PLANE_VARIABLES[name] for name in _GRID},
    "u": Variable(_GRID, "mean wind speed along x", "m s-1", "float32"),
    "u_variance": Variable(
        _GRID, "variance of the wind speed along x, as the lidar's probe sees it", "m2 s-2", "float32"
    ),
    "samples": Variable(_GRID, "number of samples within three standard deviations of the weights", "1"),
}


class GroupField:
    """Collects blocks. Each is turned to the group's misalignment, and scaled to its wind speed.

    `resolution` is the shortest half-wavelength that is kept across the wake, in rotor diameters.
    """

    def __init__(
        self, label: str, misalignment: float, wind_speed: float, diameter: float, resolution: float
    ) -> None:
        self._label, self._misalignment, self._speed = label, misalignment, wind_speed
        self._diameter, self._resolution = diameter, resolution
        self._unit = diameter * resolution * np.array([_ALONG_PER_ACROSS, 1.0, 1.0])
        self._samples, self._blocks = Samples(), 0

    def add(self, x: Floats, y: Floats, z: Floats, relative_speed: Floats, misalignment: float) -> None:
        """One block's speeds over its free wind, at places in its nacelle frame in m. They broadcast."""
        x, y, z, relative_speed = (each.ravel() for each in np.broadcast_arrays(x, y, z, relative_speed))
        in_wind = (x + 1j * y) * np.exp(1j * np.radians(misalignment))
        near = (np.abs(in_wind.imag) < _ASIDE * self._diameter) & (np.abs(z) < _UP * self._diameter)
        level = in_wind[near] * np.exp(-1j * np.radians(self._misalignment))
        self._samples.add(
            np.array([level.real, level.imag, z[near]]) / self._unit[:, None], relative_speed[near]
        )
        self._blocks += 1

    def dataset(self, first: float, last: float) -> xr.Dataset:
        """The field from the distance `first` to `last`, in rotor diameters."""
        place, *cells = self._samples.cells()
        if not place.size:
            raise InsufficientDataError(
                None,
                f"the files hold no scans of {self._label} with a steady nacelle",
                "Check that they are still there",
            )
        ends = np.array([place.min(axis=1), place.max(axis=1)]).T
        ends[0] = np.array([first, last]) * self._diameter / self._unit[0]
        axes = [np.arange(np.rint(low / STEP), np.rint(high / STEP) + 1) * STEP for low, high in ends]
        terms = np.vstack([np.ones(place.shape[1]), place[:2]]).T
        off_plane = place[2] - terms @ np.linalg.lstsq(terms, place[2], rcond=None)[0]
        level = (
            off_plane.std() * self._resolution < _THIN and np.ptp(place[2]) * self._resolution < 2 * _MAX_TILT
        )
        dimensions = 2 if level else 3
        mean, variance, samples = (
            each.reshape(*each.shape[:2], -1)
            for each in barnes(axes[:dimensions], place[:dimensions], *cells)
        )
        if np.isnan(mean).all():
            cause = f"the scans of {self._label} are too sparse for a resolution of {self._resolution:g} D"
            raise InsufficientDataError(None, cause, "Give a larger --resolution")
        if level:
            axes[2] = place[2].mean(keepdims=True)
        axial = self._speed * np.cos(np.radians(self._misalignment))
        arrays = {name: axis * unit for name, axis, unit in zip(_GRID, axes, self._unit, strict=True)}
        arrays |= {"u": mean * axial, "u_variance": variance * axial**2, "samples": samples}
        field = build_dataset(_VARIABLES, arrays)
        for name in _GRID:
            seen = np.flatnonzero(field["u"].count(set(_GRID) - {name}))
            field = field.isel({name: slice(seen[0], seen[-1] + 1)})
        return field.assign_attrs(
            title=f"Mean wind behind the rotor: {self._label}",
            history=f"Barnes analysis by waketrack {__version__}",
            blocks=self._blocks,
            misalignment=self._misalignment,
            wind_speed=self._speed,
            rotor_diameter=self._diameter,
            resolution=self._resolution,
        )
