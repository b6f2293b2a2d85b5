"""Headers of two rows: turbines over signals, or signals over turbines."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

from waketrack.core.units import unit_named
from waketrack.io.text.names import is_time_name

STATISTICS = frozenset(("avg", "smp", "std", "max", "min", "tot", "wvc", "mean", "sd"))
"""What a row below the names may say of each column."""


def stacked_names(rows: Sequence[list[str]], width: int) -> tuple[int, list[str]] | None:
    """The first of two `rows` that only together tell the columns apart, and the names that they make.

    >>> stacked_names([["", "T1", "", "T2", ""], ["time", "P", "ws", "P", "ws"]], 5)
    (0, ['time', 'T1 P', 'T1 ws', 'T2 P', 'T2 ws'])
    """
    for number, (upper, lower) in enumerate(pairwise(rows)):
        if len(lower) != width or not width / 2 <= len(upper) <= width or _describes(lower):
            continue
        upper = upper + [""] * (width - len(upper))
        # pandas puts the index's name in a row of its own.
        third = rows[number + 2] if number + 2 < len(rows) else []
        index = third[0] if third and not any(third[1:]) else ""
        keys = {
            at: key
            for at, cells in enumerate(zip(upper, lower, strict=True))
            for key in (*cells, index * (at == 0))
            if key and (is_time_name(key) or key == index)
        }
        signals = [at for at in range(width) if at not in keys and lower[at]]
        written = [upper[at] for at in signals if upper[at]]
        # A spreadsheet's merged cells hold their text only in the first.
        cells = [upper[at] for at in signals]
        filled = list(accumulate(cells, _or_last))
        names = {at: f"{above} {lower[at]}".strip() for at, above in zip(signals, filled, strict=True)}
        repeats = len(set(written)) <= (len(written) + 1) / 2 and len(written) > 1
        merged = len(set(written)) > 1 and len({lower[at] for at in signals}) < len(signals) > len(written)
        if (repeats or merged) and len(set(names.values())) == len(names) >= (width - len(keys)) / 2:
            return number, [keys.get(at) or names.get(at) or upper[at] for at in range(width)]
    return None


def _describes(row: list[str]) -> bool:
    """Whether a row holds units or statistics, and no names."""
    cells = [cell for cell in row if cell]
    known = sum(cell.lower() in STATISTICS or bool(unit_named(cell, "angle")) for cell in cells)
    return known > len(cells) / 2


def _or_last(last: str, cell: str) -> str:
    return cell or last
