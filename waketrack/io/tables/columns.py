"""Which column holds which variable."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from difflib import get_close_matches

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, TableSettings
from waketrack.core.table_variables import DIRECTIONS, mast_height, mast_speed_name
from waketrack.io.tables.model import KEYS, Plan, whole_name
from waketrack.io.tables.vocabulary import (
    MAST_NAMES,
    SCADA_NAMES,
    fits_unit,
    is_mast_temperature,
    is_mean,
    mast_sensor,
)
from waketrack.io.text.model import Column, Ledger, NoTableError, TableLayout, setting
from waketrack.io.text.names import parse_name
from waketrack.io.text.stamps import has_date

_COLUMNS_LISTED = 40


def plan_columns(layout: TableLayout, settings: TableSettings) -> Plan:
    """Recognise the columns by name; those that the settings name win."""
    named = {name: _find(layout, name, column) for name, column in settings.columns.items() if column.strip()}
    free = {at: column for at, column in enumerate(layout.columns) if at not in named.values()}
    plan = _mast_plan(free) if isinstance(settings, MastSettings) else _scada_plan(free, layout, settings)
    for name in settings.columns:
        plan.drop(whole_name(name))
    plan.positions |= named
    for name in DIRECTIONS:
        if (f"{name}_sin" in plan.positions) != (f"{name}_cos" in plan.positions):
            raise InputError(layout.path, f"{name} has half a pair", f"Name both {name}_sin and {name}_cos")
    _settle_time(plan, layout, settings)
    return plan


def narrow_plan(plan: Plan, layout: TableLayout, wanted: Collection[str] | None, ledger: Ledger) -> Plan:
    """The part of a plan that the `wanted` variables need. Reports or refuses the choices left open."""
    needed = {*KEYS, *(plan.measured if wanted is None else wanted)}
    # These two stand in for a vane that is absent or empty, and check the sign of one that is not.
    if "vane" in needed and {"wind_direction", "nacelle_position"} <= plan.measured:
        needed |= {"wind_direction", "nacelle_position"}
    positions = {name: position for name, position in plan.positions.items() if whole_name(name) in needed}
    for name, position in positions.items():
        chosen = layout.columns[position].name
        rivals = [layout.columns[rival].name for rival in plan.rivals.get(name, [])]
        remedy = f'Choose with --column {name}="NAME", or under columns in the settings'
        if twins := [rival for rival in rivals if parse_name(rival) == parse_name(chosen)]:
            raise InputError(layout.path, f"{listed([chosen, *twins])} could each be {name}", remedy)
        if rivals and name not in KEYS and chosen != name:
            message = f"{layout.path.name}: {name} is read from {chosen!r}, not {listed(rivals)}. {remedy}"
            ledger.note("booms" if mast_height(name) else f"rivals of {name}", message)
    return Plan(positions)


def missing_column(layout: TableLayout, variable: str, error: type[InputError] = InputError) -> InputError:
    """The error for a variable that no column was recognised as."""
    for column in layout.columns:
        if parse_name(column.name).key in SCADA_NAMES.get(variable, ()) and not fits_unit(column, variable):
            return wrong_unit(layout, column, variable, error)
    also = ", nor wind_direction and nacelle_position to derive it from" if variable == "vane" else ""
    return error(
        layout.path,
        f"no column was recognised as {variable}{also}; the columns are {_columns_of(layout)}",
        f'Name it with --column {variable}="NAME", or under columns in the settings',
    )


def wrong_unit(
    layout: TableLayout, column: Column, variable: str, error: type[InputError] = InputError
) -> InputError:
    """The error for a column whose unit is not one of the variable's."""
    unit = f"the unit {column.unit!r}" if column.unit else "the unit"
    return error(
        layout.path,
        f"{unit} of column {column.name!r} cannot be converted to that of {variable}",
        f'Correct the unit in the file, or name another column with --column {variable}="NAME"',
    )


def listed(names: Iterable[str]) -> str:
    """Names in quotes for a message, cut off if they are many."""
    names = list(names)
    more = f" and {len(names) - _COLUMNS_LISTED} more" if len(names) > _COLUMNS_LISTED else ""
    return ", ".join(repr(name[:80]) for name in names[:_COLUMNS_LISTED]) + more


def _columns_of(layout: TableLayout) -> str:
    return listed(column.name for column in layout.columns)


def _find(layout: TableLayout, variable: str, wanted: str) -> int:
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


