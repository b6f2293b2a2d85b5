"""Applying a correction to a log, in memory or from file to file."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_360
from waketrack.core.correction import Correction
from waketrack.core.result import Result
from waketrack.core.settings import ScadaSettings
from waketrack.io.tables import add_columns
from waketrack.scada.resample import require, vane_reading


class CorrectionSummary(Result):
    """What a correction did to a log."""

    rows: int
    corrected: int
    """The rows that have a reading."""
    extrapolated: int
    """Those whose reading lies outside the range that the correction was fitted on."""
    mean_vane: float
    """Degrees."""
    mean_misalignment: float
    """Degrees."""


def correct_vane(scada: xr.Dataset, correction: Correction) -> xr.Dataset:
    """Add the corrected vane reading to a log.

    Parameters
    ----------
    scada : Dataset
        `vane`, or `wind_direction` and `nacelle_position`, along `time` [deg]; and the variable that the
        correction's bins go by, if it has any.
    correction : Correction
        From a fit's `correction()`, or from `read_correction`.

    Returns
    -------
    Dataset
        The log with `vane_corrected`, the true misalignment, and if it has a heading,
        `wind_direction_corrected`. [deg]

    Examples
    --------
    >>> from waketrack.vane import LinearTransfer
    >>> log = xr.Dataset({"vane": ("time", [10.0, -5])}, {"time": np.arange(2).astype("datetime64[m]")})
    >>> correction = Correction(transfer=LinearTransfer(slope=0.8, offset=-2))
    >>> correct_vane(log, correction).vane_corrected.values.tolist()
    [6.0, -6.0]
    """
    by = correction.by if correction.bins else None
    require(scada, *([by] if by else []))
    true = correction.apply(vane_reading(scada), scada[by].values if by else None)
    corrected = scada.assign(vane_corrected=("time", true, {"long_name": "misalignment", "units": "degree"}))
    if "nacelle_position" in scada:
        attributes = {"long_name": "heading plus misalignment", "units": "degree"}
        corrected["wind_direction_corrected"] = (
            "time",
            wrap_360(scada.nacelle_position.values + true),
            attributes,
        )
    return corrected


def summarise_correction(corrected: xr.Dataset, correction: Correction) -> CorrectionSummary:
    """Count what a correction did to a log.

    Parameters
    ----------
    corrected : Dataset
        What `correct_vane` returned.
    correction : Correction
        The one that was applied.

    Returns
    -------
    CorrectionSummary
        Rows corrected, rows outside the fitted range, and the means before and after.

    Examples
    --------
    >>> from waketrack.vane import LinearTransfer
    >>> log = xr.Dataset({"vane": ("time", [10.0, -5])}, {"time": np.arange(2).astype("datetime64[m]")})
    >>> correction = Correction(transfer=LinearTransfer(slope=0.8, offset=-2))
    >>> summarise_correction(correct_vane(log, correction), correction).mean_misalignment
    0.0
    """
    known = np.isfinite(corrected.vane_corrected.values)
    vane, true = vane_reading(corrected)[known], corrected.vane_corrected.values[known]
    low, high = correction.vane_range or (-np.inf, np.inf)
    return CorrectionSummary(
        rows=known.size,
        corrected=vane.size,
        extrapolated=int(((vane < low) | (vane > high)).sum()),
        mean_vane=vane.mean() if vane.size else np.nan,
        mean_misalignment=true.mean() if vane.size else np.nan,
    )


def write_corrected_log(
    file: str | Path,
    output: str | Path,
    correction: Correction,
    settings: ScadaSettings | None = None,
    inputs: Iterable[str | Path] = (),
) -> CorrectionSummary:
    """Copy a log's file, with the columns of `correct_vane` added at the end of each row.

    Parameters
    ----------
    file : str or Path
        A table that `read_scada` takes.
    output : str or Path
        The copy, as CSV. That of a text file keeps its header, separator, decimal mark and cells.
    correction : Correction
        From a fit's `correction()`, or from `read_correction`.
    settings : ScadaSettings, optional
        How to read the file, and which turbine's rows to correct.
    inputs : list of str or Path, optional
        Other files that must not be overwritten.

    Returns
    -------
    CorrectionSummary
        As `summarise_correction` gives it.

    Examples
    --------
    >>> from tempfile import mkdtemp
    >>> from waketrack.vane import LinearTransfer
    >>> file, correction = Path(mkdtemp(), "log.csv"), Correction(transfer=LinearTransfer(slope=0.8))
    >>> _ = file.write_text("time,vane\\n2024-06-01 12:00,10\\n")
    >>> write_corrected_log(file, file.with_name("copy.csv"), correction).mean_misalignment
    8.0
    """

    def new_columns(log: xr.Dataset) -> dict[str, xr.DataArray]:
        return {
            str(name): column for name, column in correct_vane(log, correction).items() if name not in log
        }

    return summarise_correction(add_columns(file, output, new_columns, settings, inputs=inputs), correction)
