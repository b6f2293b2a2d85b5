"""The limits on scans, which `model` defines."""

from waketrack.io.lidar.model import check_dimensions, check_memory

__all__ = ["check_dimensions", "check_memory"]
