"""Heading, power and anemometers joined into one event for each thing that happened.

A yaw controller keeps the vane's mean at zero. So a vane that slips by s turns the nacelle by -s against
the neighbours, just as a new north mark would seem to, and tilts the power against the vane, just as a
new anemometer would seem to. Only a slip does both. The heading gives its date and its size.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Times
from waketrack.core.times import as_datetime
from waketrack.scada.north_steps import HeadingStep
from waketrack.scada.tidy import DAY
from waketrack.yaw import headline
from waketrack.yaw.monitor.heading import sudden_jumps
from waketrack.yaw.monitor.own import Search, dated_changes
from waketrack.yaw.monitor.results import Event, Kind, Witnesses
from waketrack.yaw.monitor.signals import Step
from waketrack.yaw.monitor.witnesses import NO_TIMES, Witness, beyond_the_farm, weighted_mean, witness
from waketrack.yaw.neighbours.farm import PreparedFarm
from waketrack.yaw.neighbours.fit import Regression

MIN_HEADING_STEP = 3.5
"""Degrees, so that a step of 4 is reported whichever way its estimate errs."""
SAME_EVENT = 3 * DAY
# The power dates a step less well than the heading, and it takes this long on each side to weigh one.
_SAME_IN_POWER, _POWER_REACH, _HEADING_REACH = 10 * DAY, 90 * DAY, 21 * DAY
# Degrees. A turbine that was this far out would hardly produce.
_LARGEST_SLIP = 45.0
# The tilt of power, as a share of what a rotor with the exponent 2 would show: the least that passes
# for a slip, and the least and most that a slip can give.
_LEAST_SEEN, _WEAKEST_ROTOR, _STRONGEST_ROTOR = 0.45, 0.75, 2.5
# Standard errors that make a step certain, that make it likely, and that make two signals contradict.
_CERTAIN, _LIKELY, _CONTRADICTION = 3.0, 2.0, 3.5
# Standard uncertainties of a slip's size. By the heading, in degrees: drift and the season's flow. By
# power or equilibrium, in degrees and as a share: the season, and the vane's slope.
_HEADING_DRIFT, _SEASON, _SCALE = 0.6, 0.7, 0.1
# The response of power has a new shape if its exponent changes by this share of the larger one.
_NEW_SHAPE = 0.35

_CHECKS: dict[Kind, str] = {
    "vane slip": "Check the vane's mounting, and its offset in the controller",
    "north mark": "Check the yaw encoder's north mark. It costs no energy, but spoils the logged direction",
    "anemometer": "Check the service log for a new anemometer or transfer function",
    "slip or north mark": "Check the service log and the vane's alignment mark, or wait for more data",
    "slip or anemometer": "Check the service log for work on the wind sensors, and the vane's alignment mark",
}


@dataclass(frozen=True)
class _Case:
    """A turbine, its neighbours, and a moment at which something stepped."""

    own: Witness
    others: list[Witness]
    dates: Times
    bounds: Times = field(default_factory=NO_TIMES.copy)
    """Other steps, beyond which the signals say nothing about this one."""

    def limits(self, *turbines: Witness) -> Times:
        """The bounds, and the other steps in these turbines' anemometers."""
        times, earliest, latest = np.concatenate([turbine.own_dates for turbine in turbines]).T
        other = (self.dates[0] < earliest - _SAME_IN_POWER) | (self.dates[0] > latest + _SAME_IN_POWER)
        return np.r_[self.bounds, times[other]]

    def step(self, signal: str, turbine: Witness | None = None, tilt: bool = True) -> Step:
        """A signal's step; by default in the degrees of a rotor with the exponent 2, which compare."""
        turbine = turbine or self.own
        if (trace := turbine.traces.get(signal)) is None:
            return Step()
        step = trace.step(self.dates[0], self.limits(self.own, turbine), _POWER_REACH)
        return step.times(trace.exponent / 2) if tilt and np.isfinite(trace.exponent) else step

    def event(
        self,
        kind: Kind,
        finding: str,
        size: Step | None = None,
        interval: tuple[float, float] = headline.NO_INTERVAL,
        heading: float = np.nan,
        evidence: Witnesses | None = None,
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
            finding=finding + (". The same step shows on all its neighbours at once" if farm_wide else ""),
            check=_CHECKS[kind],
        )

    def slip_by_heading(self, heading: Step) -> Event:
        """A slip with the size that the heading gives."""
        size = heading.times(-1)
        finding = (
            f"the heading turned by {heading.size:+.1f} deg against the neighbours, and the power follows"
        )
        interval = headline.widened(size.size, size.interval, _HEADING_DRIFT)
        return self.event("vane slip", finding, size, interval, heading.size)


