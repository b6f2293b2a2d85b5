"""What to do on a turbine, how sure that is, and the MWh a year at stake.

A vane to adjust or inspect, a loss of unknown cause, a heading that is off north and a faulty log each make
an item. Jobs that cost no energy and that many turbines share become one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

import numpy as np
from scipy.special import ndtr

from waketrack.compare.results import Comparison, sentence
from waketrack.compare.verdict import formula
from waketrack.core.aep import DEFAULT_EXPONENT, generic_partial_load
from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.correction import LinearTransfer
from waketrack.core.formatting import with_interval
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.stats.uncertainty import COVERAGE
from waketrack.yaw import Event, Monitoring
from waketrack.yaw.headline import NO_INTERVAL

Task = Literal["adjust vane", "inspect vane", "find power loss", "set north", "mend encoder", "mend log"]
Certainty = Literal["sure", "likely", "possible"]


class WorkItem(Result):
    """One job on a farm's work list."""

    turbines: tuple[str, ...]
    """One; or several, if a job that costs no energy is the same on more than three."""
    task: Task
    since: datetime | None
    """Null if it was so from the log's start."""
    action: str
    """What to do."""
    evidence: str
    """What the data show."""
    certainty: Certainty
    """`sure`: chance gives this under once in a thousand times. `likely`: it passes the farm's 5 % test."""
    angle: float = np.nan
    """Degrees to add to the vane's reading, or for `set north` to the heading; null if not known."""
    angle_interval: Interval = NO_INTERVAL
    energy_per_year: float = 0.0
    """MWh a year at stake, by the turbine's own production, else a generic one's; null if not known."""
    energy_per_year_interval: Interval = (0.0, 0.0)


@dataclass(frozen=True)
class _Rules:
    """What a farm's verdict assumes. All but the first are judgements."""

    false_discoveries: float = 0.05  # the share of the faults found that may be chance; a convention
    sure: float = 1e-3  # the probability of chance below which a finding is called sure
    least_angle: float = 5.0  # [deg] a smaller slip, or error of north, is not worth a visit
    one_sided: float = 0.8  # power that correlates so well with the vane rises to its last reading
    far_off: float = 10.0  # [deg] the offset that such a rise must amount to; gusts fake half of it
    shared_offset: float = 2.0  # [deg] that all turbines must share for a common cause to be suggested
    most_alike: int = 3  # more jobs of one kind that cost no energy are one item


FARM_RULES = _Rules()


def _chance(value: float, interval: Interval, sound: float = 0.0) -> float:
    """The probability that a sound vane would read this far out, by the interval's side that faces it."""
    reach = value - interval[0] if value > sound else interval[1] - value
    return float(2 * ndtr(-COVERAGE * abs(value - sound) / reach)) if reach > 0 else 1.0


def vane_chance(found: Comparison) -> float:
    return min(_chance(found.offset, found.offset_interval), _chance(found.slope, found.slope_interval, 1.0))


def seems_far_off(found: Comparison, monitoring: Monitoring | None) -> bool:
    """The worst vanes get no offset, since their peak of power lies beyond anything that they read."""
    if found.verdict.outcome != "check":
        return False
    events = monitoring.events if monitoring else ()
    slipped = np.nansum([one.size for one in events if one.status == "active" and one.sure_slip])
    # A slip may as well have been a repair, and then the offset since is known to be small.
    if abs(slipped) >= FARM_RULES.least_angle and not np.abs(found.offset_interval).max() < abs(slipped) / 2:
        return True
    if found.no_answer is None:
        return False
    if found.power is None or found.power.wind_source != "neighbours" or not found.power.no_answer:
        return False
    vane, power, rows = (found.power.details[name].values for name in ("vane", "relative_power", "rows"))
    if vane.size < 3 or np.ptp(vane) < 2 * FARM_RULES.least_angle:
        return False
    covariance = np.cov(vane, power, aweights=rows)
    angle = np.degrees(np.arctan(np.degrees(covariance[0, 1] / covariance[0, 0]) / DEFAULT_EXPONENT))
    one_sided = covariance[0, 1] ** 2 > FARM_RULES.one_sided**2 * covariance[0, 0] * covariance[1, 1]
    return bool(one_sided and abs(angle) >= FARM_RULES.far_off)


