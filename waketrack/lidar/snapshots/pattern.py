"""What scan pattern some rays follow, in words and numbers."""

from typing import Literal

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats
from waketrack.core.result import Result
from waketrack.lidar.snapshots.cutting import PatternKind, Snapshots, find_snapshots
from waketrack.lidar.snapshots.sweeps import STILL, RayUse

Kind = Literal["ppi", "stacked_ppi", "grid", "repeating", "scattered", "stare", "rhi", "vad", "dbs", "none"]

_NAMES: dict[Kind, str] = {
    "ppi": "PPI sweeps",
    "stacked_ppi": "stacked PPI sweeps",
    "grid": "a grid",
    "repeating": "a repeating figure",
    "scattered": "a rosette or scattered points",
    "stare": "a stare",
    "rhi": "RHI sweeps",
    "vad": "a VAD cone",
    "dbs": "DBS beams",
    "none": "no pattern",
}
_OF_SNAPSHOTS: dict[int, Kind] = {
    PatternKind.SWEEP: "ppi",
    PatternKind.STACK: "stacked_ppi",
    PatternKind.CYCLE: "repeating",
    PatternKind.SCATTER: "scattered",
}
_OF_STRAYS: dict[int, Kind] = {RayUse.STARE: "stare", RayUse.RHI: "rhi", RayUse.STEEP: "vad"}
# A stack whose sweeps have no more than this many times as many rays as it has sweeps is a grid.
_GRID_ASPECT = 2.5


class ScanPattern(Result):
    """The scan pattern, in the angles as recorded."""

    kind: Kind
    """The commonest pattern. Stares, RHIs, VAD and DBS give no snapshots, and cannot be tracked."""
    snapshots: int
    """Number of passes over the scanned area."""
    rays_per_snapshot: int
    """Median number of rays in a snapshot; 0 without snapshots."""
    period: float
    """Median time from one snapshot to the next in s; the duration of a lone one."""
    azimuth_range: tuple[float, float]
    """First and last azimuth of the sector, clockwise, in degrees from 0 to 360."""
    azimuth_width: float
    """Width of the sector in degrees."""
    elevation_range: tuple[float, float]
    """Lowest and highest elevation in degrees."""
    rays_used: int
    """Number of rays in snapshots."""
    rays_left_out: dict[str, int]
    """Rays in no snapshot, by reason: no_angle, stare, rhi, steep, back_swipe or incomplete."""

    def __str__(self) -> str:
        text = _NAMES[self.kind]
        if np.isfinite(self.azimuth_width):
            text += ", azimuth {:.1f} to {:.1f}".format(*self.azimuth_range)
            text += ", elevation {:.1f} to {:.1f} degrees".format(*self.elevation_range)
        if self.snapshots:
            plural = "s" * (self.snapshots > 1)
            text += (
                f"; {self.snapshots} snapshot{plural} of {self.rays_per_snapshot} rays in {self.period:.3g} s"
            )
        else:
            text += "; no snapshots to track"
        if self.rays_left_out:
            counts = (f"{count} {reason.replace('_', ' ')}" for reason, count in self.rays_left_out.items())
            text += f"; rays left out: {', '.join(counts)}"
        return text


def describe_pattern(scans: xr.Dataset) -> ScanPattern:
    """Name the pattern of the scans, with its size, its period and the rays that are no part of it.

    Parameters
    ----------
    scans : Dataset
        From `read_scans`. Only `time` (increasing), `azimuth` and `elevation` (in degrees) are used.

    Returns
    -------
    ScanPattern
        Printed, it is one line. Its `snapshots` is 0 if the scans cannot be tracked.

    Examples
    --------
    >>> from waketrack.simulate import Scenario, simulate_campaign
    >>> pattern = describe_pattern(simulate_campaign(Scenario(blocks=1)).scans)
    >>> pattern.kind, pattern.rays_per_snapshot, pattern.azimuth_range
    ('grid', 49, (340.0, 20.0))
    """
    snapshots = find_snapshots(scans)
    azimuth, elevation = (scans[name].values.astype(float) for name in ("azimuth", "elevation"))
    sizes = (snapshots.rays >= 0).sum(axis=1)
    counts = np.bincount(snapshots.use, minlength=len(RayUse))
    kind: Kind = "none"
    period = np.nan
    if sizes.size:
        kind, shown = _kind_of_snapshots(snapshots, azimuth), snapshots.use == RayUse.USED
        steps = np.diff(snapshots.time) if sizes.size > 1 else np.ptp(scans["time"].values[snapshots.rays[0]])
        period = float(np.median(steps / np.timedelta64(1, "s")))
    else:
        shown = snapshots.use != RayUse.NO_ANGLE
        if shown.any():
            kind = _OF_STRAYS.get(int(np.bincount(snapshots.use[shown]).argmax()), "none")
        if kind == "vad" and _at_right_angles(azimuth[shown & (np.abs(elevation - 90) > STILL)]):
            kind = "dbs"
    first, width = _sector(azimuth[shown])
    return ScanPattern(
        kind=kind,
        snapshots=sizes.size,
        rays_per_snapshot=round(np.median(sizes)) if sizes.size else 0,
        period=period,
        azimuth_range=(first, round(wrap_360(first + width), 2)),
        azimuth_width=width,
        elevation_range=np.round(np.percentile(elevation[shown], [0, 100]), 2) + 0.0
        if shown.any()
        else (np.nan,) * 2,
        rays_used=counts[RayUse.USED],
        rays_left_out={use.name.lower(): counts[use] for use in RayUse if use and counts[use]},
    )


def _kind_of_snapshots(snapshots: Snapshots, azimuth: Floats) -> Kind:
    sizes = (snapshots.rays >= 0).sum(axis=1)
    commonest = int(np.bincount(snapshots.kind, sizes).argmax())
    if commonest == PatternKind.STACK:
        stacks = np.flatnonzero(snapshots.kind == commonest)
        typical = stacks[np.argsort(sizes[stacks])[stacks.size // 2]]
        turns = wrap_180(np.diff(azimuth[snapshots.rays[typical, : sizes[typical]]]))
        moves = np.abs(turns[np.abs(turns) > STILL])
        width = _sector(azimuth[snapshots.rays[typical, : sizes[typical]]])[1]
        columns = 1 + width / np.median(moves) if moves.size > turns.size / 4 else np.inf
        if columns**2 <= _GRID_ASPECT * sizes[typical]:
            return "grid"
    return _OF_SNAPSHOTS[commonest]


def _at_right_angles(azimuth: Floats) -> bool:
    return bool((np.abs(wrap_180(4 * (azimuth - azimuth[:1]))) < 4 * STILL).all())


def _sector(azimuth: Floats) -> tuple[float, float]:
    """Start and width of the narrowest sector that holds the azimuths."""
    if not azimuth.size:
        return np.nan, np.nan
    ordered = np.unique(wrap_360(azimuth.round(1)))
    gaps = np.diff(ordered, prepend=ordered[-1] - 360).round(2)
    return round(float(ordered[gaps.argmax()]), 2), round(float(360 - gaps.max()), 2)
