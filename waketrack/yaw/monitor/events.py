"""Heading, power and anemometers joined into one event for each thing that happened.

A yaw controller keeps the vane's mean at zero. So a vane that slips by s turns the nacelle by -s against
the neighbours, just as a new north mark would seem to, and tilts the power against the vane, just as a
new anemometer would seem to. Only a slip does both. The heading gives its date and its size.

`farm_events` works in this order:

1. Each step of a reliable heading is a slip or a north mark, as the power decides.
2. `slips.py` adds the slips that only all signals together show.
3. Each further step in the turbine's own signals is a slip or an anemometer.
4. Each further step in the level of power is a loss or gain of unknown cause.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Times
from waketrack.core.result import Interval
from waketrack.core.times import DAY, MINUTE, as_datetime, parse_moment, usual_step
from waketrack.scada.directions import sign_conflict
from waketrack.scada.neighbours import wind_direction_seen
from waketrack.scada.north.steps import HeadingStep, mostly_unreliable
from waketrack.yaw import headline
from waketrack.yaw.level import PowerLevel
from waketrack.yaw.monitor.own import OwnFindings, Search, dated_changes
from waketrack.yaw.monitor.results import Event, HeadingEvidence, Kind
from waketrack.yaw.monitor.slips import LikelySlip, likely_slips
from waketrack.yaw.neighbours import PreparedFarm, Regression
from waketrack.yaw.signals import Step, Trace


@dataclass(frozen=True)
class _Rules:
    """What the telling apart of events assumes: judgements, tried on La Haute Borne and simulated farms."""

    most_seen: float = 2.5  # a signal that moves by more times a slip's effect has another cause
    negligible: float = 1 / 3  # of two signals that contradict each other, one denies a step below this share
    steady: float = 0.75  # the heading is steady if it surely turned by less of what a slip would need
    new_shape: float = 0.35  # share of the larger exponent by which a new anemometer changes it
    power_reach: np.timedelta64 = 90 * DAY  # of power on either side of a step
    heading_reach: np.timedelta64 = 21 * DAY  # the same of the heading
    same_step: np.timedelta64 = 3 * DAY  # between two sightings of one step of the heading
    largest_slip: float = 45.0  # [deg] a turbine that was this far out would hardly produce
    sensor_swap: float = 6.0  # [deg] while wind sensors are replaced, the power vouches for no smaller step
    heading_drift: float = 0.6  # [deg] standard uncertainty of a heading's step, from drift and flow
    season: float = 0.7  # [deg] standard uncertainty of a step of the power's peak, from the season
    scale: float = 0.1  # and as a share of it, from the vane's slope
    season_turbines: int = 12  # whose median shows what seasons do to an anemometer; fewer would add noise
    jump: float = 20.0  # [deg] a jump of the heading in one log is this large,
    jump_steps: float = 12.0  # this many usual steps,
    jump_rows: int = 5  # and lasts this many rows


_RULES = _Rules()

# --- A turbine's signals

NO_TIMES = np.zeros(0, "datetime64[ns]")


@dataclass(frozen=True)
class TurbineSignals:
    """One turbine's signals."""

    name: str
    traces: dict[str, Trace]
    """Of `equilibrium`, `power` and `neighbours`, those that it has."""
    own_dates: Times
    """The steps that its own anemometers show: likeliest, earliest and latest time of each."""
    heading: Trace | None = None
    """Heading plus vane against its neighbours'."""
    heading_steps: list[HeadingStep] = field(default_factory=list)
    near: list[str] = field(default_factory=list)
    sign_conflict: str | None = None
    """That its vane and heading count in opposite senses, so that the power cannot bear a slip out."""
    reliable: bool = True
    """Whether its heading and the others keep north well enough for a step to be an event by itself."""
    level: PowerLevel | None = None


