"""Misalignment from SCADA alone."""
