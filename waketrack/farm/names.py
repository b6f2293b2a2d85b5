"""Telling which names in two files stand for the same turbine."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence

_NAMES_SHOWN = 6
_LAST_NUMBER = re.compile(r"\d+(?=\D*$)")


def match_names(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """For each of `ours` that has one, its name among `theirs`.

    Names match if they are equal, or differ only in case, punctuation and leading zeros. If none does, and
    each side's names differ in nothing but their last number, that number decides.

    >>> match_names(["wtg-1", "wtg-2"], ["WTG02"]), match_names(["T1", "T2"], ["Kelmarsh 02"])
    ({'wtg-2': 'WTG02'}, {'T2': 'Kelmarsh 02'})
    """
    matched = _by(_words, ours, theirs) | _by(str, ours, theirs)
    if matched or not (_one_series(ours) and _one_series(theirs)):
        return matched
    return _by(_last_number, ours, theirs)


def match_by_order(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    """The same where only the order of `ours` means anything: `theirs` must be numbered in it.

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


def some_names(names: Sequence[str]) -> str:
    """The first few, for a message.

    >>> some_names(["A", "B", "C"])
    'A, B and C'
    """
    more = len(names) - _NAMES_SHOWN
    *first, last = [*names[:_NAMES_SHOWN], f"{more} more"] if more > 1 else names or [""]
    return f"{', '.join(first)} and {last}" if first else last


def _by(key: Callable[[str], Hashable], ours: Sequence[str], theirs: Sequence[str]) -> dict[str, str]:
    def unique(names: Sequence[str]) -> dict[Hashable, str]:
        counts = Counter(map(key, names))
        return {key(name): name for name in names if counts[key(name)] == 1}

    others = unique(theirs)
    return {name: others[shared] for shared, name in unique(ours).items() if shared in others}


def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def _last_number(name: str) -> int:
    return int(_LAST_NUMBER.findall(name)[0])


def _one_series(names: Sequence[str]) -> bool:
    stems = {_words(_LAST_NUMBER.sub("", name)) for name in names}
    return len(stems) == 1 and all(map(_LAST_NUMBER.search, names))
