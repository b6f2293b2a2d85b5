"""What the turbine and the mast record during a block."""

from typing import Any

import numpy as np

from waketrack.core.angles import wrap_180, wrap_360
from waketrack.core.arrays import Floats
from waketrack.core.table_variables import mast_speed_name
from waketrack.simulate.deficit import TIP_SPEED_RATIO, induction
from waketrack.simulate.flow import Flow
from waketrack.simulate.scenario import BLOCK_SECONDS, Scenario
from waketrack.simulate.streams import Stream, random_stream

Columns = dict[str, Any]

SECONDS = np.arange(BLOCK_SECONDS) + 0.5
"""The middle of each second of a block."""

_AIR_DENSITY = 1.225
# Share of the ideal rotor's power that is left after drag, tip loss and the drive train.
_EFFICIENCY = 0.78
_STANDING = {"power": -5.0, "rotor_speed": 0.3, "pitch": 88.0}
_MAST_HEIGHTS = (0.4, 0.6, 0.8, 1.0, 1.15)  # of the hub's
_MAST_DISTANCE = 2.5  # rotor diameters to the side


def rated_power(scenario: Scenario) -> float:
    """The power in kW that the aligned rotor gives at the rated wind speed."""
    axial = induction(scenario.thrust_coefficient)
    area = np.pi * scenario.rotor_diameter**2 / 4
    coefficient = _EFFICIENCY * 4 * axial * (1 - axial) ** 2
    return round(_AIR_DENSITY / 2 * area * coefficient * scenario.rated_wind_speed**3 / 1000, 2)


def scada_block(scenario: Scenario, flow: Flow) -> Columns:
    """SCADA's rows: means of each second's values over the scenario's interval."""
    conditions = flow.conditions
    random = random_stream(scenario.seed, Stream.VANE, conditions.number)
    speed, gust_angle = flow.at_point(SECONDS)
    vane = (conditions.misalignment(SECONDS) + gust_angle - scenario.vane_offset) / scenario.vane_slope
    vane += scenario.vane_block_noise * random.normal() + scenario.vane_noise * random.normal(size=len(vane))
    heading = conditions.heading(SECONDS)
    seconds = {
        "vane": vane,
        "nacelle_position": heading,
        "wind_direction": heading + vane,
        "wind_speed": speed * flow.sheltered(),
    }
    seconds |= _operation(scenario, flow)

    rows = {
        name: values.reshape(-1, scenario.scada_interval).mean(axis=1) for name, values in seconds.items()
    }
    rows["vane"] = wrap_180(rows["vane"])
    for name in ("nacelle_position", "wind_direction"):
        rows[name] = wrap_360(rows[name].round(2))
    starts = np.arange(0, BLOCK_SECONDS, scenario.scada_interval) + scenario.scada_clock_shift
    return {"time": conditions.clock(starts)} | {name: values.round(2) for name, values in rows.items()}


def mast_block(scenario: Scenario, flow: Flow) -> Columns:
    """The mast's 10-minute means. It stands beside the turbine, so its eddies are not the rotor's."""
    across = _MAST_DISTANCE * scenario.rotor_diameter
    row: Columns = {"time": np.array([flow.conditions.start])}
    for share in _MAST_HEIGHTS:
        height = round(share * scenario.hub_height, 1)
        speed, _ = flow.at_point(SECONDS[::2], across, height - scenario.hub_height)
        row[mast_speed_name(height)] = speed.mean(keepdims=True).round(3)
    direction = flow.conditions.wind_direction + flow.at_point(SECONDS[::2], across)[1].mean(keepdims=True)
    return row | {"wind_direction": wrap_360(direction.round(2)).round(2)}


def _operation(scenario: Scenario, flow: Flow) -> dict[str, Floats]:
    if not flow.conditions.operating:
        return {name: np.full(len(SECONDS), value) for name, value in _STANDING.items()}
    speed, misalignment = flow.at_rotor(SECONDS)
    loss = np.maximum(np.cos(np.radians(misalignment)), 0) ** (scenario.power_exponent / 3)
    # Over the rated speed: the aligned wind that would give the same power.
    relative = np.maximum(speed, 0) * loss / scenario.rated_wind_speed
    held = np.minimum(relative, 1)
    tip_speed = TIP_SPEED_RATIO * held * scenario.rated_wind_speed
    return {
        "power": rated_power(scenario) * held**3,
        "rotor_speed": 60 * tip_speed / (np.pi * scenario.rotor_diameter),
        # The usual course of a pitch curve: steep at first, and some 23 degrees at twice the rated speed.
        "pitch": 23 * (relative - held) ** 0.6,
    }
