"""A campaign's lidar aligned by the echoes in its own files."""

import hashlib
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_work import read_window
from waketrack.campaign.compare_logs import table_files
from waketrack.campaign.sources import find_files, index_files
from waketrack.core.errors import SettingsError
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD, Source, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.execution.store import open_store
from waketrack.execution.workers import start_workers
from waketrack.farm import farm_layout, locate
from waketrack.io.layout import read_layout
from waketrack.io.lidar.ray_middle import to_ray_middles
from waketrack.io.settings_file import load_settings
from waketrack.lidar.alignment import Alignment, align_echoes
from waketrack.lidar.echoes import Echoes, find_echoes
from waketrack.lidar.site import compass_beams

PERIODS_CHECKED = 8
"""So many ten-minute periods, from all over the campaign, are searched for echoes before it is tracked."""

_PERIODS_ALIGNED = 36


def align_lidar(
    settings: Settings | str | Path, *, targets: str | Path | None = None, progress: bool = False
) -> Alignment:
    """Find a lidar's north and position from the echoes of the layout's towers.

    The turn and shift that put the echoes on the towers are found by least squares, as in Rott et al. [1]_.
    Up to six hours of scans are read, drawn from the whole campaign. The settings' own north may be
    wrong by any angle, and their position by up to 1 km.

    Parameters
    ----------
    settings : Settings, str or Path
        A campaign with `[farm] layout` and lidar files that hold the CNR, or its campaign.toml.
    targets : str or Path, optional
        More known targets, such as masts: a table like the layout, in the same coordinates.
    progress : bool
        Show progress on stderr.

    Returns
    -------
    Alignment
        The offset and position with their errors, and the lines for the settings.
        `report.plot_alignment` draws it.

    Raises
    ------
    InsufficientDataError
        If there are no echoes, or they fit the layout in no one way.

    References
    ----------
    .. [1] Rott et al. (2022), Wind Energ. Sci. 7, 283.

    Examples
    --------
    >>> align_lidar("campaign.toml").settings_lines  # doctest: +SKIP
    ['azimuth_offset = 2.37']
    """
    settings_file = [] if isinstance(settings, Settings) else [Path(settings)]
    settings = settings if isinstance(settings, Settings) else load_settings(settings)
    if (layout := farm_layout(settings)) is None:
        source = next(iter(settings_file), None)
        raise SettingsError(
            source, "no layout says where the towers stand", 'Add layout = "..." under [farm]'
        )
    notices = Notices(strict=False)
    others = [*table_files(settings), *settings_file, Path(settings.farm.layout or ""), Path(targets or "")]
    with TemporaryDirectory() as folder, start_workers(1, None) as workers:
        paths, planes = find_files(settings, unused := Path(folder, "none"), others, notices)
        if planes:
            raise SettingsError(paths[0], "planes hold no echoes", "Name the lidar's scans under [lidar]")
        with open_store(unused) as store:
            sources = index_files(paths, settings, False, store, workers, notices, progress)
    if not sources:
        raise notices.nothing_readable()
    samples = sample_scans(sources, settings, notices, _PERIODS_ALIGNED)
    periods = [ground_echoes(scans, settings) for scans in samples]
    notices.finish()
    return align_on_ground(periods, settings, layout, read_layout(targets) if targets else None)


def sample_scans(
    sources: Sequence[Source], settings: Settings, notices: Notices, count: int
) -> Iterator[xr.Dataset]:
    """The scans of up to `count` periods. They are drawn by the clock, so new files seldom change them."""
    timeline = Timeline(sources)
    drawn = sorted(timeline.sources, key=lambda period: hashlib.sha256(b"%d" % period).digest())
    for period in sorted(islice(drawn, count)):
        span = period, period + PERIOD
        # Tracking will warn again of whatever is met here.
        with recorded_warnings():
            scans, errors = read_window(
                [each.path for each in timeline.sources_in(span)], settings, span, np.inf
            )
        notices.leave_out(errors)
        if scans is not None:
            yield to_ray_middles(scans)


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
