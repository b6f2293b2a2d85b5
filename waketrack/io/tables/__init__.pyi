from .describe import TableDescription as TableDescription
from .describe import describe_table as describe_table
from .read import read_farm as read_farm
from .read import read_mast as read_mast
from .read import read_scada as read_scada
from .write import add_columns as add_columns
from .write import write_csv as write_csv
