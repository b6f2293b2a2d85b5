"""Farm tables with a set of columns for each turbine: T01_Power, pow_000, "Wind speed (WTG 1)"."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile

from waketrack.io.text.model import Column
from waketrack.io.text.names import FILLERS, WORD, parse_name, words_of

OF_ONE_TURBINE = frozenset(
    ("power", "power_limit", "vane", "nacelle_position", "pitch", "rotor_speed", "status")
)
"""Variables that turbines cannot share."""

Meaning = Callable[[Column], str | None]
Marked = dict[str, dict[int, tuple[str, Column]]]
"""For each mark, its columns by position: the variable, and the column without the mark."""

# Statistics, other instruments, the phases of the grid, heights and the whole farm.
_NO_TURBINE = re.compile(
    r"\b(min|max|std|sd|dev|var|count|sum|last|first|minimum|maximum|stdev|stddev|deviation|median"
    r"|mast|met|lidar|ref|reference|sensor|phase)\b"
    r"|^l [123]$|\d (s|sec|m)$|^\D*\b(total|farm|park|site)\b\D*$"
)
_EDGES = re.compile(r"^[\W_]+|[\W_]+$")
_MOST_WORDS_IN_MARK = 8


def columns_by_turbine(columns: dict[int, Column], meaning: Meaning) -> dict[str, dict[int, Column]]:
    """Each turbine's columns without its mark, by the turbine's name; nothing if the table has no marks.

    `meaning` gives the variable that a column's name stands for. A table puts its marks either all before or
    all after the signals' names, which settles whose column wind_speed_1_2 is.
    """
    plain = {variable for column in columns.values() if (variable := meaning(column))}
    found = max(
        (_turbines(_marked(columns, meaning, before), plain) for before in (True, False)),
        key=lambda marked: sum(map(len, marked.values())),
    )
    return {
        name: {position: column for position, (_, column) in own.items()}
        for name, own in zip(_short_names(list(found)), found.values(), strict=True)
    }


def without_mark(column: Column, turbine: str) -> Column | None:
    """The column without the turbine's name, if it has that as a word."""
    word = re.compile(rf"(?<![^\W_]){re.escape(turbine)}(?![^\W_])", re.IGNORECASE)
    return replace(column, name=word.sub(" ", column.name, 1)) if word.search(column.name) else None


def _marked(columns: dict[int, Column], meaning: Meaning, before: bool) -> Marked:
    marked: Marked = {}
    for position, column in columns.items():
        for mark, signal in _splits(column, before):
            if variable := meaning(signal):
                if not _NO_TURBINE.search(" ".join(words_of(mark))):
                    marked.setdefault(mark, {})[position] = (variable, signal)
                break
    # "T01 Reactive" and "ref_1" are a turbine's mark and a part of another signal's name.
    return {
        mark: own for mark, own in marked.items() if not any(part in marked for part in _parts(mark, before))
    }


def _splits(column: Column, before: bool) -> Iterator[tuple[str, Column]]:
    """Each way to part a name into a mark and a signal, the shortest mark first."""
    name = parse_name(column.name)
    words = [word for word in WORD.finditer(name.text) if word[0].lower() not in FILLERS]
    unit = column.unit or name.spelling
    for count in range(1, min(len(words), _MOST_WORDS_IN_MARK + 1)):
        first, last = (words[0], words[count - 1]) if before else (words[-count], words[-1])
        signal = name.text[last.end() :] if before else name.text[: first.start()]
        yield name.text[first.start() : last.end()], replace(column, name=_EDGES.sub("", signal), unit=unit)


def _parts(mark: str, before: bool) -> Iterator[str]:
    """The shorter marks within a mark that goes on in words."""
    for gap in re.finditer(r"[\W_]+|(?<=\d)(?=[A-Z][a-z])", mark):
        part, rest = mark[: gap.start()], mark[gap.end() :]
        part, rest = (part, rest) if before else (rest, part)
        if not any(map(str.isdigit, rest)):
            yield part


def _turbines(marked: Marked, plain: set[str]) -> Marked:
    """The marks that are turbines, and not a single turbine's sensors, blades or phases.

    `plain` are the variables that have a column without a mark.
    """
    alone = not plain & {"power", "nacelle_position", "vane"}

    def is_turbine(mark: str) -> bool:
        variables = {variable for variable, _ in marked[mark].values()} - {"temperature", "status"}
        if not any(map(str.isdigit, mark)):
            return alone and "power" in variables and len(variables) > 1
        if "power" in variables:
            return alone or len(variables) > 1
        if "nacelle_position" in variables:
            return alone or (len(variables) > 1 and "nacelle_position" not in plain)
        return alone and "vane" in variables and not mark.isdigit()

    sure = set(filter(is_turbine, marked))
    # A turbine that lacks a signal is still known by the form of its mark.
    forms = Counter(map(_form, sure))
    found = {mark: own for mark, own in marked.items() if mark in sure or forms[_form(mark)] > 1}
    if len(found) == 1:
        ((mark, own),) = found.items()
        numbered = any(map(str.isdigit, mark)) and (len(own) > 1 or not mark.isdigit())
        return found if alone and numbered else {}
    return found


def _form(mark: str) -> str:
    return re.sub(r"\d+", "#", mark)


def _short_names(marks: list[str]) -> list[str]:
    """Farm.T01 and Farm.T02 are T01 and T02; Kelmarsh 1 keeps its name."""
    paths = [re.split(r"(?<=[./\\:])", mark) for mark in marks]
    shared = len(list(takewhile(lambda step: len(set(step)) == 1, zip(*paths, strict=False))))
    return ["".join(path[min(shared, len(path) - 1) :]).strip() for path in paths]
