"""The usual names of columns, best first, as `Name.key` spells them.

Beside plain English, German, French, Spanish and Chinese they come from ENGIE's open data, Greenbyte, the
Vestas, Siemens, Enercon and Unison ten-minute tables, FLASC, SMARTEOLE, SDWPF, and IEC 61400-25 as OpenOA
spells it.
"""

import re

from waketrack.core.units import Unit, unit_named
from waketrack.io.text.model import DATE_NAMES, TIME_NAMES, Column, parse_name, unit_of

_SCADA = {
    "time": " ".join(TIME_NAMES),
    "date": " ".join(DATE_NAMES),
    "turbine": """turbine turbinename turbineid windturbinename windturbine windturbineid turbid wtg wtgid
        wtgname assetid assetname stationid turbinenumber turbineno wtid wecid alternativetitle
        deviceid devicename asset anlage anlagenname wea weaid weanr eolienne aerogenerador
        风机 风机编号 风机名称 机组编号""",
    "vane": """vane vaneposition12 vaneposition vaneangle windvane windvaneangle va relativewinddirection
        winddirectionrelative relativewinddir relwinddir winddirrel winddirrelative ambwinddirrelative
        wmethorwddirrel yawerror yawmisalignment yawdeviation yawerr winddeviation relativewindrichtung
        windrichtungrelativ windfahne girouette veleta 对风角度 对风角 对风偏差 偏航误差 相对风向""",
    # A file with a heading marked as logged has another one that is not.
    "nacelle_position": """nacellepositionlogs nacelleposition nacelleheading nacelledirection nacelledir
        nacelleangle nacelleorientation nacellepos nacpos nacdirection heading yawposition yawangle yawpos
        ya yaw cornacelledirection wnacdir wtcscyawpos wtcnacelpos ndir nacdir nacelposition
        nacelpositionincludingcabletwisting nacellepositionincludingcabletwisting gondelposition
        gondelrichtung positionnacelle posiciongondola 偏航位置 机舱位置 机舱方向 机舱角度 偏航角度""",
    "wind_direction": """winddirection winddir absolutewinddirection winddirectionabsolute winddirabsolute wa
        wd wdir ambwinddirabs corwinddirection wmethorwddir windrichtung directionduvent directionvent
        direcciondelviento direccionviento 风向 绝对风向 风向角""",
    "wind_speed": """windspeed nacellewindspeed ws wspd windspd windvelocity ambwindspeed wmethorwdspd
        wtcacwindsp windgeschwindigkeit vitesseduvent vitessevent velocidaddelviento velocidadviento 风速""",
    "wind_speed_1": "windspeed1 windspeedsensor1 ws1 anemometer1 wtcprwindsp 风速1",
    "wind_speed_2": "windspeed2 windspeedsensor2 ws2 anemometer2 wtcsewindsp 风速2",
    "power": """power activepower poweractive p poweroutput realpower electricalpower gridpower lvactivepower
        gridproductionpower grdprodpwr wturw wtcactpower pow pwr patv actpower leistung wirkleistung
        puissanceactive puissance potenciaactiva potencia 有功功率 功率 发电功率""",
    "power_limit": """powerlimit activepowerlimit powersetpoint activepowersetpoint turbinepowersetpoint
        powerreference wtcpowerref leistungssollwert 功率设定值 有功设定值""",
    "pitch": """pitch pitchangle bladepitch bladepitchangle bladeangle ba bladeanglepitchposition
        bladeanglepitchpositiona pitchanglea pitchangle1 pitcha pitch1 bldspitchangle wrotblpthangval
        wrotblpthang wtcpitcposa bladespitchangle blade1pitchangle blade1pitch bladepitchangle1 bladeanglea
        bladeangle1 pitch1angle pitchangleblade1 pab1 pitchwinkel blattwinkel angulopitch 桨距角 变桨角度
        1变桨桨距角 桨距角1 1桨距角""",
    "rotor_speed": """rotorspeed rotorrpm rotor rs rtr rtrrpm wrotrotspd wtcmainsrpm rotation rotordrehzahl
        vitesserotor velocidadrotor 叶轮转速 风轮转速""",
    "air_density": "airdensity density rho luftdichte 空气密度",
    "temperature": """temperature ambienttemperature outdoortemperature airtemperature
        nacelleambienttemperature outsidetemperature externaltemperature ambienttemp ambtemp airtemp airtc
        temp ot wmetenvtmp wtcambietmp outdoortemp outsidetemp etmp aussentemperatur temperatureexterieure
        temperaturaambiente 环境温度 舱外温度""",
    "status": "status statuscode turbinestatus state turbinestate operatingstate operationstate wturturst",
}
# Vendors put a part of the turbine before a signal's name: "Grid Active Power", "WEC: Rotation".
_PARTS = {
    "vane": "nacelle ambient",
    "nacelle_position": "nacelle",
    "wind_direction": "nacelle ambient",
    "wind_speed": "nacelle ambient",
    "power": "grid",
    "pitch": "rotor",
    "rotor_speed": "rotor",
}
_OUTDOORS = ("nacelleoutdoortemp", "nacelleoutdoortemperature", "nacelleoutsidetemperature")
_SHORTEST_AFTER_PART = 5  # [letters] of a name that may follow a part of the turbine; a judgement


def _spellings(variable: str) -> tuple[str, ...]:
    names = _SCADA[variable].split()
    parts = [] if variable in ("time", "date", "turbine") else ["wec", *_PARTS.get(variable, "").split()]
    names += [part + name for part in parts for name in names if len(name) >= _SHORTEST_AFTER_PART]
    return tuple(dict.fromkeys([*names, *_OUTDOORS * (variable == "temperature")]))


SCADA_NAMES = {variable: _spellings(variable) for variable in _SCADA}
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
_STATISTICS = frozenset(
    ("min", "max", "minimum", "maximum", "std", "sd", "stdev", "stddev", "standard", "count")
)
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


def is_statistic(column: Column) -> bool:
    """Whether its name or a row below it marks the column as a maximum, a deviation or the like."""
    return not is_mean(column) or not _STATISTICS.isdisjoint(parse_name(column.name).words)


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
