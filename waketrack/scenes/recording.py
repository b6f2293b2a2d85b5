"""A result, or lidar files before any tracking, as a list of blocks that are read when they are asked for.

`BareScans` and `TrackedCampaign` find a block's scans through `inputs.reread`, choose the frame in which it
is seen, place the other turbines in that frame, and hand all of it on as `BlockPictures`.
"""

from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, WaketrackError
from waketrack.core.flags import BlockStatus
from waketrack.core.names import match_names
from waketrack.core.settings import Settings
from waketrack.core.times import block_length
from waketrack.execution.chunks import PERIOD
from waketrack.execution.notices import recorded_warnings
from waketrack.farm import farm_layout, locate, wind_frame
from waketrack.inputs.chunks import as_times
from waketrack.inputs.logs import Logs, read_turbine_minutes
from waketrack.inputs.reread import Inputs, Plane, span_of
from waketrack.io.netcdf import open_netcdf
from waketrack.io.paths import expand_files
from waketrack.io.results import open_result
from waketrack.lidar import find_snapshots
from waketrack.lidar.site import serves_farm
from waketrack.scada.resample import resample_means
from waketrack.scenes.block import BlockPictures, Neighbour
from waketrack.scenes.fitted import fitted_speeds, gaussian_deficit
from waketrack.scenes.scene import Scene
from waketrack.scenes.views import PlaneView, ScanView, assign_rays, block_rays
from waketrack.wake.provenance import relocated_settings, turbine_settings

_ROTOR_AXES = "x, along the rotor axis (m)", "y, left (m)"
_WIND_AXES = "x, along the wind (m)", "y, left (m)"
# An x axis that runs from the west.
_MAP, _MAP_AXES = 270.0, ("x, east (m)", "y, north (m)")
_SHOWN = ("vane", "nacelle_position", "power")


class BlockLogs(NamedTuple):
    """Each turbine's means over the blocks, under the log's names."""

    turbines: dict[str, xr.Dataset]
    problem: str | None = None
    """Why the tables could not be read."""

    def of(self, turbine: str | None) -> xr.Dataset | None:
        """The log of a turbine as a layout names it; for None, the only one."""
        if turbine is None:
            return next(iter(self.turbines.values())) if len(self.turbines) == 1 else None
        return self.turbines.get(match_names([turbine], list(self.turbines)).get(turbine, ""))

    def values(self, turbine: str | None, name: str, blocks: np.ndarray) -> np.ndarray:
        """One variable for the blocks that start at these times; NaN where the log has none."""
        log = self.of(turbine)
        if log is None or name not in log or not log.sizes["time"]:
            return np.full(blocks.shape, np.nan)
        time = log["time"].values
        row = np.maximum(np.searchsorted(time, blocks, "right") - 1, 0)
        return np.where(time[row] == blocks, log[name].values[row], np.nan)


def read_block_logs(settings: Settings) -> BlockLogs:
    """Read SCADA. The pictures can do without it, so an error is only noted."""
    if not settings.scada.files:
        return BlockLogs({})
    try:
        with recorded_warnings():
            farm = read_turbine_minutes(settings.scada, _SHOWN)
            return BlockLogs({name: _block_means(log, settings) for name, log in farm.items()})
    except WaketrackError as error:
        return BlockLogs({}, f"The vane cannot be shown: {error}")


def _block_means(log: xr.Dataset, settings: Settings) -> xr.Dataset:
    """One turbine's log as `BlockLogs` holds it."""
    shown = log[[name for name in _SHOWN if name in log]].assign_coords(time=log["time"])
    return resample_means(shown, 60 * settings.tracking.block_minutes)


