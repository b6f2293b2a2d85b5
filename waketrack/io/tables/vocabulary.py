"""The usual names of columns, best first, as `names.Name.key` spells them.

Beside plain English they come from ENGIE's open data, Greenbyte, the Vestas and Siemens ten-minute
tables, and IEC 61400-25 as OpenOA spells it.
"""

import re

from waketrack.core.units import Unit, unit_named
from waketrack.io.text.model import Column
from waketrack.io.text.names import DATE_NAMES, TIME_NAMES, parse_name, unit_of

_TEMPERATURE = """temperature ambienttemperature outdoortemperature airtemperature nacelleambienttemperature
    outsidetemperature externaltemperature ambienttemp ambtemp airtemp airtc temp ot wmetenvtmp wtcambietmp"""
_SCADA = {
    "time": " ".join(TIME_NAMES),
    "date": " ".join(DATE_NAMES),
    "turbine": """turbine turbinename turbineid windturbinename windturbine windturbineid turbid wtg wtgid
        wtgname assetid stationid turbinenumber turbineno""",
    "vane": """vane vaneposition12 vaneposition vaneangle windvane windvaneangle va relativewinddirection
        winddirectionrelative relativewinddir relwinddir winddirrel ambwinddirrelative wmethorwddirrel
        yawerror yawmisalignment yawdeviation""",
    # A file with a heading marked as logged has another one that is not.
    "nacelle_position": """nacellepositionlogs nacelleposition nacelleheading nacelledirection nacelledir
        nacelleangle nacelleorientation nacellepos nacpos nacdirection heading yawposition yawangle yawpos
        ya yaw cornacelledirection wnacdir wtcscyawpos wtcnacelpos gondelposition""",
    "wind_direction": """winddirection winddir absolutewinddirection winddirectionabsolute wa wd wdir
        ambwinddirabs corwinddirection wmethorwddir windrichtung""",
    "wind_speed": """windspeed nacellewindspeed ws wspd windspd windvelocity ambwindspeed wmethorwdspd
        wtcacwindsp windgeschwindigkeit""",
    "wind_speed_1": "windspeed1 windspeedsensor1 ws1 anemometer1 wtcprwindsp",
    "wind_speed_2": "windspeed2 windspeedsensor2 ws2 anemometer2 wtcsewindsp",
    "power": """power activepower poweractive p poweroutput realpower electricalpower gridpower lvactivepower
        grdprodpwr wturw wtcactpower leistung wirkleistung""",
    "power_limit": """powerlimit activepowerlimit powersetpoint activepowersetpoint turbinepowersetpoint
        powerreference wtcpowerref""",
    "pitch": """pitch pitchangle bladepitch bladepitchangle bladeangle ba bladeanglepitchposition
        bladeanglepitchpositiona pitchanglea pitchangle1 pitcha pitch1 bldspitchangle wrotblpthangval
        wrotblpthang wtcpitcposa""",
    "rotor_speed": "rotorspeed rotorrpm rotor rs rtr rtrrpm wrotrotspd wtcmainsrpm rotordrehzahl",
    "air_density": "airdensity density rho",
    "temperature": _TEMPERATURE,
    "status": "status statuscode turbinestatus state turbinestate operatingstate operationstate wturturst",
}
SCADA_NAMES = {variable: tuple(names.split()) for variable, names in _SCADA.items()}
MAST_NAMES = {variable: SCADA_NAMES[variable] for variable in ("time", "date", "temperature")}

_QUANTITIES = {
    "vane": "angle",
    "nacelle_position": "angle",
    "wind_direction": "angle",
    "pitch": "angle",
    "wind_speed": "speed",
    "power": "power",
    "rotor_speed": "rotation",
    "air_density": "density",
    "temperature": "temperature",
}
_SPEED_WORDS = re.compile(r"speed|spd|anem|velocity|\b(ws|vel|u|v|ff)\b")
_TEMPERATURE_AT_HEIGHT = re.compile(r"(air)?(t|tc|temp|temperature)[\d.]+m")
_DIRECTION_WORDS = re.compile(r"direction|vane|\b(wind|w)?dir\b|\b(wd|dd)\b")
_NO_MEAN_WORDS = re.compile(
    r"\b(sd|sig|sigma|dev|var|ti|z|qc|wpd|t ?m[nx]|n?samples?)\b"
    r"|std|max|min(?!ute)|gust|deviation|turb|vert|disp|count|avail|flag|quality|status|shear|veer|ratio"
)


def quantity_of(variable: str) -> str | None:
    """What a variable measures, as `Unit` calls it."""
    return next((quantity for name, quantity in _QUANTITIES.items() if variable.startswith(name)), None)


def is_mean(column: Column) -> bool:
    """False if a row below the names marks the column as a maximum, a deviation or the like."""
    return not _NO_MEAN_WORDS.search(column.note.lower())


def is_mast_temperature(column: Column) -> bool:
    """Whether the column is a mean temperature with its height in the name, such as T2m."""
    return is_mean(column) and bool(_TEMPERATURE_AT_HEIGHT.fullmatch(parse_name(column.name).key))


def fits_unit(column: Column, variable: str) -> bool:
    """False if the column states a unit that the variable cannot have."""
    unit, quantity = unit_of(column), quantity_of(variable)
    if unit is None or quantity is None:
        return True
    return unit.quantity == quantity or (quantity, unit.quantity, unit.factor) == ("temperature", "angle", 1)


def mast_sensor(column: Column) -> tuple[str, float | None] | None:
    """The quantity, speed or angle, and the height in m, if the column holds a mean of the wind.

    >>> mast_sensor(Column("Spd80mN")), mast_sensor(Column("Dir78mSStd"))
    (('speed', 80.0), None)
    """
    name = parse_name(f"{column.name} {column.note}" if column.note else column.name)
    # The space keeps a boom's letter off the statistic when the name is in one case: SPD80MNSD.
    text = re.sub(r"(?<=\d )m(?=[nsew]{0,3}(avg|sd|ti)?\b)", "m ", " ".join(name.words))
    text = re.sub(r"\bch \d+|(?<= m )[nsew]{0,3}(?=(sd|ti)\b)", " ", text)
    quantity = "angle" if _DIRECTION_WORDS.search(text) else "speed" if _SPEED_WORDS.search(text) else None
    unit = unit_of(column)
    if not quantity or _NO_MEAN_WORDS.search(text) or (unit and unit.quantity != quantity):
        return None
    if stated := re.search(r"([\d.]+) (m|ft)\b", text):
        height = float(stated[1]) * (unit_named(stated[2], "length") or Unit("length")).factor
        return quantity, round(height, 2) if height > 0 else None
    # Without a unit, a small number counts the sensors: WS_1, WS_2.
    numbers = [float(number) for number in re.findall(r"[\d.]+", text) if 10 <= float(number) <= 500]
    return quantity, numbers[0] if len(numbers) == 1 else None
