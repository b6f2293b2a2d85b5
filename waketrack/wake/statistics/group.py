"""All figures of one group of blocks."""

from typing import Any

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Ints
from waketrack.wake.skew import ASSUMED_THRUST
from waketrack.wake.statistics import meandering
from waketrack.wake.statistics.estimates import (
    GroupEstimate,
    known_mean,
    mean,
    periods_of,
    root_mean_square,
    slope,
)
from waketrack.wake.statistics.far_wake import (
    PRESSURE_RECOVERED,
    FarWake,
    fit_far_wake,
    near_wake_length,
    recovery_exponent,
)
from waketrack.wake.statistics.gaussian_model import (
    floris_parameters,
    gaussian_wake,
    growth_law,
    pywake_parameters,
)
from waketrack.wake.statistics.grouping import Group
from waketrack.wake.statistics.results import NO_INTERVAL, GaussianModel, WakeGroup, WakeStation

# Each mean of a station, with the blocks' variable that it is taken from.
_MEANS = {
    **{name: f"fixed_{name}" for name in ("depth", "width", "rotor_deficit")},
    **{f"meandering_{name}": f"meandering_{name}" for name in ("depth", "width", "rotor_deficit")},
    **{name: name for name in ("centre_y", "deflection", "implied_thrust")},
}
# Where the next turbine usually stands.
_MEANDER_STATION = 5.0
# A wake that moves by less, in rotor diameters, has only the spectrum of its centres' noise.
_STILL = 0.01
_NO_SNAPSHOTS = "it takes five tracked snapshots in a block, and a mean field has one"


def describe_group(
    blocks: xr.Dataset, group: Group, spectra: meandering.Spectra, turbulence: float
) -> WakeGroup:
    """`blocks` are the group's. `turbulence` is the intensity for the model's parameters, or NaN."""
    periods = periods_of(blocks["time"].values)
    far = fit_far_wake(blocks, periods)
    conditions = {
        name: float(known_mean(blocks[name].values))
        for name in ("misalignment", "wind_speed", "turbulence", "shear")
    }
    # Momentum is kept at each moment, and the fixed frame's mean leaves out the part that meanders.
    moving = np.isfinite(blocks["meandering_thrust"])
    blocks = blocks.assign(
        {
            f"implied_thrust{end}": blocks[f"meandering_thrust{end}"].where(
                moving, blocks[f"fixed_thrust{end}"]
            )
            for end in ("", "_error")
        }
    )
    model = _model(blocks, far, turbulence)
    stations = _stations(blocks, far.stations, model, periods)
    fields: dict[str, Any] = {}
    missing: dict[str, str] = {}
    for found, reasons in (
        _growth(blocks, far, periods),
        _thrust(blocks, far.stations, periods),
        _meandering(stations, spectra, group.rows),
    ):
        fields |= found
        missing |= {name: reason for name, reason in reasons.items() if np.isnan(found[name])}
    if model is None:
        missing["model"] = far.why_not or "the wake does not widen beyond doubt"
    return WakeGroup(
        label=group.label,
        bins=group.bins,
        blocks=len(periods),
        model=model,
        stations=stations,
        missing=missing,
        **conditions,
        **fields,
    )


def with_growth_law(model: GaussianModel, turbulence: float, intercept: float | None = None) -> GaussianModel:
    """The model with its parameters for FLORIS and PyWake; see `growth_law`."""
    law = growth_law(model.growth_rate, turbulence, intercept)
    rotor = model.near_wake_length, model.thrust_coefficient, model.misalignment
    names = {"floris": floris_parameters(law, *rotor, turbulence)}
    return model.model_copy(update={**names, "pywake": pywake_parameters(law, model.growth_rate, *rotor)})


def _model(blocks: xr.Dataset, far: FarWake, turbulence: float) -> GaussianModel | None:
    if np.isnan(far.start.value) or far.growth_rate.interval[0] <= 0:
        return None
    thrust = np.nan_to_num(blocks["thrust"].values, nan=ASSUMED_THRUST).mean()
    model = GaussianModel(
        growth_rate=far.growth_rate.value,
        growth_rate_interval=far.growth_rate.interval,
        near_wake_length=far.start.value,
        near_wake_length_interval=far.start.interval,
        thrust_coefficient=np.clip(thrust, 0.01, 1.0),
        misalignment=np.nan_to_num(known_mean(blocks["misalignment"].values)),
        floris={},
        pywake={},
    )
    return with_growth_law(model, turbulence)