class Recording:
    """What `BareScans` and `TrackedCampaign` share. Neither may be used by two threads at once."""

    name: str
    settings: Settings
    starts: Times
    """Of the blocks."""
    turbines: tuple[str, ...] = ()
    """The names, if there are several to choose from."""
    result: xr.Dataset | None = None
    """The variables along `block`."""
    logs: BlockLogs | None = None
    """Set these beforehand, or they are read with the first block."""

    @property
    def length(self) -> np.timedelta64:
        """Of a block."""
        return block_length(self.settings.tracking.block_minutes)

    def block(self, index: int, turbine: str | None = None) -> BlockPictures:
        """Read one block. Files that cannot be read leave a note in it."""
        raise NotImplementedError

    def first_block(self) -> int:
        """The index of the block to open with."""
        return 0

    def best_turbine(self) -> str | None:
        """Of several, the one with the most good blocks."""
        if not self.turbines or self.result is None:
            return None
        good = (self.result["block_status"] == BlockStatus.GOOD).sum("block")
        return self.turbines[int(good.values.argmax())]

    def snapshot_times(self, index: int) -> Times:
        """Those of one block."""
        return self.block(index).times

    def files(self) -> list[Path]:
        """What no output may replace."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of the files."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def present_files(settings: Settings, scans: bool = False) -> list[Path]:
    """The tables that the settings name, and with `scans` their scans or planes, as far as they are there."""
    found = [Path(settings.farm.layout)] if settings.farm.layout else []
    tables = *settings.scada.files, *settings.mast.files, *settings.filters.stop_logs
    for pattern in tables + (*settings.lidar.files, *settings.planes.files) * scans:
        with suppress(InputError):
            found += expand_files(pattern)
    return found


# --- Bare scans

_BARE_CUTS = 12
_NO_RAYS = "The files hold no ray of this block."
_NO_PATTERN = (
    "No whole pass of a scan that could be tracked lies in this block, so all its rays are averaged."
)


class BareScans(Recording):
    """Lidar files before any tracking. Without a rotor diameter, no rotor is drawn."""

    def __init__(self, settings: Settings, has_diameter: bool, name: str, progress: bool = False) -> None:
        self.name, self.settings, self._has_diameter, self.logs = name, settings, has_diameter, BlockLogs({})
        self._inputs = Inputs(settings, None, present_files(settings), progress)
        if self._inputs.planes:
            remedy = "Run `waketrack track` on them, and view the result"
            raise InputError(self._inputs.sources[0].path, "it holds planes, not lidar scans", remedy)
        self._inputs.notices.finish()
        self._turbines: list[Neighbour] = []
        if serves_farm(settings) and (layout := farm_layout(settings)) is not None:
            east, north = locate(layout, *(settings.lidar.ground_position or ())[:2])
            places = (layout["east"].values - east).tolist(), (layout["north"].values - north).tolist()
            self._turbines = list(map(Neighbour, layout["turbine"].values.tolist(), *places))
        length = int(self.length.astype(np.int64))
        within = np.append(np.arange(0, PERIOD, length), PERIOD - 1)
        self.starts = np.unique((self._inputs.timeline.periods[:, None] + within) // length * length).view(
            "M8[ns]"
        )

    def ray_counts(self) -> Floats:
        """Of each block; for blocks shorter than ten minutes, an even share of those minutes' rays."""
        counts = np.zeros(self.starts.size)
        for source in self._inputs.sources:
            for period, rays in source.periods.items():
                first, stop = np.searchsorted(self.starts.view(np.int64), [period + 1, period + PERIOD])
                counts[first - 1 : stop] += rays / (stop - first + 1)
        return counts

    def first_block(self) -> int:
        """The first that holds more than a few rays from the start of the next."""
        counts = self.ray_counts()
        return int(np.argmax(counts >= np.mean(counts) / 10))

    def files(self) -> list[Path]:
        """The scans."""
        return [Path(each.path) for each in self._inputs.sources]

    def block(self, index: int, turbine: str | None = None) -> BlockPictures:
        """Read and clean one block. Where no pattern repeats, as in a stare, all its rays are averaged."""
        settings, span = self.settings, span_of(self.starts[index], self.length)
        on_ground = settings.lidar.ground_position is not None
        diameter = settings.turbine.rotor_diameter if self._has_diameter and not on_ground else None
        block = BlockPictures(
            self.starts[index], self.starts[:0], np.array([100.0]), None, diameter, _ROTOR_AXES
        )
        block = replace(block, neighbours=self._turbines)
        with recorded_warnings() as notes:
            scans, errors = self._inputs.scans(span, np.inf)
        notes += map(str, errors)
        if scans is None:
            return replace(block, notes=notes or [_NO_RAYS])
        found = find_snapshots(scans, *as_times(span), settings.tracking.block_minutes)
        rows, snapshot = assign_rays(found, found.time)
        if not rows.size:
            rows = np.arange(*np.searchsorted(scans["time"].values, as_times(span)))
            snapshot = np.zeros(rows.size, int)
            notes.append(_NO_PATTERN if rows.size else _NO_RAYS)
        if on_ground or diameter or not rows.size:
            frame, axes = (_MAP, _MAP_AXES) if on_ground else (None, _ROTOR_AXES)
        else:
            frame, axes = _facing(scans["azimuth"].values[rows] + settings.lidar.azimuth_offset)
        # On the ground, the lidar itself is the origin.
        lidar = settings.lidar.model_copy(update={"ground_position": None})
        rays = block_rays(scans, rows, snapshot, settings.model_copy(update={"lidar": lidar}), frame)
        if not rays.speed.size:
            return replace(block, notes=notes)
        notes += ["The beams point straight up, so nothing shows from above."] * bool(
            rays.beam[:, 2].min() > 0.999
        )
        view = ScanView(rays)
        return replace(
            block,
            times=found.time,
            cuts=_even_cuts(rays.place[0][view.focus]),
            view=view,
            axes=axes,
            notes=notes,
        )


