"""From what each source knows to one slope, one offset and a recommendation in plain words.

1. `weigh` combines the sources by generalised least squares, and tests whether they agree. A vague source
   changes next to nothing, and an error that sources share is counted once.
2. `decide` recommends each of slope and offset whose interval lies clear of a sound vane's, unless the
   sources disagree or a caution stands in the way.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from waketrack.compare.evidence import ANY_SLOPE, DISAGREEMENT, REMEDIES, Evidence, bounds
from waketrack.compare.results import SOURCE_NAMES, BudgetItem, Outcome, Source, Verdict
from waketrack.core.aep import energy_at_stake
from waketrack.core.correction import Correction, LinearTransfer
from waketrack.core.formatting import with_interval
from waketrack.core.result import Interval
from waketrack.stats.uncertainty import SCATTER, Consistency, Uncertain, combine, least_squares


@dataclass(frozen=True)
class Decision:
    """What the recommendation assumes. All are judgements."""

    # Smaller faults are not worth a change to the controller. The interval must also stay half as far from
    # a sound vane: at its bare end, one sound vane in twenty would be corrected for each of the two.
    least_offset: float = 1.0  # [deg]
    least_slope_fault: float = 0.05
    cleared_within: float = 5.0  # [deg] an offset that may be larger does not clear the vane
    # Beyond these a wrong unit, zero or column is likelier than such a vane.
    usual_slopes: Interval = (0.4, 2.0)
    usual_offset: float = 25.0  # [deg]
    named_within: float = 3.0  # a source with this many times the best one's error is not named as a basis


DECISION = Decision()

# --- The sources together


@dataclass(frozen=True)
class Finding:
    """What the sources together say about the slope or about the offset."""

    combined: Uncertain
    sources: Mapping[Source, Uncertain]
    """Each one that counts."""
    test: Consistency
    sound: float
    """A sound vane's value."""
    least_fault: float
    left_out: tuple[Source, ...] = ()
    """Sources whose heading is further off north than its uncertainty allows."""
    unsurveyed: bool = False
    """Whether the best source rests on a heading that nobody surveyed."""

    @property
    def source(self) -> Source | None:
        """The one that knows it best."""
        return _best(self.sources)

    @property
    def interval(self) -> Interval:
        return bounds(self.combined)

    @property
    def faulty(self) -> bool:
        """Whether there is a fault that is both certain and worth mending."""
        large = abs(self.combined.value - self.sound) >= self.least_fault
        return large and self._clearance(self.combined) > self.least_fault / 2 and not self.unsurveyed

    @property
    def confirming(self) -> list[Source]:
        """The sources besides the best that show a fault by themselves."""
        return [
            name for name, each in self.sources.items() if name != self.source and self._clearance(each) > 0
        ]

    @property
    def agree(self) -> bool | None:
        """None if there is nothing to compare."""
        if len(self.sources) + len(self.left_out) < 2:
            return None
        return self.test.consistent and not self.left_out

    def _clearance(self, found: Uncertain) -> float:
        low, high = bounds(found)
        return max(low - self.sound, self.sound - high)


def weigh(evidence: Sequence[Evidence]) -> tuple[Finding, Finding]:
    """The findings on the slope and on the offset."""
    slopes = {each.source: each.slope for each in evidence if each.slope.known}
    combined, test = combine(list(slopes.values()))
    slope = Finding(
        _with_disagreement(combined, test, "slope"), slopes, test, 1.0, DECISION.least_slope_fault
    )
    points = [each for each in evidence if each.reading.known]
    offset = _offset(points, slope)
    # A heading that nobody surveyed may be off by any angle, so it cannot contradict the others.
    if not offset.test.consistent and (surveyed := [each for each in points if not each.unsurveyed]):
        left_out = tuple(each.source for each in points if each.unsurveyed)
        if (without := _offset(surveyed, slope, left_out)).test.consistent:
            offset = without
    return slope, offset


def common_slope(slope: Finding) -> Uncertain:
    """The slope that turns a point into an offset."""
    return slope.combined if slope.source else ANY_SLOPE


