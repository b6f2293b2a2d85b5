"""Simulated campaigns with a known truth: a virtual lidar in a turbulent, meandering, yawed wake."""

from waketrack.simulate.campaign import SimulatedCampaign, simulate_campaign
from waketrack.simulate.scenario import Scenario
from waketrack.simulate.write import WrittenCampaign, write_campaign

__all__ = ["Scenario", "SimulatedCampaign", "WrittenCampaign", "simulate_campaign", "write_campaign"]
