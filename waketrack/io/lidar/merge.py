"""Joining the rays of several files or sweeps into one series."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError, warn
from waketrack.core.variables import SCAN_VARIABLES, ZERO_IF_ABSENT
from waketrack.io.lidar.model import Rays, check_memory, drop_unplaced, take_rays, to_dataset, to_rays

# Formats round differently; copies of a ray agree within these.
_SAME_ANGLE = 0.02
_SAME_SPEED = 0.02
_MOST_ALIKE = 32  # rays of one stamp and direction that are compared with each other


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
    parts = [FileRays(to_rays(each, "scans"), each.attrs) for each in datasets]
    if not parts:
        raise InputError(None, "there are no scans to merge", "Pass at least one dataset")
    return to_dataset(*merge_files(parts))


class FileRays(NamedTuple):
    """What makes a dataset of the scan model."""

    rays: Rays
    attributes: Mapping[Any, Any]


def merge_files(parts: Sequence[FileRays]) -> FileRays:
    """The rays of all, and the attributes that they share."""
    shared = {
        key: value
        for key, value in parts[0].attributes.items()
        if all(np.array_equal(part.attributes.get(key, []), value) for part in parts)
    }
    return FileRays(merge_rays([part.rays for part in parts]), shared)


def merge_rays(parts: Sequence[Rays]) -> Rays:
    """`merge_scans` on plain arrays."""
    filled = [part for part in parts if len(part["time"])]
    if not filled:
        return parts[0]
    if len(filled) > 1:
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
    time = part["time"].view(np.int64)
    return time.min(), time.max(), -speed.size, -len(part), *first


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
        if all(name in part and part[name].shape == (len(part["time"]), *shape[1:]) for part in parts):
            rays[name] = np.concatenate([part[name] for part in parts], dtype=model.dtype, casting="unsafe")
            continue
        rays[name] = np.full(shape, 0 if name in ZERO_IF_ABSENT else np.nan, model.dtype)
        for part, first, last in zip(parts, edges, edges[1:], strict=False):
            if name in part:
                rays[name][first:last][..., : part[name].shape[-1]] = part[name]
    return rays


def _distinct_rows(rays: Rays, origin: Ints) -> Ints:
    """Rows in order of time, without copies. Of two copies the one with more gates is kept.

    A coarse clock stamps several rays alike, so within one file a copy must repeat the speeds too.
    """
    order = np.argsort(rays["time"], kind="stable")
    dropped = np.zeros(len(order), bool)
    differing = []
    for one, other in _coinciding(rays, order):
        first, second = rays["radial_velocity"][one], rays["radial_velocity"][other]
        with np.errstate(invalid="ignore"):
            agree = ~(np.abs(first - second) > _SAME_SPEED).any(axis=1)
        fuller = np.isfinite(second).sum(axis=1) > np.isfinite(first).sum(axis=1)
        dropped[np.where(fuller, one, other)[agree]] = True
        foreign = ~agree & (origin[one] != origin[other])
        differing.append((one[foreign], other[foreign]))
    conflicts = np.zeros(len(order), bool)
    for one, other in differing:
        conflicts[np.maximum(one, other)[~dropped[one] & ~dropped[other]]] = True
    if conflicts.any():
        warn("some rays occur in two files with different speeds; one of each pair was kept")
    return order[~(dropped | conflicts)[order]]


def _coinciding(rays: Rays, order: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of rows with one time and direction."""
    tie = np.diff(rays["time"][order].view(np.int64)) == 0
    rows = order[np.r_[tie, False] | np.r_[False, tie]]
    azimuth = (rays["azimuth"] + _SAME_ANGLE) % 360
    rows = rows[np.lexsort((rays["elevation"][rows], azimuth[rows], rays["time"][rows]))]
    for lag in range(1, _MOST_ALIKE):
        one, other = rows[:-lag], rows[lag:]
        apart = np.hypot(azimuth[one] - azimuth[other], rays["elevation"][one] - rays["elevation"][other])
        same = (rays["time"][one] == rays["time"][other]) & (apart <= _SAME_ANGLE)
        if not same.any():
            return
        yield one[same], other[same]
