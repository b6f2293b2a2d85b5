"""Former home of these names."""

from waketrack.core.correction import NORTH_ERROR, WAKE_SCALE_ERROR

COVERAGE = 1.96

__all__ = ["COVERAGE", "NORTH_ERROR", "WAKE_SCALE_ERROR"]
