"""Sorting blocks into groups by the conditions in them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from waketrack.core.arrays import Floats, Ints, Times
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.result import Interval
from waketrack.core.times import usual_step

Bins = float | Sequence[float] | None
Grouping = str | Sequence[str] | Mapping[str, Bins]

USUAL_WIDTHS = {"misalignment": 5.0, "wind_speed": 2.0, "turbulence": 0.04, "shear": 0.1}
_OTHER_NAMES = {"turbulence_intensity": "turbulence", "ti": "turbulence", "speed": "wind_speed"}
# A column is cut into thirds, unless it holds no more than so many values that are whole or recur.
_FEW_VALUES = 8
_MAX_GROUPS = 200
_DIRECTIONS = ("direction", "heading", "nacelle_position")
_REMEDIES = {
    "turbulence": "Name a column of turbulence intensity with --turbulence",
    "shear": "It takes a mast with two heights or a scan with several, or a column `shear` in --table",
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
        remedy = f"Take {', '.join(USUAL_WIDTHS)}, a variable of the result's blocks, or a column of --table"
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