def farm_events(
    farm: PreparedFarm, name: str, search: Search, use_neighbours: bool
) -> tuple[Witness, list[Event]]:
    """A turbine's signals, and the events in them."""
    own = witness(farm, name, search, use_neighbours)
    if list(own.traces) == ["neighbours"]:
        # The own anemometer is the keener signal, so this one is searched only where that is missing.
        build = Regression.of(farm.rows(name)).signal
        dates, signals = dated_changes({"": build}, {"": build(farm.grid.edges)}, search)
        own = replace(own, traces={"neighbours": signals[""].trace}, own_dates=dates)
    jumps: dict[Witnesses, list[HeadingStep]] = (
        {"wakes": farm.north.common_steps} if own.heading else {"own log": sudden_jumps(farm[name])}
    )
    stepped = own.own_dates.size or own.heading_steps or any(jumps.values())
    others = [witness(farm, other, search, use_neighbours) for other in own.near if stepped]
    return own, join_events(own, others, jumps, search.min_size)


def join_events(
    own: Witness, others: list[Witness], jumps: dict[Witnesses, list[HeadingStep]], min_size: float
) -> list[Event]:
    """One turbine's events in time order. `jumps` are steps of its heading that no neighbour shows."""
    steps = [step for step in own.heading_steps if abs(step.size) >= max(MIN_HEADING_STEP, min_size)]
    events = _heading_events(own, others, steps)
    taken = np.array([step.dates[0] for step in steps], "datetime64[ns]")
    slips = [event for event in events if event.kind != "north mark"]
    for dates in own.own_dates:
        if not any(_about_then(event, dates, _SAME_IN_POWER) for event in slips):
            events.append(_sensor_event(_Case(own, others, dates), taken, min_size))
    for evidence, found in jumps.items():
        for jump in found:
            # When the offset grows, the controller really turns the nacelle back by as much.
            same = [event for event in events if _about_then(event, jump.dates, _SAME_IN_POWER)]
            if not any(abs(jump.size + event.size) < abs(event.size) / 2 for event in same):
                events.append(_unshared_jump(_Case(own, others, jump.dates), jump, evidence))
    return sorted(events, key=lambda event: event.time)


def _about_then(event: Event, dates: Times, leeway: np.timedelta64) -> bool:
    return as_datetime(dates[1] - leeway) <= event.time <= as_datetime(dates[2] + leeway)


def _heading_events(own: Witness, others: list[Witness], steps: list[HeadingStep]) -> list[Event]:
    def weighed(step: HeadingStep, rivals: list[HeadingStep]) -> Event | None:
        # A far smaller step nearby does less harm than the short stretch that it would leave.
        bounds = [one.dates[0] for one in rivals if one is not step and abs(one.size) > 0.6 * abs(step.size)]
        return _heading_event(_Case(own, others, step.dates, np.array(bounds, "datetime64[ns]")), step)

    events = [weighed(step, steps) for step in steps]
    # A north mark leaves the power alone, so the stretches on both sides of one count as one.
    rivals = [step for step, event in zip(steps, events, strict=True) if event and event.kind != "north mark"]
    if len(rivals) < len(steps):
        events = [weighed(step, rivals) for step in steps]
    return [event for event in events if event]