def turbine_signals(farm: PreparedFarm, name: str, search: Search, use_neighbours: bool) -> TurbineSignals:
    """A turbine's signals, of which the farm keeps the costly parts."""
    own = farm.own(name, search)
    traces, dates = (
        (dict(own.traces), own.dates) if isinstance(own, OwnFindings) else ({}, NO_TIMES.reshape(0, 3))
    )
    if len(farm) == 1:
        return TurbineSignals(name, traces, dates)
    if use_neighbours and isinstance(found := farm.against_neighbours(name), tuple):
        traces["neighbours"] = found[0]
    grid, track = farm.grid, farm.north.tracks[farm.number(name)]
    near = track.neighbours or grid.power_neighbours(farm.number(name))
    heading = Trace(grid.edges, track.series) if track.series else None
    names = [grid.names[one] for one in near]
    reliable = track.reliable and not mostly_unreliable(farm.north.tracks)
    level = farm.levels[farm.number(name)] if use_neighbours else None
    return TurbineSignals(
        name, traces, dates, heading, track.steps, names, sign_conflict(farm[name]), reliable, level
    )


# --- A candidate step

SAME_IN_POWER = 10 * DAY
"""The power dates a step far less well than the heading does."""
CERTAIN, LIKELY, CONTRADICTION = 3.0, 2.0, 3.5
"""Standard errors that make a step certain, that make it likely, and that make two signals contradict."""
LEAST_SEEN = 0.45
"""The least share of a slip's effect that passes for one. A rotor with the exponent 2 shows all of it."""


_CHECKS: dict[Kind, str] = {
    "vane slip": "Check the vane's mounting, and its offset in the controller",
    "north mark": "Check the yaw encoder's north mark. It costs no energy, but spoils the logged direction",
    "anemometer": "Check the service log for a new anemometer or transfer function",
    "slip or north mark": "Check the service log for work on vane or yaw encoder, and the vane's alignment",
    "slip or anemometer": "Check the service log for work on the wind sensors, and the vane's alignment",
    "power loss": "Check the vane's alignment, the pitch, the blades for ice or damage, and any power limit",
    "power gain": "Check the service log for what was mended. The power was lower before",
}


def shows_slip(share: Step) -> bool:
    """Whether a signal that moved by this share of a slip's effect bears the slip out."""
    return (
        share.size > max(LEAST_SEEN, CERTAIN * share.error)
        and share.size - LIKELY * share.error < _RULES.most_seen
    )


def rules_out_slip(share: Step) -> bool:
    """Whether a signal that moved by this share of a slip's effect denies the slip."""
    return share.size < LEAST_SEEN and share.size + CERTAIN * share.error < 1


