"""The CSV files of a run."""

import pandas as pd
import xarray as xr

from waketrack.compare import Comparison
from waketrack.core.flags import BlockStatus
from waketrack.wake.published.path_analysis import offset_table

TABLE_NAMES = ("blocks.csv", "paths.csv", "estimates.csv", "corrections.csv", "bins.csv")


def run_tables(wake: xr.Dataset | None, comparison: Comparison | None) -> dict[str, pd.DataFrame]:
    """Each table that there are data for, by its file name."""
    tables = {}
    if wake is not None:
        tables["blocks.csv"] = _blocks(wake, comparison)
        if (wake.block_status == BlockStatus.GOOD).any():
            tables["paths.csv"] = (
                offset_table(wake).drop_vars(["slope", "offset", "wake_angle"]).to_dataframe()
            )
    if comparison:
        tables["estimates.csv"] = pd.DataFrame([_flat(each.model_dump()) for each in comparison.estimates])
        tables["corrections.csv"] = pd.DataFrame([each.model_dump() for each in comparison.scores])
        tables["bins.csv"] = pd.DataFrame([each.model_dump() for each in comparison.bins])
    return {name: table.round(4) for name, table in tables.items() if not table.empty}


def _blocks(wake: xr.Dataset, comparison: Comparison | None) -> pd.DataFrame:
    table = wake[[name for name in wake if wake[name].dims == ("block",)]].to_dataframe()
    table["block_status"] = [BlockStatus(code).name.lower() for code in table.block_status]
    table = table.drop(columns="inflow_source", errors="ignore")
    if comparison and comparison.pairs:
        pairs = comparison.pairs.to_dataframe()
        table = table.join(pairs[pairs.columns.intersection(["vane", "mast"])])
        table["compared"] = pairs.used.reindex(table.index, fill_value=False)
    return table


def _flat(row: dict[str, object]) -> dict[str, object]:
    """An interval becomes two columns."""
    flat: dict[str, object] = {}
    for name, value in row.items():
        stem = name.removesuffix("_interval")
        flat |= (
            {f"{stem}_low": value[0], f"{stem}_high": value[1]} if isinstance(value, tuple) else {name: value}
        )
    return flat
