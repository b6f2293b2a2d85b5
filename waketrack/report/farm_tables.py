"""The tables of a farm's page as text. The command line prints the work list and the ranking too."""

from collections.abc import Sequence
from textwrap import fill

import numpy as np
import xarray as xr

from waketrack.compare import FarmComparison
from waketrack.compare.farm import TurbineRank, turbine_wakes
from waketrack.compare.results import sentence
from waketrack.compare.verdict import NO_CORRECTION
from waketrack.core.angles import circular_mean
from waketrack.core.flags import BlockStatus
from waketrack.core.formatting import with_interval
from waketrack.core.names import some_names
from waketrack.report.page_tables import Table, block_fate
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw.monitor.results import Event

ADVICE = {"correct": "Correct", "check": "Check", "leave": "Leave"}
_MOST_ROWS = 12


def farm_text(farm: FarmComparison) -> str:
    """The work list for the terminal; and the ranking, if the farm is small enough to read it."""
    items = [
        fill(f"{number}. {job}. {why} {action} ({energy}; {certainty})", 110, subsequent_indent="   ")
        for number, (job, action, why, energy, certainty) in enumerate(work_table(farm).rows, 1)
    ]
    work = "\n".join(["Work list", *items]) if items else "The work list is empty."
    return f"{work}\n\n{ranking_table(farm)}" if len(farm.ranking) <= _MOST_ROWS else work


def work_table(farm: FarmComparison) -> Table:
    """The work list."""
    rows = [
        (
            f"{some_names(item.turbines)}: {item.task}"
            + (f", since {item.since:%Y-%m-%d}" if item.since else ""),
            item.action,
            item.evidence,
            with_interval(
                item.energy_per_year, item.energy_per_year_interval, ".0f", " MWh a year", "cost not known"
            )
            if item.energy_per_year
            else "costs no energy",
            item.certainty,
        )
        for item in farm.work_list
    ]
    return Table(("Job", "What to do", "Why", "At stake", "How sure"), rows, True)


def advice(rank: TurbineRank) -> str:
    """A turbine's outcome in a word or two. One that is merely unsettled is not put up for a check."""
    return "Too little data" if rank.standing == "too little data" else ADVICE[rank.outcome]


def ranking_table(farm: FarmComparison) -> Table:
    """The turbines by the energy at stake."""
    rows = [
        (
            rank.turbine,
            with_interval(
                rank.offset,
                rank.offset_interval,
                "+.1f",
                "°",
                "seems far off" if rank.far_off else "no answer",
            ),
            energy_text(rank),
            ": ".join(filter(None, (advice(rank), advice_detail(rank)))),
        )
        for rank in farm.ranking
    ]
    return Table(("Turbine", "Offset (95 %)", "Energy at stake", "Verdict"), rows)


def energy_text(rank: TurbineRank) -> str:
    """The energy at stake in per cent, with its interval."""
    low, high = rank.energy_at_stake_interval
    return with_interval(100 * rank.energy_at_stake, (100 * low, 100 * high), ".2f", " %", "-")


def advice_detail(rank: TurbineRank) -> str:
    """What a turbine's headline says beyond its outcome."""
    if rank.headline.startswith((NO_CORRECTION, "Correct")):
        return rank.headline.partition(": ")[2].rstrip(".")
    return rank.headline.rstrip(".").lower()


def event_table(events: Sequence[tuple[str, Event]]) -> Table:
    """Events with their turbines' names, which may be empty."""
    rows = [
        (
            " · ".join(filter(None, (f"{event.time:%Y-%m-%d}", name, event.kind))),
            sentence(event.finding) + event_cost(event),
            sentence(event.check),
        )
        for name, event in events
    ]
    return Table(("Event", "What the data show", "What to check"), rows, True)


def event_cost(event: Event) -> str:
    """What the power did at an event that can cost some, and whether it was undone."""
    text = ""
    if event.kind not in ("north mark", "anemometer") and np.isfinite(event.power_change):
        low, high = event.power_change_interval
        share = with_interval(100 * event.power_change, (100 * low, 100 * high), "+.1f", " %")
        text += f" Power changed by {share}."
    if event.energy_lost_interval[0] > 0:
        text += (
            f" That has cost {with_interval(event.energy_lost, event.energy_lost_interval, '.0f', ' MWh')}."
        )
    return text + (f" Undone on {event.repaired:%Y-%m-%d}." if event.repaired else "")


def north_table(north: NorthCalibration, ranking: Sequence[TurbineRank]) -> Table:
    """Each turbine's latest correction."""
    steps = {rank.turbine: str(rank.heading_steps) for rank in ranking}
    rows = [
        (
            name,
            with_interval(stretches[-1].correction, stretches[-1].correction_interval, "+.1f", "°"),
            f"{stretches[-1].start:%Y-%m-%d}",
            "unreliable encoder" if name in north.unreliable else steps.get(name, "-"),
        )
        for name, stretches in north.turbines.items()
    ]
    return Table(("Turbine", "Add to the heading (95 %)", "Since", "Steps among the events"), rows)


def view_table(wake: xr.Dataset, farm: FarmComparison) -> Table:
    """What a ground lidar saw of each turbine's wake."""
    rows = []
    for name, own in turbine_wakes(wake, list(farm.turbines)).items():
        status, direction = own.block_status.values, circular_mean(own.wake_direction.values)
        lost = status[status != BlockStatus.GOOD]
        rows.append(
            (
                name,
                f"{int(own.wake_direction.count()):,} of {status.size:,}",
                with_interval(float(direction), None, ".1f", "°", "-"),
                with_interval(own.misalignment.to_series().mean(), None, "+.1f", "°", "-"),
                block_fate(int(np.bincount(lost).argmax())) if lost.size else "-",
            )
        )
    return Table(("Turbine", "Blocks with a wake", "Wake runs from", "Misalignment", "Usual loss"), rows)