@dataclass(frozen=True)
class Candidate:
    """A turbine, its neighbours, and the likeliest, earliest and latest time of a step."""

    own: TurbineSignals
    others: list[TurbineSignals]
    dates: Times
    bounds: Times = field(default_factory=NO_TIMES.copy)
    """Other steps, beyond which the signals say nothing about this one."""

    def limits(self, *turbines: TurbineSignals) -> Times:
        """The bounds, and the other steps in these turbines' anemometers."""
        times, earliest, latest = np.concatenate([turbine.own_dates for turbine in turbines]).T
        other = (self.dates[0] < earliest - SAME_IN_POWER) | (self.dates[0] > latest + SAME_IN_POWER)
        return np.r_[self.bounds, times[other]]

    def step(self, signal: str, turbine: TurbineSignals | None = None, tilt: bool = True) -> Step:
        """A signal's step; by default in the degrees of a rotor with the exponent 2, as all others."""
        turbine = turbine or self.own
        if (trace := turbine.traces.get(signal)) is None:
            return Step()
        step = trace.step(self.dates[0], self.limits(self.own, turbine), _RULES.power_reach)
        return step.times(trace.exponent / 2) if tilt and np.isfinite(trace.exponent) else step

    def power_step(self, beside_others: bool) -> Step:
        """The step by all signals but the heading. Anemometers yield to the neighbours' power."""
        others = self.others if beside_others else []
        steps = {
            name: _less_shared(self.step(name), [self.step(name, other) for other in others])
            for name in self.own.traces
        }
        by_neighbours = steps.get("neighbours", Step())
        if by_neighbours.known and self.new_shape(self.limits(self.own)):
            del steps["power"]
        agreeing = [step for step in steps.values() if not step.differs(by_neighbours, CONTRADICTION)]
        return weighted_mean(agreeing)

    def exponents(self, bounds: Times) -> tuple[Step, Step]:
        """The exponent of power against the own anemometer, before and after."""
        trace = self.own.traces.get("power")
        return trace.exponents(self.dates[0], bounds, _RULES.power_reach) if trace else (Step(), Step())

    def new_shape(self, bounds: Times = NO_TIMES) -> str | None:
        """That this exponent changed, if it did. A slip moves the curve and leaves its shape."""
        before, after = self.exponents(bounds)
        large = abs(after.size - before.size) > _RULES.new_shape * max(before.size, after.size)
        text = (
            f"the power's response to the vane changed shape (exponent {before.size:.1f} to {after.size:.1f})"
        )
        return text if large and before.differs(after, CONTRADICTION) else None

    def event(
        self,
        kind: Kind,
        finding: str,
        size: Step | None = None,
        interval: Interval = headline.NO_INTERVAL,
        heading: float = np.nan,
        evidence: HeadingEvidence | None = None,
        farm_wide: bool = False,
        no_answer: str | None = None,
    ) -> Event:
        """The event, with each signal's own view of it."""
        size = size or Step()
        sizes = {"heading": -heading} if np.isfinite(heading) else {}
        sizes |= {name: np.nan if no_answer else self.step(name, tilt=False).size for name in self.own.traces}
        if evidence is None and np.isfinite(heading):
            evidence = "neighbours" if len(self.others) > 1 else "one neighbour"
        return Event(
            kind=kind,
            time=as_datetime(self.dates[0]),
            time_interval=(as_datetime(self.dates[1]), as_datetime(self.dates[2])),
            size=size.size,
            size_interval=interval,
            size_statistical_interval=size.interval,
            size_by_signal=sizes,
            heading_step=heading,
            heading_evidence=evidence,
            farm_wide=farm_wide,
            no_answer=no_answer,
            finding=finding
            + (". The same step shows on all turbines around it at once" if farm_wide else ""),
            check=_CHECKS[kind],
        )

    def slip_by_heading(
        self, heading: Step, evidence: HeadingEvidence | None = None, farm_wide: bool = False
    ) -> Event:
        """A slip with the size that the heading gives."""
        size, against = heading.times(-1), "wakes" if evidence == "wakes" else "neighbours"
        finding = (
            f"the heading turned by {heading.size:+.1f} deg against the {against}, and the power follows"
        )
        interval = headline.widened(size.size, size.interval, _RULES.heading_drift)
        return self.event("vane slip", finding, size, interval, heading.size, evidence, farm_wide)


def weighted_mean(steps: list[Step]) -> Step:
    """Of those steps that are known; unknown if none is."""
    size, error = np.reshape([step for step in steps if step.known], (-1, 2)).T
    if not size.size:
        return Step()
    return Step(float(np.average(size, weights=error**-2)), float(np.sum(error**-2) ** -0.5))


def _less_shared(own: Step, theirs: list[Step]) -> Step:
    """A step less what the neighbours share, such as a season or a campaign of new anemometers."""
    size, error = np.reshape([step for step in theirs if step.known], (-1, 2)).T
    if size.size < 2:
        return own
    shared = float(np.median(size))
    scatter = max(np.median(error), 1.48 * np.median(np.abs(size - shared)))
    error = 1.25 * scatter / np.sqrt(size.size)
    # What is no larger than its own error is mostly noise, and is mostly left in.
    share = shared**2 / (shared**2 + error**2)
    return Step(own.size - share * shared, float(np.hypot(max(own.error, scatter), share * error)))


# --- Jumps of the heading that one turbine's log shows by itself.


def sudden_jumps(scada: xr.Dataset) -> list[HeadingStep]:
    """Lasting steps from one minute to the next. Had the wind turned, the vane would have shown it."""
    if "nacelle_position" not in scada or not usual_step(scada.time.values) <= 1.1 * MINUTE:
        return []
    direction = wind_direction_seen(scada, float(scada.power.max()) if "power" in scada else np.nan)
    known = np.isfinite(direction)
    time, direction = scada.time.values[known].astype("datetime64[ns]"), direction[known]
    if time.size < 2 * _RULES.jump_rows:
        return []
    vane = scada.vane.values[known] if "vane" in scada else np.zeros(time.size)
    step = np.where(np.diff(time) <= np.timedelta64(2, "m"), wrap_180(np.diff(direction)), 0.0)
    usual = float(np.median(np.abs(step)))
    limit = max(_RULES.jump, _RULES.jump_steps * usual)
    jumps: list[HeadingStep] = []
    for row in np.flatnonzero(np.abs(step) > limit) + 1:
        if _RULES.jump_rows <= row <= time.size - _RULES.jump_rows:
            near = slice(row - _RULES.jump_rows, row + _RULES.jump_rows)
            before = np.median(wrap_180(direction[near][: _RULES.jump_rows] - direction[row - 1]))
            after = np.median(wrap_180(direction[near][_RULES.jump_rows :] - direction[row]))
            size = wrap_180(step[row - 1] + after - before)
            repeated = bool(jumps) and time[near][0] <= jumps[-1].dates[0]
            if abs(size) > max(limit, 2 * np.abs(vane[near]).max()) and not repeated:
                jumps.append(HeadingStep(time[[row, row - 1, row]], float(size), 2 * usual))
    return jumps


