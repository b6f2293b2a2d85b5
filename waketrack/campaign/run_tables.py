"""The CSV files of a run."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from waketrack.compare import Comparison, FarmComparison
from waketrack.compare.farm import turbine_wakes
from waketrack.core.flags import BlockStatus, InflowStatus
from waketrack.core.result import Result
from waketrack.wake.published.path_analysis import offset_table

TABLE_NAMES = (
    *("blocks.csv", "paths.csv", "estimates.csv", "corrections.csv", "bins.csv"),
    *("ranking.csv", "vane_events.csv", "north_corrections.csv"),
)
Tables = dict[str, pd.DataFrame]


def run_tables(wake: xr.Dataset | None, comparison: Comparison | None) -> Tables:
    """Each table that there are data for, by its file name."""
    tables = {}
    if wake is not None:
        tables["blocks.csv"] = _blocks(wake, comparison)
        if (wake.block_status == BlockStatus.GOOD).any():
            paths = offset_table(wake).drop_vars(["slope", "offset", "wake_angle"])
            tables["paths.csv"] = paths.drop_vars("turbine", errors="ignore").to_dataframe()
    if comparison:
        tables["estimates.csv"] = _rows(comparison.estimates)
        tables["corrections.csv"] = _rows(comparison.scores)
        tables["bins.csv"] = _rows(comparison.bins)
    return {name: table.round(4) for name, table in tables.items() if not table.empty}


def farm_tables(wake: xr.Dataset | None, farm: FarmComparison) -> Tables:
    """The ranking, the events, the north calibration, and each turbine's `run_tables` one below the other."""
    wakes, parts = turbine_wakes(wake, list(farm.turbines)), defaultdict[str, Tables](dict)
    for turbine in sorted(rank.turbine for rank in farm.ranking):
        own = run_tables(wakes.get(turbine), farm.turbines.get(turbine))
        if turbine in farm.monitoring:
            own["vane_events.csv"] = _rows(farm.monitoring[turbine].events)
        if farm.north:
            own["north_corrections.csv"] = _rows(farm.north.turbines.get(turbine, ()))
        for name, table in own.items():
            if not table.empty:
                parts[name][turbine] = table
    tables = {name: pd.concat(by_turbine, names=["turbine"]) for name, by_turbine in parts.items()}
    return {"ranking.csv": _rows(farm.ranking)} | tables


def _rows(results: Sequence[Result]) -> pd.DataFrame:
    return pd.DataFrame([_flat(each.model_dump()) for each in results])


def _blocks(wake: xr.Dataset, comparison: Comparison | None) -> pd.DataFrame:
    table = wake[[name for name in wake if wake[name].dims == ("block",)]].to_dataframe()
    table["block_status"] = [BlockStatus(code).name.lower() for code in table.block_status]
    table = table.drop(columns=["inflow_source", "turbine"], errors="ignore")
    if "inflow_status" in table:
        table["inflow_status"] = [InflowStatus(code).name.lower() for code in table.inflow_status]
    if comparison and comparison.pairs:
        pairs = comparison.pairs.to_dataframe()
        table = table.join(pairs[pairs.columns.intersection(["vane", "mast"])])
        table["compared"] = pairs.used.reindex(table.index, fill_value=False)
    return table


def _flat(row: dict[str, object]) -> dict[str, object]:
    """An interval becomes two columns, and a mapping one for each key."""
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{name}_{key}": each for key, each in value.items()}
            continue
        stem = name.removesuffix("_interval")
        flat |= (
            {f"{stem}_low": value[0], f"{stem}_high": value[1]} if isinstance(value, tuple) else {name: value}
        )
    return {name: round(value, 5) if isinstance(value, float) else value for name, value in flat.items()}
