"""Vaisala (Leosphere) WindCube Scan netCDF: CfRadial 2 with a group for each sweep.

The comments on its variables say that `time`, `azimuth` and `elevation` are taken as each ray ends. That
still holds once RadxConvert or xarray has put the rays into another layout.
"""

import re

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.variables import TO_MIDDLE
from waketrack.io.lidar.cfradial import sweep_groups
from waketrack.io.lidar.model import Rays
from waketrack.io.lidar.netcdf_format import (
    Group,
    NetcdfFormat,
    attribute,
    holds_text,
    read_numbers,
    read_text,
)
from waketrack.io.lidar.ray_middle import ray_steps, unknown_shifts

LAYOUT = NetcdfFormat(
    "WindCube netCDF",
    lambda root: any("radial_wind_speed" in group.variables for group in root.groups.values()),
    {"time": ("time", "timestamp"), "radial_velocity": ("radial_wind_speed",), "cnr": ("cnr",)},
    flags={"radial_wind_speed_status": 1},
    sweeps=sweep_groups,
)

AZIMUTH_CORRECTION = "azimuth_correction"
"""The instrument's own north offset: a variable of its files, and an attribute of their scans."""

# The sweep modes in which the head stands still for each ray.
_STANDING = re.compile(r"dbs|vad|fixed|pointing|idle|stare|doppler_beam")
_IN_ELEVATION = re.compile(r"rhi|elevation")
_MAKER = re.compile(r"(?i)windcube|leosphere|\bwls\d")
_TURNS = {"direct": 1, "indirect": -1}
# Recorded angles jitter, so a step within this share of the stated one is taken as that.
_STEP_TOLERANCE = 0.25


def azimuth_correction(group: Group) -> float | None:
    """Degrees that the instrument has already added to the azimuths of a group's file, if it says so."""
    while group.parent is not None:
        group = group.parent
    # `convert` keeps it as an attribute. In other CfRadial files it is still to be added.
    stated = attribute(group, AZIMUTH_CORRECTION, np.nan) if "scan_format_version" in group.ncattrs() else []
    if "georeference_correction" in group.groups and LAYOUT.recognise(group):
        held = group.groups["georeference_correction"].variables.get(AZIMUTH_CORRECTION)
        stated = [] if held is None or holds_text(held) else read_numbers(held)
    return next((float(value) for value in np.ravel(stated) if np.isfinite(value)), None)


def records_ray_ends(group: Group, layout: NetcdfFormat) -> bool:
    """Whether these are a WindCube's rays with their angles as it recorded them."""
    described = (str(attribute(group, key, "")) for key in ("title", "history", "instrument_name"))
    comment = attribute(group["azimuth"], "comments", "") if "azimuth" in group.variables else ""
    return (
        layout is LAYOUT
        or "measurement finished" in str(comment)
        or (layout.name == "CfRadial" and any(map(_MAKER.search, described)))
    )


def shifts_from_ray_ends(group: Group, rays: Rays) -> Rays:
    """What to add to the time and angles of some consecutive rays of a group to reach their middles."""
    modes = _words(group, "sweep_mode") or {str(attribute(group, "scan_name", "")).lower()} - {""}
    resolution, duration = (
        _number(group, name) for name in ("ray_angle_resolution", "ray_accumulation_time")
    )
    turning = {not _STANDING.search(mode) for mode in modes} or {resolution > 0}
    if len(turning) > 1:
        return unknown_shifts(len(rays["time"]))
    steps: Floats = np.zeros((3, len(rays["time"])))
    if turning == {True}:
        steps = ray_steps(rays["time"], rays["azimuth"], rays["elevation"])
        _use_stated_step(steps, group, modes, resolution)
    if duration > 0:
        steps[0] = duration / 1000
    return dict(zip(TO_MIDDLE.values(), -steps / 2, strict=True))


def _use_stated_step(steps: Floats, group: Group, modes: set[str], resolution: float) -> None:
    """A sweep turns about one axis, by the stated step; that also serves a ray without neighbours."""
    if not resolution > 0 or "segment" in modes:
        return
    axis = 2 if any(map(_IN_ELEVATION.search, modes)) else 1
    lone = (steps[1] == 0) & (steps[2] == 0)
    turn = next((_TURNS.get(word, 0) for word in _words(group, "rotation_direction")), 0) * (axis == 1)
    regular = np.abs(np.abs(steps[axis]) / resolution - 1) < _STEP_TOLERANCE
    steps[axis] = np.where(regular, np.sign(steps[axis]) * resolution, steps[axis])
    steps[axis, lone] = turn * resolution
    steps[3 - axis, regular] = 0


def _words(group: Group, name: str) -> set[str]:
    if name not in group.variables or not holds_text(group[name]):
        return set()
    return {str(word).lower() for word in np.ravel(read_text(group[name]))} - {""}


def _number(group: Group, name: str) -> float:
    if name not in group.variables or group[name].size != 1 or holds_text(group[name]):
        return np.nan
    return abs(float(np.ravel(read_numbers(group[name]))[0]))
