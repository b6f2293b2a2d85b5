"""The one reader of delimited text and workbooks, with their numbers, units and time stamps.

`table` is the way in to a table, and the other modules are its steps. Only the opening of plain text is
offered here, so that reading a settings file does not load pandas.
"""

from waketrack.io.text.opening import decode, detect_encoding, open_bytes, read_start, read_text

__all__ = ["decode", "detect_encoding", "open_bytes", "read_start", "read_text"]
