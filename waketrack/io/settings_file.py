"""Reading campaign.toml, and turning what is wrong with settings into one message."""

import glob
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from waketrack.core.errors import InputError, SettingsError
from waketrack.core.settings import Settings
from waketrack.io.text import read_text

Model = TypeVar("Model", bound=BaseModel)

MAX_SETTINGS_BYTES = 4 << 20
"""Room for a list of some fifty thousand file names."""

_FORMAT_VERSION = Settings.model_fields["format_version"].default
PATH_KEYS = {"files", "layout", "stop_logs"}
_PROBLEMS_SHOWN = 5
# How alike a key of another section must be to be suggested before the nearest key of this one.
_CLOSE_ELSEWHERE = 0.85
# Text pasted from a web page or a mail has no-break spaces; within quotes they are meant.
_SPACE_OR_STRING = re.compile(r"""("[^"\n]*"|'[^'\n]*')|[\u00a0\u202f]""")
_TOML_HINTS = {
    r'"[^"]*\\': "Write paths with / or in single quotes: within double quotes, \\ starts an escape",
    "[\u201c\u201d\u201e\u2018\u2019]": 'Use plain quotes (") instead of typographic ones',
    r"=\s*-?\d+,\d": "Write numbers with a decimal point",
    r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b": "Write true or false, in lower case",
    r"=\s*-?[\d.]+\s*[A-Za-z\u00b0%]": "Write numbers without their unit",
}
_TOML_REMEDY = 'Write each setting once, as key = value, with text in "quotes" and lists in [brackets]'


def load_settings(path: str | Path, overrides: Mapping[str, object] | None = None) -> Settings:
    """Read and check a campaign.toml.

    Parameters
    ----------
    path : str or Path
        The settings file. The paths in it count from its folder, and come back absolute.
    overrides : dict, optional
        Values that win over the file's, nested like it. Those that are None are skipped, and paths among
        them are left as they are.

    Returns
    -------
    Settings
        Every section, with defaults for the keys that are not set.

    Raises
    ------
    SettingsError
        For a file that is not TOML, an unknown key or a value out of range, with what to do about it.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "campaign.toml").write_text("[turbine]\\nrotor_diameter = 82")
    ...     turbine = load_settings(Path(folder, "campaign.toml"), {"turbine": {"hub_height": 80}}).turbine
    >>> turbine.rotor_diameter, turbine.hub_height
    (82.0, 80.0)
    """
    return settings_from(merge_settings(read_settings_table(path), overrides or {}), path)


def read_settings_table(path: str | Path) -> dict[str, Any]:
    """The contents of a settings file, with its paths made absolute but nothing validated yet."""
    try:
        text = read_text(path, max_bytes=MAX_SETTINGS_BYTES)
    except InputError as error:
        raise SettingsError(path, error.cause, error.remedy) from error
    try:
        table = tomllib.loads(_SPACE_OR_STRING.sub(lambda match: match[1] or " ", text))
    except (ValueError, RecursionError) as error:
        raise _syntax_error(path, text, error) from error
    _check_version(table, path)
    return with_paths(table, lambda _, name: _locate(name, path))


def with_paths(table: Mapping[str, Any], change: Callable[[str, str], str]) -> dict[str, Any]:
    """A copy of settings, nested like campaign.toml, with each path replaced by `change(section, path)`."""
    changed = dict(table)
    for section, keys in table.items():
        for key in PATH_KEYS & keys.keys() if isinstance(keys, Mapping) else ():
            value = keys[key] if key == "layout" else _as_list(keys[key])
            if isinstance(value, str):
                value = change(section, value)
            elif isinstance(value, list | tuple):
                value = [change(section, name) if isinstance(name, str) else name for name in value]
            changed[section] = {**changed[section], key: value}
    return changed


