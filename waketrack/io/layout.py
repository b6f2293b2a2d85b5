"""Files that say where the turbines of a farm stand: tables, workbooks, and windIO and FLORIS files.

Each reader finds the names, positions and sizes, and `positions` makes the layout of them.
"""

import json
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from waketrack.core.arrays import Floats
from waketrack.core.errors import InputError, warn
from waketrack.core.names import match_names, some_names
from waketrack.io.positions import STATE_THE_GRID, as_grid, grid_named, make_layout
from waketrack.io.text import read_text
from waketrack.io.text.model import Column, NoTableError, TableLayout, unit_of, words_of
from waketrack.io.text.numbers import are_numbers, read_number
from waketrack.io.text.table import find_column, find_tables, read_columns

# --- The files of wake models: windIO's plant files and FLORIS's input files

_MAX_BYTES = 16 << 20
_MAX_INCLUDES = 8
_SIZES = ("rotor_diameter", "hub_height")


def _read_farm_file(path: Path) -> xr.Dataset:
    """The layout in a windIO wind farm or wind energy system, or in a FLORIS input of version 2 to 4."""
    document = _load(path)
    try:
        if "farm" in document:
            return _floris(document, path)
        farms = _opened(document["wind_farm"]) if "wind_farm" in document else document
        return _windio(farms if isinstance(farms, list) else [farms], path)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, StopIteration) as error:
        detail = f"it has no {error.args[0]}" if isinstance(error, KeyError) else "its lists do not fit"
        remedy = "It needs layouts with coordinates x and y (windIO), or farm with layout_x and layout_y"
        raise InputError(path, f"this is no windIO or FLORIS layout: {detail}", remedy) from error


