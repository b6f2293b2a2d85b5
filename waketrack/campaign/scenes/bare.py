"""Lidar files before any tracking, as blocks to look at."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from waketrack.campaign.chunk_work import as_times
from waketrack.campaign.reread import Inputs, span_of
from waketrack.campaign.scenes.block import BlockPictures
from waketrack.campaign.scenes.logs import BlockLogs
from waketrack.campaign.scenes.marks import Neighbour
from waketrack.campaign.scenes.rays import Rays, assign_rays, block_rays
from waketrack.campaign.scenes.recording import MAP, MAP_AXES, ROTOR_AXES, Recording, present_tables
from waketrack.campaign.scenes.views import ScanView
from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.execution.chunks import PERIOD
from waketrack.execution.notices import recorded_warnings
from waketrack.farm import farm_layout, locate
from waketrack.lidar import find_snapshots
from waketrack.lidar.site import serves_farm

_BARE_CUTS = 12
_NO_RAYS = "The files hold no ray of this block."
_NO_PATTERN = (
    "No whole pass of a scan that could be tracked lies in this block, so all its rays are averaged."
)


class BareScans(Recording):
    """Lidar files before any tracking. Without a rotor diameter, no rotor is drawn."""

    def __init__(self, settings: Settings, has_diameter: bool, name: str, progress: bool = False) -> None:
        self.name, self.settings, self._has_diameter, self.logs = name, settings, has_diameter, BlockLogs({})
        self._inputs = Inputs(settings, Path(name), present_tables(settings), progress)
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

    def files(self) -> list[Path]:
        """The scans."""
        return [Path(each.path) for each in self._inputs.sources]

    def block(self, index: int, turbine: str | None = None) -> BlockPictures:
        """Read and clean one block. Where no pattern repeats, as in a stare, all its rays are averaged."""
        settings, span = self.settings, span_of(self.starts[index], self.length)
        on_ground = settings.lidar.ground_position is not None
        diameter = settings.turbine.rotor_diameter if self._has_diameter and not on_ground else None
        block = BlockPictures(
            self.starts[index], self.starts[:0], np.array([100.0]), None, diameter, ROTOR_AXES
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
            frame, axes = (MAP, MAP_AXES) if on_ground else (None, ROTOR_AXES)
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
        view = ScanView(rays, None, None)
        return replace(block, times=found.time, cuts=_even_cuts(rays), view=view, axes=axes, notes=notes)


def _facing(azimuth: Floats) -> tuple[float | None, tuple[str, str]]:
    """Where x runs from, and the axes' names: along azimuth 0, unless a sector looks elsewhere."""
    middle = np.round(np.nan_to_num(circular_mean(azimuth)))
    if 45 < middle < 315 and not (np.abs(wrap_180(azimuth - middle)) > 90).any():
        return float(middle + 180), (f"x, along azimuth {middle:.0f}° (m)", "y, left (m)")
    return None, ("x, along azimuth 0° (m)", "y, left (m)")


def _even_cuts(rays: Rays) -> Floats:
    """Round distances along x at which the scan has values."""
    x = rays.place[0][np.isfinite(rays.speed)]
    if not x.size:
        return np.array([100.0])
    near, far = np.quantile(x, [0.02, 0.98])
    rough = max((far - near) / _BARE_CUTS, 1.0)
    unit = 10 ** np.floor(np.log10(rough))
    step = unit * next(each for each in (1, 2, 5, 10) if unit * each >= rough)
    cuts = np.arange(np.ceil(near / step), np.floor(far / step) + 1) * step
    return cuts[cuts != 0] if cuts.any() else np.array([round((near + far) / 2)], float)
