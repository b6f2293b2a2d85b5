"""Which of a file's variables are the field, its coordinates and its time, and which values are no data."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

from waketrack.core.arrays import Bools, Floats
from waketrack.core.errors import InputError, warn
from waketrack.core.settings import PlaneSettings

# What cannot be wind. All are judgements; -9999 and netCDF's 9.97e36 lie beyond the first two.
MAX_SPEED = 99.0  # [m/s]
_MAX_SHARE = 9.0  # of the free speed
_MASK_RIM = 0.2  # of a deficit's peak; where it drops from this to exactly 0, it was masked


VECTOR = "first_component"
"""Attribute of a variable that a reader took from a vector."""

# In order of preference, without case and punctuation. ParaView's CSV has "Points:0" and "U:0".
_USUAL = {
    "x": "x points0 coordinatex xcoordinate positionx xposition xpos",
    "y": "y points1 coordinatey ycoordinate positiony yposition ypos",
    "z": "z points2 coordinatez zcoordinate positionz zposition zpos",
    "time": "time t timestamp datetime solutiontime",
    "u": "u ux velocityx xvelocity velocityu uvelocity vx u0 velocity0 umean uavg umean0 uavg0 umeanx "
    "velocityxavg velocityxmean uxavg uxmean velocity windspeed speed deficit velocitydeficit",
}
_UNIT_IN_BRACKETS = re.compile(r"(.+?)\s*[\[(]([^\[\]()]*)[\])]")
_UNIT_AFTER_AXIS = re.compile(r"([xyz])\s*[_/ ]\s*(d|m|mm|cm|km)", re.IGNORECASE)
_UNIT_AFTER_SPEED = re.compile(r"([uvw][xyz]?)[_ ](?:m_?s|mps|([cm]?m/s|pixel\S*))", re.IGNORECASE)
# Beside a field these say nothing of the wind along x, so they are never taken for it.
_OTHER_QUANTITIES = re.compile(
    r"v|w|[uv][yz]|velocity[vwyz]|p|prgh|pressure|temperature|k|tke|ti|nut|std|isvalid|chc|case|index|unnamed\d*|"
)


def name_and_unit(heading: str) -> tuple[str, str]:
    """A heading without case and punctuation, and the unit that it states.

    >>> name_and_unit("Velocity u [m/s]"), name_and_unit("x/D"), name_and_unit("U:0")
    (('velocityu', 'm/s'), ('x', 'D'), ('u0', ''))
    """
    name, unit = heading.strip(), ""
    if found := _UNIT_IN_BRACKETS.fullmatch(name):
        name, unit = found[1], found[2].strip()
    if found := _UNIT_AFTER_AXIS.fullmatch(name):
        name, unit = found[1], found[2].lower().replace("d", "D")
    elif found := _UNIT_AFTER_SPEED.fullmatch(name):
        name, unit = found[1], found[2] or "m/s"
    return re.sub(r"[\W_]", "", name.lower()), unit


def usual_names(headings: Iterable[str]) -> dict[str, str]:
    """The heading of each of u, x, y, z and time that goes by a usual name."""
    plain: dict[str, str] = {}
    # Of "u" and "U", or "t" and "T", the small letter is the one meant.
    for heading in sorted(headings, key=lambda each: not each.islower()):
        plain.setdefault(name_and_unit(heading)[0], heading)
    if plain.get("t", "").startswith("T") and name_and_unit(plain["t"])[1] != "s":
        del plain["t"]  # a temperature
    found = {name: [plain[each] for each in usual.split() if each in plain] for name, usual in _USUAL.items()}
    return {name: matches[0] for name, matches in found.items() if matches}


def may_be_wind(heading: str) -> bool:
    """Whether a variable with no usual name could be the field, if it is the only one."""
    return heading != "T" and not _OTHER_QUANTITIES.fullmatch(name_and_unit(heading)[0])


def find_variables(dataset: xr.Dataset, given: Mapping[str, str]) -> dict[str, str]:
    """The dataset's name for each of u, x, y, z and time that it has. Names that are `given` win."""
    held = [str(name) for name in dataset.variables]
    found = {}
    for name, own in given.items():
        alike = [each for each in held if name_and_unit(each)[0] == name_and_unit(own)[0]]
        if own in held or len(alike) == 1:
            found[name] = own if own in held else alike[0]
    usual = usual_names(each for each in held if each not in found.values())
    found |= {name: own for name, own in usual.items() if name not in given}
    if "u" not in found and "u" not in given:
        fields = [each for each in held if each not in found.values() and each in dataset.data_vars]
        vectors = [each for each in fields if VECTOR in dataset[each].attrs]
        numbers = [each for each in fields if dataset[each].dtype.kind in "fiu" and dataset[each].ndim]
        if len(only := vectors or numbers) == 1 and may_be_wind(only[0]):
            found["u"] = only[0]
    return found


