"""Versions of the package and of the result file."""

__version__ = "0.3.0"

RESULT_FORMAT_VERSION = 3
