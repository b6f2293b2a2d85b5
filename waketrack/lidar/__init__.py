"""From rays to points on stations: cleaning, geometry, snapshots and inflow."""
