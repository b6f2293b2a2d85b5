"""Cutting a stream of rays into snapshots, and naming the scan pattern."""

from waketrack.lidar.snapshots.cutting import MARGIN, PatternKind, Snapshots, find_snapshots
from waketrack.lidar.snapshots.pattern import ScanPattern, describe_pattern
from waketrack.lidar.snapshots.sweeps import RayUse

__all__ = [
    "MARGIN",
    "PatternKind",
    "RayUse",
    "ScanPattern",
    "Snapshots",
    "describe_pattern",
    "find_snapshots",
]
