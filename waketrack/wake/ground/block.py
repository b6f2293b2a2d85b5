"""One block of a ground lidar's scans, from its mean scan to every turbine's result variables."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats, Ints
from waketrack.core.errors import warn
from waketrack.core.flags import BlockStatus, FitStatus, InflowSource
from waketrack.core.settings import TurbineSettings
from waketrack.lidar.site import Site
from waketrack.wake.ground import model
from waketrack.wake.ground.cells import MeanCells
from waketrack.wake.ground.centres import wake_centres
from waketrack.wake.ground.fit import MAX_YAW, FarmFit, Rotors, TurbineWake, fit_farm
from waketrack.wake.ground.start import first_wind
from waketrack.wake.ground.verdict import judge_wake
from waketrack.wake.ground.view import View
from waketrack.wake.skew import skew_factor, thrust_for

Arrays = dict[str, NDArray | float]

_MIN_CELLS = 50
# No turbine runs in less wind, in m/s.
_CALM = 1.5
_FIT_STATUS_OF = {
    BlockStatus.NO_WAKE: FitStatus.NO_WAKE,
    BlockStatus.POOR_COVERAGE: FitStatus.TOO_FEW_POINTS,
    BlockStatus.OUT_OF_VIEW: FitStatus.TOO_FEW_POINTS,
}


def track_block(
    cells: MeanCells,
    blind: Floats,
    site: Site,
    heading: Floats,
    operation: Ints,
    stations: Floats,
    turbine: TurbineSettings,
) -> tuple[float, list[Arrays]]:
    """The wind's direction, and each turbine's variables. `blind` are the places that gave no speed."""
    scanned = View(np.vstack([cells.place, blind]), site)
    everyone = range(len(site.names))
    start = first_wind(cells, site) if len(cells.speed) >= _MIN_CELLS else None
    if start is None or start.speed < _CALM:
        reason = BlockStatus.POOR_COVERAGE if start is None else BlockStatus.NO_WAKE
        return np.nan, [rejected(reason if scanned.ever(k) else BlockStatus.OUT_OF_VIEW) for k in everyone]

    thrust = thrust_for(turbine, np.full(len(site.names), start.speed))
    returned, fit, direction = View(cells.place, site), None, start.direction
    if any(returned.status(k, direction) == BlockStatus.GOOD for k in everyone):
        with suppress(np.linalg.LinAlgError):
            fit = fit_farm(cells, site, start, Rotors(heading, thrust))
            direction = fit.wind_direction
    wakes = {wake.turbine: wake for wake in fit.wakes} if fit else {}
    out = []
    for k in everyone:
        if (status := scanned.status(k, direction)) != BlockStatus.GOOD:
            out.append(rejected(status))
        elif operation[k] != BlockStatus.GOOD:
            out.append(rejected(BlockStatus(operation[k])))
        elif returned.status(k, direction) != BlockStatus.GOOD:
            out.append(rejected(BlockStatus.POOR_COVERAGE))
        elif fit is None or k not in wakes:
            out.append(rejected(BlockStatus.POOR_FIT))
        else:
            out.append(_wake_arrays(fit, wakes[k], site, heading[k], stations))
            out[-1]["thrust_coefficient"] = thrust[k]
    return float(wrap_360(direction)), out


def rejected(status: BlockStatus) -> Arrays:
    """The variables of a turbine whose wake was not tracked."""
    fits = _FIT_STATUS_OF.get(status, FitStatus.BLOCK_REJECTED)
    statuses = dict.fromkeys(("status", "path_status", "fixed_status", "meandering_status"), fits)
    return {"block_status": status, "tracked_share": 0.0, **statuses}


def _wake_arrays(fit: FarmFit, wake: TurbineWake, site: Site, heading: float, stations: Floats) -> Arrays:
    diameter = float(site.diameters[wake.turbine])
    verdict = judge_wake(fit, wake, fit.hub_speed[wake.turbine] * fit.cells.seconds / diameter)
    out: Arrays = {
        "block_residual": verdict.residual,
        "view_height": verdict.height * diameter,
        "inflow_speed": fit.hub_speed[wake.turbine],
        "inflow_source": InflowSource.SCAN,
    }
    if verdict.status != BlockStatus.GOOD:
        return out | rejected(verdict.status)
    wind = fit.direction - np.degrees(np.arctan(wake.parameters[model.SLOPE]))
    headed = abs(wrap_180(fit.direction - heading)) < MAX_YAW
    if np.isfinite(heading) and not headed:
        warn(
            f"the heading of {site.names[wake.turbine]} is more than {MAX_YAW:.0f} degrees from its wake, so "
            "it is not used. Make it a compass heading with north_offsets under [lidar]"
        )
    frame = heading if headed else fit.wind_direction
    misalignment, factor = wrap_180(wind - frame), skew_factor(wake.thrust)
    out |= wake_centres(fit, wake, stations, np.radians(wrap_180(fit.direction - frame)), diameter)
    out |= {
        "block_status": BlockStatus.GOOD if headed else BlockStatus.NO_HEADING,
        "frame_direction": wrap_360(frame),
        "wake_direction": wrap_360(frame + misalignment * factor),
        "wake_direction_error": verdict.error * factor,
        "origin_y": wake.parameters[model.ORIGIN] * diameter,
        "origin_y_error": np.sqrt(wake.covariance[model.ORIGIN, model.ORIGIN]) * diameter,
    }
    if not headed:
        return out
    return out | {
        "wake_angle": misalignment * factor,
        "wake_angle_error": verdict.error * factor,
        "misalignment": misalignment,
        "misalignment_error": verdict.error,
        "skew": misalignment * (factor - 1),
        "flow_angle": wrap_180(fit.wind_direction - heading),
    }