# --- Whether a step of the heading is a slip of the vane or a new north mark. The power decides.

_NEW_SENSORS, _NEITHER = "the wind sensors changed at about that time", "the power shows neither clearly"


def heading_events(
    own: TurbineSignals, others: list[TurbineSignals], steps: list[HeadingStep]
) -> list[Event]:
    """What each of a turbine's steps against its neighbours is."""

    def weighed(step: HeadingStep, alternatives: list[HeadingStep]) -> Event | None:
        # A far smaller step nearby does less harm than the short stretch that it would leave.
        bounds = [
            one.dates[0] for one in alternatives if one is not step and abs(one.size) > 0.6 * abs(step.size)
        ]
        return _against_neighbours(
            Candidate(own, others, step.dates, np.array(bounds, "datetime64[ns]")), step
        )

    events = [weighed(step, steps) for step in steps]
    # A north mark leaves the power alone, so the stretches on both sides of one count as one.
    alternatives = [
        step for step, event in zip(steps, events, strict=True) if event and event.kind != "north mark"
    ]
    if len(alternatives) < len(steps):
        events = [weighed(step, alternatives) for step in steps]
    return [event for event in events if event]


def _against_neighbours(candidate: Candidate, step: HeadingStep) -> Event | None:
    """None if the step is the only neighbour's slip."""
    against = (
        "the neighbours"
        if len(candidate.others) > 1
        else f"{candidate.others[0].name}'s (or that one against it)"
    )
    turned = f"the heading stepped by {step.size:+.1f} deg against {against}"
    if abs(step.size) > _RULES.largest_slip:
        return candidate.event("north mark", f"{turned}, which is too far for a vane", heading=step.size)
    if reason := candidate.own.sign_conflict:
        return candidate.event(
            "slip or north mark", f"{turned}. These data cannot tell: {reason}", heading=step.size
        )
    # If half of the turbines step together, the headings cannot say which half it was.
    together = 1 + sum(
        any(alike(step, theirs) for theirs in other.heading_steps) for other in candidate.others
    )
    halved = together > 1 and 2 * together >= len(candidate.others) + 1
    plain = candidate.power_step(beside_others=False).times(-1 / step.size)
    seen = plain if halved else candidate.power_step(beside_others=True).times(-1 / step.size)
    # Where only the neighbours' power moved, it is they that slipped together.
    theirs = abs(plain.size) < LEAST_SEEN / 2 and min(seen.size, seen.size - plain.size) > LEAST_SEEN
    new_sensors = candidate.new_shape()
    if shows_slip(seen) and not theirs and (abs(step.size) > _RULES.sensor_swap or not new_sensors):
        return candidate.slip_by_heading(Step(step.size, step.error))
    if len(candidate.others) == 1:
        mirrored = Candidate(candidate.others[0], [candidate.own], candidate.dates, candidate.bounds)
        if shows_slip(mirrored.power_step(beside_others=False).times(1 / step.size)):
            return None
    if rules_out_slip(seen) and not (halved or theirs or new_sensors):
        return candidate.event(
            "north mark", f"{turned}, and the power rules out a slip of that size", heading=step.size
        )
    why = _NEW_SENSORS if new_sensors else _NEITHER
    why = "the others may have stepped instead" if halved or theirs else why
    return candidate.event(
        "slip or north mark", f"{turned}. These data cannot tell: {why}", heading=step.size
    )


def alike(one: HeadingStep, other: HeadingStep, sign: int = 1) -> bool:
    """Whether two steps are of about one time and size."""
    near = (
        one.dates[1] - _RULES.same_step <= other.dates[2]
        and other.dates[1] - _RULES.same_step <= one.dates[2]
    )
    return bool(near and abs(wrap_180(one.size - sign * other.size)) < abs(one.size) / 3)