def _scada_plan(columns: dict[int, Column], layout: TableLayout, settings: TableSettings) -> Plan:
    """A table may have a set of columns for each turbine: T01_Power, T02_Power, or power_1, power_2."""
    plan = _plan_by_name(columns, SCADA_NAMES)
    if turbine := getattr(settings, "turbine", None):
        own = _plan_by_name(_columns_of_turbine(columns, turbine), SCADA_NAMES)
        # Turbine 1 has no claim on "wind speed 1" or "pitch 1" in a table of one turbine.
        if own.measured - {"wind_speed", "pitch"} - plan.measured or (own.measured and not plan.measured):
            for name in ("wind_speed_1", "wind_speed_2", "pitch"):
                plan.drop(name)
            return Plan(plan.positions | own.positions, plan.rivals | own.rivals)
    if "power" not in {*plan.positions, *settings.columns} and len(found := _turbines_in(columns)) > 1:
        cause = f"the table has columns for each of {len(found)} turbines: {listed(found)}"
        raise InputError(layout.path, cause, f"Choose one with {setting('turbine')}")
    return plan


def _columns_of_turbine(columns: dict[int, Column], turbine: str) -> dict[int, Column]:
    word = re.compile(rf"(?<![^\W_]){re.escape(turbine)}(?![^\W_])", re.IGNORECASE)
    return {
        position: replace(column, name=word.sub(" ", column.name, 1))
        for position, column in columns.items()
        if word.search(column.name)
    }


def _turbines_in(columns: dict[int, Column]) -> list[str]:
    """The words with a digit that mark both a power column and another variable's."""
    marked: dict[str, dict[int, Column]] = {}
    for position, column in columns.items():
        for word in re.findall(r"[^\W_]+", column.name):
            if not word.isalpha():
                marked.setdefault(word, {})[position] = column
    return [
        word
        for word, own in marked.items()
        if len(own) > 1 and {"power"} < _plan_by_name(_columns_of_turbine(own, word), SCADA_NAMES).measured
    ]


def _plan_by_name(columns: dict[int, Column], vocabulary: dict[str, tuple[str, ...]]) -> Plan:
    by_key: dict[tuple[str, str], list[int]] = {}
    for position, column in columns.items():
        words = parse_name(column.name).words
        part = next((word for word in words if word in ("sin", "cos")), "")
        if is_mean(column):
            by_key.setdefault(("".join(word for word in words if word != part), part), []).append(position)

    def candidates(variable: str, part: str = "") -> list[int]:
        hits = [position for key in vocabulary[variable] for position in by_key.get((key, part), [])]
        # A column with the variable's very name is taken, so that its wrong unit is reported.
        fitting = [at for at in hits if columns[at].name == variable or fits_unit(columns[at], variable)]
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


def _mast_plan(columns: dict[int, Column]) -> Plan:
    plan = _plan_by_name(columns, MAST_NAMES)
    speeds: dict[float, list[int]] = {}
    vanes: list[tuple[bool, float, int, int]] = []
    names = {parse_name(column.name).words for column in columns.values()}
    # By name, so that files with their columns in another order give the same sensor.
    for position, column in sorted(columns.items(), key=lambda item: _sensor_rank(item[1])):
        words = parse_name(column.name).words
        other = tuple({"u": "v", "v": "u"}.get(word, word) for word in words)
        if other != words and other in names:
            # U and V together are components; either alone is a speed.
            continue
        named = mast_height(column.name)
        match ("speed", named) if named else mast_sensor(column):
            case ("speed", float(height)):
                speeds.setdefault(height, []).append(position)
            case ("angle", height):
                vanes.append((column.name != "wind_direction", -(height or 0.0), len(vanes), position))
        if "temperature" not in plan.positions and is_mast_temperature(column):
            plan.choose("temperature", [position])
    for height in sorted(speeds):
        plan.choose(mast_speed_name(height), speeds[height])
    plan.choose("wind_direction", [position for *_, position in sorted(vanes)[:1]])
    return plan


def _sensor_rank(column: Column) -> tuple[bool, list[str]]:
    words = parse_name(column.name).words
    return mast_height(column.name) is None, [word.zfill(6) if word.isdigit() else word for word in words]


def _settle_time(plan: Plan, layout: TableLayout, settings: TableSettings) -> None:
    """Leave `time`, and `date` only if the time of day is in a column of its own."""
    dated = [position for position, column in enumerate(layout.columns) if any(map(has_date, column.sample))]
    date = plan.positions.pop("date", None)
    if "time" not in plan.positions:
        plan.choose("time", dated[:1] if date is None else [date])
    elif plan.positions["time"] not in dated:
        clock = any(":" in cell for cell in layout.columns[plan.positions["time"]].sample)
        if date is not None and (clock or "date" in settings.columns or settings.time_format):
            plan.positions["date"] = date
        elif dated and not settings.time_format:
            first = date if date in dated else dated[0]
            stamps = layout.columns[first].sample
            if clock and not any(":" in cell for cell in stamps):
                plan.positions["date"] = first
            elif "time" not in settings.columns and len(set(stamps)) > len(stamps) / 2:
                # A count of seconds may start anywhere; written dates say where.
                plan.choose("time", [first])
    if "time" not in plan.positions:
        raise missing_column(layout, "time", NoTableError)
