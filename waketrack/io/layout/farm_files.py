"""Layouts in the files of wake models: windIO's plant files and FLORIS's input files."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, warn
from waketrack.io.layout.model import make_layout
from waketrack.io.text import read_text

_MAX_BYTES = 16 << 20
_MAX_INCLUDES = 8
_SIZES = ("rotor_diameter", "hub_height")
_IN_DEGREES = re.compile(r"longlat|latlong|EPSG:4326", re.IGNORECASE)


def read_farm_file(path: Path) -> xr.Dataset:
    """The layout in a windIO wind farm or wind energy system, or in a FLORIS input of version 2 to 4."""
    document = _load(path)
    try:
        if "farm" in document:
            return _floris(document, path)
        farms = _opened(document["wind_farm"]) if "wind_farm" in document else document
        return _windio(farms if isinstance(farms, list) else [farms], path)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, StopIteration) as error:
        detail = f"it has no {error.args[0]}" if isinstance(error, KeyError) else "its lists do not fit"
        remedy = "It needs layouts with coordinates x and y (windIO), or farm with layout_x and layout_y"
        raise InputError(path, f"this is no windIO or FLORIS layout: {detail}", remedy) from error


def _load(path: Path) -> Any:
    """The document, with each `!include` as a Path: most name large files that say nothing of the layout."""

    # The base loader builds only text, lists and mappings, so a turbine named 010 stays 010.
    class Loader(yaml.BaseLoader):
        pass

    Loader.add_constructor("!include", lambda _, node: path.parent / str(node.value))
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        return json.loads(text) if path.suffix.lower() == ".json" else yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = f"the file cannot be parsed ({' '.join(str(error).split())[:200]})"
        raise InputError(path, cause, "Mend it there, or give the layout as a table") from error


def _opened(part: Any) -> Any:
    for _ in range(_MAX_INCLUDES):
        if not isinstance(part, Path):
            return part
        part = _load(part)
    raise InputError(part, "the files include each other", "Take the circular !include out")


def _numbers(items: Any) -> Floats:
    if not isinstance(items := _opened(items), list):
        raise TypeError(items)
    return np.array([float(item) for item in items])


def _sizes(kind: Any) -> list[float]:
    """Of a turbine type. One that is only named, as from FLORIS's library, has none."""
    try:
        kind = _opened(kind)
    except InputError as error:
        warn(f"{error.source}: {error.cause}, so the layout has no size for this type of turbine")
    return [float(kind.get(name, np.nan)) if isinstance(kind, dict) else np.nan for name in _SIZES]


def _floris(document: Any, path: Path) -> xr.Dataset:
    farm = _opened(document["farm"])
    if "properties" in farm:
        farm, kinds = farm["properties"], [document.get("turbine", {}).get("properties")]
    else:
        kinds = farm.get("turbine_type") or [None]
    sizes = np.array([_sizes(kind) for kind in (kinds if isinstance(kinds, list) else [kinds])]).T
    # A single type stands for all turbines.
    columns = dict(zip(_SIZES, sizes[:, 0] if sizes.shape[1] == 1 else sizes, strict=True))
    return make_layout(
        None, path, east=_numbers(farm["layout_x"]), north=_numbers(farm["layout_y"]), **columns
    )


def _windio(farms: list[Any], path: Path) -> xr.Dataset:
    names: list[str] = []
    parts, in_degrees = [], False
    for farm in map(_opened, farms):
        layout = _first_layout(_opened(farm["layouts"]), path)
        place = _opened(layout["coordinates"])
        x, y = _numbers(place["x"]), _numbers(place["y"])
        z = _numbers(place["z"]) if "z" in place else np.full(x.size, np.nan)
        in_degrees |= bool(_IN_DEGREES.search(str(place.get("crs", ""))))
        names += map(str, layout.get("turbine_identifiers") or layout.get("identifiers") or ())
        if "turbine_types" in layout:
            kinds = {str(key): _sizes(kind) for key, kind in _opened(farm["turbine_types"]).items()}
            sizes = np.array([kinds[str(key)] for key in layout["turbine_types"]])
        else:
            sizes = np.tile(_sizes(farm.get("turbines")), (x.size, 1))
        parts.append(np.column_stack([x, y, z, sizes]))
    keys = (*(("longitude", "latitude") if in_degrees else ("east", "north")), "elevation", *_SIZES)
    return make_layout(names or None, path, **dict(zip(keys, np.concatenate(parts).T, strict=True)))


def _first_layout(layouts: Any, path: Path) -> Any:
    """windIO has held its layouts as a list, as one layout, and by name."""
    if isinstance(layouts, dict):
        if "coordinates" in layouts:
            return layouts
        layouts = [layouts[name] for name in sorted(layouts, key=lambda name: name != "initial_layout")]
    if len(layouts) > 1:
        warn(f"{path.name} holds {len(layouts)} layouts of one farm, and the first is used")
    return _opened(layouts[0])
