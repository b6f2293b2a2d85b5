"""How far downstream the scans see: stations when none are given, and why none is reached."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError, WaketrackError, warn
from waketrack.core.settings import Settings
from waketrack.lidar.crossings import MIN_AXIAL
from waketrack.lidar.gates import Gates
from waketrack.lidar.geometry import beams_in_nacelle_frame, nacelle_heading
from waketrack.lidar.snapshots.cutting import find_snapshots
from waketrack.lidar.snapshots.strays import RayUse
from waketrack.lidar.view import GOOD_WIDTH, density

# Long rays are sampled more thinly, to keep near this number of gates.
_SAMPLE_RAYS = (300, 1500)
_SAMPLE_GATES = 500_000
# Gates lie on planes when their distance downstream varies far less than a fixed range would make it.
_PLANE_SCATTER = 0.3
_MAX_PLANES = 12
# Stations in rotor diameters: past the nacelle's own wake, and before the wake is lost in the turbulence.
_NEAREST, _FARTHEST = 0.5, 5.0
_SPACINGS = (0.5, 0.25, 0.2, 0.1)
_WANTED_STATIONS = 4
_MAX_STATIONS = 6
# Gates further from the rotor axis, in diameters, do not count; nor stations with less of the best signal.
_NEAR_AXIS = 1.5
_GOOD_SIGNAL = 0.7
# Points a third of a diameter apart or so; see `view.density`.
_GOOD_DENSITY = 1.4


@dataclass(frozen=True)
class _Sample:
    """Gates of rays spread over the snapshots, (ray, gate), in rotor diameters."""

    x: Floats
    y: Floats
    z: Floats
    ranges: Floats
    valid: Bools
    axial: Floats
    snapshots: float
    """How many snapshots this many rays would fill."""


def default_stations(
    scans: xr.Dataset, settings: Settings, scada: xr.Dataset | None = None
) -> tuple[float, ...]:
    """Stations in rotor diameters that suit these scans.

    Where the scanner keeps its gates on planes, these are the stations. Otherwise they are up to six round
    distances with a good signal, if possible where the scan is wider than the wake, and within 5 D.
    The published method, which fits each snapshot alone, also prefers them where the beams lie close.
    """
    sample = _sample(scans, settings, scada)
    if planes := _gate_planes(sample):
        return planes
    chosen = np.empty(0)
    demands = [(GOOD_WIDTH, 0.0, _FARTHEST), (-np.inf, 0.0, _FARTHEST), (-np.inf, 0.0, 4 * _FARTHEST)]
    if settings.tracking.method == "published":
        demands.insert(0, (GOOD_WIDTH, _GOOD_DENSITY, _FARTHEST))
    for width, dense, farthest in demands:
        for spacing in _SPACINGS:
            stations = np.round(spacing * np.arange(np.ceil(_NEAREST / spacing), farthest / spacing + 0.5), 2)
            signal, seen, packed = np.transpose([_view(sample, station) for station in stations])
            strong = (signal > 0) & (signal >= _GOOD_SIGNAL * signal.max())
            good = stations[strong & (seen >= width) & (packed >= dense)]
            if good.size >= _WANTED_STATIONS:
                return tuple(good[:_MAX_STATIONS].tolist())
            chosen = good if good.size > chosen.size else chosen
    if not chosen.size:
        raise _explain(sample, settings, ())
    return tuple(chosen.tolist())


def check_reach(
    scans: xr.Dataset, settings: Settings, stations: Sequence[float], scada: xr.Dataset | None = None
) -> None:
    """Raise an error that names the setting if the beams reach no station; warn of any that they miss."""
    sample = _sample(scans, settings, scada)
    near, far = np.fmin.reduce(sample.x, axis=1), np.fmax.reduce(sample.x, axis=1)
    missed = [station for station in stations if not ((near < 1.03 * station) & (far > 0.97 * station)).any()]
    if len(missed) == len(stations):
        raise _explain(sample, settings, stations)
    if missed:
        warn(f"No beam reaches {_listed(missed)} D: {_extent(sample)}. Check stations in [tracking].")


def out_of_reach(
    scans: xr.Dataset, settings: Settings, stations: Sequence[float], scada: xr.Dataset | None
) -> WaketrackError:
    """The error for scans that gave no point on any station."""
    return _explain(_sample(scans, settings, scada), settings, stations)


def _sample(scans: xr.Dataset, settings: Settings, scada: xr.Dataset | None) -> _Sample:
    heading = nacelle_heading(scada, settings)
    snapshots = find_snapshots(scans, block_minutes=settings.tracking.block_minutes)
    rays = snapshots.rays[snapshots.rays >= 0]
    if not rays.size:
        counts = np.bincount(snapshots.use)
        reason = RayUse(int(counts.argmax())).name.lower() if counts.size else "none"
        raise InsufficientDataError(
            None,
            f"the rays form no scan across the wake (most are of the kind '{reason}')",
            "Tracking needs PPI sectors, a grid or the like; `waketrack inspect` shows what is there",
        )
    gates = Gates(scans)
    count = min(rays.size, np.clip(_SAMPLE_GATES // max(gates.count, 1), *_SAMPLE_RAYS))
    # Drawn at random, since any fixed stride could fall in with the pattern.
    rays = np.sort(np.random.default_rng(0).choice(rays, count, replace=False))
    time, azimuth, elevation = (scans[name].values[rays] for name in ("time", "azimuth", "elevation"))
    source, direction = beams_in_nacelle_frame(time, azimuth, elevation, settings, heading)
    if np.isnan(direction[0]).all():
        raise InputError(
            None,
            "SCADA has no nacelle_position at the times of the scans",
            "Check the files and the time zone in [scada]",
        )
    ranges, velocity, _ = gates.read(rays)
    diameter = settings.turbine.rotor_diameter
    x, y, z = (source[:, :, None] + direction[:, :, None] * ranges) / diameter
    x[np.abs(direction[0]) < MIN_AXIAL] = np.nan
    filled = snapshots.time.size * rays.size / np.count_nonzero(snapshots.rays >= 0)
    ranges = np.broadcast_to(ranges / diameter, x.shape)
    return _Sample(x, y, z, ranges, np.isfinite(velocity), direction[0], filled)


def _gate_planes(sample: _Sample) -> tuple[float, ...]:
    whole = np.isfinite(sample.x).all(axis=1)
    if not whole.any():
        return ()
    x, ranges = sample.x[whole], sample.ranges[whole]
    plane = np.median(x, axis=0)
    scatter = np.mean(np.abs(x - plane), axis=0)
    range_scatter = np.mean(np.abs(ranges - np.median(ranges, axis=0)), axis=0)
    if plane.size > _MAX_PLANES or not (scatter < _PLANE_SCATTER * range_scatter).all():
        return ()
    signal = sample.valid[whole].mean(axis=0)
    return tuple(np.unique(plane[(plane > 0.1) & (signal >= signal.max() / 2)].round(3)).tolist())


def _view(sample: _Sample, station: float) -> tuple[float, float, float]:
    """Share of valid gates near the axis at a station, the width seen there, and the points' density."""
    ray, gate = np.nonzero((sample.x[:, :-1] <= station) != (sample.x[:, 1:] <= station))
    step = sample.x[ray, gate + 1] - sample.x[ray, gate]
    share = (station - sample.x[ray, gate]) / step
    y, z = (at[ray, gate] + share * (at[ray, gate + 1] - at[ray, gate]) for at in (sample.y, sample.z))
    near = (np.abs(y) < _NEAR_AXIS) & (np.abs(z) < 0.5)
    if not near.any():
        return 0.0, 0.0, 0.0
    valid = sample.valid[ray, gate] & sample.valid[ray, gate + 1]
    # At the end of the range only the middle beams arrive, and before its start only the outer ones.
    centred = np.abs(y[near]).min() < 0.25
    width = 2 * min(-y[near].min(), y[near].max())
    return float(valid[near].mean() * centred), float(width), density(y, z, sample.snapshots)


