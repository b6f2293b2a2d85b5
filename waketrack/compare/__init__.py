"""The methods side by side: every estimate of the vane's slope and offset, and one verdict."""

from waketrack.compare.comparison import compare_vane
from waketrack.compare.farm import FarmComparison, compare_farm
from waketrack.compare.results import Comparison, Estimate, Score, Skipped, Verdict

__all__ = [
    "Comparison",
    "Estimate",
    "FarmComparison",
    "Score",
    "Skipped",
    "Verdict",
    "compare_farm",
    "compare_vane",
]