def _heading_event(case: _Case, step: HeadingStep) -> Event | None:
    """What a step against the neighbours is; None if it is the only neighbour's slip."""
    turned = f"the heading stepped by {step.size:+.1f} deg against the neighbours"
    if len(case.others) == 1:
        turned = turned.replace("the neighbours", f"{case.others[0].name}'s (or that one against it)")
    if abs(step.size) > _LARGEST_SLIP:
        return case.event("north mark", f"{turned}, which is too far for a vane", heading=step.size)
    # If half of the turbines step together, the headings cannot say which half it was.
    alike = sum(any(_alike(step, theirs) for theirs in other.heading_steps) for other in case.others)
    ambiguous = alike > 0 and 2 * (alike + 1) >= len(case.others) + 1
    plain = _power_step(case, []).times(-1 / step.size)
    seen = plain if ambiguous else _power_step(case, case.others).times(-1 / step.size)
    # Where only the neighbours' power moved, it is they that slipped together.
    theirs = (
        abs(plain.size) < _LEAST_SEEN / 2 and seen.size > _LEAST_SEEN and seen.size - plain.size > _LEAST_SEEN
    )
    if _shows_slip(seen) and not theirs:
        return case.slip_by_heading(Step(step.size, step.error))
    if len(case.others) == 1:
        mirrored = _Case(case.others[0], [case.own], case.dates, case.bounds)
        if _shows_slip(_power_step(mirrored, []).times(1 / step.size)):
            return None
    if not (ambiguous or theirs) and seen.size + _CERTAIN * seen.error < 1 and seen.size < _LEAST_SEEN:
        return case.event(
            "north mark", f"{turned}, and the power rules out a slip of that size", heading=step.size
        )
    why = (
        "as many turbines stepped the other way" if ambiguous or theirs else "the power shows neither clearly"
    )
    return case.event("slip or north mark", f"{turned}. These data cannot tell: {why}", heading=step.size)


def _alike(one: HeadingStep, other: HeadingStep) -> bool:
    near = abs(one.dates[0] - other.dates[0]) <= SAME_EVENT
    return bool(near and abs(wrap_180(one.size - other.size)) < abs(one.size) / 3)


def _shows_slip(share: Step) -> bool:
    """Whether the power moved by this share of what a slip would do."""
    large = share.size > max(_LEAST_SEEN, _CERTAIN * share.error)
    return large and share.size - _LIKELY * share.error < _STRONGEST_ROTOR


def _power_step(case: _Case, others: list[Witness]) -> Step:
    """The step of the offset by all signals but the heading. Anemometers yield to the neighbours' power."""
    steps = {
        name: beyond_the_farm(case.step(name), [case.step(name, other) for other in others])
        for name in case.own.traces
    }
    reference = steps.get("neighbours", Step())
    if _new_shape(case, case.limits(case.own)) and reference.known:
        del steps["power"]
    return weighted_mean([step for step in steps.values() if not step.differs(reference, _CONTRADICTION)])


def _exponents(case: _Case, bounds: Times) -> tuple[Step, Step]:
    """The exponent of power against the own anemometer, before and after."""
    trace = case.own.traces.get("power")
    return trace.exponents(case.dates[0], bounds, _POWER_REACH) if trace else (Step(), Step())


def _new_shape(case: _Case, bounds: Times) -> str | None:
    before, after = _exponents(case, bounds)
    if before.differs(after, _CONTRADICTION) and abs(after.size - before.size) > _NEW_SHAPE * max(
        before.size, after.size
    ):
        return (
            f"the power's response to the vane changed shape (exponent {before.size:.1f} to {after.size:.1f})"
        )
    return None


