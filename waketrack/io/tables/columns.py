"""Which column holds which variable."""

from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, TableSettings
from waketrack.core.table_variables import DIRECTIONS, mast_height, mast_speed_name
from waketrack.io.tables.guesses import confirming_flags, guess_variables
from waketrack.io.tables.long import long_columns
from waketrack.io.tables.model import KEYS, Plan, whole_name
from waketrack.io.tables.vocabulary import (
    MAST_NAMES,
    SCADA_NAMES,
    fits_unit,
    is_mast_temperature,
    is_mean,
    mast_sensor,
)
from waketrack.io.tables.wide import OF_ONE_TURBINE, columns_by_turbine, without_mark
from waketrack.io.text.model import Column, Ledger, NoTableError, TableLayout
from waketrack.io.text.names import parse_name
from waketrack.io.text.stamps import has_date

_COLUMNS_LISTED = 40
_VARIABLE_NAMED = {
    key: variable for variable, keys in reversed(SCADA_NAMES.items()) if variable not in KEYS for key in keys
}


def plan_columns(layout: TableLayout, settings: TableSettings) -> Plan:
    """Recognise the columns by name; those that the settings name win."""
    keys = {
        name: at for name, at in long_columns(layout, settings).items() if layout.signals and name in KEYS
    }
    given = {name: column for name, column in settings.columns.items() if column.strip() and name not in keys}
    columns = {at: column for at, column in enumerate(layout.columns) if at not in keys.values()}
    turbines = {} if isinstance(settings, MastSettings) else _turbine_columns(columns, given, settings)
    marked = {at for own in turbines.values() for at in own}
    signals = {name: _named_signal(layout, turbines, name, column) for name, column in given.items()}
    named = keys | {name: _find(layout, name, column) for name, column in given.items() if not signals[name]}
    free = {at: column for at, column in columns.items() if at not in marked and at not in named.values()}
    plan = _mast_plan(free) if isinstance(settings, MastSettings) else _plan_by_name(free, SCADA_NAMES)
    # Among several turbines, a power without a mark is the farm's.
    for name in (*OF_ONE_TURBINE, "wind_speed_1", "wind_speed_2", "turbine") if len(turbines) > 1 else ():
        plan.drop(name)
    _apply_names(plan, named, layout, settings)
    _settle_time(plan, layout, settings)
    for turbine, own in turbines.items():
        chosen = {name: places[turbine] for name, places in signals.items() if turbine in places}
        mine = _plan_by_name({at: own[at] for at in own if at not in chosen.values()}, SCADA_NAMES)
        _apply_names(mine, chosen, layout, settings)
        shared = {name: at for name, at in plan.positions.items() if whole_name(name) not in _given(mine)}
        rivals = {name: others for name, others in plan.rivals.items() if name in shared}
        plan.units |= {at: each.unit or parse_name(each.name).spelling for at, each in own.items()}
        borrows = len(turbines) > 1 and "wind_direction" in map(whole_name, shared)
        plan.turbines[turbine] = Plan(
            shared | mine.positions, rivals | mine.rivals, borrows_direction=borrows
        )
    return plan


def _given(plan: Plan) -> set[str]:
    return set(map(whole_name, plan.positions))


def _apply_names(plan: Plan, named: dict[str, int], layout: TableLayout, settings: TableSettings) -> None:
    for name in settings.columns:
        plan.drop(whole_name(name))
    plan.positions |= named
    for name in DIRECTIONS:
        if (f"{name}_sin" in plan.positions) != (f"{name}_cos" in plan.positions):
            raise InputError(layout.path, f"{name} has half a pair", f"Name both {name}_sin and {name}_cos")


def narrow_plan(plan: Plan, layout: TableLayout, wanted: Collection[str] | None, ledger: Ledger) -> Plan:
    """The part of a plan that the `wanted` variables need. Reports or refuses the choices left open."""
    needed = {*KEYS, *(plan.measured if wanted is None else wanted)}
    # These two stand in for a vane that is absent or empty, and show what each angle means.
    if not needed.isdisjoint(DIRECTIONS) and "nacelle_position" in plan.measured:
        needed |= {"nacelle_position", "wind_direction"}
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
    if plan.borrows_direction and "vane" in needed & plan.measured and "vane" not in _given(plan):
        cause = "each turbine's vane is no reading, but the farm's one wind direction minus its heading"
        ledger.note("borrowed", f"{layout.path.name}: {cause}")
    return Plan(positions)


