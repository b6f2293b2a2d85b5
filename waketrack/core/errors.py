"""The errors and warnings that users are meant to read.

A message names a Python argument or setting in backticks with an equals sign, as `workers=` or
`vane_sign=-1`, and never a flag. The command line prints its own flag in that place.
"""

import warnings
from os import PathLike


class WaketrackError(Exception):
    """A problem that the user can mend.

    Parameters
    ----------
    source : str, path or None
        The file that it is in.
    cause : str
        What is wrong.
    remedy : str
        What to do about it.
    """

    def __init__(self, source: str | PathLike[str] | None, cause: str, remedy: str) -> None:
        # All three go to Exception so that the error survives pickling between workers.
        super().__init__(source, cause, remedy)
        self.source = None if source is None else str(source)
        self.cause = cause
        self.remedy = remedy

    def __str__(self) -> str:
        where = f"{self.source}: " if self.source else ""
        return f"{where}{self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class InputError(WaketrackError):
    """A file or dataset cannot be read as what it should be."""


class SettingsError(WaketrackError):
    """A setting or argument is unknown, missing or out of range."""


class InsufficientDataError(WaketrackError):
    """The data are readable but cannot support the analysis; the remedy says what would."""


class OutputError(WaketrackError):
    """A result cannot be written where it was asked for."""


class WaketrackWarning(UserWarning):
    """The work went on, but the user should know how."""


def warn(message: str) -> None:
    """Issue a `WaketrackWarning`; the command line prints it on stderr."""
    warnings.warn(message, WaketrackWarning, stacklevel=3)