def partial_load_of(monitoring: Monitoring | None, settings: Settings) -> float:
    """The MWh a year that misalignment can lower: by the log if it tells, else of a generic turbine."""
    if monitoring and np.isfinite(monitoring.partial_load_energy):
        return monitoring.partial_load_energy
    return generic_partial_load(settings.turbine.rated_power, settings.turbine.rotor_diameter)


def _yearly(partial_load: float, shares: Floats) -> tuple[float, Interval]:
    """MWh a year and their interval, for a share of the power at partial load and its two ends."""
    energy, *ends = (shares * partial_load).tolist()
    return energy, (min(ends), max(ends))


def offset_yearly(partial_load: float, offset: float, ends: Interval) -> tuple[float, Interval]:
    angles = [offset, np.clip(0, *ends), np.abs(ends).max()]
    return _yearly(partial_load, 1 - np.cos(np.radians(angles)) ** DEFAULT_EXPONENT)


def _event_text(event: Event) -> str:
    text = f"On {event.time:%Y-%m-%d} {event.finding}."
    if np.isfinite(event.size):
        text += f" The slip is {with_interval(event.size, event.size_interval, '+.1f', '°')}."
    if np.isfinite(event.power_change):
        low, high = event.power_change_interval
        share = with_interval(100 * event.power_change, (100 * low, 100 * high), "+.1f", " %")
        text += f" Power at partial load changed by {share}."
    return text


def vane_item(
    name: str, found: Comparison, monitoring: Monitoring | None, settings: Settings, real: bool
) -> WorkItem | None:
    """To adjust or inspect a vane. `real` is whether its offset or slope is more than chance."""
    since = found.power.selection.start if found.power else None
    events = [
        one
        for one in (monitoring.events if monitoring else ())
        if one.sure_slip
        # An open question counts only as long as nothing later has been measured in its place.
        or (one.kind.startswith("slip or") and not (since and (since - one.time).days > 7))
    ]
    slip = next(
        (
            one
            for one in reversed(events)
            if one.status == "active"
            and not np.fmax(abs(one.size), abs(one.heading_step)) < FARM_RULES.least_angle
        ),
        None,
    )
    outcome, far_off = found.verdict.outcome, seems_far_off(found, monitoring)
    if outcome == "leave" or not (outcome == "correct" or real or slip or far_off):
        return None
    angle, ends = found.offset, found.offset_interval
    texts = [_event_text(slip)] if slip else []
    texts += [f"The offset is {with_interval(angle, ends, '+.1f', '°')}."] if np.isfinite(angle) else []
    if outcome == "correct" and found.slope_determined:
        texts.append(f"The slope is {with_interval(found.slope, found.slope_interval, '.2f')}.")
    chance = vane_chance(found) if real else 1.0
    if slip and slip.kind == "vane slip":
        chance = min(chance, float(np.nan_to_num(1 - slip.probability)))
        angle, ends = (angle, ends) if real and np.isfinite(angle) else (slip.size, slip.size_interval)
    load = partial_load_of(monitoring, settings)
    energy, interval = offset_yearly(load, angle, ends)
    if (
        slip
        and -slip.power_change_interval[1] > 1 - np.cos(np.radians(np.nan_to_num(angle))) ** DEFAULT_EXPONENT
    ):
        # What was measured counts where it is surely more than the cautious law gives.
        energy, interval = _yearly(load, -np.array([slip.power_change, *slip.power_change_interval]))
    transfer = found.verdict.correction.transfer
    if outcome == "correct" and isinstance(transfer, LinearTransfer):
        action = f"Check the vane's mounting, then adjust it: {formula(transfer.slope, transfer.offset)}."
    else:
        action = "Check the vane's alignment on the nacelle, and the service log."
        texts += (
            [found.verdict.headline]
            if real
            else []
            if slip
            else ["Power rises all the way to one side of the vane's range."]
        )
    return WorkItem(
        turbines=(name,),
        task="adjust vane" if outcome == "correct" else "inspect vane",
        since=slip.time if slip else None,
        action=action,
        evidence=" ".join(texts),
        certainty="sure"
        if chance < FARM_RULES.sure
        else "likely"
        if chance < FARM_RULES.false_discoveries
        else "possible",
        angle=angle,
        angle_interval=ends,
        energy_per_year=energy,
        energy_per_year_interval=interval,
    )


