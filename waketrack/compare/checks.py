"""Signs that an estimate does not mean what it seems to, each as a `Caution`.

What has a known size is in the budget instead. These are the gross faults that no interval can hold: clocks,
settings that changed, blocks that follow no line, a lidar far askew, and a vane that has slipped.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.compare.evidence import Evidence, VaneLine, alignment_errors, ground_north, origin_aside
from waketrack.compare.history import VaneHistory
from waketrack.compare.pairing import FEW_BLOCKS, NO_READING, OUTLYING, Pairing
from waketrack.compare.results import SOURCE_NAMES, Source, sentence
from waketrack.compare.verdict import DECISION, Caution, Finding, common_slope
from waketrack.core.formatting import with_interval
from waketrack.core.settings import Settings
from waketrack.core.times import parse_moment
from waketrack.stats.uncertainty import COVERAGE
from waketrack.wake.provenance import stored_settings
from waketrack.yaw import Monitoring, StaticOffset
from waketrack.yaw.headline import INFLOW


@dataclass(frozen=True)
class Limits:
    """Where a caution begins. Judgements, unless an origin is given."""

    many_outliers: float = 0.15  # share of the blocks
    few_covered: float = 0.5  # share of the blocks for which SCADA has a reading
    tilt: float = 1.0  # [deg] a recorded tilt of unknown sign is worth a setting from here on
    most_changes: int = 2  # an offset that steps more often is not steady in its last period either
    windows_overlapping: int = 3  # each day is in this many of the monitor's windows
    drift_errors: float = 3.0  # standard errors by which a drift of the power's peak must stand out


_LIMITS = Limits()
_ALIGNMENT = ("azimuth_offset", "north_offset", "north_offsets")

# --- The lidars


def block_cautions(line: VaneLine, pairing: Pairing, source: Source, settings: Settings) -> Iterator[Caution]:
    """What a lidar's blocks themselves give reason to distrust."""
    used, name = line.residual.size, SOURCE_NAMES[source]
    yield from _clock_cautions(pairing, settings, "lidar" if source == "wake" else source)
    if (changes := int(pairing.pairs.period.max())) > _LIMITS.most_changes:
        yield Caution(
            f"The {name} moved against the vane {changes} times. Check that the vane and the lidar sit firm, "
            "and see whether the offset goes with the wind's speed, the sector or the time of day.",
            "the offset keeps changing",
            voids=True,
        )
    elif line.unrelated:
        yield Caution(
            f"Vane and {name} differ by {line.residual.std():.1f}° from block to block, and follow no clear "
            "line. Check that the log is this turbine's, that the vane is not stuck, and both clocks.",
            f"vane and {name} do not move together",
            voids=True,
        )
    if (far := pairing.left_out.get(OUTLYING, 0)) > _LIMITS.many_outliers * (far + used):
        yield Caution(
            f"{far} of {far + used} blocks lie far from the line of the others. The vane may have "
            "stuck or slipped for a time, or a clock may have jumped.",
            "many blocks do not fit",
            voids=True,
        )
    total = pairing.pairs.sizes["block"]
    if (covered := total - pairing.left_out.get(NO_READING, 0)) < _LIMITS.few_covered * total:
        missing = f"SCADA is missing for {total - covered:,} of the {total:,} blocks"
        text = f"{missing} that have an angle. Give the log of the whole campaign."
        yield Caution(text, missing * (used < FEW_BLOCKS))
    if used < FEW_BLOCKS:
        since = " since the offset changed" * bool(changes)
        yield Caution(
            f"Only {used} blocks were compared{since}, and a recommendation takes {FEW_BLOCKS}.",
            f"there are too few blocks{since}",
        )


