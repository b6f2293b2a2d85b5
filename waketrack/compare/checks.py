"""Signs that an estimate does not mean what it seems to."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from waketrack.compare.evidence import Measure, alignment_errors, origin_aside
from waketrack.compare.pairing import Pairing, VaneLine
from waketrack.compare.results import DifficultBlocks, Verdict, sentence
from waketrack.compare.verdict import NORTH_FAULT, Caution, Finding
from waketrack.core.arrays import Bools, Floats, Times
from waketrack.core.flags import InflowStatus
from waketrack.core.formatting import with_interval
from waketrack.core.settings import LidarSettings, Settings
from waketrack.core.times import as_datetime, parse_moment
from waketrack.core.uncertainty import COVERAGE
from waketrack.wake.provenance import settings_of
from waketrack.yaw import Monitoring, StaticOffset
from waketrack.yaw.headline import INFLOW

# Without a line, vane and wake that scatter by more degrees than this do not show the same wind.
_UNRELATED = 3.0
FEW_BLOCKS = 6
"""A recommendation from the wake takes this many."""
_ALIGNMENT = ("azimuth_offset", "north_offset", "north_offsets")
_MANY_OUTLIERS = 0.15
# A step in the difference: blocks on either side, degrees, and standard errors.
_STEP_BLOCKS, _STEP_DEGREES, _STEP_ERRORS = 6, 2.0, 6.0
# Each day is in three of the monitor's windows. A drift must stand out by this many standard errors.
_WINDOWS_OVERLAPPING, _DRIFT_ERRORS = 3, 3.0


def wake_cautions(
    line: VaneLine, pairing: Pairing, wake: xr.Dataset, settings: Settings
) -> Iterator[Caution]:
    """What the blocks themselves give reason to doubt."""
    used = pairing.pairs.block.values[pairing.pairs.used.values]
    yield from _clock_cautions(pairing, settings)
    tracked = settings_of(wake).lidar
    # A lower uncertainty that comes with a new alignment must not be credited to the old angles.
    if settings.lidar.files and (
        changed := [key for key in _ALIGNMENT if getattr(settings.lidar, key) != getattr(tracked, key)]
    ):
        yield Caution(
            f"The wake was tracked with another {changed[0]} in [lidar] than is set now. Track it again.",
            "the lidar's settings have changed since tracking",
        )
    if (step := _step(line.residual)) is not None:
        when = np.datetime_as_string(used[step], "m").replace("T", " ")
        size = line.residual[step:].mean() - line.residual[:step].mean()
        yield Caution(
            f"The wake moved by {size:+.1f}° against the vane around {when} UTC. The vane or the lidar has "
            "turned: find out which, and compare the time since then alone.",
            "the offset changed during the campaign",
            voids=True,
        )
    elif np.isnan(line.slope) and line.residual.std() > _UNRELATED:
        yield Caution(
            f"Vane and wake differ by {line.residual.std():.1f}° from block to block, and follow no clear "
            "line. Check that the log is this turbine's, that the vane is not stuck, and both clocks.",
            "vane and wake do not move together",
            voids=True,
        )
    if (far := pairing.left_out.get("far from the others", 0)) > _MANY_OUTLIERS * (far + used.size):
        yield Caution(
            f"{far} of {far + used.size} blocks lie far from the line of the others. The vane may have "
            "stuck or slipped for a time, or a clock may have jumped.",
            "many blocks do not fit",
            voids=True,
        )
    if used.size < FEW_BLOCKS:
        yield Caution(
            f"Only {used.size} blocks were compared, and a recommendation takes {FEW_BLOCKS}.",
            "there are too few blocks",
        )
    if origin := origin_aside(wake):
        yield Caution(
            f"The paths start {abs(origin):.3f} rotor diameters {'left' if origin > 0 else 'right'} of the "
            "rotor's centre, which biases every angle. The offset's interval allows for that. "
            "Check position in [lidar]."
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


def unconfirmed_offset(wake: xr.Dataset, settings: Settings) -> str:
    """What an offset that only the wake shows may be instead, and what would rule that out."""
    if settings_of(wake).lidar.ground_position is None:
        allowed = COVERAGE * alignment_errors(wake, settings)[0]
        return (
            "A lidar mounted askew looks exactly like a vane offset. Check the lidar's alignment before "
            f"changing the offset: the interval allows only {allowed:.1f}° for it (mounting_uncertainty in "
            "[lidar])."
        )
    return north_caution(wake, settings)


def unsurveyed_heading(offset: Finding, wake: xr.Dataset, settings: Settings) -> list[Caution]:
    """From the ground, a large offset that nothing else shows is likelier a heading that is off north."""
    tracked = settings_of(wake).lidar
    surveyed = tracked.north_offset or settings.lidar.north_uncertainty < LidarSettings().north_uncertainty
    alone = offset.source == "wake" and not offset.supporting
    if tracked.ground_position is None or surveyed or not (alone and abs(offset.measure.value) > NORTH_FAULT):
        return []
    text = "Headings that were never surveyed are more often this far off than vanes are."
    return [Caution(text, "the heading may be off north")]


def north_caution(wake: xr.Dataset, settings: Settings) -> str:
    """What the two norths add to a ground lidar's interval, and what would remove it."""
    lidar, heading = (COVERAGE * error for error in alignment_errors(wake, settings))
    return (
        "From the ground, an error in a heading's north looks exactly like a vane offset. The interval "
        f"allows {heading:.1f}° for it, and a heading that was never surveyed can be further off. To remove "
        "that, survey the nacelle against true north (by satellite compass, or by sighting along the rotor), "
        "and set north_offsets and north_uncertainty in [lidar]. Calibrating it against wakes or neighbours "
        f"would absorb the offset too. The lidar's own north adds {lidar:.1f}° (see `waketrack align`)."
    )


