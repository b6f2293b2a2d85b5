"""The base of the small frozen results that commands print as JSON."""

from typing import Annotated

import xarray as xr
from pydantic import ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from waketrack.core.documented import Documented

Interval = tuple[float, float]
"""Lower and upper end of a 95 % interval."""

Details = Annotated[SkipJsonSchema[xr.Dataset], Field(exclude=True, repr=False)]
"""Arrays behind a result, for figures and scripts; left out of its JSON."""


class Result(Documented):
    """A frozen result. Its fields are the JSON keys, and NaN is written as null."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        ser_json_inf_nan="null",
    )
