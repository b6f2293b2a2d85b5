"""A few periods of a campaign's scans, and the echoes in them."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_work import read_window
from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD, Source, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.farm import locate
from waketrack.io.lidar.ray_middle import to_ray_middles
from waketrack.lidar.alignment.echoes import Echoes, find_echoes
from waketrack.lidar.alignment.ground import Alignment, align_echoes
from waketrack.lidar.site import compass_beams

PERIODS_CHECKED = 8
"""So many ten-minute periods, from all over the campaign, are searched for echoes before it is tracked."""


def sample_scans(
    sources: Sequence[Source],
    settings: Settings,
    notices: Notices,
    count: int,
    among: Sequence[int] | None = None,
) -> Iterator[xr.Dataset]:
    """The scans of up to `count` periods. They are drawn by the clock, so new files seldom change them."""
    timeline = Timeline(sources)
    drawn = sorted(
        timeline.sources if among is None else among,
        key=lambda period: hashlib.sha256(b"%d" % period).digest(),
    )
    for period in sorted(islice(drawn, count)):
        span = period, period + PERIOD
        # Tracking will warn again of whatever is met here.
        with recorded_warnings():
            scans, errors = read_window(
                [each.path for each in timeline.sources_in(span)], settings, span, np.inf
            )
        notices.leave_out(errors)
        if scans is not None:
            with recorded_warnings() as warnings:
                scans = to_ray_middles(scans)
            notices.tell(warnings)
            yield scans


def ground_echoes(scans: xr.Dataset, settings: Settings) -> Echoes:
    """The echoes in the scans of a lidar on the ground."""
    beams = compass_beams(scans["azimuth"].values, scans["elevation"].values, settings.lidar)
    with recorded_warnings():
        return find_echoes(scans, settings.lidar, beams)


def align_on_ground(
    periods: Sequence[Echoes], settings: Settings, layout: xr.Dataset, targets: xr.Dataset | None = None
) -> Alignment:
    """Align the echoes of each period with the layout's towers and with further `targets`."""
    assert settings.lidar.ground_position
    origin = complex(*locate(layout, *settings.lidar.ground_position[:2]))
    names, places = known_targets(layout, targets)
    return align_echoes(periods, names, places - origin, settings.lidar, origin)


def known_targets(layout: xr.Dataset, targets: xr.Dataset | None) -> tuple[list[str], np.ndarray]:
    """Names, and east + i north in the layout's metres."""
    names, places = (
        layout["turbine"].values.tolist(),
        list(layout["east"].values + 1j * layout["north"].values),
    )
    if targets is not None:
        axes = ("longitude", "latitude") if "latitude" in targets else ("east", "north")
        if "latitude" in targets and "latitude" not in layout:
            cause = "the targets are in degrees and the layout is in metres"
            raise SettingsError(targets.attrs.get("source"), cause, "Give both in the same coordinates")
        names += targets["turbine"].values.tolist()
        places += [
            complex(*locate(layout, *each)) for each in zip(*(targets[k].values for k in axes), strict=True)
        ]
    return names, np.array(places)
