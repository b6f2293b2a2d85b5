"""Lidar files of every format, recognised by content and read into one scan model."""

from waketrack.io.lidar.merge import merge_scans, validate_scans
from waketrack.io.lidar.native import write_scans
from waketrack.io.lidar.read import read_scan_file, read_scans, scan_files, scan_format
from waketrack.io.lidar.spans import ScanSpan, scan_span

__all__ = [
    "ScanSpan",
    "merge_scans",
    "read_scan_file",
    "read_scans",
    "scan_files",
    "scan_format",
    "scan_span",
    "validate_scans",
    "write_scans",
]
