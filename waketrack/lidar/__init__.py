"""From rays to points on stations: cleaning, geometry, snapshots and inflow."""

from waketrack.lidar.cleaning.filters import clean_scans
from waketrack.lidar.geometry import beam_direction
from waketrack.lidar.inflow import Inflow, inflow_for, mast_inflow
from waketrack.lidar.points import StationPoints
from waketrack.lidar.snapshots import MARGIN, ScanPattern, Snapshots, describe_pattern, find_snapshots
from waketrack.lidar.stations import check_reach, default_stations, station_points

__all__ = [
    "MARGIN",
    "Inflow",
    "ScanPattern",
    "Snapshots",
    "StationPoints",
    "beam_direction",
    "check_reach",
    "clean_scans",
    "default_stations",
    "describe_pattern",
    "find_snapshots",
    "inflow_for",
    "mast_inflow",
    "station_points",
]
