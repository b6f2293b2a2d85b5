"""What is settled once for a campaign of scans: the stations, and that the geometry and sign make sense.

A few periods vote. They are drawn by their place on the clock, so neither file boundaries nor one odd
file decides, and new files seldom change the draw.
"""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_logs import Tables
from waketrack.campaign.chunk_work import read_window
from waketrack.core.arrays import Floats
from waketrack.core.errors import InsufficientDataError, WaketrackError
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD, Source, Span, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.lidar import check_reach, clean_scans, default_stations, find_snapshots, station_points
from waketrack.lidar.cleaning.filters import check_sign
from waketrack.lidar.sweep_lag import SweepPairs, compare_sweeps, warn_of_lag

_VOTERS = 7
# Wake scans may be a small part of what the lidar did.
_MOST_TRIED = 300
# Stations are sought no further out than this many diameters.
_FARTHEST_STATION = 5.0
# With fewer in a period, its edges may have cut them all, and its neighbours are read too.
_FEW_SNAPSHOTS = 3
_SPEEDS_KEPT = 2000


@dataclass(frozen=True)
class _Vote:
    stations: tuple[float, ...]
    speeds: Floats
    reach_warnings: list[str]
    sweeps: SweepPairs | None


def survey(
    sources: Sequence[Source], settings: Settings, tables: Tables, notices: Notices
) -> tuple[float, ...] | None:
    """The campaign's stations; None if files turned out unreadable, so that the draw must be made again."""
    known, timeline = len(notices.unreadable), Timeline(sources)
    farthest = max(settings.tracking.stations or [_FARTHEST_STATION])
    votes, refusals, any_read = [], [], False

    def read(span: Span) -> xr.Dataset | None:
        paths = [source.path for source in timeline.sources_in(span)]
        scans, errors = read_window(paths, settings, span, farthest)
        notices.leave_out(errors)
        return scans

    for span in islice(_draw(timeline), _MOST_TRIED):
        # The chunks will warn again of whatever is met here.
        with recorded_warnings():
            scans = read(span)
            if scans is not None and find_snapshots(scans).time.size < _FEW_SNAPSHOTS:
                scans = read((span[0] - PERIOD, span[1] + PERIOD))
            any_read |= scans is not None
            try:
                votes += [] if scans is None else [_vote(scans, settings, tables.scada(span))]
            except WaketrackError as error:
                refusals.append(error)
        if len(votes) == _VOTERS:
            break
    if len(notices.unreadable) > known:
        if not any_read:
            raise notices.nothing_readable()
        return None
    source = sources[0].path if len(sources) == 1 else None
    if not votes:
        raise _commonest(refusals, source)
    check_sign(np.concatenate([vote.speeds for vote in votes]), source)
    if all(vote.reach_warnings for vote in votes):
        notices.tell(votes[0].reach_warnings)
    with recorded_warnings() as warnings:
        warn_of_lag([vote.sweeps for vote in votes])
    notices.tell(warnings)
    # The choice whose stations most periods chose.
    support = Counter(station for vote in votes for station in vote.stations)
    return max(
        (vote.stations for vote in votes),
        key=lambda stations: (sum(support[each] - len(votes) / 2 for each in stations), len(stations)),
    )


def _draw(timeline: Timeline) -> Iterator[Span]:
    """The periods in a shuffled order that is fixed to the clock."""
    for period in sorted(timeline.sources, key=lambda period: hashlib.sha256(b"%d" % period).digest()):
        yield period, period + PERIOD


def _vote(scans: xr.Dataset, settings: Settings, scada: xr.Dataset | None) -> _Vote:
    cleaned = clean_scans(scans, settings.lidar)
    stations = settings.tracking.stations or default_stations(cleaned, settings, scada)
    with recorded_warnings() as warnings:
        check_reach(cleaned, settings, stations, scada)
    speeds = station_points(cleaned, settings, stations, scada).speed
    speeds = speeds[np.isfinite(speeds)]
    return _Vote(
        tuple(stations), speeds[:: 1 + speeds.size // _SPEEDS_KEPT].copy(), warnings, compare_sweeps(cleaned)
    )


def _commonest(refusals: Sequence[WaketrackError], source: str | None) -> WaketrackError:
    """That some periods hold no scan says less than what is wrong with those that do."""
    if not refusals:
        return InsufficientDataError(source, "the files hold no ray with a direction", "Check the files")
    telling = [error for error in refusals if not isinstance(error, InsufficientDataError)] or refusals
    remedy = Counter(error.remedy for error in telling).most_common(1)[0][0]
    error = next(error for error in telling if error.remedy == remedy)
    return type(error)(error.source or source, error.cause, error.remedy)