def _stations(
    blocks: xr.Dataset, far: Bools, model: GaussianModel | None, periods: Ints
) -> list[WakeStation]:
    tables = {str(name): each.values for name, each in blocks.items() if each.ndim == 2}
    out = []
    for index, station in enumerate(blocks["station"].values):
        own = {name: values[:, index] for name, values in tables.items()}
        fields: dict[str, Any] = dict.fromkeys(("model_depth", "model_width", "model_deflection"), np.nan)
        for name, source in _MEANS.items():
            fields |= mean(own[source], own[f"{source}_error"], periods).named(name)
        for name in ("meander_y", "meander_z"):
            fields |= root_mean_square(own[name], own[f"{name}_error"], periods).named(name)
        distance = float(known_mean(own["distance"]))
        if model:
            rotor = model.near_wake_length, model.thrust_coefficient, model.misalignment
            curve = gaussian_wake(distance, model.growth_rate, *rotor).rename(width_y="width")
            fields |= {f"model_{name}": each.item() for name, each in curve.drop_vars("width_z").items()}
        count, order = np.isfinite(own["fixed_depth"]).sum(), float(known_mean(own["fixed_order"]))
        out.append(
            WakeStation(
                station=station, blocks=count, distance=distance, far_wake=far[index], order=order, **fields
            )
        )
    return out


def _growth(blocks: xr.Dataset, far: FarWake, periods: Ints) -> tuple[dict[str, Any], dict[str, str]]:
    moving = recovery = GroupEstimate()
    if not far.why_not:
        names = ("distance", "meandering_width", "meandering_width_error")
        distance, width, error = (blocks[name].values[:, far.stations] for name in names)
        moving, recovery = (
            slope(distance, width, error, periods),
            recovery_exponent(blocks, far.stations, periods),
        )
    near = near_wake_length(blocks, far)
    length, interval = (np.nan, NO_INTERVAL) if isinstance(near, str) else near
    fields = {
        **far.growth_rate.named("growth_rate"),
        **moving.named("meandering_growth_rate"),
        **recovery.named("recovery_exponent"),
        "near_wake_length": length,
        "near_wake_length_interval": interval,
    }
    why_not = far.why_not or "no block shows the far wake at two stations"
    return fields, {
        "growth_rate": why_not,
        "meandering_growth_rate": far.why_not or _NO_SNAPSHOTS,
        "recovery_exponent": why_not,
        "near_wake_length": str(near),
    }


def _thrust(blocks: xr.Dataset, far: Bools, periods: Ints) -> tuple[dict[str, Any], dict[str, str]]:
    # A thrust without an error is that of the snapshots' Gaussians, which is wrong for a flat top.
    shaped = far | np.isfinite(blocks["fixed_thrust_error"].values).any(axis=0)
    used = shaped & (blocks["station"].values >= PRESSURE_RECOVERED)
    thrust, error = (blocks[name].values[:, used] for name in ("implied_thrust", "implied_thrust_error"))
    weight = np.isfinite(thrust) * np.nan_to_num(known_mean(error) ** -2.0, nan=1.0)
    total = np.where(weight.any(axis=1), weight.sum(axis=1), np.nan)
    # The stations share their inflow, so their errors do not average out.
    own_error = np.where(np.isfinite(error).any(axis=1), np.nansum(weight * error, axis=1) / total, np.nan)
    implied = mean(np.nansum(weight * thrust, axis=1) / total, own_error, periods)
    along = np.cos(np.radians(np.nan_to_num(blocks["misalignment"].values))) ** 2
    fields = {
        **implied.named("implied_thrust"),
        "given_thrust": float(known_mean(blocks["thrust"].values * along)),
    }
    return fields, {
        "implied_thrust": "it takes the whole section at 2 D or more, where the pressure has recovered",
        "given_thrust": "the settings give no thrust for these blocks",
    }


def _meandering(
    stations: list[WakeStation], spectra: meandering.Spectra, rows: Ints
) -> tuple[dict[str, Any], dict[str, str]]:
    reach = meandering.usual_reach(spectra, rows)
    fields = {
        **GroupEstimate().named("meander_amplitude"),
        "meander_station": np.nan,
        "peak_strouhal": np.nan,
    }
    no_amplitude = "it takes five precise centres in a block, from the joint method or from planes"
    no_peak = no_amplitude
    if known := [each for each in stations if np.isfinite(each.meander_y)]:
        chosen = min(known, key=lambda each: abs(each.station - _MEANDER_STATION))
        index = next(at for at, each in enumerate(stations) if each is chosen)
        fields = {
            "meander_amplitude": chosen.meander_y,
            "meander_amplitude_interval": chosen.meander_y_interval,
            "meander_station": chosen.station,
            "peak_strouhal": meandering.peak_strouhal(spectra, rows, index)
            if chosen.meander_y > _STILL
            else np.nan,
        }
        no_peak = "the spectrum has no clear peak within the Strouhal numbers that the scan can show"
        if np.isnan(spectra.power[rows, index, 0]).all():
            no_peak = "it takes a wind speed, and 12 evenly spaced snapshots while the nacelle stands"
    return fields | {"strouhal_range": reach}, {"meander_amplitude": no_amplitude, "peak_strouhal": no_peak}
