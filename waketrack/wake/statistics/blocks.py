"""What the statistics take from each block of a result, and how the blocks are sorted into groups.

`read_blocks` gives the mean wake, its distance along the wind and its meandering, in rotor diameters.
`on_blocks` brings the user's columns onto the blocks, and `split` bins the blocks by any of these.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.flags import BlockStatus
from waketrack.core.result import Interval
from waketrack.core.settings import Settings
from waketrack.core.times import usual_step
from waketrack.wake.provenance import settings_of
from waketrack.wake.shape import FRAMES, MIN_SNAPSHOTS, block_means, derived_shapes, snapshot_edges
from waketrack.wake.skew import thrust_for
from waketrack.wake.statistics.meandering import LIMITS, Spectra, block_spectra


@dataclass(frozen=True)
class BlockTable:
    """The blocks of one or several turbines, one after another."""

    table: xr.Dataset
    """Variables on `block` or on (`block`, `station`), with the blocks' starts in `time`."""
    spectra: Spectra
    settings: Settings
    derived: bool
    """Whether the result lacks the mean wake's own variables."""


def read_blocks(result: xr.Dataset) -> BlockTable:
    """All blocks; `usable` marks those with a wake."""
    names = result["turbine"].values.tolist() if "turbine" in result.dims else []
    parts = [_of_one_turbine(each) for each in [result.sel(turbine=name) for name in names] or [result]]
    table = xr.concat([table for table, _ in parts], "block")
    if "turbine" in result.coords:
        table["turbine"] = "block", np.repeat(names or [result["turbine"].item()], result.sizes["block"])
    spectra = Spectra(*map(np.concatenate, zip(*(spectra for _, spectra in parts), strict=True)))
    return BlockTable(table, spectra, settings_of(result), "fixed_depth" not in result)


def snapshot_variables(result: xr.Dataset) -> list[str]:
    """Those along `time` that `read_blocks` uses."""
    names = ["centre_y"]
    if result.attrs.get("method") == "published":
        names += ["centre_y_error", "centre_z_error"]
    if "fixed_depth" not in result and "meandering_deficit" not in result:
        names += ["depth", "width_y", "width_z", "jet_depth", "centre_y_error"]
    return [name for name in dict.fromkeys(names) if name in result]


def in_wind_frame(settings: Settings, result: xr.Dataset) -> bool:
    """Whether the result's x axis runs along the wind."""
    return is_planes(result) and settings.planes.frame == "wind"


def is_planes(result: xr.Dataset) -> bool:
    """Whether the result comes from planes, which alone have no gates."""
    return "gates" not in result


def _of_one_turbine(result: xr.Dataset) -> tuple[xr.Dataset, Spectra]:
    settings, shape = settings_of(result), result["path_y"].shape
    turbine, diameter = settings.turbine, settings.turbine.rotor_diameter

    def per_block(name: str) -> Floats:
        return result[name].values.astype(float) if name in result else np.full(shape[0], np.nan)

    edges = snapshot_edges(result) if "time" in result.dims else None
    shapes = {str(name): result[name].values for name in result if str(name).startswith(FRAMES)}
    if "fixed_depth" not in shapes:
        shapes = derived_shapes(result, settings)
    out = {}
    for frame in FRAMES:
        for name in ("depth", "width", "rotor_deficit", "thrust", "order", "centre_y"):
            for key in (f"{frame}_{name}", f"{frame}_{name}_error"):
                values = shapes.get(key, np.full(shape, np.nan)).astype(float)
                out[key] = values / diameter if name in ("width", "centre_y") else values
    own = np.isfinite(out["fixed_centre_y"])
    for end in ("", "_error"):
        path = result[f"path_y{end}"].values / diameter
        out[f"centre_y{end}"] = np.where(own, out.pop(f"fixed_centre_y{end}"), path)

    status, speed, misalignment = map(per_block, ("block_status", "inflow_speed", "misalignment"))
    # A plane or two give no angle, and still show a wake.
    usable = is_planes(result) | np.isin(status, (BlockStatus.GOOD, BlockStatus.NO_HEADING))
    usable &= np.isfinite(out["fixed_depth"]).any(axis=1)
    wind_angle = np.nan_to_num(misalignment) * (not in_wind_frame(settings, result))
    angle = np.radians(wind_angle)[:, None]
    out["distance"] = result["station"].values * np.cos(angle) - out["centre_y"] * np.sin(angle)

    steady = ~(per_block("nacelle_movement") > LIMITS.most_turn)
    passage = diameter / np.where(usable & steady & (speed > 0), speed, np.nan)
    if edges is None:
        time, centres, bounds = np.empty(0, "M8[ns]"), np.empty((0, shape[1])), np.zeros(shape[0] + 1, int)
    else:
        time, centres, bounds = result["time"].values, result["centre_y"].values / diameter, edges
    spectra = block_spectra(time, centres, bounds, passage)
    travel = 60 * settings.tracking.block_minutes * np.nan_to_num(speed, nan=LIMITS.usual_speed) / diameter
    samples = np.fmin(1 + travel / LIMITS.length, per_block("snapshots")).clip(1)[:, None]
    for axis in "yz":
        out[f"meander_{axis}"] = _meander(result, axis, edges) / diameter
        out[f"meander_{axis}_error"] = out[f"meander_{axis}"] / np.sqrt(2 * samples)

    knows_thrust = turbine.thrust_coefficient is not None or turbine.thrust_curve is not None
    columns = {
        "time": result["block"].values,
        "usable": usable,
        "misalignment": misalignment,
        "wind_speed": speed,
        "turbulence": per_block("scan_turbulence"),
        "thrust": thrust_for(turbine, speed) if knows_thrust else np.full(shape[0], np.nan),
        **{name: per_block(name) for name in ("shear", "flow_angle", "inflow_status")},
    }
    columns |= {str(name): each.values for name, each in result.items() if each.dims == ("block",)} | columns
    variables = {name: (("block", "station"), values) for name, values in out.items()}
    variables |= {name: ("block", values) for name, values in columns.items()}  # type: ignore[misc]
    return xr.Dataset(variables, {"station": result["station"].values}), spectra


