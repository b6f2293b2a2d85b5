"""Everything that can speak about one turbine's offset at a given time."""

from dataclasses import dataclass, field

import numpy as np

from waketrack.core.arrays import Times
from waketrack.scada.directions import sign_doubt
from waketrack.scada.north.steps import HeadingStep
from waketrack.yaw.monitor.own import OwnFindings, Search
from waketrack.yaw.monitor.signals import Trace
from waketrack.yaw.neighbours.farm import PreparedFarm

NO_TIMES = np.zeros(0, "datetime64[ns]")


@dataclass(frozen=True)
class Witness:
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
    sign_doubt: str | None = None
    """That its vane and heading count in opposite senses, so that the power cannot bear a slip out."""


def witness(farm: PreparedFarm, name: str, search: Search, use_neighbours: bool) -> Witness:
    """A turbine's signals, of which the farm keeps the costly parts."""
    own = farm.own(name, search)
    traces, dates = (
        (dict(own.traces), own.dates) if isinstance(own, OwnFindings) else ({}, NO_TIMES.reshape(0, 3))
    )
    if len(farm) == 1:
        return Witness(name, traces, dates)
    if use_neighbours and isinstance(found := farm.against_neighbours(name), tuple):
        traces["neighbours"] = found[0]
    grid, track = farm.grid, farm.north.tracks[farm.number(name)]
    near = track.neighbours or grid.power_neighbours(farm.number(name))
    heading = Trace(grid.edges, track.series) if track.series else None
    names = [grid.names[one] for one in near]
    return Witness(name, traces, dates, heading, track.steps, names, sign_doubt(farm[name]))
