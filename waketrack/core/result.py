"""The base of the small frozen results that commands print as JSON."""

import re
from inspect import cleandoc, formatannotation
from textwrap import fill
from typing import Annotated, ClassVar

import xarray as xr
from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo
from pydantic.json_schema import SkipJsonSchema

# --- Models whose `help()` lists their fields.

# Module paths and validators, which say nothing to a user.
_CLUTTER = re.compile(
    r"\b(?:\w+\.)+(?=[A-Za-z])|, (?:[\w.]*\.)?(?:Gt|Ge|Le|Lt|FieldInfo|\w+Validator)\([^][]*\)"
)


class Documented(BaseModel):
    """Python drops the docstring under a field, so each is added to the class's own, in numpydoc's form."""

    # pydantic before 2.10 objects to any field that starts with model_, such as a wake model's values.
    model_config = ConfigDict(use_attribute_docstrings=True, protected_namespaces=())

    _fields_heading: ClassVar[str] = "Attributes"

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        if cls.__doc__ and cls.model_fields:
            heading = f"{cls._fields_heading}\n{'-' * len(cls._fields_heading)}"
            fields = "\n".join(_entry(name, field) for name, field in cls.model_fields.items())
            own, mark, examples = cleandoc(cls.__doc__).partition("\n\n>>>")
            examples = f"\n\nExamples\n--------\n>>>{examples}" if mark else ""
            cls.__doc__ = f"{own}\n\n{heading}\n{fields}{examples}"


def _entry(name: str, field: FieldInfo) -> str:
    kind = re.sub(r"Annotated\[(\w+)\]", r"\1", _CLUTTER.sub("", formatannotation(field.annotation)))
    kind = re.sub(r"^Optional\[(.*)\]$", r"\1 | None", kind)
    plain = isinstance(field.default, bool | int | float | str) and not field.is_required()
    line = f"{name} : {kind}{f', default {field.default!r}' if plain else ''}"
    meaning = fill(field.description or "", 100, initial_indent="    ", subsequent_indent="    ")
    return f"{line}\n{meaning}".rstrip()


# --- The base of the small frozen results that commands print as JSON.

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
