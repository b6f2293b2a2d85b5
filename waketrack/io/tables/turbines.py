"""Telling the turbines in a set of files apart."""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import ScadaSettings
from waketrack.io.tables.columns import listed
from waketrack.io.tables.model import FileRows, Plan
from waketrack.io.text.model import Ledger, TableLayout, setting

Turbines = dict[str, list[FileRows]]


def split_turbines(files: Iterable[FileRows], ledger: Ledger) -> Turbines:
    """The rows of each turbine that have a time, in the order of the turbines' names."""
    turbines: Turbines = {}
    unnamed: list[FileRows] = []
    for rows in map(FileRows.timed, files):
        path, names = rows.layout.path, rows.labels.pop("turbine", None)
        if names is not None and len(names.categories):
            if nameless := int((names.codes < 0).sum()):
                ledger.note("nameless", f"{path.name}: {nameless} rows name no turbine and were left out")
            for code, name in enumerate(names.categories):
                if (own := np.flatnonzero(names.codes == code)).size:
                    turbines.setdefault(name, []).append(
                        rows if own.size == rows.time.size else rows.take(own)
                    )
        elif rows.time.size:
            (turbines.setdefault(rows.layout.turbine, []) if rows.layout.turbine else unnamed).append(rows)
    for name, parts in _by_file_name(unnamed).items():
        turbines.setdefault(name, []).extend(parts)
    if not turbines:
        raise InputError(
            path, "no row has both a time and a turbine", "Check these columns and the time zone"
        )
    return dict(sorted(turbines.items()))


def choose_turbine(names: Collection[str], wanted: str, source: Path) -> str:
    """The name that `wanted` stands for: itself in any case, or the only one that has it as a word.

    >>> choose_turbine(["Penmanshiel 01", "Penmanshiel 11"], "1", Path())
    'Penmanshiel 01'
    """
    word = _as_word(wanted)
    for matches in (wanted.__eq__, word.fullmatch, word.search):
        if len(hits := [name for name in names if matches(name)]) == 1:
            return hits[0]
    raise InputError(
        source, f"there is no turbine {wanted!r}; the data are of {listed(names)}", "Choose one of these"
    )


def files_of_turbine(planned: list[tuple[TableLayout, Plan]], wanted: str) -> list[tuple[TableLayout, Plan]]:
    """Leave out the files that, by their header or their name, are other turbines'."""
    if any("turbine" in plan.positions for _, plan in planned):
        return planned
    names = {layout.turbine or "" for layout, _ in planned}
    if all(names):
        chosen = choose_turbine(names, wanted, planned[0][0].path)
        return [(layout, plan) for layout, plan in planned if layout.turbine == chosen]
    # A bare number in a file's name is as likely a month.
    if any(names) or wanted.strip().isdigit():
        return planned
    return [
        (layout, plan) for layout, plan in planned if _as_word(wanted).search(layout.path.name)
    ] or planned


def chosen_turbines(
    turbines: Turbines, settings: ScadaSettings, planned: Sequence[tuple[TableLayout, Plan]]
) -> Turbines:
    """The turbine that the settings ask for, or all. Files that name none are taken to be that one's."""
    if not settings.turbine:
        return turbines
    if len(turbines) == 1 and not any(
        layout.turbine or "turbine" in plan.positions for layout, plan in planned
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
    spans = [(part.time.min(), part.time.max()) for part in parts]
    overlapping = (
        (parts[one], parts[other])
        for one, other in combinations(range(len(parts)), 2)
        if spans[one][0] < spans[other][1] and spans[other][0] < spans[one][1]
    )
    if not any(_disagree(*pair) for pair in overlapping):
        return {stems[0]: list(parts)}
    if len(set(stems)) < len(stems):
        stems = [f"{part.layout.path.parent.name}/{stem}" for part, stem in zip(parts, stems, strict=True)]
    return {stem: [part for part, own in zip(parts, stems, strict=True) if own == stem] for stem in stems}


def _disagree(one: FileRows, other: FileRows) -> bool:
    _, here, there = np.intersect1d(one.time, other.time, return_indices=True)
    differs = np.zeros(here.size, bool)
    for name in one.numbers.keys() & other.numbers.keys():
        differs |= np.abs(one.numbers[name][here] - other.numbers[name][there]) > 0.01
    return bool(differs.sum() > min(one.time.size, other.time.size) / 2)
