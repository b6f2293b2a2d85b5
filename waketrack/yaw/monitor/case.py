"""A moment at which something stepped, and what each signal says about it."""

from dataclasses import dataclass, field

import numpy as np

from waketrack.core.arrays import Times
from waketrack.core.result import Interval
from waketrack.core.times import as_datetime
from waketrack.scada.tidy import DAY
from waketrack.yaw import headline
from waketrack.yaw.monitor.results import Event, Kind, Witnesses
from waketrack.yaw.monitor.signals import Step
from waketrack.yaw.monitor.witnesses import NO_TIMES, Witness

SAME_IN_POWER = 10 * DAY
"""The power dates a step far less well than the heading does."""
CERTAIN, LIKELY, CONTRADICTION = 3.0, 2.0, 3.5
"""Standard errors that make a step certain, that make it likely, and that make two signals contradict."""
LEAST_SEEN = 0.45
"""The least share of a slip's effect that passes for one. A rotor with the exponent 2 shows all of it."""

_MOST_SEEN = 2.5
_POWER_REACH = 90 * DAY
# Standard uncertainty in degrees of a step in the heading, from its drift and the season's flow.
_HEADING_DRIFT = 0.6
# The response of power has a new shape if its exponent changes by this share of the larger one.
_NEW_SHAPE = 0.35

_CHECKS: dict[Kind, str] = {
    "vane slip": "Check the vane's mounting, and its offset in the controller",
    "north mark": "Check the yaw encoder's north mark. It costs no energy, but spoils the logged direction",
    "anemometer": "Check the service log for a new anemometer or transfer function",
    "slip or north mark": "Check the service log for work on vane or yaw encoder, and the vane's alignment",
    "slip or anemometer": "Check the service log for work on the wind sensors, and the vane's alignment",
}


def shows_slip(share: Step) -> bool:
    """Whether a signal that moved by this share of a slip's effect bears the slip out."""
    return (
        share.size > max(LEAST_SEEN, CERTAIN * share.error) and share.size - LIKELY * share.error < _MOST_SEEN
    )


def rules_out_slip(share: Step) -> bool:
    """Whether a signal that moved by this share of a slip's effect denies the slip."""
    return share.size < LEAST_SEEN and share.size + CERTAIN * share.error < 1


@dataclass(frozen=True)
class Case:
    """A turbine, its neighbours, and the likeliest, earliest and latest time of a step."""

    own: Witness
    others: list[Witness]
    dates: Times
    bounds: Times = field(default_factory=NO_TIMES.copy)
    """Other steps, beyond which the signals say nothing about this one."""

    def limits(self, *turbines: Witness) -> Times:
        """The bounds, and the other steps in these turbines' anemometers."""
        times, earliest, latest = np.concatenate([turbine.own_dates for turbine in turbines]).T
        other = (self.dates[0] < earliest - SAME_IN_POWER) | (self.dates[0] > latest + SAME_IN_POWER)
        return np.r_[self.bounds, times[other]]

    def step(self, signal: str, turbine: Witness | None = None, tilt: bool = True) -> Step:
        """A signal's step; by default in the degrees of a rotor with the exponent 2, as all others."""
        turbine = turbine or self.own
        if (trace := turbine.traces.get(signal)) is None:
            return Step()
        step = trace.step(self.dates[0], self.limits(self.own, turbine), _POWER_REACH)
        return step.times(trace.exponent / 2) if tilt and np.isfinite(trace.exponent) else step

    def power_step(self, beside_others: bool) -> Step:
        """The step by all signals but the heading. Anemometers yield to the neighbours' power."""
        others = self.others if beside_others else []
        steps = {
            name: _less_shared(self.step(name), [self.step(name, other) for other in others])
            for name in self.own.traces
        }
        reference = steps.get("neighbours", Step())
        if reference.known and self.new_shape(self.limits(self.own)):
            del steps["power"]
        return weighted_mean([step for step in steps.values() if not step.differs(reference, CONTRADICTION)])

    def exponents(self, bounds: Times) -> tuple[Step, Step]:
        """The exponent of power against the own anemometer, before and after."""
        trace = self.own.traces.get("power")
        return trace.exponents(self.dates[0], bounds, _POWER_REACH) if trace else (Step(), Step())

    def new_shape(self, bounds: Times = NO_TIMES) -> str | None:
        """That this exponent changed, if it did. A slip moves the curve and leaves its shape."""
        before, after = self.exponents(bounds)
        large = abs(after.size - before.size) > _NEW_SHAPE * max(before.size, after.size)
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
            finding=finding
            + (". The same step shows on all turbines around it at once" if farm_wide else ""),
            check=_CHECKS[kind],
        )

    def slip_by_heading(
        self, heading: Step, evidence: Witnesses | None = None, farm_wide: bool = False
    ) -> Event:
        """A slip with the size that the heading gives."""
        size, against = heading.times(-1), "wakes" if evidence == "wakes" else "neighbours"
        finding = (
            f"the heading turned by {heading.size:+.1f} deg against the {against}, and the power follows"
        )
        interval = headline.widened(size.size, size.interval, _HEADING_DRIFT)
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
    doubt = 1.25 * scatter / np.sqrt(size.size)
    # What is no larger than its own error is mostly noise, and is mostly left in.
    share = shared**2 / (shared**2 + doubt**2)
    return Step(own.size - share * shared, float(np.hypot(max(own.error, scatter), share * doubt)))
