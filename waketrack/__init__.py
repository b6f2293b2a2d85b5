"""Yaw misalignment from lidar wake tracking, checked against the wind vane and SCADA."""
