"""A campaign's lidar aligned by the echoes in its own files."""

from pathlib import Path
from tempfile import TemporaryDirectory

from waketrack.campaign.compare_logs import table_files
from waketrack.campaign.nacelle import NacelleFarm
from waketrack.campaign.samples import align_on_ground, ground_echoes, sample_scans
from waketrack.campaign.sources import find_files, index_files
from waketrack.core.errors import InsufficientDataError, SettingsError
from waketrack.core.settings import Settings
from waketrack.execution.notices import Notices
from waketrack.execution.store import open_store
from waketrack.execution.workers import start_workers
from waketrack.farm import farm_layout
from waketrack.io.layout import read_layout
from waketrack.io.settings_file import load_settings
from waketrack.lidar.alignment.ground import Alignment

_PERIODS_ALIGNED = 36


def align_lidar(
    settings: Settings | str | Path, *, targets: str | Path | None = None, progress: bool = False
) -> Alignment:
    """Find a lidar's north and position from the echoes of the layout's towers.

    The turn and shift that put the echoes on the towers are found by least squares, as in Rott et al. [1]_.
    Up to six hours of scans are read, drawn from the whole campaign. The settings' own north may be
    wrong by any angle, and their position by up to 1 km.

    A lidar on a nacelle also needs SCADA's heading. Its echoes give only the sum of its mounting error and
    the heading's north error, unless `north_offsets` under [lidar] holds a survey of that heading.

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
    >>> from tempfile import mkdtemp
    >>> from waketrack.simulate import GroundScenario, write_ground_campaign
    >>> campaign = write_ground_campaign(GroundScenario(blocks=1, azimuth_offset=3), mkdtemp())
    >>> round(align_lidar(campaign.settings_file).azimuth_offset)
    3
    """
    settings_file = [] if isinstance(settings, Settings) else [Path(settings)]
    settings = settings if isinstance(settings, Settings) else load_settings(settings)
    source = next(iter(settings_file), None)
    if (layout := farm_layout(settings)) is None:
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
    more = read_layout(targets) if targets else None
    try:
        if settings.lidar.ground_position is None:
            return NacelleFarm(settings).align(sources, notices, _PERIODS_ALIGNED, more)
        samples = sample_scans(sources, settings, notices, _PERIODS_ALIGNED)
        return align_on_ground([ground_echoes(scans, settings) for scans in samples], settings, layout, more)
    except InsufficientDataError as error:
        raise InsufficientDataError(error.source or source, error.cause, error.remedy) from None
    finally:
        notices.finish()
