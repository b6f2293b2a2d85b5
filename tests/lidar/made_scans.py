"""Scans made from lists of angles, with the passes known by construction."""

import numpy as np
import xarray as xr

from waketrack.core.settings import Settings

START = np.datetime64("2024-06-29T00:00", "ns")
DIAMETER = 100.0
SECTOR = np.arange(-30.0, 31.0, 2.0)


def at(seconds):
    return START + np.round(np.asarray(seconds) * 1e9).astype("timedelta64[ns]")


def settings(turbine=(), inflow=(), tracking=(), **lidar):
    turbine = {"rotor_diameter": DIAMETER, "hub_height": 90.0, **dict(turbine)}
    return Settings(turbine=turbine, lidar=lidar, inflow=dict(inflow), tracking=dict(tracking))


def sweep(azimuths, elevation=0.0):
    return np.column_stack(np.broadcast_arrays(azimuths, elevation)).astype(float)


def stack(azimuths, elevations, serpentine=False):
    return np.vstack(
        [sweep(azimuths[:: -1 if serpentine and row % 2 else 1], up) for row, up in enumerate(elevations)]
    )


def on_plane(y, z):
    return sweep(-np.degrees(np.arctan(y)), np.degrees(np.arctan(z / np.hypot(1, y))))


def grid(size=7, angle=20.0, serpentine=True):
    nodes = np.linspace(-1, 1, size) * np.tan(np.radians(angle))
    return on_plane(*stack(nodes[::-1], nodes, serpentine).T)


def lissajous(rays, period, across=3, up=2):
    phase = 2 * np.pi * np.arange(rays) / period
    return sweep(25 * np.sin(across * phase + 0.5), 20 * np.sin(up * phase))


def rosette(rays, period, petals=13 / 7):
    phase = 2 * np.pi * 7 * np.arange(rays) / period
    tip = 15 * (np.exp(1j * phase) + np.exp(-1j * petals * phase))
    return sweep(tip.real, tip.imag)


def scans_of(angles, interval=0.2, jitter=0.0, missing=0.0, seed=0, seconds=None, passes=None):
    """Rays at `angles` (ray, 2), with `passes` kept as the coordinate `made`."""
    random = np.random.default_rng(seed)
    angles = angles + random.normal(0, jitter, angles.shape)
    seconds = np.arange(len(angles)) * interval if seconds is None else seconds
    scans = xr.Dataset(
        coords={
            "time": at(seconds),
            "azimuth": ("time", angles[:, 0] % 360),
            "elevation": ("time", angles[:, 1]),
            "made": ("time", np.zeros(len(angles), int) if passes is None else passes),
        }
    )
    return scans.isel(time=random.random(len(angles)) >= missing)


def repeated(parts, times, **options):
    """Scans of `parts`, over and over. A part in a tuple is no pass, and its rays are `made` -1."""
    parts = list(parts) * times
    angles = [part[0] if isinstance(part, tuple) else part for part in parts]
    labels = [-1 if isinstance(part, tuple) else number for number, part in enumerate(parts)]
    return scans_of(np.vstack(angles), passes=np.repeat(labels, [len(part) for part in angles]), **options)


def with_speeds(scans, speed, ranges=None):
    """Add gates, where `speed(ranges, azimuth, elevation)` takes radians and gives the radial velocity."""
    ranges = np.arange(30.0, 500.0, 20.0) if ranges is None else np.asarray(ranges, dtype=float)
    azimuth, elevation = (np.radians(scans[name].values)[:, None] for name in ("azimuth", "elevation"))
    velocity = np.broadcast_to(speed(ranges, azimuth, elevation), (azimuth.size, ranges.shape[-1])).copy()
    return scans.assign(radial_velocity=(("time", "gate"), velocity)).assign_coords(
        range=(("time", "gate")[-ranges.ndim :], ranges)
    )
