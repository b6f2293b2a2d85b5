"""The base of the small frozen results that commands print as JSON, and such results for a whole farm."""

import re
from collections.abc import Callable, Iterable, Mapping
from inspect import cleandoc, formatannotation
from textwrap import fill
from typing import Annotated, ClassVar, Generic, TypeVar

import xarray as xr
from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo
from pydantic.json_schema import SkipJsonSchema

from waketrack.core.errors import InputError, InsufficientDataError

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


One = TypeVar("One", bound=Result)


class FarmResult(Result, Generic[One]):
    """The results of several turbines."""

    turbines: dict[str, One]
    """Each turbine's result by its name."""
    failed: dict[str, str]
    """Why a turbine has no result."""


# FarmResult[...] inherits these docstrings. pydantic would search all modules for its source, which is slow.
FarmResult.model_config["use_attribute_docstrings"] = False


def for_each_turbine(farm: Mapping[str, xr.Dataset], method: Callable[[xr.Dataset], One]) -> FarmResult[One]:
    """Apply a method to each turbine's log. One that cannot be analysed stops nothing, unless all are so.

    Parameters
    ----------
    farm : mapping of str to xarray.Dataset
        The logs by turbine name, as `read_farm` gives them.
    method : callable
        From a log to a result, such as `static_offset`.

    Returns
    -------
    FarmResult
        The results by name, and under `failed` the reason for each that is missing.

    Examples
    --------
    >>> from waketrack.simulate import simulate_scada_log
    >>> from waketrack.yaw import static_offset
    >>> farm = {"A": simulate_scada_log(5), "B": simulate_scada_log(0.01)}
    >>> results = for_each_turbine(farm, static_offset)
    >>> list(results.turbines), list(results.failed)
    (['A'], ['B'])
    """
    results, errors = attempt_each(farm, lambda name: method(farm[name]))
    if errors and not results.turbines:
        name, first = next(iter(errors.items()))
        cause = first.cause if len(errors) == 1 else f"no turbine can be analysed; for {name}, {first.cause}"
        raise type(first)(first.source, cause, first.remedy)
    return results


def attempt_each(
    names: Iterable[str], method: Callable[[str], One]
) -> tuple[FarmResult[One], dict[str, InputError | InsufficientDataError]]:
    """The results of `method` by turbine name, and the errors of the turbines that have none."""
    results, errors = {}, {}
    for name in names:
        try:
            results[name] = method(name)
        except (InputError, InsufficientDataError) as error:
            errors[name] = error.with_traceback(None)
    return FarmResult(turbines=results, failed={name: str(error) for name, error in errors.items()}), errors