def _sensor_event(case: _Case, heading_dates: Times, min_size: float) -> Event:
    """What a step in the turbine's own signals is, where the heading has no clear one to go with it."""
    own, time = case.own, case.dates[0]
    names = [name for name in own.traces if name != "neighbours"] or ["neighbours"]
    main = names[-1]
    sizes = [own.traces[name].step(time, own.own_dates[:, 0]) for name in names]
    tilt = case.step(main)
    theirs = [
        case.step(main, other).size / tilt.size > 0.4
        for other in case.others
        if tilt.known and main in other.traces
    ]
    farm_wide = len(theirs) > 0 and all(theirs)
    # Turbines that slip together keep their headings together.
    blind = 2 * sum(theirs) > len(theirs)

    def anemometer(finding: str) -> Event:
        return case.event("anemometer", finding, farm_wide=farm_wide)

    def undecided(finding: str) -> Event:
        remedy = headline.MORE_DATA if case.others else headline.BETTER_WIND
        reason = f"{finding}, so the size in degrees is not known. {remedy}"
        return case.event(
            "slip or anemometer",
            f"the peak of power moved to a {'lower' if tilt.size > 0 else 'higher'} reading",
            farm_wide=farm_wide,
            no_answer=reason,
        )

    smaller, larger = sorted([sizes[0], sizes[-1]], key=lambda step: abs(step.size))
    if smaller.differs(larger, _CONTRADICTION) and smaller.size / larger.size < 1 / 3:
        return anemometer("of the flow equilibrium and the peak of power, one stepped and the other did not")
    seen = case.step("neighbours").times(1 / tilt.size) if main != "neighbours" else Step()
    if len(names) == 1 and (shape := _new_shape(case, NO_TIMES)):
        return anemometer(f"{shape}, as no slip makes it do") if seen.known else undecided(shape)
    heading = own.heading.step(time, heading_dates, _HEADING_REACH) if own.heading else Step()
    turned = heading.times(-1 / tilt.size)
    denied = seen.size + _CERTAIN * seen.error < 1 and seen.size < _LEAST_SEEN
    clear = turned.size > max(_LEAST_SEEN, _CERTAIN * turned.error) and abs(heading.size) >= min_size
    if clear and not (blind or denied) and turned.size < 1 / _LEAST_SEEN:
        return case.slip_by_heading(heading)
    steady = not blind and abs(turned.size) + _LIKELY * turned.error < _WEAKEST_ROTOR
    confirmed = _shows_slip(seen) or (len(names) > 1 and not denied)
    if denied or (steady and not confirmed and main != "neighbours"):
        witness = "the power against the neighbours'" if denied else "the heading"
        return anemometer(f"the own anemometer shows a step, and {witness} does not")
    if (blind or steady) and not confirmed and seen.known:
        return undecided("the neighbours' power is too noisy to say whether the vane did")
    return _slip_by_power(case, names, sizes, farm_wide)


def _slip_by_power(case: _Case, names: list[str], sizes: list[Step], farm_wide: bool) -> Event:
    exponent = weighted_mean(list(_exponents(case, case.own.own_dates[:, 0])))
    misfit = headline.exponent_misfit(exponent.size, exponent.interval) if exponent.known else None
    usable = {name: size for name, size in zip(names, sizes, strict=True) if not (misfit and name == "power")}
    if not usable and _shows_slip(case.step("neighbours").times(1 / case.step("power").size)):
        usable = {"neighbours": case.step("neighbours", tilt=False)}
    if not usable:
        finding = f"the offset {'rose' if sizes[0].size > 0 else 'fell'}, if the anemometer is unchanged"
        reason = f"{misfit}, so the size in degrees is not known. {headline.BETTER_WIND}"
        return case.event("slip or anemometer", finding, farm_wide=farm_wide, no_answer=reason)
    size = weighted_mean(list(usable.values()))
    stretch = headline.stretch(case.own.traces["neighbours"].exponent) if "neighbours" in usable else 1.0
    interval = headline.widened(size.size, size.interval, _SEASON, _SCALE * size.size, stretch=stretch)
    finding = f"the offset stepped in {' and '.join(usable)}".replace(
        "neighbours", "the power against the neighbours'"
    )
    if len(case.own.traces) == 1 and "neighbours" not in usable:
        finding += ". With one signal, a changed anemometer looks the same"
    return case.event("vane slip", finding, size, interval, farm_wide=farm_wide)


def _unshared_jump(case: _Case, jump: HeadingStep, evidence: Witnesses) -> Event:
    if evidence == "own log":
        finding = f"the heading jumped by {jump.size:+.0f} deg within a minute, and the vane did not"
        return case.event("north mark", finding, heading=jump.size, evidence=evidence)
    finding = f"the headings stepped by {jump.size:+.0f} deg against the directions of the wakes"
    seen = _power_step(case, []).times(-1 / jump.size)
    cleared = abs(jump.size) > _LARGEST_SLIP or (
        seen.size + _CERTAIN * seen.error < 1 and seen.size < _LEAST_SEEN
    )
    kind: Kind = "north mark" if cleared else "slip or north mark"
    return case.event(kind, finding, heading=jump.size, evidence=evidence, farm_wide=True)