def _facing(azimuth: Floats) -> tuple[float | None, tuple[str, str]]:
    """Where x runs from, and the axes' names: along azimuth 0, unless a sector looks elsewhere."""
    middle = np.round(np.nan_to_num(circular_mean(azimuth)))
    if 45 < middle < 315 and not (np.abs(wrap_180(azimuth - middle)) > 90).any():
        return float(middle + 180), (f"x, along azimuth {middle:.0f}° (m)", "y, left (m)")
    return None, ("x, along azimuth 0° (m)", "y, left (m)")


def _even_cuts(x: Floats) -> Floats:
    """Round distances along x at which the scan has values, given the x of those values in m."""
    if not (np.abs(x) > 1).any():
        return np.array([100.0])
    near, far = np.quantile(x, [0.02, 0.98])
    rough = max((far - near) / _BARE_CUTS, 1.0)
    unit = 10 ** np.floor(np.log10(rough))
    step = unit * next(each for each in (1, 2, 5, 10) if unit * each >= rough)
    cuts = np.arange(np.ceil(near / step), np.floor(far / step) + 1) * step
    return cuts[cuts != 0] if cuts.any() else np.array([round((near + far) / 2)], float)


# --- A result and its inputs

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
            _layout_neighbours(whole, str(turbine), frame or 0.0)
            if self.turbines
            else self._around_nacelle(outcome, logged["nacelle_position"]),
            logged,
            axes == _ROTOR_AXES,
            axes != _MAP_AXES,
        )
        # Tracking has said all that there is to say about these files.
        with recorded_warnings():
            view, notes = self._view(block, whole, settings, frame, wind)
        cautions = self.result.attrs.get("alignment_contradiction"), logs.problem
        return replace(block, view=view, notes=[*notes, *filter(None, cautions)])

    @cached_property
    def _inputs(self) -> Inputs | WaketrackError:
        try:
            return Inputs(self.settings, self._path, present_files(self.settings), self._progress)
        except WaketrackError as error:
            return error

    def _view(
        self,
        block: BlockPictures,
        whole: xr.Dataset,
        settings: Settings,
        frame: float | None,
        wind: tuple[float, float] | None,
    ) -> tuple[ScanView | PlaneView | None, list[str]]:
        inputs, span = self._inputs, span_of(block.start, self.length)
        if not isinstance(inputs, Inputs):
            return None, [f"Only the result is shown, as its input files cannot be read. {inputs}", _IF_MOVED]
        assert block.fits is not None and block.outcome is not None
        if not block.downwind and block.outcome["path_y"].count():
            return None, ["Without SCADA's heading, the scans cannot be turned into the rotor's frame."]
        diameter = settings.turbine.rotor_diameter
        if inputs.planes:
            unit = "share of the wind speed" if block.fits["depth"].attrs.get("units") == "1" else "m/s"
            deficit = partial(gaussian_deficit, block.fits, diameter)

            def read(row: int, x: float) -> Plane | None:
                return inputs.plane(span, block.times[row], x)

            return PlaneView(read, deficit, block.cuts, diameter, unit, block.times.size), []
        scans, errors = inputs.scans(
            span, np.inf if "frame_direction" in whole else block.cuts[-1] / diameter
        )
        notes = [str(error) for error in errors]
        if scans is not None:
            found = find_snapshots(scans, *as_times(span), settings.tracking.block_minutes)
            rays = block_rays(scans, *assign_rays(found, block.times), settings, frame)
            if rays.speed.size:
                fitted, remarks = fitted_speeds(whole, block.fits, settings)
                return ScanView(
                    rays, fitted, wind, (block.cuts[-1] + diameter, 2 * diameter)
                ), notes + remarks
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
            surveyed = settings.lidar.north_offsets
            frame = heading + surveyed.get(match_names([name], list(surveyed)).get(name, ""), 0.0)
            if own and (found := _layout_neighbours(self._layout, own, frame)):
                if np.isnan(x):
                    return found
                # Tracking has calibrated north. The neighbour that it names tells by how much.
                meant = complex(x, y) * np.exp(-1j * np.radians(misalignment))
                places = np.array([complex(each.x, each.y) for each in found])
                same = places[np.abs(np.abs(places) - abs(meant)) < 0.01 * diameter]
                turns = np.angle(meant / same, deg=True) if same.size else np.zeros(1)
                return _layout_neighbours(self._layout, own, frame + turns[np.abs(turns).argmin()])
        place = complex(x, y) * np.exp(-1j * np.radians(misalignment))
        return [Neighbour("a neighbour", place.real, place.imag)] * bool(np.isfinite(x))


