"""The figures of one group of blocks. Lengths are in rotor diameters.

1. The far wake is where the wake is a bell that grows evenly. The line through its widths gives the growth
   rate and the start x_0 of the Gaussian model, and that through its depths the recovery.
2. The near wake ends where the flat top has become a bell, or at x_0 if that is later.
3. Each station gets the blocks' means, and the group its implied thrust and its meandering.

What the scan cannot support is NaN, with the reason.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.arrays import Bools, Floats, Ints, known_mean
from waketrack.core.result import Interval
from waketrack.wake.model import BELL
from waketrack.wake.skew import ASSUMED_THRUST, induction
from waketrack.wake.statistics import meandering
from waketrack.wake.statistics.blocks import Group
from waketrack.wake.statistics.gaussian_model import (
    first_width,
    floris_parameters,
    gaussian_wake,
    growth_law,
    pywake_parameters,
)
from waketrack.wake.statistics.results import (
    NO_INTERVAL,
    GaussianModel,
    GroupEstimate,
    WakeGroup,
    WakeStation,
    mean,
    periods_of,
    root_mean_square,
    slope,
)

# Each mean of a station, with the blocks' variable that it is taken from.
_MEANS = {
    **{name: f"fixed_{name}" for name in ("depth", "width", "rotor_deficit")},
    **{f"meandering_{name}": f"meandering_{name}" for name in ("depth", "width", "rotor_deficit")},
    **{name: name for name in ("centre_y", "deflection", "implied_thrust")},
}
_NO_SNAPSHOTS = "it takes five tracked snapshots in a block, and a mean field has one"
_MORE_STATIONS = (
    "track again with stations at 4 to 8 D (`waketrack track --stations`), if the scan reaches them"
)


@dataclass(frozen=True)
class FarWakeSearch:
    """What the search for the far wake assumes. These are judgements, unless an origin is given."""

    pressure_recovered: float = 1.95  # [D] by convention the wake is at the ambient pressure from 2 D on
    least_span: float = 0.9  # [D] of the stations that give a growth rate: a diameter, also of a yawed wake
    least_share: float = 0.25  # of the blocks that the best station has, for another to count
    mixed_depth: float = (
        0.9  # of momentum theory's, once mixing has reached the axis; chosen on EPFL's tunnel
    )
    least_scatter: float = (
        0.004  # [D] of the widths about their line, in the test for the near wake's plateau
    )
    most_extrapolation: float = 2.0  # [D] how far before the first station the near wake's end may be put


_SEARCH = FarWakeSearch()


class FarWake(NamedTuple):
    """The stations of the far wake, and the model's line through their widths."""

    stations: Bools
    why_not: str | None
    growth_rate: GroupEstimate = GroupEstimate()
    start: GroupEstimate = GroupEstimate()
    """The model's x_0."""


def describe_group(
    blocks: xr.Dataset, group: Group, spectra: meandering.Spectra, turbulence: float
) -> WakeGroup:
    """`blocks` are the group's. `turbulence` is the intensity for the model's parameters, or NaN."""
    periods = periods_of(blocks["time"].values)
    far = _fit_far_wake(blocks, periods)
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
        missing["model"] = far.why_not or "the wake widens by less than the growth rate's interval"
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
    floris, limits = floris_parameters(law, *rotor, turbulence)
    pywake = pywake_parameters(law, model.growth_rate, *rotor)
    return model.model_copy(update={"floris": floris, "floris_limits": limits, "pywake": pywake})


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
            _recovery_exponent(blocks, far.stations, periods),
        )
    near = _near_wake_length(blocks, far)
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
    used = shaped & (blocks["station"].values >= _SEARCH.pressure_recovered)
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
        chosen = min(known, key=lambda each: abs(each.station - meandering.LIMITS.station))
        index = next(at for at, each in enumerate(stations) if each is chosen)
        fields = {
            "meander_amplitude": chosen.meander_y,
            "meander_amplitude_interval": chosen.meander_y_interval,
            "meander_station": chosen.station,
            "peak_strouhal": meandering.peak_strouhal(spectra, rows, index)
            if chosen.meander_y > meandering.LIMITS.still
            else np.nan,
        }
        no_peak = "the spectrum has no clear peak within the Strouhal numbers that the scan can show"
        if np.isnan(spectra.power[rows, index, 0]).all():
            no_peak = "it takes a wind speed, and 12 evenly spaced snapshots while the nacelle stands"
    return fields | {"strouhal_range": reach}, {"meander_amplitude": no_amplitude, "peak_strouhal": no_peak}


# --- The far wake


