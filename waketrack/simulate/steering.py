"""A wind whose direction wanders, and a nacelle that follows its vane under a dead-band controller."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from waketrack.simulate.conditions import COURSE_SECONDS, YAW_RATE, Conditions, Course
from waketrack.simulate.flow import block_flow
from waketrack.simulate.scenario import BLOCK_SECONDS, Scenario
from waketrack.simulate.streams import Stream, random_stream

_AVERAGING = 60  # seconds, and also the least rest after a turn


def steered(scenario: Scenario, blocks: Iterable[Conditions]) -> Iterator[Conditions]:
    """The blocks with a course each, if the scenario has a controller.

    The controller averages the direction that the vane shows. When that lies more than `yaw_dead_band` from
    the heading, the nacelle turns by the difference.
    """
    if scenario.yaw_dead_band is None:
        yield from blocks
        return
    drifts = random_stream(scenario.seed, Stream.WIND_DIRECTION)
    wind = np.full(COURSE_SECONDS.size, scenario.heading + scenario.misalignment)
    headings = np.full(COURSE_SECONDS.size, scenario.heading)
    seconds = np.arange(1.0, BLOCK_SECONDS + 1)
    shown: deque[float] = deque(maxlen=_AVERAGING)
    heading = target = scenario.heading
    for conditions in blocks:
        drifted = wind[-1] + scenario.wind_drift * drifts.normal() * seconds / BLOCK_SECONDS
        gusts = block_flow(scenario, conditions).at_point(seconds)[1]
        turned = []
        for direction in (drifted + gusts).tolist():
            if heading != target:
                step = min(max(target - heading, -YAW_RATE), YAW_RATE)
                heading = heading + step if abs(step) == YAW_RATE else target
                shown.clear()
            shown.append((direction - heading - scenario.vane_offset) / scenario.vane_slope)
            reading = sum(shown) / _AVERAGING
            if len(shown) == _AVERAGING and abs(reading) > scenario.yaw_dead_band:
                target = heading + reading
            turned.append(heading)
        wind, headings = np.append(wind[BLOCK_SECONDS:], drifted), np.append(headings[BLOCK_SECONDS:], turned)
        yield replace(conditions, wind_direction=float(drifted.mean()), course=Course(wind, headings))
