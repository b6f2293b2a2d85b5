"""help() on every public name explains it, by numpydoc's rules, and what it returns is public too."""

import importlib
import inspect
import re
import typing

import pytest
from numpydoc.validate import validate
from pydantic import BaseModel

PUBLIC = ("waketrack", "waketrack.vane", "waketrack.yaw", "waketrack.simulate", "waketrack.report")
# Matters of taste: where the summary starts and its mood, an extended summary, See Also, and a full stop
# after a unit.
NOT_REQUIRED = {"GL01", "GL02", "SS05", "ES01", "SA01", "PR08", "PR09", "RT04", "RT05"}
# A class's fields are its documentation, and most classes are made by the package.
NOT_FOR_CLASSES = {"SS02", "EX01", "PR01", "PR02", "PR03", "PR06", "PR07"}


def public(kind):
    modules = map(importlib.import_module, PUBLIC)
    return [f"{m.__name__}.{name}" for m in modules for name in m.__all__ if kind(getattr(m, name))]


def named(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


def faults(path, ignored):
    return [f"{code}: {text}" for code, text in validate(path)["errors"] if code not in ignored]


@pytest.mark.parametrize("path", public(inspect.isfunction))
def test_a_function_names_its_arguments_and_has_an_example(path):
    assert not faults(path, NOT_REQUIRED)
    # As written, since numpy's own aliases expand to types that hold Any.
    signature = inspect.getsource(named(path)).partition('"""')[0]
    assert not re.search(r"\bAny\b", signature)


@pytest.mark.parametrize("path", public(inspect.isclass))
def test_a_class_says_what_it_is_and_lists_its_fields(path):
    assert not faults(path, NOT_REQUIRED | NOT_FOR_CLASSES)
    thing = named(path)
    if issubclass(thing, BaseModel):
        assert all(f"\n{field} : " in thing.__doc__ for field in thing.model_fields)


def own_classes(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("waketrack"):
        # FarmResult[StaticOffset] is a subclass that pydantic makes of the public class.
        yield getattr(hint, "__pydantic_generic_metadata__", {}).get("origin") or hint
    for part in typing.get_args(hint):
        yield from own_classes(part)


def test_what_a_public_function_returns_can_be_imported_from_a_public_module():
    returned = {
        kind
        for path in public(inspect.isfunction)
        for kind in own_classes(typing.get_type_hints(named(path))["return"])
    }
    assert len(returned) > 30
    assert returned <= set(map(named, public(inspect.isclass)))
