"""What a file of planes, a result file or a farm's layout holds."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import Field

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, WaketrackError
from waketrack.core.flags import BlockStatus
from waketrack.core.result import Result
from waketrack.core.times import as_datetime
from waketrack.core.variables import PLANE_VARIABLES
from waketrack.execution.notices import recorded_warnings
from waketrack.inputs.given import Given
from waketrack.intake.inspect_scans import labelled
from waketrack.io.archives import file_size
from waketrack.io.layout import read_layout
from waketrack.io.planes import open_planes, planes_as_stored
from waketrack.io.planes.names import find_variables
from waketrack.io.results import open_result
from waketrack.io.text import decode


class PlaneDescription(Result):
    """A file of velocity fields on planes."""

    file: str
    """The file's path."""
    sizes: dict[str, int]
    """Length of each dimension."""
    extents: dict[str, tuple[float, float]]
    """Lowest and highest x, y and z, in the file's own unit."""
    variables: list[str]
    """The fields that the file holds."""
    missing: list[str]
    """Those of u, x, y, z and time that were not found; u and y are needed."""
    problems: list[str]
    """What must be put right before the file can be tracked."""
    notes: list[str]
    """What reading the file warns of."""

    def summary(self) -> str:
        """A few lines for people."""
        rows = [
            ("sizes", ", ".join(f"{name} {size}" for name, size in self.sizes.items())),
            (
                "extent",
                ", ".join(f"{name} {low:.4g} to {high:.4g}" for name, (low, high) in self.extents.items()),
            ),
            ("fields", ", ".join(self.variables)),
            ("missing", ", ".join(self.missing)),
            *(("problem", text) for text in self.problems),
            *(("note", text) for text in self.notes),
        ]
        return labelled(f"{self.file}: planes", rows)


class ResultDescription(Result):
    """A result file of `track`."""

    file: str
    """The file's path."""
    format_version: int
    """Version of the result format."""
    waketrack_version: str
    """Version of the package that wrote it."""
    method: str
    """How the wake was tracked."""
    start: datetime | None
    """Start of the first block."""
    end: datetime | None
    """Start of the last block."""
    stations: list[float]
    """Distances downstream in rotor diameters."""
    snapshots: int
    """Number of snapshots."""
    tracked_share: float
    """Share of the fits, one for each snapshot and station, that found the wake."""
    blocks: dict[str, int]
    """Number of blocks with each status that occurs."""
    median_misalignment: float
    """Over the blocks that have one, in degrees; of all turbines together."""
    turbines: dict[str, float] = Field(default_factory=dict)
    """The same for each turbine, in the result of a ground lidar with a layout."""

    def summary(self) -> str:
        """A few lines for people."""
        median = self.median_misalignment
        own = ", ".join(f"{name} {angle:+.1f}" for name, angle in self.turbines.items() if np.isfinite(angle))
        rows = [
            ("span", f"{self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M} UTC" if self.start else ""),
            ("stations", ", ".join(f"{station:g}" for station in self.stations) + " D"),
            ("fits", f"{self.snapshots:,} snapshots; the wake was found in {self.tracked_share:.0%}"),
            ("blocks", ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in self.blocks.items())),
            ("median", f"misalignment {median:+.1f} degrees" if np.isfinite(median) and not own else ""),
            ("median", f"misalignment {own} degrees" if own else ""),
        ]
        return labelled(
            f"{self.file}: result of waketrack {self.waketrack_version}, {self.method} method", rows
        )


def describe_planes(path: Path, given: Given) -> PlaneDescription:
    """Describe planes without reading their field; with the rotor's size, check them as `track` would."""
    names = {str(name): own for name, own in given.settings.planes.names.items()}
    with planes_as_stored(path, names, given.settings.planes.axis_azimuth) as planes:
        held = find_variables(planes, names)
        found = {name: planes[held[name]] if name in held else None for name in PLANE_VARIABLES}
        axes = {name: axis for name in "xyz" if (axis := found[name]) is not None}
        extents = {
            name: (float(axis.min()), float(axis.max()))
            for name, axis in axes.items()
            if axis.size and axis.dtype.kind in "fiu"
        }
        sizes, fields = (
            {str(dim): size for dim, size in planes.sizes.items()},
            list(map(str, planes.data_vars)),
        )
    missing = [name for name, variable in found.items() if variable is None]
    problems: list[str] = []
    with recorded_warnings() as notes:
        if given.has_diameter or {"u", "y"} & set(missing):
            try:
                open_planes(path, given.settings).close()
            except InputError as error:
                problems.append(str(WaketrackError(None, error.cause, error.remedy)))
    return PlaneDescription(
        file=str(path),
        sizes=sizes,
        extents=extents,
        variables=fields,
        missing=missing,
        problems=problems,
        notes=notes,
    )


