"""North calibration of a farm's headings."""
