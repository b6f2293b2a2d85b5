"""SCADA and mast tables, in and out."""

from waketrack.io.tables.read import read_farm, read_mast, read_scada
from waketrack.io.tables.write import write_csv

__all__ = ["read_farm", "read_mast", "read_scada", "write_csv"]