def _fit_far_wake(blocks: xr.Dataset, periods: Ints) -> FarWake:
    """The line through the widths at the stations where the wake is a bell that grows evenly."""
    distance, width, error = (
        blocks[name].values for name in ("distance", "fixed_width", "fixed_width_error")
    )
    yaw = blocks["misalignment"].values[:, None]
    excess = width - first_width(np.nan_to_num(yaw))
    x = known_mean(np.where(np.isnan(width), np.nan, distance))
    count = np.isfinite(width).sum(axis=0)
    seen = count >= max(_SEARCH.least_share * count.max(), 1)
    bell = _from_then_on(_is_bell(blocks) & (blocks["station"].values >= _SEARCH.pressure_recovered), seen)
    # The model's far wake starts with a given width. Before that its width is nearly constant.
    far = _from_then_on(known_mean(excess) >= 0, bell)
    if far.sum() < 3:
        # A narrower wake is past its near wake too, once it has begun to recover.
        far = _from_then_on(far | _is_mixed(blocks), bell)
    while far.sum() > 3 and _first_lies_above(x[far], known_mean(width)[far]):
        far[far.argmax()] = False
    if not far.any() or np.ptp(x[far]) < _SEARCH.least_span:
        return FarWake(far, _why_not(blocks["station"].values, seen, far))

    rate = slope(distance[:, far], width[:, far], error[:, far], periods)
    if not rate.value > 0:
        return FarWake(far, None, rate)
    middle = float(x[far].mean())
    at_middle = known_mean((excess - rate.value * (distance - middle))[:, far], 1)
    level = mean(at_middle, known_mean(error[:, far], 1), periods)
    back = level.value / rate.value
    return FarWake(
        far, None, rate, GroupEstimate(middle - back, np.hypot(level.margin, back * rate.margin) / rate.value)
    )


def _recovery_exponent(blocks: xr.Dataset, far: Bools, periods: Ints) -> GroupEstimate:
    """The n of depth ~ distance^-n."""
    x, depth, error = (
        blocks[name].values[:, far] for name in ("distance", "fixed_depth", "fixed_depth_error")
    )
    depth = np.where(depth > 0, depth, np.nan)
    return slope(np.log(np.where(x > 0, x, np.nan)), -np.log(depth), error / depth, periods)


def _near_wake_length(blocks: xr.Dataset, far: FarWake) -> tuple[float, Interval] | str:
    """The later of where the flat top becomes a bell and where the model's far wake starts; or why not."""
    order, x = known_mean(blocks["fixed_order"].values), known_mean(blocks["distance"].values)
    recovering = x[far.stations][0] if far.stations.any() else np.inf
    # A narrow wake recovers long before it has the model's first width.
    narrow = far.start.interval[0] > recovering
    shaped = np.isfinite(order)
    x, order = x[shaped], order[shaped]
    flat = np.flatnonzero(order > BELL)
    if flat.size and flat[-1] == order.size - 1:
        return f"the wake still has a flat top at {x[-1]:.1f} D, the last station that shows its shape"
    # A lopsided near wake has a narrow bell on one side, which is no far wake yet.
    if flat.size and (np.isfinite(far.start.value) or far.stations[shaped][flat[-1] + 1]):
        before, after = flat[-1], flat[-1] + 1
        change = float(np.interp(1 / BELL, 1 / order[[before, after]], x[[before, after]]))
        if narrow or not far.start.interval[0] > change:
            return change, (float(x[before]), float(x[after]))
    if narrow:
        return f"it ends somewhere before {recovering:.1f} D, where the wake is recovering already"
    if np.isnan(far.start.value):
        return far.why_not or "the wake does not widen"
    first = float(
        np.nanmin(known_mean(blocks["distance"].values)[np.isfinite(blocks["fixed_width"].values).any(0)])
    )
    if far.start.value < max(first - _SEARCH.most_extrapolation, 0.0):
        if not order.size and not far.stations[0]:
            return "this result does not tell the wake's shape"
        return f"it ends before the first station, at {first:.1f} D"
    return far.start.value, far.start.interval


def _is_bell(blocks: xr.Dataset) -> Bools:
    order = known_mean(blocks["fixed_order"].values)
    return np.where(np.isnan(order), _is_mixed(blocks), order <= BELL)


def _is_mixed(blocks: xr.Dataset) -> Bools:
    along = np.cos(np.radians(np.nan_to_num(blocks["misalignment"].values))) ** 2
    thrust = np.nan_to_num(blocks["thrust"].values, nan=ASSUMED_THRUST) * along
    return known_mean(blocks["fixed_depth"].values) < _SEARCH.mixed_depth * 2 * induction(thrust).mean()


def _from_then_on(holds: Bools, among: Bools) -> Bools:
    """The stations of `among` from which on all of them hold. One that fails at the far end is noise."""
    among = among & np.logical_or.accumulate((holds & among)[::-1])[::-1]
    return among & np.logical_and.accumulate((holds | ~among)[::-1])[::-1]


def _first_lies_above(x: Floats, width: Floats) -> bool:
    """Whether the first width belongs to the near wake's plateau rather than to the line of the others."""
    line = np.polyfit(x[1:], width[1:], 1)
    off, lever = width - np.polyval(line, x), x - x[1:].mean()
    scatter = max(np.sqrt(off[1:] @ off[1:] / (len(x) - 3)), _SEARCH.least_scatter)
    return bool(
        off[0] > 2 * scatter * np.sqrt(1 + 1 / (len(x) - 1) + lever[0] ** 2 / (lever[1:] @ lever[1:]))
    )


def _why_not(stations: Floats, seen: Bools, far: Bools) -> str:
    if not seen.any():
        return "the scan shows the wake's width at no station; it takes a wider scan"
    reach = f"the width is seen as far as {stations[seen][-1]:g} D"
    remedy = _MORE_STATIONS if seen[-1] else "it takes a scan that shows both flanks further out"
    if not far.any():
        return f"{reach}, which is still near wake; {remedy}"
    return f"{reach} and the far wake from {stations[far][0]:g} D, not a diameter apart; {remedy}"
