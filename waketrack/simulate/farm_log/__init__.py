"""Simulated SCADA of a whole farm, with known faults."""

from waketrack.simulate.farm_log.farm import SimulatedFarm, TurbineFaults, simulate_farm

__all__ = ["SimulatedFarm", "TurbineFaults", "simulate_farm"]
