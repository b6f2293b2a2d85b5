"""What a layout adds to the campaign of a lidar on a nacelle: its neighbours' wakes and echoes."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_logs import AT_ONCE_BYTES, SCADA_NEEDED
from waketrack.campaign.samples import PERIODS_CHECKED, known_targets, sample_scans
from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InsufficientDataError, SettingsError, WaketrackError
from waketrack.core.flags import BlockStatus, InflowStatus
from waketrack.core.result_variables import RESULT_VARIABLES
from waketrack.core.settings import Settings
from waketrack.core.variables import build_dataset
from waketrack.execution.chunks import PERIOD, Source, Timeline
from waketrack.execution.notices import Notices, recorded_warnings
from waketrack.farm import farm_layout
from waketrack.io.archives import file_size
from waketrack.io.paths import expand_files
from waketrack.io.tables import read_farm, read_scada
from waketrack.lidar.alignment.ground import Alignment, align_echoes, north_error
from waketrack.lidar.alignment.nacelle import nacelle_echoes, share_out, steady_heading
from waketrack.scada.north.calibration import NorthCalibration, calibrate_north
from waketrack.wake.ground.logs import block_operation, farm_operation
from waketrack.wake.neighbours import WAKED, neighbour_wakes
from waketrack.wake.skew import ASSUMED_THRUST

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
        echoes, lidar = [], self._settings.lidar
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
        surveyed = self._settings.lidar.north_offsets.get(self._name)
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
