"""From a result to the statistics of its wake.

`wake_statistics` chooses the blocks, joins the user's columns to them, measures their deflection from the
wind, describes every group, and fits what the groups share: the deflection per degree, and the growth rate's
dependence on the turbulence. The same numbers also go into a dataset, for netCDF and CSV files.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.arrays import known_mean
from waketrack.core.errors import InputError, InsufficientDataError, SettingsError
from waketrack.core.flags import InflowStatus
from waketrack.core.times import block_length
from waketrack.core.variables import Variable, build_dataset
from waketrack.core.version import __version__
from waketrack.wake.statistics import meandering
from waketrack.wake.statistics.blocks import (
    Bins,
    BlockTable,
    Group,
    Grouping,
    block_column,
    flag_words,
    grouping_of,
    in_wind_frame,
    on_blocks,
    read_blocks,
    split,
)
from waketrack.wake.statistics.group import describe_group, with_growth_law
from waketrack.wake.statistics.results import (
    DeflectionSlope,
    WakeGroup,
    WakeStatistics,
    periods_of,
    ratio,
)

# Judgements: the least spread of the misalignments in degrees, and the least span of the groups' turbulence
# intensities, that show a slope.
_LEAST_SPREAD, _LEAST_TURBULENCE_SPAN = 2.0, 0.02
_ABOUT_NEIGHBOURS = {"inflow_status", "waked_share", "neighbour_deficit"}


def wake_statistics(
    result: xr.Dataset,
    by: Grouping = (),
    *,
    conditions: xr.Dataset | pd.DataFrame | None = None,
    turbulence: float | str | None = None,
    reference: float | str | None = None,
) -> WakeStatistics:
    """Measure the wake's recovery, growth, deflection and meandering, and fit the Gaussian model to it.

    The growth rate is the slope k of the width with the distance along the wind, over the stations where
    the wake is a bell at least cos(misalignment) / sqrt(8) diameters wide: the far wake of [1]_. The implied
    thrust coefficient is 2 / A times the integral of d (1 - d) over the section, for the relative deficit d.
    Blocks in a neighbour's wake are left out, unless they are all or `by` tells them apart.

    Parameters
    ----------
    result : Dataset
        From `open_result`, `track_scans` or `track_planes`, with its attributes; without its snapshots
        there is no spectrum. Several turbines are pooled, unless one is selected or `by` names "turbine".
    by : str, sequence of str or mapping, optional
        Any of "misalignment" [deg], "wind_speed" [m/s], "turbulence", "shear", a variable of the result's
        blocks, or a column of `conditions`. A mapping gives each a bin width, a list of edges, or None.
    conditions : Dataset or DataFrame, optional
        Columns of numbers or words, indexed by time in UTC. One with a name from above takes its place.
    turbulence : float or str, optional
        The ambient turbulence intensity, such as 0.08, or its column. The model's parameters depend on it
        only if it is given, since a lidar's own figure is too low by what its probe averages.
    reference : float or str, optional
        A reference direction: the misalignment by another instrument, or its column, to measure deflections
        from. By default the wind's direction is that which the beams' projections show. [deg]

    Returns
    -------
    WakeStatistics
        One `WakeGroup` for each group. What the scan cannot support is NaN, with the reason in `missing`.

    Raises
    ------
    InsufficientDataError
        If no block shows a wake.

    References
    ----------
    .. [1] Bastankhah and Porte-Agel (2016), J. Fluid Mech. 806, 506-541.

    Examples
    --------
    >>> from waketrack import Settings, track_planes
    >>> x, y = np.array([400.0, 600, 800]), np.linspace(-250, 250, 51)
    >>> width = 25 + 0.03 * x[:, None]
    >>> u = 8 - 4000 / width**2 * np.exp(-0.5 * (y / width) ** 2)
    >>> planes = xr.Dataset({"u": (("x", "y"), u)}, {"x": x, "y": y})
    >>> result = track_planes(planes, Settings(turbine={"rotor_diameter": 100, "thrust_coefficient": 0.8}))
    >>> round(wake_statistics(result).groups[0].growth_rate, 3)
    0.03
    """
    grouping, notes = grouping_of(by), list[str]()
    if "path_y" not in result or "block" not in result.dims or "station" not in result.dims:
        raise InputError(
            None, "this is no result with blocks and stations", "Select with lists, as block=[0]"
        )
    blocks = _chosen_blocks(result, grouping, notes)
    table = _with_conditions(blocks, result, conditions)
    knows_turbulence = turbulence is not None or (conditions is not None and "turbulence" in conditions)
    if turbulence is not None:
        table["turbulence"] = "block", _numbers(table, turbulence)
    if knows_turbulence and not 0 < (usual := float(known_mean(table["turbulence"].values))) < 1:
        raise SettingsError(
            None, f"the turbulence intensity is {usual:g}", "Give it as a share, such as 0.08"
        )
    table, source = _with_deflection(table, in_wind_frame(blocks.settings, result), reference)

    parts, groups = split(table, grouping), []
    for part in parts:
        own = table.isel(block=part.rows)
        intensity = float(known_mean(own["turbulence"].values)) if knows_turbulence else np.nan
        groups.append(describe_group(own, part, blocks.spectra, intensity))
    if knows_turbulence and "turbulence" in grouping:
        groups = _with_common_intercept(groups)
    if outside := table.sizes["block"] - sum(group.blocks for group in groups):
        notes.append(f"Blocks without a value in the bins are in no group: {outside}.")
    slopes, missing = _deflection_slopes(table), {}
    if source is None:
        missing["deflection"] = (
            "the wind's direction is known only from the wake itself; name another with `reference=`"
        )
    elif not slopes:
        missing["deflection_slopes"] = "it takes three blocks whose misalignments differ by some degrees"
    notes += _cautions(blocks, result, groups, knows_turbulence)
    return WakeStatistics(
        by=list(grouping),
        blocks=table.sizes["block"] - outside,
        groups=groups,
        deflection_reference=source,
        deflection_slopes=slopes,
        missing=missing,
        notes=notes,
        details=_dataset(groups, parts, table, blocks.spectra),
    )


def _chosen_blocks(result: xr.Dataset, grouping: Mapping[str, Bins], notes: list[str]) -> BlockTable:
    blocks = read_blocks(result)
    kept = blocks.table["usable"].values
    if not kept.any():
        remedy = "`waketrack track` says why its blocks were rejected"
        raise InsufficientDataError(result.encoding.get("source"), "no block shows a wake", remedy)
    waked = kept & (blocks.table["inflow_status"].values == InflowStatus.WAKED)
    if (waked == kept).all():
        notes.append("In every block the rotor stood in another turbine's wake.")
    elif waked.any() and not _ABOUT_NEIGHBOURS & set(grouping):
        kept = kept & ~waked
        notes.append(
            f"Blocks in another turbine's wake are left out: {waked.sum()}. Group by inflow_status for them."
        )
    spectra = meandering.Spectra(*(each[kept] for each in blocks.spectra))
    return replace(blocks, table=blocks.table.isel(block=kept), spectra=spectra)


def _with_conditions(
    blocks: BlockTable, result: xr.Dataset, conditions: xr.Dataset | pd.DataFrame | None
) -> xr.Dataset:
    table = blocks.table
    for name, variable in result.items():
        if name in table and table[name].ndim == 1 and "flag_meanings" in variable.attrs:
            table[name] = "block", flag_words(table[name].assign_attrs(variable.attrs))
    if isinstance(conditions, pd.DataFrame):
        if "time" in conditions:
            conditions = conditions.set_index(pd.to_datetime(conditions["time"], utc=True)).drop(
                columns="time"
            )
        if getattr(conditions.index, "tz", None):
            conditions = conditions.tz_convert(None)
        columns = {name: ("time", each.to_numpy()) for name, each in conditions.items()}
        conditions = xr.Dataset(columns, {"time": conditions.index.to_numpy()})
    length = block_length(blocks.settings.tracking.block_minutes)
    for name, column in () if conditions is None else conditions.items():
        if name not in table or (table[name].ndim == 1 and name not in ("time", "usable", "thrust")):
            table[name] = "block", on_blocks(column, table["time"].values, length)
    return table


def _numbers(table: xr.Dataset, given: float | str) -> np.ndarray:
    values = block_column(table, given) if isinstance(given, str) else np.full(table.sizes["block"], given)
    if values.dtype.kind not in "fi":
        raise SettingsError(None, f"the column {given!r} holds words", "Name one of numbers")
    return values.astype(float)


def _with_deflection(
    table: xr.Dataset, wind_frame: bool, reference: float | str | None
) -> tuple[xr.Dataset, str | None]:
    """The misalignment that follows from the path would only give back the skew that it assumes."""
    source: str | None
    if reference is not None:
        angle, source = (
            _numbers(table, reference),
            reference if isinstance(reference, str) else "the given angle",
        )
        table["misalignment"] = table["misalignment"].fillna(xr.DataArray(angle, dims="block"))
    else:
        angle = table["flow_angle"].values
        source = "the beams' projections" if np.isfinite(angle).any() else None
    if wind_frame:
        angle, source = np.zeros(len(angle)), "the planes' x axis"
    turn = xr.DataArray(np.radians(angle), dims="block")
    deflection = table["centre_y"] * np.cos(turn) + table["station"] * np.sin(turn)
    # A block's wind direction has an error of its own, which shows only in the scatter between blocks.
    error = table["centre_y_error"] * (1.0 if wind_frame or isinstance(reference, int | float) else np.nan)
    return table.assign(deflection=deflection, deflection_error=error), source


def _deflection_slopes(table: xr.Dataset) -> list[DeflectionSlope]:
    periods, slopes = periods_of(table["time"].values), []
    for index, station in enumerate(table["station"].values):
        deflection, error = (table[name].values[:, index] for name in ("deflection", "deflection_error"))
        angle = np.where(np.isfinite(deflection), table["misalignment"].values, np.nan)
        lever = angle - known_mean(angle)
        if np.isfinite(lever).sum() >= 3 and np.nanstd(lever) >= _LEAST_SPREAD:
            tops = lever * (deflection - deflection[np.isfinite(lever)].mean())
            found = ratio(tops, lever**2, lever * error, periods)
            slopes.append(DeflectionSlope(station=station, slope=found.value, slope_interval=found.interval))
    return slopes


def _with_common_intercept(groups: list[WakeGroup]) -> list[WakeGroup]:
    """Groups of different turbulence tell kb from ka."""
    points = np.array([(each.turbulence, each.growth_rate, each.blocks) for each in groups if each.model])
    if len(points) < 2 or not np.ptp(points[:, 0]) >= _LEAST_TURBULENCE_SPAN:
        return groups
    _, intercept = np.polyfit(points[:, 0], points[:, 1], 1, w=np.sqrt(points[:, 2]))
    return [
        each.model_copy(
            update={"model": each.model and with_growth_law(each.model, each.turbulence, float(intercept))}
        )
        for each in groups
    ]


def _cautions(
    blocks: BlockTable, result: xr.Dataset, groups: list[WakeGroup], knows_turbulence: bool
) -> Iterator[str]:
    if "frame_direction" in result:
        yield "A ground lidar's widths and depths are its farm model's, which smooths them along the wake."
    elif blocks.derived:
        yield (
            "This result lacks the mean wake's variables, so they are derived from its others, which may "
            "overstate the depth of a flat top. Track again for better ones."
        )
    if "path_z" in result and result["path_z"].isnull().all():
        yield "The wake is seen at one height, and is taken to be round about the hub's."
    low, high = known_mean(blocks.spectra.reach)
    if high < meandering.LIMITS.fastest and any(np.isfinite(each.meander_amplitude) for each in groups):
        yield (
            f"The snapshots are too slow for Strouhal numbers above {high:.2f}, and wakes meander up to "
            f"{meandering.LIMITS.fastest}: faster movement passes for slower. "
            f"Movement below {low:.3f} outlasts a block."
        )
    if any(each.model for each in groups):
        if not knows_turbulence:
            yield "Without `turbulence=`, the parameters for FLORIS and PyWake hold at this turbulence only."
        if blocks.table["thrust"].isnull().any():
            yield "Where no thrust coefficient is given, the model assumes 0.8."


# --- The statistics as a dataset

_GROUP, _STATION = ("group",), ("group", "station")

_OF_GROUPS = {
    "misalignment": "mean wind direction minus nacelle heading",
    "wind_speed": "mean free wind speed at hub height",
    "turbulence": "mean turbulence intensity",
    "shear": "mean power-law exponent of the inflow",
    "growth_rate": "slope of the far wake's width with distance, in the fixed frame",
    "meandering_growth_rate": "slope of the far wake's width with distance, in the meandering frame",
    "recovery_exponent": "exponent with which the far wake's depth falls with distance",
    "near_wake_length": "length of the near wake, in rotor diameters",
    "implied_thrust": "thrust coefficient that the momentum deficit implies",
    "given_thrust": "given thrust coefficient, along the wind",
    "peak_strouhal": "Strouhal number of the meandering's peak",
}
_OF_STATIONS = {
    "distance": "distance of the wake's centre along the wind, in rotor diameters",
    "order": "exponent of the section's shape: 2 is Gaussian, more is flat-topped",
    **{
        prefix + name: f"{meaning}, in the {frame} frame"
        for prefix, frame in (("", "fixed"), ("meandering_", "meandering"))
        for name, meaning in {
            "depth": "largest relative deficit",
            "width": "lateral width as a Gaussian's standard deviation in rotor diameters",
            "rotor_deficit": "relative deficit over a rotor's disc",
        }.items()
    },
    "centre_y": "wake centre left of the x axis, in rotor diameters",
    "deflection": "wake centre left of the wind through the rotor, in rotor diameters",
    "station_thrust": "thrust coefficient that the momentum deficit at this station implies",
    "meander_y": "standard deviation of the lateral meandering, in rotor diameters",
    "meander_z": "standard deviation of the vertical meandering, in rotor diameters",
    **{f"model_{name}": f"{name} of the fitted Gaussian model" for name in ("depth", "width", "deflection")},
}
_FIELD_OF = {"station_thrust": "implied_thrust"}
_UNITS = {"misalignment": "degree", "wind_speed": "m s-1"}

_VARIABLES = {
    "label": Variable(_GROUP, "what the group's blocks have in common", dtype="str"),
    "station": Variable(("station",), "distance downstream in rotor diameters", "1"),
    "strouhal": Variable(("strouhal",), "frequency times rotor diameter over wind speed", "1"),
    "blocks": Variable(_GROUP, "number of blocks", "1", "int32"),
    "station_blocks": Variable(_STATION, "number of blocks with a depth at the station", "1", "int32"),
    "spectrum": Variable(
        (*_STATION, "strouhal"), "frequency times spectral density of the lateral centre in diameters", "1"
    ),
    "block_start": Variable(("block",), "start of the block", None, "datetime64[ns]", "time"),
    "block_turbine": Variable(("block",), "name of the turbine", dtype="str"),
    "block_group": Variable(("block",), "the block's group counted from 0, or -1", "1", "int32"),
    "block_misalignment": Variable(("block",), "wind direction minus nacelle heading", "degree"),
    "block_deflection": Variable(("block", "station"), _OF_STATIONS["deflection"], "1"),
}


def _dataset(
    groups: Sequence[WakeGroup], parts: Sequence[Group], table: xr.Dataset, spectra: meandering.Spectra
) -> xr.Dataset:
    """The groups' numbers. An interval's ends are `<name>_low` and `<name>_high`."""
    member = np.full(table.sizes["block"], -1)
    for index, part in enumerate(parts):
        member[part.rows] = index
    spectrum = np.array([meandering.mean_spectrum(spectra, part.rows) for part in parts])
    # Where the centres are too noisy for an amplitude, their spectrum is that of the noise.
    spectrum[np.isnan([[each.meander_y for each in group.stations] for group in groups])] = np.nan
    arrays: dict[str, ArrayLike] = {
        "label": [group.label for group in groups],
        "station": table["station"].values,
        "strouhal": meandering.STROUHAL,
        "blocks": [group.blocks for group in groups],
        "station_blocks": [[each.blocks for each in group.stations] for group in groups],
        "spectrum": spectrum,
        "block_start": table["time"].values,
        "block_group": member,
        "block_misalignment": table["misalignment"].values,
        "block_deflection": table["deflection"].values,
    }
    if "turbine" in table:
        arrays["block_turbine"] = table["turbine"].values
    variables = dict(_VARIABLES)
    stations = [each for group in groups for each in group.stations]
    for meanings, dims, rows in ((_OF_GROUPS, _GROUP, groups), (_OF_STATIONS, _STATION, stations)):
        shape = (len(groups), table.sizes["station"])[: len(dims)]
        for name, meaning in meanings.items():
            field, units = _FIELD_OF.get(name, name), _UNITS.get(name, "1")
            arrays[name] = np.reshape([getattr(row, field) for row in rows], shape)
            variables[name] = Variable(dims, meaning, units)
            for side, end in enumerate(("low", "high") * hasattr(rows[0], f"{field}_interval")):
                arrays[f"{name}_{end}"] = np.reshape(
                    [getattr(row, f"{field}_interval")[side] for row in rows], shape
                )
                variables[f"{name}_{end}"] = Variable(
                    dims, f"{end} end of the 95 % interval of {name}", units
                )
    attributes = {"title": "Wake statistics", "history": f"Made by waketrack {__version__}"}
    return build_dataset(variables, arrays).set_coords("label").assign_attrs(attributes)


def group_frame(details: xr.Dataset) -> pd.DataFrame:
    """A row for each group."""
    return _frame(details, _GROUP)


def station_frame(details: xr.Dataset) -> pd.DataFrame:
    """A row for each group and station."""
    return _frame(details, _STATION)


def _frame(details: xr.Dataset, dims: tuple[str, ...]) -> pd.DataFrame:
    names = [name for name, each in details.items() if each.dims == dims]
    frame = details[names].to_dataframe(dims).reset_index()
    return frame[["label", *dims[1:], *names]]
