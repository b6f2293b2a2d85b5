"""Snapshots and scan patterns: the public names of `cutting`, `pattern` and `strays`."""

from waketrack.lidar.cutting import MARGIN, PatternKind, Snapshots, find_snapshots
from waketrack.lidar.pattern import ScanPattern, describe_pattern
from waketrack.lidar.strays import RayUse

__all__ = [
    "MARGIN",
    "PatternKind",
    "RayUse",
    "ScanPattern",
    "Snapshots",
    "describe_pattern",
    "find_snapshots",
]
