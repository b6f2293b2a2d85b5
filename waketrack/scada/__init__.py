"""Operating-state filters and resampling of turbine logs."""
