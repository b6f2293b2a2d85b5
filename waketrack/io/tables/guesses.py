"""The likeliest meaning of columns whose names are not recognised. A guess is shown, and never read."""

import re
from collections.abc import Collection, Iterable
from difflib import get_close_matches

from waketrack.io.tables.vocabulary import SCADA_NAMES, fits_unit, is_statistic, quantity_of
from waketrack.io.text.model import Column
from waketrack.io.text.names import parse_name, unit_of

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
_SIMILARITY = 0.85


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
    """The flag for each variable's best guess."""
    best = {variable: name for name, variable in reversed(guesses.items())}
    return [f'--column {variable}="{name}"' for name, variable in guesses.items() if best[variable] == name]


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
