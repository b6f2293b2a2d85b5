"""A block's rays in the frame of the pictures, and where they cross a plane."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints, Times
from waketrack.core.flags import Rejection
from waketrack.core.settings import Settings
from waketrack.farm import wind_frame
from waketrack.lidar import Snapshots
from waketrack.lidar.gates import Gates
from waketrack.lidar.geometry import Heading, beams_in_nacelle_frame
from waketrack.lidar.site import compass_beams

# Degrees of elevation: nearer rays are of one layer, and a pattern without layers is cut into such bands.
_SAME_LAYER, _BAND = 0.3, 4.0
_FEW_LAYERS = 12
# A beam that runs nearly along a plane crosses it nowhere in particular.
_LEAST_AXIAL = 0.2


@dataclass(frozen=True)
class Rays:
    """Every array has the rays along its first axis."""

    snapshot: Ints
    angles: Floats
    """(ray, 2) Azimuth and elevation as recorded, in degrees."""
    layer: Floats
    """The mean elevation of the rays that make one picture from above."""
    source: Floats
    """(ray, 3) In m."""
    beam: Floats
    """(ray, 3) Unit vectors."""
    range: Floats
    """(ray, gate), as are `speed` and `reason`; NaN where a ray has no such gate."""
    speed: Floats
    reason: Ints

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def place(self) -> Floats:
        """(3, ray, gate) In m."""
        return self.source.T[..., None] + self.beam.T[..., None] * self.range

    def at_plane(self, x: float) -> "Rays":
        """The rays that reach the plane `x` m downstream, each with one gate that lies in it."""
        along = np.where(np.abs(self.beam[:, 0]) > _LEAST_AXIAL, self.beam[:, 0], np.nan)
        wanted = ((x - self.source[:, 0]) / along)[:, None]
        last = np.maximum(np.isfinite(self.range).sum(axis=1, keepdims=True) - 1, 0)
        after = np.clip((self.range < wanted).sum(axis=1, keepdims=True), np.minimum(last, 1), last)
        pair = np.hstack([np.maximum(after - 1, 0), after])
        ranges, speeds = (np.take_along_axis(each, pair, 1) for each in (self.range, self.speed))
        share = (wanted - ranges[:, :1]) / np.maximum(np.diff(ranges), 1.0)
        nearest = np.where(share < 0.5, pair[:, :1], pair[:, 1:])
        between = speeds[:, :1] + share.clip(0, 1) * np.diff(speeds)
        speed = np.where(np.isnan(between), np.take_along_axis(self.speed, nearest, 1), between)
        reason = np.take_along_axis(self.reason, nearest, 1)
        cut = Rays(self.snapshot, self.angles, self.layer, self.source, self.beam, wanted, speed, reason)
        return cut[np.abs(share[:, 0] - 0.5) <= 1.0]

    def count_gates(self) -> Ints:
        """The number of gates by `Rejection`."""
        return np.bincount(self.reason[np.isfinite(self.range)], minlength=len(Rejection))


def block_rays(
    cleaned: xr.Dataset, rows: Ints, snapshot: Ints, settings: Settings, heading: Heading | float | None
) -> Rays:
    """These `rows` of the scans. For a lidar on the ground, x runs downwind of the compass `heading`."""
    time, azimuth, elevation = (cleaned[name].values[rows] for name in ("time", "azimuth", "elevation"))
    if isinstance(heading, float):
        east, north, up = settings.lidar.ground_position or (0.0, 0.0, 0.0)
        beams = compass_beams(azimuth, elevation, settings.lidar).T
        beam = np.array([*wind_frame(beams[0], beams[1], heading), beams[2]])
        place = [*wind_frame(east, north, heading), up - (settings.turbine.hub_height or 0.0)]
        source = np.broadcast_to(np.array(place)[:, None], beam.shape)
    else:
        source, beam = beams_in_nacelle_frame(time, azimuth, elevation, settings, heading)
    ranges, speed, reason = Gates(cleaned).read(rows)
    angles = np.column_stack([azimuth, elevation]).astype(float)
    ranges = np.broadcast_to(ranges, speed.shape)
    rays = Rays(snapshot, angles, _fewest_layers(*angles.T), source.T, beam.T, ranges, speed, reason)
    return rays[np.isfinite(beam.sum(axis=0))]


def assign_rays(found: Snapshots, times: Times) -> tuple[Ints, Ints]:
    """The rows of the scans that belong to the snapshots at `times`, and the snapshot of each."""
    if not (found.time.size and times.size):
        return np.empty(0, int), np.empty(0, int)
    # An earlier release dated a snapshot by its recorded times, and not by the middles of its rays.
    nearest = np.searchsorted(times[:-1] + np.diff(times) / 2, found.time)
    leeway = np.diff(times).min() / 2 if times.size > 1 else np.timedelta64(5, "s")
    used = (found.rays >= 0) & (np.abs(found.time - times[nearest]) <= leeway)[:, None]
    return found.rays[used], nearest[np.nonzero(used)[0]]


def _fewest_layers(azimuth: Floats, elevation: Floats) -> Floats:
    """Sweeps keep their elevation. The rows of a grid on a plane keep their slope as seen from the side."""
    ahead, layers = np.cos(np.radians(azimuth)), _layers(elevation)
    if ahead.size and (ahead > 0.5).all():
        slope = np.degrees(np.arctan(np.tan(np.radians(elevation)) / ahead))
        choices = [(layers, elevation), (_layers(slope), slope)]
        costs = [np.unique(own).size * (np.abs(own - angle).mean() + _SAME_LAYER) for own, angle in choices]
        layers = choices[int(np.argmin(costs))][0]
    # The beams of a rosette each have an elevation nearly of their own, which makes no picture.
    count, beams = np.unique(layers).size, np.unique(layers + 1j * np.round(azimuth)).size
    return _layers(elevation, in_bands=True) if count > max(_FEW_LAYERS, 1.5 * np.sqrt(beams)) else layers


def _layers(elevation: Floats, in_bands: bool = False) -> Floats:
    """The mean elevation of each ray's layer.

    >>> _layers(np.array([1.0, 6.0, 1.2, 6.0])).tolist()
    [1.1, 6.0, 1.1, 6.0]
    """
    ordered = np.sort(elevation[np.isfinite(elevation)])
    if not ordered.size:
        return elevation
    gaps = np.diff(ordered)
    # A row may be uneven, but far less than the rows lie apart.
    wide = gaps > (np.inf if in_bands else np.clip(gaps.max(initial=0.0) / 4, _SAME_LAYER, _BAND / 3))
    layer = np.searchsorted(ordered[1:][wide], elevation, "right")
    spans = ordered[np.append(wide, True)] - ordered[np.insert(wide, 0, True)]
    band = np.where(spans[layer] > _BAND, np.round(np.nan_to_num(elevation) / _BAND), 0)
    group = np.unique(layer * 1000 + band, return_inverse=True)[1]
    return (np.bincount(group, np.nan_to_num(elevation)) / np.bincount(group))[group]
