"""What a farm's layout file holds."""

import re
from pathlib import Path

import numpy as np

from waketrack.core.errors import InputError
from waketrack.core.result import Result
from waketrack.execution.notices import recorded_warnings
from waketrack.intake.inspect_scans import labelled
from waketrack.io.archives import file_size
from waketrack.io.layout import read_layout
from waketrack.io.text import decode

_LARGEST_BYTES = 4 << 20
_NAMES_SHOWN = 8
# A table of x, y and one value could be planes, so a layout must show one of these words.
_TELLING = re.compile(r"(?i)turb|wtg|east|north|\blat|diameter|hub.?height|layout|\b(name|label|id)\b")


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

    def summary(self) -> str:
        """A few lines for people."""
        more = ", ..." * (len(self.turbines) > _NAMES_SHOWN)
        sizes = {"rotors": self.rotor_diameters, "hubs": self.hub_heights}
        rows = [
            ("turbines", f"{len(self.turbines)}: {', '.join(self.turbines[:_NAMES_SHOWN])}{more}"),
            ("extent", "{:,.0f} m west to east, {:,.0f} m south to north".format(*self.extent)),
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
    )
