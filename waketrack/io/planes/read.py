"""Telling a file of planes by its content, and opening it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.errors import InputError
from waketrack.core.settings import Settings
from waketrack.io.netcdf import is_netcdf, open_netcdf
from waketrack.io.planes import amr_wind, tecplot, vtk
from waketrack.io.planes.delimited import image_number, is_davis, is_plane_table, read_davis, read_plane_table
from waketrack.io.planes.model import standardise_planes
from waketrack.io.planes.names import find_variables, name_and_unit, usual_names
from waketrack.io.text import decode, open_bytes, read_start, read_text

_FORMATS = {
    "legacy VTK": vtk.is_vtk_legacy,
    "VTK XML": vtk.is_vtk_xml,
    "DaVis text": is_davis,
    "Tecplot ASCII": tecplot.is_tecplot,
}
_BINARY_TECPLOT = (b"#!TDV", b"#!SZPLT")


def is_planes_file(path: str | Path) -> bool:
    """Whether this file holds a field over y, in any of the formats and whatever the field is called."""
    try:
        start = read_start(path)
        if not is_netcdf(start):
            return bool(_format(start)) or start.startswith(_BINARY_TECPLOT) or is_plane_table(path)
        with open_netcdf(path, decode_times=False) as dataset:
            names = {str(name).lower() for name in dataset.variables}
            if {"radial_velocity", "azimuth"} & names:
                return False
            fields = ({str(dim).lower() for dim in field.dims} for field in dataset.data_vars.values())
            if any("y" in dims for dims in fields) or {"u", "y"} <= find_variables(dataset, {}).keys():
                return True
        return bool(amr_wind.samplers(path))
    except InputError:
        return False


def open_planes(path: str | Path, settings: Settings) -> xr.Dataset:
    """Open a file of velocity planes, in the form that `track_planes` takes.

    The format is told from the content: netCDF (on a grid, with 2-D or 3-D coordinates, or AMR-Wind's
    sampling), legacy VTK, VTK XML, Tecplot ASCII, DaVis text, or a table of x, y, (z,) and one value.
    Points on a grid keep their values, and scattered ones are interpolated linearly.

    Parameters
    ----------
    path : str or Path
        The file, which may be packed or lie in an archive.
    settings : Settings
        `settings.planes` gives the names, the unit of length and the origin where the file's are not the
        usual ones. The rotor diameter is needed for lengths in diameters.

    Returns
    -------
    Dataset
        `u` on `x` (downstream), `y` (left, looking downstream) and `z` (up), in m from the rotor's centre,
        and `time` if the file has one. `u` is the stored quantity, in m/s or as a share of the free speed.
        A netCDF field is read only when its values are asked for, so close the dataset after use.

    Raises
    ------
    InputError
        If the file is damaged, or its field or coordinates cannot be found.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "profile.csv")
    ...     _ = file.write_text("x/D,y/D,u\\n3,-1,8\\n3,-0.5,7\\n3,0,5\\n3,0.5,6\\n3,1,8\\n")
    ...     planes = open_planes(file, Settings(turbine={"rotor_diameter": 100}))
    >>> planes.x.item(), planes.y.values.tolist()
    (300.0, [-100.0, -50.0, 0.0, 50.0, 100.0])
    """
    with ExitStack() as files:
        names = {str(name): own for name, own in settings.planes.names.items()}
        stored = files.enter_context(planes_as_stored(path, names, settings.planes.axis_azimuth))
        planes = standardise_planes(stored, settings, path)
        planes.set_close(files.pop_all().close)
    return planes


@contextmanager
def planes_as_stored(
    path: str | Path, names: Mapping[str, str], axis_azimuth: float = 0.0
) -> Iterator[xr.Dataset]:
    """A file's variables under their own names and units. The other arguments are `PlaneSettings`'."""
    start = read_start(path)
    if not start.strip():
        raise InputError(path, "the file is empty", "Copy or export it again")
    if start.startswith(_BINARY_TECPLOT):
        raise InputError(path, "these planes are in Tecplot's binary format", "Export them as ASCII (.dat)")
    if not is_netcdf(start) and not (Path(path).suffix == ".nc" and not _format(start)):
        yield _pictures(_read_whole(path, _format(start), dict(names), bool(axis_azimuth)), path)
        return
    with open_netcdf(path, cache=False) as root:
        if "y" in usual_names(map(str, root.variables)) or not (groups := amr_wind.samplers(path)):
            yield root
            return
    with amr_wind.open_amr_wind(path, groups, names, axis_azimuth) as sampled:
        yield sampled


def _format(start: bytes) -> str | None:
    # The bytes of binary arrays could make VTK's header look like UTF-16.
    texts = start[:1000].decode("latin-1"), decode(start)
    return next((name for name, matches in _FORMATS.items() if any(map(matches, texts))), None)


def _read_whole(path: str | Path, form: str | None, names: dict[str, str], turned: bool) -> xr.Dataset:
    if form is None:
        return read_plane_table(path, names, turned)
    try:
        if form == "Tecplot ASCII":
            return tecplot.read_tecplot(read_text(path), path)
        if form == "DaVis text":
            return read_davis(read_text(path), path)
        with open_bytes(path) as stream:
            data = stream.read().removeprefix(b"\xef\xbb\xbf")
        return (vtk.read_vtk_xml if form == "VTK XML" else vtk.read_vtk_legacy)(data, path, names)
    except (ValueError, LookupError, ArithmeticError) as error:
        cause = f"these planes cannot be read as {form} ({str(error)[:120]})"
        raise InputError(
            path, cause, "The file may be cut short or damaged: copy or export it again"
        ) from error


def _pictures(points: xr.Dataset, path: str | Path) -> xr.Dataset:
    """What PIV exports add in any format: a column that marks the valid vectors, and numbered files."""
    headings = [str(name) for name in points.variables]
    usual = usual_names(headings)
    for flag in [name for name in headings if name_and_unit(name)[0] in ("isvalid", "chc")]:
        # Insight's choice code is negative for a vector that was masked or removed.
        valid = points[flag].values > 0
        fields = [
            name for name in headings if name != flag and name not in map(usual.get, ("x", "y", "z", "time"))
        ]
        points = points.assign(
            {name: points[name].copy(data=np.where(valid, points[name], np.nan)) for name in fields}
        )
    if "time" not in usual and (number := image_number(path)) is not None:
        return points.assign_coords(time=float(number))
    return points
