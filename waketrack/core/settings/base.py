"""What every section of the settings shares."""

from typing import ClassVar

from pydantic import ConfigDict

from waketrack.core.result import Documented


class Section(Documented):
    """A frozen group of settings that rejects unknown keys. Attribute docstrings are its manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    _fields_heading: ClassVar[str] = "Parameters"
