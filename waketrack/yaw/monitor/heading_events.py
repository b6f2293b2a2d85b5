"""Whether a step of the heading is a slip of the vane or a new north mark. The power decides."""

import numpy as np

from waketrack.core.angles import wrap_180
from waketrack.scada.north.steps import HeadingStep
from waketrack.scada.tidy import DAY
from waketrack.yaw.monitor.case import LEAST_SEEN, Case, rules_out_slip, shows_slip
from waketrack.yaw.monitor.results import Event
from waketrack.yaw.monitor.signals import Step
from waketrack.yaw.monitor.witnesses import Witness

_SAME_STEP = 3 * DAY
# Degrees. A turbine that was this far out would hardly produce.
_LARGEST_SLIP = 45.0
# Degrees. While wind sensors are being replaced, the power cannot vouch for a smaller step.
_SENSOR_SWAP = 6.0
_NEW_SENSORS, _NEITHER = "the wind sensors changed at about that time", "the power shows neither clearly"


def heading_events(own: Witness, others: list[Witness], steps: list[HeadingStep]) -> list[Event]:
    """What each of a turbine's steps against its neighbours is."""

    def weighed(step: HeadingStep, rivals: list[HeadingStep]) -> Event | None:
        # A far smaller step nearby does less harm than the short stretch that it would leave.
        bounds = [one.dates[0] for one in rivals if one is not step and abs(one.size) > 0.6 * abs(step.size)]
        return _against_neighbours(Case(own, others, step.dates, np.array(bounds, "datetime64[ns]")), step)

    events = [weighed(step, steps) for step in steps]
    # A north mark leaves the power alone, so the stretches on both sides of one count as one.
    rivals = [step for step, event in zip(steps, events, strict=True) if event and event.kind != "north mark"]
    if len(rivals) < len(steps):
        events = [weighed(step, rivals) for step in steps]
    return [event for event in events if event]


def _against_neighbours(case: Case, step: HeadingStep) -> Event | None:
    """None if the step is the only neighbour's slip."""
    against = (
        "the neighbours" if len(case.others) > 1 else f"{case.others[0].name}'s (or that one against it)"
    )
    turned = f"the heading stepped by {step.size:+.1f} deg against {against}"
    if abs(step.size) > _LARGEST_SLIP:
        return case.event("north mark", f"{turned}, which is too far for a vane", heading=step.size)
    if doubt := case.own.sign_doubt:
        return case.event(
            "slip or north mark", f"{turned}. These data cannot tell: {doubt}", heading=step.size
        )
    # If half of the turbines step together, the headings cannot say which half it was.
    together = 1 + sum(any(alike(step, theirs) for theirs in other.heading_steps) for other in case.others)
    halved = together > 1 and 2 * together >= len(case.others) + 1
    plain = case.power_step(beside_others=False).times(-1 / step.size)
    seen = plain if halved else case.power_step(beside_others=True).times(-1 / step.size)
    # Where only the neighbours' power moved, it is they that slipped together.
    theirs = abs(plain.size) < LEAST_SEEN / 2 and min(seen.size, seen.size - plain.size) > LEAST_SEEN
    new_sensors = case.new_shape()
    if shows_slip(seen) and not theirs and (abs(step.size) > _SENSOR_SWAP or not new_sensors):
        return case.slip_by_heading(Step(step.size, step.error))
    if len(case.others) == 1:
        mirrored = Case(case.others[0], [case.own], case.dates, case.bounds)
        if shows_slip(mirrored.power_step(beside_others=False).times(1 / step.size)):
            return None
    if rules_out_slip(seen) and not (halved or theirs or new_sensors):
        return case.event(
            "north mark", f"{turned}, and the power rules out a slip of that size", heading=step.size
        )
    why = _NEW_SENSORS if new_sensors else _NEITHER
    why = "the others may have stepped instead" if halved or theirs else why
    return case.event("slip or north mark", f"{turned}. These data cannot tell: {why}", heading=step.size)


def alike(one: HeadingStep, other: HeadingStep, sign: int = 1) -> bool:
    """Whether two steps are of about one time and size."""
    near = one.dates[1] - _SAME_STEP <= other.dates[2] and other.dates[1] - _SAME_STEP <= one.dates[2]
    return bool(near and abs(wrap_180(one.size - sign * other.size)) < abs(one.size) / 3)


def undoes(common: HeadingStep, own: HeadingStep) -> bool:
    """Whether a turbine's step only means that it stayed put while all the others stepped."""
    return alike(common, own, -1)


def common_event(own: Witness, others: list[Witness], step: HeadingStep) -> Event:
    """What a step of the whole farm's headings against its wakes is, for one turbine."""
    farm_wide = not any(undoes(step, theirs) for other in others for theirs in other.heading_steps)
    case = Case(own, others, step.dates)
    turned = f"the heading stepped by {step.size:+.1f} deg against the directions of the wakes"
    seen = case.power_step(beside_others=False).times(-1 / step.size)
    # Wind sensors that are changed within weeks of it belong to the same work, and may read on another scale.
    shape = case.new_shape() or own.sign_doubt
    if abs(step.size) > _LARGEST_SLIP or (rules_out_slip(seen) and not shape):
        finding = f"{turned}, and the power rules out a slip of that size"
        return case.event("north mark", finding, heading=step.size, evidence="wakes", farm_wide=farm_wide)
    if shows_slip(seen) and not shape:
        return case.slip_by_heading(Step(step.size, step.error), "wakes", farm_wide)
    why = own.sign_doubt or (_NEW_SENSORS if shape else _NEITHER)
    follows = ", and the power follows as it would a slip" if shows_slip(seen) else ""
    finding = f"{turned}{follows}. These data cannot tell: {why}"
    return case.event("slip or north mark", finding, heading=step.size, evidence="wakes", farm_wide=farm_wide)
