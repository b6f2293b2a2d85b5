"""One group of rays in a netCDF file, read in windows so that the file may be of any size."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from waketrack.core.arrays import Floats, Times
from waketrack.core.errors import InputError, warn
from waketrack.core.settings import LidarSettings
from waketrack.core.variables import SCAN_VARIABLES, TO_MIDDLE
from waketrack.execution.notices import warn_of_damage
from waketrack.io.archives import file_identity
from waketrack.io.lidar.model import (
    Rays,
    Window,
    check_dimensions,
    check_memory,
    decibels,
    decode_times,
    in_model_units,
    no_rays,
    parse_text_times,
)
from waketrack.io.lidar.netcdf_format import (
    Group,
    NetcdfFormat,
    attribute,
    holds_text,
    read_numbers,
    read_text,
)
from waketrack.io.lidar.ray_middle import NEIGHBOURS, stated_shifts, unknown_shifts
from waketrack.io.lidar.windcube import records_ray_ends, shifts_from_ray_ends

# Times are read in pages of this many rays. The span of each line of a page is remembered for the files last
# used, so that reading a long file window by window does not decode all its times for every window.
_PAGE, _LINES = 131_072, 32
_REMEMBERED_SWEEPS = 1024
_page_spans: dict[tuple[Any, ...], Times] = {}

# A ray without a speed in so many gates only fills up a table, and is no loss.
_GATES_EXAMINED = 32

_LIDACO_ORIGIN = "campaign start at "
_STANDARD_NAMES = {
    "radial_velocity": SCAN_VARIABLES["radial_velocity"].standard_name,
    "time": "time",
    "azimuth": "sensor_azimuth_angle",
    "zenith": "zenith_angle",
}


def _may_have_turned(group: Group) -> bool:
    """Whether these are a Halo's continuous scans, or a WindCube's converted without their shifts."""
    scan_type = " ".join(str(attribute(group, key, "")) for key in ("Scan type", "scan_type", "Scan_type"))
    return "csm" in scan_type.lower() or "WindCube" in str(attribute(group, "source_format", ""))


class Sweep:
    """The variables of one group, found by their names and checked for their dimensions."""

    def __init__(self, path: Path, group: Group, layout: NetcdfFormat, settings: LidarSettings) -> None:
        self.path, self.group, self.layout, self.settings = path, group, layout, settings
        self.names: dict[str, str] = {str(key): value for key, value in settings.names.items()}
        self.units: dict[str, str] = {str(key): value for key, value in settings.units.items()}
        self.speed, self.time = self._require("radial_velocity"), self._time_variable()
        self.ray_dim = next((dim for dim in self.time.dimensions if dim in self.speed.dimensions), None)
        others = [dim for dim in self.speed.get_dims() if dim.name != self.ray_dim and dim.size != 1]
        if self.ray_dim is None or len(others) > 1:
            raise self._misshapen(self.speed)
        self.gate_dim = others[0].name if others else None
        self.gates = others[0].size if others else 1
        self.rays = self.speed.shape[self.speed.dimensions.index(self.ray_dim)]
        check_dimensions(path, self.rays, self.gates)
        if not self.gates:
            raise no_rays(path)
        self.angles = {"azimuth": self._require("azimuth")}
        by_zenith = "elevation" not in self.names and (
            "zenith" in self.names or self._find("elevation") is None
        )
        zenith = self._find("zenith") if by_zenith else None
        self.angles |= {"elevation": self._require("elevation")} if zenith is None else {"zenith": zenith}

    @property
    def _line(self) -> int:
        return _PAGE // _LINES or 1

    def time_pages(self) -> Iterator[Times]:
        """The times of all rays, a page at a time."""
        spans, lost = [], 0
        for first in range(0, self.rays, _PAGE):
            time = self._times(rows := slice(first, min(first + _PAGE, self.rays)))
            if (timeless := np.isnat(time)).any():  # No window holds them, so they are counted here.
                speeds = self._values(self.speed, rows, min(self.gates, _GATES_EXAMINED))
                lost += int(np.isfinite(speeds[timeless]).any(axis=1).sum())
            lines = np.arange(0, time.size, self._line)
            spans.append([np.fmin.reduceat(time, lines), np.fmax.reduceat(time, lines)])
            yield time
        if lost:
            warn_of_damage(self.path, f"left out {lost} of {self.rays} rays without a time")
        if self.rays > self._line:
            if len(_page_spans) >= _REMEMBERED_SWEEPS:
                _page_spans.clear()
            _page_spans[self._identity()] = np.concatenate(spans, axis=1)

    def read(self, window: Window) -> Rays:
        """The rows that span the window, with the gates within its reach."""
        rows, time = self._rows_in(window)
        ranges = self.ranges(rows)
        gates = window.gates(ranges)
        check_memory(self.path, len(time), gates)
        rays: Rays = {"time": time, "range": ranges[..., :gates], **self._angles(rows)}
        rays |= self._shifts(rows, rays)
        for name in ("pitch", "roll", "radial_velocity", "cnr"):
            variable = self._find(name)
            per_gate = "gate" in SCAN_VARIABLES[name].dims
            if variable is None or (name in ("pitch", "roll") and not self._fits(variable, per_gate=False)):
                continue
            values = self._values(variable, rows, gates if per_gate else None)
            rays[name] = self._in_model_units(name, variable, values)
        if "cnr" not in self.names and (intensity := self._find("intensity")) is not None:
            # Converters leave the CNR out where the signal is below the noise; the intensity still tells.
            derived = decibels(self._values(intensity, rows, gates, np.float64) - 1)
            rays["cnr"] = (
                np.where(np.isfinite(rays["cnr"]), rays["cnr"], derived) if "cnr" in rays else derived
            )
        flags = dict(self.layout.flags)
        if "vendor_flag" in self.names and (named := self._find("vendor_flag")) is not None:
            flags = {named.name: self.settings.vendor_flag_good}
        for name, good in flags.items():
            if name in self.group.variables:
                rejected = np.abs(self._values(self.group.variables[name], rows, gates) - good) > 0
                rays["vendor_flag"] = rejected | rays.get("vendor_flag", False)
        return rays

    def _angles(self, rows: slice) -> Rays:
        angles = {}
        for name, variable in self.angles.items():
            units = self.units.get(name) or attribute(variable, "units")
            if units and units == self.layout.wrong_units.get(name):
                warn(f"these lidar files give the {name} in '{units}'; it is read as degrees")
                units = None
            convert = self.layout.converts_units or name in self.units
            known_as = "elevation" if name == "zenith" else name
            values = in_model_units(known_as, self._values(variable, rows, None), units, self.path, convert)
            angles[known_as] = 90 - values if name == "zenith" else values
        return angles

    def _shifts(self, rows: slice, rays: Rays) -> Rays:
        """From the recorded values to the middle of each ray, whichever rows are read."""
        held, lead = self.group.variables, self.settings.angle_lead
        at_ends = records_ray_ends(self.group, self.layout)
        shifts = {name: self._values(held[name], rows, None) for name in TO_MIDDLE.values() if name in held}
        if lead is None and (shifts or not at_ends):
            return shifts or (unknown_shifts(rows.stop - rows.start) if _may_have_turned(self.group) else {})
        # Small files are taken whole, since some are sorted by azimuth and not by time.
        margin = NEIGHBOURS if self.rays > _PAGE or rows.start == rows.stop else self.rays
        around = slice(max(rows.start - margin, 0), min(rows.stop + margin, self.rays))
        if around != rows:
            rays = {"time": self._times(around), **self._angles(around)}
        found = shifts_from_ray_ends(self.group, rays) if at_ends else {}
        if lead is not None:
            found = stated_shifts(rays | found, lead)
        inner = slice(rows.start - around.start, rows.stop - around.start)
        found = {name: values[inner] for name, values in found.items()}
        return found | {name: values for name, values in shifts.items() if name == "time_to_middle"}

    def _time_variable(self) -> Any:
        """The rays' times; their text, where the numbers count from a reference that the file lacks."""
        time = self._require("time")
        units = self.units.get("time") or str(attribute(time, "units", ""))
        lost = "time_reference" in units and self._inherited("time_reference") is None
        stamps = self._inherited("timestamp") if lost or not (units or holds_text(time)) else None
        return stamps if stamps is not None and holds_text(stamps) and "time" not in self.names else time

    def _identity(self) -> tuple[object, ...]:
        return file_identity(self.path), self.group.path, self.time.name, self.units.get("time")

    def _rows_in(self, window: Window) -> tuple[slice, Times]:
        rows = slice(0, self.rays)
        if window.start is None and window.end is None:
            check_memory(self.path, self.rays, 1)
            return rows, self._times(rows)
        if self.rays > _PAGE and self._identity() not in _page_spans:
            deque(self.time_pages(), maxlen=0)
        if (spans := _page_spans.get(self._identity())) is not None:
            begun, ended = Window(end=window.end).holds(spans[0]), Window(start=window.start).holds(spans[1])
            firsts = np.flatnonzero(begun & ended) * self._line
            rows = slice(firsts[0], min(firsts[-1] + self._line, self.rays)) if firsts.size else slice(0, 0)
        time = self._times(rows)
        inside = np.flatnonzero(window.holds(time))
        low, high = (inside[0], inside[-1] + 1) if inside.size else (0, 0)
        return slice(rows.start + low, rows.start + high), time[low:high]

    def _times(self, rows: slice) -> Times:
        if holds_text(self.time):
            return parse_text_times(read_text(self.time, rows), self.settings.day_first, self.path)
        units = self.units.get("time") or str(attribute(self.time, "units", ""))
        if "since" not in units:  # Lidaco has the origin in words
            described = (str(attribute(self.time, key, "")) for key in ("long_name", "comment"))
            units = next((text for text in described if "since" in text), units).replace(_LIDACO_ORIGIN, "")
        if "time_reference" in units and (reference := self._inherited("time_reference")) is not None:
            units = units.replace("time_reference", str(read_text(reference).ravel()[0]))
        if "since" not in units and self.time.name == "time_offset" and "base_time" in self.group.variables:
            base = self.group["base_time"]  # ARM's, in seconds since 1970 unless it says otherwise
            base_units = str(attribute(base, "units", ""))
            base_units = base_units if "since" in base_units else "seconds since 1970-01-01"
            origin = decode_times(np.ravel(read_numbers(base)), base_units, self.path)[0]
            units = f"{units or 'seconds'} since {origin}"
        return decode_times(self._values(self.time, rows, None, sentinels=False), units, self.path)

    def ranges(self, rows: slice) -> Floats:
        """Ranges in m of the gates, or of each of these rays' gates where the file has them by ray."""
        own = (
            None if "range" in self.names else self.layout.ranges(self.group, rows, self.gates, self.settings)
        )
        if own is not None and own.shape in ((self.gates,), (rows.stop - rows.start, self.gates)):
            return own
        variable = self._require("range")
        if self.ray_dim in variable.dimensions:
            check_memory(self.path, rows.stop - rows.start, self.gates)
            ranges = self._values(variable, rows, self.gates, sentinels=False)
        elif self.gate_dim in (None, *variable.dimensions):
            ranges = self._values(variable, slice(0, 1), self.gates, sentinels=False)[0]
        else:
            raise self._misshapen(variable)
        if ranges.size and not 0 <= ranges.min() <= ranges.max() < np.inf:
            ranges = np.where((ranges >= 0) & (ranges < np.inf), ranges, np.nan)
        if ranges.ndim == 1 and np.unique(ranges[ranges >= 0]).size < min(2, self.gates):
            cause = f"'{variable.name}' does not give each gate a range of its own"
            raise InputError(
                self.path, cause, 'Name the right variable under [lidar], as names = { range = "..." }'
            )
        return self._in_model_units("range", variable, ranges)

    def _values(
        self, variable: Any, rows: slice, gates: int | None, dtype: Any = None, sentinels: bool = True
    ) -> Any:
        """An array of (ray, gate), or of rays alone without `gates`; what the variable lacks is repeated."""
        if not self._fits(variable, per_gate=gates is not None):
            raise self._misshapen(variable)
        wanted = {self.ray_dim: rows, self.gate_dim: slice(0, gates)}
        shape = (rows.stop - rows.start, gates or 1)
        dtype = dtype or (np.float64 if gates is None else np.float32)
        if not shape[0]:
            return np.empty(shape if gates is not None else 0, dtype)
        index = tuple(wanted.get(dim, 0) for dim in variable.dimensions)
        values = read_numbers(variable, index or ..., dtype, sentinels)
        kept = [dim for dim in variable.dimensions if dim in wanted]
        if kept == [self.gate_dim, self.ray_dim]:
            values = values.T
        elif kept == [self.ray_dim]:
            values = values[:, None]
        if values.shape != shape:
            values = np.broadcast_to(values, shape).copy()
        return values if gates is not None else values[:, 0]

    def _fits(self, variable: Any, per_gate: bool) -> bool:
        allowed = (self.ray_dim, self.gate_dim if per_gate else None)
        return not holds_text(variable) and all(d.name in allowed or d.size == 1 for d in variable.get_dims())

    def _in_model_units(self, name: str, variable: Any, values: Floats) -> Floats:
        units = self.units.get(name) or attribute(variable, "units")
        return in_model_units(
            name, values, units, self.path, self.layout.converts_units or name in self.units
        )

    def _find(self, name: str) -> Any:
        """The variable that the settings name, else the one that the format does."""
        own = (self.names[name],) if name in self.names else ()
        found = (self._inherited(candidate) for candidate in (*own, *self.layout.candidates(name)))
        variable = next((variable for variable in found if variable is not None), None)
        if variable is None and own:
            raise self._lacking(name)
        if variable is None and (standard := _STANDARD_NAMES.get(name)):
            return next(iter(self.group.get_variables_by_attributes(standard_name=standard)), None)
        return variable

    def _require(self, name: str) -> Any:
        variable = self._find(name)
        if variable is None:
            raise self._lacking(name)
        return variable

    def _inherited(self, name: str) -> Any:
        group = self.group
        while group is not None and name not in group.variables:
            group = group.parent
        return None if group is None else group.variables[name]

    def _lacking(self, name: str) -> InputError:
        held = ", ".join(list(self.group.variables)[:30]) or "none"
        return InputError(
            self.path,
            f"has no variable '{self.names.get(name, name)}' (it has: {held})",
            f'If it is there under another name, set names = {{ {name} = "..." }} under [lidar]',
        )

    def _misshapen(self, variable: Any) -> InputError:
        held = "text" if holds_text(variable) else "numbers"
        return InputError(
            self.path,
            f"'{variable.name}' holds {held} on the dimensions {variable.dimensions}, unlike a scan",
            "Give each ray a time and a direction, each gate a range, and both a speed",
        )