def describe_result(path: Path) -> ResultDescription:
    """Describe a result file from its values for each block, without loading those of the snapshots."""
    result = open_result(path, snapshots=False)
    blocks, status, angles = (result[name].values for name in ("block", "block_status", "misalignment"))
    counts = {kind.name.lower(): int((status == kind).sum()) for kind in BlockStatus}
    snapshots = result["snapshots"].max(set(result["snapshots"].dims) - {"block"})
    tracked = float(
        (result["tracked_share"].mean(set(result["tracked_share"].dims) - {"block"}) * snapshots).sum()
    )
    names = result["turbine"].values.tolist() if "turbine" in result.dims else []
    return ResultDescription(
        file=str(path),
        format_version=int(result.attrs["format_version"]),
        waketrack_version=result.attrs["waketrack_version"],
        method=result.attrs["method"],
        start=as_datetime(blocks[0]) if blocks.size else None,
        end=as_datetime(blocks[-1]) if blocks.size else None,
        stations=result["station"].values.tolist(),
        snapshots=int(snapshots.sum()),
        tracked_share=tracked / max(1, int(snapshots.sum())),
        blocks={name: count for name, count in counts.items() if count},
        median_misalignment=_median(angles),
        turbines={name: _median(result["misalignment"].sel(turbine=name).values) for name in names},
    )


def _median(angles: Floats) -> float:
    return float(np.median(angles[np.isfinite(angles)])) if np.isfinite(angles).any() else np.nan


# What a farm's layout file holds

_LARGEST_BYTES = 4 << 20
_NAMES_SHOWN = 8
# A table of x, y and one value could be planes, so a layout must show one of these words.
_TELLING = re.compile(
    r"(?i)turb|wtg|east|north|\blat|diameter|hub.?height|layout|\b(name|label|id|wea|nom\w*)\b"
    r"|breite|hochwert|olienne|aerog|纬度"
)


class LayoutDescription(Result):
    """A file that says where a farm's turbines stand."""

    file: str
    """The file's path."""
    turbines: list[str]
    """Their names, which must be SCADA's."""
    extent: tuple[float, float]
    """Size of the farm from west to east and from south to north, in m."""
    rotor_diameters: list[float]
    """The different rotor diameters in m; empty if the file has none."""
    hub_heights: list[float]
    """The different hub heights in m; empty if the file has none."""
    grid: str | None = None
    """The map grid that the file states, from which the places were turned to true north and scale."""

    def summary(self) -> str:
        """A few lines for people."""
        more = ", ..." * (len(self.turbines) > _NAMES_SHOWN)
        sizes = {"rotors": self.rotor_diameters, "hubs": self.hub_heights}
        rows = [
            ("turbines", f"{len(self.turbines)}: {', '.join(self.turbines[:_NAMES_SHOWN])}{more}"),
            ("extent", "{:,.0f} m west to east, {:,.0f} m south to north".format(*self.extent)),
            ("grid", f"{self.grid}, converted to true north and scale" if self.grid else ""),
            *((label, ", ".join(f"{size:g} m" for size in each)) for label, each in sizes.items()),
        ]
        return labelled(f"{self.file}: farm layout", rows)


def may_be_layout(path: Path, beginning: bytes) -> bool:
    """Whether a file that nobody has named as the layout reads as one."""
    if file_size(path) > _LARGEST_BYTES or not _TELLING.search(decode(beginning)):
        return False
    try:
        with recorded_warnings():
            read_layout(path)
    except InputError:
        return False
    return True


def describe_layout(path: Path) -> LayoutDescription:
    """Describe a layout, read as `track` would."""
    layout = read_layout(path)
    diameters, heights = (layout[name].values for name in ("rotor_diameter", "hub_height"))
    return LayoutDescription(
        file=str(path),
        turbines=layout["turbine"].values.tolist(),
        extent=(float(np.ptp(layout["east"].values)), float(np.ptp(layout["north"].values))),
        rotor_diameters=np.unique(diameters[np.isfinite(diameters)]).tolist(),
        hub_heights=np.unique(heights[np.isfinite(heights)]).tolist(),
        grid=layout.attrs.get("grid"),
    )
