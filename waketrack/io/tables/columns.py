"""Which column holds which variable."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, TableSettings
from waketrack.core.table_variables import DIRECTIONS, mast_height, mast_speed_name
from waketrack.io.tables.model import Column, Layout, Ledger, NoTableError
from waketrack.io.tables.names import parse_name, unit_of
from waketrack.io.tables.numbers import NO_VALUE
from waketrack.io.tables.stamps import has_date
from waketrack.io.tables.vocabulary import MAST_NAMES, SCADA_NAMES, is_mean, mast_sensor, quantity_of

LABELS = ("turbine", "status")
"""Variables that may be text."""
_KEYS = ("time", "date", "turbine")
_COLUMNS_LISTED = 40


@dataclass
class Plan:
    """The position of each variable's column. An angle may be there as `<name>_sin` and `<name>_cos`."""

    positions: dict[str, int] = field(default_factory=dict)
    rivals: dict[str, list[int]] = field(default_factory=dict)
    """Other columns that could be the same variable."""

    @property
    def measured(self) -> set[str]:
        """The variables that the file gives, directly or from others."""
        names = {_whole(name) for name in self.positions} - set(_KEYS)
        return names | {"vane"} if {"wind_direction", "nacelle_position"} <= names else names

    def choose(self, variable: str, candidates: list[int]) -> None:
        """Take the first of the candidates."""
        if candidates:
            self.positions[variable], *self.rivals[variable] = candidates

    def drop(self, variable: str) -> None:
        """Forget a variable, in either form."""
        for name in (variable, f"{variable}_sin", f"{variable}_cos"):
            self.positions.pop(name, None)
            self.rivals.pop(name, None)


def plan_columns(layout: Layout, settings: TableSettings) -> Plan:
    """Recognise the columns by name; those that the settings name win."""
    named = {name: _find(layout, name, column) for name, column in settings.columns.items() if column.strip()}
    free = {
        position: _without_turbine(column, getattr(settings, "turbine", None))
        for position, column in enumerate(layout.columns)
        if position not in named.values()
    }
    plan = _mast_plan(free) if isinstance(settings, MastSettings) else _plan_by_name(free, SCADA_NAMES)
    for name in settings.columns:
        plan.drop(_whole(name))
    plan.positions |= named
    for name in DIRECTIONS:
        if (f"{name}_sin" in plan.positions) != (f"{name}_cos" in plan.positions):
            raise InputError(layout.path, f"{name} has half a pair", f"Name both {name}_sin and {name}_cos")
    _settle_time(plan, layout, settings)
    return plan


def narrow_plan(plan: Plan, layout: Layout, wanted: Collection[str] | None, ledger: Ledger) -> Plan:
    """The part of a plan that the `wanted` variables need. Reports or refuses the choices left open."""
    needed = {*_KEYS, *(plan.measured if wanted is None else wanted)}
    # The first rows tell cheaply whether a vane column may turn out to be empty.
    vanes = [layout.columns[at] for name, at in plan.positions.items() if _whole(name) == "vane"]
    if "vane" in needed and not any(set(vane.sample) - set(NO_VALUE) for vane in vanes):
        needed |= {"wind_direction", "nacelle_position"}
    positions = {name: position for name, position in plan.positions.items() if _whole(name) in needed}
    for name, position in positions.items():
        chosen = layout.columns[position].name
        rivals = [layout.columns[rival].name for rival in plan.rivals.get(name, [])]
        remedy = f'Choose with --column {name}="NAME", or under columns in the settings'
        if twins := [rival for rival in rivals if parse_name(rival) == parse_name(chosen)]:
            raise InputError(layout.path, f"{listed([chosen, *twins])} could each be {name}", remedy)
        if rivals and name not in _KEYS and chosen != name:
            message = f"{layout.path.name}: {name} is read from {chosen!r}, not {listed(rivals)}. {remedy}"
            ledger.note("booms" if mast_height(name) else f"rivals of {name}", message)
    return Plan(positions)


def missing_column(layout: Layout, variable: str, error: type[InputError] = InputError) -> InputError:
    """The error for a variable that no column was recognised as."""
    also = ", nor wind_direction and nacelle_position to derive it from" if variable == "vane" else ""
    return error(
        layout.path,
        f"no column was recognised as {variable}{also}; the columns are {_columns_of(layout)}",
        f'Name it with --column {variable}="NAME", or under columns in the settings',
    )


