"""The wakes of all turbines that one lidar on the ground sees, fitted together."""