def other_items(
    name: str, found: Comparison, monitoring: Monitoring, north: NorthCalibration | None
) -> Iterator[WorkItem]:
    """Losses of unknown cause, a heading that is off north, and faults of the log that still last."""

    def item(
        task: Task,
        since: datetime | None,
        action: str,
        evidence: str,
        certainty: Certainty = "sure",
        **figures: object,
    ) -> WorkItem:
        since = since if since and (since - monitoring.selection.start).days > 1 else None
        return WorkItem(
            turbines=(name,),
            task=task,
            since=since,
            action=sentence(action),
            evidence=sentence(evidence),
            certainty=certainty,
            **figures,
        )

    for event in monitoring.events:
        if event.kind == "power loss" and event.status == "active":
            shares = -np.array([event.power_change, *event.power_change_interval])
            energy, ends = _yearly(monitoring.partial_load_energy, shares)
            yield item(
                "find power loss",
                event.time,
                event.check,
                _event_text(event),
                energy_per_year=energy,
                energy_per_year_interval=ends,
            )
    for fault in monitoring.faults:
        if fault.active and fault.kind != "interpolated rows":
            task: Task = "mend encoder" if fault.kind == "unreliable encoder" else "mend log"
            yield item(task, fault.start, fault.check, fault.finding)
    # A vane that is far off by an unknown angle turns the nacelle by as much, which is no error of north.
    unknown = np.isnan(found.offset)
    if north and name in north.turbines and not (unknown and seems_far_off(found, monitoring)):
        now = north.turbines[name][-1]
        # A vane's offset turns the nacelle itself, and the heading is right to show that.
        slipped = np.nansum([change.size for change in monitoring.changes])
        own = found.offset if np.isfinite(found.offset) else slipped
        angle = float(wrap_180(now.correction - own))
        half = (
            float(np.hypot(np.ptp(now.correction_interval), np.nan_to_num(np.ptp(found.offset_interval)))) / 2
        )
        if abs(angle) > max(half, FARM_RULES.least_angle + half / 2):
            against = "true north" if north.true_north else "the other turbines' north"
            evidence = f"the heading is {abs(angle):.0f}° off {against}, which spoils every logged direction"
            evidence += "; an offset of the vane, which is not known, may be part of that" * bool(unknown)
            action = f"Set the north mark: add {angle:+.0f}° to the heading"
            yield item(
                "set north",
                now.start,
                action,
                evidence,
                # Without true north, it may be the other turbines that are off.
                "possible" if unknown else "sure" if north.true_north else "likely",
                angle=angle,
                angle_interval=(angle - half, angle + half),
            )


_SHARED_JOBS: dict[Task, tuple[str, str]] = {
    "set north": (
        "Set the north marks, or apply the north calibration to the logs.",
        "Their headings are off north, each by its own angle.",
    ),
    "mend encoder": (
        "Check the yaw encoders, and how they are reset after untwisting the cables.",
        "Their headings keep jumping or drifting.",
    ),
    "mend log": (
        "Check the logging: each turbine's cautions say what is wrong.",
        "Their logs have frozen signals or run on another clock.",
    ),
}


def ordered_work(items: list[WorkItem]) -> list[WorkItem]:
    """With the jobs that many turbines share as one, and in order."""
    for task, (action, evidence) in _SHARED_JOBS.items():
        alike = [item for item in items if item.task == task]
        names = tuple(dict.fromkeys(item.turbines[0] for item in alike))
        if len(names) > FARM_RULES.most_alike:
            least = max((item.certainty for item in alike), key=get_args(Certainty).index)
            shared = WorkItem(
                turbines=names, task=task, since=None, action=action, evidence=evidence, certainty=least
            )
            items = [*(item for item in items if item.task != task), shared]
    return sorted(items, key=lambda item: -np.nan_to_num(item.energy_per_year, nan=np.inf))


def work_at_stake(work: list[WorkItem]) -> tuple[float, Interval]:
    """The MWh a year of the items that have a figure. NaN if they come to none, and another is not known."""
    figures = np.reshape([(item.energy_per_year, *item.energy_per_year_interval) for item in work], (-1, 3))
    energy, low, high = (np.nansum if np.nansum(figures) else np.sum)(figures, axis=0).tolist()
    return energy, (low, high)
