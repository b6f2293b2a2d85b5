"""A whole simulated campaign, block by block or in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from waketrack.core.errors import SettingsError
from waketrack.core.settings import LidarSettings, Settings, TrackingSettings, TurbineSettings
from waketrack.core.table_variables import MAST_VARIABLES, SCADA_VARIABLES, mast_height
from waketrack.core.variables import Variable, build_dataset
from waketrack.io.lidar.model import Rays, per_ray, to_dataset
from waketrack.io.settings_file import validate_section
from waketrack.simulate.conditions import block_conditions
from waketrack.simulate.flow import block_flow
from waketrack.simulate.logs import Columns, mast_block, rated_power, scada_block
from waketrack.simulate.scanner import CNR_LIMIT, build_scanner, scan_block
from waketrack.simulate.scenario import Scenario
from waketrack.simulate.steering import steered
from waketrack.simulate.truth import TRUTH_VARIABLES, truth_attributes, truth_block

MAX_VALUES_IN_MEMORY = 200_000_000
SCAN_ATTRIBUTES = {"title": "Simulated lidar scans"}


class Block(NamedTuple):
    """The arrays of ten minutes."""

    rays: Rays
    mast: Columns
    scada: Columns
    truth: Columns


@dataclass(frozen=True)
class SimulatedCampaign:
    """A simulated campaign in memory.

    Parameters
    ----------
    scans : Dataset
        The lidar's rays, as `read_scans` returns them.
    mast : Dataset
        Ten-minute means of `wind_speed_<height>m` and `wind_direction`, as `read_mast` returns them.
    scada : Dataset
        The turbine's log, as `read_scada` returns it.
    truth : Dataset
        What happened, under the names of a tracking result: `centre_y`, `centre_z`, `path_y`, `path_z`,
        `wake_angle` and `misalignment`. For each block also `wind_speed`, `turbulence_intensity`,
        `operating`, `fog` and `nacelle_moved`.
    settings : Settings
        To analyse it with. They know nothing of the faults in mounting, vane and clock.

    Examples
    --------
    >>> simulate_campaign(Scenario(blocks=1)).scans.sizes["gate"]
    5
    """

    scans: xr.Dataset
    mast: xr.Dataset
    scada: xr.Dataset
    truth: xr.Dataset
    settings: Settings


def simulate_campaign(scenario: Scenario | None = None) -> SimulatedCampaign:
    """Simulate a campaign in memory; `write_campaign` streams one of any length to files.

    Parameters
    ----------
    scenario : Scenario, optional
        The turbine, its wind and its instruments; two hours of the default scenario if not given.

    Returns
    -------
    SimulatedCampaign
        Scans, mast, SCADA, settings and the truth. Score against the truth and not the scenario, since
        turbulence does not average to zero in ten minutes.

    Examples
    --------
    >>> campaign = simulate_campaign(Scenario(misalignments=(-10, 5), turbulence_intensity=0))
    >>> campaign.truth.wake_angle.values.round(1).tolist()
    [-11.7, 5.8]
    """
    scenario = checked(scenario)
    if scenario.blocks * scenario.block_values > MAX_VALUES_IN_MEMORY:
        cause = f"{scenario.blocks} blocks of {scenario.block_values:,} speeds are too many to hold in memory"
        raise SettingsError(None, cause, "Take fewer blocks, or use write_campaign")
    rays, mast, scada, truth = zip(*simulate_blocks(scenario), strict=True)
    speed = MAST_VARIABLES["wind_speed_<height>m"]
    mast_model = MAST_VARIABLES | {name: speed for name in mast[0] if mast_height(name)}
    return SimulatedCampaign(
        scans=to_dataset(joined(rays), SCAN_ATTRIBUTES),
        mast=_dataset(mast_model, joined(mast), "Simulated mast"),
        scada=_dataset(SCADA_VARIABLES, joined(scada), "Simulated SCADA"),
        truth=build_dataset(TRUTH_VARIABLES, {"station": scenario.stations, **joined(truth)}).assign_attrs(
            truth_attributes(scenario)
        ),
        settings=campaign_settings(scenario),
    )


def checked(scenario: Scenario | None) -> Scenario:
    """The scenario validated anew, since `model_copy` changes one without any check."""
    return Scenario() if scenario is None else validate_section(Scenario, dict(scenario), "scenario")


def simulate_blocks(scenario: Scenario) -> Iterator[Block]:
    """Each block in turn."""
    scanner = build_scanner(scenario)
    for conditions in steered(scenario, block_conditions(scenario)):
        flow = block_flow(scenario, conditions)
        yield Block(
            scan_block(scenario, scanner, flow),
            mast_block(scenario, flow),
            scada_block(scenario, flow),
            truth_block(scenario, flow),
        )


def campaign_settings(scenario: Scenario) -> Settings:
    """What the owner of the campaign knows: nothing of the faults in mounting, vane and clock."""
    return Settings(
        turbine=TurbineSettings(
            rotor_diameter=scenario.rotor_diameter,
            hub_height=scenario.hub_height,
            thrust_coefficient=scenario.thrust_coefficient,
            rated_power=rated_power(scenario),
        ),
        lidar=LidarSettings(
            position=scenario.lidar_position, probe_length=scenario.probe_length, cnr_min=CNR_LIMIT
        ),
        tracking=TrackingSettings(stations=scenario.stations),
    )


def joined(parts: Sequence[Columns]) -> Columns:
    """The parts end to end; gates that all rays share stay as they are."""
    return {
        name: np.concatenate([part[name] for part in parts]) if per_ray(name, first) else first
        for name, first in parts[0].items()
    }


def _dataset(model: Mapping[str, Variable], columns: Columns, title: str) -> xr.Dataset:
    return build_dataset(model, columns).assign_attrs(title=title)