def undoes(common: HeadingStep, own: HeadingStep) -> bool:
    """Whether a turbine's step only means that it stayed put while all the others stepped."""
    return alike(common, own, -1)


def common_event(own: TurbineSignals, others: list[TurbineSignals], step: HeadingStep) -> Event:
    """What a step of the whole farm's headings against its wakes is, for one turbine."""
    farm_wide = not any(undoes(step, theirs) for other in others for theirs in other.heading_steps)
    candidate = Candidate(own, others, step.dates)
    turned = f"the heading stepped by {step.size:+.1f} deg against the directions of the wakes"
    seen = candidate.power_step(beside_others=False).times(-1 / step.size)
    # Wind sensors that are changed within weeks of it belong to the same work, and may read on another scale.
    shape = candidate.new_shape() or own.sign_conflict
    if abs(step.size) > _RULES.largest_slip or (rules_out_slip(seen) and not shape):
        finding = f"{turned}, and the power rules out a slip of that size"
        return candidate.event(
            "north mark", finding, heading=step.size, evidence="wakes", farm_wide=farm_wide
        )
    if shows_slip(seen) and not shape:
        return candidate.slip_by_heading(Step(step.size, step.error), "wakes", farm_wide)
    why = own.sign_conflict or (_NEW_SENSORS if shape else _NEITHER)
    follows = ", and the power follows as it would a slip" if shows_slip(seen) else ""
    finding = f"{turned}{follows}. These data cannot tell: {why}"
    return candidate.event(
        "slip or north mark", finding, heading=step.size, evidence="wakes", farm_wide=farm_wide
    )


# --- Whether a step in a turbine's own signals is a slip or an anemometer, where the heading has no step.


def sensor_event(candidate: Candidate, heading_dates: Times, min_size: float) -> Event:
    """Weigh the step against the other signal, the neighbours' power and the heading, where those exist."""
    own, time = candidate.own, candidate.dates[0]
    names = [name for name in own.traces if name != "neighbours"] or ["neighbours"]
    sizes = {name: own.traces[name].step(time, own.own_dates[:, 0]) for name in names}
    main, tilt = names[-1], candidate.step(names[-1])
    shared = [
        candidate.step(main, other).size / tilt.size > LEAST_SEEN
        for other in candidate.others
        if main in other.traces
    ]
    farm_wide = len(shared) > 0 and all(shared)
    # Turbines that slip together keep their headings together.
    blind = 2 * sum(shared) > len(shared)

    smaller, larger = sorted([sizes[names[0]], sizes[main]], key=lambda step: abs(step.size))
    if smaller.differs(larger, CONTRADICTION) and smaller.size / larger.size < _RULES.negligible:
        finding = "of the flow equilibrium and the peak of power, one stepped and the other did not"
        return candidate.event("anemometer", finding, farm_wide=farm_wide)
    seen = candidate.step("neighbours").times(1 / tilt.size) if main != "neighbours" else Step()
    if len(names) == 1 and (shape := candidate.new_shape()):
        if seen.known:
            return candidate.event("anemometer", f"{shape}, as no slip makes it do", farm_wide=farm_wide)
        return _unsized(candidate, tilt, shape, farm_wide)

    heading = (
        own.heading.step(time, heading_dates, _RULES.heading_reach)
        if own.heading and own.reliable
        else Step()
    )
    turned, denied = heading.times(-1 / tilt.size), rules_out_slip(seen)
    follows = max(LEAST_SEEN, CERTAIN * turned.error) < turned.size < 1 / LEAST_SEEN
    if follows and abs(heading.size) >= min_size and not (blind or denied):
        return candidate.slip_by_heading(heading)
    steady = not blind and abs(turned.size) + LIKELY * turned.error < _RULES.steady
    confirmed = shows_slip(seen) or len(names) > 1
    if denied or (steady and not confirmed and main != "neighbours"):
        denier = "the power against the neighbours'" if denied else "the heading"
        finding = f"the own anemometer shows a step, and {denier} does not"
        return candidate.event("anemometer", finding, farm_wide=farm_wide)
    if not (own.reliable or confirmed or main == "neighbours") and own.level:
        finding = "the own anemometer shows a step, and heading and neighbours together make no slip of it"
        return candidate.event("anemometer", finding, farm_wide=farm_wide)
    if blind and seen.known and not confirmed:
        return _unsized(
            candidate, tilt, "the neighbours' power is too noisy to say whether the vane moved", farm_wide
        )

    exponent = weighted_mean(list(candidate.exponents(own.own_dates[:, 0])))
    if misfit := exponent.known and headline.exponent_misfit(exponent.size, exponent.interval):
        del sizes["power"]
        if not sizes and not shows_slip(seen):
            return _unsized(candidate, tilt, misfit, farm_wide)
    return _slip_by_power(
        candidate, sizes or {"neighbours": candidate.step("neighbours", tilt=False)}, farm_wide
    )


