"""Versions of the package and of the result file."""

__version__ = "0.1.0"

RESULT_FORMAT_VERSION = 1
