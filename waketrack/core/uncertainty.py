"""Allowances that several methods share."""

COVERAGE = 1.96
"""Standard errors in the half-width of a 95 % interval."""
NORTH_ERROR = 2.0
"""Standard uncertainty in degrees of the difference between a mast's north and a nacelle's."""
WAKE_SCALE_ERROR = 0.03
"""Relative standard uncertainty of a misalignment from the wake, for the skew model and the wake's shape.

The skew factor holds to this share on measured centre lines.
"""