def _layout_neighbours(layout: xr.Dataset, own: str, frame: float) -> list[Neighbour]:
    """The other turbines of a layout, or of one block of a ground lidar's result, with their paths.

    The picture's x axis runs from the compass direction `frame`.
    """
    names = layout["turbine"].values.tolist()
    east, north = (layout[axis].values - layout[axis].values[names.index(own)] for axis in ("east", "north"))
    found = []
    for index, (name, x, y) in enumerate(zip(names, *wind_frame(east, north, frame), strict=True)):
        neighbour = Neighbour(name, float(x), float(y))
        if "frame_direction" in layout and np.isfinite(own_frame := layout["frame_direction"].values[index]):
            turn, diameter = np.radians(frame - own_frame), layout["rotor_diameter"].values[index]
            axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
            path = np.column_stack([layout["station"].values * diameter, layout["path_y"].values[index]])
            tips = np.array([[0, -0.5], [0, 0.5]]) * diameter
            neighbour = neighbour._replace(rotor=tips @ axes + (x, y), path=path @ axes + (x, y))
        found += [neighbour] * (name != own)
    return found


def _frame(
    outcome: xr.Dataset, settings: Settings, logged_heading: float
) -> tuple[float | None, tuple[str, str], tuple[float, float] | None]:
    """For a lidar on the ground, the compass direction from which x runs; its name; and the wind in it."""
    flow = np.radians(np.nan_to_num(float(outcome.get("flow_angle", 0.0))))
    wind = float(np.cos(flow)), float(-np.sin(flow))
    if settings.lidar.ground_position is None:
        in_wind = bool(settings.planes.frame == "wind")
        return None, _WIND_AXES if in_wind else _ROTOR_AXES, wind
    heading, blowing = (
        logged_heading + settings.lidar.north_offset,
        float(outcome.get("wind_direction", np.nan)),
    )
    if np.isfinite(tracked := float(outcome.get("frame_direction", np.nan))):
        return tracked, _ROTOR_AXES if np.isfinite(outcome["misalignment"]) else _WIND_AXES, wind
    if np.isfinite(blowing):
        return blowing, _WIND_AXES, (1.0, 0.0)
    return (float(heading), _ROTOR_AXES, wind) if np.isfinite(heading) else (_MAP, _MAP_AXES, None)


# --- The scenes that a report shows


def sample_scenes(result: Path, logs: Logs) -> dict[str | None, list[Scene]]:
    """Some blocks' means for each turbine of a ground lidar, or under None for the only one."""
    with TrackedCampaign(result) as campaign:
        own = {name: log for name, log in logs.turbines.items() if campaign.turbines or name == logs.name}
        campaign.logs = BlockLogs({name: _block_means(log, campaign.settings) for name, log in own.items()})
        scenes: dict[str | None, list[Scene]] = {}
        for turbine in campaign.turbines or [None]:
            chosen = _telling_blocks(campaign.result.sel({"turbine": turbine} if turbine else {}))
            blocks = (campaign.block(index, turbine) for index in chosen)
            scenes[turbine] = [
                each.scene(None, each.nearest_cut(None), each.nearest_layer(None))
                for each in blocks
                if each.view
            ]
    return scenes


def _telling_blocks(blocks: xr.Dataset) -> list[int]:
    """The good block of median misfit, and the fullest of those that were lost in the commonest way."""
    status, chosen = blocks["block_status"].values.astype(int), []
    if (good := np.flatnonzero(status == BlockStatus.GOOD)).size:
        misfit = blocks.get("block_residual", blocks["wake_angle_error"]).values[good]
        chosen.append(int(good[np.argsort(misfit)[good.size // 2]]))
    if (lost := status[~np.isin(status, (BlockStatus.GOOD, BlockStatus.OUT_OF_VIEW))]).size:
        alike = np.flatnonzero(status == np.bincount(lost).argmax())
        chosen.append(int(alike[blocks["snapshots"].values[alike].argmax()]))
    return chosen
