"""SCADA and mast tables, in and out."""

from waketrack.io.tables.describe import TableDescription, describe_table
from waketrack.io.tables.extend import add_columns
from waketrack.io.tables.read import read_farm, read_mast, read_scada
from waketrack.io.tables.write import write_csv

__all__ = [
    "TableDescription",
    "add_columns",
    "describe_table",
    "read_farm",
    "read_mast",
    "read_scada",
    "write_csv",
]