def _offset(points: Sequence[Evidence], slope: Finding, left_out: tuple[Source, ...] = ()) -> Finding:
    if not points:
        return Finding(Uncertain(), {}, Consistency(0.0, 0), 0.0, DECISION.least_offset)
    common = common_slope(slope)
    offsets = {each.source: each.offset(common) for each in points}
    # Power and equilibrium measure one reading. The slope's error must act alike on both, or the least
    # squares would shrink the slope to bring them together.
    zero = combine([each.reading for each in points if each.reading.error])[0].value
    observed = [
        -common.value * each.reading - (common - common.value) * zero
        if each.reading.error
        else offsets[each.source]
        for each in points
    ]
    # Differences between the slopes should be zero. What they show of the wake's skew mends its offset too.
    slopes = list(slope.sources.values()) if slope.test.consistent else []
    differences = [each - slopes[0] for each in slopes[1:]]
    (combined,), both = least_squares([*observed, *differences], [1] * len(points) + [0] * len(differences))
    test = Consistency(max(both.chi_square - slope.test.chi_square * bool(slopes), 0), len(points) - 1)
    unsurveyed = any(each.unsurveyed and each.source == _best(offsets) for each in points)
    combined = _with_disagreement(combined, test, "offset")
    return Finding(combined, offsets, test, 0.0, DECISION.least_offset, left_out, unsurveyed)


def _best(sources: Mapping[Source, Uncertain]) -> Source | None:
    return min(sources, key=lambda name: sources[name].error, default=None)


def _with_disagreement(found: Uncertain, test: Consistency, quantity: str) -> Uncertain:
    """Sources that disagree have an error that nobody knew of. It gets the size that makes them agree."""
    if test.consistent:
        return found
    size = found.error * np.sqrt(test.chi_square / test.freedom - 1)
    return found + Uncertain(0.0, {f"{DISAGREEMENT}: {quantity}": size})


def budget(slope: Uncertain, offset: Uncertain) -> list[BudgetItem]:
    """Each cause with its standard uncertainty in both, the offset's largest first."""
    variances: dict[str, list[float]] = {}
    for column, found in enumerate((offset, slope)):
        for name, size in found.components.items():
            variances.setdefault(name.partition(":")[0], [0.0, 0.0])[column] += size**2
    return [
        BudgetItem(
            component=cause,
            offset_error=np.sqrt(in_offset) if offset.known else np.nan,
            slope_error=np.sqrt(in_slope) if slope.known else np.nan,
            statistical=cause.startswith(SCATTER),
            remedy=REMEDIES[SCATTER if cause.startswith(SCATTER) else cause],
        )
        for cause, (in_offset, in_slope) in sorted(variances.items(), key=lambda each: each[1], reverse=True)
        # Less than a hundredth of an error is a twenty-thousandth of its interval.
        if in_offset > 1e-4 * offset.error**2 or in_slope > 1e-4 * slope.error**2
    ]


# --- The recommendation

NO_CORRECTION = "No correction is justified"
NO_OFFSET = "The offset is not determined: that takes a lidar, a clear peak of power, or two anemometers."


@dataclass(frozen=True)
class Caution:
    """Something to know. With an `obstacle`, which names it in a few words, nothing is recommended."""

    text: str
    obstacle: str = ""
    reservation: str = ""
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
    slope: Finding, offset: Finding, cautions: Sequence[Caution] = (), vane_range: Interval | None = None
) -> Verdict:
    """Recommend each of slope and offset that is faulty, if nothing is in the way."""
    cautions = [*cautions, *_implausible(slope, offset), *_disagreements(slope, offset)]
    obstacles = [caution.obstacle for caution in cautions if caution.obstacle]
    factor = slope.combined.value if slope.faulty and not obstacles else 1.0
    added = offset.combined.value if offset.faulty and not obstacles else 0.0
    reservations = [caution.reservation for caution in cautions if caution.reservation]
    if offset.unsurveyed or not np.abs(offset.interval).max() <= DECISION.cleared_within:
        reservations.append("these data say too little about the offset")
    outcome: Outcome
    if factor != 1 or added:
        outcome, headline = "correct", f"Correct the vane: {formula(factor, added)}."
    elif obstacles or reservations:
        outcome, headline = "check", f"{NO_CORRECTION} yet: {[*obstacles, *reservations][0]}."
    else:
        outcome, headline = "leave", f"{NO_CORRECTION}."

    low, high = offset.interval if added else (0.0, 0.0)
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
            transfer=LinearTransfer(slope=round(factor, 3), offset=round(added, 2)),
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


