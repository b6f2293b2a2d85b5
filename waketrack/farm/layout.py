"""A campaign's layout: read, completed from the settings, and named as the SCADA log names its turbines."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError, warn
from waketrack.core.names import match_by_order, match_names, some_names
from waketrack.core.settings import Settings, TurbineSettings
from waketrack.io.layout import read_layout
from waketrack.io.positions import grid_to_degrees, local_metres

# A lidar stands this near to its farm.
_NEARBY_DEGREES, _NEARBY_METRES = 0.5, 40e3


def farm_layout(settings: Settings, names: Iterable[str] | None = None) -> xr.Dataset | None:
    """The layout that the settings name, or None. With the SCADA log's `names`, it is matched to them."""
    if settings.farm.layout is None:
        return None
    names = None if names is None else list(names)
    layout = with_turbine_sizes(read_layout(settings.farm.layout, names or ()), settings.turbine)
    return layout if names is None else match_layout(layout, names)


def with_turbine_sizes(layout: xr.Dataset, turbine: TurbineSettings) -> xr.Dataset:
    """The layout with the settings' rotor diameter and hub height wherever it has none of its own."""
    sizes = {"rotor_diameter": turbine.rotor_diameter, "hub_height": turbine.hub_height}
    return layout.assign({name: layout[name].fillna(size) for name, size in sizes.items() if size})


def locate(layout: xr.Dataset, east: float, north: float) -> tuple[float, float]:
    """A place that is given in the layout's own coordinates, in the metres of its `east` and `north`.

    For a layout in degrees or in a stated map grid, those count from its first turbine. A place may then be
    given in them too, or as a longitude and latitude in either order.
    """
    if "latitude" in layout:
        origin = layout.attrs["origin_latitude"], layout.attrs["origin_longitude"]
        places = [(north, east), (east, north)]
        if "grid" in layout.attrs and np.hypot(east, north) > _NEARBY_METRES:
            latitude, longitude = grid_to_degrees(
                east, north, layout.attrs["grid"], layout.attrs.get("source")
            )
            places = [(float(latitude), float(longitude))]
        for place in places:
            if len(places) == 1 or np.abs(np.subtract(place, origin)).max() < _NEARBY_DEGREES:
                metres = local_metres(*place, origin)
                return float(metres[0]), float(metres[1])
    return east, north


def match_layout(layout: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """The layout with its turbines named as in `names`. Those without data stay, as they still cast wakes.

    A name that matches none of the layout's is warned of, and is not in the layout that comes back.
    """
    own, names, source = layout["turbine"].values.tolist(), list(names), layout.attrs.get("source")
    if not names:
        return layout
    named = layout.attrs.get("named", 1)
    matched = (match_names if named else match_by_order)(own, names)
    if strangers := [name for name in names if name not in matched.values()]:
        spare = [name for name in own if name not in matched]
        cause = f"the layout has no turbine {some_names(strangers)}"
        cause += f", and the SCADA data have no {some_names(spare)}" if spare else ""
        if not matched:
            remedy = "Name the layout's turbines as SCADA does; for a log of one, set turbine in [scada]"
            raise InputError(source, cause if named else "the layout does not name its turbines", remedy)
        warn(f"{source or 'layout'}: {cause}. Wakes from and on them are not known.")
    if not named:
        pairs = [f"no. {own.index(name) + 1} is {matched[name]}" for name in own if name in matched]
        warn(f"{source or 'layout'} names no turbines, so they are taken in its order: {some_names(pairs)}")
    # A turbine without data must not keep a name that now belongs to another.
    unused = {name: f"{name} (no data)" for name in own if name in names}
    renamed = [matched.get(name) or unused.get(name, name) for name in own]
    return layout.assign_coords(turbine=renamed).assign_attrs(named=1)
