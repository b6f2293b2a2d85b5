"""One block with all that is known of it, and the `Scene` of its mean or of any of its snapshots.

`BlockPictures.scene` takes the cells from the block's view, frames them, draws the marks over them (rotor,
path, centres, the wind by wake and by vane, the neighbours), and puts the block's outcome into words.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.flags import BlockStatus, FitStatus, Rejection
from waketrack.scenes.scene import REMOVED, Picture, Scene
from waketrack.scenes.views import NO_CELLS, CrossSection, PlaneView, ScanCells, ScanView

Marks = dict[str, Floats]
Extent = tuple[float, float, float, float]

# Earlier times are those of planes that have none, or that count seconds.
_DATED = np.datetime64("1971")
# In diameters: how much of a far-reaching scan is framed at first, around the rotor and the stations.
_AHEAD, _BEHIND, _ASIDE, _ASIDE_IN_SECTION = 3.0, 3.0, 3.5, 2.5
# The least height of the view from above, over its width.
_FLATTEST = 0.25


class Neighbour(NamedTuple):
    """Another turbine, in the frame of the picture and in m."""

    name: str
    x: float
    y: float
    rotor: Floats | None = None
    """(2, 2) Its tips, if its heading is known."""
    path: Floats | None = None
    """(station, 2) Its wake, if that was tracked."""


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
            over["rotor"] = np.array([[0, -0.5], [0, 0.5]]) * self.diameter
            across["rotor"] = _rotor_in_section(self.diameter, section.profile)
        if self.diameter and self.outcome is not None and self.fits is not None:
            fits = self.fits if snapshot is None else self.fits.isel(time=snapshot)
            here, vane = (self.outcome.isel(station=cut), fits.isel(station=cut)), logged.get("vane", np.nan)
            over |= _wake_from_above(self.outcome, fits, self.diameter, vane, right)
            wind = np.nan_to_num(float(self.outcome["misalignment"]))
            over |= _neighbour_marks(self.neighbours, wind, self.diameter)
            if not self.along_rotor:
                del over["wind"], over["vane"]
            across |= _wake_in_section(*here, section.profile)
            facts |= _block_facts(self.outcome, vane, logged.get("power", np.nan))
            facts |= _neighbour_facts(self.neighbours, self.diameter) | _station_facts(*here, self.diameter)
        else:
            over |= _neighbour_marks(self.neighbours, np.nan, 0.0)
        height = "at hub height"
        if isinstance(view, ScanView):
            facts |= _gate_facts(view.rays[view.of(snapshot)].count_gates())
            over["lidar"], height = view.rays.source[:1, :2], f"elevation {layer:z.1f}°"
        elif view and snapshot is None and view.averaged.size < self.times.size:
            notes.append(f"The mean is that of {view.averaged.size} planes, spread evenly over the block.")
        quantity, limits = view.quantity(line_of_sight) if view else ("Wind speed (m/s)", (0.0, 10.0))
        names = tuple((each.x, each.y, each.name) for each in self.neighbours)
        from_above = _picture(f"From above, {height}", self.axes, above, (left, right, bottom, top), over)
        return Scene(
            self._title(snapshot),
            _verdict(self.outcome),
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
        left, right, bottom, top = _extent_of(
            np.concatenate(points), None if self.outcome is None else within
        )
        # A single beam would make a strip of the picture.
        spare = max(_FLATTEST * (right - left) - (top - bottom), 0.0) / 2
        return left, right, bottom - spare, top + spare

    def _section(self, section: CrossSection, over: Marks, quantity: str) -> Picture:
        aside = _ASIDE_IN_SECTION * (self.diameter or 0.0)
        points = [section.cells.corners.reshape(-1, 2)]
        points += [_rotor_in_section(self.diameter, False)] if self.diameter else []
        within = None if self.outcome is None else (-aside, aside, -aside, aside)
        right, left, bottom, top = _extent_of(np.concatenate(points), within)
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


# --- Marks

_TURN = np.linspace(0, 2 * np.pi, 73)
_BREAK = np.full((1, 2), np.nan)
# In diameters: how far downwind of a neighbour its line is drawn.
_WAKE_LENGTH = 15.0
# In a profile, marks are upright lines. This is their reach, which no value comes near.
_UPRIGHT = np.array([-1e3, 1e3])


def _neighbour_marks(neighbours: Sequence[Neighbour], wind: float, diameter: float) -> Marks:
    """`wind` is the misalignment in degrees, along which the wakes that were not tracked are drawn."""
    downwind = _ray(wind, _WAKE_LENGTH * diameter)
    untracked = [each for each in neighbours if each.path is None]
    return {
        "neighbour": np.array([(each.x, each.y) for each in neighbours]).reshape(-1, 2),
        "neighbour_rotor": _joined([each.rotor for each in neighbours if each.rotor is not None]),
        "neighbour_path": _joined([each.path for each in neighbours if each.path is not None]),
        "neighbour_wake": _joined(
            [downwind + np.array([each.x, each.y]) for each in untracked if each.x < -diameter]
        ),
    }


def _wake_from_above(
    block: xr.Dataset, fits: xr.Dataset, diameter: float, vane: float, reach: float
) -> Marks:
    """`fits` are those of one snapshot, or along `time` those of the whole block."""
    x, centres = block["station"].values * diameter, fits["centre_y"].values
    return {
        "path": np.column_stack([x, block["path_y"].values]),
        "centres" if centres.ndim > 1 else "centre": np.stack(np.broadcast_arrays(x, centres), -1),
        "wind": _ray(float(block["misalignment"]), reach),
        "vane": _ray(vane, reach),
    }


def _wake_in_section(block: xr.Dataset, fits: xr.Dataset, profile: bool) -> Marks:
    """`block` and `fits` are those of one station."""
    y, z = fits["centre_y"].values, fits["centre_z"].values
    width_y, width_z, rho = (
        fits[name].values if name in fits else y * np.nan for name in ("width_y", "width_z", "rho")
    )
    if profile:
        marks = {"path": _upright([float(block["path_y"])])}
        return marks if y.ndim else marks | {"width": _upright([y - width_y, y, y + width_y])}
    marks = {"mean_centre": np.array([[block["path_y"], np.nan_to_num(block["path_z"])]], float)}
    marks["centres" if y.ndim else "centre"] = np.stack([y, np.nan_to_num(z)], -1)
    if not y.ndim:
        up = np.nan_to_num(rho) * np.cos(_TURN) + np.sqrt(1 - np.nan_to_num(rho) ** 2) * np.sin(_TURN)
        marks["width"] = np.column_stack([y + width_y * np.cos(_TURN), z + width_z * up])
    return marks


def _rotor_in_section(diameter: float, profile: bool) -> Floats:
    """The disc's outline, or in a profile its two sides."""
    circle = np.column_stack([np.cos(_TURN), np.sin(_TURN)]) * diameter / 2
    return _upright([-diameter / 2, diameter / 2]) if profile else circle


