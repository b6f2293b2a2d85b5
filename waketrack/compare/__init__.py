"""The methods side by side: every estimate of the vane's slope and offset, and one verdict."""

from waketrack.compare.comparison import compare_vane
from waketrack.compare.farm import FarmComparison, compare_farm
from waketrack.compare.results import (
    Breakdown,
    BudgetItem,
    Comparison,
    Estimate,
    Narrowing,
    NarrowingStep,
    OffsetGroup,
    Period,
    Score,
    Skipped,
    Verdict,
)

__all__ = [
    "Breakdown",
    "BudgetItem",
    "Comparison",
    "Estimate",
    "FarmComparison",
    "Narrowing",
    "NarrowingStep",
    "OffsetGroup",
    "Period",
    "Score",
    "Skipped",
    "Verdict",
    "compare_farm",
    "compare_vane",
]
