"""The paper's binned table, and how close each correction brings the vane to the wake."""

from contextlib import suppress

import numpy as np
import xarray as xr

from waketrack.compare.results import AngleBin, Estimate, Score, Verdict
from waketrack.core.errors import InsufficientDataError
from waketrack.vane import fit_thrust_model
from waketrack.wake.published.path_analysis import angle_table, bin_paths, convergence_distance

# The paper's width in degrees, and the multiples of it that keep a figure of the bins legible.
_BIN_WIDTHS, _MOST_BINS = (3.0, 6.0, 9.0, 15.0), 11
_LEAST_BIN_SHARE = 0.005


def binned_paths(wake: xr.Dataset, pairs: xr.Dataset) -> xr.Dataset:
    """The mean path in each bin of the vane's reading, from the blocks that were compared."""
    vane = pairs.vane.isel(block=pairs.used.values)
    span = np.ptp(np.quantile(vane, [0.01, 0.99]))
    width = next((each for each in _BIN_WIDTHS if span <= each * (_MOST_BINS - 1)), _BIN_WIDTHS[-1])
    return bin_paths(wake, vane, width, min_blocks=max(round(_LEAST_BIN_SHARE * vane.size), 1))


def angle_bins(binned: xr.Dataset) -> tuple[list[AngleBin], float]:
    """The rows of the paper's tables 2 and 3, and the convergence distance in rotor diameters."""
    if not binned:
        return [], np.nan
    table = angle_table(binned)
    rows = table.rename(slope="path_slope", offset="path_offset").to_dataframe().reset_index()
    return [AngleBin(**row) for row in rows.to_dict("records")], convergence_distance(table)


def score_corrections(
    pairs: xr.Dataset, estimates: list[Estimate], verdict: Verdict, from_wake: bool
) -> list[Score]:
    """Bias and scatter against the wake, for the raw vane and for each correction that there is."""
    vane, true = (pairs[name].values[pairs.used.values] for name in ("vane", "misalignment"))
    sloped = {each.source: each for each in estimates if np.isfinite(each.slope)}
    candidates = [("Raw vane", vane, False)]
    if wake := sloped.get("wake"):
        candidates.append(("Linear transfer, from the wake", wake.slope * vane + wake.offset, True))
        with suppress(InsufficientDataError):
            candidates.append(
                ("Non-linear model, from the wake", fit_thrust_model(vane, true).true(vane), True)
            )
    if mast := sloped.get("mast"):
        candidates.append(("Linear transfer, from the mast", mast.slope * vane + mast.offset, False))
    if steps := sloped.get("steps"):
        candidates.append(("Yaw-step factor", steps.slope * vane, False))
    if verdict.outcome == "correct":
        candidates.append(("Recommended", verdict.correction.apply(vane), from_wake))
    return [
        Score(
            correction=name,
            bias=np.mean(made - true),
            scatter=np.std(made - true, ddof=1),
            fitted_to_wake=own,
        )
        for name, made, own in candidates
    ]
