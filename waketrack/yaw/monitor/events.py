"""Heading, power and anemometers joined into one event for each thing that happened.

A yaw controller keeps the vane's mean at zero. So a vane that slips by s turns the nacelle by -s against
the neighbours, just as a new north mark would seem to, and tilts the power against the vane, just as a
new anemometer would seem to. Only a slip does both. The heading gives its date and its size.
"""

from dataclasses import replace

import numpy as np

from waketrack.core.arrays import Times
from waketrack.core.times import as_datetime, parse_moment
from waketrack.yaw.monitor.case import CERTAIN, SAME_IN_POWER, Case
from waketrack.yaw.monitor.heading import sudden_jumps
from waketrack.yaw.monitor.heading_events import alike, common_event, heading_events, undoes
from waketrack.yaw.monitor.own import Search, dated_changes
from waketrack.yaw.monitor.results import Event
from waketrack.yaw.monitor.sensor_events import sensor_event
from waketrack.yaw.monitor.witnesses import Witness, witness
from waketrack.yaw.neighbours.farm import PreparedFarm
from waketrack.yaw.neighbours.fit import Regression

MIN_HEADING_STEP = 3.5
"""Degrees, so that a step of 4 is reported whichever way its estimate errs."""


def farm_events(
    farm: PreparedFarm, name: str, search: Search, use_neighbours: bool
) -> tuple[Witness, list[Event]]:
    """A turbine's signals, and the events in them in time order."""
    own = witness(farm, name, search, use_neighbours)
    if list(own.traces) == ["neighbours"]:
        # The own anemometer is the keener signal, so this one is searched only where that is missing.
        build = Regression.of(farm.rows(name)).signal
        dates, signals = dated_changes({"": build}, {"": build(farm.grid.edges)}, search)
        own = replace(own, traces={"neighbours": signals[""].trace}, own_dates=dates)
    least = max(MIN_HEADING_STEP, search.min_size)
    steps = [step for step in own.heading_steps if abs(step.size) >= least]
    common = [step for step in farm.north.common_steps if abs(step.size) >= least] if own.heading else []
    steps, common = (
        [step for step in steps if not any(undoes(one, step) for one in common)],
        [one for one in common if not any(undoes(one, step) for step in steps)],
    )
    if len(own.near) == 1:
        # Of two turbines, the wakes only say which it was that stepped.
        common = [one for one in common if not any(alike(one, step) for step in steps)]
    needed = own.near if own.own_dates.size or steps or common else []
    others = [witness(farm, other, search, use_neighbours) for other in needed]
    events = heading_events(own, others, steps) + [common_event(own, others, step) for step in common]

    slips = [event for event in events if event.kind != "north mark"]
    heading_dates = np.array([step.dates[0] for step in steps], "datetime64[ns]")
    slip_times = np.array(
        [parse_moment(one.time) for one in slips if one.kind == "vane slip"], "datetime64[ns]"
    )
    for dates in own.own_dates:
        event = sensor_event(case := Case(own, others, dates), heading_dates, search.min_size)
        if any(_about_then(slip, dates) for slip in slips):
            # A slip explains a step of the power at about its time, but not a new shape.
            events += [event] if event.kind == "anemometer" and case.new_shape(case.limits(own)) else []
        elif not _misdated(replace(case, bounds=slip_times)):
            events.append(event)
    for jump in [] if own.heading else sudden_jumps(farm[name]):
        # When the offset grows, the controller really turns the nacelle back by as much.
        if not any(_about_then(one, jump.dates) and abs(jump.size / one.size + 1) < 0.5 for one in events):
            finding = f"the heading jumped by {jump.size:+.0f} deg within a minute, and the vane did not"
            case = Case(own, others, jump.dates)
            events.append(case.event("north mark", finding, heading=jump.size, evidence="own log"))
    return own, sorted(events, key=lambda event: event.time)


def _misdated(case: Case) -> bool:
    """Whether a step of the own signals is gone once the slips at the bounds are allowed for."""
    steps = [case.step(name) for name in case.own.traces]
    return case.bounds.size > 0 and not any(abs(step.size) > CERTAIN * step.error for step in steps)


def _about_then(event: Event, dates: Times) -> bool:
    earliest, latest = event.time_interval
    return as_datetime(dates[1] - SAME_IN_POWER) <= latest and earliest <= as_datetime(
        dates[2] + SAME_IN_POWER
    )