def _unsized(candidate: Candidate, tilt: Step, reason: str, farm_wide: bool) -> Event:
    finding = f"the peak of power moved to a {'lower' if tilt.size > 0 else 'higher'} reading of the vane"
    remedy = headline.MORE_DATA if candidate.others else headline.BETTER_WIND
    no_answer = f"{reason}, so the size in degrees is not known. {remedy}"
    return candidate.event("slip or anemometer", finding, farm_wide=farm_wide, no_answer=no_answer)


def _slip_by_power(candidate: Candidate, sizes: dict[str, Step], farm_wide: bool) -> Event:
    size, by_neighbours = weighted_mean(list(sizes.values())), "neighbours" in sizes
    stretch = headline.stretch(candidate.own.traces["neighbours"].exponent) if by_neighbours else 1.0
    interval = headline.widened(
        size.size, size.interval, _RULES.season, _RULES.scale * size.size, stretch=stretch
    )
    finding = "the offset stepped in " + (
        "the power against the neighbours'" if by_neighbours else " and ".join(sizes)
    )
    if len(candidate.own.traces) == 1 and not by_neighbours:
        finding += ". With one signal, a changed anemometer looks the same"
    return candidate.event("vane slip", finding, size, interval, farm_wide=farm_wide)


# --- All events of a turbine

MIN_HEADING_STEP = 3.5
"""Degrees, so that a step of 4 is reported whichever way its estimate errs."""


def farm_events(
    farm: PreparedFarm, name: str, search: Search, use_neighbours: bool
) -> tuple[TurbineSignals, list[Event]]:
    """A turbine's signals, and the events in them in time order."""
    own = turbine_signals(farm, name, search, use_neighbours)
    if list(own.traces) == ["neighbours"]:
        # The own anemometer is the keener signal, so this one is searched only where that is missing.
        build = Regression.of(farm.rows(name)).signal
        dates, signals = dated_changes({"": build}, {"": build(farm.grid.edges)}, search)
        own = replace(own, traces={"neighbours": signals[""].trace}, own_dates=dates)
    least = max(MIN_HEADING_STEP, search.min_size)
    steps = [step for step in own.heading_steps if abs(step.size) >= least and own.reliable]
    common = (
        [step for step in farm.north.common_steps if abs(step.size) >= least]
        if own.heading and own.reliable
        else []
    )
    steps, common = (
        [step for step in steps if not any(undoes(one, step) for one in common)],
        [one for one in common if not any(undoes(one, step) for step in steps)],
    )
    if len(own.near) == 1:
        # Of two turbines, the wakes only say which it was that stepped.
        common = [one for one in common if not any(alike(one, step) for step in steps)]
    needed = own.near if own.own_dates.size or steps or common else []
    others = [turbine_signals(farm, other, search, use_neighbours) for other in needed]
    events = heading_events(own, others, steps) + [common_event(own, others, step) for step in common]

    events = _with_likely_slips(farm, own, search, events)

    slips = [event for event in events if event.kind != "north mark"]
    heading_dates = np.array([step.dates[0] for step in steps], "datetime64[ns]")
    slip_times = np.array(
        [parse_moment(one.time) for one in slips if one.kind == "vane slip"], "datetime64[ns]"
    )
    for dates in own.own_dates:
        event = sensor_event(candidate := Candidate(own, others, dates), heading_dates, search.min_size)
        if any(_about_then(slip, dates) for slip in slips):
            # A slip explains a step of the power at about its time, but not a new shape.
            events += (
                [event] if event.kind == "anemometer" and candidate.new_shape(candidate.limits(own)) else []
            )
        elif not _misdated(replace(candidate, bounds=slip_times)):
            events.append(event)
    for jump in [] if own.heading else sudden_jumps(farm[name]):
        # When the offset grows, the controller really turns the nacelle back by as much.
        if not any(_about_then(one, jump.dates) and abs(jump.size / one.size + 1) < 0.5 for one in events):
            finding = f"the heading jumped by {jump.size:+.0f} deg within a minute, and the vane did not"
            candidate = Candidate(own, others, jump.dates)
            events.append(candidate.event("north mark", finding, heading=jump.size, evidence="own log"))
    return own, sorted(events + _level_events(own, events), key=lambda event: event.time)


