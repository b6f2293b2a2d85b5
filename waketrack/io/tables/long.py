"""Tables with a row for each signal and time, as historians export them: tag, time, value.

Each tag is presented as a column, so that it is recognised, named and assigned to a turbine like one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import TableSettings
from waketrack.io.tables.binary import read_frame
from waketrack.io.tables.model import KEYS, FileRows, Positions, rows_by_label
from waketrack.io.text.delimited import as_labels, read_delimited
from waketrack.io.text.model import MAX_COLUMNS, NO_TIME, WORD, Cells, Column, Ledger, TableLayout

_NAMES = {
    "tag": """tag tagname tagid signal signalname signalid variable variablename parameter parametername
        channel channelname datapoint pointname point measurement metric sensor attribute field name
        messgröße messgroesse kanal datenpunkt""",
    "value": "value values val wert valor valeur reading avg average mean avgvalue meanvalue valueavg",
    "quality": "quality qualitystatus qualitytext",
    "unit": "unit units uom einheit engunits",
}


def long_columns(layout: TableLayout, settings: TableSettings) -> dict[str, int]:
    """The positions of `tag` and `value` and any `unit` and `quality`; nothing without the first two."""
    columns = stored(layout).columns
    keys = [_key(column.name) for column in columns]
    found = {}
    for role, usual in _NAMES.items():
        wanted = [_key(settings.columns[role])] if role in settings.columns else usual.split()
        if hits := [keys.index(key) for key in wanted if key in keys]:
            found[role] = hits[0]
    return found if {"tag", "value"} <= found.keys() else {}


def with_signals(layout: TableLayout, roles: dict[str, int], settings: TableSettings) -> TableLayout:
    """The layout with a further column for each tag, which takes a pass through the whole file."""
    positions = [roles[role] for role in ("tag", "unit") if role in roles]
    if layout.separator:
        labels = list(read_delimited(layout, Ledger(), [], positions).labels.values())
    else:
        frame = read_frame(layout, [layout.columns[at].name for at in positions], settings)
        labels = [as_labels(cells) for _, cells in frame.items()]
    pairs = pd.DataFrame(dict(enumerate(labels))).dropna(subset=0).drop_duplicates().astype(object)
    if len(pairs) > MAX_COLUMNS:
        raise InputError(layout.path, f"the table has {len(pairs)} tags", f"Export at most {MAX_COLUMNS}")
    units = dict(pairs.dropna().to_numpy()) if "unit" in roles else {}
    if len(units) < len(pairs.dropna()) and "unit" in roles:
        tag = pairs.dropna()[0].mode()[0]
        raise InputError(layout.path, f"the tag {tag!r} comes in several units", "Export it in one")
    signals = tuple(Column(tag, units.get(tag, "")) for tag in sorted(set(pairs[0])))
    return replace(layout, columns=layout.columns + signals, signals=len(signals))


def stored(layout: TableLayout) -> TableLayout:
    """The layout with only the columns that the file has."""
    return replace(layout, columns=layout.columns[: -layout.signals], signals=0) if layout.signals else layout


def long_parts(
    layout: TableLayout, turbines: Positions, cells: Cells, time: Ints, ledger: Ledger
) -> Iterator[FileRows]:
    """The rows of each turbine that the tags name, with the signals side by side."""
    keys = next(iter(turbines.values()))
    values, rows_of = cells.numbers[keys["value"]], rows_by_label(cells.labels[keys["tag"]])
    for quality, rows in rows_by_label(cells.labels[keys["quality"]]).items() if "quality" in keys else ():
        if quality.lower().startswith("bad"):
            ledger.count("invalid_values", rows.size, f"those of quality {quality!r} in {layout.path.name}")
            values[rows] = np.nan
    names = cells.labels[keys["turbine"]] if "turbine" in keys else None
    for turbine, positions in turbines.items():
        columns = {name: layout.columns[at] for name, at in positions.items()}
        own = {
            name: rows_of[each.name]
            for name, each in columns.items()
            if each.name in rows_of and name not in KEYS
        }
        rows, numbers = _spread(own, time, values, None if names is None else names.codes)
        labels = {} if names is None else {"turbine": names[rows]}
        if "status" in numbers:
            labels["status"] = as_labels(pd.Series(numbers.pop("status")))
        yield FileRows(replace(layout, turbine=turbine), columns, time[rows], numbers, labels)


def _spread(
    rows: dict[str, Ints], time: Ints, values: Floats, turbines: Ints | None
) -> tuple[Ints, dict[str, Floats]]:
    """Put the values of one time and turbine side by side. `rows` are each variable's rows in the file.

    Returns a row of the file for each new row, and the variables. A value that comes twice makes a second
    row, which is then counted and merged like any repeated one.
    """
    rows = {name: own[time[own] != NO_TIME] for name, own in rows.items()}
    taken = np.concatenate([np.empty(0, np.intp), *rows.values()])
    variable = np.repeat(np.arange(len(rows)), [own.size for own in rows.values()])
    keys = pd.DataFrame({"turbine": 0 if turbines is None else turbines[taken], "time": time[taken]})
    moment = keys.groupby(["turbine", "time"]).ngroup().to_numpy()
    repeat = pd.Series(moment).groupby([moment, variable]).cumcount().to_numpy()
    _, first, place = np.unique(moment * (repeat.max(initial=0) + 1) + repeat, True, True)
    table = np.full((len(rows), first.size), np.nan)
    table[variable, place] = values[taken]
    return taken[first], dict(zip(rows, table, strict=True))


def _key(name: str) -> str:
    return "".join(WORD.findall(name)).lower()
