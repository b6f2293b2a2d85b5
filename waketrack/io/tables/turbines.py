"""Telling the turbines in a set of files apart."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from waketrack.core.arrays import Ints
from waketrack.core.errors import InputError
from waketrack.core.names import choose_names
from waketrack.core.settings.tables import ScadaSettings
from waketrack.io.tables.columns import listed
from waketrack.io.tables.model import FileRows, Plan, rows_by_label
from waketrack.io.text.model import Ledger, TableLayout, setting

Turbines = dict[str, list[FileRows]]

_PERIOD = re.compile(r"[-_ .]*(?<![^\W_])(19|20)\d\d([-_.]?[01]\d([-_.]?[0-3]\d)?|[-_]?Q[1-4])?(?![^\W_])")


def split_turbines(files: Iterable[FileRows], ledger: Ledger) -> Turbines:
    """The rows of each turbine that have a time, in the order of the turbines' names."""
    turbines: Turbines = {}
    unnamed: list[FileRows] = []
    for rows in map(FileRows.timed, files):
        path, names = rows.layout.path, rows.labels.pop("turbine", None)
        if names is not None and len(names.categories):
            if nameless := int((names.codes < 0).sum()):
                ledger.note("nameless", f"{path.name}: {nameless} rows name no turbine and were left out")
            for name, part in _divided(rows, rows_by_label(names)).items():
                turbines.setdefault(name, []).append(part)
        elif rows.time.size:
            (turbines.setdefault(rows.layout.turbine, []) if rows.layout.turbine else unnamed).append(rows)
    for name, parts in _by_file_name(unnamed).items():
        turbines.setdefault(name, []).extend(parts)
    if not turbines:
        raise InputError(
            path, "no row has both a time and a turbine", "Check these columns and the time zone"
        )
    return dict(sorted(turbines.items()))


def _divided(rows: FileRows, groups: dict[str, Ints]) -> dict[str, FileRows]:
    """Each group's rows. `rows` gives up its numbers column by column, so that they are never held twice."""
    if len(groups) == 1 and next(iter(groups.values())).size == rows.time.size:
        return dict.fromkeys(groups, rows)
    parts = {name: replace(rows, numbers={}).take(own) for name, own in groups.items()}
    for variable in list(rows.numbers):
        values = rows.numbers.pop(variable)
        for name, own in groups.items():
            parts[name].numbers[variable] = values[own]
    return parts


def choose_turbine(names: Collection[str], wanted: str, source: Path) -> str:
    """The one of the data's `names` that `wanted` stands for.

    >>> choose_turbine(["Penmanshiel 01", "Penmanshiel 11"], "1", Path())
    'Penmanshiel 01'
    """
    return choose_names([wanted], names, source, error=InputError)[wanted]


def files_of_turbine(planned: list[tuple[TableLayout, Plan]], wanted: str) -> list[tuple[TableLayout, Plan]]:
    """Leave out the files that, by their header or their name, are other turbines'."""
    if any("turbine" in plan.positions for _, plan in planned):
        return planned
    names = {name for layout, plan in planned for name in plan.turbines or [layout.turbine or ""]}
    if all(names):
        chosen = choose_turbine(sorted(names), wanted, planned[0][0].path)
        return [
            (replace(layout, turbine=chosen), plan.turbines.get(chosen, plan))
            for layout, plan in planned
            if chosen in (plan.turbines or [layout.turbine])
        ]
    # A bare number in a file's name is as likely a month.
    if any(names) or wanted.strip().isdigit():
        return planned
    return [
        (layout, plan)
        for layout, plan in planned
        if _as_word(wanted).search(f"{layout.path.name} {layout.sheet or ''}")
    ] or planned


def chosen_turbines(
    turbines: Turbines, settings: ScadaSettings, planned: Sequence[tuple[TableLayout, Plan]]
) -> Turbines:
    """The turbine that the settings ask for, or all. Files that name none are taken to be that one's."""
    if not settings.turbine:
        return turbines
    if len(turbines) == 1 and not any(
        layout.turbine or plan.turbines or "turbine" in plan.positions for layout, plan in planned
    ):
        return {settings.turbine: next(iter(turbines.values()))}
    chosen = choose_turbine(turbines, settings.turbine, planned[0][0].path)
    return {chosen: turbines[chosen]}


def one_turbine(
    turbines: Turbines, settings: ScadaSettings, planned: Sequence[tuple[TableLayout, Plan]]
) -> list[FileRows]:
    """The rows of the turbine that the settings ask for, or of the only one."""
    turbines = chosen_turbines(turbines, settings, planned)
    refuse_several(turbines)
    return next(iter(turbines.values()))


def refuse_several(turbines: Turbines) -> None:
    """Raise if there is more than one turbine."""
    if len(turbines) > 1:
        source = next(iter(turbines.values()))[0].layout.path
        cause = f"the data are of {len(turbines)} turbines: {listed(turbines)}"
        raise InputError(source, cause, f"Choose one with {setting('turbine')}")


def _as_word(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])0*{re.escape(name.strip())}(?![^\W_])", re.IGNORECASE)


def _by_file_name(parts: Sequence[FileRows]) -> Turbines:
    """Files that name no turbine are one turbine's, unless they give other values for the same times."""
    if not parts:
        return {}
    stems = [
        re.sub(r"(\.[a-z]\w{0,6}){1,2}$", "", part.layout.path.name, flags=re.IGNORECASE) for part in parts
    ]
    if not _any_disagree(parts):
        return {stems[0]: list(parts)}
    if len({part.layout.path for part in parts}) < len(parts):
        stems = [part.layout.sheet or stem for part, stem in zip(parts, stems, strict=True)]
    elif len(set(stems)) < len(stems):
        stems = [f"{part.layout.path.parent.name}/{stem}" for part, stem in zip(parts, stems, strict=True)]
    stems = _without_periods(stems, parts)
    return {stem: [part for part, own in zip(parts, stems, strict=True) if own == stem] for stem in stems}


def _without_periods(stems: list[str], parts: Sequence[FileRows]) -> list[str]:
    """T1_2024-01 and T1_2024-02 are both T1's, unless files that would share a name disagree."""
    names = [_PERIOD.sub("", stem).strip("/") or stem for stem in stems]
    groups = [[part for part, own in zip(parts, names, strict=True) if own == name] for name in set(names)]
    return stems if len(groups) == len(parts) or any(map(_any_disagree, groups)) else names


def _any_disagree(parts: Sequence[FileRows]) -> bool:
    spans = [(part.time.min(), part.time.max()) for part in parts]
    return any(
        _disagree(parts[one], parts[other])
        for one, other in combinations(range(len(parts)), 2)
        if spans[one][0] < spans[other][1] and spans[other][0] < spans[one][1]
    )


def _disagree(one: FileRows, other: FileRows) -> bool:
    _, here, there = np.intersect1d(one.time, other.time, return_indices=True)
    differs = np.zeros(here.size, bool)
    for name in one.numbers.keys() & other.numbers.keys():
        differs |= np.abs(one.numbers[name][here] - other.numbers[name][there]) > 0.01
    return bool(differs.sum() > min(one.time.size, other.time.size) / 2)
