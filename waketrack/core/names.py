"""The one rule that tells which names in files and settings stand for the same turbine.

Two names match by the first of these steps that leaves no choice:

1. They are equal.
2. They differ only in case, punctuation and leading zeros: wtg-2 and WTG02.
3. One is the other with more words, none of them a number: T2 and Kelmarsh T02.
4. If no names match so far, and each side's differ only in their last number, that number: T2 and WTG 2.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from os import PathLike

from waketrack.core.errors import SettingsError, WaketrackError

_NAMES_SHOWN = 6
_NAMES_OFFERED = 40
_LAST_NUMBER = re.compile(r"\d+(?=\D*$)")


def match_names(ours: Collection[str], theirs: Collection[str], by_number: bool = True) -> dict[str, str]:
    """For each of `ours` that has one, its name among `theirs`. No two get the same.

    Step 4 is taken only `by_number`.

    >>> match_names(["wtg-1", "wtg-2"], ["WTG02"]), match_names(["T1", "T2"], ["Kelmarsh 02"])
    ({'wtg-2': 'WTG02'}, {'T2': 'Kelmarsh 02'})
    """
    matched = {name: name for name in ours if name in theirs}
    words = {name: name_words(name) for name in (*ours, *theirs)}

    def add(fit: Callable[[str, str], bool]) -> None:
        free = set(theirs) - set(matched.values())
        pairs = [(one, other) for one in ours if one not in matched for other in free if fit(one, other)]
        ones, others = Counter(one for one, _ in pairs), Counter(other for _, other in pairs)
        matched.update({one: other for one, other in pairs if ones[one] == others[other] == 1})

    add(lambda one, other: words[one] == words[other] != ())
    add(lambda one, other: _extends(words[one], words[other]) or _extends(words[other], words[one]))
    if by_number and not matched and _one_series(ours) and _one_series(theirs):
        add(lambda one, other: _last_number(one) == _last_number(other))
    return matched


def choose_names(
    wanted: Collection[str],
    names: Collection[str],
    source: str | PathLike[str] | None = None,
    where: str = "",
    error: type[WaketrackError] = SettingsError,
) -> dict[str, str]:
    """For each name that a user has `wanted`, the one of `names`; an error that lists these if there is none.

    A part of a name serves too, if no other name has it. `where` is the setting, for the message.

    >>> choose_names(["t03", "North"], ["T3", "T4", "North 7"])
    {'t03': 'T3', 'North': 'North 7'}
    """
    chosen: dict[str, str] = {}
    place = f" in {where}" if where else ""
    for name in wanted:
        hits = list(match_names([name], names).values())
        hits = hits or [each for each in names if _holds(name_words(each), name_words(name))]
        if len(hits) != 1:
            offered = some_names([repr(each) for each in names], _NAMES_OFFERED)
            cause = f"there is no turbine {name!r}{place and f' (named{place})'}; the data are of {offered}"
            raise error(source, cause, "Choose one of these")
        if twin := next((other for other in chosen if chosen[other] == hits[0]), None):
            raise error(source, f"{twin!r} and {name!r}{place} are both {hits[0]}", "Keep one of them")
        chosen[name] = hits[0]
    return chosen


def names_within(text: str, names: Iterable[str]) -> list[str]:
    """The names in a text, such as a file's name: any of `names`, or one like it but for its number.

    A bare number does not count, since it is as likely a year or a height.

    >>> names_within("stops_T02_2024", ["T1", "T3"]), names_within("week 2", ["1", "2"])
    (['T02'], [])
    """
    forms = set()
    for words in map(name_words, names):
        if not all(map(str.isdigit, words)):
            last = max((at for at, word in enumerate(words) if word.isdigit()), default=None)
            parts = [r"\d+" if at == last else "0*" * word.isdigit() + word for at, word in enumerate(words)]
            forms.add(r"[\W_]*".join(parts))
    pattern = "|".join(sorted(forms, key=len, reverse=True))
    return re.findall(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", text, re.IGNORECASE) if forms else []


def match_by_order(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """As `match_names`, where only the order of `ours` means anything: `theirs` must be numbered in it.

    They count from 1, or from 0 if there is a turbine 0 or they are FLASC's 000, 001 and so on.
    """
    if not _one_series(theirs):
        return {}
    numbers = [_last_number(name) for name in theirs]
    flasc = all(re.fullmatch(r"\d{3}", name) for name in theirs) and len(ours) not in numbers
    places = [number - (0 not in numbers and not flasc) for number in numbers]
    if max(places) >= len(ours) or len(set(places)) < len(places):
        return {}
    return {ours[place]: name for place, name in zip(places, theirs, strict=True)}


def some_names(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """The first few, for a message.

    >>> some_names(["A", "B", "C"])
    'A, B and C'
    """
    more = len(names) - most
    *first, last = [*names[:most], f"{more} more"] if more > 1 else names or [""]
    return f"{', '.join(first)} and {last}" if first else last


def name_words(name: str) -> tuple[str, ...]:
    """What counts of a name: its words in lower case, and its numbers without leading zeros."""
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def _holds(words: tuple[str, ...], part: tuple[str, ...]) -> bool:
    return bool(part) and any(words[at : at + len(part)] == part for at in range(len(words)))


def _extends(words: tuple[str, ...], part: tuple[str, ...]) -> bool:
    return _holds(words, part) and sum(map(str.isdigit, words)) == sum(map(str.isdigit, part))


def _last_number(name: str) -> int:
    return int(_LAST_NUMBER.findall(name)[0])


def _one_series(names: Collection[str]) -> bool:
    stems = {name_words(_LAST_NUMBER.sub("", name)) for name in names}
    return len(stems) == 1 and all(map(_LAST_NUMBER.search, names))
