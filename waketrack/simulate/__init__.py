"""Simulated campaigns with a known truth: a virtual lidar in a turbulent, meandering, yawed wake."""

from waketrack.simulate.campaign import SimulatedCampaign, simulate_campaign
from waketrack.simulate.farm_log import SimulatedFarm, TurbineFaults, simulate_farm
from waketrack.simulate.ground import GroundScenario, WrittenGroundCampaign, write_ground_campaign
from waketrack.simulate.scada_log import simulate_scada_log
from waketrack.simulate.scenario import Scenario
from waketrack.simulate.write import WrittenCampaign, write_campaign

__all__ = [
    "GroundScenario",
    "Scenario",
    "SimulatedCampaign",
    "SimulatedFarm",
    "TurbineFaults",
    "WrittenCampaign",
    "WrittenGroundCampaign",
    "simulate_campaign",
    "simulate_farm",
    "simulate_scada_log",
    "write_campaign",
    "write_ground_campaign",
]
