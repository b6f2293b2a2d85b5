"""One block with all that is known of it, and the `Scene` of its mean or of any of its snapshots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from waketrack.campaign.scenes import marks, words
from waketrack.campaign.scenes.cells import NO_CELLS, ScanCells
from waketrack.campaign.scenes.marks import Extent, Marks, Neighbour
from waketrack.campaign.scenes.views import CrossSection, PlaneView, ScanView
from waketrack.core.arrays import Floats, Times
from waketrack.report.scene import REMOVED, Picture, Scene

# Earlier times are those of planes that have none, or that count seconds.
_DATED = np.datetime64("1971")
# In diameters: how much of a far-reaching scan is framed at first, around the rotor and the stations.
_AHEAD, _BEHIND, _ASIDE, _ASIDE_IN_SECTION = 3.0, 3.0, 3.5, 2.5


@dataclass(frozen=True)
class BlockPictures:
    """Without a result, `outcome` and `fits` are None; without the files, `view` is."""

    start: np.datetime64
    times: Times
    """Of the snapshots."""
    cuts: Floats
    """Where cross-sections can be had, in m: the stations, or without a result some even distances."""
    view: ScanView | PlaneView | None
    diameter: float | None
    axes: tuple[str, str]
    """What x and y are."""
    turbine: str | None = None
    outcome: xr.Dataset | None = None
    """The result's variables of this block."""
    fits: xr.Dataset | None = None
    """Those of its snapshots."""
    neighbours: Sequence[Neighbour] = ()
    logged: Mapping[str, float] | None = None
    """SCADA's mean `vane` and `power`."""
    along_rotor: bool = True
    """Whether x is the rotor's axis, from which the vane and the misalignment count."""
    downwind: bool = True
    """False where x is only a compass direction, in which nothing says how the rotor stood."""
    notes: Sequence[str] = ()

    @property
    def layers(self) -> Floats:
        """The elevations that can be seen from above, in degrees."""
        return self.view.layers if isinstance(self.view, ScanView) else np.empty(0)

    def nearest_layer(self, elevation: float | None) -> float:
        """For None, the one nearest to the hub's height."""
        if not isinstance(self.view, ScanView):
            return 0.0
        if elevation is None:
            return self.view.hub_layer
        return float(self.layers[np.abs(self.layers - elevation).argmin()])

    def nearest_cut(self, x: float | None) -> int:
        """The index of the cut nearest to `x` m; for None, the middle one."""
        return self.cuts.size // 2 if x is None else int(np.abs(self.cuts - x).argmin())

    def cut_name(self, x: float) -> str:
        """In diameters behind a tracked rotor, and otherwise in m."""
        return f"{x / self.diameter:.3g} D" if self.diameter and self.outcome is not None else f"{x:g} m"

    def scene(self, snapshot: int | None, cut: int, layer: float, line_of_sight: bool = False) -> Scene:
        """The snapshot with this index, or for None the block's mean."""
        view, x, logged = self.view, float(self.cuts[cut]), self.logged or {}
        above = view.above(snapshot, layer, line_of_sight) if view else NO_CELLS
        section = (
            view.section(snapshot, x, layer, line_of_sight) if view else CrossSection(NO_CELLS, x, False)
        )
        left, right, bottom, top = self._extent
        over: Marks = {
            "section": np.array([[section.x, 3 * bottom - 2 * top], [section.x, 3 * top - 2 * bottom]])
        }
        across: Marks = {}
        facts, notes = dict[str, str](), list(self.notes)
        if self.diameter and self.downwind:
            over["rotor"] = marks.rotor_from_above(self.diameter)
            across["rotor"] = marks.rotor_in_section(self.diameter, section.profile)
        if self.diameter and self.outcome is not None and self.fits is not None:
            fits = self.fits if snapshot is None else self.fits.isel(time=snapshot)
            here, vane = (self.outcome.isel(station=cut), fits.isel(station=cut)), logged.get("vane", np.nan)
            over |= marks.wake_from_above(self.outcome, fits, self.diameter, vane, right)
            wind = np.nan_to_num(float(self.outcome["misalignment"]))
            over |= marks.neighbour_marks(self.neighbours, wind, self.diameter)
            if not self.along_rotor:
                del over["wind"], over["vane"]
            across |= marks.wake_in_section(*here, section.profile)
            facts |= words.block_facts(self.outcome, vane, logged.get("power", np.nan))
            facts |= words.neighbour_facts(self.neighbours, self.diameter) | words.station_facts(
                *here, self.diameter
            )
        else:
            over |= marks.neighbour_marks(self.neighbours, np.nan, 0.0)
        height = "at hub height"
        if isinstance(view, ScanView):
            facts |= words.gate_facts(view.rays[view.of(snapshot)].count_gates())
            over["lidar"], height = view.rays.source[:1, :2], f"elevation {layer:z.1f}°"
        elif view and snapshot is None and view.averaged.size < self.times.size:
            notes.append(f"The mean is that of {view.averaged.size} planes, spread evenly over the block.")
        quantity, limits = view.quantity(line_of_sight) if view else ("Wind speed (m/s)", (0.0, 10.0))
        names = tuple((each.x, each.y, each.name) for each in self.neighbours)
        from_above = _picture(f"From above, {height}", self.axes, above, (left, right, bottom, top), over)
        return Scene(
            self._title(snapshot),
            words.verdict(self.outcome),
            facts,
            tuple(notes),
            quantity,
            limits,
            replace(from_above, names=names),
            self._section(section, across, quantity),
        )

    @cached_property
    def _extent(self) -> Extent:
        """The same for all snapshots and layers, so that nothing jumps."""
        size = self.diameter or 0.0
        points = [np.array([[-0.1 * size, -size / 2], [self.cuts[-1], size / 2]])]
        points += [self.view.outline()] if self.view else []
        within = -_AHEAD * size, self.cuts[-1] + _BEHIND * size, -_ASIDE * size, _ASIDE * size
        return marks.extent_of(np.concatenate(points), None if self.outcome is None else within)

    def _section(self, section: CrossSection, over: Marks, quantity: str) -> Picture:
        aside = _ASIDE_IN_SECTION * (self.diameter or 0.0)
        points = [section.cells.corners.reshape(-1, 2)]
        points += [marks.rotor_in_section(self.diameter, False)] if self.diameter else []
        within = None if self.outcome is None else (-aside, aside, -aside, aside)
        right, left, bottom, top = marks.extent_of(np.concatenate(points), within)
        title = f"{'Profile' if section.profile else 'Cross-section'} at {self.cut_name(section.x)}"
        axes = self.axes[1], quantity if section.profile else "z, up (m)"
        picture = _picture(
            f"{title}, looking {'along x' if self.outcome is None else 'downstream'}",
            axes,
            section.cells,
            (left, right, bottom, top),
            over,
        )
        if not section.profile:
            return picture
        # A removed gate has no value to be drawn at.
        removed = {reason.name.lower() for reason in REMOVED}
        kept = {kind: points for kind, points in picture.marks.items() if kind not in removed}
        return replace(picture, profile=True, marks=kept)

    def _title(self, snapshot: int | None) -> str:
        time = self.start if snapshot is None else self.times[snapshot]
        if self.times.tolist() == [0]:
            return "A field without a time"
        if time < _DATED:
            when = f"{(time - np.datetime64(0, 's')) / np.timedelta64(1, 's'):g} s"
        else:
            when = f"{np.datetime_as_string(time, 'm' if snapshot is None else 's').replace('T', ' ')} UTC"
        count = self.times.size
        what = f"mean of {count} snapshot{'s' * (count != 1)}" if count else "all rays"
        what = what if snapshot is None else f"snapshot {snapshot + 1} of {count}"
        return f"{self.turbine + ', ' if self.turbine else ''}{when}, {what}"


def _picture(title: str, axes: tuple[str, str], cells: ScanCells, extent: Extent, over: Marks) -> Picture:
    middles = cells.corners.mean(axis=1)
    removed = {reason.name.lower(): middles[cells.reason == reason] for reason in REMOVED}
    listed = {kind: np.reshape(points, (-1, 2)) for kind, points in (removed | over).items()}
    shown = {kind: points for kind, points in listed.items() if np.isfinite(points).all(axis=1).any()}
    measured, fitted, residual = cells.values
    return Picture(title, axes, cells.corners, measured, fitted, residual, extent, shown)
