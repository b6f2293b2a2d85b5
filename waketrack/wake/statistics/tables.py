"""The statistics as a dataset, which is also what their netCDF and CSV files hold."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from waketrack.core.variables import Variable, build_dataset
from waketrack.core.version import __version__
from waketrack.wake.statistics import meandering
from waketrack.wake.statistics.grouping import Group
from waketrack.wake.statistics.results import WakeGroup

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


def statistics_dataset(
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
