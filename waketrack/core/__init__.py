"""Angles, errors, variable definitions, settings and statistics that every method shares."""
