"""The tables of a farm's page as text. The command line prints the ranking too."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from waketrack.compare import FarmComparison
from waketrack.compare.farm import TurbineRank, turbine_wakes
from waketrack.compare.results import sentence
from waketrack.compare.verdict import NO_CORRECTION
from waketrack.core.angles import circular_mean
from waketrack.core.flags import BlockStatus
from waketrack.core.formatting import with_interval
from waketrack.report.page_tables import Table, block_fate
from waketrack.scada.north.calibration import NorthCalibration
from waketrack.yaw.monitor.results import Event

ADVICE = {"correct": "Correct", "check": "Check", "leave": "Leave"}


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
            ": ".join(filter(None, (ADVICE[rank.outcome], advice_detail(rank)))),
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
            sentence(event.finding),
            sentence(event.check),
        )
        for name, event in events
    ]
    return Table(("Event", "What the data show", "What to check"), rows, True)


def north_table(north: NorthCalibration) -> Table:
    """Each turbine's latest correction."""
    rows = [
        (
            name,
            with_interval(stretches[-1].correction, stretches[-1].correction_interval, "+.1f", "°"),
            f"{stretches[-1].start:%Y-%m-%d}",
            str(len(stretches) - 1),
        )
        for name, stretches in north.turbines.items()
    ]
    return Table(("Turbine", "Add to the heading (95 %)", "Since", "Earlier steps"), rows)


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