def listed(names: Iterable[str]) -> str:
    """Names in quotes for a message, cut off if they are many."""
    names = list(names)
    more = f" and {len(names) - _COLUMNS_LISTED} more" if len(names) > _COLUMNS_LISTED else ""
    return ", ".join(repr(name[:80]) for name in names[:_COLUMNS_LISTED]) + more


def _columns_of(layout: Layout) -> str:
    return listed(column.name for column in layout.columns)


def _whole(name: str) -> str:
    return name.removesuffix("_sin").removesuffix("_cos")


def _find(layout: Layout, variable: str, wanted: str) -> int:
    names = [column.name for column in layout.columns]
    for simplify in (str.strip, lambda name: name.strip().casefold(), lambda name: parse_name(name).key):
        hits = [position for position, name in enumerate(names) if simplify(name) == simplify(wanted) != ""]
        if len(hits) == 1:
            return hits[0]
    nearest = get_close_matches(wanted, names, 1)
    raise InputError(
        layout.path,
        f"there is no column {wanted!r} for {variable}; the columns are {_columns_of(layout)}",
        f"The nearest is {nearest[0]!r}" if nearest else "Give one of these names",
    )


def _without_turbine(column: Column, turbine: str | None) -> Column:
    """In a table with a set of columns for each turbine, the chosen one's lose its name: T01_Power."""
    if not turbine:
        return column
    shorter = re.sub(rf"(?<![^\W_]){re.escape(turbine)}(?![^\W_])", " ", column.name, flags=re.IGNORECASE)
    # Turbine 1 has no claim on "wind speed 1" or "Vane position 1+2".
    known = any(parse_name(column.name).key in names for names in SCADA_NAMES.values())
    return column if known else replace(column, name=shorter)


def _plan_by_name(columns: dict[int, Column], vocabulary: dict[str, tuple[str, ...]]) -> Plan:
    by_key: dict[tuple[str, str], list[int]] = {}
    for position, column in columns.items():
        words = parse_name(column.name).words
        part = next((word for word in words if word in ("sin", "cos")), "")
        if is_mean(column):
            by_key.setdefault(("".join(word for word in words if word != part), part), []).append(position)

    def candidates(variable: str, part: str = "") -> list[int]:
        hits = [position for key in vocabulary[variable] for position in by_key.get((key, part), [])]
        fitting = [position for position in hits if _unit_fits(columns[position], variable)]
        return sorted(fitting, key=lambda position: columns[position].name != variable)

    plan = Plan()
    for variable in vocabulary:
        sines, cosines = (candidates(variable, part) for part in ("sin", "cos"))
        # A pair survives averaging and interpolation through north, which degrees may not have.
        if variable in DIRECTIONS and sines and cosines:
            plan.choose(f"{variable}_sin", sines)
            plan.choose(f"{variable}_cos", cosines)
        else:
            plan.choose(variable, candidates(variable))
    return plan


def _unit_fits(column: Column, variable: str) -> bool:
    unit, quantity = unit_of(column), quantity_of(variable)
    if unit is None or quantity is None:
        return True
    return unit.quantity == quantity or (quantity, unit.quantity, unit.factor) == ("temperature", "angle", 1)


def _mast_plan(columns: dict[int, Column]) -> Plan:
    plan = _plan_by_name(columns, MAST_NAMES)
    speeds: dict[float, list[int]] = {}
    vanes = []
    for position, column in columns.items():
        match mast_sensor(column):
            case ("speed", float(height)):
                speeds.setdefault(height, []).append(position)
            case ("angle", height):
                vanes.append((column.name != "wind_direction", -(height or 0.0), position))
    for height in sorted(speeds):
        plan.choose(mast_speed_name(height), speeds[height])
    plan.choose("wind_direction", [position for *_, position in sorted(vanes)[:1]])
    return plan


def _settle_time(plan: Plan, layout: Layout, settings: TableSettings) -> None:
    """Leave `time`, and `date` only if the time of day is in a column of its own."""
    dated = [position for position, column in enumerate(layout.columns) if any(map(has_date, column.sample))]
    date = plan.positions.pop("date", None)
    if "time" not in plan.positions:
        plan.choose("time", dated[:1] if date is None else [date])
    elif plan.positions["time"] not in dated and date is not None:
        clock = any(":" in cell for cell in layout.columns[plan.positions["time"]].sample)
        if clock or "date" in settings.columns or settings.time_format:
            plan.positions["date"] = date
        elif date in dated and "time" not in settings.columns:
            plan.positions["time"] = date
    if "time" not in plan.positions:
        raise missing_column(layout, "time", NoTableError)