def history_cautions(
    monitoring: Monitoring | None, power: StaticOffset | None, pairing: Pairing | None
) -> Iterator[Caution]:
    """What SCADA shows to have happened to the vane. A slip spoils a wake from before it."""
    if monitoring and monitoring.changes:
        slip = monitoring.changes[-1]
        certain = bool(np.isfinite(slip.size))
        changed = "the offset has changed" if certain else "the offset or the anemometer has changed"
        size = f", by {with_interval(slip.size, slip.size_interval, '+.1f', '°')}" * certain
        text = f"SCADA shows that {changed.replace(' has', '')} on {slip.time:%Y-%m-%d}{size}. "
        if pairing and as_datetime(pairing.pairs.block.values[0]) < slip.time:
            text += "The scans began before that, so they may not describe the vane as it is now."
            yield Caution(text, f"{changed} since the scans began", voids=certain)
        else:
            text += (
                "Look at the vane and the service log. Power, mast and equilibrium are taken from then on."
            )
            yield Caution(text, doubt="" if pairing else f"{changed}, so inspect the vane")
    if power is None:
        return
    # An event near the start of the log has little weight in an offset from the whole of it.
    start, end = power.selection.start, power.selection.end
    for event in monitoring.events if monitoring else ():
        if event.kind == "slip or north mark" and event.time > start + (end - start) / 4:
            text = f"On {event.time:%Y-%m-%d}: {sentence(event.finding)} {sentence(event.check)}"
            yield Caution(text, doubt="" if pairing else "the vane may have slipped")


def unsteady_power(monitoring: Monitoring | None, power: StaticOffset) -> str | None:
    """That the peak of power has lately lain elsewhere than over the whole period, if it has.

    A drift, or a step that was put down to an anemometer, makes the offset a mixture that no longer holds.
    """
    signal = {"neighbours": "neighbours", "nacelle": "power"}.get(power.wind_source)
    if monitoring is None or f"{signal}_offset" not in monitoring.details:
        return None
    start, end = (parse_moment(time) for time in (power.selection.start, power.selection.end))
    half = np.timedelta64(round(12 * monitoring.window_days), "h")
    windows = monitoring.details.sel(time=slice(start + half, end))
    offset, error = (windows[f"{signal}_{part}"].values for part in ("offset", "error"))
    known = np.isfinite(offset + error)
    offset, weight, time = offset[known], error[known] ** -2.0, windows.time.values[known]
    late = np.arange(time.size) >= 2 * time.size // 3
    if late.sum() < _WINDOWS_OVERLAPPING:
        return None
    moved = np.average(offset[late], weights=weight[late]) - np.average(offset, weights=weight)
    error = np.sqrt(_WINDOWS_OVERLAPPING * (1 / weight[late].sum() - 1 / weight.sum()))
    if abs(moved) <= max(COVERAGE * INFLOW, _DRIFT_ERRORS * error):
        return None
    since = np.datetime_as_string(time[late][0] - half, "D")
    return (
        f"the peak of power is not steady: since {since} it has lain {abs(moved):.1f}° from where the whole "
        "period has it. Give the log since then alone"
    )


def duration(seconds: float) -> str:
    """A length of time in words.

    >>> duration(3600), duration(-5400), duration(600)
    ('1 h', '1 h 30 min', '10 min')
    """
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{minutes} min"] * bool(minutes))


