"""The vane's slope from the turbine's own yaw manoeuvres."""
