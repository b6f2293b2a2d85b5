"""What the steps of reading a log hand to each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats, Ints
from waketrack.io.text.model import NO_TIME, Column, Ledger, NoTableError, TableLayout

__all__ = [
    "KEYS",
    "LABELS",
    "TIME_PARTS",
    "FileRows",
    "Ledger",
    "NoTableError",
    "Plan",
    "Positions",
    "rows_by_label",
    "whole_name",
]

LABELS = ("turbine", "status", "tag", "quality")
"""Columns that may be text."""
TIME_PARTS = ("year", "month", "date", "time")
"""The columns that a time stamp may be spread over, in the order in which they are joined."""
KEYS = (*TIME_PARTS, "turbine", "tag", "value", "quality")
"""Columns that say when, where and what, and are no variable themselves."""

Positions = Mapping[str | None, dict[str, int]]
"""For each turbine, the position of each variable's column."""


@dataclass
class Plan:
    """The position of each variable's column. An angle may be there as `<name>_sin` and `<name>_cos`."""

    positions: dict[str, int] = field(default_factory=dict)
    alternatives: dict[str, list[int]] = field(default_factory=dict)
    """Other columns that could be the same variable."""
    turbines: dict[str, "Plan"] = field(default_factory=dict)
    """In a table with a set of columns for each turbine, each one's whole plan."""
    units: dict[int, str] = field(default_factory=dict)
    """By position, the units that show only once a turbine's mark is taken off: Power_MW_T01."""
    borrows_direction: bool = False
    """Whether the wind direction is one that several turbines share."""

    @property
    def measured(self) -> set[str]:
        """The variables that the file gives, directly or from others."""
        if self.turbines:
            return set().union(*(own.measured for own in self.turbines.values()))
        names = {whole_name(name) for name in self.positions} - set(KEYS)
        return names | {"vane"} if {"wind_direction", "nacelle_position"} <= names else names

    def choose(self, variable: str, candidates: list[int]) -> None:
        """Take the first of the candidates."""
        if candidates:
            self.positions[variable], *self.alternatives[variable] = candidates

    def drop(self, variable: str) -> None:
        """Forget a variable, in either form."""
        for name in (variable, f"{variable}_sin", f"{variable}_cos"):
            self.positions.pop(name, None)
            self.alternatives.pop(name, None)


def whole_name(name: str) -> str:
    """The angle of which `name` is the sine or cosine; any other name as it is."""
    return name.removesuffix("_sin").removesuffix("_cos")


@dataclass
class FileRows:
    """Rows of one file, with values as recorded."""

    layout: TableLayout
    columns: dict[str, Column]
    time: Ints
    numbers: dict[str, Floats]
    labels: dict[str, pd.Categorical]
    lines: Ints | None = None

    def take(self, rows: np.ndarray) -> "FileRows":
        """A copy with only these rows."""
        return replace(
            self,
            time=self.time[rows],
            numbers={name: values[rows] for name, values in self.numbers.items()},
            labels={name: values[rows] for name, values in self.labels.items()},
            lines=None if self.lines is None else self.lines[rows],
        )

    def timed(self) -> "FileRows":
        """The rows that have a time."""
        present = self.time != NO_TIME
        return self if present.all() else self.take(present)


def rows_by_label(labels: pd.Categorical) -> dict[str, Ints]:
    """The rows of each label that has some, in their order."""
    order = np.argsort(labels.codes, kind="stable")
    edges = np.cumsum(np.bincount(labels.codes.astype(np.intp) + 1, minlength=len(labels.categories) + 1))
    groups = zip(labels.categories, np.split(order, edges)[1:], strict=False)
    return {label: rows for label, rows in groups if rows.size}