def _meander(result: xr.Dataset, axis: str, edges: Ints | None) -> Floats:
    """(block, station) In m. Only the joint method takes the centres' noise out of their scatter."""
    if f"meander_{axis}" not in result:
        return np.full(result["path_y"].shape, np.nan)
    enough = result["tracked_share"].values * result["snapshots"].values[:, None] > MIN_SNAPSHOTS - 0.5
    size = np.where(enough, result[f"meander_{axis}"].values, np.nan)
    if is_planes(result) or result.attrs["method"] == "joint":
        return size
    if edges is None:
        return size * np.nan
    # Judged over all blocks, since choosing among them would favour those that scatter most.
    noise = block_means(result[f"centre_{axis}_error"].values ** 2, edges) + 0 * size
    return np.where(
        np.nansum(noise, axis=0) > LIMITS.most_noise**2 * np.nansum(size**2, axis=0), np.nan, size
    )


# --- Groups

Bins = float | Sequence[float] | None
Grouping = str | Sequence[str] | Mapping[str, Bins]

# Bin widths, as round numbers that leave a campaign a few groups each.
USUAL_WIDTHS = {"misalignment": 5.0, "wind_speed": 2.0, "turbulence": 0.04, "shear": 0.1}
_OTHER_NAMES = {"turbulence_intensity": "turbulence", "ti": "turbulence", "speed": "wind_speed"}
# A column is cut into thirds, unless it holds no more than so many values that are whole or recur.
_FEW_VALUES = 8
_MAX_GROUPS = 200
_DIRECTIONS = ("direction", "heading", "nacelle_position")
_REMEDIES = {
    "turbulence": "Name a column of turbulence intensity with `turbulence=`",
    "shear": "It takes a mast with two heights or a scan with several, or your own column `shear`",
}


class Group(NamedTuple):
    """Blocks that share their bins."""

    label: str
    bins: dict[str, Interval | float | str]
    rows: Ints


def grouping_of(by: Grouping) -> dict[str, Bins]:
    """Each name, in its usual spelling, with its bins.

    >>> grouping_of(["Wind speed", "stability"])
    {'wind_speed': None, 'stability': None}
    """
    given = by if isinstance(by, Mapping) else dict.fromkeys([by] if isinstance(by, str) else by)
    out = {}
    for name, bins in given.items():
        plain = name.strip().lower().replace("-", "_").replace(" ", "_")
        out[plain if plain in USUAL_WIDTHS else _OTHER_NAMES.get(plain, name)] = bins
    return out


