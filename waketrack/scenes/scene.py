"""What there is to see of one block or snapshot, ready to draw: the explorer and the figures share it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from waketrack.core.arrays import Floats
from waketrack.core.flags import Rejection

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#666666"

FieldName = Literal["measured", "fitted", "residual"]
FIELDS: tuple[FieldName, ...] = ("measured", "fitted", "residual")

UNKNOWN_COLOUR = "#dddddd"
"""Of a cell without a value."""


class MarkStyle(NamedTuple):
    """How one kind of mark looks: a line, or with `marker` single points. `size` is in pixels."""

    label: str
    colour: str
    size: float
    marker: Literal["circle", "cross", "x", "square", "triangle", "diamond"] | None = None
    dashed: bool = False


REMOVED = {
    Rejection.MISSING: MarkStyle("Missing in the file", "#999999", 3, "circle"),
    Rejection.BLIND_ZONE: MarkStyle("Blind zone", "#999999", 4, "square"),
    Rejection.VENDOR_FLAG: MarkStyle("Flagged by the lidar", GREY, 4, "square"),
    Rejection.LOW_CNR: MarkStyle("Weak signal", PURPLE, 4, "circle"),
    Rejection.HARD_TARGET: MarkStyle("Hard target", "#000000", 7, "square"),
    Rejection.BLADE: MarkStyle("Blade", ORANGE, 8, "triangle"),
    Rejection.SPIKE: MarkStyle("Spike", "#cc0000", 8, "x"),
    Rejection.LOW_DENSITY: MarkStyle("Rare speed", GREEN, 8, "diamond"),
}

MARKS = {reason.name.lower(): style for reason, style in REMOVED.items()} | {
    "lidar": MarkStyle("Lidar", BLUE, 8, "diamond"),
    "section": MarkStyle("Cross-section", "#555555", 1, dashed=True),
    "rotor": MarkStyle("Rotor", "#000000", 2),
    "neighbour_wake": MarkStyle("Lee of a neighbour", SKY, 1.5, dashed=True),
    "neighbour_path": MarkStyle("Neighbour's path", SKY, 2),
    "neighbour_rotor": MarkStyle("Neighbour's rotor", GREY, 2),
    "neighbour": MarkStyle("Neighbour", GREY, 7, "circle"),
    "wind": MarkStyle("Wind, by the wake", "#00b8d9", 1.5, dashed=True),
    "vane": MarkStyle("Wind, by the vane", "#ff4fd8", 1.5, dashed=True),
    "width": MarkStyle("Fitted width", ORANGE, 1.5),
    "path": MarkStyle("Mean path", VERMILION, 2.5),
    "centres": MarkStyle("Snapshots' centres", ORANGE, 3, "circle"),
    "mean_centre": MarkStyle("Mean centre", VERMILION, 14, "cross"),
    "centre": MarkStyle("Centre", ORANGE, 9, "circle"),
}
"""The kinds of mark, in the order in which they are drawn."""


@dataclass(frozen=True)
class Picture:
    """One view of a scan: cells with their values, and marks over them. Lengths are in m."""

    title: str
    axes: tuple[str, str]
    """Labels of the horizontal and the vertical axis."""
    corners: Floats
    """(cell, 4, 2) Outline of each cell."""
    measured: Floats
    """(cell), as are `fitted` and `residual`; NaN where there is no value."""
    fitted: Floats
    residual: Floats
    extent: tuple[float, float, float, float]
    """Left, right, bottom and top. A cross-section's left is its larger y."""
    marks: dict[str, Floats] = field(default_factory=dict)
    """(point, 2) for keys of `MARKS`. NaN parts one line from the next."""
    names: tuple[tuple[float, float, str], ...] = ()
    """Places with the text to write there."""
    profile: bool = False
    """Whether the cells lie on one line, and are drawn as values against y. Marks then have no height."""

    @property
    def middles(self) -> Floats:
        """(cell, 2)"""
        return self.corners.mean(axis=1)


@dataclass(frozen=True)
class Scene:
    """A block's mean or one snapshot, from above and in cross-section, with what tracking made of it.

    `read_scene` gives one, and `report.plot_scan` and `report.plot_scene` draw it.

    Attributes
    ----------
    title : str
        The time, and the turbine's name if there are several.
    verdict : str
        The block's status in words; for a rejected block, why.
    facts : dict
        Labelled numbers as text: angles, speeds, and the gates that cleaning removed.
    notes : tuple of str
        What limits the pictures, such as files that are no longer there.
    quantity : str
        What the values are, with their unit.
    limits : tuple of float
        The ends of the colour scale, which are the same throughout a block.
    above, section : Picture
        Each has the cells' `corners` (cell, 4, 2) [m], their `measured`, `fitted` and `residual` values,
        and the points of its `marks` by kind, such as ``marks["path"]``.
    """

    title: str
    verdict: str
    facts: dict[str, str]
    notes: tuple[str, ...]
    quantity: str
    limits: tuple[float, float]
    above: Picture
    section: Picture

    @property
    def has_fit(self) -> bool:
        """Whether either picture has a fitted value."""
        return bool(np.isfinite(self.above.fitted).any() or np.isfinite(self.section.fitted).any())

    def scale(self, name: FieldName) -> tuple[str, float, float]:
        """The name of a field's colour map in matplotlib, and its ends. The wake is dark."""
        low, high = self.limits
        if name == "residual":
            return "RdBu_r", (low - high) / 4, (high - low) / 4
        if self.quantity.startswith("Deficit"):
            return "viridis_r", low, high
        # Along the beams, the wind may blow both ways, or towards the lidar.
        return "PuOr_r" if low == -high else "viridis_r" if low < -high else "viridis", low, high

    def value_range(self, name: FieldName) -> tuple[float, float]:
        """The vertical axis of a profile: the colour scale's ends, with room for what lies beyond them."""
        _, low, high = self.scale(name)
        return low - 0.2 * (high - low), high + 0.2 * (high - low)