def _upright(places: Sequence[float | Floats]) -> Floats:
    """Lines across a profile, at these y."""
    return _joined([np.column_stack([np.full(2, each), _UPRIGHT]) for each in places])


def _extent_of(points: Floats, within: Extent | None = None) -> Extent:
    """The box around the finite ones of `points` (any, 2), moved inside `within`, with a small margin."""
    points = points.reshape(-1, 2)[np.isfinite(points.reshape(-1, 2)).all(axis=1)]
    points = points if len(points) else np.array([[-100.0, -100.0], [100.0, 100.0]])
    points = points if within is None else points.clip(within[::2], within[1::2])
    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * max(right - left, top - bottom, 1e-3)
    return float(left - margin), float(right + margin), float(bottom - margin), float(top + margin)


def _ray(angle: float, length: float) -> Floats:
    """From the rotor's centre downwind. A positive angle carries the wake to negative y."""
    if np.isnan(angle):
        return _BREAK
    return np.array([[0.0, 0.0], [np.cos(np.radians(angle)), -np.sin(np.radians(angle))]]) * length


def _joined(lines: Sequence[Floats]) -> Floats:
    return np.concatenate([_BREAK, *(part for line in lines for part in (line, _BREAK))])[1:-1]


# --- Words

_WHY = {
    BlockStatus.FOG: "too many gates were lost to a weak signal.",
    BlockStatus.NO_WAKE: "nothing stands out from the turbulence, or the wake comes and goes.",
    BlockStatus.POOR_COVERAGE: "too few points, too little of the wake in view, or too short a time scanned.",
    BlockStatus.POOR_FIT: "the model does not describe the flow, or too few snapshots were tracked.",
    BlockStatus.TURBINE_STOPPED: "SCADA shows no power, or an idling rotor, for part of the block.",
    BlockStatus.NACELLE_MOVED: "the heading changed by more than can be followed, or than is allowed.",
    BlockStatus.NO_INFLOW: "neither a mast nor the scan gave the free wind.",
    BlockStatus.OUT_OF_VIEW: "in this wind the beams do not pass both flanks of the wake near hub height.",
    BlockStatus.ACROSS_BEAMS: "the beams cross the wind too squarely to see its deficit.",
    BlockStatus.NO_HEADING: "the wake was found, but SCADA has no heading to hold it against.",
}
# In diameters: a turbine further to the side of the wind than this does not matter to the scan.
_UPWIND_REACH, _UPWIND_ASIDE = 15.0, 2.5
# In m: a wind tunnel's lengths need more digits.
_MODEL_ROTOR = 10.0


