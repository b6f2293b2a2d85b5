"""Joining the rays of several files or sweeps into one series."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError, warn
from waketrack.core.scan_variables import SCAN_VARIABLES
from waketrack.io.lidar.limits import check_memory
from waketrack.io.lidar.model import Rays, drop_unplaced, take_rays, to_dataset, to_rays

# Formats round differently; copies of a ray agree within these.
_SAME_ANGLE = 0.02
_SAME_SPEED = 0.02


def validate_scans(dataset: xr.Dataset, source: str | Path | None = "scans") -> xr.Dataset:
    """Check a dataset against the scan model and return it as a reader would, in order of time.

    Raises `InputError`, naming `source`, for missing variables and wrong dimensions or units.
    """
    rays = drop_unplaced(to_rays(dataset, source), source)
    if not rays["radial_velocity"].size:
        raise InputError(source, "holds no rays or no gates", "Check the selection that made it")
    return to_dataset(merge_rays([rays]), dataset.attrs)


def merge_scans(datasets: Iterable[xr.Dataset]) -> xr.Dataset:
    """Join scans in order of time, whatever order they come in.

    A ray that occurs twice counts once. Rays with fewer gates than others are padded with NaN.
    """
    parts = list(datasets)
    if not parts:
        raise InputError(None, "there are no scans to merge", "Pass at least one dataset")
    shared = {
        key: value
        for key, value in parts[0].attrs.items()
        if all(np.array_equal(part.attrs.get(key), value) for part in parts)
    }
    return to_dataset(merge_rays([to_rays(part, "scans") for part in parts]), shared)


def merge_rays(parts: Sequence[Rays]) -> Rays:
    """`merge_scans` on plain arrays."""
    filled = [part for part in parts if len(part["time"])]
    if not filled:
        return parts[0]
    filled.sort(key=_precedence)
    rays = filled[0] if len(filled) == 1 else _concatenate(filled)
    time = rays["time"].view(np.int64)
    if (time[1:] > time[:-1]).all():
        return rays
    origin = np.repeat(np.arange(len(filled)), [len(part["time"]) for part in filled])
    return take_rays(rays, _distinct_rows(rays, origin))


def _precedence(part: Rays) -> tuple[Any, ...]:
    """An order that depends on the contents alone."""
    speed = part["radial_velocity"]
    first = (part["azimuth"][0], part["elevation"][0], speed[:: max(1, len(speed) // 16)].tobytes())
    return part["time"].min(), part["time"].max(), -speed.size, -len(part), *first


def _concatenate(parts: Sequence[Rays]) -> Rays:
    edges = np.cumsum([0, *(len(part["time"]) for part in parts)])
    widest = max((part["range"] for part in parts), key=lambda ranges: ranges.shape[-1])
    check_memory(None, int(edges[-1]), widest.shape[-1])
    rays: Rays = {"time": np.concatenate([part["time"] for part in parts])}
    if widest.ndim == 1 and all(np.array_equal(p["range"], widest[: p["range"].shape[-1]]) for p in parts):
        rays["range"] = widest
    for name, model in SCAN_VARIABLES.items():
        if name in rays or not any(name in part for part in parts):
            continue
        shape = (edges[-1], widest.shape[-1])[: len(model.dims)]
        rays[name] = np.full(shape, 0 if name == "vendor_flag" else np.nan, model.dtype)
        for part, first, last in zip(parts, edges, edges[1:], strict=False):
            if name in part:
                rays[name][first:last][..., : part[name].shape[-1]] = part[name]
    return rays


def _distinct_rows(rays: Rays, origin: Ints) -> Ints:
    """Rows in order of time, without copies.

    A coarse clock stamps several rays alike, so within one file a copy must repeat the speeds too.
    Of two copies the one with more gates is kept.
    """
    order = np.argsort(rays["time"], kind="stable")
    time = rays["time"][order]
    dropped = np.zeros(len(order), bool)
    conflicts = 0
    later = np.arange(1, len(order))
    # Rays with one stamp are compared at every distance; no clock is so coarse that 1,000 share one.
    for lag in range(1, 1000):
        later = later[later >= lag]
        later = later[(time[later] == time[later - lag]) & ~dropped[later]]
        if not later.size:
            break
        pairs = later[_same_direction(rays, order[later], order[later - lag])]
        one, other = rays["radial_velocity"][order[pairs - lag]], rays["radial_velocity"][order[pairs]]
        with np.errstate(invalid="ignore"):
            agree = ~(np.abs(one - other) > _SAME_SPEED).any(axis=1)
        foreign = origin[order[pairs]] != origin[order[pairs - lag]]
        copy = agree | foreign
        conflicts += np.count_nonzero(foreign & ~agree)
        fuller = np.isfinite(other).sum(axis=1) > np.isfinite(one).sum(axis=1)
        dropped[np.where(fuller, pairs - lag, pairs)[copy]] = True
    if conflicts:
        warn("some rays occur in two files with different speeds; one of each pair was kept")
    return order[~dropped]


def _same_direction(rays: Rays, one: Ints, other: Ints) -> Any:
    turn = (rays["azimuth"][one] - rays["azimuth"][other] + 180.0) % 360.0 - 180.0
    return np.hypot(turn, rays["elevation"][one] - rays["elevation"][other]) <= _SAME_ANGLE