def _with_likely_slips(
    farm: PreparedFarm, own: TurbineSignals, search: Search, events: list[Event]
) -> list[Event]:
    """The events of the heading, with the slips that only all signals together show."""
    if own.level is None or own.sign_conflict or len(own.level.neighbours) < 2:
        return events
    alike_in_power = np.argsort(-np.nan_to_num(farm.grid.correlation[farm.number(own.name)]))[1:]
    names = [farm.grid.names[one] for one in alike_in_power[: _RULES.season_turbines]]
    found = [farm.own(name, search) for name in names if len(names) == _RULES.season_turbines]
    theirs = [one.traces["power"] for one in found if isinstance(one, OwnFindings) and "power" in one.traces]
    sure = np.array([parse_moment(one.time) for one in events if one.kind == "vane slip"], "datetime64[ns]")
    for slip in likely_slips(
        own.traces, theirs, own.level, own.heading.series if own.heading else None, sure
    ):
        candidate = Candidate(own, [], slip.dates)
        # A sound encoder's step has been weighed already, and new wind sensors would explain the power's.
        settled = any(one.kind == "north mark" and _about_then(one, slip.dates) for one in events)
        settled |= bool(own.heading and own.reliable and candidate.new_shape())
        if abs(slip.size.size) >= search.min_size and not settled:
            events = [one for one in events if not _is_turn_of(one, slip)] + [_likely_event(candidate, slip)]
    return events


def _is_turn_of(event: Event, slip: LikelySlip) -> bool:
    return _about_then(event, slip.dates) and abs(event.heading_step / slip.size.size + 1) < 0.5


def _likely_event(candidate: Candidate, slip: LikelySlip) -> Event:
    turned = abs(slip.heading_step / slip.size.size + 1) < 0.5
    heading = f"the heading turned by {slip.heading_step:+.0f} deg against the neighbours, and " * turned
    finding = f"{heading}the power's level and its tilt against the vane moved as after a slip"
    interval = headline.widened(slip.size.size, slip.size.interval, _RULES.heading_drift)
    step, evidence = (slip.heading_step, "neighbours") if turned else (np.nan, None)
    event = candidate.event("vane slip", finding, slip.size, interval, step, evidence)  # type: ignore[arg-type]
    return event.model_copy(update={"probability": slip.probability})


def _level_events(own: TurbineSignals, events: list[Event]) -> list[Event]:
    """The steps of the power's level that no slip explains."""
    found = []
    for start in own.level.starts if own.level else ():
        assert own.level is not None
        known, edges = own.level.series.known, own.level.edges
        dates = edges[[start, known[known < start][-1], start + 1]]
        if not any(one.kind == "vane slip" and _about_then(one, dates) for one in events):
            fell = own.level.change(dates[0], NO_TIMES).size < 0
            finding = (
                f"the power {'fell' if fell else 'rose'} against the neighbours', and the cause is unknown"
            )
            found.append(Candidate(own, [], dates).event("power loss" if fell else "power gain", finding))
    return found


def _misdated(candidate: Candidate) -> bool:
    """Whether a step of the own signals is gone once the slips at the bounds are allowed for."""
    steps = [candidate.step(name) for name in candidate.own.traces]
    return candidate.bounds.size > 0 and not any(abs(step.size) > CERTAIN * step.error for step in steps)


def _about_then(event: Event, dates: Times) -> bool:
    earliest, latest = event.time_interval
    return as_datetime(dates[1] - SAME_IN_POWER) <= latest and earliest <= as_datetime(
        dates[2] + SAME_IN_POWER
    )
