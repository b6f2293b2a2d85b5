"""From a file's numbers to waketrack's variables: units, sentinels, angles and derived values.

`to_variables` converts them. Since a wrong angle is worse than none, `check_meanings` and `check_vane_sense`
hold each angle's values against what its name suggests.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from waketrack.core.angles import circular_mean, direction_of, wrap_180, wrap_360
from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError
from waketrack.core.settings.tables import ScadaSettings, TableSettings
from waketrack.core.units import Unit, unit_named
from waketrack.core.variables import DIRECTIONS
from waketrack.io.tables.columns import wrong_unit
from waketrack.io.tables.model import FileRows
from waketrack.io.tables.vocabulary import fits_unit, quantity_of
from waketrack.io.text.model import Column, Ledger, TableLayout, column_setting, setting, unit_of

# What the checks of units and angles assume. Judgements, unless data are named.
_ROWS_EXAMINED, _ANGLES_EXAMINED = 20_000, 50_000  # [rows] sampled for units and signs, and for meanings
_LEAST_ROWS = 20  # from which an angle's meaning is judged
_MOST_KW = 30_000.0  # above the largest turbine built
_LEAST_KW = 20.0  # below the smallest that has a yaw drive and SCADA
_MOST_RADIANS = 0.5  # between a vane's quartiles; in degrees they are several apart, even as ten-minute means
_ROWS_FOR_SCATTER = 500  # from which those quartiles are believed
_TURNS = (0.2, 45.0)  # [deg] from row to row: a yaw controller's doing, and no jitter or untwisting
_LEAST_TURNS = 50  # from which the vane's sense is judged
_LEAST_AGREEMENT = 0.1  # share of turns towards the vane's side, less those away: 0.2 to 0.7 on real turbines
_NEAR = 25.0  # [deg] a yaw controller keeps the median reading nearer to zero than this,
_FAR = 45.0  # [deg] and no vane is off by this much
_LEAST_NEGATIVE_SHARE = 0.1  # of its values, for an angle to be a signed one


_LARGE = (9999, 32767, 65535, 99999, 999999)
SENTINELS = (-999, -999.9, -999.99, -7999, -9999.9, -32768, *_LARGE, *(-number for number in _LARGE))
"""What loggers write for no value. Those outside `POSSIBLE`, such as 999 m/s, need no listing."""
POSSIBLE = {
    "vane": (-360.0, 360.0),
    # A heading may count the turns of the cable, and a direction is a heading plus a vane.
    "nacelle_position": (-990.0, 990.0),
    "wind_direction": (-990.0, 990.0),
    # A calibration's offset can take a calm below zero; -1 itself is a sentinel.
    "wind_speed": (-0.99, 90.0),
    "power": (-1e5, 1e5),
    "pitch": (-90.0, 360.0),
    "rotor_speed": (-50.0, 990.0),
    "air_density": (0.5, 2.0),
    "temperature": (-90.0, 70.0),
}
"""Lowest and highest value, in waketrack's units, of each variable whose name starts so."""

DERIVED_VANE = "derived_vane"
"""Under this name a ledger counts the rows whose vane is direction minus heading."""

TURNS_AWAY = "the nacelle turns away from the side that the vane shows, so one of them counts anticlockwise"
"""What `turns_away` means."""

_SIGN_REMEDIES = {
    1: "If the vane is positive anticlockwise, set `vane_sign=-1`",
    -1: "It agrees as it is logged, so do not reverse it",
}
_UNIT_SETTINGS = {"speed": "wind_speed_unit", "power": "power_unit"}


def to_variables(
    numbers: dict[str, Floats],
    columns: Mapping[str, Column],
    settings: TableSettings,
    source: str,
    ledger: Ledger,
) -> dict[str, Floats]:
    """Convert one turbine's `numbers`, which are changed in place; `columns` says where each came from."""
    for name, values in numbers.items():
        _blank(values, _is_sentinel(values, settings.missing_values), columns[name], source, ledger)
    power_units = _power_units(numbers, columns, settings, source, ledger)
    for name, values in numbers.items():
        if name.endswith(("_sin", "_cos")):
            _blank(values, np.abs(values) > 1.01, columns[name], source, ledger)
            continue
        unit = power_units[name] if quantity_of(name) == "power" else _unit(name, columns[name], settings)
        if unit and (unit.factor, unit.offset) != (1.0, 0.0):
            values *= unit.factor
            values += unit.offset
        low, high = next(limits for start, limits in POSSIBLE.items() if name.startswith(start))
        _blank(values, (values < low) | (values > high), columns[name], source, ledger)
    for name in DIRECTIONS:
        if f"{name}_sin" in numbers:
            numbers[name] = direction_of(numbers.pop(f"{name}_sin"), numbers.pop(f"{name}_cos"))
    if isinstance(settings, ScadaSettings):
        _settle_vane(numbers, settings, source, ledger)
    for name in DIRECTIONS:
        if name in numbers:
            _wrap(numbers[name], name)
    return numbers


