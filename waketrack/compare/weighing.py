"""Which source leads, and whether the others let its finding stand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from waketrack.compare.evidence import UNKNOWN_SLOPE, Evidence, Measure
from waketrack.compare.results import Source

# Smaller faults are not worth a change to the controller.
MIN_SLOPE_FAULT, MIN_OFFSET = 0.05, 1.0
# Up to this half-width a source's own slope is good enough not to look for a better one.
_GOOD_SLOPE = 0.15
NORTH_FAULT = 10.0
"""Degrees. A larger offset that rests on the heading, and that no other source shares, is one of north."""

Measures = Mapping[Source, Measure]


@dataclass(frozen=True)
class Finding:
    """What the sources together say about the slope or about the offset."""

    measures: Measures
    source: Source | None
    """The one that leads."""
    faulty: bool = False
    """Whether that source shows a fault that is both certain and worth mending."""
    supporting: tuple[Source, ...] = ()
    opposing: tuple[Source, ...] = ()
    ignored: tuple[Source, ...] = ()

    @property
    def measure(self) -> Measure:
        return self.measures[self.source] if self.source else Measure()

    @property
    def contested(self) -> bool:
        """Whether a fault is shown, but more of the other sources speak against it than for it."""
        return self.faulty and len(self.opposing) > len(self.supporting)

    @property
    def justified(self) -> bool:
        return self.faulty and not self.contested

    @property
    def disagreeing(self) -> list[tuple[Source, Source]]:
        return [
            (one, other)
            for one, other in combinations(self.measures, 2)
            if not self.measures[one].agrees_with(self.measures[other])
        ]

    @property
    def agree(self) -> bool | None:
        return not self.disagreeing if len(self.measures) > 1 else None


def weigh(evidence: Sequence[Evidence]) -> tuple[Finding, Finding]:
    """The findings on the slope and on the offset."""
    slopes = {each.source: each.slope for each in evidence if each.slope}
    good = {source for source, slope in slopes.items() if slope.half_width <= _GOOD_SLOPE}
    slope = _finding(slopes, "wake" if "wake" in good else _narrowest(slopes), 1.0, MIN_SLOPE_FAULT)
    common = slope.measure if slope.source else UNKNOWN_SLOPE
    offsets = {
        each.source: offset
        for each in evidence
        if (offset := each.offset(slopes[each.source] if each.source in good else common))
    }
    own: Measures = {source: offset for source, offset in offsets.items() if source != "mast"}
    if not own:
        # Nacelle headings are often far from true north, so a mast alone proves no offset.
        return slope, Finding(offsets, _narrowest(offsets))
    lead = "wake" if "wake" in own else _narrowest(own)
    mast = offsets.get("mast")
    astray = mast and abs(mast.value) > NORTH_FAULT and not any(map(mast.agrees_with, own.values()))
    return slope, _finding(offsets, lead, 0.0, MIN_OFFSET, ("mast",) if astray else ())


def _narrowest(measures: Measures) -> Source | None:
    return min(measures, key=lambda source: measures[source].half_width, default=None)


def _finding(
    measures: Measures, source: Source | None, sound: float, least: float, ignored: tuple[Source, ...] = ()
) -> Finding:
    if source is None:
        return Finding(measures, None)
    lead, supporting, opposing = measures[source], [], []
    for name, other in measures.items():
        if name == source or name in ignored:
            continue
        from_lead, from_sound = abs(other.value - lead.value), abs(other.value - sound)
        # A source that lands on "no fault" is heard even if its own systematic error could excuse it:
        # that error would have had to cancel the fault by coincidence.
        denies = from_sound < from_lead and from_lead > np.hypot(other.statistical, lead.statistical)
        if denies or not other.agrees_with(lead):
            opposing.append(name)
        elif from_sound > max(from_lead, other.statistical):
            supporting.append(name)
    faulty = abs(lead.value - sound) > max(lead.half_width, least)
    return Finding(measures, source, faulty, tuple(supporting), tuple(opposing), ignored)