def merge_settings(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`table` with every override that is not None put in its place.

    >>> merge_settings({"mast": {"interval": 60, "stamp": "end"}}, {"mast": {"interval": 1, "stamp": None}})
    {'mast': {'interval': 1, 'stamp': 'end'}}
    """
    merged = dict(table)
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            below = merged.get(key)
            merged[key] = merge_settings(below if isinstance(below, Mapping) else {}, value)
        elif value is not None:
            merged[key] = value
    return merged


def settings_from(mapping: Mapping[str, Any], source: str | Path | None = None) -> Settings:
    """Settings from nested mappings laid out like campaign.toml; `source` is named in errors.

    >>> settings_from({"turbine": {"rotor_diameter": 82}}).turbine.rotor_diameter
    82.0
    """
    _check_version(mapping, source)
    # With the section there, the error names the key that it needs.
    return validate_section(Settings, {"turbine": {}, **mapping}, source)


def validate_section(model: type[Model], mapping: Any, source: str | Path | None = None) -> Model:
    """`mapping` as a `model`, or one SettingsError that names each wrong key and what to do about it."""
    try:
        section = model.model_validate(_tidied(mapping))
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        # A wrong item makes its list too short as well, and fails every member of a union.
        by_key: dict[tuple[str, ...], Any] = {}
        for problem in problems:
            by_key.setdefault(_key_of(model, problem), problem)
        explained = [_explain(model, key, problem) for key, problem in by_key.items()]
        causes, remedies = zip(*explained[:_PROBLEMS_SHOWN], strict=True)
        more = f"; and {len(explained) - len(causes)} more" if len(explained) > len(causes) else ""
        raise SettingsError(source, "; ".join(causes) + more, ". ".join(dict.fromkeys(remedies))) from error
    for key, given in _truths_taken_as_numbers(mapping, section, _section_of(model)):
        cause = f"{_spelled(key)} is {given}, but it should be a number"
        raise SettingsError(source, cause, "Give a number, or leave the key out")
    return section


def _truths_taken_as_numbers(
    given: Any, taken: Any, key: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], bool]]:
    # pydantic would read cnr_min = false, meant as "no limit", as a limit of 0.
    if isinstance(given, Mapping):
        for name, value in given.items():
            yield from _truths_taken_as_numbers(value, getattr(taken, name, None), (*key, name))
    elif isinstance(given, bool) and type(taken) in (int, float):
        yield key, given


def _as_list(files: Any) -> Any:
    return [files] if isinstance(files, str | Path) else files


def _tidied(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    tidy = {key: _tidied(item) for key, item in value.items()}
    if isinstance(files := _as_list(tidy.get("files")), list | tuple):
        tidy["files"] = [str(name) if isinstance(name, Path) else name for name in files]
    return tidy


def _locate(name: str, settings_path: str | Path) -> str:
    if not name.strip():
        raise SettingsError(settings_path, "a name in files is empty", "Give a file, a folder or a pattern")
    if re.search(r"[\x00-\x1f]", name):
        cause = f"the path {name!r} has a backslash that was read as an escape"
        raise SettingsError(settings_path, cause, "Write paths with / or in single quotes")
    if PureWindowsPath(name).drive and not name.startswith("/"):
        return name
    folder = Path(settings_path).absolute().parent
    relative = Path(name.replace("\\", "/"))
    try:
        relative = relative.expanduser()
        literal = (folder / relative).exists()
    except (OSError, RuntimeError):
        literal = False
    if literal or not glob.has_magic(str(relative)):
        return str(folder / relative)
    return str(Path(glob.escape(str(folder))) / relative)


def _check_version(table: Mapping[str, Any], source: str | Path | None) -> None:
    version = table.get("format_version")
    if isinstance(version, int | float) and version > _FORMAT_VERSION:
        cause = f"the settings have format version {version}, and this waketrack reads {_FORMAT_VERSION}"
        raise SettingsError(source, cause, "Upgrade waketrack")


def _syntax_error(path: str | Path, text: str, error: BaseException) -> SettingsError:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
    remedy = next((hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line)), _TOML_REMEDY)
    return SettingsError(path, f"not valid TOML: {error}" + (f" in {line!r}" if line else ""), remedy)


def _keys(model: type[BaseModel], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (*above, name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, (*above, name))


def _section_of(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(name for name, field in Settings.model_fields.items() if field.annotation is model)[:1]


def _key_of(model: type[BaseModel], problem: Any) -> tuple[str, ...]:
    key = tuple(str(part) for part in problem["loc"])
    known = set(_keys(model))
    while problem["type"] != "extra_forbidden" and key and key not in known:
        key = key[:-1]
    return key


def _spelled(key: tuple[str, ...]) -> str:
    if len(key) == 1:
        return f"[{key[0]}]" if key[0] in Settings.model_fields and key[0] != "format_version" else key[0]
    return f"[{'.'.join(key[:-1])}] {key[-1]}" if key else "the settings"


def _explain(model: type[BaseModel], key: tuple[str, ...], problem: Any) -> tuple[str, str]:
    section = _section_of(model)
    name = _spelled(section + key)
    if problem["type"] == "extra_forbidden":
        return f"unknown key {name}", _suggestion(section + key, list(_keys(Settings if section else model)))
    if problem["type"] == "missing" and len(problem["loc"]) == len(key):
        return f"{name} is missing", f"Set {name}"
    reason = {
        "missing": "it has too few values",
        "tuple_type": "it should be a list in [brackets]",
        "model_type": "it should be a section of keys",
    }.get(problem["type"], problem["msg"].removeprefix("Value error, ").replace("Input should", "it should"))
    reason = reason[:1].lower() + reason[1:].replace(" after validation", "")
    if isinstance(problem["input"], Mapping):
        return f"{name}: {reason}", "Correct the setting"
    verb = "is" if len(problem["loc"]) == len(key) or problem["type"] == "missing" else "has"
    return f"{name} {verb} {problem['input']!r:.80}, but {reason}", "Correct the value"


def _suggestion(key: tuple[str, ...], known: list[tuple[str, ...]]) -> str:
    typed = re.sub(r"[\s-]+", "_", key[-1].strip().lower())
    here = {other[-1]: other for other in known if other[:-1] == key[:-1]}
    anywhere = {other[-1]: other for other in reversed(known)} | here
    nearest = (
        get_close_matches(typed, here, 1, _CLOSE_ELSEWHERE)
        or get_close_matches(typed, anywhere, 1, _CLOSE_ELSEWHERE)
        or get_close_matches(typed, here, 1)
        or [name for name in anywhere if typed in name.split("_")]
    )
    if not nearest:
        return f"The keys there are {', '.join(here)}"
    return f"The nearest {'key' if nearest[0] in here else 'key, in another section,'} is " + _spelled(
        anywhere[nearest[0]]
    )
