"""A lidar's north and position, from the echoes of towers."""
