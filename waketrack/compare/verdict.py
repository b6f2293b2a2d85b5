"""From the findings to a recommendation in plain words."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from waketrack.compare.evidence import UNKNOWN_SLOPE, Evidence, Measure
from waketrack.compare.results import SOURCE_NAMES, Outcome, Source, Verdict
from waketrack.core.aep import energy_at_stake
from waketrack.core.correction import Correction, LinearTransfer
from waketrack.core.formatting import with_interval
from waketrack.core.result import Interval

# --- Which source leads, and whether the others let its finding stand.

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


# --- From the findings to a recommendation in plain words.

NO_CORRECTION = "No correction is justified"
NO_OFFSET = "The offset is not determined: that takes the wake, a clear peak of power, or two anemometers."
# Beyond these a wrong unit, zero or column is likelier than such a vane.
_USUAL_SLOPES, _USUAL_OFFSET = (0.4, 2.0), 25.0
# An offset known no better than this, in degrees, does not clear the vane.
_VAGUE_OFFSET = 4.0


@dataclass(frozen=True)
class Caution:
    """Something to know. With an `obstacle`, which names it in a few words, nothing is recommended."""

    text: str
    obstacle: str = ""
    doubt: str = ""
    """Like an obstacle, but it only keeps the vane from being cleared."""
    voids: bool = False
    """Whether the obstacle shows that no one slope and offset describe the data, so that none is given."""


def formula(slope: float, offset: float) -> str:
    """A correction as users read it.

    >>> formula(0.8, -2.44), formula(1, 3), formula(1.25, 0)
    ('true = 0.80 * vane - 2.4°', 'true = vane + 3.0°', 'true = 1.25 * vane')
    """
    factor = "" if slope == 1 else f"{slope:.2f} * "
    return f"true = {factor}vane" + (f" {'-' if offset < 0 else '+'} {abs(offset):.1f}°" if offset else "")


def decide(
    slope: Finding,
    offset: Finding,
    cautions: Sequence[Caution],
    vane_range: Interval | None,
    unconfirmed: str,
) -> Verdict:
    """Recommend each of slope and offset only if it is faulty and uncontested, and nothing is in the way.

    `unconfirmed` is what to say of an offset that the wake alone shows.
    """
    cautions = [
        *cautions,
        *_implausible(slope, offset),
        *_offset_cautions(offset, unconfirmed),
        *_slope_cautions(slope),
    ]
    obstacles = [caution.obstacle for caution in cautions if caution.obstacle]
    factor = round(slope.measure.value, 3) if slope.justified and not obstacles else 1.0
    added = round(offset.measure.value, 2) if offset.justified and not obstacles else 0.0
    outcome: Outcome = "check"
    if obstacles:
        headline = f"{NO_CORRECTION} yet: {obstacles[0]}."
    elif factor != 1 or added:
        # From the unrounded values, so that the headline shows the same digits as the reasons.
        line = formula(slope.measure.value if factor != 1 else 1, offset.measure.value if added else 0)
        outcome, headline = "correct", f"Correct the vane: {line}."
    elif slope.contested or offset.contested:
        headline = f"{NO_CORRECTION} yet: the sources disagree."
    elif doubts := [caution.doubt for caution in cautions if caution.doubt]:
        headline = f"{NO_CORRECTION} yet: {doubts[0]}."
    elif offset.source == "mast" or not np.ptp(offset.measure.interval) / 2 <= _VAGUE_OFFSET:
        headline = f"{NO_CORRECTION} yet: these data say too little about the offset."
    else:
        outcome, headline = "leave", f"{NO_CORRECTION}."
    low, high = offset.measure.interval if added else (0.0, 0.0)
    gain, least, most = (_gain(true, added) for true in (added, *sorted((low, high), key=abs)))
    reasons = [_offset_reason(offset, not obstacles), _slope_reason(slope, not obstacles)]
    if offset.source and not slope.source:
        reasons[-1] += " The offset allows for any slope from 0.5 to 1.5."
    if any(caution.voids for caution in cautions):
        reasons = ["No one slope and offset describe these data, so none is given."]
    if outcome == "correct":
        reasons.append(_worth(gain, (least, most)))
    return Verdict(
        outcome=outcome,
        headline=headline,
        reasons=reasons,
        cautions=[caution.text for caution in sorted(cautions, key=lambda each: not each.obstacle)],
        correction=Correction(
            transfer=LinearTransfer(slope=factor, offset=added),
            vane_range=vane_range,
            origin=f"compare: {headline}",
        ),
        energy_gain=gain,
        energy_gain_interval=(least, most),
    )


def energy_lost(offset: float, interval: Interval) -> tuple[float, Interval]:
    """The share of annual energy that running at this offset costs, with its interval."""
    if not np.isfinite(offset):
        return np.nan, (np.nan, np.nan)
    least, most = sorted(map(energy_at_stake, interval))
    return energy_at_stake(offset), (0.0 if interval[0] <= 0 <= interval[1] else least, most)


def _gain(true_offset: float, applied: float) -> float:
    """A controller holds its reading near zero, so the turbine runs at whatever offset is left."""
    return energy_at_stake(true_offset) - energy_at_stake(true_offset - applied)


def _worth(gain: float, interval: Interval) -> str:
    if not gain:
        return "A slope alone costs next to no energy. It changes how often and how far the turbine yaws."
    share = with_interval(100 * gain, (100 * interval[0], 100 * interval[1]), ".2f", " %")
    return f"Removing the offset is worth about {share} of the annual energy, on a generic turbine and site."


def _names(sources: Iterable[Source]) -> str:
    return " and ".join(f"the {SOURCE_NAMES[source]}" for source in sources)


def _standing(finding: Finding, sound: float) -> str:
    if not finding.faulty:
        within = abs(finding.measure.value - sound) <= finding.measure.half_width
        return (
            f"A sound vane's {sound:g} lies within that." if within else "That is too small a fault to mend."
        )
    parts = [f"supported by {_names(finding.supporting)}"] * bool(finding.supporting)
    parts += [f"contradicted by {_names(finding.opposing)}"] * bool(finding.opposing)
    return f"This is {', and '.join(parts)}." if parts else "No second source confirms this."


def _offset_reason(offset: Finding, trusted: bool) -> str:
    if offset.source is None:
        return NO_OFFSET
    value = offset.measure.value
    text = f"The offset is {with_interval(value, offset.measure.interval, '+.1f', '°')}"
    text += f", by {_names([offset.source])}."
    if offset.source == "mast":
        return f"{text} A mast alone cannot tell that from an error in the nacelle's north."
    if offset.justified and trusted:
        side = "right" if value > 0 else "left"
        text += f" When the vane reads 0, the wind comes from {abs(value):.1f}° to the {side}, facing upwind."
    return f"{text} {_standing(offset, 0)}" if trusted else text


def _slope_reason(slope: Finding, trusted: bool) -> str:
    if slope.source is None:
        return (
            "The slope is not determined: that takes a reference over a wider spread of misalignment, "
            "or a fast log of yaw manoeuvres."
        )
    value = slope.measure.value
    text = f"The slope is {with_interval(value, slope.measure.interval, '.2f')}, by {_names([slope.source])}."
    if slope.justified and trusted:
        text += f" The vane shows a change of 10° as {10 / value:.1f}°."
    return f"{text} {_standing(slope, 1)}" if trusted else text


def _implausible(slope: Finding, offset: Finding) -> list[Caution]:
    signs = {source: measure.value > 0 for source, measure in slope.measures.items()}
    if signs.get("wake") is False and any(signs.values()):
        text = (
            "The wake moves against the vane, while another source moves with it. "
            "Check whether the lidar counts its azimuth anticlockwise."
        )
        return [Caution(text, "the wake has the opposite sign")]
    if not all(signs.values()):
        text = (
            "The vane has the opposite sign: it falls as the misalignment rises. If the log counts "
            "anticlockwise, change vane_sign under [scada] (1 or -1) and run again."
        )
        mirror = " A lidar that counts its azimuth anticlockwise would look the same."
        return [Caution(text + mirror * (list(signs) == ["wake"]), "the vane has the opposite sign")]
    if slope.faulty and not _USUAL_SLOPES[0] <= slope.measure.value <= _USUAL_SLOPES[1]:
        text = "No working vane has such a slope. Check the column and its unit."
        return [Caution(text, "the slope is implausible")]
    if offset.source != "mast" and abs(offset.measure.value) > _USUAL_OFFSET:
        text = "No working vane has such an offset. Check vane_zero in [scada] and azimuth_offset in [lidar]."
        return [Caution(text, "the offset is implausible")]
    return []


def _offset_cautions(offset: Finding, unconfirmed: str) -> list[Caution]:
    texts = []
    if offset.source == "wake" and offset.faulty and not offset.supporting:
        texts.append(unconfirmed)
    if offset.ignored:
        texts.append(
            f"The mast's offset of {offset.measures['mast'].value:+.0f}° is taken for a difference "
            "between its north and the nacelle's, and is not counted."
        )
    pairs = [pair for pair in offset.disagreeing if not set(pair) & set(offset.ignored)]
    texts += [f"The offsets by {_names(pair)} disagree beyond their intervals." for pair in pairs]
    return [Caution(text) for text in texts]


def _slope_cautions(slope: Finding) -> list[Caution]:
    return [
        Caution(f"The slopes by {_names(pair)} disagree beyond their intervals.")
        for pair in slope.disagreeing
    ]
