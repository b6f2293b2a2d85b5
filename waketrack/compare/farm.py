"""A farm's work list, from a verdict for each of its turbines.

1. Each turbine is compared as if it stood alone, with its neighbours' power as the wind.
2. Among many turbines, some intervals miss zero by chance. Only the faults that pass Benjamini and Hochberg's
   rule at a false discovery rate of 5 % stay.
3. Those, the events that still cost power, headings that are off north and faulty logs make the work list,
   by the energy at stake. The other turbines are counted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, get_args

import numpy as np
import xarray as xr
from pydantic import Field
from scipy.special import ndtr

from waketrack.compare.checks import north_caution
from waketrack.compare.comparison import compare_sources, default_settings, minute_log
from waketrack.compare.history import follow_vanes
from waketrack.compare.results import NEEDS, Comparison, Outcome, Skipped, sentence
from waketrack.compare.verdict import NO_CORRECTION, energy_lost, formula
from waketrack.core.aep import DEFAULT_EXPONENT, generic_partial_load
from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.correction import Correction, LinearTransfer
from waketrack.core.errors import InputError, SettingsError
from waketrack.core.formatting import with_interval
from waketrack.core.names import match_names, some_names
from waketrack.core.result import Interval, Result
from waketrack.core.settings import Settings
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.stats.uncertainty import COVERAGE
from waketrack.yaw import Event, Monitoring
from waketrack.yaw.headline import NO_INTERVAL

# --- Results

Task = Literal["adjust vane", "inspect vane", "find power loss", "set north", "mend encoder", "mend log"]
Certainty = Literal["sure", "likely", "possible"]
Standing = Literal["work", "nothing to do", "too little data"]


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


class TurbineRank(Result):
    """One turbine's line in a farm's ranking."""

    turbine: str
    outcome: Outcome
    headline: str
    offset: float
    """Degrees, in true = slope * vane + offset."""
    offset_interval: Interval
    """95 %, with the systematic errors."""
    offset_statistical_interval: Interval
    energy_at_stake: float
    """Share of a generic turbine's annual energy that this offset costs."""
    energy_at_stake_interval: Interval
    no_answer: str | None
    """Why the offset and the energy are null."""
    far_off: bool
    """Whether a large slip, or power that rises to one side, shows a fault without a sure size."""
    standing: Standing = "too little data"
    """`work` if the work list has an item for this turbine alone."""
    start: datetime | None = None
    """The first row of the period that its offset from power is judged on: since its last slip."""
    end: datetime | None = None
    energy_per_year: float = np.nan
    """MWh a year at stake: that of its work items, or else what its offset costs."""
    energy_per_year_interval: Interval = NO_INTERVAL
    energy_lost: float = np.nan
    """MWh that its slips and losses have cost within the log, repaired or not."""
    energy_lost_interval: Interval = NO_INTERVAL
    heading_steps: int = 0
    """Its events in which the heading stepped."""


class FarmVerdict(Result):
    """What to do about a farm's vanes."""

    outcome: Outcome
    """`correct` if any vane is to be corrected, and `leave` if all are to be left alone."""
    headline: str
    reasons: list[str]
    cautions: list[str]
    """What to know before acting, besides each turbine's own cautions."""
    energy_gain: float
    """Share of the farm's annual energy that the recommended corrections are worth."""
    energy_gain_interval: Interval
    energy_per_year: float = 0.0
    """MWh a year at stake on the work list, in the items that have a figure; null if that is not known."""
    energy_per_year_interval: Interval = (0.0, 0.0)
    counts: dict[Standing, int] = Field(default_factory=dict)
    """The turbines by their `standing`."""


class FarmComparison(Result):
    """The vanes of a farm, as `compare_farm` finds them. What is not known is NaN, or null in JSON."""

    verdict: FarmVerdict
    """Which vanes to correct, and what that is worth."""
    work_list: list[WorkItem] = Field(default_factory=list)
    """What to do, by falling MWh a year. A fault of unknown cost comes first."""
    ranking: list[TurbineRank]
    """Those that are `far_off`, then the others by falling energy at stake, then those without one."""
    turbines: dict[str, Comparison]
    """The comparison of each turbine that has vane readings."""
    monitoring: dict[str, Monitoring]
    """Slips of the vane and other events, for each turbine whose log is long enough."""
    north: NorthCalibration | None
    """What to add to each heading so that the farm agrees."""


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


