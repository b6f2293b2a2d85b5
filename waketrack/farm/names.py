"""The rule for turbines' names, which is in `core.names`."""

from waketrack.core.names import match_names, some_names

__all__ = ["match_names", "some_names"]