def on_blocks(column: xr.DataArray, starts: Times, length: np.timedelta64) -> NDArray:
    """A column's mean over the rows that start in each block, or else the row that covers the block.

    Of words and flags the middle row counts. What is missing is NaN, or "" among words.
    """
    if column.ndim != 1 or column[column.dims[0]].dtype.kind != "M":
        raise InputError(
            None, f"{column.name} does not run along time", "Index the table by its times in UTC"
        )
    column = column.dropna(column.dims[0]).sortby(column.dims[0])
    time, values = column[column.dims[0]].values.astype("M8[ns]"), column.values
    if not len(time):
        return np.full(len(starts), np.nan)
    first, stop = np.searchsorted(time, starts), np.searchsorted(time, starts + length)
    step = np.timedelta64(int(np.nan_to_num(usual_step(time.view(np.int64)))), "ns")
    first = np.where((first == stop) & (first > 0) & (time[first - 1] + step > starts), first - 1, first)
    if "flag_meanings" in column.attrs:
        values = flag_words(column)
    if values.dtype.kind not in "fiub":
        return np.where(stop > first, values.astype(str)[((first + stop - 1) // 2).clip(0)], "")
    circular = any(word in str(column.name).lower() for word in _DIRECTIONS)
    sums = np.append(0, np.cumsum(np.exp(1j * np.radians(values)) if circular else values.astype(float)))
    means = (sums[stop] - sums[first]) / np.where(stop > first, stop - first, np.nan)
    # Rounding undoes that of the running sum, so that equal rows give equal means.
    return np.round(np.angle(means, deg=True) % 360 if circular else means, 6)


def flag_words(flags: xr.DataArray) -> NDArray:
    """The meanings of a CF flag variable's values."""
    words = dict(
        zip(np.atleast_1d(flags.attrs["flag_values"]), flags.attrs["flag_meanings"].split(), strict=True)
    )
    return pd.Series(flags.values).map(words).fillna("").to_numpy(str)


def block_column(table: xr.Dataset, name: str) -> NDArray:
    """The values of a variable on `block`, of which there must be some."""
    if name not in table or table[name].dims != ("block",):
        remedy = f"Take {', '.join(USUAL_WIDTHS)}, a variable of the result's blocks, or your own column"
        raise SettingsError(None, f"there is no column {name!r}", remedy)
    values = table[name].values
    if pd.isna(values).all() or (values.dtype.kind == "U" and (values == "").all()):
        remedy = _REMEDIES.get(name, "Check that its times are those of the scans, in UTC")
        raise InsufficientDataError(None, f"{name} is known in none of the blocks with a wake", remedy)
    return values


def split(table: xr.Dataset, by: Mapping[str, Bins]) -> list[Group]:
    """The groups that have blocks, in order. A block without a value, or beyond the edges, is in none."""
    if not by:
        return [Group("all blocks", {}, np.arange(table.sizes["block"]))]
    cuts = {name: _cut(name, block_column(table, name), bins) for name, bins in by.items()}
    codes = np.column_stack([code for code, _ in cuts.values()])
    kinds = np.unique(codes[(codes >= 0).all(axis=1)], axis=0)
    if not len(kinds):
        raise InsufficientDataError(None, "no block lies within the bins", "Give wider bins")
    if len(kinds) > _MAX_GROUPS:
        raise SettingsError(None, f"that makes {len(kinds)} groups", "Give wider bins or fewer groupings")
    groups = []
    for kind in kinds:
        bins = {name: meanings[code] for (name, (_, meanings)), code in zip(cuts.items(), kind, strict=True)}
        label = ", ".join(f"{name} {_text(each)}" for name, each in bins.items())
        groups.append(Group(label, bins, np.flatnonzero((codes == kind).all(axis=1))))
    return groups


def _cut(name: str, values: NDArray, bins: Bins) -> tuple[Ints, list[Interval | float | str]]:
    """Each block's bin or -1, and what each bin stands for."""
    if values.dtype.kind not in "fiub":
        if bins is not None:
            raise SettingsError(None, f"{name} holds words, which have no bins", "Give its name alone")
        codes, words = pd.factorize(pd.Series(values.astype(str)).replace("", None), sort=True)
        return codes, list(words)
    values = values.astype(float)
    bins = USUAL_WIDTHS.get(name) if bins is None else bins
    if bins is None:
        codes, distinct = pd.factorize(values, sort=True)
        discrete = (distinct % 1 == 0).all() or len(distinct) <= max(len(values) / 2, 3)
        if discrete and len(distinct) <= _FEW_VALUES:
            return codes, distinct.tolist()
        bins = np.unique(np.nanquantile(values, [0, 1 / 3, 2 / 3, 1])).tolist()
    edges: Floats = np.atleast_1d(np.asarray(bins, float))
    if edges.size == 1 and 0 < (width := float(edges[0])) < np.inf:
        # Centred on round values, since those are what a simulation or a steering test sets.
        codes, middles = pd.factorize(np.floor(values / width + 0.5), sort=True)
        return codes, [(round((each - 0.5) * width, 12), round((each + 0.5) * width, 12)) for each in middles]
    if edges.size < 2 or not (np.diff(edges) > 0).all():
        raise SettingsError(
            None, f"the bins of {name} are {bins}", "Give one positive width, or increasing edges"
        )
    codes = np.minimum(np.searchsorted(edges, values, "right") - 1, edges.size - 2)
    return np.where(values <= edges[-1], codes, -1), list(
        zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
    )


def _text(meaning: Interval | float | str) -> str:
    if isinstance(meaning, tuple):
        return f"{meaning[0]:.4g} to {meaning[1]:.4g}"
    return meaning if isinstance(meaning, str) else f"{meaning:g}"