_RULES = _Rules()

# --- False discoveries


def _chance(value: float, interval: Interval, sound: float = 0.0) -> float:
    """The probability that a sound vane would read this far out, by the interval's side that faces it."""
    reach = value - interval[0] if value > sound else interval[1] - value
    return float(2 * ndtr(-COVERAGE * abs(value - sound) / reach)) if reach > 0 else 1.0


def _vane_chance(found: Comparison) -> float:
    return min(_chance(found.offset, found.offset_interval), _chance(found.slope, found.slope_interval, 1.0))


def discoveries(chances: Mapping[str, float]) -> set[str]:
    """The names whose p-values pass Benjamini and Hochberg's step-up rule.

    >>> sorted(discoveries({"A": 0.02, "B": 0.024, "C": 0.04, "D": 0.6}))
    ['A', 'B']
    """
    names = sorted(chances, key=chances.__getitem__)
    limits = _RULES.false_discoveries * np.arange(1, len(names) + 1) / max(len(names), 1)
    passing = np.flatnonzero([chances[name] for name in names] <= limits)
    return set(names[: passing.max(initial=-1) + 1])


def _put_down_to_chance(found: Comparison, count: int) -> Comparison:
    """A comparison without its correction."""
    headline = f"{NO_CORRECTION} yet: among {count} turbines, chance would give such a reading."
    offset = with_interval(found.offset, found.offset_interval, "+.1f", "°", "not determined")
    verdict = found.verdict.model_copy(
        update={
            "outcome": "check",
            "headline": headline,
            "reasons": [f"The offset is {offset}. One such interval in twenty misses a sound vane's 0."],
            "correction": Correction(
                transfer=LinearTransfer(slope=1, offset=0), origin=f"compare: {headline}"
            ),
            "energy_gain": 0.0,
            "energy_gain_interval": (0.0, 0.0),
        }
    )
    return found.model_copy(update={"verdict": verdict, "correction_justified": False})


def _with_log_faults(found: Comparison, monitoring: Monitoring | None) -> Comparison:
    texts = [
        f"From {one.start:%Y-%m-%d} to {one.end:%Y-%m-%d}, {one.finding}."
        for one in (monitoring.faults if monitoring else ())
    ]
    verdict = found.verdict.model_copy(update={"cautions": [*found.verdict.cautions, *texts]})
    return found.model_copy(update={"verdict": verdict})


# --- The work list


def _partial_load(monitoring: Monitoring | None, settings: Settings) -> float:
    """The MWh a year that misalignment can lower: by the log if it tells, else of a generic turbine."""
    if monitoring and np.isfinite(monitoring.partial_load_energy):
        return monitoring.partial_load_energy
    return generic_partial_load(settings.turbine.rated_power, settings.turbine.rotor_diameter)


def _yearly(partial_load: float, shares: Floats) -> tuple[float, Interval]:
    """MWh a year and their interval, for a share of the power at partial load and its two ends."""
    energy, *ends = (shares * partial_load).tolist()
    return energy, (min(ends), max(ends))


def _offset_yearly(partial_load: float, offset: float, ends: Interval) -> tuple[float, Interval]:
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


def _vane_item(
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
            and not np.fmax(abs(one.size), abs(one.heading_step)) < _RULES.least_angle
        ),
        None,
    )
    outcome, far_off = found.verdict.outcome, _seems_far_off(found, monitoring)
    if outcome == "leave" or not (outcome == "correct" or real or slip or far_off):
        return None
    angle, ends = found.offset, found.offset_interval
    texts = [_event_text(slip)] if slip else []
    texts += [f"The offset is {with_interval(angle, ends, '+.1f', '°')}."] if np.isfinite(angle) else []
    if outcome == "correct" and found.slope_determined:
        texts.append(f"The slope is {with_interval(found.slope, found.slope_interval, '.2f')}.")
    chance = _vane_chance(found) if real else 1.0
    if slip and slip.kind == "vane slip":
        chance = min(chance, float(np.nan_to_num(1 - slip.probability)))
        angle, ends = (angle, ends) if real and np.isfinite(angle) else (slip.size, slip.size_interval)
    load = _partial_load(monitoring, settings)
    energy, interval = _offset_yearly(load, angle, ends)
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
        if chance < _RULES.sure
        else "likely"
        if chance < _RULES.false_discoveries
        else "possible",
        angle=angle,
        angle_interval=ends,
        energy_per_year=energy,
        energy_per_year_interval=interval,
    )