def require_variables(
    dataset: xr.Dataset, given: Mapping[str, str], source: str | Path | None
) -> dict[str, str]:
    """As `find_variables`, but the field, y and every name that is given must be there."""
    found = find_variables(dataset, given)
    for name in (*given, "u", "y"):
        if name not in found:
            present = ", ".join(map(str, dataset.variables)) or "nothing"
            cause = f"there is no variable {given.get(name, name)}, only {present}"
            remedy = f'Name the right one with `names={{"{name}": "NAME"}}`, under [planes] in the settings'
            raise InputError(source, cause, remedy)
    return found


def lateral_name(along: str, headings: Iterable[str]) -> str | None:
    """The heading of the y component that goes with the heading of an x component.

    >>> lateral_name("U:0", ["U:0", "U:1"]), lateral_name("u [m/s]", ["v [m/s]"]), lateral_name("U", ["U_y"])
    ('U:1', 'v [m/s]', 'U_y')
    """
    plain, key = {name_and_unit(each)[0]: each for each in headings}, name_and_unit(along)[0]
    swaps = {"x": "y", "0": "1", "u": "v"}
    keys = [
        key + "y",
        *(key[:at] + swaps[sign] + key[at + 1 :] for at, sign in enumerate(key) if sign in swaps),
    ]
    return next((plain[each] for each in keys if each in plain), None)


# --- Values that stand for "no data" in a file that does not declare them


def without_fill(values: Floats, settings: PlaneSettings) -> Floats:
    """`values` with NaN, and a warning, for what cannot be wind: huge numbers, and air exactly at rest."""
    relative = settings.quantity.startswith("relative")
    fill = np.abs(values) >= (_MAX_SHARE if relative else MAX_SPEED)
    signed = -values if settings.flip_sign else values
    if settings.quantity.endswith("deficit"):
        fill |= signed == (1.0 if relative else settings.free_speed)
    else:
        fill |= signed == 0
        wind = signed[~fill & ~np.isnan(signed)]
        # Air behind a rotor may flow back, but not as fast as the wind blows: -9.99 is a code too.
        if wind.size and wind.min() <= -1 and (typical := float(np.median(wind))) > 0:
            fill |= signed <= -max(typical, 1.0)
    return _masked(values, fill)


def without_holes(deficit: Floats) -> Floats:
    """A stored deficit (y, z) with NaN for patches of zeros within the wake. Beside it, zero is a value."""
    zero = deficit == 0
    if not zero.any():
        return deficit
    patches, _ = ndimage.label(zero)
    size = np.nan_to_num(np.abs(deficit))
    steep = zero & (ndimage.maximum_filter(size, 3) > _MASK_RIM * size.max())
    # The zeros around a model's top-hat wake have a steep rim too, but they reach the plane's sides.
    seen = np.flatnonzero(np.isfinite(deficit).any(axis=1))
    holes = np.setdiff1d(patches[steep], patches[seen[[0, -1]]])
    return _masked(deficit, np.isin(patches, holes))


def _masked(values: Floats, fill: Bools) -> Floats:
    if not fill.any():
        return values
    codes = np.unique(values[fill]) + 0.0
    shown = (
        " and ".join(f"{code:g}" for code in codes) if codes.size <= 3 else f"up to {np.abs(codes).max():.0g}"
    )
    warn(
        f"The planes hold values of {shown}, which cannot be wind and are taken as missing. "
        "If they are data, check their unit and planes.quantity."
    )
    return np.where(fill, np.nan, values)