def _clock_cautions(pairing: Pairing, settings: Settings) -> Iterator[Caution]:
    if pairing.shift_varies:
        yield Caution(
            "The clock shift between SCADA and the lidar changes during the campaign. If it is summer time, "
            "set time_zone in [scada] to a name such as Europe/Berlin.",
            "a clock jumps or drifts",
            voids=True,
        )
    elif shift := pairing.shift:
        # Beams from the ground were turned into the nacelle's frame by headings of the wrong time.
        spoilt = settings.lidar.ground_position is not None
        yield Caution(
            f"Clock shift: SCADA's clock is {duration(shift)} {'ahead of' if shift > 0 else 'behind'} the "
            "lidar's. The comparison allows for that, but tracking did not. Set time_zone or stamp in "
            f"[scada], or else clock_offset = {settings.lidar.clock_offset + shift:.0f} in [lidar].",
            "the clocks differ" * spoilt,
            voids=spoilt,
        )


def _step(residual: Floats) -> int | None:
    """The first block after the clearest step in the residuals, if there is a clear one."""
    size = residual.size
    before = np.arange(max(_STEP_BLOCKS, size // 50), size - max(_STEP_BLOCKS, size // 50) + 1)
    if not before.size:
        return None
    weight = before * (size - before) / size
    steps = -np.cumsum(residual - residual.mean())[before - 1] / weight
    best = int(np.argmax(steps**2 * weight))
    rest = np.concatenate([part - part.mean() for part in np.split(residual, [before[best]])])
    memory = np.clip(rest[1:] @ rest[:-1] / max(rest @ rest, 1e-12), 0, 0.95)
    error = rest.std() * np.sqrt((1 + memory) / (1 - memory) / weight[best])
    return int(before[best]) if abs(steps[best]) > max(_STEP_DEGREES, _STEP_ERRORS * error) else None


# --- Blocks in another turbine's wake or in strong veer, and whether a verdict rests on them.

# Degrees across the rotor; and the shear exponent of stable air, which stands in where veer is not seen.
_STRONG_VEER, _STRONG_SHEAR = 10.0, 0.3

Judge = Callable[[Bools], tuple[Measure, Measure, Verdict]]
"""The slope, the offset and the verdict that follow from some of the compared blocks."""


def difficult_blocks(
    wake: xr.Dataset, compared: Times, judge: Judge
) -> tuple[DifficultBlocks | None, list[Caution]]:
    """Count them among the `compared` blocks, and judge the vane again without them."""
    names = [name for name in ("inflow_status", "veer", "shear") if name in wake]
    if not names:
        return None, []
    blocks = wake[names].sel(block=compared)

    def column(name: str) -> Floats:
        return blocks[name].values if name in blocks else np.full(compared.size, np.nan)

    veer = np.abs(column("veer")) * settings_of(wake).turbine.rotor_diameter
    veered = np.where(np.isfinite(veer), veer >= _STRONG_VEER, column("shear") >= _STRONG_SHEAR)
    waked = column("inflow_status") == InflowStatus.WAKED
    plain = ~(waked | veered)
    holds, offset, cautions = True if plain.all() else None, Measure(), []
    if not plain.all() and plain.sum() >= FEW_BLOCKS:
        (slope, offset, verdict), everything = judge(plain), judge(np.ones(plain.size, bool))
        holds = _advice(verdict) == _advice(everything[2])
        # Fewer blocks widen an interval, and that alone is no reason to distrust the others.
        moved = any(
            abs(part.value - whole.value) > part.statistical
            for part, whole in zip((slope, offset), everything[:2], strict=True)
        )
        if not holds:
            text = f"Without the blocks in another wake or strong veer, the verdict is: {verdict.headline}"
            cautions.append(Caution(text, "it rests on blocks in another wake or strong veer" * moved))
    found = DifficultBlocks(
        waked=waked.sum(),
        veered=veered.sum(),
        others=plain.sum(),
        offset_without=offset.value,
        offset_without_interval=offset.interval,
        verdict_holds=holds,
    )
    return found, cautions


def describe_difficult(blocks: DifficultBlocks, compared: int) -> str:
    """For the verdict's reasons."""
    if blocks.others == compared:
        return (
            f"None of the {compared:,} blocks was seen to stand in another wake, or in strong veer or shear."
        )
    text = (
        f"Of the {compared:,} blocks, {blocks.waked:,} stood in another wake and {blocks.veered:,} in strong "
        "veer or shear. "
    )
    if blocks.verdict_holds is None:
        return f"{text}Too few others remain to tell whether the verdict holds without them."
    offset = with_interval(blocks.offset_without, blocks.offset_without_interval, "+.1f", "°")
    fate = "holds" if blocks.verdict_holds else "changes"
    return f"{text}Without them the offset is {offset}, and the verdict {fate}."


def _advice(verdict: Verdict) -> tuple[str, float, float]:
    line = verdict.correction.apply(np.array([0.0, 1.0]))
    return verdict.outcome, np.sign(line[0]), np.sign(round(line[1] - line[0] - 1, 6))