def _basis(finding: Finding) -> str:
    least = min(each.error for each in finding.sources.values())
    return _names(
        name for name, each in finding.sources.items() if each.error <= DECISION.named_within * least
    )


def _standing(finding: Finding) -> str:
    if finding.faulty:
        others = _names(finding.confirming)
        return f"That also follows from {others} alone." if others else "No second source confirms this."
    if finding.interval[0] <= finding.sound <= finding.interval[1]:
        return f"A sound vane's {finding.sound:g} lies within that."
    return f"That comes too near to a sound vane's {finding.sound:g} to be worth mending."


def _offset_reason(offset: Finding, trusted: bool) -> str:
    if offset.source is None:
        return NO_OFFSET
    value = offset.combined.value
    text = f"The offset is {with_interval(value, offset.interval, '+.1f', '°')}, by {_basis(offset)}."
    if offset.unsurveyed:
        return f"{text} Without a survey of the heading, that cannot be told from an error in its north."
    if offset.faulty and trusted:
        side = "right" if value > 0 else "left"
        text += f" When the vane reads 0, the wind comes from {abs(value):.1f}° to the {side}, facing upwind."
    return f"{text} {_standing(offset)}" if trusted else text


def _slope_reason(slope: Finding, trusted: bool) -> str:
    if slope.source is None:
        return (
            "The slope is not determined: that takes a reference over a wider spread of misalignment, "
            "or a fast log of yaw manoeuvres."
        )
    value = slope.combined.value
    text = f"The slope is {with_interval(value, slope.interval, '.2f')}, by {_basis(slope)}."
    if slope.faulty and trusted:
        text += f" The vane shows a change of 10° as {10 / value:.1f}°."
    return f"{text} {_standing(slope)}" if trusted else text


def _implausible(slope: Finding, offset: Finding) -> list[Caution]:
    signs = {source: each.value > 0 for source, each in slope.sources.items()}
    lidars = [source for source in signs if source in ("wake", "forward_lidar")]
    if (against := _names(source for source in lidars if not signs[source])) and any(signs.values()):
        text = (
            f"{against.capitalize()} moves against the vane, while another source moves with it. "
            "Check whether the lidar counts its azimuth anticlockwise."
        )
        return [Caution(text, f"{against} has the opposite sign")]
    if not all(signs.values()):
        text = (
            "The vane has the opposite sign: it falls as the misalignment rises. If the log counts "
            "anticlockwise, change vane_sign under [scada] (1 or -1) and run again."
        )
        mirror = " A lidar that counts its azimuth anticlockwise would look the same."
        return [Caution(text + mirror * (list(signs) == lidars), "the vane has the opposite sign")]
    if slope.faulty and not DECISION.usual_slopes[0] <= slope.combined.value <= DECISION.usual_slopes[1]:
        text = "No working vane has such a slope. Check the column and its unit."
        return [Caution(text, "the slope is implausible")]
    if not offset.unsurveyed and abs(offset.combined.value) > DECISION.usual_offset:
        text = "No working vane has such an offset. Check vane_zero in [scada] and azimuth_offset in [lidar]."
        return [Caution(text, "the offset is implausible")]
    return []


def _disagreements(slope: Finding, offset: Finding) -> list[Caution]:
    cautions = []
    for quantity, finding, form in (("slope", slope, ".2f"), ("offset", offset, "+.1f")):
        if not finding.test.consistent:
            said = ", ".join(
                f"{with_interval(each.value, bounds(each), form)} by {_names([name])}"
                for name, each in finding.sources.items()
            )
            text = (
                f"The {quantity}s disagree beyond their errors: {said}. One has an error that it cannot see."
            )
            cautions.append(Caution(text, "the sources disagree"))
    if offset.left_out:
        text = f"The offset by {_names(offset.left_out)} is taken for an error of north, and is not counted."
        cautions.append(Caution(text))
    return cautions