def check_units(
    layout: TableLayout, columns: Mapping[str, Column], settings: TableSettings, ledger: Ledger
) -> None:
    """Refuse a column whose unit is another quantity's, and report a unit that is not known."""
    for name, column in columns.items():
        quantity = quantity_of(name)
        if quantity is None or name.endswith(("_sin", "_cos")) or _chosen_unit(name, settings):
            continue
        if not fits_unit(column, name):
            raise wrong_unit(layout, column, name)
        if unit_of(column) is None and re.search("[A-Za-z]", column.unit):
            cause = f"the unit {column.unit[:40]!r} of column {column.name!r} is not known"
            key = _UNIT_SETTINGS.get(quantity)
            # A netCDF attribute is surely a unit; a text file's second row may be a description.
            if key and layout.format == "netCDF":
                raise InputError(layout.path, cause, f"Set {setting(key)}")
            ledger.note(f"unit of {name}", f"{layout.path.name}: {cause}, so its values were not converted")


def _is_sentinel(values: Floats, extra: tuple[float, ...]) -> np.ndarray:
    found = (values <= -999) | (values >= 9999)
    # Single precision stores -999.9 as -999.90002.
    found[found] = np.isin(values[found].clip(-1e9, 1e9).round(2), SENTINELS) | (np.abs(values[found]) > 1e12)
    for number in extra:
        found |= np.abs(values - number) <= 1e-6 * abs(number)
    return found


def _blank(values: Floats, wrong: np.ndarray, column: Column, source: str, ledger: Ledger) -> None:
    if wrong.any():
        detail = f"first {values[wrong.argmax()]:g} in column {column.name!r} of {source}"
        ledger.count("invalid_values", wrong.sum(), detail)
        values[wrong] = np.nan


def _unit(name: str, column: Column, settings: TableSettings) -> Unit | None:
    unit = _chosen_unit(name, settings) or unit_of(column)
    return unit if unit and unit.quantity == quantity_of(name) else None


def _chosen_unit(name: str, settings: TableSettings) -> Unit | None:
    return unit_named(getattr(settings, _UNIT_SETTINGS.get(quantity_of(name) or "", ""), None) or "")