def wake_cautions(
    line: VaneLine, pairing: Pairing, wake: xr.Dataset, settings: Settings
) -> Iterator[Caution]:
    """The `block_cautions`, and what the way of tracking adds."""
    tracked = stored_settings(wake).lidar
    # A lower uncertainty that comes with a new alignment must not be credited to the old angles.
    if settings.lidar.files and (
        changed := [key for key in _ALIGNMENT if getattr(settings.lidar, key) != getattr(tracked, key)]
    ):
        yield Caution(
            f"The wake was tracked with another {changed[0]} in [lidar] than is set now. Track it again.",
            "the lidar's settings have changed since tracking",
        )
    yield from block_cautions(line, pairing, "wake", settings)
    if origin := origin_aside(wake):
        yield Caution(
            f"The paths start {abs(origin):.3f} rotor diameters {'left' if origin > 0 else 'right'} of the "
            "rotor's centre, which biases every angle. The offset's interval allows for that. "
            "Check position in [lidar]."
        )
    if "unknown_tilt" in wake and (tilt := float(wake.unknown_tilt.fillna(0).mean())) > _LIMITS.tilt:
        yield Caution(
            f"The lidar recorded a tilt of {tilt:.1f}°, but not which way it counts. The interval allows for "
            "that. Set pitch_sign and roll_sign in [lidar], and track again."
        )
    if wake.attrs.get("method") == "published":
        yield Caution(
            "The wake was tracked by the published method, which can be degrees off, so its intervals are "
            "wide. For lidar scans the joint method is far more exact."
        )
    if pairing.full_load_share:
        yield Caution(
            "Blocks at full load were used with one thrust coefficient, which understates their "
            "misalignment. The slope's interval allows for that. Give thrust_curve in [turbine]."
        )


def alignment_cautions(
    slope: Finding, offset: Finding, mast: Evidence | None, wake: xr.Dataset, settings: Settings
) -> Iterator[Caution]:
    """What an offset that only the wake shows may be instead, and what would rule that out."""
    if offset.source != "wake":
        return
    if offset.unsurveyed:
        yield Caution(north_caution(wake, settings), "the heading was not surveyed, and may be off north")
    if not offset.faulty or offset.confirming:
        return
    # A mast's north could excuse any offset, but only by coincidence one that cancels the fault.
    if mast and (beside := mast.own_offset(common_slope(slope)).statistical).known:
        clears = abs(beside.value) < DECISION.least_offset or not beside.differs_from(0)
        if clears and beside.differs_from(offset.combined):
            yield Caution(
                f"The mast finds an offset of only {beside.value:+z.1f}°. Either an error of north happens "
                "to hide the vane's fault from it, or the lidar is further askew than its settings allow.",
                "the mast finds no fault",
            )
    if ground_north(wake, settings):
        yield Caution(north_caution(wake, settings))
    else:
        yield mounting_caution(alignment_errors(wake, settings)[0], "lidar")


def mounting_caution(error: float, section: str) -> Caution:
    """For an offset that one nacelle lidar alone shows."""
    return Caution(
        "A lidar mounted askew looks exactly like a vane offset. Check the lidar's alignment before "
        f"changing the offset: the interval allows only {COVERAGE * error:.1f}° "
        f"for it (mounting_uncertainty in [{section}])."
    )


def north_caution(wake: xr.Dataset, settings: Settings) -> str:
    """What the two norths add to a ground lidar's interval, and what would remove it."""
    lidar, heading = (COVERAGE * error for error in alignment_errors(wake, settings))
    north = ground_north(wake, settings)
    remedy = (
        ". To remove that, survey the nacelle against true north (by satellite compass, or by sighting along "
        "the rotor), and set north_offsets and north_uncertainty in [lidar]. Calibrating it against wakes or "
        "neighbours would absorb the offset too"
    )
    surveyed = ", which holds only if north_uncertainty in [lidar] comes from a survey of the nacelle"
    return (
        "From the ground, an error in a heading's north looks exactly like a vane offset. The interval "
        f"allows {heading:.1f}° for it{surveyed if north and north.surveyed else remedy}. The lidar's own "
        f"north adds {lidar:.1f}° (see `waketrack align`)."
    )


def _duration(seconds: float) -> str:
    """A length of time in words.

    >>> _duration(3600), _duration(-5400), _duration(600)
    ('1 h', '1 h 30 min', '10 min')
    """
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))


