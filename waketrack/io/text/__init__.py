"""The one reader of delimited text and workbooks, with their numbers, units and time stamps.

`find_table`, `find_column` and `read_columns` are the way in; the other modules are their steps.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from waketrack.io.archives import unreadable
from waketrack.io.text.opening import (
    decode,
    detect_encoding,
    open_bytes,
    read_start,
    read_text,
)

if TYPE_CHECKING:
    from waketrack.io.text.table import find_column, find_table, find_tables, read_columns, unit_of

__all__ = [
    "decode",
    "detect_encoding",
    "find_column",
    "find_table",
    "find_tables",
    "open_bytes",
    "read_columns",
    "read_start",
    "read_text",
    "unit_of",
    "unreadable",
]


def __getattr__(name: str) -> Any:
    # Late, so that reading a settings file does not load pandas.
    if name in __all__:
        return getattr(import_module("waketrack.io.text.table"), name)
    raise AttributeError(name)