def missing_column(
    layout: TableLayout, variable: str, settings: TableSettings, error: type[InputError] = InputError
) -> InputError:
    """The error for a variable that no column was recognised as."""
    if variable in settings.columns:
        cause = f"{variable} is needed, but was left out with an empty column name"
        return error(layout.path, cause, "Take that setting back")
    for column in layout.columns:
        if parse_name(column.name).key in SCADA_NAMES.get(variable, ()) and not fits_unit(column, variable):
            return wrong_unit(layout, column, variable, error)
    also = ", nor wind_direction and nacelle_position to derive it from" if variable == "vane" else ""
    meaning = _meaning({})
    unknown = [column for column in layout.columns if not meaning(column)]
    guesses = {} if isinstance(settings, MastSettings) else guess_variables(unknown, settings.columns)
    likeliest = f". Likeliest are {' '.join(confirming_flags(guesses))}" if guesses else ""
    return error(
        layout.path,
        f"no column was recognised as {variable}{also}; the columns are {_columns_of(layout)}",
        f'Name it with --column {variable}="NAME", or under columns in the settings{likeliest}',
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


def _meaning(given: dict[str, str]) -> Callable[[Column], str | None]:
    """What tells a column's variable from its name, by the vocabulary and the `given` names of signals."""
    own = {parse_name(column).key: whole_name(name) for name, column in given.items() if name not in KEYS}

    def meaning(column: Column) -> str | None:
        name = parse_name(column.name)
        key = "".join(word for word in name.words if word not in ("sin", "cos"))
        variable = own.get(name.key) or _VARIABLE_NAMED.get(key)
        return variable if variable and is_mean(column) and fits_unit(column, variable) else None

    return meaning


def _turbine_columns(
    columns: dict[int, Column], given: dict[str, str], settings: TableSettings
) -> dict[str, dict[int, Column]]:
    """Each turbine's columns without its mark, if the table has a set of columns for each."""
    if "turbine" in given or any(
        parse_name(each.name).key in SCADA_NAMES["turbine"] for each in columns.values()
    ):
        return {}
    # A column that is named in full is not thereby one that lacks a mark.
    names = {column.name for column in columns.values()}
    meaning = _meaning({name: column for name, column in given.items() if column not in names})
    turbines = columns_by_turbine(columns, meaning)
    if (name := getattr(settings, "turbine", None)) and not (
        turbines and (name in turbines or name.isdigit())
    ):
        # A turbine that is named may have its mark anywhere: wind_T01_speed.
        own = {at: bare for at, column in columns.items() if (bare := without_mark(column, name))}
        plain, marked = ({meaning(each) for each in some.values()} - {None} for some in (columns, own))
        # Turbine 1 has no claim on "wind speed 1" or "pitch 1" in a table of one turbine.
        claims = marked - {"wind_speed", "pitch"} - plain or (marked and not plain)
        if claims and len(marked) > max(map(len, turbines.values()), default=0):
            return {name: own}
    return turbines


def _named_signal(
    layout: TableLayout, turbines: dict[str, dict[int, Column]], variable: str, wanted: str
) -> dict[str, int]:
    """Each turbine's column for a name without a mark: Fahne, or T01_Fahne, stands for T02_Fahne too.

    Nothing if the name is that of one column for all the turbines, such as a mast's wind speed.
    """
    whole = [column for column in layout.columns if column.name.casefold() == wanted.strip().casefold()]
    if whole and whole_name(variable) not in OF_ONE_TURBINE:
        return {}
    bare = (without_mark(Column(wanted), turbine) for turbine in turbines if whole)
    key = parse_name(next(filter(None, bare), Column(wanted)).name).key
    places: dict[str, int] = {}
    for turbine, own in turbines.items():
        others = {at: without_mark(column, turbine) for at, column in enumerate(layout.columns) if whole}
        for at, column in (others | own).items():
            if column and parse_name(column.name).key == key:
                places.setdefault(turbine, at)
    return places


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
        # A bare day number is no time stamp.
        counted = date is not None and parse_name(layout.columns[date].name).key.startswith(("day", "doy"))
        plan.choose("time", dated[:1] if date is None or (counted and date not in dated) else [date])
    elif plan.positions["time"] not in dated:
        clock = any(":" in cell for cell in layout.columns[plan.positions["time"]].sample)
        if date is not None and dated and date not in dated and "date" not in settings.columns:
            date = None  # a weekday or a day of the month beside the whole date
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
    if "date" in plan.positions and plan.positions["date"] not in dated:
        keys = [parse_name(column.name).key for column in layout.columns]
        if "year" in keys and not settings.time_format:
            plan.positions |= {part: keys.index(part) for part in ("year", "month") if part in keys}
    if "time" not in plan.positions:
        raise missing_column(layout, "time", settings, NoTableError)