def _load(path: Path) -> Any:
    """The document, with each `!include` as a Path: most name large files that say nothing of the layout."""

    # The base loader builds only text, lists and mappings, so a turbine named 010 stays 010.
    class Loader(yaml.BaseLoader):
        pass

    Loader.add_constructor("!include", lambda _, node: path.parent / str(node.value))
    text = read_text(path, max_bytes=_MAX_BYTES)
    try:
        return json.loads(text) if path.suffix.lower() == ".json" else yaml.load(text, Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = f"the file cannot be parsed ({' '.join(str(error).split())[:200]})"
        raise InputError(path, cause, "Mend it there, or give the layout as a table") from error


def _opened(part: Any) -> Any:
    for _ in range(_MAX_INCLUDES):
        if not isinstance(part, Path):
            return part
        part = _load(part)
    raise InputError(part, "the files include each other", "Take the circular !include out")


def _numbers(items: Any) -> Floats:
    if not isinstance(items := _opened(items), list):
        raise TypeError(items)
    return np.array([float(item) for item in items])


def _sizes(kind: Any) -> list[float]:
    """Of a turbine type. One that is only named, as from FLORIS's library, has none."""
    try:
        kind = _opened(kind)
    except InputError as error:
        warn(f"{error.source}: {error.cause}, so the layout has no size for this type of turbine")
    return [float(kind.get(name, np.nan)) if isinstance(kind, dict) else np.nan for name in _SIZES]


def _floris(document: Any, path: Path) -> xr.Dataset:
    farm = _opened(document["farm"])
    if "properties" in farm:
        farm, kinds = farm["properties"], [document.get("turbine", {}).get("properties")]
    else:
        kinds = farm.get("turbine_type") or [None]
    sizes = np.array([_sizes(kind) for kind in (kinds if isinstance(kinds, list) else [kinds])]).T
    # A single type stands for all turbines.
    columns = dict(zip(_SIZES, sizes[:, 0] if sizes.shape[1] == 1 else sizes, strict=True))
    return make_layout(
        None, path, east=_numbers(farm["layout_x"]), north=_numbers(farm["layout_y"]), **columns
    )


def _windio(farms: list[Any], path: Path) -> xr.Dataset:
    names: list[str] = []
    parts, grids = [], set()
    for farm in map(_opened, farms):
        layout = _first_layout(_opened(farm["layouts"]), path)
        place = _opened(layout["coordinates"])
        x, y = _numbers(place["x"]), _numbers(place["y"])
        z = _numbers(place["z"]) if "z" in place else np.full(x.size, np.nan)
        grids.add(str(place.get("crs", "")))
        names += map(str, layout.get("turbine_identifiers") or layout.get("identifiers") or ())
        if "turbine_types" in layout:
            kinds = {str(key): _sizes(kind) for key, kind in _opened(farm["turbine_types"]).items()}
            sizes = np.array([kinds[str(key)] for key in layout["turbine_types"]])
        else:
            sizes = np.tile(_sizes(farm.get("turbines")), (x.size, 1))
        parts.append(np.column_stack([x, y, z, sizes]))
    columns, grid = np.concatenate(parts).T, _only_grid(grids, path)
    values = dict(zip(("east", "north", "elevation", *_SIZES), columns, strict=True))
    return make_layout(names or None, path, as_grid(grid, columns[0], path), **values)


def _only_grid(grids: set[str], path: Path) -> str:
    if len(stated := sorted(grids - {""})) > 1:
        cause = f"the turbines are in different map grids, {some_names(stated)}"
        raise InputError(path, cause, "Give them all in one, or in latitude and longitude")
    return stated[0] if stated else ""


def _first_layout(layouts: Any, path: Path) -> Any:
    """windIO has held its layouts as a list, as one layout, and by name."""
    if isinstance(layouts, dict):
        if "coordinates" in layouts:
            return layouts
        layouts = [layouts[name] for name in sorted(layouts, key=lambda name: name != "initial_layout")]
    if len(layouts) > 1:
        warn(f"{path.name} holds {len(layouts)} layouts of one farm, and the first is used")
    return _opened(layouts[0])


# --- Tables

# Headings in English, German, French, Spanish, Portuguese, Italian, Dutch, Polish, the Nordic languages and
# Chinese, as `words_of` spells them.
TURBINE_WORDS = (
    "(wind|vind)?(turbin[ae]?n?|molle|mølle|molen)|turb|wtg?|wea|wec|wka|wk?t|(wind(energie|kraft))?anlagen?"
    "|eolienne|aero(generador|gerador|generatore)?|machine|maquina|asset|station|风机|机组|机位"
)
"""A pattern for what a turbine is called."""
_NAME_WORDS = "name|title|label|tag|nom|nombre|nome|naam|navn|namn|nazwa|bezeichnung|kennung|名称"
_NUMBER_WORDS = "id|no|nr|n|num|number|nummer|numero|code|codigo|编号|号"
_OF_A_NAME = f"(?:{_NAME_WORDS}|{_NUMBER_WORDS}|de|del|la|l|d|da|do|der|s)*"
_HEADINGS = {
    "latitude": r"\b(lat|latitud[eo]?|latitudine|breite|breiten?grad|breedtegraad|breddegrad|纬度)\b",
    "longitude": r"\b(lon|long|lng|longitud[eo]?|longitudine|la?e?nge|la?e?ng(en|te|de)graa?d|经度)\b",
    "east": r"\b(east|eastings?|rechtswert|ostwert|ost|este?|oost|leste|东坐标)\b|^(utm )?(\d+ \w? ?)?e$",
    "north": r"\b(north|northings?|hochwert|nordwert|nord|norte|noord|北坐标)\b|^(utm )?(\d+ \w? ?)?n$",
    "rotor_diameter": r"^(rotor ?)?(diam\w*|durchmesser)( (d\w+ )?rotor)?( m| ft)?$|直径",
    "hub_height": r"^(hub ?height|nabenhoe?he|(hauteur|altura) (d\w+ )?(moyeu|buje|cubo))( m| ft)?$|轮毂高",
    "elevation": r"^((ground )?elevation|altitude?|gelae?ndehoe?he|海拔)( m| ft)?$",
}
_GRID_HEADING = re.compile(r"crs|srs|srid|epsg(code)?|projection|(coordinate|koordinaten)system")
_HEMISPHERE = re.compile(r".*(hemi|dir|ref|halb|lat|lon).*|ns|[eo]w|we|column\d+|\d*")
_NO_NAME = re.compile(r"crs|epsg|zone|typ|model|manufact|hersteller|comment|remark|note|bemerk|date|datum")
_FOOT = 0.3048
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_TOTAL = re.compile(
    r"(?i)(grand |sub)?(total[es]?|totaal|sum|summe|suma|gesamt\w*|mean|average|mittel(wert)?|moyenne"
    r"|合计|总计)\b(\D*|\W*\d+ \D+)"
)
_NO_TURBINE = re.compile(
    r"(?i)(?<![a-z])((met\w*|mess)?mast|met|tower|lidar|sodar|meter|substation|umspannwerk)(?![a-z])|测风塔"
)
# Degrees, perhaps with minutes and seconds, between whatever marks.
_ANGLE = re.compile(r"([NSEWO]?)\s*([-+]?)\s*((?:\d+(?:[.,]\d+)?(?![.,\d])[^\dNSEWO.,+-]*){1,3})([NSEWO]?)")
_SOUTH_OR_WEST = {
    "latitude": re.compile(r"(?<![A-Za-z])(S|(?i:south|s(u|ü|ue)d(l\w*)?|sur|sul))(?![A-Za-z])|南纬"),
    "longitude": re.compile(r"(?<![A-Za-z])(W|(?i:west(l\w*)?|ouest|oeste))(?![A-Za-z])|西经"),
}


def read_layout(path: str | Path, names: Collection[str] = (), *, masts: bool = False) -> xr.Dataset:
    """Read where the turbines of a farm stand.

    Parameters
    ----------
    path : str or Path
        A text table or workbook with one row for each turbine: its name, and `east`, `north` in m or
        `latitude`, `longitude` (WGS 84). With both pairs, the metres count. `rotor_diameter`, `hub_height`,
        `elevation` and the map grid, `crs`, are optional. Or a windIO plant file or FLORIS input file, whose
        name ends in .yaml, .yml or .json.
    names : collection of str, optional
        The turbines that have data. Of several columns of names, the one that has most of these is read.
    masts : bool, default False
        Keep the rows whose type or name is that of a mast, a lidar or a substation.

    Returns
    -------
    xarray.Dataset
        Along `turbine`: `east`, `north`, `rotor_diameter`, `hub_height` and `elevation` in m, NaN where
        the file does not say. Degrees and a stated map grid become true metres from the first turbine, with
        `latitude` and `longitude` beside them. Turbines that the file does not name are T1, T2 and so on.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "layout.csv")
    ...     _ = path.write_text("turbine,latitude,longitude\\nA,45.00 S,7.0\\nB,45.01 S,7.0\\n")
    ...     read_layout(path)["north"].values.round().tolist()
    [0.0, -1111.0]
    """
    path = Path(path)
    is_table = path.suffix.lower() not in (".yaml", ".yml", ".json")
    layout = _read_table(path, names, masts) if is_table else _read_farm_file(path)
    if "unstated_grid" in layout.attrs:
        warn(
            f"{path.name}: the places seem to be in a map grid that is not stated. Its north is taken "
            f"as true north, from which it can be 3 degrees off. {STATE_THE_GRID}"
        )
    return layout


def names_turbines(heading: str) -> bool:
    """Whether a heading says that its column names turbines.

    >>> [names_turbines(each) for each in ("Turbine No.", "N° éolienne", "WEA-Nr", "Turbine type", "Name")]
    [True, True, True, False, False]
    """
    return bool(re.fullmatch(f"{_OF_A_NAME}(?:{TURBINE_WORDS}){_OF_A_NAME}", "".join(_words(heading))))


def _words(heading: str) -> tuple[str, ...]:
    return words_of(_BRACKETS.sub(" ", heading).replace("\u00ba", " "))


def _meaning(heading: str) -> str | None:
    words = _words(heading)
    by_letter = "east" if "x" in words else "north" if "y" in words else None
    # Surveyors' x may be the northing, so a word, even in brackets, goes before that letter.
    text = " ".join(words_of(heading) if by_letter else words)
    return next((key for key, pattern in _HEADINGS.items() if re.search(pattern, text)), by_letter)


def _sixtieths(column: Column) -> int:
    """1 for a column that holds only the minutes of an angle, 2 for its seconds, else 0."""
    words = " ".join(words_of(column.name))
    if re.search(r"\b(deg|grad)", words):
        return 0
    return 2 if re.search(r"\bse[ckg]", words) else 1 if re.search(r"\bmin", words) else 0


def _number_columns(table: TableLayout) -> dict[str, Column]:
    """By what they hold: one pair that gives the place, and the sizes. Nothing if there is no such pair."""
    # The shortest heading wins, as "x" does over "x offset".
    columns = sorted(table.columns, key=lambda column: (_sixtieths(column), len(_words(column.name))))
    found = {key: column for column in reversed(columns) if (key := _meaning(column.name)) and column.sample}
    for place in (("east", "north"), ("latitude", "longitude")):
        if found.keys() >= set(place):
            return {key: found[key] for key in (*place, *_SIZES, "elevation") if key in found}
    return {}


def _read_table(path: Path, known: Collection[str], masts: bool) -> xr.Dataset:
    try:
        tables = find_tables(
            path,
            None,
            lambda name: bool(_meaning(name)) or names_turbines(name),
            lambda each: bool(_number_columns(each)),
        )
    except NoTableError as error:
        remedy = (
            "A layout needs a header, such as turbine, east, north, and a row of numbers for each turbine"
        )
        raise NoTableError(path, error.cause, remedy) from error
    sheets = [_read_sheet(table, known, masts) for table in tables]
    if len({("east" in sheet, "turbine" in sheet) for sheet, _ in sheets}) > 1:
        cause = f"the sheets {some_names([str(each.sheet) for each in tables])} do not have the same columns"
        raise InputError(path, cause, "Name and place the turbines alike in all, or keep one sheet")
    rows = pd.concat([sheet for sheet, _ in sheets])
    if "turbine" not in rows and 1 < len(tables) == len(rows):
        rows["turbine"] = [table.sheet for table in tables]
    names = rows.pop("turbine").tolist() if "turbine" in rows else None
    grid = _only_grid({grid for _, grid in sheets}, path)
    return make_layout(names, path, grid, **{key: rows[key].to_numpy() for key in rows})


def _read_sheet(table: TableLayout, known: Collection[str], masts: bool) -> tuple[pd.DataFrame, str]:
    """The turbines' rows, and their map grid if it is stated."""
    if not (columns := _number_columns(table)):
        headings = ", ".join(column.name for column in table.columns[:12])
        remedy = "Name two columns east and north (in m), or latitude and longitude"
        raise InputError(table.path, f"no columns say where the turbines stand ({headings})", remedy)
    lengths = {key: column for key, column in columns.items() if key not in _SOUTH_OR_WEST}
    texts = [column for column in table.columns if column not in lengths.values()]
    cells = pd.DataFrame(read_columns(table, numbers=lengths.values(), texts=texts))
    others = [column for column in texts if not _meaning(column.name)]
    labels = [next(filter(None, row), "") for row in cells[[column.name for column in others]].to_numpy()]
    cells = cells[[not _TOTAL.fullmatch(label) for label in labels]]
    rows = pd.DataFrame({key: cells[each.name] * _factor(each, "length") for key, each in lengths.items()})
    for key in columns.keys() - lengths.keys():
        rows[key] = _degrees(cells, columns[key], key, table)
    filled = rows.notna().any(axis=1)
    if name := _name_column(cells[filled], others, known):
        names = rows["turbine"] = cells[name.name]
        if (filled & (names == "")).any():
            raise InputError(table.path, f"a row has no name in column {name.name!r}", "Name every turbine")
        # A note below the table fills its first cell alone, and has spaces where a name has few.
        filled |= (names != "") & (names.str.count(" ") < 3)
        kind = find_column(table, "type", "asset type", "kind", "category", "typ", "tipo") or name
        foreign = filled & (cells[kind.name] + " " + names).map(_NO_TURBINE.search).notna()
        if not masts and 0 < foreign.sum() < filled.sum():
            warn(f"{table.path.name}: left out as no turbine: {some_names(names[foreign].tolist())}")
            filled &= ~foreign
    grid = _stated_grid(table, cells[filled], columns) if "east" in columns else ""
    if grid and _factor(columns["east"], "length") == _FOOT:
        rows[["east", "north"]] /= _FOOT  # A grid counts in its own unit.
    return rows[filled], grid


def _name_column(cells: pd.DataFrame, columns: list[Column], known: Collection[str]) -> Column | None:
    """The column of names: by the `known` names in it, else by its heading, else by its distinct words."""

    def evidence(column: Column) -> tuple[int, ...]:
        values, key = cells[column.name].tolist(), "".join(_words(column.name))
        distinct, in_words = len(set(values)) == len(values) and all(values), not are_numbers(values)
        by_heading = names_turbines(column.name) and any(values)
        headed = bool(re.fullmatch(f"({_NAME_WORDS}|{_NUMBER_WORDS}|unit|lfd|)+", key)) and any(values)
        # Heights are distinct numbers too, but not the turbines' own; and 0, 1, 2 only count the rows.
        numbers = known or [str(number + 1) for number in range(len(values))]
        numbered = len(match_names(set(values), numbers)) == min(len(values), len(numbers))
        by_values = distinct and (in_words or (numbered and "0" not in values))
        if not (by_heading or headed or by_values) or _NO_NAME.search(key):
            return (0,)
        matches = len(match_names(set(values), known, by_number=False)) if by_heading or in_words else 0
        equal, called_name = len(set(values) & set(known)), bool(re.fullmatch(_NAME_WORDS, key))
        return 1 + matches + equal, distinct, by_heading, called_name, in_words

    best = max(columns, key=evidence, default=None)
    return best if best and evidence(best)[0] else None


def _degrees(cells: pd.DataFrame, column: Column, key: str, table: TableLayout) -> pd.Series:
    """Latitudes or longitudes, whose hemisphere is a sign, or a letter in the cell, beside it or above it."""
    heading, texts = f"{column.name} {column.unit}", cells[column.name]
    positive, negative = "NS" if key == "latitude" else "EW"
    for part in sorted(table.columns, key=_sixtieths):
        if _sixtieths(part) and _meaning(part.name) == key and part != column:
            texts = (texts + " " + cells[part.name]).str.strip()
    texts = texts.where(texts == "", texts + _hemispheres(cells, positive + negative))
    # O is Ost in German, and ouest or oeste in French and Spanish.
    german, spanish = (re.search(word, heading, re.IGNORECASE) for word in ("nge", r"longitud\b"))
    o_means = "E" if german else "W" if spanish else "O"
    stated = negative if _SOUTH_OR_WEST[key].search(re.sub(r"\bO\b", o_means, heading)) else ""
    stated = "" if re.search(rf"\b{positive}\b", heading) else stated

    def angle(text: str) -> float:
        # Degrees have no thousands, so a comma is a decimal mark.
        value, letter = read_number(text.replace(",", ".")), ""
        if value is None:
            value, letter = _sexagesimal(text)
        letter = letter.replace("O", o_means)
        if value is None or letter not in ("", positive, negative):
            cause = f"{text!r} in column {column.name!r} is no {key}"
            raise InputError(table.path, cause, f"Write it in decimal degrees, with {positive} or {negative}")
        return -abs(value) if (letter or stated) == negative else value

    return texts.map(angle).astype(float) * _factor(column, "angle")


def _hemispheres(cells: pd.DataFrame, letters: str) -> "pd.Series | str":
    """The letters from a column of their own, which may spell them out; nothing if there is none."""
    words = {*letters, *(word for word in ("NORTH", "SOUTH", "EAST", "WEST") if word[0] in letters)}
    for heading in cells.columns:
        column = cells[heading].astype(str).str.upper()
        if _HEMISPHERE.fullmatch("".join(_words(heading))) and set() < set(column) - {""} <= words:
            return column.str[:1]
    return ""


def _sexagesimal(text: str) -> tuple[float | None, str]:
    """The degrees in a text, and its hemisphere's letter.

    >>> _sexagesimal("0d30m00s W"), _sexagesimal("-0:45"), _sexagesimal("52 75 N")
    ((0.5, 'W'), (-0.75, ''), (None, ''))
    """
    text = unicodedata.normalize("NFKC", text.replace("\u00ba", " ")).replace("\u2212", "-")
    # A small s after the minutes' m is for seconds, and not for south.
    if found := _ANGLE.fullmatch(re.sub(r"deg|(?<=\d)s" if "m" in text else "deg", " ", text).upper()):
        parts = [float(part.replace(",", ".")) for part in re.findall(r"\d+(?:[.,]\d+)?", found[3])]
        if max(parts[1:], default=0) <= 60 and not any(part % 1 for part in parts[:-1]):
            degrees = sum(part / 60**place for place, part in enumerate(parts))
            return -degrees if found[2] == "-" else degrees, found[1] + found[4]
    return None, ""


def _stated_grid(table: TableLayout, cells: pd.DataFrame, columns: dict[str, Column]) -> str:
    """The map grid that a column, the headings or the title lines state."""
    east = cells[columns["east"].name].to_numpy()
    headings = (f"{columns[key].name} {columns[key].unit}" for key in ("east", "north"))
    around = " ; ".join([*headings, table.title, table.sheet or ""])
    for column in table.columns:
        key, stated = "".join(_words(column.name)), cells[column.name]
        # A zone without a word of UTM is as likely a part of the farm.
        if key.endswith("zone") and (
            re.search("(?i)utm", key + around) or stated.str.fullmatch(r"\d\d[C-X]").all()
        ):
            stated = ("UTM " + stated + _hemispheres(cells, "NS"))[stated != ""]
        elif not _GRID_HEADING.fullmatch(key):
            continue
        if grid := _only_grid(set(stated), table.path):
            return as_grid(grid, east, table.path)
    return grid_named(around, east, table.path)


def _factor(column: Column, quantity: str) -> float:
    unit = unit_of(column, quantity)
    return unit.factor if unit and unit.quantity == quantity else 1.0