def _explain(sample: _Sample, settings: Settings, stations: Sequence[float]) -> WaketrackError:
    grounded = settings.lidar.ground_position is not None
    if not grounded and not (sample.axial >= MIN_AXIAL).any():
        way = "upstream" if np.median(sample.axial) < -0.5 else "sideways"
        return SettingsError(
            None,
            f"the lidar looks {way}, with azimuth_offset = {settings.lidar.azimuth_offset:g}",
            "Set azimuth_offset in [lidar] so that azimuth 0 points downstream (180 if the instrument's 0 "
            "faces the rotor), or ground_position if the azimuths are compass bearings",
        )
    place = "ground_position, azimuth_offset and north_offset" if grounded else "position and azimuth_offset"
    if not stations and not sample.valid.any():
        return InsufficientDataError(
            None, "no gate has a valid speed", "Check cnr_min and the other cleaning settings in [lidar]"
        )
    missed = (
        f"none of the stations ({_listed(stations)} D)" if len(stations) else "no station near the rotor axis"
    )
    return SettingsError(
        None,
        f"the beams reach {missed}: {_extent(sample)}",
        f"Check stations in [tracking], rotor_diameter in [turbine], and {place} in [lidar]. Gates more "
        "than a diameter apart are interpolated only if probe_length covers their spacing",
    )


def _extent(sample: _Sample) -> str:
    if np.isnan(sample.x).all():
        return "they run along the rotor plane"
    return f"the gates lie from {np.nanmin(sample.x):.2f} to {np.nanmax(sample.x):.2f} D downstream"


def _listed(stations: Sequence[float]) -> str:
    return ", ".join(f"{station:g}" for station in stations)
