"""Removing the gates that do not measure the wind."""