def status_name(status: BlockStatus | FitStatus) -> str:
    """As in a legend.

    >>> status_name(BlockStatus.NO_WAKE)
    'No wake'
    """
    return status.name.replace("_", " ").capitalize()


def _verdict(block: xr.Dataset | None) -> str:
    """The status, and for a rejected block the reason."""
    if block is None:
        return "Not tracked yet: the scans as cleaning leaves them."
    status = BlockStatus(int(block["block_status"]))
    if status == BlockStatus.GOOD:
        return "Good: the wake was tracked."
    return f"{status_name(status)}: {_WHY.get(status, 'the block has no misalignment.')}"


def _block_facts(block: xr.Dataset, vane: float, power: float) -> dict[str, str]:
    """The numbers that the block has."""

    def value(name: str) -> float:
        return float(block.get(name, np.nan))

    facts = {
        "Misalignment": _number(value("misalignment"), "+z.1f", "°", value("misalignment_error")),
        "Vane": _number(vane, "+z.1f", "°"),
        "Wake angle": _number(value("wake_angle"), "+z.1f", "°", value("wake_angle_error")),
        "Wind from": _number(value("wind_direction"), ".0f", "°"),
        "Inflow": _number(value("inflow_speed"), ".1f", " m/s"),
        "Power": _number(power, "z,.0f", " kW"),
        "Nacelle turned": _number(value("nacelle_movement") or np.nan, ".1f", "°"),
        "Lost to other wakes": _number(100 * value("waked_share") or np.nan, ".0f", " %"),
        "Misfit of the mean": _number(value("block_residual"), ".2f", " m/s"),
    }
    return {label: text for label, text in facts.items() if text}


def _station_facts(block: xr.Dataset, fits: xr.Dataset, diameter: float) -> dict[str, str]:
    """`block` and `fits` are those of one station: of one snapshot, or of all along `time`."""
    status, where = fits["status"].values, f"at {float(block['station']):g} D"
    form = "+z.1f" if diameter > _MODEL_ROTOR else "+z.4f"
    if status.ndim:
        counts = np.bincount(status)
        fates = [
            f"{count} {status_name(FitStatus(code)).lower()}" for code, count in enumerate(counts) if count
        ]
        centre = _number(float(block["path_y"]), form, " m", float(block.get("path_y_error", np.nan)))
        facts = {f"Snapshots {where}": ", ".join(fates), "Mean centre, left": centre}
    else:
        centre = _number(float(fits["centre_y"]), form, " m", float(fits.get("centre_y_error", np.nan)))
        facts = {f"Fit {where}": status_name(FitStatus(int(status))).lower(), "Centre, left": centre}
    return {label: text for label, text in facts.items() if text}


def _neighbour_facts(neighbours: Sequence[Neighbour], diameter: float) -> dict[str, str]:
    """The nearest turbine upwind, if there is one."""
    upwind = [each for each in neighbours if 0 < -each.x / diameter < _UPWIND_REACH]
    if not (upwind := [each for each in upwind if abs(each.y) < _UPWIND_ASIDE * diameter]):
        return {}
    name, x, y, *_ = max(upwind, key=lambda each: each.x)
    side = "left" if y > 0 else "right"
    return {"Upwind": f"{name}, {-x / diameter:.1f} D ahead, {abs(y) / diameter:.1f} D {side}"}


def _gate_facts(counts: Ints) -> dict[str, str]:
    """How many gates cleaning kept, and how many it removed for each reason."""
    labels = {Rejection.KEPT: "Gates kept"} | {reason: style.label for reason, style in REMOVED.items()}
    return {
        label: f"{counts[reason]:,} ({100 * counts[reason] / max(counts.sum(), 1):.1f} %)"
        for reason, label in labels.items()
        if counts[reason] or reason == Rejection.KEPT
    }


def _number(value: float, form: str, unit: str, error: float = np.nan) -> str:
    if not np.isfinite(value):
        return ""
    plus_minus = f" ± {error:{form.lstrip('+z')}}" if np.isfinite(error) else ""
    return f"{value:{form}}{plus_minus}{unit}"
