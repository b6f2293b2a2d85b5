"""What echoes tell of a lidar on a nacelle: the sum of its mounting error and the heading's north error."""

import numpy as np
import xarray as xr

from waketrack.core.angles import wrap_180
from waketrack.core.arrays import Floats, Times
from waketrack.core.settings import LidarSettings
from waketrack.core.times import usual_step
from waketrack.lidar.alignment.echoes import Echoes, find_echoes
from waketrack.lidar.alignment.ground import Alignment
from waketrack.lidar.geometry import beam_direction

# A row's mean heading holds for each moment only if the rows around it agree this well, in degrees.
_STEADY = 0.5
_CONTRADICTS = 3.0


def steady_heading(log: xr.Dataset, time: Times) -> Floats:
    """The logged heading at these times; NaN where the log has a gap or the nacelle may have turned."""
    stamps, heading = log["time"].values.astype("M8[ns]").view(np.int64), log["nacelle_position"].values
    when = time.astype("M8[ns]").view(np.int64)
    row = np.maximum(np.searchsorted(stamps, when, "right") - 1, 0)
    around = heading[np.clip(row + np.array([[-1], [1]]), 0, stamps.size - 1)]
    steady = (np.abs(wrap_180(around - heading[row])) <= _STEADY).all(axis=0)
    within = (when >= stamps[row]) & (when - stamps[row] < usual_step(stamps[row[0] : row[-1] + 3]))
    return np.where(steady & within, heading[row], np.nan)


def nacelle_echoes(scans: xr.Dataset, lidar: LidarSettings, heading: Floats) -> Echoes:
    """The echoes as seen from the tower's axis; `heading` (ray) is in compass degrees."""
    x, y, up = beam_direction(
        scans["azimuth"].values + lidar.azimuth_offset,
        scans["elevation"].values,
        lidar.pitch_offset,
        lidar.roll_offset,
    )
    downstream = -1j * np.exp(-1j * np.radians(heading))
    beams, source = (x + 1j * y) * downstream, complex(*lidar.position[:2]) * downstream
    return find_echoes(
        scans,
        lidar,
        np.column_stack([beams.real, beams.imag, up]),
        np.column_stack([source.real, source.imag]),
    )


def share_out(
    found: Alignment, lidar: LidarSettings, name: str, added: float, calibrated: float | None
) -> Alignment:
    """Part the turn that the echoes ask for between the lidar's mounting and the heading's north.

    `added` degrees were already added to the logged heading, and the farm's north calibration would add
    `calibrated`. Only a survey of the heading parts the two: the calibration rests on heading plus vane,
    so it holds the very offset that the lidar is there to find.
    """
    turn, echo_error, stated = found.azimuth_change, found.azimuth_offset_error, lidar.mounting_uncertainty
    total = float(wrap_180(added + turn))
    change, error, contradiction = 0.0, stated, None
    note = (
        f"The echoes give {total:+.1f} +- {echo_error:.1f} degrees as the sum of the lidar's mounting "
        "error and the heading's north error. "
    )
    if name in lidar.north_offsets:
        doubt = float(np.hypot(echo_error, lidar.north_uncertainty))
        trust = stated**2 / (stated**2 + doubt**2)
        if abs(turn) > _CONTRADICTS * np.hypot(stated, doubt):
            trust, contradiction = (
                1.0,
                (
                    f"The towers' echoes give azimuth_offset = {lidar.azimuth_offset + turn:.1f} +- "
                    f"{doubt:.1f}, not {lidar.azimuth_offset:.1f}, unless north_offsets is wrong. Survey the "
                    "lidar's mounting."
                ),
            )
        change, error = trust * turn, float(np.sqrt(trust) * doubt)
        note += (
            f"With the surveyed north, {error:.1f} of the mounting's {stated:.1f} degrees remain, from "
            "north_uncertainty and the spacing of the beams."
        )
    else:
        note += (
            f"All {stated:.1f} degrees of mounting_uncertainty remain until the heading is surveyed "
            "against true north: set north_offsets and north_uncertainty under [lidar]."
        )
    vane = None if calibrated is None else float(wrap_180(calibrated - total)) + change
    if vane is not None:
        note += (
            f" The farm's north calibration holds the vane's offset too, so it cannot narrow that. With the "
            f"echoes it gives a vane offset of {vane:+.1f} degrees without any wake model, which should "
            "agree with that of `compare`."
        )
    offset = lidar.azimuth_offset + change
    lines = [f"azimuth_offset = {offset:.2f}"] * (name in lidar.north_offsets)
    return found.model_copy(
        update={
            "azimuth_offset": offset,
            "azimuth_offset_error": error,
            "azimuth_change": change,
            "north_sum": total,
            "north_sum_error": echo_error,
            "vane_offset": vane,
            "contradiction": contradiction,
            "settings_lines": lines,
            "note": note,
        }
    )
