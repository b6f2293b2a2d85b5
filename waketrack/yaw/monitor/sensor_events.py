"""Whether a step in a turbine's own signals is a slip or an anemometer, where the heading has no step."""

from waketrack.core.arrays import Times
from waketrack.scada.tidy import DAY
from waketrack.yaw import headline
from waketrack.yaw.monitor.case import (
    CERTAIN,
    CONTRADICTION,
    LEAST_SEEN,
    LIKELY,
    Case,
    rules_out_slip,
    shows_slip,
    weighted_mean,
)
from waketrack.yaw.monitor.results import Event
from waketrack.yaw.monitor.signals import Step

_HEADING_REACH = 21 * DAY
# The heading is steady if it surely turned by less than this share of what the step would need.
_STEADY = 0.75
# Of two signals that contradict each other, one denies the step if it shows less than this share.
_NEGLIGIBLE = 1 / 3
# Standard uncertainties of a size: in degrees from the season, and as a share from the vane's slope.
_SEASON, _SCALE = 0.7, 0.1


def sensor_event(case: Case, heading_dates: Times, min_size: float) -> Event:
    """Weigh the step against the other signal, the neighbours' power and the heading, where those exist."""
    own, time = case.own, case.dates[0]
    names = [name for name in own.traces if name != "neighbours"] or ["neighbours"]
    sizes = {name: own.traces[name].step(time, own.own_dates[:, 0]) for name in names}
    main, tilt = names[-1], case.step(names[-1])
    shared = [
        case.step(main, other).size / tilt.size > LEAST_SEEN for other in case.others if main in other.traces
    ]
    farm_wide = len(shared) > 0 and all(shared)
    # Turbines that slip together keep their headings together.
    blind = 2 * sum(shared) > len(shared)

    smaller, larger = sorted([sizes[names[0]], sizes[main]], key=lambda step: abs(step.size))
    if smaller.differs(larger, CONTRADICTION) and smaller.size / larger.size < _NEGLIGIBLE:
        finding = "of the flow equilibrium and the peak of power, one stepped and the other did not"
        return case.event("anemometer", finding, farm_wide=farm_wide)
    seen = case.step("neighbours").times(1 / tilt.size) if main != "neighbours" else Step()
    if len(names) == 1 and (shape := case.new_shape()):
        if seen.known:
            return case.event("anemometer", f"{shape}, as no slip makes it do", farm_wide=farm_wide)
        return _unsized(case, tilt, shape, farm_wide)

    heading = own.heading.step(time, heading_dates, _HEADING_REACH) if own.heading else Step()
    turned, denied = heading.times(-1 / tilt.size), rules_out_slip(seen)
    follows = max(LEAST_SEEN, CERTAIN * turned.error) < turned.size < 1 / LEAST_SEEN
    if follows and abs(heading.size) >= min_size and not (blind or denied):
        return case.slip_by_heading(heading)
    steady = not blind and abs(turned.size) + LIKELY * turned.error < _STEADY
    confirmed = shows_slip(seen) or len(names) > 1
    if denied or (steady and not confirmed and main != "neighbours"):
        witness = "the power against the neighbours'" if denied else "the heading"
        finding = f"the own anemometer shows a step, and {witness} does not"
        return case.event("anemometer", finding, farm_wide=farm_wide)
    if blind and seen.known and not confirmed:
        return _unsized(
            case, tilt, "the neighbours' power is too noisy to say whether the vane moved", farm_wide
        )

    exponent = weighted_mean(list(case.exponents(own.own_dates[:, 0])))
    if misfit := exponent.known and headline.exponent_misfit(exponent.size, exponent.interval):
        del sizes["power"]
        if not sizes and not shows_slip(seen):
            return _unsized(case, tilt, misfit, farm_wide)
    return _slip_by_power(case, sizes or {"neighbours": case.step("neighbours", tilt=False)}, farm_wide)


def _unsized(case: Case, tilt: Step, reason: str, farm_wide: bool) -> Event:
    finding = f"the peak of power moved to a {'lower' if tilt.size > 0 else 'higher'} reading of the vane"
    remedy = headline.MORE_DATA if case.others else headline.BETTER_WIND
    no_answer = f"{reason}, so the size in degrees is not known. {remedy}"
    return case.event("slip or anemometer", finding, farm_wide=farm_wide, no_answer=no_answer)


def _slip_by_power(case: Case, sizes: dict[str, Step], farm_wide: bool) -> Event:
    size, by_neighbours = weighted_mean(list(sizes.values())), "neighbours" in sizes
    stretch = headline.stretch(case.own.traces["neighbours"].exponent) if by_neighbours else 1.0
    interval = headline.widened(size.size, size.interval, _SEASON, _SCALE * size.size, stretch=stretch)
    finding = "the offset stepped in " + (
        "the power against the neighbours'" if by_neighbours else " and ".join(sizes)
    )
    if len(case.own.traces) == 1 and not by_neighbours:
        finding += ". With one signal, a changed anemometer looks the same"
    return case.event("vane slip", finding, size, interval, farm_wide=farm_wide)
