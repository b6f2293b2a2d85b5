"""A campaign's lidar aligned by the echoes in its own files, and what a layout adds on a nacelle.

A few periods of the scans are searched for echoes, which `lidar.alignment` puts on the layout's towers. For a
lidar on a nacelle the layout also gives the wakes that the neighbours should cast.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InsufficientDataError, SettingsError, WaketrackError
from waketrack.core.flags import BlockStatus, InflowStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.variables import build_dataset
from waketrack.execution.chunks import PERIOD, Source, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.farm import farm_layout, locate
from waketrack.inputs.chunks import sample_scans
from waketrack.inputs.logs import AT_ONCE_BYTES, SCADA_NEEDED, table_files
from waketrack.inputs.reread import Inputs
from waketrack.io.archives import file_size
from waketrack.io.layout import read_layout
from waketrack.io.paths import expand_files
from waketrack.io.settings_file import load_settings
from waketrack.io.tables import read_farm, read_scada
from waketrack.lidar.alignment import (
    Alignment,
    Echoes,
    align_echoes,
    find_echoes,
    nacelle_echoes,
    north_error,
    share_out,
    steady_heading,
)
from waketrack.lidar.site import compass_beams, north_offsets
from waketrack.scada.north.calibration import NorthCalibration, calibrate_north
from waketrack.wake.operation import WAKED, block_operation, farm_operation, neighbour_wakes
from waketrack.wake.skew import ASSUMED_THRUST

# --- A few periods of a campaign's scans, and the echoes in them.

PERIODS_CHECKED = 8
"""So many ten-minute periods, from all over the campaign, are searched for echoes before it is tracked."""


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


# --- What a layout adds to the campaign of a lidar on a nacelle: its neighbours' wakes and echoes.

# Larger tables are not read for all turbines at once, and the neighbours are then taken to run.
_FARM_BYTES = 8 * AT_ONCE_BYTES
# Echoes are sought while a tower stands within this many degrees of the rotor's axis.
_IN_VIEW = 45.0


class NacelleFarm:
    """The layout and logs around the turbine that carries the lidar.

    Raises `SettingsError` if the logs do not say which turbine that is, or where it pointed.
    """

    alignment: Alignment | None = None

    def __init__(self, settings: Settings) -> None:
        self._settings, scada = settings, settings.scada
        if not scada.files:
            raise _no_heading()
        own = read_scada(scada.files, scada, variables=["nacelle_position"])
        if "nacelle_position" not in own:
            raise _no_heading()
        self._name, self._heading = str(own.attrs.get("turbine") or scada.turbine or ""), own
        self._logs: dict[str, xr.Dataset] = {}
        if sum(map(file_size, expand_files(scada.files))) <= _FARM_BYTES:
            everyone = scada.model_copy(update={"turbine": None})
            self._logs = read_farm(scada.files, everyone, variables=[*SCADA_NEEDED, "vane"])
        if self._name not in self._logs:
            self._logs = {}
        layout = farm_layout(settings, self._logs or [self._name])
        if layout is None or self._name not in layout["turbine"].values:
            cause = f"the layout has no turbine {self._name!r}"
            raise SettingsError(settings.farm.layout, cause, "Name the lidar's turbine under [scada]")
        self._layout = layout
        surveyed = north_offsets(settings.lidar, layout["turbine"].values.tolist())
        self._lidar = settings.lidar.model_copy(update={"north_offsets": surveyed})
        self._north: NorthCalibration | None = None
        if len(self._logs) > 1:
            with suppress(InsufficientDataError):
                north = calibrate_north(self._logs, layout, filters=settings.filters)
                self._north = north if self._name in north.turbines else None

    def align(
        self, sources: Sequence[Source], notices: Notices, count: int, targets: xr.Dataset | None = None
    ) -> Alignment:
        """By the echoes of up to `count` periods in which the lidar faced a known target within its range."""
        names, places = known_targets(self._layout, targets)
        own = names.index(self._name)
        names, towers = names[:own] + names[own + 1 :], np.delete(places - places[own], own)
        periods = Timeline(sources).periods
        middles = (periods + PERIOD // 2).view("M8[ns]")
        near = towers[np.abs(towers) < max(max(source.distances) for source in sources)]
        downstream = steady_heading(self._heading, middles) + self._correction(middles) + 180
        aside = wrap_180(np.degrees(np.arctan2(near.real, near.imag)) - downstream[:, None])
        facing = periods[(np.abs(aside) < _IN_VIEW).any(axis=1)]
        echoes, lidar = [], self._lidar
        for scans in sample_scans(sources, self._settings, notices, count, facing.tolist()):
            time = scans["time"].values
            with recorded_warnings():
                heading = steady_heading(self._heading, time) + self._correction(time)
                echoes.append(nacelle_echoes(scans, lidar, heading))
        found, when = align_echoes(echoes, names, towers, lidar, 0j), facing.view("M8[ns]")
        calibrated = None
        if self._north and self._north.true_north:
            calibrated = float(circular_mean(self._north.correction(self._name, when)))
        self.alignment = share_out(
            found, lidar, self._name, float(circular_mean(self._correction(when))), calibrated
        )
        return self.alignment

    def finish(self, part: xr.Dataset) -> xr.Dataset:
        """A chunk's result with the neighbours' wakes, and the mounting error that the echoes leave."""
        blocks, names = part["block"].values, tuple(self._layout["turbine"].values.tolist())
        logs = {name: block_operation(log, blocks, self._settings) for name, log in self._logs.items()}
        running = farm_operation(logs, names, blocks)["operation"].values != BlockStatus.TURBINE_STOPPED
        heading = block_operation(self._heading, blocks, self._settings)["heading"].values
        heading = heading + self._correction(blocks)
        if self.alignment and self.alignment.north_sum is not None and not self._north:
            heading = (
                heading - self._correction(blocks) + self.alignment.north_sum - self.alignment.azimuth_change
            )
        wind = heading + np.nan_to_num(part["misalignment"].values)
        thrust = np.nan_to_num(part["thrust_coefficient"].values, nan=ASSUMED_THRUST)
        found = neighbour_wakes(
            self._layout, self._name, wind, running, thrust, part["station"].values.mean()
        )
        # What the scan itself saw stands, as the layout may lack a turbine or the heading be wrong.
        status = part["inflow_status"].values if "inflow_status" in part else np.zeros(blocks.size, np.int8)
        expected = found["neighbour_deficit"]
        status = np.where((status == InflowStatus.UNKNOWN) & (expected <= WAKED), InflowStatus.FREE, status)
        found["inflow_status"] = np.where(expected > WAKED, InflowStatus.WAKED, status)
        if stated := self._settings.lidar.mounting_uncertainty:
            left = north_error(self.alignment, self._settings.lidar) / stated
            found["misalignment_mounting_error"] = left * part["misalignment_mounting_error"].values
        return part.assign(build_dataset(RESULT_VARIABLES, found).variables)

    def summary(self) -> dict[str, object]:
        """The fields that a `TrackSummary` gains."""
        return {"alignment": self.alignment}

    def _correction(self, time: Times) -> Floats:
        """What makes the logged heading a compass heading: a survey's offset, or else the farm's."""
        surveyed = self._lidar.north_offsets.get(self._name)
        if surveyed is None and self._north:
            return self._north.correction(self._name, time)
        return np.full(time.shape, surveyed or 0.0)


def nacelle_farm(sources: Sequence[Source], settings: Settings, notices: Notices) -> NacelleFarm | None:
    """The farm around a nacelle lidar, checked by its echoes. None if there is no layout that can be used."""
    if settings.farm.layout is None or settings.lidar.ground_position is not None:
        return None
    try:
        # Tracking has read the same tables, and said what there is to say about them.
        with recorded_warnings():
            farm = NacelleFarm(settings)
    except WaketrackError as error:
        notices.tell([f"the neighbours' wakes are not known: {error}"])
        return None
    with suppress(InsufficientDataError):
        notices.tell(filter(None, [farm.align(sources, notices, PERIODS_CHECKED).contradiction]))
    return farm


def _no_heading() -> SettingsError:
    cause = "a lidar on the nacelle needs the heading to place the layout"
    return SettingsError(None, cause, "Name files with nacelle_position under [scada]")


# --- The alignment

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
    others = [*table_files(settings), *settings_file, Path(settings.farm.layout or ""), Path(targets or "")]
    inputs = Inputs(settings, None, others, progress)
    sources, notices = inputs.sources, inputs.notices
    if inputs.planes:
        raise SettingsError(sources[0].path, "planes hold no echoes", "Name the lidar's scans under [lidar]")
    more = read_layout(targets, masts=True) if targets else None
    try:
        if settings.lidar.ground_position is None:
            return NacelleFarm(settings).align(sources, notices, _PERIODS_ALIGNED, more)
        samples = sample_scans(sources, settings, notices, _PERIODS_ALIGNED)
        return align_on_ground([ground_echoes(scans, settings) for scans in samples], settings, layout, more)
    except InsufficientDataError as error:
        raise InsufficientDataError(error.source or source, error.cause, error.remedy) from None
    finally:
        notices.finish()
