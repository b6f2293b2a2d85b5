"""A result and its inputs, as blocks to look at."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.campaign.chunk_work import as_times
from waketrack.campaign.reread import Inputs, span_of
from waketrack.campaign.scenes.block import BlockPictures
from waketrack.campaign.scenes.fitted import fitted_wake
from waketrack.campaign.scenes.logs import read_block_logs
from waketrack.campaign.scenes.marks import Neighbour, layout_neighbours
from waketrack.campaign.scenes.rays import assign_rays, block_rays
from waketrack.campaign.scenes.recording import (
    MAP,
    MAP_AXES,
    ROTOR_AXES,
    WIND_AXES,
    Recording,
    present_tables,
)
from waketrack.campaign.scenes.views import PlaneView, ScanView
from waketrack.core.arrays import Times
from waketrack.core.errors import WaketrackError
from waketrack.core.settings import Settings
from waketrack.execution.notices import recorded_warnings
from waketrack.farm import farm_layout
from waketrack.farm.names import match_names
from waketrack.io.netcdf import open_netcdf
from waketrack.io.results import open_result
from waketrack.lidar import find_snapshots
from waketrack.wake.ground.one_turbine import turbine_settings
from waketrack.wake.provenance import relocated_settings

_IF_MOVED = "If they have moved, give a campaign.toml that names them beside the result."


class TrackedCampaign(Recording):
    """A result file of any version, and the scans or planes that it was made from if they can be found."""

    result: xr.Dataset

    def __init__(self, path: Path, progress: bool = False) -> None:
        self.name, self._path, self._progress = path.name, path, progress
        self.result = open_result(path, snapshots=False)
        with ExitStack() as stack:
            stored = stack.enter_context(open_netcdf(path))
            self.settings = relocated_settings(stored, path)
            self._fits = stored.drop_dims("block")
            self._stack = stack.pop_all()
        self.starts = self.result["block"].values
        if "turbine" in self.result.dims:
            self.turbines = tuple(self.result["turbine"].values.tolist())

    def take_files(self, campaign: Settings) -> None:
        """Look for the inputs where these settings name them. All else stays as it was tracked."""
        moved = {
            name: getattr(self.settings, name).model_copy(update={"files": getattr(campaign, name).files})
            for name in ("lidar", "planes", "mast", "scada")
        }
        self.settings = self.settings.model_copy(update=moved | {"farm": campaign.farm})

    def snapshot_times(self, index: int) -> Times:
        """Those of one block."""
        return self._fits["time"].values[self._rows(index)]

    def _rows(self, index: int) -> slice:
        start = self.starts[index]
        return slice(*np.searchsorted(self._fits["time"].values, [start, start + self.length]))

    def close(self) -> None:
        """Close the result file."""
        self._stack.close()

    def files(self) -> list[Path]:
        """The result, and its scans or planes."""
        sources = self._inputs.sources if isinstance(self._inputs, Inputs) else []
        return [self._path, *(Path(each.path) for each in sources)]

    def block(self, index: int, turbine: str | None = None) -> BlockPictures:
        """Read one block's fits, and its scans or planes. `turbine` is one of `turbines`, if any."""
        start, whole = self.starts[index], self.result.isel(block=index)
        chosen = {"turbine": turbine} if self.turbines else {}
        outcome, fits = whole.sel(chosen), self._fits.isel(time=self._rows(index)).sel(chosen).load()
        settings = turbine_settings(self.settings, outcome)
        self.logs = logs = self.logs or read_block_logs(self.settings)
        logged = {
            name: logs.values(turbine, name, self.starts[index : index + 1]).item()
            for name in ("vane", "power", "nacelle_position")
        }
        frame, axes, wind = _frame(outcome, settings, logged["nacelle_position"])
        diameter = settings.turbine.rotor_diameter
        block = BlockPictures(
            start,
            fits["time"].values,
            outcome["station"].values * diameter,
            None,
            diameter,
            axes,
            turbine,
            outcome,
            fits,
            layout_neighbours(whole, str(turbine), frame or 0.0)
            if self.turbines
            else self._around_nacelle(outcome, logged["nacelle_position"]),
            logged,
            axes == ROTOR_AXES,
            axes != MAP_AXES,
        )
        # Tracking has said all that there is to say about these files.
        with recorded_warnings():
            view, notes = self._view(block, settings, frame, wind)
        doubts = self.result.attrs.get("alignment_contradiction"), logs.problem
        return replace(block, view=view, notes=[*notes, *filter(None, doubts)])

    @cached_property
    def _inputs(self) -> Inputs | WaketrackError:
        try:
            return Inputs(self.settings, self._path, present_tables(self.settings), self._progress)
        except WaketrackError as error:
            return error

    def _view(
        self, block: BlockPictures, settings: Settings, frame: float | None, wind: tuple[float, float] | None
    ) -> tuple[ScanView | PlaneView | None, list[str]]:
        inputs, span = self._inputs, span_of(block.start, self.length)
        if not isinstance(inputs, Inputs):
            return None, [f"Only the result is shown, as its input files cannot be read. {inputs}", _IF_MOVED]
        assert block.fits is not None and block.outcome is not None
        if not block.downwind and block.outcome["path_y"].count():
            return None, ["Without SCADA's heading, the scans cannot be turned into the rotor's frame."]
        wake = fitted_wake(block.fits, block.outcome, settings)
        if inputs.planes:
            unit = "share of the wind speed" if block.fits["depth"].attrs.get("units") == "1" else "m/s"
            view = PlaneView(
                lambda row, x: inputs.plane(span, block.times[row], x), wake, unit, block.times.size
            )
            return view, []
        scans, errors = inputs.scans(span, np.inf if self.turbines else float(block.outcome["station"][-1]))
        notes = [str(error) for error in errors]
        if scans is not None:
            found = find_snapshots(scans, *as_times(span), settings.tracking.block_minutes)
            rays = block_rays(scans, *assign_rays(found, block.times), settings, frame)
            if rays.speed.size:
                return ScanView(rays, wake, wind), notes
        return None, notes or ["The campaign's files no longer hold the scans of this block."]

    @cached_property
    def _layout(self) -> xr.Dataset | None:
        with suppress(WaketrackError), recorded_warnings():
            return farm_layout(self.settings)
        return None

    def _around_nacelle(self, outcome: xr.Dataset, heading: float) -> list[Neighbour]:
        """The layout's other turbines by SCADA's heading; failing that, the one that the result names."""
        settings, logged = self.settings, list(self.logs.turbines) if self.logs else []
        name = settings.scada.turbine or next(iter(logged), "")
        diameter = settings.turbine.rotor_diameter
        x, y = (float(outcome.get(f"neighbour_{axis}", np.nan)) * diameter for axis in "xy")
        misalignment = np.nan_to_num(float(outcome["misalignment"]))
        if self._layout is not None and np.isfinite(heading):
            own = match_names([name], self._layout["turbine"].values.tolist()).get(name)
            frame = heading + settings.lidar.north_offsets.get(name, 0.0)
            if own and (found := layout_neighbours(self._layout, own, frame)):
                if np.isnan(x):
                    return found
                # Tracking has calibrated north. The neighbour that it names tells by how much.
                meant = complex(x, y) * np.exp(-1j * np.radians(misalignment))
                places = np.array([complex(each.x, each.y) for each in found])
                same = places[np.abs(np.abs(places) - abs(meant)) < 0.01 * diameter]
                turns = np.angle(meant / same, deg=True) if same.size else np.zeros(1)
                return layout_neighbours(self._layout, own, frame + turns[np.abs(turns).argmin()])
        place = complex(x, y) * np.exp(-1j * np.radians(misalignment))
        return [Neighbour("a neighbour", place.real, place.imag)] * bool(np.isfinite(x))


def _frame(
    outcome: xr.Dataset, settings: Settings, logged_heading: float
) -> tuple[float | None, tuple[str, str], tuple[float, float] | None]:
    """For a lidar on the ground, the compass direction from which x runs; its name; and the wind in it."""
    flow = np.radians(np.nan_to_num(float(outcome.get("flow_angle", 0.0))))
    wind = float(np.cos(flow)), float(-np.sin(flow))
    if settings.lidar.ground_position is None:
        in_wind = bool(settings.planes.frame == "wind")
        return None, WIND_AXES if in_wind else ROTOR_AXES, wind
    heading, blowing = (
        logged_heading + settings.lidar.north_offset,
        float(outcome.get("wind_direction", np.nan)),
    )
    if np.isfinite(tracked := float(outcome.get("frame_direction", np.nan))):
        return tracked, ROTOR_AXES if np.isfinite(outcome["misalignment"]) else WIND_AXES, wind
    if np.isfinite(blowing):
        return blowing, WIND_AXES, (1.0, 0.0)
    return (float(heading), ROTOR_AXES, wind) if np.isfinite(heading) else (MAP, MAP_AXES, None)
