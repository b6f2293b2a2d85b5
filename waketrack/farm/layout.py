"""A campaign's layout: read, completed from the settings, and named as the SCADA log names its turbines."""

import re
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, warn
from waketrack.core.settings import Settings, TurbineSettings
from waketrack.io.layout import local_metres, read_layout

# A lidar stands within this many degrees of its farm, some 50 km.
_NEARBY_DEGREES = 0.5
_NAMES_SHOWN = 6


def farm_layout(settings: Settings, names: Iterable[str] | None = None) -> xr.Dataset | None:
    """The layout that the settings name, or None. With the SCADA log's `names`, it is matched to them."""
    if settings.farm.layout is None:
        return None
    layout = with_turbine_sizes(read_layout(settings.farm.layout), settings.turbine)
    return layout if names is None else match_layout(layout, names)


def with_turbine_sizes(layout: xr.Dataset, turbine: TurbineSettings) -> xr.Dataset:
    """The layout with the settings' rotor diameter and hub height wherever it has none of its own."""
    sizes = {"rotor_diameter": turbine.rotor_diameter, "hub_height": turbine.hub_height}
    return layout.assign({name: layout[name].fillna(size) for name, size in sizes.items() if size})


def locate(layout: xr.Dataset, east: float, north: float) -> tuple[float, float]:
    """A place that is given in the layout's own coordinates, in the metres of its `east` and `north`.

    For a layout in degrees these count from its first turbine, and a longitude and latitude (in
    either order) serve too.
    """
    if "latitude" in layout:
        origin = layout.attrs["origin_latitude"], layout.attrs["origin_longitude"]
        for place in ((north, east), (east, north)):
            if np.abs(np.subtract(place, origin)).max() < _NEARBY_DEGREES:
                metres = local_metres(*place, origin)
                return float(metres[0]), float(metres[1])
    return east, north


def match_layout(layout: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The layout with its turbines named as in `names`. Those without data stay, as they still cast wakes.

    Names match if they are equal; else if they differ only in case, punctuation and leading zeros; else by
    their last number (`T1` and `Kelmarsh 01`), if that is unique on both sides. A name that matches none is
    warned of, and is not in the layout that comes back.
    """
    own = layout["turbine"].values.tolist()
    names = list(names)
    matched: dict[str, str] = {}
    keys: list[Callable[[str], Hashable]] = [str, _words]
    # Numbers that only count a file's rows from 0 or 1 would pair every turbine with its neighbour.
    if layout.attrs.get("named", 1):
        keys.append(_last_number)
    for key in keys:
        ours, theirs = _unique_by(key, own), _unique_by(key, names)
        for shared in ours.keys() & theirs.keys() - {None}:
            if ours[shared] not in matched and theirs[shared] not in matched.values():
                matched[ours[shared]] = theirs[shared]
    if strangers := [name for name in names if name not in matched.values()]:
        spare = [name for name in own if name not in matched]
        cause = f"the layout has no turbine {_listed(strangers)}"
        cause += f", and the SCADA data have no {_listed(spare)}" if spare else ""
        if not matched:
            raise InputError(layout.attrs.get("source"), cause, "Name the layout's turbines as SCADA does")
        warn(f"{layout.attrs.get('source', 'layout')}: {cause}. Wakes from and on them are not known.")
    return layout.assign_coords(turbine=[matched.get(name, name) for name in own])


def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def _last_number(name: str) -> int | None:
    numbers = re.findall(r"\d+", name)
    return int(numbers[-1]) if numbers else None


def _unique_by(key: Callable[[str], Hashable], names: list[str]) -> dict[Hashable, str]:
    keys = [key(name) for name in names]
    return {own: name for own, name in zip(keys, names, strict=True) if keys.count(own) == 1}


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