def _other_items(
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
    if north and name in north.turbines and not (unknown and _seems_far_off(found, monitoring)):
        now = north.turbines[name][-1]
        # A vane's offset turns the nacelle itself, and the heading is right to show that.
        slipped = np.nansum([change.size for change in monitoring.changes])
        own = found.offset if np.isfinite(found.offset) else slipped
        angle = float(wrap_180(now.correction - own))
        half = (
            float(np.hypot(np.ptp(now.correction_interval), np.nan_to_num(np.ptp(found.offset_interval)))) / 2
        )
        if abs(angle) > max(half, _RULES.least_angle + half / 2):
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


def _work_list(items: list[WorkItem]) -> list[WorkItem]:
    """With the jobs that many turbines share as one, and in order."""
    for task, (action, evidence) in _SHARED_JOBS.items():
        alike = [item for item in items if item.task == task]
        names = tuple(dict.fromkeys(item.turbines[0] for item in alike))
        if len(names) > _RULES.most_alike:
            least = max((item.certainty for item in alike), key=get_args(Certainty).index)
            shared = WorkItem(
                turbines=names, task=task, since=None, action=action, evidence=evidence, certainty=least
            )
            items = [*(item for item in items if item.task != task), shared]
    return sorted(items, key=lambda item: -np.nan_to_num(item.energy_per_year, nan=np.inf))


def _at_stake(work: list[WorkItem]) -> tuple[float, Interval]:
    """The MWh a year of the items that have a figure. NaN if they come to none, and another is not known."""
    figures = np.reshape([(item.energy_per_year, *item.energy_per_year_interval) for item in work], (-1, 3))
    energy, low, high = (np.nansum if np.nansum(figures) else np.sum)(figures, axis=0).tolist()
    return energy, (low, high)


def lone_turbine(
    name: str, found: Comparison, monitoring: Monitoring | None, settings: Settings
) -> tuple[TurbineRank, list[WorkItem]]:
    """What a farm's ranking and work list would say of a turbine that is compared by itself."""
    # An offset that an obstacle keeps from being corrected calls for clearing that up, not for a visit.
    vane = _vane_item(name, found, monitoring, settings, found.correction_justified)
    work = _work_list(
        [*filter(None, [vane]), *(_other_items(name, found, monitoring, None) if monitoring else ())]
    )
    return _rank(name, found, monitoring, work, settings), work


# --- The ranking and the verdict


def rank_turbines(
    turbines: Mapping[str, Comparison],
    monitoring: Mapping[str, Monitoring],
    failed: Mapping[str, str],
    work: list[WorkItem],
    settings: Settings,
) -> list[TurbineRank]:
    """By falling energy at stake, after those that are far off by an angle that the data do not give."""
    ranks = [_rank(name, found, monitoring.get(name), work, settings) for name, found in turbines.items()]
    ranks += [_unranked(name, reason) for name, reason in sorted(failed.items())]
    return sorted(ranks, key=lambda rank: (not rank.far_off, -np.nan_to_num(rank.energy_at_stake, nan=-1.0)))


def _seems_far_off(found: Comparison, monitoring: Monitoring | None) -> bool:
    """The worst vanes get no offset, since their peak of power lies beyond anything that they read."""
    if found.verdict.outcome != "check":
        return False
    events = monitoring.events if monitoring else ()
    slipped = np.nansum([one.size for one in events if one.status == "active" and one.sure_slip])
    # A slip may as well have been a repair, and then the offset since is known to be small.
    if abs(slipped) >= _RULES.least_angle and not np.abs(found.offset_interval).max() < abs(slipped) / 2:
        return True
    if found.no_answer is None:
        return False
    if found.power is None or found.power.wind_source != "neighbours" or not found.power.no_answer:
        return False
    vane, power, rows = (found.power.details[name].values for name in ("vane", "relative_power", "rows"))
    if vane.size < 3 or np.ptp(vane) < 2 * _RULES.least_angle:
        return False
    covariance = np.cov(vane, power, aweights=rows)
    angle = np.degrees(np.arctan(np.degrees(covariance[0, 1] / covariance[0, 0]) / DEFAULT_EXPONENT))
    one_sided = covariance[0, 1] ** 2 > _RULES.one_sided**2 * covariance[0, 0] * covariance[1, 1]
    return bool(one_sided and abs(angle) >= _RULES.far_off)


def _rank(
    name: str, found: Comparison, monitoring: Monitoring | None, work: list[WorkItem], settings: Settings
) -> TurbineRank:
    own = [item for item in work if item.turbines == (name,)]
    yearly = _offset_yearly(_partial_load(monitoring, settings), found.offset, found.offset_interval)
    if any(item.energy_per_year for item in own):
        yearly = _at_stake(own)
    events = monitoring.events if monitoring else ()
    costly = [one for one in events if one.kind in ("vane slip", "power loss")]
    lost = np.reshape([(one.energy_lost, *one.energy_lost_interval) for one in costly], (-1, 3))
    total, least, most = np.nansum(lost, axis=0) if monitoring and monitoring.level else [np.nan] * 3
    unsettled = found.verdict.outcome == "check"
    energy, interval = energy_lost(found.offset, found.offset_interval)
    return TurbineRank(
        turbine=name,
        outcome=found.verdict.outcome,
        headline=found.verdict.headline,
        offset=found.offset,
        offset_interval=found.offset_interval,
        offset_statistical_interval=found.offset_statistical_interval,
        energy_at_stake=energy,
        energy_at_stake_interval=interval,
        no_answer=found.no_answer,
        far_off=_seems_far_off(found, monitoring),
        standing="work" if own else "too little data" if unsettled else "nothing to do",
        start=found.power and found.power.selection.start,
        end=found.power and found.power.selection.end,
        energy_per_year=yearly[0],
        energy_per_year_interval=yearly[1],
        energy_lost=total,
        energy_lost_interval=(least, most),
        heading_steps=sum(bool(np.isfinite(one.heading_step)) for one in events),
    )


def _unranked(name: str, reason: str) -> TurbineRank:
    return TurbineRank(
        turbine=name,
        outcome="check",
        headline="The vane was not checked.",
        offset=np.nan,
        offset_interval=NO_INTERVAL,
        offset_statistical_interval=NO_INTERVAL,
        energy_at_stake=np.nan,
        energy_at_stake_interval=NO_INTERVAL,
        no_answer=reason,
        far_off=False,
    )


def farm_verdict(
    ranking: list[TurbineRank],
    turbines: Mapping[str, Comparison],
    monitoring: Mapping[str, Monitoring],
    work: list[WorkItem],
    cautions: list[str],
) -> FarmVerdict:
    """What the work list and the ranking come to, in a few sentences."""
    faulty, open_ = (
        [rank.turbine for rank in ranking if rank.outcome == each] for each in ("correct", "check")
    )
    gains = [
        (turbines[name].verdict.energy_gain, *turbines[name].verdict.energy_gain_interval) for name in faulty
    ]
    # The ends are added as they are, since the turbines' systematic errors may well be the same.
    gain, low, high = np.reshape(gains, (-1, 3)).sum(axis=0) / max(len(ranking), 1)
    outcome: Outcome = "correct" if faulty else "check" if open_ else "leave"
    standing = {one: [rank.turbine for rank in ranking if rank.standing == one] for one in get_args(Standing)}
    inspect, losing = (
        [item.turbines[0] for item in work if item.task == task]
        for task in ("inspect vane", "find power loss")
    )
    far_off = {rank.turbine for rank in ranking if rank.far_off} >= set(inspect)
    seems = f", which seem{'s' * (len(inspect) == 1)} far off" * far_off
    parts = [f"Correct the vane{'s' * (len(faulty) > 1)} of {some_names(faulty)}."] * bool(faulty)
    parts += [f"Inspect {some_names(inspect)}{seems}."] * bool(inspect)
    parts += [f"Find out why {some_names(losing)} lose{'s' * (len(losing) == 1)} power."] * bool(losing)
    shared = {rank.headline for rank in ranking}
    # One obstacle on every turbine, such as a lidar's settings, is the news and not their vanes.
    alike = len(shared) == 1 and not (faulty or any(item.since for item in work if item.energy_per_year))
    headline = shared.pop() if alike else " ".join(parts) or f"{NO_CORRECTION}{' yet' * bool(open_)}."
    outcome = "check" if outcome == "leave" and parts else outcome
    yearly = _at_stake(work)
    reasons = []
    if gain:
        share = with_interval(100 * gain, (100 * low, 100 * high), ".2f", " %")
        reasons.append(
            f"Correcting is worth about {share} of the farm's annual energy, on generic turbines of one size."
        )
    slips = {name: one for name, each in monitoring.items() for one in each.events if one.sure_slip}
    if slips:
        dated = [
            f"{name} ({with_interval(slip.size, None, '+.0f', '°')} on {slip.time:%Y-%m-%d})"
            for name, slip in sorted(slips.items(), key=lambda each: each[1].time, reverse=True)
        ]
        reasons.append(f"The offset changed on {some_names(dated)}. Each is judged on the time since then.")
    mended = [
        f"{name} ({event.energy_lost:.0f} MWh from {event.time:%Y-%m-%d} to {event.repaired:%Y-%m-%d})"
        for name, each in monitoring.items()
        for event in each.events
        if event.repaired and event.energy_lost_interval[0] > 0
    ]
    reasons += [f"Power was lost, and has come back, on {some_names(mended)}."] * bool(mended)
    shared_steps = {
        f"{event.time:%Y-%m}" for each in monitoring.values() for event in each.events if event.farm_wide
    }
    if shared_steps:
        reasons.append(
            f"Neighbouring turbines show the same step at once in {some_names(sorted(shared_steps))}. Look "
            "for a change to the whole farm, such as new sensors or software."
        )
    if len(why := {rank.no_answer for rank in ranking}) == 1 and (reason := why.pop()):
        reasons.append(reason)
    if cleared := standing["nothing to do"]:
        reasons.append(f"No fault of the vane stands out on {len(cleared)} of {len(ranking)} turbines.")
    if unsettled := standing["too little data"]:
        reasons.append(f"The data say too little about {len(unsettled)} of {len(ranking)} turbines.")
    return FarmVerdict(
        outcome=outcome,
        headline=headline,
        reasons=reasons,
        cautions=cautions,
        energy_gain=gain,
        energy_gain_interval=(low, high),
        energy_per_year=yearly[0],
        energy_per_year_interval=yearly[1],
        counts={one: len(names) for one, names in standing.items()},
    )


def _contradiction(wakes: Mapping[str, xr.Dataset]) -> str | None:
    return next((each.attrs.get("alignment_contradiction") for each in wakes.values()), None)


def farm_cautions(
    turbines: Mapping[str, Comparison],
    monitoring: Mapping[str, Monitoring],
    wakes: Mapping[str, xr.Dataset],
    settings: Settings,
    layout: xr.Dataset | None,
) -> Iterator[str]:
    """What holds for the farm as a whole."""
    if filled := [
        name
        for name, each in monitoring.items()
        if any(one.kind == "interpolated rows" for one in each.faults)
    ]:
        yield f"The logs of {some_names(filled)} have interpolated rows, which are left out."
    offsets = {name: each for name, each in turbines.items() if np.isfinite(each.offset)}
    by_wake = [name for name, each in offsets.items() if each.offset_source == "wake"]
    if contradiction := _contradiction(wakes):
        yield sentence(contradiction)
    if by_wake:
        yield north_caution(wakes[by_wake[0]], settings)
        if layout is not None and "unstated_grid" in layout.attrs:
            yield (
                "The layout seems to be in a map grid that it does not state, whose north can be 3° from "
                "true north. The intervals do not allow for that: add a column crs (such as EPSG:25832), or "
                "survey the headings against the layout's north."
            )
    values = np.array([each.offset for each in offsets.values()])
    if (
        values.size > 2
        and abs(np.sign(values).sum()) == values.size
        and np.abs(values).min() > _RULES.shared_offset
    ):
        causes = (
            "the lidar's north, or that of the headings"
            if by_wake
            else "veer, or a setting of the controller"
        )
        yield (
            f"All {values.size} offsets have one sign, with a median of {np.median(values):+.1f}°. Look for "
            f"a common cause first, such as {causes}."
        )
    unsupported = [
        name
        for name, each in offsets.items()
        if each.power and each.offset_source == "power" and each.power.wind_source == "nacelle"
    ]
    if unsupported:
        yield (
            f"No neighbour could tell the wind for {some_names(unsupported)}, so the nacelle anemometer "
            "did. One that responds to yaw looks like an offset."
        )


# --- The comparison

_NO_MAST = Skipped(
    analysis="Vane against mast",
    reason="A mast is compared only with the turbine beside it: name that one with turbine in [scada].",
    needs=NEEDS["Vane against mast"],
)


def compare_farm(
    logs: Mapping[str, xr.Dataset],
    wake: xr.Dataset | None = None,
    settings: Settings | None = None,
    *,
    layout: xr.Dataset | None = None,
    fast_logs: Mapping[str, xr.Dataset] | None = None,
) -> FarmComparison:
    """Check the vane of every turbine in a farm, and list the work by the energy at stake.

    Each is compared as by `compare_vane`, with its neighbours' power as the wind. The energy at stake is
    the share of a generic turbine's annual energy that its offset costs (`energy_at_stake`); the work list
    has it in MWh a year, by the turbine's own production. False discoveries are held to 5 % over the farm.

    Parameters
    ----------
    logs : mapping of str to xarray.Dataset
        Each turbine's log, as `read_farm` gives them, with `vane` [deg], `power` [kW] and if possible
        `nacelle_position` [deg] and `wind_speed` [m/s].
    wake : xarray.Dataset, optional
        A ground lidar's tracking result with the dimension `turbine`.
    settings : Settings, optional
        For the filters, the rated power and the uncertainties of north; by default those of `wake`.
    layout : xarray.Dataset, optional
        As `read_layout` gives it, with the turbines named as in `logs`.
    fast_logs : mapping of str to xarray.Dataset, optional
        Stretches of raw rows for the yaw steps, where `logs` hold means.

    Returns
    -------
    FarmComparison
        The farm's verdict, the work list, the ranking, and each turbine's comparison and events.

    Examples
    --------
    >>> from waketrack.simulate import TurbineFaults, simulate_farm
    >>> farm = simulate_farm(4, days=200, faults={"T3": TurbineFaults(offset=8.0)})
    >>> compare_farm(farm.logs, layout=farm.layout).verdict.headline
    'Correct the vane of T3.'
    """
    if wake is not None and "turbine" not in wake.dims:
        raise SettingsError(None, "the tracking result is of one turbine", "Call compare_vane with its log")
    settings, wakes = default_settings(settings, wake), turbine_wakes(wake, list(logs))
    tidy, failed = dict(logs), dict.fromkeys(wakes.keys() - logs.keys(), "There are no SCADA data.")
    for name, log in logs.items():
        try:
            tidy[name] = minute_log(log)
        except InputError as error:
            failed[name] = f"{sentence(error.cause)} {sentence(error.remedy)}"
    names = [name for name in logs if name not in failed]
    histories, north = follow_vanes(tidy, names, settings, layout) if names else ({}, None)
    turbines = {}
    for name, history in histories.items():
        fast = (fast_logs or {}).get(name, logs[name])
        found = compare_sources(tidy[name], fast, wakes.get(name), None, settings, history)
        skipped = [_NO_MAST if each.analysis == _NO_MAST.analysis else each for each in found.skipped]
        turbines[name] = found.model_copy(update={"skipped": [*skipped, *history.skipped]})
    monitoring = {name: history.monitoring for name, history in histories.items() if history.monitoring}
    real = discoveries({name: _vane_chance(found) for name, found in turbines.items()})
    items = []
    for name, found in turbines.items():
        if found.correction_justified and name not in real:
            found = _put_down_to_chance(found, len(turbines))
        turbines[name] = _with_log_faults(found, monitoring.get(name))
        items.append(_vane_item(name, found, monitoring.get(name), settings, name in real))
        items += _other_items(name, found, monitoring[name], north) if name in monitoring else ()
    work = _work_list([item for item in items if item])
    ranking = rank_turbines(turbines, monitoring, failed, work, settings)
    cautions = list(farm_cautions(turbines, monitoring, wakes, settings, layout))
    return FarmComparison(
        verdict=farm_verdict(ranking, turbines, monitoring, work, cautions),
        work_list=work,
        ranking=ranking,
        turbines=turbines,
        monitoring=monitoring,
        north=north,
    )


def turbine_wakes(wake: xr.Dataset | None, names: list[str]) -> dict[str, xr.Dataset]:
    """Each turbine's own result, under its name among `names` if it has one there."""
    tracked = [] if wake is None else wake["turbine"].values.tolist()
    matched = match_names(tracked, names)
    return {matched.get(name, name): wake.sel(turbine=name) for name in tracked if wake is not None}
