"""Checking what an angle's name suggests against its values.

A compass direction follows the nacelle as it turns, and a direction relative to the nacelle stays near zero.
Vendors call either one "wind direction", and "yaw angle" is a heading to some and a vane to others.
"""

from collections.abc import Sequence

import numpy as np

from waketrack.core.angles import circular_mean, wrap_180
from waketrack.core.arrays import Floats
from waketrack.core.settings.tables import TableSettings
from waketrack.io.tables.model import FileRows
from waketrack.io.text.model import Ledger
from waketrack.io.text.names import unit_of

_ROWS_EXAMINED, _LEAST_ROWS = 50_000, 20
# Median distances in degrees: a yaw controller keeps the vane nearer than _NEAR, and no vane is off by _FAR.
_NEAR, _FAR = 25.0, 45.0
_LEAST_NEGATIVE_SHARE = 0.1


def check_meanings(parts: Sequence[FileRows], settings: TableSettings, ledger: Ledger) -> None:
    """Rename or drop, in place, the angles whose values belie their names, alike for all turbines."""
    if (angles := _angles(parts, "wind_direction", "nacelle_position")) and _is_relative(*angles):
        _rename(parts, "wind_direction", "vane", "is relative to the nacelle", settings, ledger)
    elif (angles := _angles(parts, "vane", "nacelle_position")) and _is_compass(*angles):
        _rename(parts, "vane", "wind_direction", "turns with the nacelle, like a compass", settings, ledger)
    elif (angles := _angles(parts, "nacelle_position", "wind_direction")) and _stays_put(*angles):
        _rename(parts, "nacelle_position", None, "stays near zero as the wind turns", settings, ledger)
    elif not any("vane" in part.numbers for part in parts):
        # Without a heading, or with one near north, the values cannot tell.
        angles = _angles(parts, "wind_direction", "wind_direction")
        if angles and _is_signed_and_small(angles[0]) and "wind_direction" not in settings.columns:
            part = next(part for part in parts if "wind_direction" in part.numbers)
            name = part.columns["wind_direction"].name
            ledger.note(
                "meaning",
                f"{part.layout.path.name}: {name!r} was read as a compass direction, but stays near zero. "
                f'If it is relative to the nacelle, give --column vane="{name}"',
            )


def _angles(parts: Sequence[FileRows], name: str, other: str) -> tuple[Floats, Floats, Floats] | None:
    """A sample of two angles in degrees, and a number for each row's turbine."""
    parts = [part for part in parts if name in part.numbers and other in part.numbers]
    # An odd stride cannot fall in step with two or four turbines that take turns.
    rows = slice(None, None, sum(part.time.size for part in parts) // _ROWS_EXAMINED | 1)
    samples, turbines = [np.empty((3, 0))], dict[object, int]()
    for part in parts:
        values = [part.numbers[each][rows] * _degrees(part, each) for each in (name, other)]
        labels = part.labels.get("turbine")
        names = [part.layout.turbine or part.layout.path] if labels is None else [*labels.categories, None]
        numbers = np.array([turbines.setdefault(each, len(turbines)) for each in names])
        own = numbers[np.zeros(values[0].size, int) if labels is None else labels.codes[rows]]
        samples.append(np.array([*values, own]))
    sample = np.concatenate(samples, axis=1)
    first, second, turbine = sample[:, (np.abs(sample[:2]) < 990).all(axis=0)]
    return (first, second, turbine) if first.size >= _LEAST_ROWS else None


def _degrees(part: FileRows, name: str) -> float:
    unit = unit_of(part.columns[name])
    return unit.factor if unit else 1.0


def _size(angles: Floats) -> float:
    return float(np.median(np.abs(wrap_180(angles))))


def _swing(angles: Floats, turbine: Floats) -> float:
    """The median distance from each turbine's own mean, which its north mark does not change."""
    own = turbine.astype(int)
    sine, cosine = (np.bincount(own, part(np.radians(angles))) for part in (np.sin, np.cos))
    return _size(angles - np.degrees(np.arctan2(sine, cosine))[own])


def _is_signed_and_small(angles: Floats) -> bool:
    return _size(angles) < _NEAR and (angles < 0).mean() > _LEAST_NEGATIVE_SHARE


def _stays_put(angles: Floats, compass: Floats, turbine: Floats) -> bool:
    """Whether the angles flicker about 0, or 180 as some vanes do, while a compass direction swings."""
    centre = 180.0 * (abs(wrap_180(circular_mean(angles))) > 90)
    # A parked nacelle and a stuck sensor stay put too, but hold one value.
    flickers = (np.diff(angles) != 0).mean() > 0.5
    swing = _swing(compass, turbine)
    near = _size(angles - centre) < min(_NEAR, swing / 2)
    return bool(flickers and near and swing > _NEAR and _swing(angles - compass, turbine) > swing / 2)


def _is_relative(direction: Floats, heading: Floats, turbine: Floats) -> bool:
    # With a wrong north mark, a steady northerly would look the same, but would be logged as 0 to 360.
    apart = _is_signed_and_small(direction) and _size(direction - heading) > _FAR
    return apart or _stays_put(direction, heading, turbine)


def _is_compass(vane: Floats, heading: Floats, turbine: Floats) -> bool:
    swing = _swing(vane, turbine)
    return _size(vane) > _FAR and _size(vane - heading) < _NEAR < swing


def _rename(
    parts: Sequence[FileRows], old: str, new: str | None, why: str, settings: TableSettings, ledger: Ledger
) -> None:
    parts = [part for part in parts if old in part.numbers]
    name = parts[0].columns[old].name
    finding = f"{parts[0].layout.path.name}: by its values {name!r} {why}"
    if old in settings.columns:
        ledger.note("meaning", f"{finding}, but it was read as {old}, as you named it")
        return
    taken = new is None or new in settings.columns or any(new in part.numbers for part in parts)
    for part in parts:
        values, column = part.numbers.pop(old), part.columns.pop(old)
        if new and not taken:
            part.numbers[new], part.columns[new] = values, column
    outcome = "left out" if taken else f"read as {new}"
    sign = " Check that it is positive clockwise." if new == "vane" and not taken else ""
    ledger.note("meaning", f'{finding}, so it was {outcome}.{sign} To keep it, give --column {old}="{name}"')
