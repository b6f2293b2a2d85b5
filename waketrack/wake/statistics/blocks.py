"""What the statistics take from each block of a result, in rotor diameters and in the wind's frame."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from waketrack.core.arrays import Floats, Ints
from waketrack.core.flags import BlockStatus
from waketrack.core.settings import Settings
from waketrack.wake.provenance import settings_of
from waketrack.wake.shape.cells import FRAMES
from waketrack.wake.shape.derived import block_means, derived_shapes, snapshot_edges
from waketrack.wake.shape.scans import MIN_SNAPSHOTS
from waketrack.wake.skew import thrust_for
from waketrack.wake.statistics.meandering import Spectra, block_spectra

MAX_TURN = 1.0
"""A nacelle that turns by more degrees moves the wake in its frame as much as meandering does."""

# Centres with errors beyond this share of their scatter would overstate the meandering by over 15 %.
_MAX_NOISE_SHARE = 0.5
# A record holds about one independent position of the wake for every so many diameters of wind.
_MEANDER_LENGTH, _USUAL_SPEED = 4.0, 8.0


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

    status, speed, misalignment = (
        per_block("block_status"),
        per_block("inflow_speed"),
        per_block("misalignment"),
    )
    # A plane or two give no angle, and still show a wake.
    usable = is_planes(result) | np.isin(status, (BlockStatus.GOOD, BlockStatus.NO_HEADING))
    usable &= np.isfinite(out["fixed_depth"]).any(axis=1)
    wind_angle = np.nan_to_num(misalignment) * (not in_wind_frame(settings, result))
    angle = np.radians(wind_angle)[:, None]
    out["distance"] = result["station"].values * np.cos(angle) - out["centre_y"] * np.sin(angle)

    steady = ~(per_block("nacelle_movement") > MAX_TURN)
    passage = diameter / np.where(usable & steady & (speed > 0), speed, np.nan)
    if edges is None:
        spectra = block_spectra(
            np.empty(0, "M8[ns]"), np.empty((0, shape[1])), np.zeros(shape[0] + 1, int), passage
        )
    else:
        spectra = block_spectra(result["time"].values, result["centre_y"].values / diameter, edges, passage)
    travel = 60 * settings.tracking.block_minutes * np.nan_to_num(speed, nan=_USUAL_SPEED) / diameter
    samples = np.fmin(1 + travel / _MEANDER_LENGTH, per_block("snapshots")).clip(1)[:, None]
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
    return np.where(np.nansum(noise, axis=0) > _MAX_NOISE_SHARE**2 * np.nansum(size**2, axis=0), np.nan, size)