def _clock_cautions(pairing: Pairing, settings: Settings, section: str) -> Iterator[Caution]:
    lidar = getattr(settings, section)
    if pairing.shift_varies:
        yield Caution(
            "The clock shift between SCADA and the lidar changes during the campaign. If it is summer time, "
            "set time_zone in [scada] to a name such as Europe/Berlin.",
            "a clock jumps or drifts",
            voids=True,
        )
    elif shift := pairing.shift:
        # Beams from the ground were turned into the nacelle's frame by headings of the wrong time.
        spoilt = lidar.ground_position is not None
        yield Caution(
            f"Clock shift: SCADA's clock is {_duration(shift)} {'ahead of' if shift > 0 else 'behind'} the "
            "lidar's. The comparison allows for that, but tracking did not. Set time_zone or stamp in "
            f"[scada], or else clock_offset = {lidar.clock_offset + shift:.0f} in [{section}].",
            "the clocks differ" * spoilt,
            voids=spoilt,
        )


# --- SCADA


def history_cautions(
    history: VaneHistory, power: StaticOffset | None, pairing: Pairing | None
) -> Iterator[Caution]:
    """What SCADA shows to have happened to the vane. A slip spoils a wake from before it."""
    if not (monitoring := history.monitoring):
        return
    if monitoring.changes:
        slip = monitoring.changes[-1]
        sized = bool(np.isfinite(slip.size))
        sure = all(event.sure_slip for event in monitoring.events if event.time == slip.time and sized)
        changed = f"the offset{' or the anemometer' * (not sized)} {'has' if sure else 'may have'} changed"
        size = f", by {with_interval(slip.size, slip.size_interval, '+.1f', '°')}" * sized
        text = f"SCADA shows that {changed.replace(' has', '')} on {slip.time:%Y-%m-%d}{size}. "
        if pairing and not pairing.follows(slip.time):
            text += "The scans began before that, so they may not describe the vane as it is now."
            yield Caution(text, f"{changed} since the scans began", voids=sized and sure)
        else:
            text += "Look at the vane and the service log. Every source is taken from then on."
            yield Caution(text, reservation="" if pairing else f"{changed}, so inspect the vane")
    for step in history.reference_steps:
        text = f"On {step.time:%Y-%m-%d}: {sentence(step.finding)} The mast therefore gives no offset."
        yield Caution(text, reservation="" if pairing else "heading plus vane stepped against the mast")
    if power is None:
        return
    # An event near the start of the log has little weight in an offset from the whole of it.
    start, end = power.selection.start, power.selection.end
    for event in monitoring.events:
        late = event.time > start + (end - start) / 4
        if event.kind == "slip or north mark" and late and event not in history.reference_steps:
            text = f"On {event.time:%Y-%m-%d}: {sentence(event.finding)} {sentence(event.check)}"
            harmless = (
                pairing or event.status != "active" or abs(event.heading_step) < DECISION.cleared_within
            )
            yield Caution(text, reservation="" if harmless else "the vane may have slipped")


def unsteady_power(monitoring: Monitoring | None, power: StaticOffset) -> str | None:
    """That the peak of power has lately lain elsewhere than over the whole period, if it has.

    A drift, or a step that was put down to an anemometer, makes the offset a mixture that no longer holds.
    """
    signal = {"neighbours": "neighbours", "nacelle": "power"}.get(power.wind_source)
    if monitoring is None or monitoring.changes or f"{signal}_offset" not in monitoring.details:
        return None
    start, end = (parse_moment(time) for time in (power.selection.start, power.selection.end))
    half = np.timedelta64(round(12 * monitoring.window_days), "h")
    windows = monitoring.details.sel(time=slice(start + half, end))
    offset, error = (windows[f"{signal}_{part}"].values for part in ("offset", "error"))
    known = np.isfinite(offset + error)
    offset, weight, time = offset[known], error[known] ** -2.0, windows.time.values[known]
    late = np.arange(time.size) >= 2 * time.size // 3
    if late.sum() < _LIMITS.windows_overlapping:
        return None
    moved = np.average(offset[late], weights=weight[late]) - np.average(offset, weights=weight)
    error = np.sqrt(_LIMITS.windows_overlapping * (1 / weight[late].sum() - 1 / weight.sum()))
    if abs(moved) <= max(COVERAGE * INFLOW, _LIMITS.drift_errors * error):
        return None
    since = np.datetime_as_string(time[late][0] - half, "D")
    return (
        f"the peak of power is not steady: since {since} it has lain {abs(moved):.1f}° from where the whole "
        "period has it. Give the log since then alone"
    )
