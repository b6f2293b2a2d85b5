"""Which column holds which variable.

Columns are recognised by `vocabulary`, after any turbine's mark has been taken off their names; those that
the settings name win. For the rest there is only a guess, which messages show and nothing reads.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from itertools import takewhile

from waketrack.core.errors import InputError
from waketrack.core.settings.tables import MastSettings, TableSettings
from waketrack.core.variables import DIRECTIONS, mast_height, mast_speed_name
from waketrack.io.tables.long import long_columns
from waketrack.io.tables.model import KEYS, Plan, whole_name
from waketrack.io.tables.vocabulary import (
    MAST_NAMES,
    SCADA_NAMES,
    fits_unit,
    is_mast_temperature,
    is_mean,
    is_statistic,
    mast_sensor,
    quantity_of,
)
from waketrack.io.text.model import (
    FILLERS,
    WORD,
    Column,
    Ledger,
    NoTableError,
    TableLayout,
    column_setting,
    parse_name,
    unit_of,
    words_of,
)
from waketrack.io.text.stamps import has_date

# All three are judgements.
_SIMILARITY = 0.85  # difflib's ratio from which a name counts as a misspelling of a known one
_MOST_WORDS_IN_MARK = 8  # the part of a column's name that tells its turbine
_COLUMNS_LISTED = 40  # in a message


# --- Guesses at columns whose names are not recognised

# Parts of names, tried in this order on the words run together.
_HINTS = {
    "vane": "vane|fahne|girouette|veleta|rel.*(dir|richt)|dir.*rel|yaw.*(err|dev|mis|off|diff)|misalign"
    "|对风|偏差",
    "nacelle_position": "(nac|gondel|gondola|yaw).*(pos|dir|ang|head|orient|richt)|azimut|heading"
    "|机舱.*[位角]|偏航",
    "wind_direction": "(wind|wnd|vent|viento|vind).*(dir|richt|retn)|dir.*(wind|vent|viento)|^wd|风向",
    "wind_speed": "(wind|wnd|vind).*(sp|vel|gesch|hast)|(vit|vel).*(vent|viento)|anemo|^ws|^vwind|风速",
    "power_limit": "(pow|pwr|leist).*(lim|set|soll)|(lim|set|soll).*(pow|pwr|leist)|curtail|限功率",
    "power": "pow|pwr|leistung|puissance|poten[cz]|effekt|功率",
    "pitch": "pitch|(blade|blatt|pale|pala).*(ang|pos|winkel)|桨",
    "rotor_speed": "rotor.*(sp|rpm|dreh|vel)|(vit|vel).*rotor|叶轮",
    "air_density": "densi|dichte|密度",
    "temperature": "(amb|out|ext|aussen|air).*te?mp|te?mp.*(amb|out|ext|aussen|air)|环境温度",
    "status": "status|state|zustand|状态",
    "turbine": "^(anlage|wea|unit|asset|device|machine|eolienne|aerogenerador|station)(id|name|nr|no)?$",
}
_OTHER_SIGNALS = re.compile(r"reactiv|blind|apparent|factor|avail|potential|possible|theor|lost|loss|无功")
# A unit alone says enough only for these.
_BY_UNIT = ("wind_speed", "power", "air_density")
_TURBINE_NAME = re.compile(r"[A-Za-z][A-Za-z _-]{0,20}\d{1,6}")


def guess_variables(columns: Iterable[Column], known: Collection[str] = ()) -> dict[str, str]:
    """By its name, the likeliest variable of each column that resembles one which is not yet `known`.

    >>> guess_variables([Column("Windfahne 1"), Column("Reactive power"), Column("X7 (kW)")])
    {'Windfahne 1': 'vane', 'X7 (kW)': 'power'}
    """
    guesses = {column.name: _guess(column) for column in columns}
    ranked = sorted(
        ((guess, name) for name, guess in guesses.items() if guess and guess[1] not in known),
        key=lambda item: item[0][0],
    )
    return {name: variable for (_, variable), name in ranked}


def confirming_flags(guesses: dict[str, str]) -> list[str]:
    """The setting for each variable's best guess."""
    best = {variable: name for name, variable in reversed(guesses.items())}
    return [column_setting(variable, name) for name, variable in guesses.items() if best[variable] == name]


def _guess(column: Column) -> tuple[int, str] | None:
    """The rank of the evidence, best first, and the variable."""
    key, unit = parse_name(column.name).key, unit_of(column)
    if is_statistic(column) or _OTHER_SIGNALS.search(key):
        return None
    possible = [variable for variable in _HINTS if fits_unit(column, variable)]
    if column.sample and all(map(_TURBINE_NAME.fullmatch, column.sample)):
        return 1, "turbine"
    for variable in possible:
        if re.search(_HINTS[variable], key):
            return 0, variable
    for variable in possible:
        if get_close_matches(key, SCADA_NAMES[variable], 1, _SIMILARITY):
            return 1, variable
    return next(((2, name) for name in _BY_UNIT if unit and unit.quantity == quantity_of(name)), None)


# --- Farm tables with a set of columns for each turbine: T01_Power, pow_000, "Wind speed (WTG 1)"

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


# --- The plan of a table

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
        alternatives = {name: others for name, others in plan.alternatives.items() if name in shared}
        plan.units |= {at: each.unit or parse_name(each.name).spelling for at, each in own.items()}
        borrows = len(turbines) > 1 and "wind_direction" in map(whole_name, shared)
        plan.turbines[turbine] = Plan(
            shared | mine.positions, alternatives | mine.alternatives, borrows_direction=borrows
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
        alternatives = [layout.columns[other].name for other in plan.alternatives.get(name, [])]
        remedy = f"Choose with {column_setting(name)}"
        if twins := [other for other in alternatives if parse_name(other) == parse_name(chosen)]:
            raise InputError(layout.path, f"{listed([chosen, *twins])} could each be {name}", remedy)
        if alternatives and name not in KEYS and chosen != name:
            message = (
                f"{layout.path.name}: {name} is read from {chosen!r}, not {listed(alternatives)}. {remedy}"
            )
            ledger.note("booms" if mast_height(name) else f"alternatives to {name}", message)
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
        f"Name it with {column_setting(variable)}{likeliest}",
    )


def wrong_unit(
    layout: TableLayout, column: Column, variable: str, error: type[InputError] = InputError
) -> InputError:
    """The error for a column whose unit is not one of the variable's."""
    unit = f"the unit {column.unit!r}" if column.unit else "the unit"
    return error(
        layout.path,
        f"{unit} of column {column.name!r} cannot be converted to that of {variable}",
        f"Correct the unit in the file, or name another column with {column_setting(variable)}",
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