def _examined(values: Floats) -> Floats:
    return values[:: max(1, values.size // _ROWS_EXAMINED)]


def _highest(values: Floats) -> float:
    sample = _examined(values)
    return float(np.nanquantile(sample, 0.99)) if not np.isnan(sample).all() else np.nan


def _power_units(
    numbers: dict[str, Floats],
    columns: Mapping[str, Column],
    settings: TableSettings,
    source: str,
    ledger: Ledger,
) -> dict[str, Unit | None]:
    """The unit of the power and of its limit, which share one unless each states its own."""
    stated = {
        name: _unit(name, columns[name], settings) for name in ("power", "power_limit") if name in numbers
    }
    shared = next((unit for unit in stated.values() if unit), None)
    if stated and shared is None:
        highest = _highest(numbers[next(iter(stated))])
        if highest > _MOST_KW:
            shared = unit_named("W")
            remedy = f"Set {setting('power_unit')} to be sure"
            ledger.note(
                "power unit", f"{source}: the power reaches {highest:.0f} and was read as W. {remedy}"
            )
        elif 0 < highest < _LEAST_KW:
            remedy = f"If it is in MW, set {setting('power_unit', 'MW')}"
            ledger.note(
                "power unit", f"{source}: the power was read as kW, but reaches only {highest:.3g}. {remedy}"
            )
    return {name: unit or shared for name, unit in stated.items()}


def _settle_vane(numbers: dict[str, Floats], settings: ScadaSettings, source: str, ledger: Ledger) -> None:
    derivable = "wind_direction" in numbers and "nacelle_position" in numbers
    if derivable and np.isnan(numbers.get("vane", np.nan)).all():
        numbers["vane"] = numbers["wind_direction"] - numbers["nacelle_position"]
        ledger.count(DERIVED_VANE, np.isfinite(numbers["vane"]).sum())
    if "vane" not in numbers:
        return
    if (settings.vane_zero, settings.vane_sign) != (0, 1):
        numbers["vane"] = settings.vane_sign * (numbers["vane"] - settings.vane_zero)
    vane = wrap_180(_examined(numbers["vane"]))
    if np.isfinite(vane).sum() < 10:
        return
    # A yaw controller keeps the vane near zero, so one that is mostly far from it is something else.
    if np.nanmedian(np.abs(vane)) > _FAR:
        zero = f"{setting('vane_zero')} is its aligned reading"
        zero = f"its aligned reading is not {settings.vane_zero:g}" if settings.vane_zero else zero
        ledger.note(
            "vane zero",
            f"{source}: the vane is mostly far from zero, about {float(circular_mean(vane)):.0f} degrees. "
            f"Check that it is relative to the nacelle; if so, {zero}",
        )
    elif (
        np.isfinite(vane).sum() > _ROWS_FOR_SCATTER and 0 < _scatter(vane[np.isfinite(vane)]) < _MOST_RADIANS
    ):
        remedy = "If it is in radians, say so in its heading, as in vane (rad)"
        ledger.note("vane unit", f"{source}: the vane was read in degrees, but hardly moves. {remedy}")
    elif derivable:
        derived = wrap_180(_examined(numbers["wind_direction"]) - _examined(numbers["nacelle_position"]))
        both = np.isfinite(vane + derived)
        # With the right sign, the difference of the two scatters far less than their sum.
        if both.sum() >= 10 and 2 * _scatter((vane + derived)[both]) < _scatter((vane - derived)[both]):
            ledger.note(
                "vane sign",
                f"{source}: the vane runs against wind direction minus heading, which reverses every angle "
                f"found. {_SIGN_REMEDIES[settings.vane_sign]}",
            )


def turns_away(vane: Floats, heading: Floats) -> bool:
    """Whether the nacelle mostly turns away from the side that the vane shows. Rows are in order of time."""
    step = max(1, vane.size // _ROWS_EXAMINED)
    vane, turn = vane[:-1:step], wrap_180(heading[1::step] - heading[:-1:step])
    turned = (np.abs(turn) > _TURNS[0]) & (np.abs(turn) < _TURNS[1]) & np.isfinite(vane)
    if (count := turned.sum()) < _LEAST_TURNS:
        return False
    agreement = np.mean(np.sign(vane[turned] - np.median(vane[turned])) * np.sign(turn[turned]))
    return bool(agreement < -max(_LEAST_AGREEMENT, 5 / np.sqrt(count)))


def check_vane_sense(
    variables: Mapping[str, Floats], settings: ScadaSettings, source: str, ledger: Ledger
) -> None:
    """Warn of a vane that the yaw controller seems to disobey."""
    pair = [variables[name] for name in ("vane", "nacelle_position") if name in variables]
    if len(pair) == 2 and turns_away(*pair):
        ledger.note("vane sign", f"{source}: {TURNS_AWAY}. {_SIGN_REMEDIES[settings.vane_sign]}")


def _scatter(angles: Floats) -> float:
    # Directions averaged through north, and jumps of the heading, would swamp a standard deviation.
    low, high = np.quantile(wrap_180(angles - circular_mean(angles)), [0.25, 0.75])
    return float(high - low)


def _wrap(values: Floats, name: str) -> None:
    # Wrapping costs the last digits, so only those values that need it are touched.
    low, wrap = (-180.0, wrap_180) if name == "vane" else (0.0, wrap_360)
    outside = (values < low) | (values >= low + 360.0)
    values[outside] = wrap(values[outside])


# --- What an angle's name suggests, against its values
# A compass direction follows the nacelle as it turns, and one relative to the nacelle stays near zero.
# Vendors call either "wind direction", and "yaw angle" is a heading to some and a vane to others.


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
                f"If it is relative to the nacelle, give {column_setting('vane', name)}",
            )


def _angles(parts: Sequence[FileRows], name: str, other: str) -> tuple[Floats, Floats, Floats] | None:
    """A sample of two angles in degrees, and a number for each row's turbine."""
    parts = [part for part in parts if name in part.numbers and other in part.numbers]
    # An odd stride cannot fall in step with two or four turbines that take turns.
    rows = slice(None, None, sum(part.time.size for part in parts) // _ANGLES_EXAMINED | 1)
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
    ledger.note(
        "meaning", f"{finding}, so it was {outcome}.{sign} To keep it, give {column_setting(old, name)}"
    )
